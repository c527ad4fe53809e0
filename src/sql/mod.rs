//! From a permit to sea-query: the row filter and the masked table, by table and column names.
//!
//! A [`Query`] is the caller's statement with its decision. Its `Draft` swaps the table for a
//! `MaskedTable`, whose rules a [`Context`] evaluates into [`Test`]s and the `planner` shapes.
//! A [`Picker`] then turns the flags of each row into that row's masks.

mod attributes;
mod clauses;
mod client;
mod collation;
mod context;
mod correlation;
mod cursor;
mod db;
mod distinct;
mod draft;
pub(crate) mod engine;
mod explain;
mod galera;
mod grouping;
mod hints;
pub(crate) mod keys;
mod limit;
mod link;
mod listing;
mod lock;
mod masked;
mod merging;
pub(crate) mod negated_in;
mod order;
mod outputs;
mod picker;
mod planner;
mod query;
mod query_plan;
mod reach;
mod read;
pub(crate) mod reader;
mod rows;
mod steady;
mod stored;
mod test;
mod ties;
mod transaction;
pub(crate) mod value;
mod visibility;
mod with;
pub(crate) mod write;

pub(crate) use context::{Context, Moment};
pub use cursor::Cursor;
pub(crate) use db::Db;
pub(crate) use keys::Key;
pub(crate) use link::{Link, Purpose, Side};
pub(crate) use listing::{FieldFilter, FieldSort};
pub use listing::{Listing, Operator};
pub(crate) use order::Sort;
pub(crate) use picker::{Output, Picker};
pub(crate) use query::Query;
pub use query_plan::{QueryPlan, Recorder};
pub(crate) use read::{Projection, Rows};
pub(crate) use test::Test;
pub(crate) use transaction::Transaction;
pub(crate) use visibility::Visibility;

/// Starts every name that rowgate adds to a statement. The caller's SQL may not use it.
const PRIVATE: &str = "_rg_";

fn private(kind: &str, at: usize) -> String {
    format!("{PRIVATE}{kind}{at}")
}
