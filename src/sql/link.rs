//! Relations between permitted queries. Each side joins through its own masked table, so a hidden
//! foreign key links nothing.

use std::{borrow::Cow, sync::Arc};

use sea_orm::{
    Condition, Identity, JoinType, RelationDef,
    sea_query::{Asterisk, ConditionType, Expr, ExprTrait, IntoIden, SelectStatement, TableRef},
};

use super::{
    Context, Query, Test,
    draft::{Draft, mentioned},
    merging::{Presort, keep_order},
    planner::Goal,
    private,
    reader::Words,
    rows::whole_row,
};
use crate::{
    error::{Error, Result},
    policy::Table,
};

const VIA: &str = "_via";
const OTHER: &str = "_related";

/// The way from a query's table to another's.
#[derive(Clone)]
pub(crate) struct Link {
    /// From the query's table, to the junction if there is one and else to `other`.
    pub(crate) first: RelationDef,
    /// A junction, and the relation from it to `other`.
    pub(crate) junction: Option<(Side, RelationDef)>,
    pub(crate) other: Box<Query>,
}

#[derive(Clone)]
pub(crate) enum Side {
    Permitted(Box<Query>),
    /// A table that has to be no resource.
    Open(TableRef),
}

#[derive(Clone)]
pub(crate) enum Purpose {
    /// Keeps the rows that have a related row, or those that have none.
    Has(bool),
    /// Adds the number of related rows under this key.
    Count(String),
    /// Joins the related rows under this alias.
    Join(JoinType, String),
    /// Repeats each row for each related row, with that row's key.
    Origin,
}

/// A table that the caller's SQL can read through a join.
pub(super) struct Joined {
    pub(super) alias: String,
    pub(super) table: Arc<Table>,
    pub(super) hidden_keys: Vec<String>,
    pub(super) join: JoinType,
    /// Whether a row of the query's table settles which row of this one it is joined with.
    pub(super) is_single: bool,
    /// The same the other way round.
    pub(super) has_one_origin: bool,
}

impl Purpose {
    pub(super) fn alias(&self) -> Option<&String> {
        match self {
            Self::Join(_, alias) => Some(alias),
            _ => None,
        }
    }
}

/// The tables beyond the query's own, each with the condition that ties it to the one before.
pub(super) type Chain = Vec<(TableRef, Condition)>;

impl Link {
    pub(super) fn queries(&self) -> impl Iterator<Item = &Query> {
        let junction = match &self.junction {
            Some((Side::Permitted(query), _)) => Some(query.as_ref()),
            _ => None,
        };
        junction.into_iter().chain([self.other.as_ref()])
    }

    /// Whether these columns of the relation, which are the table's, find one of its rows at most.
    fn joins_by_key(&self, columns: &Identity, table: &Table) -> bool {
        let mut key = table.key_columns();
        self.junction.is_none()
            && self.first.condition_type == ConditionType::All
            && key.all(|part| columns.iter().any(|it| it.inner() == part.name))
    }

    /// The other side's query, with the same way walked backwards to `origin`.
    pub(crate) fn reverse(self, origin: Query) -> Query {
        let (first, junction) = match self.junction {
            Some((side, second)) => (backwards(second), Some((side, backwards(self.first)))),
            None => (backwards(self.first), None),
        };
        let other = Box::new(origin);
        let mut query = *self.other;
        query.links.push((
            Purpose::Origin,
            Self {
                first,
                junction,
                other,
            },
        ));
        query
    }
}

/// `RelationDef::rev` alone would hand a custom condition its two tables the wrong way round.
fn backwards(relation: RelationDef) -> RelationDef {
    let (custom, condition_type) = (relation.on_condition.clone(), relation.condition_type);
    let mut reversed = relation.rev().condition_type(condition_type);
    reversed.on_condition = None;
    match custom {
        Some(custom) => reversed.on_condition(move |from, to| custom(to, from)),
        None => reversed,
    }
}

impl Draft {
    pub(super) fn add_links(&mut self, query: &Query, context: &mut Context) -> Result<()> {
        for (at, (purpose, link)) in query.links.iter().enumerate() {
            let join = match purpose {
                Purpose::Has(wanted) => {
                    let mut related = self.related_rows(query, at, link, context)?;
                    let exists =
                        Test::Sql(Expr::exists(related.expr(Expr::Constant(1.into())).take()));
                    self.restrict(if *wanted {
                        exists
                    } else {
                        Test::Sql(exists.into_expr().not())
                    });
                    continue;
                }
                Purpose::Count(_) => continue,
                Purpose::Join(join, _) => *join,
                Purpose::Origin => JoinType::InnerJoin,
            };
            let mut chain = self.chain(query, at, link, Some(join), context)?;
            let Some(mut last) = chain.pop() else {
                continue;
            };
            if let Some((junction, on)) = chain.pop() {
                // A row of the junction that leads to no permitted row must not show as a row of
                // NULLs, on either side.
                match join {
                    JoinType::LeftJoin | JoinType::FullOuterJoin => {
                        if let (TableRef::SubQuery(rows, _), true) = (&mut last.0, self.binds_once)
                        {
                            **rows = context.share(rows.take());
                        }
                        let mut onward = correlated(vec![last.clone()]);
                        let leads_on = Expr::exists(onward.expr(Expr::Constant(1.into())).take());
                        let on = Condition::all().add(on).add(leads_on);
                        self.select.left_join(junction, on)
                    }
                    JoinType::RightJoin => self.select.inner_join(junction, on),
                    _ => self.select.join(join, junction, on),
                };
            }
            self.select.join(join, last.0, last.1);
        }
        Ok(())
    }

    /// Selects what the links add to each row: counts, and the keys of origins.
    pub(super) fn select_links(&mut self, query: &Query, context: &mut Context) -> Result<()> {
        for (at, (purpose, link)) in query.links.iter().enumerate() {
            match purpose {
                Purpose::Count(_) => {
                    let mut related = self.related_rows(query, at, link, context)?;
                    related.expr(Expr::col(Asterisk).count());
                    self.select.expr_as(related, private("count", at));
                }
                Purpose::Origin => {
                    for (part, column) in link.other.decision.table()?.key_columns().enumerate() {
                        let key = Expr::col((format!("{OTHER}{at}"), column.iden()));
                        self.select
                            .expr_as((column.select_as)(key), private("origin", part));
                    }
                }
                Purpose::Has(_) | Purpose::Join(..) => {}
            }
        }
        Ok(())
    }

    /// `join` is `None` for the tables of a subquery.
    pub(super) fn chain(
        &mut self,
        query: &Query,
        at: usize,
        link: &Link,
        join: Option<JoinType>,
        context: &mut Context,
    ) -> Result<Chain> {
        // The caller's name for the other side, where the caller's SQL can read it.
        let alias = query.links.get(at).and_then(|it| it.0.alias());
        let own = self.table.name.clone();
        let (via, other) = (format!("{VIA}{at}"), format!("{OTHER}{at}"));
        let far = link.other.decision.table()?;
        // In a subquery the other table keeps its name where it can, for conditions that use it.
        let keeps_name = matches!(query.links[at].0, Purpose::Has(_) | Purpose::Count(_))
            && !self.has_name(query, &far.name);
        let other = alias.unwrap_or(if keeps_name { &far.name } else { &other });
        let last = link
            .junction
            .as_ref()
            .map_or(&link.first, |(_, second)| second);
        let is = |table: &TableRef, name: &str| table.sea_orm_table().inner() == name;
        if !is(&link.first.from_tbl, &own) || !is(&last.to_tbl, &far.name) || *other == own {
            return Err(Error::wiring(format!(
                "the relation does not lead from {own:?} to {:?} under another name; give the \
                 right one to `via`, and `alias` a table that is joined to itself",
                far.name
            )));
        }
        let next = if link.junction.is_some() { &via } else { other };
        let (first_on, first) = self.tie(query, &link.first, [&own, next], context)?;
        let view = |side: &Query, alias: &str, readers: Readers, context: &mut Context| {
            let (side, presort) = match join {
                Some(_) => (self.locking(side, alias), self.presort),
                None => (Cow::Borrowed(side), Presort::None),
            };
            view(&side, alias, readers, presort, context)
        };
        let mut chain = Chain::new();
        let (last_on, last) = match &link.junction {
            None => (first_on, None),
            Some((side, second)) => {
                let (second_on, second) = self.tie(query, second, [&via, other], context)?;
                let junction = match side {
                    Side::Permitted(junction) => {
                        let all = &[&first, &second];
                        view(
                            junction,
                            &via,
                            Readers {
                                all,
                                comparing: all,
                            },
                            context,
                        )?
                        .0
                    }
                    Side::Open(table) => open(query, table, context)?.alias(via.clone()),
                };
                chain.push((junction, first_on));
                (second_on, Some(second))
            }
        };
        let mut readers = vec![last.as_ref().unwrap_or(&first)];
        let mut comparing = readers.clone();
        readers.extend(alias.map(|_| &self.words));
        // The SQL of another link could compare what this query only returns.
        let narrowed = self.comparing.as_ref().filter(|_| query.links.len() == 1);
        comparing.extend(alias.map(|_| narrowed.unwrap_or(&self.words)));
        let (all, comparing) = (&readers[..], &comparing[..]);
        let (table, hidden_keys) = view(&link.other, other, Readers { all, comparing }, context)?;
        chain.push((table, last_on));
        if !hidden_keys.is_empty() && readers.iter().any(|it| it.uses_row(other, far)) {
            return Err(whole_row(other));
        }
        if let Some((alias, join)) = alias.zip(join) {
            let is_inner = matches!(join, JoinType::Join | JoinType::InnerJoin);
            self.joined.push(Joined {
                alias: alias.clone(),
                table: Arc::clone(far),
                hidden_keys,
                join,
                is_single: (is_inner || join == JoinType::LeftJoin)
                    && link.joins_by_key(&link.first.to_col, far),
                has_one_origin: is_inner && link.joins_by_key(&link.first.from_col, &self.table),
            });
        }
        for words in [&first].into_iter().chain(&last) {
            self.serve(query, words, context)?;
        }
        Ok(chain)
    }
}

/// The related rows of the row that the enclosing query is at.
pub(super) fn correlated(chain: Chain) -> SelectStatement {
    let (mut select, mut chain) = (SelectStatement::new(), chain.into_iter());
    if let Some((table, on)) = chain.next() {
        select.from(table).cond_where(on);
    }
    for (table, on) in chain {
        select.inner_join(table, on);
    }
    select
}

fn open(query: &Query, table: &TableRef, context: &mut Context) -> Result<TableRef> {
    let words = Words::of(
        SelectStatement::new().from(table.clone()),
        context.backend(),
    )?;
    let policy = query.decision.policy();
    if let Some(protected) = words.first_unscoped(policy, &query.unscoped, &mut context.doubts) {
        let name = &protected.name;
        return Err(Error::wiring(format!(
            "the relation passes through the protected table {name:?}; give its permit to \
             `through`, or opt out with `dangerously_unscoped`"
        )));
    }
    Ok(table.clone())
}

/// The SQL that reads a related table.
struct Readers<'a> {
    all: &'a [&'a Words],
    /// The same, without what only returns a column.
    comparing: &'a [&'a Words],
}

/// A query as a table with its key and the columns that the readers mention, masked, and the names
/// of its hidden key columns.
fn view(
    query: &Query,
    alias: &str,
    readers: Readers,
    presort: Presort,
    context: &mut Context,
) -> Result<(TableRef, Vec<String>)> {
    let mut draft = Draft::new(query, Vec::new(), context)?;
    draft.refuse_merged_rows()?;
    let (table, mut hidden_keys) = (draft.table.clone(), Vec::new());
    let wanted = mentioned(&table, alias, readers.all);
    let compared = mentioned(&table, alias, readers.comparing);
    for (at, column) in table.columns.iter().enumerate() {
        let is_key = table.key.contains(&at);
        if is_key || wanted.contains(&at) {
            let cell = match compared.contains(&at) {
                true => draft.masked.cell(at),
                false => draft.masked.returned(at),
            };
            draft.select.expr_as(cell, column.iden());
        }
        if is_key && !draft.masked.visibility.everywhere(at) {
            hidden_keys.push(column.name.clone());
        }
    }
    // No order can follow a raw clause. Such a draft has sorted its table by itself.
    let takes_order = !draft.has_raw_clause();
    let is_presorted = takes_order && presort.covers(&draft.masked);
    if is_presorted || takes_order && draft.order_chooses_rows() {
        draft.make_order_total();
        draft.add_order();
    }
    if is_presorted && draft.clauses.limit.is_none() {
        keep_order(&mut draft.select, draft.backend);
    }
    draft.aim_at(Goal::Found);
    let view = TableRef::SubQuery(
        Box::new(draft.finish(context)),
        alias.to_owned().into_iden(),
    );
    Ok((view, hidden_keys))
}
