//! Keeps a negated `IN (subquery)` exact on MySQL and MariaDB.
//!
//! `NULL IN (subquery)` is FALSE if the subquery is empty and NULL if not. A prepared statement
//! there can keep the answer of its first run, for another user. Only a negation tells the two
//! apart, so under one the answer for NULL is spelled out.

use sea_orm::sea_query::{BinOper, Expr, ExprTrait, SubQueryOper};

use super::{
    Test,
    engine::{exact_text::uncollated, null_in},
};

/// The plain IN, where its value is known not to be NULL.
pub(super) const OF_A_VALUE: &str = "(?) IN ?";

/// A condition with the same answers. What it cannot see into, it leaves to [`null_in`].
pub(crate) fn spell_out(condition: Expr) -> Expr {
    null_in::marked(walk(condition, false))
}

/// `null_matters` is whether anything above tells NULL from FALSE.
fn walk(expr: Expr, null_matters: bool) -> Expr {
    match expr {
        Expr::Unary(op, inner) => Expr::Unary(op, Box::new(walk(*inner, true))),
        Expr::Binary(left, op, right) => match (op, *right) {
            (BinOper::In, Expr::SubQuery(None, set))
            | (BinOper::Equal, Expr::SubQuery(Some(SubQueryOper::Any | SubQueryOper::Some), set))
                if null_matters =>
            {
                exact_in(*left, |oper| Expr::SubQuery(oper, set.clone()))
            }
            (BinOper::NotIn, Expr::SubQuery(None, set))
            | (BinOper::NotEqual, Expr::SubQuery(Some(SubQueryOper::All), set)) => {
                exact_in(*left, |oper| Expr::SubQuery(oper, set.clone())).not()
            }
            (op, right) => {
                let below = null_matters || !matches!(op, BinOper::And | BinOper::Or);
                walk(*left, below).binary(op, walk(right, below))
            }
        },
        other => other,
    }
}

fn exact_in(value: Expr, set: impl Fn(Option<SubQueryOper>) -> Expr) -> Expr {
    let is_null = match uncollated(&value).clone() {
        Expr::Tuple(parts) => Test::all(parts.into_iter().map(|it| Test::Sql(it.is_null()))),
        single => Test::Sql(single.is_null()),
    };
    let of_null = set(Some(SubQueryOper::Exists)).and(Expr::null());
    let of_value = Expr::cust_with_exprs(OF_A_VALUE, [value, set(None)]);
    Expr::case(is_null.into_expr(), of_null)
        .finally(of_value)
        .into()
}
