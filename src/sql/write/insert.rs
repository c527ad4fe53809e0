//! Inserts rows and learns their addresses, without which they could not be checked.

use std::collections::HashSet;

use sea_orm::{DbBackend, Statement, sea_query::InsertStatement};

use super::{Address, Assignments, MOST_ROWS_OF_VALUES, Writer, by_columns};
use crate::{
    error::{Error, Result},
    sql::{Db, db},
};

impl Writer<'_> {
    /// Returns each row's address as stored. Rows that set the same columns share a statement.
    /// `resets_counters` lets a row bring a number that PostgreSQL would insist on giving it.
    pub(crate) async fn insert(
        &self,
        rows: &[Assignments],
        resets_counters: bool,
    ) -> Result<Vec<Address>> {
        let backend = self.db.backend();
        let mut addresses = vec![Address::new(); rows.len()];
        for (group, binds) in by_columns(rows.iter()) {
            let most = match binds {
                // SQLite's DEFAULT VALUES makes one row.
                0 if backend == DbBackend::Sqlite => 1,
                // On MySQL the parts of the address that a row lacks are added to it.
                _ => db::max_parameters(backend) / (binds + self.addresses.positions().len()),
            };
            for positions in group.chunks(most.clamp(1, MOST_ROWS_OF_VALUES)) {
                let batch = Vec::from_iter(positions.iter().map(|&at| &rows[at]));
                let stored = match self.facts.has_returning {
                    true => self.with_returning(&batch, resets_counters).await?,
                    false => self.without_returning(&batch).await?,
                };
                if stored.len() != batch.len() {
                    return Err(self.unknown_key());
                }
                for (&at, address) in positions.iter().zip(stored) {
                    addresses[at] = address;
                }
            }
        }
        Ok(addresses)
    }

    /// The rows all set the same columns.
    pub(super) fn insert_statement(&self, rows: &[&Assignments]) -> Result<Statement> {
        let (table, mut insert) = (self.addresses.table, InsertStatement::new());
        insert.into_table(table.table_ref());
        let first = rows.first().map(|row| row.by_name(table));
        match first.filter(|row| !row.is_empty()) {
            None => drop(insert.or_default_values_many(u32::try_from(rows.len()).unwrap_or(0))),
            Some(first) => {
                insert.columns(first.into_keys().map(str::to_owned));
                for row in rows {
                    let added = insert.values(row.by_name(table).into_values());
                    added.map_err(|_| {
                        Error::wiring("the rows of one insert set different columns")
                    })?;
                }
            }
        }
        db::sendable(&insert, self.db.backend())
    }

    async fn with_returning(
        &self,
        rows: &[&Assignments],
        resets_counters: bool,
    ) -> Result<Vec<Address>> {
        let (backend, insert) = (self.db.backend(), self.insert_statement(rows)?);
        let mut insert = self.without_resolving(insert, rows.len()).await?;
        if resets_counters && backend == DbBackend::Postgres {
            let overriding = "\") OVERRIDING SYSTEM VALUE VALUES (";
            insert.sql = insert.sql.replacen("\") VALUES (", overriding, 1);
        }
        // sea-query would drop the clause for MariaDB.
        let list = db::render(&self.addresses.select(), backend)?.sql;
        insert.sql += &list.replacen("SELECT", " RETURNING", 1);
        let stored = self.addresses.read(&self.db.rows(insert).await?)?;
        // Rows come back in the order of VALUES, but where their keys can tell, nothing rests on that.
        let given = self.given_addresses(rows).filter(|given| {
            given.len() == stored.len()
                && HashSet::<&Address>::from_iter(given) == stored.iter().collect()
        });
        Ok(given.unwrap_or(stored))
    }

    pub(super) fn given_addresses(&self, rows: &[&Assignments]) -> Option<Vec<Address>> {
        let given = |row: &&Assignments| self.addresses.within(&row.cells);
        rows.iter().map(given).collect()
    }

    pub(super) fn unknown_key(&self) -> Error {
        Error::wiring(format!(
            "the database did not tell the key of a new row of {:?}, so it cannot be checked; set \
             the key with a preset or in `before_save`, and let no trigger change it or skip the row",
            self.addresses.table.name
        ))
    }
}
