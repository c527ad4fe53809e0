//! Collects the [`Names`] of a parsed query. It gives up on any syntax that it does not know.

mod expr;
mod from;

use std::ops::Range;

use sea_orm::DbBackend;
use sqlparser::ast::{
    self, Distinct, GroupByExpr, Ident, LimitClause, NamedWindowExpr, ObjectName, OrderByKind,
    Query, SelectItem, SetExpr, TableAlias,
};

use super::{
    grammar::token_of,
    names::{Names, Occurrence, Role, Scope, Select},
    token::{Kind, Token, fold},
};

/// All the sources of a select, however many it turns out to have.
const EVERY: Range<usize> = 0..usize::MAX;

/// The names, and for each token whether they account for it.
pub(super) fn walk(
    query: &Query,
    tokens: &[Token],
    backend: DbBackend,
) -> Option<(Names, Vec<bool>)> {
    let mut walk = Walk {
        tokens,
        backend,
        names: Names::default(),
        seen: vec![false; tokens.len()],
        common_tables: Vec::new(),
    };
    walk.query(query, None)?;
    // A subquery in a corner of the tree that was passed over would show here.
    let selects = tokens.iter().filter(|it| it.is_any(&["select", "table"]));
    (selects.count() == walk.names.selects.len()).then_some((walk.names, walk.seen))
}

struct Walk<'a> {
    tokens: &'a [Token],
    backend: DbBackend,
    names: Names,
    seen: Vec<bool>,
    /// Those that every database would find from here.
    common_tables: Vec<String>,
}

/// A SELECT of a query, each of whose rows comes from one row of each source, whatever the others.
struct Arm {
    select: usize,
    /// For each item of its list, the reference that it is.
    items: Vec<Option<usize>>,
}

impl<'a> Walk<'a> {
    fn scope(
        &mut self,
        parent: Option<usize>,
        select: Option<usize>,
        visible: Range<usize>,
    ) -> usize {
        self.names.scopes.push(Scope {
            parent,
            select,
            visible,
        });
        self.names.scopes.len() - 1
    }

    /// Accounts for a name. A reserved word in its place means that the parser went astray.
    fn name(&mut self, ident: &Ident) -> Option<(String, &'a Token)> {
        let at = token_of(&ident.value)?;
        let token = self.tokens.get(at)?;
        self.seen[at] = true;
        (token.may_be_name() || token.kind == Kind::Text)
            .then(|| (fold(&token.text, self.backend), token))
    }

    fn dotted(&mut self, name: &ObjectName) -> Option<Occurrence> {
        let parts = name.0.iter().map(|it| self.name(it.as_ident()?));
        let mut parts = parts.collect::<Option<Vec<_>>>()?;
        let first = parts.first()?.1;
        let (name, last) = parts.pop()?;
        Some(Occurrence {
            schema: parts.pop().map(|it| it.0),
            name,
            span: first.span.start..last.span.end,
            has_alias: false,
            is_quoted: first.is_quoted,
        })
    }

    fn alias(&mut self, alias: &TableAlias) -> Option<String> {
        for column in &alias.columns {
            self.name(&column.name)?;
        }
        self.names.definitions.extend(token_of(&alias.name.value));
        Some(self.name(&alias.name)?.0)
    }

    fn query(&mut self, query: &Query, outer: Option<usize>) -> Option<Vec<Arm>> {
        let known = self.common_tables.len();
        if let Some(with) = &query.with {
            let body = self.scope(outer, None, 0..0);
            for table in &with.cte_tables {
                let name = self.alias(&table.alias)?;
                self.names.common_tables.push(name.clone());
                self.common_tables
                    .extend(with.recursive.then(|| name.clone()));
                self.query(&table.query, Some(body))?;
                self.common_tables.push(name);
            }
        }
        let first = self.names.selects.len();
        let mut arms = self.body(&query.body, outer)?;
        // After a UNION or a parenthesis, the databases differ on what ORDER BY can see.
        let scope = match *query.body {
            SetExpr::Select(_) => self.scope(outer, Some(first), EVERY),
            _ => self.scope(outer, None, 0..0),
        };
        match query.order_by.as_ref().map(|it| &it.kind) {
            Some(OrderByKind::Expressions(all)) => {
                self.exprs(all.iter().map(|it| &it.expr), scope)?
            }
            Some(OrderByKind::All(_)) => return None,
            None => {}
        }
        match &query.limit_clause {
            Some(LimitClause::LimitOffset { limit, offset, .. }) => {
                self.exprs(limit.iter().chain(offset.iter().map(|it| &it.value)), scope)?;
            }
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => {
                self.exprs([offset, limit], scope)?
            }
            None => {}
        }
        for locked in query.locks.iter().filter_map(|it| it.of.as_ref()) {
            self.dotted(locked)?;
        }
        if query.limit_clause.is_some() || query.fetch.is_some() {
            arms.clear();
        }
        self.common_tables.truncate(known);
        Some(arms)
    }

    fn body(&mut self, body: &SetExpr, outer: Option<usize>) -> Option<Vec<Arm>> {
        let (mut arms, mut pending) = (Vec::new(), vec![body]);
        while let Some(body) = pending.pop() {
            match body {
                SetExpr::Select(select) => arms.extend(self.select(select, outer)?),
                SetExpr::Query(query) => arms.extend(self.query(query, outer)?),
                SetExpr::SetOperation { left, right, .. } => pending.extend([&**right, &**left]),
                SetExpr::Values(values) => {
                    let scope = self.scope(outer, None, 0..0);
                    self.exprs(values.rows.iter().flatten(), scope)?;
                }
                _ => return None,
            }
        }
        Some(arms)
    }

    fn select(&mut self, select: &ast::Select, outer: Option<usize>) -> Option<Option<Arm>> {
        let id = self.names.selects.len();
        self.names.selects.push(Select::default());
        for tables in &select.from {
            self.joined(tables, id, outer)?;
        }
        let scope = self.scope(outer, Some(id), EVERY);
        let (mut items, mut is_plain) = (Vec::new(), true);
        for item in &select.projection {
            let (SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. }) = item
            else {
                return None;
            };
            let reference = self.operand(expr, scope)?;
            is_plain &= reference.is_some() || matches!(expr, ast::Expr::Value(_));
            if let Some(star) = reference.map(|at| &mut self.names.references[at])
                && star.column.is_none()
            {
                is_plain = false;
                if id == 0 {
                    star.role = Role::Output;
                }
            }
            items.push(reference);
        }
        if let Some(filter) = &select.selection {
            self.condition(filter, id, scope)?;
        }
        let GroupByExpr::Expressions(groups, _) = &select.group_by else {
            return None;
        };
        self.exprs(groups.iter().chain(&select.having), scope)?;
        if let Some(Distinct::On(exprs)) = &select.distinct {
            is_plain = false;
            self.exprs(exprs, scope)?;
        }
        for window in &select.named_window {
            if let NamedWindowExpr::WindowSpec(spec) = &window.1 {
                self.exprs(expr::of_window(spec), scope)?;
            }
        }
        is_plain &= groups.is_empty() && select.having.is_none() && select.named_window.is_empty();
        let is_known = select.into.is_none() && select.lateral_views.is_empty();
        is_known.then(|| is_plain.then_some(Arm { select: id, items }))
    }
}
