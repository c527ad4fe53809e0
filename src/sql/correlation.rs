//! The names by which a related query, and a relation's own condition, reach the rows around them.

use std::sync::Arc;

use sea_orm::{
    Condition, DbBackend, RelationDef,
    sea_query::{ColumnName, ColumnRef, Expr, IntoIden, SelectStatement, TableName, TableRef},
};

use super::{Context, Link, Query, draft::Draft, link::correlated, reader::Words, rows::whole_row};
use crate::{error::Result, policy::Table};

/// The caller's SQL in one of a statement's queries, and that query's table.
pub(super) type Part = (Words, Arc<Table>);

impl Draft {
    /// The rows that a link relates to the row which this query is at, with no select list yet.
    ///
    /// Their filters, at any depth, can name that row's columns, and have to find them masked.
    /// SQLite would otherwise take such a name from the select list, where the cell is raw.
    pub(super) fn related_rows(
        &mut self,
        query: &Query,
        at: usize,
        link: &Link,
        context: &mut Context,
    ) -> Result<SelectStatement> {
        let first = context.parts.len();
        let mut chain = self.chain(query, at, link, None, context)?;
        let (own, parts) = (Arc::clone(&self.table), &context.parts[first..]);
        for (words, inner) in parts {
            let used = words.used_from_outside(inner, &own);
            // In a query over a table of the same name, that name means its own rows.
            if used.is_none() && inner.name != own.name && !self.has_plain_rows(query) {
                return Err(whole_row(&own.name));
            }
            for column in used.into_iter().flatten() {
                self.masked.cell(column);
            }
        }
        // MariaDB lets no derived table see the rows around it, so the related query itself
        // becomes the subquery.
        if self.backend == DbBackend::MySql
            && parts
                .iter()
                .any(|(words, inner)| inner.name != own.name && words.may_look_beyond(inner))
            && let Some((TableRef::SubQuery(rows, alias), on)) = chain.last()
            && alias.inner() == link.other.decision.table()?.name
            && self.can_merge(link, rows)?
        {
            let (mut rows, on) = (rows.clone(), on.clone());
            chain.pop();
            let on = match chain.pop() {
                Some((junction, first_on)) => {
                    rows.inner_join(junction, on);
                    first_on
                }
                None => on,
            };
            let rows = rows.clear_selects().clear_order_by();
            return Ok(rows.and_where(on.into()).take());
        }
        Ok(correlated(chain))
    }

    /// Whether the link's conditions mean the same inside the related query as around it.
    fn can_merge(&self, link: &Link, rows: &SelectStatement) -> Result<bool> {
        let clauses = ["distinct", "limit", "offset", "for", "lock"];
        let mut joins = link.other.links.iter().filter(|it| it.0.alias().is_some());
        let words = Words::of(rows, self.backend)?;
        Ok(!words.has_clause(&clauses)
            && !words.has_source(&self.table.name)
            && !joins.any(|it| it.1.junction.is_some()))
    }

    /// Whether the caller's query already has a table that goes by this name.
    pub(super) fn has_name(&self, query: &Query, name: &str) -> bool {
        let mut aliases = query.links.iter().filter_map(|it| it.0.alias());
        name == self.table.name || aliases.any(|it| it == name) || self.words.has_source(name)
    }

    /// A relation's condition between its tables under these aliases, checked, and its words.
    pub(super) fn tie(
        &self,
        query: &Query,
        relation: &RelationDef,
        [from, to]: [&str; 2],
        context: &mut Context,
    ) -> Result<(Condition, Words)> {
        let mut aliased = relation.clone();
        aliased.from_tbl = aliased.from_tbl.alias(from.to_owned());
        aliased.to_tbl = aliased.to_tbl.alias(to.to_owned());
        let mut on = Condition::from(aliased);
        // A custom condition may name a column by its entity, and not by the alias it is handed.
        for (table, alias) in [(&relation.from_tbl, from), (&relation.to_tbl, to)] {
            let name = table.sea_orm_table().inner();
            if relation.on_condition.is_some() && !self.has_name(query, &name) {
                on = Condition::all().add(renamed(on.into(), &name, alias));
            }
        }
        let words = Words::of_expr(on.clone().into(), self.backend)?;
        let policy = query.decision.policy();
        words.refuse_unscoped(policy, &query.unscoped, &mut context.doubts)?;
        Ok((on, words))
    }
}

/// With the columns of `table` as those of `alias`, outside subqueries and raw text.
fn renamed(mut whole: Expr, table: &str, alias: &str) -> Expr {
    let mut pending = vec![&mut whole];
    while let Some(expr) = pending.pop() {
        match expr {
            Expr::Column(ColumnRef::Column(ColumnName(Some(of), _))) if of.1.inner() == table => {
                *of = TableName(None, alias.to_owned().into_iden());
            }
            Expr::Binary(left, _, right) => pending.extend([&mut **left, &mut **right]),
            Expr::Unary(_, inner) | Expr::AsEnum(_, inner) => pending.push(inner),
            Expr::Tuple(parts) | Expr::CustomWithExpr(_, parts) => pending.extend(parts),
            Expr::FunctionCall(call) => {
                let arguments = call.get_args().iter().cloned();
                *call = call
                    .clone()
                    .args(arguments.map(|it| renamed(it, table, alias)));
            }
            _ => {}
        }
    }
    whole
}
