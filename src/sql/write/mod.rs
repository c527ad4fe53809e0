//! The statements of a write: locking rows, reading which terms hold on them, and changing them.
//!
//! Every change goes by the addresses of rows that are locked, so no statement that changes a row
//! holds a rule.

mod address;
mod change;
mod conflicts;
mod earlier;
mod exact_json;
mod insert;
mod lock;
mod matching;
mod mysql_keys;
mod schema;
mod survey;
mod turns;
mod unchanged;

use std::{collections::BTreeMap, slice::Chunks};

use sea_orm::{DbBackend, Value, sea_query::Expr};

pub(crate) use address::{Address, Addresses};
pub(crate) use earlier::{Earlier, Trial, Verdicts};
pub(crate) use exact_json::ExactJson;
pub(crate) use lock::{By, Lock, distinct, lock_sqlite};
pub(crate) use matching::lock_matching;
pub(crate) use schema::{Facts, Schema};
pub(crate) use survey::{Extra, Extras, Grants, Survey, Surveyed};
pub(crate) use turns::{Turn, Turns};

use super::{Key, Transaction, db, keys};
use crate::policy::Table;

/// Values to store, by the position of their column.
pub(crate) type Cells = BTreeMap<usize, Value>;

/// How many rows of values one statement carries, which bounds its size and the length of a CASE.
const MOST_ROWS_OF_VALUES: usize = 1_000;

/// What is written to one row.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Assignments {
    pub(crate) cells: Cells,
    /// By the column's name, values that the entity's types cannot carry. They replace cells.
    pub(crate) exact: BTreeMap<String, Exact>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Exact {
    value: Expr,
    /// How many values it binds.
    binds: usize,
}

/// Changes the rows of one table.
pub(crate) struct Writer<'a> {
    pub(crate) db: &'a Transaction,
    pub(crate) schema: Schema<'a>,
    pub(crate) addresses: &'a Addresses<'a>,
    pub(crate) facts: &'a Facts,
}

impl Assignments {
    fn by_name<'a>(&'a self, table: &'a Table) -> BTreeMap<&'a str, Expr> {
        let cells = self.cells.iter().map(|(&at, value)| {
            let column = &table.columns[at];
            (column.name.as_str(), column.bind(value.clone()))
        });
        let exact = self.exact.iter();
        let exact = exact.map(|(name, exact)| (name.as_str(), exact.value.clone()));
        cells.chain(exact).collect()
    }

    /// No fewer than the values that it binds.
    fn binds(&self) -> usize {
        self.cells.len() + self.exact.values().map(|it| it.binds).sum::<usize>()
    }
}

/// Runs of keys that one statement can list plainly, with parameters to spare for rules.
fn in_batches(keys: &[Key], backend: DbBackend) -> Chunks<'_, Key> {
    let fitting = db::max_parameters(backend) / 4 / keys.first().map_or(1, Vec::len).max(1);
    keys.chunks(fitting.clamp(1, keys::MYSQL_PLAIN_LIST))
}

/// The positions of the rows that set the same columns, and the most values that one of them binds.
fn by_columns<'c>(rows: impl Iterator<Item = &'c Assignments>) -> Vec<(Vec<usize>, usize)> {
    let mut groups = BTreeMap::<(Vec<_>, Vec<_>), (Vec<_>, usize)>::new();
    for (at, row) in rows.enumerate() {
        let columns = (row.cells.keys().collect(), row.exact.keys().collect());
        let (positions, binds) = groups.entry(columns).or_default();
        positions.push(at);
        *binds = row.binds().max(*binds);
    }
    groups.into_values().collect()
}
