//! A caller's statement on its way to being safe: checked, and then put over its masked table.

use std::sync::Arc;

use sea_orm::{
    DbBackend,
    sea_query::{Expr, ExprTrait, Func, SelectExpr, SelectStatement},
};

use super::{
    Context, Query, Sort, Test,
    clauses::{Clauses, with_filter_ended},
    keys,
    link::Joined,
    masked::MaskedTable,
    merging::{Merging, Presort, presorted},
    order::Term,
    planner::{Goal, Reach},
    reach,
    reader::Words,
};
use crate::{
    error::{Error, Result},
    policy::Table,
};

/// What is added to `select` after [`Draft::new`] is trusted, and reads the table through `masked`.
pub(super) struct Draft {
    /// It has no FROM yet.
    pub(super) select: SelectStatement,
    /// Of the caller's part alone.
    pub(super) words: Words,
    /// As [`Self::comparing_words`].
    pub(super) comparing: Option<Words>,
    /// Of the caller's statement as it was given.
    pub(super) clauses: Clauses,
    pub(super) merging: Merging,
    pub(super) presort: Presort,
    /// As [`Context::binds_once`].
    pub(super) binds_once: bool,
    pub(super) masked: MaskedTable,
    pub(super) table: Arc<Table>,
    pub(super) backend: DbBackend,
    /// The client's and then the caller's, not yet in `select`.
    pub(super) sorts: Vec<Sort>,
    /// What has been added to the order of `select`.
    pub(super) order: Vec<Term>,
    /// As [`Query::altered`].
    pub(super) altered: Vec<usize>,
    pub(super) joined: Vec<Joined>,
    pub(super) reach: Reach,
}

/// The caller's select list.
pub(super) fn select_list(query: &Query) -> Vec<SelectExpr> {
    let mut list = Vec::new();
    let mut select = query.select.clone();
    select.exprs_mut_for_each(|item| list.push(item.clone()));
    list
}

/// The column that a select expression is, with or without its cast.
pub(super) fn column_of(table: &Table, expr: &Expr) -> Option<usize> {
    table.columns.iter().position(|column| {
        let qualified = table.qualified(column);
        *expr == qualified
            || *expr == Expr::col(column.iden())
            || *expr == (column.select_as)(qualified)
    })
}

/// What the list has beyond the table's columns, or `None` if it does not start with them all.
pub(super) fn beyond_columns(table: &Table, mut list: Vec<SelectExpr>) -> Option<Vec<SelectExpr>> {
    let mut pairs = table.columns.iter().zip(&list);
    let starts =
        pairs.all(|(column, item)| item.expr == (column.select_as)(table.qualified(column)));
    (starts && list.len() >= table.columns.len()).then(|| list.split_off(table.columns.len()))
}

impl Draft {
    /// `list` is the part of the caller's select list that stays.
    pub(super) fn new(query: &Query, list: Vec<SelectExpr>, context: &mut Context) -> Result<Self> {
        if let Some(mistake) = &query.mistake {
            return Err(mistake.clone());
        }
        let (backend, table) = (context.backend(), Arc::clone(query.decision.table()?));
        if table.key.is_empty() || table.columns.is_empty() {
            return Err(Error::wiring(format!(
                "the columns and key of {:?} are not known; declare its entity with `.resource`",
                table.name
            )));
        }
        let mut select = query.select.clone();
        if *select.from_clear().from(table.table_ref()) != query.select {
            return Err(Error::wiring(format!(
                "a permitted query selects from {:?} alone, under that name; use a join for \
                 another table",
                table.name
            )));
        }
        select.from_clear().clear_selects().exprs(list.clone());

        let clauses = Clauses::of(&query.select, backend);
        if let Some(lock) = &clauses.lock {
            // `FOR UPDATE OF` reads no table. `finish` puts the names back.
            lock.with_tables(Vec::new()).put_on(&mut select);
        }
        let mut words = Words::of_query(&mut select, backend)?;
        // The order that is added to an unsorted query must not land in the caller's comment.
        if words.ends_in_comment()
            && query.sorts.is_empty()
            && let Some(ended) = with_filter_ended(&select, backend)
        {
            select = ended;
            words = Words::of_query(&mut select, backend)?;
        }
        let policy = query.decision.policy();
        words.refuse_unscoped(policy, &query.unscoped, &mut context.doubts)?;
        let reach = reach::of_query(query, &table, &words);
        context.expect(reach.goal);
        let mut draft = Self {
            reach,
            select,
            masked: MaskedTable::new(&query.decision, context)?,
            words,
            comparing: None,
            clauses,
            merging: Merging::None,
            presort: Presort::None,
            binds_once: context.binds_once,
            table,
            backend,
            sorts: Vec::new(),
            order: Vec::new(),
            altered: query.altered.clone(),
            joined: Vec::new(),
        };
        draft.serve(query, &draft.words.clone(), context)?;
        if draft.masked.has_masks() || !query.links.is_empty() {
            draft.comparing = draft.comparing_words(&list)?;
        }
        if let Some(words) = &draft.comparing {
            let compared = mentioned(&draft.table, &draft.table.name, &[words]);
            draft.masked.compared.retain(|at| compared.contains(at));
        }
        if let Some(keys) = &query.keys {
            draft.restrict(keys::among(&draft.table, keys, backend));
        }
        draft.add_listing(query)?;
        draft.sorts.extend(&query.sorts);
        draft.keep_order_of_enums();
        draft.find_merging(query, &list)?;
        draft.add_links(query, context)?;
        draft.complete_groups()?;
        Ok(draft)
    }

    /// The select list so far.
    pub(super) fn list(&mut self) -> Vec<SelectExpr> {
        let mut list = Vec::new();
        self.select
            .exprs_mut_for_each(|item| list.push(item.clone()));
        list
    }

    pub(super) fn restrict(&mut self, test: Test) {
        if test != Test::Always {
            self.select.and_where(test.into_expr());
        }
    }

    pub(super) fn refuse_merged_rows(&self) -> Result<()> {
        if self.words.merges_rows() {
            return Err(Error::wiring(
                "a query with GROUP BY, HAVING or UNION returns no whole rows to pick; read it \
                 with `into_model` or `into_tuple`",
            ));
        }
        Ok(())
    }

    /// A query may find, join and order by a hidden key, but its results may not show one.
    pub(super) fn hide_keys(&mut self) -> Result<()> {
        let key = self.table.key.iter().copied();
        let hidden: Vec<_> = key
            .filter(|&at| !self.masked.visibility.everywhere(at))
            .collect();
        let own = hidden.iter().filter_map(|&at| self.table.columns.get(at));
        let mut keys: Vec<_> = own
            .map(|it| (self.table.name.clone(), it.name.clone()))
            .collect();
        for joined in &self.joined {
            keys.extend(
                joined
                    .hidden_keys
                    .iter()
                    .map(|it| (joined.alias.clone(), it.clone())),
            );
        }
        if keys.is_empty() {
            return Ok(());
        }
        let mut list = self.list();
        let is_grouped = self.words.has_clause(&["group"]);
        for item in &mut list {
            let at = column_of(&self.table, &item.expr).filter(|at| hidden.contains(at));
            if let Some((at, column)) = at.and_then(|at| Some((at, self.table.columns.get(at)?))) {
                let shown = self.masked.shown(at);
                self.select.add_group_by(is_grouped.then(|| shown.clone()));
                item.expr = (column.select_as)(shown);
                item.alias.get_or_insert_with(|| column.iden());
            } else {
                refuse_hidden_keys(item, &keys, self.backend)?;
            }
        }
        self.select.clear_selects().exprs(list);
        Ok(())
    }

    pub(super) fn finish(mut self, context: &mut Context) -> SelectStatement {
        self.add_lock();
        let lock = self.lock_within(&self.table.name);
        let presort = self.presort.covers(&self.masked).then(|| self.own_filter());
        if presort.is_some() && self.backend != DbBackend::Postgres {
            self.aim_at(Goal::All);
        }
        let mut masked = self.masked.build(self.reach, lock, context);
        if let Some(filter) = presort {
            masked = presorted(masked, &self.table, filter, self.backend);
        }
        self.select.from_subquery(masked, self.table.iden());
        self.select
    }
}

/// The columns that any of the SQL may mean, of a table that goes by `alias`.
pub(super) fn mentioned(table: &Table, alias: &str, sql: &[&Words]) -> Vec<usize> {
    let all = (sql.iter()).any(|words| words.selects_all() || words.uses_row(alias, table));
    let columns = table.columns.iter().enumerate();
    let used = columns.filter(|(_, it)| all || sql.iter().any(|sql| sql.mentions(alias, &it.name)));
    used.map(|(at, _)| at).collect()
}

/// `keys` are pairs of a table's alias and a column. Counting one tells nothing of its values.
fn refuse_hidden_keys(
    item: &SelectExpr,
    keys: &[(String, String)],
    backend: DbBackend,
) -> Result<()> {
    let words = Words::of_expr(item.expr.clone(), backend)?;
    for (alias, name) in keys {
        let column = || Expr::col((alias.clone(), name.clone()));
        let counts = [
            column().count(),
            Func::count_distinct(column()).into(),
            column().count_distinct(),
        ];
        if (words.selects_all() || words.mentions(alias, name)) && !counts.contains(&item.expr) {
            return Err(Error::wiring(format!(
                "the select list computes with the key {name:?} of {alias:?}, which the permit \
                 hides on some rows; count it, leave it out, or grant it"
            )));
        }
    }
    Ok(())
}
