//! Updates and deletes locked rows by their addresses.

use std::slice;

use sea_orm::{
    ConnectionTrait, DbBackend, Statement,
    sea_query::{CaseStatement, DeleteStatement, Expr, UpdateStatement},
};

use super::{Address, Assignments, By, Lock, MOST_ROWS_OF_VALUES, Writer, by_columns, in_batches};
use crate::{
    error::{Error, Result},
    sql::{Db, db, keys},
};

impl Writer<'_> {
    /// Rows that set the same columns share a statement. Returns the positions of the rows that the
    /// database may have passed over, as a trigger or its own row-level security can make it.
    pub(crate) async fn update(&self, rows: &[(Address, Assignments)]) -> Result<Vec<usize>> {
        let (backend, mut doubtful) = (self.db.backend(), Vec::new());
        let address_binds = rows.iter().map(|(it, _)| keys::binds(it, backend));
        let address_binds = address_binds.max().unwrap_or(0);
        for (group, binds) in by_columns(rows.iter().map(|(_, row)| row)) {
            if binds == 0 {
                continue;
            }
            // Each value comes with an address, and the list of those is padded to twice its length.
            let per_row = (binds + 2) * (address_binds + 1);
            let most = (db::max_parameters(backend) / per_row).clamp(1, MOST_ROWS_OF_VALUES);
            let most = if self.go_one_by_one(rows, &group) {
                1
            } else {
                most
            };
            for positions in group.chunks(most) {
                let batch = Vec::from_iter(positions.iter().map(|&at| &rows[at]));
                let update = self.update_statement(&batch)?;
                let update = self.without_resolving(update, batch.len()).await?;
                // MySQL passes over no row, and can leave out of its count those that stay the same.
                if self.falls_short(update, batch.len()).await? && backend != DbBackend::MySql {
                    doubtful.extend(positions);
                }
            }
        }
        Ok(doubtful)
    }

    /// MySQL sets columns in turn, so once a part of the address is set, a CASE on it finds no row.
    fn go_one_by_one(&self, rows: &[(Address, Assignments)], group: &[usize]) -> bool {
        let mut each = group.iter().map(|&at| &rows[at].1);
        let Some(first) = each
            .next()
            .filter(|_| self.db.backend() == DbBackend::MySql)
        else {
            return false;
        };
        let mut parts = self.addresses.positions().iter();
        parts.any(|at| first.cells.contains_key(at)) && each.any(|row| row != first)
    }

    fn update_statement(&self, rows: &[&(Address, Assignments)]) -> Result<Statement> {
        let table = self.addresses.table;
        let values = Vec::from_iter(rows.iter().map(|(_, row)| row.by_name(table)));
        let mut update = UpdateStatement::new();
        update.table(table.table_ref());
        for (&name, first) in values.first().into_iter().flatten() {
            let each = || values.iter().filter_map(|row| row.get(name));
            let value: Expr = if each().all(|it| it == first) {
                first.clone()
            } else {
                let cases = rows.iter().zip(each());
                let cases = cases.fold(CaseStatement::new(), |cases, ((address, _), value)| {
                    let is_row = self.addresses.at(slice::from_ref(address));
                    cases.case(is_row.into_expr(), value.clone())
                });
                cases.into()
            };
            update.value(name.to_owned(), value);
        }
        let addresses = Vec::from_iter(rows.iter().map(|(address, _)| address.clone()));
        update.and_where(self.addresses.at(&addresses).into_expr());
        db::sendable(&update, self.db.backend())
    }

    pub(crate) async fn delete(&self, rows: &[Address]) -> Result<()> {
        let (addresses, backend) = (self.addresses, self.db.backend());
        for batch in in_batches(rows, backend) {
            let mut delete = DeleteStatement::new();
            delete.from_table(addresses.table.table_ref());
            delete.and_where(addresses.at(batch).into_expr());
            // A row that a cascade or a view's trigger took is gone without being counted.
            if self
                .falls_short(db::sendable(&delete, backend)?, batch.len())
                .await?
            {
                let left = addresses.lock(self.db, (By::Address, batch), Lock::ForDelete);
                if !left.await?.is_empty() {
                    return Err(self.passed_over());
                }
            }
        }
        Ok(())
    }

    /// Runs a change of this many rows. It fails if the database counts more.
    async fn falls_short(&self, change: Statement, rows: usize) -> Result<bool> {
        match self.db.execute_raw(change).await?.rows_affected() {
            counted if counted > rows as u64 => Err(self.addresses.shared()),
            counted => Ok(counted < rows as u64),
        }
    }

    pub(crate) fn passed_over(&self) -> Error {
        Error::wiring(format!(
            "the database passed over a row of {:?} without an error; see to the table's triggers \
             and its own row-level security",
            self.addresses.table.name
        ))
    }
}
