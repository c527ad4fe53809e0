//! Asks the earlier tests about rows that are not written yet.
//!
//! The rows stand in a subquery that takes the real one's name for the row under check, while
//! the tests' subqueries read the real tables. Its columns have the types and collations of the real
//! ones, so that a test compares as it will on the stored row.

use sea_orm::{
    DbBackend, Statement, Value,
    sea_query::{
        Asterisk, CommonTableExpression, Expr, ExprTrait, Func, IntoIden, SelectStatement,
        TableRef, UnionType, WithClause,
    },
};

use super::{Earlier, Verdicts, image::Expected, redirect::mark};
use crate::{
    error::Result,
    sql::{Db, db, value, write::schema::StoredColumn},
};

/// Each row is an arm of a UNION, of which SQLite takes 500.
const MOST_ROWS: usize = 250;

/// On MySQL, the rows under check with a first row that lends them its types.
const TYPED: &str = "_rg_typed";
const VALUES: &str = "_rg_values";
const IS_WRITTEN: &str = "_rg_is_written";

impl Earlier<'_> {
    /// Has to run before anything is written.
    pub(crate) async fn judge(&self, db: &dyn Db, rows: &[Expected]) -> Result<Verdicts> {
        let mut verdicts = Verdicts::new();
        let binds = self.columns.len() * (1 + self.own_row_lookups.iter().sum::<usize>());
        let fitting = db::max_parameters(self.backend) / 4 / Ord::max(binds, 1);
        let (mut rows, mut batch) = (rows.iter().peekable(), Vec::new());
        while let Some(row) = rows.next() {
            // The rows of a bulk write are often alike in all that the tests read.
            if !batch.contains(&row) {
                batch.push(row);
            }
            if batch.len() < fitting.clamp(1, MOST_ROWS) && rows.peek().is_some() {
                continue;
            }
            for row in db.rows(self.statement(&batch)?).await? {
                let is_set = |at| Ok(row.try_get_by_index::<i32>(self.columns.len() + at)? == 1);
                let flags = (1..=self.tests.len()).map(is_set);
                verdicts.insert(self.image_of(&row)?, flags.collect::<Result<_>>()?);
            }
            batch.clear();
        }
        Ok(verdicts)
    }

    fn statement(&self, rows: &[&Expected]) -> Result<Statement> {
        let mut select = SelectStatement::new();
        for (cell, name) in self.image_cells() {
            select.expr_as(cell, name);
        }
        select.expr_as(Expr::Constant(1.into()), mark(0));
        for (at, test) in (1..).zip(&self.tests) {
            select.expr_as(test.clone().into_flag(), mark(at));
        }
        if self.columns.is_empty() {
            return db::sendable(&select, self.backend);
        }
        let rows = match self.backend {
            DbBackend::Postgres => self.on_postgres(rows),
            DbBackend::MySql => self.on_mysql(rows),
            _ => self.on_sqlite(rows),
        };
        self.asked_of(select, rows)
    }

    fn on_postgres(&self, rows: &[&Expected]) -> SelectStatement {
        let typed = |column: &StoredColumn, cell| match (&column.collation, column.cast(cell)) {
            (Some(name), cell) => {
                Expr::cust_with_exprs("$1 COLLATE $2", [cell, Expr::cust(name.clone())])
            }
            (None, cell) => cell,
        };
        let mut arms = rows.iter().map(|row| self.arm(row, typed));
        union(arms.next().unwrap_or_default(), arms)
    }

    /// The first arm has no rows, and lends its collations. It lends an affinity only where every
    /// other arm is cast to that, which is safe for a value that the column would store unchanged.
    fn on_sqlite(&self, rows: &[&Expected]) -> SelectStatement {
        let typed = |column: &StoredColumn, cell: Expr| {
            let declared = column.sql_type.to_uppercase();
            let has = |parts: &[&str]| parts.iter().any(|it| declared.contains(it));
            let is_text = has(&["CHAR", "CLOB", "TEXT"]) && !has(&["INT"]);
            let is_untyped = declared.is_empty() || declared == "ANY" || has(&["BLOB"]);
            match &cell {
                Expr::Value(Value::Bytes(Some(_)) | Value::Uuid(Some(_))) => cell,
                _ if is_text => cell.cast_as("TEXT"),
                Expr::Value(value) if !is_untyped && is_number_or_null(value) => {
                    let is_real = has(&["REAL", "FLOA", "DOUB"]) && !has(&["INT"]);
                    cell.cast_as(if is_real { "REAL" } else { "NUMERIC" })
                }
                _ => cell,
            }
        };
        let mut lender = self.real_columns();
        lender.from(self.table.table_ref());
        lender.and_where(Expr::Constant(false.into()));
        union(lender, rows.iter().map(|row| self.arm(row, typed)))
    }

    /// The recursive arms of a common table are stored in the columns of its first arm.
    fn on_mysql(&self, rows: &[&Expected]) -> SelectStatement {
        let number = |it: i32| Expr::Constant(it.into());
        let mut lender = self.real_columns();
        lender.expr_as(number(0), IS_WRITTEN);
        lender.from_subquery(SelectStatement::new().expr(number(1)).take(), "_rg_one");
        lender.left_join(self.table.table_ref(), Expr::Constant(false.into()));
        // One recursive arm for all rows: MariaDB runs out of memory on twenty.
        // Its own types take both text and bytes, but not text that a UNION has made bytes.
        let typed = |column: &StoredColumn, cell: Expr| match column.sql_type.as_str() {
            own @ ("uuid" | "inet4" | "inet6") => cell.cast_as(own.to_owned()),
            _ => cell,
        };
        let mut values = rows.iter().map(|row| self.arm(row, typed));
        let values = union(values.next().unwrap_or_default(), values);
        let mut stored = SelectStatement::new();
        stored.column((VALUES, Asterisk)).expr(number(1));
        stored.from(TYPED).from_subquery(values, VALUES);
        stored.and_where(Expr::col(IS_WRITTEN).eq(number(0)));
        let typed = union(lender, std::iter::once(stored));
        let (mut clause, mut common) = (WithClause::new(), CommonTableExpression::new());
        common.table_name(TYPED).query(typed);
        clause.recursive(true).cte(common);

        let mut written = SelectStatement::new();
        written.from(TYPED);
        for (at, column) in self.columns.iter().enumerate() {
            let mut cell = Expr::col((TYPED, column.name.clone()));
            // MySQL has made text of these, which as a number would be 0 and not their rank.
            if !self.is_mariadb
                && ["enum(", "set("]
                    .iter()
                    .any(|it| column.sql_type.starts_with(it))
            {
                let name = format!("_rg_ranked{at}");
                let collation = column.collation.as_deref().unwrap_or("binary");
                let shape = format!(
                    "'$' COLUMNS (cell {} COLLATE {collation} PATH '$[0]')",
                    column.sql_type
                );
                let list = Func::cust("JSON_ARRAY").arg(cell);
                let ranked = Func::cust("JSON_TABLE").arg(list).arg(Expr::cust(shape));
                written.from(TableRef::FunctionCall(ranked, name.clone().into_iden()));
                cell = Expr::col((name, "cell"));
            }
            written.expr_as(cell, column.name.clone());
        }
        written.and_where(Expr::col(IS_WRITTEN).eq(number(1)));
        written.with_cte(clause);
        written
    }

    fn real_columns(&self) -> SelectStatement {
        let mut select = SelectStatement::new();
        for column in &self.columns {
            let name = column.name.clone();
            select.expr_as(Expr::col((self.table.iden(), name.clone())), name);
        }
        select
    }

    fn arm(&self, row: &Expected, typed: impl Fn(&StoredColumn, Expr) -> Expr) -> SelectStatement {
        let mut arm = SelectStatement::new();
        for (column, cell) in self.columns.iter().zip(&row.0) {
            arm.expr_as(typed(column, cell.clone()), column.name.clone());
        }
        arm
    }
}

fn is_number_or_null(cell: &Value) -> bool {
    !cell.is_some()
        || value::is_whole_number(cell)
        || matches!(cell, Value::Float(_) | Value::Double(_) | Value::Decimal(_))
}

fn union(
    mut first: SelectStatement,
    rest: impl Iterator<Item = SelectStatement>,
) -> SelectStatement {
    first.unions(rest.map(|arm| (UnionType::All, arm)));
    first
}
