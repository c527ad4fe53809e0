//! Collects the [`Names`] of a parsed query. It gives up on any syntax that it does not know.

mod expr;
mod from;
mod select;

use std::ops::Range;

use sea_orm::DbBackend;
use sqlparser::ast::{
    Cte, Ident, LimitClause, ObjectName, OrderByKind, Query, SetExpr, TableAlias,
};

use super::{
    grammar::token_of,
    names::{Derived, Names, Occurrence, Scope},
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
        calls: 0,
        windows: 0,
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
    /// Those that every database would find from here, by their places in [`Names::derived`].
    common_tables: Vec<usize>,
    /// How many calls have been walked, and how many of them were over a window.
    calls: usize,
    windows: usize,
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
        self.names.definitions.extend(token_of(&alias.name.value));
        Some(self.name(&alias.name)?.0)
    }

    fn columns_of(&mut self, alias: &TableAlias) -> Option<Vec<String>> {
        let names = alias.columns.iter().map(|it| Some(self.name(&it.name)?.0));
        names.collect()
    }

    fn define(&mut self, table: &Cte, is_recursive: bool, scope: usize) -> Option<()> {
        let (name, at) = (self.alias(&table.alias)?, self.names.derived.len());
        let columns = self.columns_of(&table.alias)?;
        self.names.common_tables.push(name.clone());
        self.names.derived.push(Derived {
            name: Some(name),
            columns,
            ..Derived::default()
        });
        self.common_tables.extend(is_recursive.then_some(at));
        let Derived { head, arms, .. } = self.query(&table.query, Some(scope))?;
        self.names.derived[at].head = head;
        self.names.derived[at].arms = arms;
        self.common_tables.push(at);
        Some(())
    }

    fn query(&mut self, query: &Query, outer: Option<usize>) -> Option<Derived> {
        let known = self.common_tables.len();
        if let Some(with) = &query.with {
            let body = self.scope(outer, None, 0..0);
            // In these definitions MariaDB can pass over an outer common table, and read a real one.
            let hidden = match self.backend {
                DbBackend::MySql => std::mem::take(&mut self.common_tables),
                _ => Vec::new(),
            };
            for table in &with.cte_tables {
                self.define(table, with.recursive, body)?;
            }
            self.common_tables.splice(..0, hidden);
        }
        let first = self.names.selects.len();
        let mut rows = self.body(&query.body, outer)?;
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
            rows.arms.clear();
        }
        self.common_tables.truncate(known);
        Some(rows)
    }

    fn body(&mut self, body: &SetExpr, outer: Option<usize>) -> Option<Derived> {
        let (mut parts, mut pending) = (Vec::new(), vec![body]);
        while let Some(body) = pending.pop() {
            match body {
                SetExpr::Select(select) => parts.push(self.select(select, outer)?),
                SetExpr::Query(query) => parts.push(self.query(query, outer)?),
                SetExpr::SetOperation { left, right, .. } => pending.extend([&**right, &**left]),
                SetExpr::Values(values) => {
                    let scope = self.scope(outer, None, 0..0);
                    self.exprs(values.rows.iter().flatten(), scope)?;
                    parts.push(Derived::default());
                }
                _ => return None,
            }
        }
        Some(Derived {
            head: parts.first()?.head,
            arms: parts.into_iter().flat_map(|it| it.arms).collect(),
            ..Derived::default()
        })
    }
}
