//! Points the tests in a statement at the rows that are not written yet.
//!
//! Each test is read by itself, so that one which does not parse has no bearing on the others.

use sea_orm::{
    DbBackend, Statement,
    sea_query::{CommonTableExpression, SelectStatement},
};

use super::Earlier;
use crate::{
    error::{Error, Result},
    sql::{
        db,
        engine::subquery_cache::start_of_statement,
        private,
        reader::{inlined, read_rule_knowing, without_own_schema},
        with::with_tables,
    },
};

const SELECT: &str = "SELECT ";

/// What the statement calls the rows under check.
const ROWS: &str = "_rg_written";

/// The name of a column of the statement. Each test stands between two of them.
pub(super) fn mark(at: usize) -> String {
    private("test", at)
}

impl Earlier<'_> {
    /// Has `select` ask its tests of each of the `rows`.
    pub(super) fn asked_of(
        &self,
        mut select: SelectStatement,
        rows: SelectStatement,
    ) -> Result<Statement> {
        select.from_as(ROWS, self.table.iden());
        if self.backend != DbBackend::MySql {
            let mut common = CommonTableExpression::new();
            common.table_name(ROWS).query(rows);
            return self.redirected(&with_tables(select, [common]));
        }
        // MariaDB hides a common table from those of a subquery, and runs out of memory on a
        // recursive one that is read in many places. So each use gets a copy.
        let mut rows = db::sendable(&rows, self.backend)?;
        rows.sql.drain(..start_of_statement(&rows.sql));
        inlined(&self.redirected(&select)?, ROWS, &rows).ok_or_else(lost)
    }

    /// Where a test looks the row under check up by its key, it finds the row as it will be stored.
    fn redirected(&self, select: &SelectStatement) -> Result<Statement> {
        let statement = db::sendable(select, self.backend)?;
        let marked = |at| format!(" AS {}", self.quoted(&mark(at)));
        let (head, mut rest) = statement.sql.split_once(&marked(0)).ok_or_else(lost)?;
        let mut sql = head.to_owned() + &marked(0);
        for (at, &lookups) in (1..).zip(&self.own_row_lookups) {
            let (test, after) = rest.split_once(&marked(at)).ok_or_else(lost)?;
            let test = test.strip_prefix(", ").ok_or_else(lost)?;
            sql.extend([", ", &self.redirected_test(test, lookups)?, &marked(at)]);
            rest = after;
        }
        sql += rest;
        Ok(Statement { sql, ..statement })
    }

    fn redirected_test(&self, test: &str, expected: usize) -> Result<String> {
        let (backend, table, known) = (self.backend, self.table, &self.catalogued);
        let sql = format!("{SELECT}{test}");
        let mut sql = without_own_schema(&sql, backend, table, known).into_owned();
        let lookups = read_rule_knowing(&sql, backend, table, known).own_row_lookups;
        // A lookup that stayed on the real table would judge an update by the row as it was.
        if lookups.len() != expected {
            return Err(lost());
        }
        // From the last, so that the spans of the others stay where they are.
        for lookup in lookups.into_iter().rev() {
            let rows = match lookup.has_alias {
                true => format!(" {ROWS} "),
                false => format!(" {ROWS} AS {} ", self.quoted(&table.name)),
            };
            sql.replace_range(lookup.span, &rows);
        }
        sql.strip_prefix(SELECT).map(str::to_owned).ok_or_else(lost)
    }

    fn quoted(&self, name: &str) -> String {
        let quote = match self.backend {
            DbBackend::MySql => "`",
            _ => "\"",
        };
        format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
    }
}

fn lost() -> Error {
    Error::wiring(
        "a rule reads differently inside the statement that asks it before a write; make it less \
         deeply nested, and use no name that starts with `_rg_` in it",
    )
}
