//! Keeps MariaDB from giving one row the answer of another.
//!
//! It caches a subquery's answers by the outer columns that the subquery reads, and compares those
//! by their own collations. Where the subquery compares more strictly, `Eng` gets the answer of
//! `eng`. Everything here is in comments that only MariaDB runs.

use sea_orm::{
    DbBackend,
    sea_query::{BinOper, ColumnName, ColumnRef, ColumnType, Expr},
};

use super::{exact_text, is_own_column, is_subquery, tree};
use crate::policy::Table;

const MYSQL: DbBackend = DbBackend::MySql;
const CACHE_OFF: &str = "/*M! SET STATEMENT optimizer_switch = 'subquery_cache=off' FOR */ ";

/// Switches the cache off for a statement that may have a subquery outside of FROM.
pub(super) fn switch_off(sql: &mut String) {
    let starts = sql.as_bytes().windows("select".len()).enumerate().skip(1);
    let mut starts = starts.filter(|(_, word)| word.eq_ignore_ascii_case(b"select"));
    if starts.any(|(at, _)| !sql.as_bytes()[..at].ends_with(b"FROM (")) {
        sql.insert_str(0, CACHE_OFF);
    }
}

/// Where the statement proper starts, and so where `EXPLAIN` goes.
pub(crate) fn start_of_statement(sql: &str) -> usize {
    if sql.starts_with(CACHE_OFF) {
        CACHE_OFF.len()
    } else {
        0
    }
}

/// A rule for a statement that is not ours, with the cache off for each test that it could mislead.
/// `table` is the rule's, and `None` inside a subquery, where the columns' types are not known.
pub(super) fn bypassed(expr: &Expr, table: Option<&Table>) -> Option<Expr> {
    if matches!(
        expr,
        Expr::Unary(..) | Expr::Binary(_, BinOper::And | BinOper::Or, _)
    ) {
        return tree::map_children(expr, MYSQL, &mut |it| bypassed(it, table));
    }
    if !tree::any(expr, MYSQL, &is_subquery) || is_exempt(expr) {
        return None;
    }
    let deeper = in_subqueries(expr);
    match table.is_none_or(|table| reads_text(expr, table)) {
        true => Some(uncached(deeper.unwrap_or_else(|| expr.clone()))),
        false => deeper,
    }
}

/// `columns IN (parents)` for a statement that is not ours. The parents' rules are bypassed already.
pub(super) fn bypassed_for_parent(test: Expr, child: &Table) -> Expr {
    match &test {
        Expr::Binary(columns, ..) if !reads_text(columns, child) => test,
        _ => uncached(test),
    }
}

/// MariaDB sets up no cache in a SELECT without tables, and none around one that calls `RAND()`.
fn uncached(test: Expr) -> Expr {
    Expr::cust_with_expr(
        "(/*M! SELECT */ (?) /*M! FROM DUAL WHERE RAND() >= 0 */)",
        test,
    )
}

/// Whether it may read a column of the table in which different values can be equal.
fn reads_text(expr: &Expr, table: &Table) -> bool {
    use ColumnType as T;
    let is_text = |name: &str| match table.position(name).map(|at| &table.columns[at].sql_type) {
        Some(T::Char(_) | T::String(_) | T::Text | T::Enum { .. } | T::Custom(_)) | None => true,
        Some(_) => false,
    };
    tree::any(expr, MYSQL, &|it| match it {
        Expr::Column(ColumnRef::Column(ColumnName(Some(of), name))) => {
            of.1.inner() == table.name && is_text(&name.inner())
        }
        // In a subquery, a name that the table does not have is of another table.
        Expr::Column(ColumnRef::Column(ColumnName(None, name))) => {
            (table.columns.is_empty() || table.position(&name.inner()).is_some())
                && is_text(&name.inner())
        }
        other => is_subquery(other) && tree::fragment(other).is_some(),
    })
}

fn in_subqueries(expr: &Expr) -> Option<Expr> {
    match expr {
        Expr::SubQuery(..) => tree::map_children(expr, MYSQL, &mut |it| bypassed(it, None)),
        _ => tree::map_children(expr, MYSQL, &mut in_subqueries),
    }
}

/// rowgate's own tables compare bytes, and a test against its ids of groups is never cached.
fn is_exempt(expr: &Expr) -> bool {
    let Expr::Binary(left, BinOper::In | BinOper::NotIn, set) = expr else {
        return false;
    };
    let mut is_of_ids = false;
    tree::children(set, MYSQL, &mut |it| {
        is_of_ids |= exact_text::plain_ids(it).is_some()
    });
    is_of_ids || is_own_column(left)
}
