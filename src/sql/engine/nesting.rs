//! Keeps a rule's names to the rule's own tables.
//!
//! The rule of a parent or a related table ends up in a subquery. There, a bare name that its own
//! tables lack would silently mean a column of an enclosing table.

use std::sync::Arc;

use sea_orm::{
    DbBackend,
    sea_query::{Expr, ExprTrait, SelectStatement},
};

use super::tree;
use crate::{
    permit::Decision,
    policy::Table,
    sql::{Test, db, reader},
};

/// Where in a statement the rules that are being evaluated will stand.
#[derive(Default)]
pub(crate) struct Nesting {
    /// The statement's own table comes first, and each may enclose those after it.
    tables: Vec<Arc<Table>>,
    /// Inside a parent rule, the fences so far. They are kept out of the OR that gets planned.
    fences: Option<Vec<Test>>,
}

/// What a [`Nesting`] was before a parent rule.
pub(crate) struct Outer(usize, Option<Vec<Test>>);

impl Nesting {
    pub(crate) fn meet(&mut self, decision: &Decision) {
        if let Ok(table) = decision.table()
            && !self.tables.iter().any(|it| Arc::ptr_eq(it, table))
        {
            self.tables.push(Arc::clone(table));
        }
    }

    pub(crate) fn enter_parent(&mut self) -> Outer {
        Outer(self.tables.len(), self.fences.replace(Vec::new()))
    }

    /// Returns a test to AND with the parent's rules.
    pub(crate) fn leave_parent(&mut self, Outer(tables, fences): Outer) -> Test {
        self.tables.truncate(tables);
        Test::all(std::mem::replace(&mut self.fences, fences).unwrap_or_default())
    }

    /// The same rows, in a statement that fails if one of the rule's names is not its own.
    pub(crate) fn fenced(&mut self, rule: Test, table: &Arc<Table>, backend: DbBackend) -> Test {
        let before = self.tables.iter().take_while(|it| !Arc::ptr_eq(it, table));
        let enclosing = &self.tables[..before.count()];
        let fence = (!enclosing.is_empty()).then(|| fence(&rule, table, enclosing, backend));
        match (fence.flatten(), &mut self.fences) {
            (None, _) => rule,
            (Some(fence), None) => Test::all([rule, fence]),
            (Some(fence), Some(fences)) => {
                fences.push(fence);
                rule
            }
        }
    }
}

/// Only the database knows which tables have which columns. So this test, which is TRUE and is
/// never run, repeats the rule inside two tables that both have each such name. A name that gets
/// as far as those is ambiguous, and the statement fails.
fn fence(rule: &Test, table: &Table, enclosing: &[Arc<Table>], backend: DbBackend) -> Option<Test> {
    let rule = rule.clone().into_expr();
    let sql = db::render(SelectStatement::new().expr(rule.clone()), backend)
        .ok()?
        .sql;
    let has = |table: &Table, name: &str| {
        let mut columns = table.columns.iter();
        columns.any(|it| reader::may_be_same(&it.name, name, backend))
    };
    let mut names = reader::bare_names(&sql, backend);
    names.retain(|name| {
        !has(table, name)
            && enclosing
                .iter()
                .any(|it| it.columns.is_empty() || has(it, name))
    });
    names.first()?;

    let one = || SelectStatement::new().expr(Expr::Constant(1.into())).take();
    let mut decoys = SelectStatement::new();
    for name in names {
        decoys.expr_as(Expr::Constant(1.into()), name);
    }
    let repeated = one().from(table.table_ref()).and_where(rule).take();
    let mut around = one();
    around.from_subquery(decoys.clone(), "rowgate_fence1");
    around.from_subquery(decoys, "rowgate_fence2");
    around.and_where(Expr::exists(repeated));
    let always = Expr::Constant(1.into()).eq(Expr::Constant(1.into()));
    // As text, so that the planner does not take it for an OR of subqueries.
    Some(Test::Sql(tree::joined(
        vec![Expr::Tuple(vec![always.or(Expr::exists(around))])],
        backend,
    )))
}
