//! One SELECT: its list, its groups, and whether its rows depend on each other.

use sqlparser::ast::{self, Distinct, Expr, GroupByExpr, NamedWindowExpr, SelectItem, Value};

use super::{EVERY, Walk, expr};
use crate::sql::reader::{
    grammar::token_of,
    names::{Derived, Item, Role, Select},
    token::Token,
};

impl Walk<'_> {
    pub(super) fn select(&mut self, select: &ast::Select, outer: Option<usize>) -> Option<Derived> {
        let id = self.names.selects.len();
        self.names.selects.push(Select::default());
        for tables in &select.from {
            self.joined(tables, id, outer)?;
        }
        let scope = self.scope(outer, Some(id), EVERY);
        let (calls, windows) = (self.calls, self.windows);
        for item in &select.projection {
            let item = self.item(item, id, scope)?;
            self.names.selects[id].items.push(item);
        }
        // Any call may be an aggregate, which without `GROUP BY` makes one row of all.
        let may_sum_up = self.calls > calls || select.having.is_some();
        let mut is_arm = self.windows == windows && select.named_window.is_empty();
        if let Some(filter) = &select.selection {
            self.condition(filter, id, scope)?;
        }
        self.group_by(&select.group_by, id, scope)?;
        is_arm &= !may_sum_up || self.names.selects[id].groups.is_some();
        self.exprs(&select.having, scope)?;
        if let Some(Distinct::On(exprs)) = &select.distinct {
            is_arm = false;
            self.exprs(exprs, scope)?;
        }
        for window in &select.named_window {
            if let NamedWindowExpr::WindowSpec(spec) = &window.1 {
                self.exprs(expr::of_window(spec), scope)?;
            }
        }
        (select.into.is_none() && select.lateral_views.is_empty()).then(|| Derived {
            head: Some(id),
            arms: Vec::from_iter(is_arm.then_some(id)),
            ..Derived::default()
        })
    }

    fn item(&mut self, item: &SelectItem, select: usize, scope: usize) -> Option<Item> {
        let (expr, alias) = match item {
            SelectItem::UnnamedExpr(expr) => (expr, None),
            SelectItem::ExprWithAlias { expr, alias } => (expr, self.spelt(&alias.value)),
            _ => return None,
        };
        let mut name = alias.map(|it| it.text.clone());
        let reference = self.operand(expr, scope)?;
        if let Some(found) = reference.map(|at| &mut self.names.references[at]) {
            name = name.or_else(|| found.column.clone());
            if found.column.is_none() && select == 0 {
                found.role = Role::Output;
            }
        }
        Some(Item { name, reference })
    }

    fn group_by(&mut self, clause: &GroupByExpr, select: usize, scope: usize) -> Option<()> {
        let GroupByExpr::Expressions(exprs, modifiers) = clause else {
            return None;
        };
        let mut groups = Vec::new();
        for expr in exprs {
            let reference = self.operand(expr, scope)?;
            let listed = reference.or_else(|| self.by_position(expr, select));
            // `WITH ROLLUP` adds rows that span the groups.
            groups.extend(listed.filter(|_| modifiers.is_empty()));
        }
        self.names.selects[select].groups = (!exprs.is_empty()).then_some(groups);
        Some(())
    }

    /// The reference that the `1` of `GROUP BY 1` stands for.
    fn by_position(&self, expr: &Expr, select: usize) -> Option<usize> {
        let Expr::Value(value) = expr else {
            return None;
        };
        let Value::Number(spelling, _) = &value.value else {
            return None;
        };
        let position: usize = self.spelt(spelling)?.text.parse().ok()?;
        let items = self.names.selects[select].items.get(..position)?;
        let has_star = items.iter().any(|it| self.names.is_star(it));
        items.last()?.reference.filter(|_| !has_star)
    }

    fn spelt(&self, spelling: &str) -> Option<&Token> {
        self.tokens.get(token_of(spelling)?)
    }
}
