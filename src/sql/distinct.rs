//! `DISTINCT` over partial models. They are read with their hidden cells and flags, which must not
//! tell two of them apart. So the rows are compared by what they show, and the first of each kind
//! is kept.

use sea_orm::{
    DbBackend, Order,
    sea_query::{
        Asterisk, ColumnRef, Expr, ExprTrait, OverStatement, SelectStatement, WindowStatement,
    },
};

use super::{
    Context, Output, Projection, Query, Test,
    clauses::{Clauses, set_slice},
    draft::Draft,
    merging::Merging,
    private,
    reader::Calls,
};
use crate::error::{Error, Result};

/// What two rows have in common if they are to be one.
pub(super) struct Likeness(Vec<Expr>);

impl Draft {
    pub(super) fn drop_distinct(&mut self) {
        self.select.distinct_on(Vec::<ColumnRef>::new());
        self.merging = Merging::None;
    }

    /// Whether `DISTINCT` is in the statement, and applies to the rows of its tables.
    pub(super) fn is_still_distinct(&self) -> bool {
        self.merging != Merging::None && self.words.is_distinct() && !self.words.merges_rows()
    }

    /// Whether a row of the result is the first of several that differ in what they sort by.
    pub(super) fn chooses_among_like_rows(&self) -> bool {
        let was_dropped = self.clauses.is_distinct && self.merging == Merging::None;
        was_dropped || !self.clauses.distinct_on.is_empty()
    }

    /// Takes `DISTINCT` off a partial model's statement, once that selects all that it computes.
    /// Whole models need none of this, as their keys tell them apart.
    pub(super) fn take_distinct(
        &mut self,
        query: &Query,
        of: Projection,
        outputs: &[Output],
    ) -> Result<Option<Likeness>> {
        if !of.partial {
            return Ok(None);
        }
        let mut alike: Vec<_> = self.list().into_iter().map(|it| it.expr).collect();
        if self.merging == Merging::Unknown
            && (self.clauses.is_distinct
                || alike.iter().any(|it| Calls::of(it, self.backend).distinct))
        {
            return Err(Error::wiring(
                "DISTINCT in a raw fragment, or beside a raw clause or a named window, would compare \
                 the hidden cells of a partial model; call `distinct()` on a plain query, or use \
                 `into_model`",
            ));
        }
        if self.merging != Merging::Distinct {
            return Ok(None);
        }
        self.drop_distinct();
        let table = self.table.clone();
        let key = || table.key_columns().map(|it| table.qualified(it));
        for at in outputs.iter().filter_map(|it| it.column) {
            let Some(column) = table.columns.get(at) else {
                continue;
            };
            let shown = self.masked.shown(at);
            if self.masked.visibility.may_show_part(at) {
                // The database sees none of such a cell, so its row stays by itself.
                let apart = key().map(|it| Expr::case(shown.clone().is_null(), it).into());
                alike.extend::<Vec<Expr>>(apart.collect());
            }
            alike.push((column.select_as)(shown));
            // A NULL is sent, and a hidden cell is not.
            if let test @ (Test::Sql(_) | Test::Any(_)) = self.masked.shows(at) {
                alike.push(test.into_flag());
            }
        }
        let answers = 0..query.capabilities.len();
        alike.extend(answers.map(|at| Expr::col((table.iden(), private("can", at)))));
        // Each row has related rows of its own.
        alike.extend(key().filter(|_| of.with_key));
        Ok(Some(Likeness(alike)))
    }
}

impl Likeness {
    pub(super) fn finish(self, mut draft: Draft, context: &mut Context) -> SelectStatement {
        let Clauses {
            order,
            limit,
            offset,
            ..
        } = Clauses::of(&draft.select, draft.backend);
        let (place, nth) = (private("place", 0), private("nth", 0));
        let (mut all, mut alike) = (WindowStatement::new(), WindowStatement::new());
        for item in order {
            all.add_order_by(item);
        }
        for (at, value) in self.0.into_iter().enumerate() {
            draft.select.expr_as(value, private("alike", at));
            let value = Expr::col(private("alike", at));
            if draft.backend == DbBackend::MySql {
                // Its windows compare only the first `max_sort_length` bytes of a value, and the
                // type of a joined or computed one is not known.
                let digest = Expr::cust_with_expr("MD5(WEIGHT_STRING(RTRIM(?)))", value.clone());
                alike.add_partition_by(digest);
            }
            alike.add_partition_by(value);
        }
        alike.order_by(place.clone(), Order::Asc);
        let row_number = || Expr::cust("ROW_NUMBER()");
        draft.select.clear_order_by().reset_limit().reset_offset();
        draft
            .select
            .expr_window_as(row_number(), all, place.clone());

        let mut numbered = SelectStatement::new();
        numbered
            .column(Asterisk)
            .expr_window_as(row_number(), alike, nth.clone())
            .from_subquery(draft.finish(context), private("all", 0));
        let mut firsts = SelectStatement::new();
        firsts
            .column(Asterisk)
            .from_subquery(numbered, private("numbered", 0))
            .and_where(Expr::col(nth).eq(Expr::Constant(1.into())))
            .order_by(place, Order::Asc);
        set_slice(&mut firsts, limit, offset);
        firsts
    }
}
