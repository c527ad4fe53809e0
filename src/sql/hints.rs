//! Hints to MySQL's optimizer. MariaDB takes them for comments.

use sea_orm::sea_query::{Expr, SelectStatement};

/// MySQL copies a derived table that has a subquery in its select list, as a flag can be, and so
/// locks all of it before a `LIMIT` applies. This has it read the rows as they are needed.
pub(super) const MERGE: &str = "MERGE()";
/// MySQL sorts JSON along with its row, and fails on a cell that is larger than its buffer, hidden
/// or not. This is the largest cell that it takes by default, and it allocates only what it needs.
pub(super) const ROOM_TO_SORT_JSON: &str = "SET_VAR(sort_buffer_size = 67108864)";

/// A hint has to follow `SELECT`, so it becomes part of the first item.
pub(super) fn add(select: &mut SelectStatement, hint: &str) {
    let mut is_first = true;
    select.exprs_mut_for_each(|item| {
        if std::mem::take(&mut is_first) {
            item.expr = Expr::cust_with_expr(format!("/*+ {hint} */ ?"), item.expr.clone());
        }
    });
}
