//! Conditions that mean something only while a premise holds, such as "this tree of groups exists".
//!
//! Without it they are FALSE on every row. That grants nothing, but it would also forbid nothing,
//! and its negation would grant everything.

use sea_orm::{
    DbBackend,
    sea_query::{BinOper, Expr, ExprTrait},
};

use super::tree;
use crate::sql::Test;

const CARRIER: &str = "1 = 1 /* premise */";

/// TRUE, for the WHERE of `column IN (subquery)`. It carries the premise without writing it.
#[cfg(feature = "groups")]
pub(crate) fn carrying(premise: Expr) -> Expr {
    Expr::cust_with_exprs(CARRIER, [premise])
}

/// One test of a rule, which also asks for its premises unless it is sure to fail without them.
pub(super) fn required(expr: Expr, backend: DbBackend) -> Test {
    let mut premises = Vec::new();
    match &expr {
        Expr::Binary(left, BinOper::In, set) if matches!(**set, Expr::SubQuery(..)) => {
            collect(left, backend, &mut premises);
            tree::children(set, backend, &mut |clause| {
                below_ands(clause, backend, &mut premises);
            });
        }
        other => collect(other, backend, &mut premises),
    }
    Test::all([expr].into_iter().chain(premises).map(Test::Sql))
}

/// The rows that a `forbid` blocks: those that its rule matches, or all if a premise fails.
pub(crate) fn blocked_by(rule: Test, backend: DbBackend) -> Test {
    let mut premises = Vec::new();
    if cfg!(feature = "groups") {
        rule.leaves()
            .for_each(|expr| collect(expr, backend, &mut premises));
    }
    let failing = premises.into_iter().map(|it| Test::Sql(it.not()));
    Test::any([rule].into_iter().chain(failing))
}

/// Passes over the premises that are ANDed into the clause itself.
fn below_ands(clause: &Expr, backend: DbBackend, premises: &mut Vec<Expr>) {
    match clause {
        Expr::Binary(_, BinOper::And, _) => {
            tree::children(clause, backend, &mut |it| below_ands(it, backend, premises));
        }
        other => tree::children(other, backend, &mut |it| collect(it, backend, premises)),
    }
}

fn collect(expr: &Expr, backend: DbBackend, premises: &mut Vec<Expr>) {
    match expr {
        Expr::CustomWithExpr(text, carried) if text == CARRIER => {
            let new: Vec<_> = carried.iter().filter(|it| !premises.contains(it)).collect();
            premises.extend(new.into_iter().cloned());
        }
        _ => tree::children(expr, backend, &mut |it| collect(it, backend, premises)),
    }
}
