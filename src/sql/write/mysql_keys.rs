//! Learns the addresses of new rows on MySQL, which has no `RETURNING`.
//!
//! It tells only the first value of the table's `AUTO_INCREMENT` column, which need not be in the
//! key. Every other part of an address is settled before the insert.

use sea_orm::{
    ConnectionTrait, DbBackend, Value,
    sea_query::{Expr, SelectStatement},
};

use super::{
    Address, Assignments, By, Writer,
    schema::{StoredColumn, Unset},
};
use crate::{
    error::Result,
    policy::Column,
    sql::{Db, db, private, value},
};

impl Writer<'_> {
    /// The rows all set the same columns.
    pub(super) async fn without_returning(&self, rows: &[&Assignments]) -> Result<Vec<Address>> {
        let table = self.addresses.table;
        let stored = self.schema.columns(table).await?;
        let (mut rows, mut counter) = (Vec::from_iter(rows.iter().copied().cloned()), None);
        for (&at, column) in self
            .addresses
            .positions()
            .iter()
            .zip(self.addresses.columns())
        {
            let stored = stored
                .iter()
                .find(|it| it.is_named(&column.name, DbBackend::MySql));
            let stored = stored.ok_or_else(|| self.unknown_key())?;
            if stored.unset == Unset::Counter {
                counter = Some(at);
            } else if !rows.iter().all(|row| row.cells.contains_key(&at)) {
                let defaults = self.defaults(column, stored, rows.len()).await?;
                for (row, default) in rows.iter_mut().zip(defaults) {
                    row.cells.insert(at, default);
                }
            }
        }
        let rows = Vec::from_iter(&rows);
        let Some(counter) = counter else {
            return self.with_addresses(&rows).await;
        };
        if rows.len() > 1 && !rows.iter().any(|row| row.cells.contains_key(&counter)) {
            return self.with_reserved_numbers(&rows, counter).await;
        }
        // A zero or a NULL asks for a new number too.
        let is_numbered = |row: &Assignments| {
            let number = row.cells.get(&counter).and_then(value::to_text);
            number.is_some_and(|it| it != "0")
        };
        let mut addresses = Vec::with_capacity(rows.len());
        for run in rows.chunk_by(|one, next| is_numbered(one) && is_numbered(next)) {
            match run {
                [row] if !is_numbered(row) => {
                    let row = self.numbered(row, counter, self.first_number(run).await?)?;
                    addresses.extend(self.addresses.within(&row.cells));
                }
                _ => addresses.extend(self.with_addresses(run).await?),
            }
        }
        Ok(addresses)
    }

    /// What the database would give so many rows that leave the column out. None if it is not known.
    async fn defaults(
        &self,
        column: &Column,
        stored: &StoredColumn,
        rows: usize,
    ) -> Result<Vec<Value>> {
        let sql = match &stored.unset {
            Unset::Constant(text) => {
                return Ok(value::parse(column, text).map_or(Vec::new(), |it| vec![it; rows]));
            }
            Unset::Null => "NULL",
            // The catalogue prints a string inside an expression with escapes that are not SQL.
            Unset::Expression(sql) if !sql.contains('\\') => sql,
            _ => return Ok(Vec::new()),
        };
        let mut select = SelectStatement::new();
        for at in 0..rows {
            select.expr_as(Expr::cust(sql.to_owned()), private("key", at));
        }
        let found = self
            .db
            .rows(db::sendable(&select, DbBackend::MySql)?)
            .await?;
        let found = found.first().ok_or_else(|| self.unknown_key())?;
        let read = |at| value::read(found, &private("key", at), &column.value_type);
        (0..rows).map(read).collect()
    }

    async fn with_addresses(&self, rows: &[&Assignments]) -> Result<Vec<Address>> {
        let given = self.given_addresses(rows);
        let wanted = (By::Address, given.as_deref().unwrap_or_default());
        let taken = self.addresses.find(self.db, wanted, None).await?;
        // First, so that a missing value or a key that is taken gets the database's own error.
        self.db.execute_raw(self.insert_statement(rows)?).await?;
        // Had a trigger changed a key that was taken, the older row would be checked for the new one.
        given
            .filter(|_| taken.is_empty())
            .ok_or_else(|| self.unknown_key())
    }

    /// MySQL does not promise one statement consecutive numbers. So an insert that is rolled back
    /// uses them up, and the real one names them: should one be another row's, it fails.
    async fn with_reserved_numbers(
        &self,
        rows: &[&Assignments],
        counter: usize,
    ) -> Result<Vec<Address>> {
        let (db, savepoint) = (self.db, format!("SAVEPOINT {}", private("reserve", 0)));
        db.execute_unprepared(&savepoint).await?;
        let first = self.first_number(rows).await?;
        db.execute_unprepared(&format!("ROLLBACK TO {savepoint}"))
            .await?;
        let mut step = SelectStatement::new();
        step.expr(Expr::cust("CAST(@@auto_increment_increment AS UNSIGNED)"));
        let step = db.rows(db::sendable(&step, db.backend())?).await?;
        let step = step.first().filter(|_| first != 0);
        let step: u64 = step
            .ok_or_else(|| self.unknown_key())?
            .try_get_by_index(0)?;

        let numbered = (0..).zip(rows).map(|(at, row)| {
            self.numbered(row, counter, first.saturating_add(step.saturating_mul(at)))
        });
        let numbered = numbered.collect::<Result<Vec<_>>>()?;
        self.with_addresses(&Vec::from_iter(&numbered)).await
    }

    /// Inserts the rows. Zero if the table gave them no number.
    async fn first_number(&self, rows: &[&Assignments]) -> Result<u64> {
        let insert = self.insert_statement(rows)?;
        Ok(self.db.execute_raw(insert).await?.last_insert_id())
    }

    fn numbered(&self, row: &Assignments, counter: usize, number: u64) -> Result<Assignments> {
        let mut row = row.clone();
        if number != 0 {
            let number = value::parse(&self.addresses.table.columns[counter], &number.to_string());
            row.cells
                .insert(counter, number.ok_or_else(|| self.unknown_key())?);
        }
        Ok(row)
    }
}
