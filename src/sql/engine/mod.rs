//! Corrects a database where, left to itself, it would let more rows through than a rule means.
//!
//! [`rule`] amends each rule, and [`statement`] each statement that rowgate sends. A condition for
//! the application's own statement gets the like of the second from the `standalone` functions.

pub(crate) mod exact_text;
pub(super) mod nesting;
pub(super) mod null_in;
pub(crate) mod premise;
mod quotes;
pub(super) mod subquery_cache;
mod text;
pub(crate) mod times;
mod times_in_rules;
mod tree;

use std::panic::{AssertUnwindSafe, catch_unwind};

use sea_orm::{
    DbBackend, Statement,
    sea_query::{ColumnName, ColumnRef, Expr},
};

use super::{Test, db, negated_in};
use crate::{error::Result, policy::Table};

/// A rule's answer, as it has to be written for this database.
pub(super) fn rule(
    test: Test,
    table: &Table,
    backend: DbBackend,
    is_standalone: bool,
) -> Result<Test> {
    let amend = |mut expr: Expr| {
        if backend == DbBackend::MySql {
            expr = negated_in::spell_out(expr);
            if is_standalone {
                expr = null_in::renewed(&expr).unwrap_or(expr);
                expr = subquery_cache::bypassed(&expr, Some(table)).unwrap_or(expr);
            }
        } else if cfg!(feature = "groups") {
            expr = exact_text::collated(&expr, backend).unwrap_or(expr);
        }
        if backend == DbBackend::Sqlite {
            expr = times_in_rules::corrected(&expr, table).unwrap_or(expr);
        }
        match cfg!(feature = "groups") {
            true => premise::required(expr, backend),
            false => Test::Sql(expr),
        }
    };
    // Looking into a subquery is writing it, at which sea-query panics on what a backend lacks.
    catch_unwind(AssertUnwindSafe(|| test.map(&amend))).map_err(|_| db::unwritable(backend))
}

pub(super) fn statement(statement: &mut Statement) -> Result<()> {
    let sql = &mut statement.sql;
    match statement.db_backend {
        DbBackend::MySql => {
            null_in::renew(sql);
            subquery_cache::switch_off(sql);
        }
        DbBackend::Sqlite if let Some(changed) = quotes::in_backticks(sql)? => *sql = changed,
        _ => {}
    }
    Ok(())
}

/// The test of a parent rule, for the application's own statement.
pub(super) fn standalone_parent(test: Expr, child: &Table, backend: DbBackend) -> Expr {
    match backend {
        DbBackend::MySql => subquery_cache::bypassed_for_parent(test, child),
        _ => test,
    }
}

/// The whole of a condition, for the application's own statement.
pub(super) fn standalone(condition: Expr, backend: DbBackend) -> Result<Expr> {
    match backend {
        DbBackend::Sqlite => quotes::condition_in_backticks(condition),
        _ => Ok(condition),
    }
}

/// Whether raw SQL has one of these words anywhere, if only in a string.
fn has_word(sql: &str, words: &[&str]) -> bool {
    let mut all = sql.split(|it: char| !it.is_alphanumeric() && it != '_');
    all.any(|word| words.iter().any(|it| word.eq_ignore_ascii_case(it)))
}

/// Whether it is a subquery, or raw SQL that may hold one.
fn is_subquery(expr: &Expr) -> bool {
    matches!(expr, Expr::SubQuery(..))
        || tree::fragment(expr).is_some_and(|it| has_word(it, &["select"]))
}

/// Whether it is a column of the tables of groups, which is never NULL and compares as bytes.
fn is_own_column(expr: &Expr) -> bool {
    matches!(expr, Expr::Column(ColumnRef::Column(ColumnName(Some(table), _)))
        if table.1.inner().starts_with("rowgate_"))
}
