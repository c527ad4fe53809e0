//! Locking reads. PostgreSQL carries a lock into derived tables by itself, and SQLite has none.
//! MySQL and MariaDB lock only the real tables of the `SELECT` that says so.

use std::borrow::Cow;

use sea_orm::{
    DbBackend,
    sea_query::{LockBehavior, LockType, SelectStatement, TableRef},
};

use super::{Query, clauses::without_lock, draft::Draft, hints};

#[derive(Clone)]
pub(super) struct Lock {
    pub(super) kind: LockType,
    /// Empty for every table of the statement.
    pub(super) tables: Vec<TableRef>,
    pub(super) behavior: Option<LockBehavior>,
}

impl Lock {
    pub(super) fn put_on(&self, select: &mut SelectStatement) {
        let tables = self.tables.iter().cloned();
        match self.behavior {
            Some(behavior) => select.lock_with_tables_behavior(self.kind, tables, behavior),
            None => select.lock_with_tables(self.kind, tables),
        };
    }

    pub(super) fn with_tables(&self, tables: Vec<TableRef>) -> Self {
        Self { tables, ..*self }
    }
}

fn is_named(table: &TableRef, alias: &str) -> bool {
    table.sea_orm_table().inner() == alias
}

impl Draft {
    /// The lock that has to be repeated inside the derived table of this name.
    pub(super) fn lock_within(&self, alias: &str) -> Option<Lock> {
        let lock = self.clauses.lock.as_ref();
        let lock = lock.filter(|_| self.backend == DbBackend::MySql)?;
        let is_meant = lock.tables.is_empty() || lock.tables.iter().any(|it| is_named(it, alias));
        is_meant.then(|| lock.with_tables(Vec::new()))
    }

    /// A query that is joined under this name, with the lock that it has to repeat.
    pub(super) fn locking<'a>(&self, joined: &'a Query, alias: &str) -> Cow<'a, Query> {
        let mut joined = Cow::Borrowed(joined);
        if let Some(lock) = self.lock_within(alias) {
            lock.put_on(&mut joined.to_mut().select);
        }
        joined
    }

    /// Writes the statement's own lock. MySQL refuses one that names a derived table.
    pub(super) fn add_lock(&mut self) {
        let Some(lock) = self.clauses.lock.clone() else {
            return;
        };
        if self.backend != DbBackend::MySql {
            return lock.put_on(&mut self.select);
        }
        hints::add(&mut self.select, hints::MERGE);
        if lock.tables.is_empty() {
            return;
        }
        let joined = self.joined.iter().map(|it| &it.alias);
        let derived: Vec<_> = joined.chain([&self.table.name]).collect();
        let mut real = lock.tables.clone();
        real.retain(|table| !derived.iter().any(|alias| is_named(table, alias)));
        match without_lock(&self.select).filter(|_| real.is_empty()) {
            Some(unlocked) => self.select = unlocked,
            None => lock.with_tables(real).put_on(&mut self.select),
        }
    }
}

impl Query {
    /// For the total of a page, which is no reason to lock the rows of the other pages.
    pub(super) fn unlocked(&self) -> Cow<'_, Self> {
        let mut query = Cow::Borrowed(self);
        if let Some(select) = without_lock(&self.select) {
            query.to_mut().select = select;
        }
        query
    }
}
