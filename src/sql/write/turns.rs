//! Keeps other writers off a counter between a trial and the write that has to get the same number.
//!
//! Rolling a trial back would otherwise release the counter's row, and busy writers would keep
//! taking each other's numbers.

use sea_orm::{
    ConnectionTrait, DbBackend, Statement,
    sea_query::{Expr, SelectStatement},
};

use crate::{
    error::Result,
    policy::Table,
    sql::{Db, Test, Transaction, db},
};

/// The first half of the key of rowgate's advisory locks, `rowg` in ASCII. The second is the table.
const LOCK_CLASS: i32 = 0x726f_7767;

/// What a write needs of the table's counters.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Turn {
    #[default]
    None,
    /// It may draw on one, and so waits for a write that has them to itself.
    Shared,
    /// It has lost a number to another writer.
    Alone,
}

/// The savepoint that each further attempt of a write starts from.
pub(crate) struct Turns<'a> {
    db: &'a Transaction,
    table: &'a Table,
    is_alone: bool,
}

impl<'a> Turns<'a> {
    pub(crate) async fn start(db: &'a Transaction, table: &'a Table, turn: Turn) -> Result<Self> {
        // InnoDB keeps its locks on a rollback to a savepoint, if it was in use before that.
        if turn != Turn::None && db.backend() == DbBackend::MySql {
            let mut nothing = SelectStatement::new();
            nothing
                .expr(Expr::Constant(1.into()))
                .from(table.table_ref());
            nothing.and_where(Test::Never.into_expr());
            db.rows(db::sendable(&nothing, db.backend())?).await?;
        }
        let turns = Self {
            db,
            table,
            is_alone: false,
        };
        turns.save().await?;
        Ok(turns)
    }

    /// Comes before each attempt. PostgreSQL releases the locks that were taken after the savepoint,
    /// so a shared one lasts for the attempt, and a new savepoint makes the other last.
    pub(crate) async fn wait(&mut self, turn: Turn) -> Result<()> {
        let function = match turn {
            _ if self.is_alone || self.db.backend() != DbBackend::Postgres => return Ok(()),
            Turn::None => return Ok(()),
            Turn::Shared => "pg_advisory_xact_lock_shared",
            Turn::Alone => "pg_advisory_xact_lock",
        };
        let table = "to_regclass(concat_ws('.', quote_ident($2), quote_ident($3)))::oid::int";
        let (schema, name) = (self.table.schema.clone(), self.table.name.clone());
        let values = [LOCK_CLASS.into(), schema.into(), name.into()];
        let sql = format!("SELECT {function}($1, {table})");
        let lock = Statement::from_sql_and_values(DbBackend::Postgres, sql, values);
        self.db.execute_raw(lock).await?;
        self.is_alone = turn == Turn::Alone;
        if self.is_alone {
            self.save().await?;
        }
        Ok(())
    }

    async fn save(&self) -> Result<()> {
        self.db.execute_unprepared("SAVEPOINT _rg_attempt").await?;
        Ok(())
    }

    pub(crate) async fn roll_back(&self) -> Result<()> {
        let sql = "ROLLBACK TO SAVEPOINT _rg_attempt";
        self.db.execute_unprepared(sql).await?;
        Ok(())
    }
}
