//! The statements that a [`Query`] can become, and running them.

use sea_orm::{
    QueryResult, Statement,
    sea_query::{Asterisk, Expr, ExprTrait, SelectExpr, SelectStatement},
};
use tracing::Instrument;

use super::{
    Context, Cursor, Db, Picker, Purpose, Query,
    clauses::Clauses,
    cursor::Keyset,
    draft::{Draft, beyond_columns, select_list},
    merging::Presort,
    picker,
    planner::{Goal, Order},
    private,
    rows::spelt_out,
};
use crate::error::{Error, Result};

/// The largest LIMIT and OFFSET that every database takes.
pub(super) const MOST_ROWS: u64 = i64::MAX.unsigned_abs();

/// What is read of each row that will be picked.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Projection {
    /// The caller's select list, and not every column.
    pub(crate) partial: bool,
    /// Also the row's key, for [`Picker::key`].
    pub(crate) with_key: bool,
}

/// Which of the rows to read.
#[derive(Clone, Copy)]
enum Window<'a> {
    All,
    First,
    Slice {
        offset: u64,
        limit: u64,
    },
    After {
        cursor: Option<&'a Cursor>,
        limit: u64,
    },
}

/// Rows with their hidden cells, and the means to pick them.
pub(crate) struct Rows {
    pub(crate) rows: Vec<QueryResult>,
    pub(crate) picker: Picker,
}

impl Query {
    /// The statement for all rows, to be picked.
    pub(crate) async fn statement(
        &self,
        db: &dyn Db,
        of: Projection,
    ) -> Result<(Statement, Picker)> {
        let (statement, picker, _) = self.picked(db, of, Window::All).await?;
        Ok((statement, picker))
    }

    pub(crate) async fn all(&self, db: &dyn Db, of: Projection) -> Result<Rows> {
        Ok(self.fetch(db, of, Window::All).await?.0)
    }

    pub(crate) async fn first(&self, db: &dyn Db, of: Projection) -> Result<Rows> {
        Ok(self.fetch(db, of, Window::First).await?.0)
    }

    /// A page, numbered from 1, and the number of rows on all pages.
    pub(crate) async fn page(
        &self,
        db: &dyn Db,
        of: Projection,
        page: u64,
        size: u64,
    ) -> Result<(Rows, u64)> {
        let limit = page_size(size)?;
        let before = page
            .checked_sub(1)
            .ok_or_else(|| Error::invalid("pages are numbered from 1"))?;
        let offset = Ord::min(before.saturating_mul(limit), MOST_ROWS);
        let (rows, _) = self.fetch(db, of, Window::Slice { offset, limit }).await?;
        let found = rows.rows.len() as u64;
        let is_last = found < limit && (found > 0 || offset == 0);
        let total = if is_last {
            offset + found
        } else {
            self.unlocked().count(db, of).await?
        };
        Ok((rows, total))
    }

    /// The page after a cursor, and the next cursor unless it is the last.
    pub(crate) async fn page_after(
        &self,
        db: &dyn Db,
        of: Projection,
        cursor: Option<&Cursor>,
        size: u64,
    ) -> Result<(Rows, Option<Cursor>)> {
        let limit = page_size(size)? + 1;
        let (mut rows, keyset) = self.fetch(db, of, Window::After { cursor, limit }).await?;
        let next = match keyset.filter(|_| rows.rows.len() as u64 == limit) {
            Some(keyset) => {
                let next = keyset.after(&rows.rows)?;
                rows.rows.pop();
                next
            }
            None => None,
        };
        Ok((rows, next))
    }

    /// How many rows there are, whatever the query's own LIMIT and OFFSET.
    pub(crate) async fn count(&self, db: &dyn Db, of: Projection) -> Result<u64> {
        let name = private("count", 0);
        let statement = self.planned(db, |context| self.counting(of, &name, context));
        let rows = self.send(db, statement.await?).await?;
        rows.first().map_or(Ok(0), |row| picker::count(row, &name))
    }

    fn counting(&self, of: Projection, name: &str, context: &mut Context) -> Result<Statement> {
        let clauses = of
            .partial
            .then(|| Clauses::of(&self.select, context.backend()));
        // Which partial models are alike depends on all that is added to them.
        let (mut counted, is_selective) =
            match clauses.is_some_and(|it| it.is_distinct && it.groups.is_empty()) {
                true => (
                    self.picking(of, Window::All, context)?
                        .0
                        .clear_order_by()
                        .take(),
                    true,
                ),
                false => self.bare(Goal::Count, context)?,
            };
        counted.reset_limit().reset_offset();
        let mut select = match is_selective {
            true => SelectStatement::new()
                .from_subquery(counted, private("rows", 0))
                .take(),
            false => counted.clear_selects().take(),
        };
        select.expr_as(Expr::col(Asterisk).count(), name.to_owned());
        context.finish(select)
    }

    pub(crate) async fn exists(&self, db: &dyn Db) -> Result<bool> {
        let statement = self.planned(db, |context| {
            let (mut select, _) = self.bare(Goal::Page(1, Order::None), context)?;
            select.reset_offset().limit(1);
            context.finish(select)
        });
        Ok(!self.send(db, statement.await?).await?.is_empty())
    }

    /// The statement for the caller's own select list, in which hidden cells are NULL.
    pub(crate) async fn values(&self, db: &dyn Db, first_only: bool) -> Result<Statement> {
        let statement = self.planned(db, |context| {
            let mut draft = Draft::new(self, spelt_out(self)?, context)?;
            draft.hide_keys()?;
            draft.order_values(first_only);
            if first_only {
                draft.select.limit(1);
            }
            // The one row of an unsorted select list is most often an aggregate of all.
            let is_sorted = draft.words.has_clause(&["order"]) || !draft.sorts.is_empty();
            draft.aim_at_rows((first_only && is_sorted).then_some(1));
            let select = draft.finish(context);
            context.finish(select)
        });
        statement.await
    }

    pub(crate) async fn send(&self, db: &dyn Db, statement: Statement) -> Result<Vec<QueryResult>> {
        db.rows(statement).instrument(self.decision.span()).await
    }

    async fn planned<T: Send>(
        &self,
        db: &dyn Db,
        make: impl Fn(&mut Context) -> Result<T> + Send,
    ) -> Result<T> {
        self.decision.require()?;
        self.load_hooks().await?;
        Context::planned(db, make).await
    }

    async fn fetch(
        &self,
        db: &dyn Db,
        of: Projection,
        window: Window<'_>,
    ) -> Result<(Rows, Option<Keyset>)> {
        let (statement, picker, keyset) = self.picked(db, of, window).await?;
        let rows = self.send(db, statement).await?;
        Ok((Rows { rows, picker }, keyset))
    }

    /// The rows in no order and with no more columns than tell them apart, and whether it takes
    /// the select list to do that.
    fn bare(&self, goal: Goal, context: &mut Context) -> Result<(SelectStatement, bool)> {
        let list = select_list(self);
        let table = self.decision.table()?;
        let beyond = beyond_columns(table, list.clone());
        let is_whole_row = beyond.is_some();
        let mut draft = Draft::new(self, beyond.unwrap_or(list), context)?;
        let is_distinct = draft.words.has_clause(&["distinct"]);
        if is_whole_row && is_distinct && !draft.words.merges_rows() {
            draft
                .select
                .exprs(table.key_columns().map(|it| table.qualified(it)));
        } else if is_whole_row {
            draft
                .select
                .expr_as(Expr::Constant(1.into()), private("one", 0));
        }
        if is_distinct && !is_whole_row {
            draft.hide_keys()?;
        }
        draft.select.clear_order_by();
        if !draft.counts_by_values() {
            draft.presort = Presort::None;
        }
        // PostgreSQL locks no rows beside an aggregate.
        let is_selective = !is_whole_row
            || is_distinct
            || draft.words.merges_rows()
            || draft.clauses.lock.is_some();
        draft.aim_at(goal);
        Ok((draft.finish(context), is_selective))
    }

    async fn picked(
        &self,
        db: &dyn Db,
        of: Projection,
        window: Window<'_>,
    ) -> Result<(Statement, Picker, Option<Keyset>)> {
        let picked = self.planned(db, |context| {
            let (select, picker, keyset) = self.picking(of, window, context)?;
            Ok((context.finish(select)?, picker, keyset))
        });
        picked.await
    }

    fn picking(
        &self,
        of: Projection,
        window: Window<'_>,
        context: &mut Context,
    ) -> Result<(SelectStatement, Picker, Option<Keyset>)> {
        let (list, raw) = self.split_list(of)?;
        let mut draft = Draft::new(self, list, context)?;
        draft.refuse_merged_rows()?;
        if draft.words.orders_by_position()
            || draft.words.selects_all() && draft.words.has_clause(&["*"])
        {
            return Err(Error::wiring(
                "a permitted query cannot order by position or select `*`; name the columns",
            ));
        }
        draft.hide_keys()?;
        let computed = draft.list();
        draft.select_links(self, context)?;
        let likeness = draft.take_distinct(self, of, &raw)?;
        // Only a partial model shows what it has from the rows that it is joined with.
        let shown = if of.partial { &computed[..] } else { &[] };
        let keyset = self.add_window(&mut draft, window, shown)?;
        draft.aim_at_rows(match window {
            Window::All => None,
            Window::First => Some(1),
            Window::Slice { offset, limit } => Some(offset.saturating_add(limit)),
            Window::After { limit, .. } => Some(limit),
        });
        let picker = self.add_outputs(&mut draft, of, raw, context)?;
        let select = match (likeness, &keyset) {
            (Some(likeness), _) => likeness.finish(draft, context),
            (None, Some(keyset)) => keyset.finish(draft, context),
            (None, None) => draft.finish(context),
        };
        Ok((select, picker, keyset))
    }

    fn add_window(
        &self,
        draft: &mut Draft,
        window: Window<'_>,
        shown: &[SelectExpr],
    ) -> Result<Option<Keyset>> {
        let is_related = self.links.iter().any(|it| matches!(it.0, Purpose::Origin));
        if is_related && draft.words.has_clause(&["limit", "offset"]) {
            return Err(Error::wiring(
                "a LIMIT on related rows would count those of all rows together; remove it, or \
                 query them on their own",
            ));
        }
        if let Window::After { cursor, limit } = window {
            draft.select.limit(limit);
            return draft.add_keyset(cursor, shown).map(Some);
        }
        if is_related || !draft.sorts.is_empty() || matches!(window, Window::Slice { .. }) {
            draft.make_order_total();
        }
        let is_lookup = self.keys.as_ref().is_some_and(|it| it.len() == 1) && shown.is_empty();
        match is_lookup {
            true => draft.add_order(),
            false => draft.order_rows(shown, !matches!(window, Window::All)),
        }
        match window {
            Window::First => draft.select.limit(1),
            Window::Slice { offset, limit } => draft.select.limit(limit).offset(offset),
            _ => &mut draft.select,
        };
        Ok(None)
    }
}

fn page_size(size: u64) -> Result<u64> {
    match size {
        0 => Err(Error::invalid("a page holds at least 1 row")),
        size => Ok(Ord::min(size, MOST_ROWS - 1)),
    }
}
