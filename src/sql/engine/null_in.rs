//! Has MariaDB prepare a statement anew, where `negated_in` cannot spell a test out.
//!
//! A prepared statement there keeps its first answer to `NULL IN (subquery)`. The driver finds its
//! prepared statements by their text, so one whose text is new each time has no earlier answer.

use std::sync::atomic::{AtomicU64, Ordering};

use sea_orm::{
    DbBackend,
    sea_query::{BinOper, Expr, ExprTrait, SubQueryOper},
};

use super::{has_word, is_own_column, is_subquery, tree};
use crate::sql::negated_in::OF_A_VALUE;

const MYSQL: DbBackend = DbBackend::MySql;
const MARK: &str = "1 = 1 /* prepare anew */";

/// The condition, marked if it has an `IN (subquery)` whose NULL could be told from FALSE.
pub(crate) fn marked(condition: Expr) -> Expr {
    match is_at_risk(&condition, false) {
        true => condition.and(Expr::cust(MARK)),
        false => condition,
    }
}

/// Gives each mark in a statement a number that it never had before.
pub(super) fn renew(sql: &mut String) {
    if sql.contains(MARK) {
        *sql = sql.replace(MARK, &new_mark());
    }
}

/// [`renew`] for a condition that goes into a statement which is not ours.
pub(super) fn renewed(expr: &Expr) -> Option<Expr> {
    match expr {
        Expr::Custom(text) if text == MARK => Some(Expr::cust(new_mark())),
        _ => tree::map_children(expr, MYSQL, &mut renewed),
    }
}

fn new_mark() -> String {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    format!("{MARK} /* {} */", COUNT.fetch_add(1, Ordering::Relaxed))
}

/// `null_matters` is whether anything above tells NULL from FALSE.
fn is_at_risk(expr: &Expr, null_matters: bool) -> bool {
    const TELLS_APART: &[&str] = &[
        "not", "is", "all", "isnull", "ifnull", "coalesce", "xor", "false",
    ];
    let below = match expr {
        Expr::Binary(_, BinOper::And | BinOper::Or, _) | Expr::SubQuery(None, _) => null_matters,
        Expr::SubQuery(..) => false,
        Expr::Binary(left, op, set) => {
            let is_set = match (op, set.as_ref()) {
                (BinOper::In | BinOper::NotIn, set) => is_subquery(set),
                (_, Expr::SubQuery(Some(oper), _)) => *oper != SubQueryOper::Exists,
                _ => false,
            };
            let is_negated = matches!(op, BinOper::NotIn | BinOper::NotEqual);
            if is_set && (null_matters || is_negated) && !is_own_column(left) {
                return true;
            }
            !is_set
        }
        _ => {
            let text = tree::fragment(expr).unwrap_or_default();
            if text != OF_A_VALUE
                && has_word(text, &["in", "any", "some", "all"])
                && (null_matters || has_word(text, TELLS_APART) || text.contains(['!', '<']))
                && tree::any(expr, MYSQL, &is_subquery)
            {
                return true;
            }
            text != OF_A_VALUE
        }
    };
    let mut found = false;
    tree::children(expr, MYSQL, &mut |it| {
        found = found || is_at_risk(it, below)
    });
    found
}
