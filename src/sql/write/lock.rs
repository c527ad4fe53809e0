//! Locks the rows of a write.

use indexmap::IndexSet;
use sea_orm::{
    ConnectionTrait, DbBackend,
    sea_query::{Expr, LockType, Order, UpdateStatement},
};

use super::{Address, Addresses, in_batches};
use crate::{
    error::Result,
    policy::Table,
    sql::{Db, Key, Test, Transaction, db},
};

/// What the locked rows are about to undergo.
#[derive(Clone, Copy)]
pub(crate) enum Lock {
    ForUpdate,
    ForDelete,
}

/// How rows are looked up.
#[derive(Clone, Copy)]
pub(crate) enum By {
    /// Among the rows that pass [`Addresses::guard`].
    Key,
    KeyAlone,
    Address,
}

impl Addresses<'_> {
    /// Locks the rows that `wanted` finds, and returns their addresses.
    pub(crate) async fn lock(
        &self,
        db: &Transaction,
        (by, wanted): (By, &[Key]),
        purpose: Lock,
    ) -> Result<Vec<Address>> {
        let strength = match (db.backend(), purpose) {
            (DbBackend::Sqlite, _) => None,
            // Others can go on inserting rows that refer to these.
            (DbBackend::Postgres, Lock::ForUpdate) => Some(LockType::NoKeyUpdate),
            _ => Some(LockType::Update),
        };
        self.find(db, (by, wanted), strength).await
    }

    /// Locks rows that were read without a lock. Unless an address is a key of the table, the rest
    /// of it may have changed since, so this can find more rows and other addresses than were read.
    pub(super) async fn lock_again(
        &self,
        db: &Transaction,
        rows: &[Address],
        purpose: Lock,
    ) -> Result<Vec<Address>> {
        if !self.may_repeat() {
            return self.lock(db, (By::Address, rows), purpose).await;
        }
        let keys = distinct(rows.iter().map(|it| self.key_of(it)));
        Ok(distinct(self.lock(db, (By::Key, &keys), purpose).await?))
    }

    /// Refuses these locked rows if a statement that names them would reach others too.
    pub(crate) async fn require_apart(
        &self,
        db: &Transaction,
        rows: &[Address],
        purpose: Lock,
    ) -> Result<()> {
        if self.may_repeat()
            && self.lock(db, (By::Address, rows), purpose).await?.len() > rows.len()
        {
            return Err(self.shared());
        }
        Ok(())
    }

    pub(super) async fn find(
        &self,
        db: &Transaction,
        (by, wanted): (By, &[Key]),
        strength: Option<LockType>,
    ) -> Result<Vec<Address>> {
        let mut found = Vec::new();
        for batch in in_batches(wanted, db.backend()) {
            let mut select = self.select();
            select.from(self.table.table_ref());
            select.and_where(self.test(by, batch).into_expr());
            if let Some(strength) = strength {
                select.lock(strength);
                // In one order, so that two bulk writes queue and do not deadlock.
                for column in self.columns() {
                    select.order_by_expr(self.table.qualified(column), Order::Asc);
                }
            }
            found.extend(self.read(&db.rows(db::sendable(&select, db.backend())?).await?)?);
        }
        Ok(found)
    }

    pub(super) fn test(&self, by: By, wanted: &[Key]) -> Test {
        match by {
            // The guard goes first, or this could read just like a lookup by address. The driver keeps
            // a statement of PostgreSQL under its text, and a rule may bind another type than a cell.
            By::Key => Test::all([self.guard.clone(), self.with_keys(wanted)]),
            By::KeyAlone => self.with_keys(wanted),
            By::Address => self.at(wanted),
        }
    }
}

pub(crate) fn distinct(keys: impl IntoIterator<Item = Key>) -> Vec<Key> {
    Vec::from_iter(IndexSet::<Key>::from_iter(keys))
}

/// SQLite locks the whole database, as a transaction of our own has done already. The caller's
/// waits for that lock only if it writes before it reads.
pub(crate) async fn lock_sqlite(db: &Transaction, table: &Table) -> Result<()> {
    if db.backend() == DbBackend::Sqlite && !db.is_own() {
        let same = table
            .key_columns()
            .map(|it| (it.iden(), Expr::col(it.iden())));
        let mut nothing = UpdateStatement::new();
        nothing.table(table.table_ref()).values(same);
        nothing.and_where(Test::Never.into_expr());
        db.execute_raw(db::sendable(&nothing, db.backend())?)
            .await?;
    }
    Ok(())
}
