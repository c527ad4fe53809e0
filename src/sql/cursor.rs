//! Keyset pages: where one ends, said with nothing that its rows do not show.

use std::{fmt, str::FromStr};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use sea_orm::{
    DbBackend, Order, QueryResult,
    sea_query::{
        ArrayType, Asterisk, Expr, ExprTrait, Frame, FrameType, OverStatement, SelectExpr,
        SelectStatement, WindowStatement,
    },
};
use serde::{Deserialize, Serialize};

use super::{
    Context, Sort, Test, draft::Draft, order::ordinal, picker, private, read::MOST_ROWS, value,
};
use crate::{
    error::{Error, Result},
    policy::Column,
};

/// Where a keyset page ends. It travels as URL-safe text, through `Display`, `FromStr` and serde.
///
/// It holds the last row's sort values as the user sees them, and its key only where every row
/// shows the key. It needs no signature: a forged one is just another filter on visible cells.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Cursor {
    /// For each sort that may be told: the column's position, whether it descends, and the value.
    values: Vec<(usize, bool, Option<String>)>,
    /// How many rows with those values have been passed, where they do not identify a row.
    ties: u64,
}

/// How the rows of one statement continue a cursor.
pub(super) struct Keyset {
    told: Vec<(Sort, ArrayType)>,
    /// Whether the told sorts include the whole key.
    has_key: bool,
    /// Whether no two rows are level in them.
    identifies: bool,
    after: Option<Cursor>,
}

fn foreign() -> Error {
    Error::invalid("the cursor is not from this list in this order; start again without it")
}

impl Draft {
    /// Orders the rows, and keeps those after the cursor. `shown` is what they compute.
    pub(super) fn add_keyset(
        &mut self,
        after: Option<&Cursor>,
        shown: &[SelectExpr],
    ) -> Result<Keyset> {
        if self.words.has_clause(&["order"]) {
            return Err(Error::wiring(
                "a keyset page has to know its order; use `sort_asc` or `sort_desc`, not `order_by`",
            ));
        }
        self.make_order_total();
        self.add_order();
        self.order_by_joined(shown);
        let table = self.table.clone();
        // Passing over the row that stands for several would bring up another of them. Such a
        // list has only a count of the rows that were passed.
        let is_filterable = !self.chooses_among_like_rows();
        let sorts = self.sorts.iter().copied().filter(|_| is_filterable);
        let sorts: Vec<_> = sorts
            .take_while(|it| self.is_open_to_clients(it.column))
            .collect();
        let mut told = Vec::new();
        for (at, &sort) in sorts.iter().enumerate() {
            let column = table.columns.get(sort.column).ok_or_else(foreign)?;
            if value::expected(column).is_none() {
                let name = &column.name;
                return Err(Error::wiring(format!(
                    "a cursor cannot hold {name:?}; sort by another"
                )));
            }
            let mut cell = (column.select_as)(self.masked.cell(sort.column));
            if self.backend == DbBackend::Postgres && column.value_type == ArrayType::String {
                // A `char(n)` is compared with bound text less its padding.
                cell = cell.cast_as("text");
            }
            self.select.expr_as(cell, private("sort", at));
            told.push((sort, kind_in_cursor(column, self.backend)));
        }
        let has_key = told.len() == self.sorts.len();
        let keyset = Keyset {
            has_key,
            identifies: has_key && !self.repeats_rows(),
            after: after.cloned(),
            told,
        };
        self.select.reset_offset();
        if let Some(cursor) = after {
            let later = self.rows_after(&keyset, cursor, Test::Never)?;
            if keyset.passes_ties(cursor) {
                self.restrict(later);
            } else {
                let level_or_later = self.rows_after(&keyset, cursor, Test::Always)?;
                self.restrict(level_or_later);
                self.select.offset(Ord::min(cursor.ties, MOST_ROWS));
                self.select.expr_as(later.into_flag(), private("later", 0));
            }
        }
        Ok(keyset)
    }

    /// `level` is the answer for the rows that tie with the cursor.
    fn rows_after(&mut self, keyset: &Keyset, cursor: &Cursor, level: Test) -> Result<Test> {
        let ours = keyset
            .told
            .iter()
            .map(|(sort, _)| (sort.column, sort.descending));
        if !ours.eq(cursor.values.iter().map(|it| (it.0, it.1))) {
            return Err(foreign());
        }
        // From the last sort to the first: later in this one, or level in it and later in the rest.
        let mut rest = level;
        let table = self.table.clone();
        for ((sort, kind), (.., text)) in keyset.told.iter().zip(&cursor.values).rev() {
            let column = table.columns.get(sort.column).ok_or_else(foreign)?;
            let cell = self.masked.cell(sort.column);
            let null = match self.may_be_null(sort.column) {
                true => Test::Sql(cell.clone().is_null()),
                false => Test::Never,
            };
            let Some(text) = text else {
                rest = Test::all([null, rest]);
                continue;
            };
            let last = match *kind == column.value_type {
                true => value::parse(column, text),
                false => value::parse_as(kind, text),
            };
            let last = ordinal(column, column.bind(last.ok_or_else(foreign)?), self.backend);
            let cell = ordinal(column, cell, self.backend);
            let (later, not_earlier) = match sort.descending {
                true => (cell.clone().lt(last.clone()), cell.lte(last)),
                false => (cell.clone().gt(last.clone()), cell.gte(last)),
            };
            // `a >= x AND (a > x OR …)` gives an index somewhere to start.
            let valued = match rest {
                Test::Never => Test::Sql(later),
                rest => Test::all([Test::Sql(not_earlier), Test::any([Test::Sql(later), rest])]),
            };
            rest = Test::any([valued, null]);
        }
        Ok(rest)
    }
}

/// SQLite keeps dates as text, in whatever spelling they were written, and compares that.
fn kind_in_cursor(column: &Column, backend: DbBackend) -> ArrayType {
    match backend == DbBackend::Sqlite && value::is_temporal(&column.value_type) {
        true => ArrayType::String,
        false => column.value_type.clone(),
    }
}

impl Keyset {
    /// Whether every row that ties with the cursor is behind it.
    fn passes_ties(&self, cursor: &Cursor) -> bool {
        self.identifies || self.has_key && cursor.ties == 0
    }

    /// The statement, in which each row has its place among the rows of the page that it ties with.
    /// Only the database can tell which do: `Bob` may tie with `bob`, and `0.0` does with `-0.0`.
    pub(super) fn finish(&self, mut draft: Draft, context: &mut Context) -> SelectStatement {
        if self.identifies || self.told.is_empty() {
            return draft.finish(context);
        }
        // A joined column may have the name of another, which MySQL refuses in a derived table.
        let mut unnamed = 0..;
        draft.select.exprs_mut_for_each(|item| {
            if matches!(item.expr, Expr::Column(_)) && item.alias.is_none() {
                item.alias = unnamed.next().map(|at| private("item", at).into());
            }
        });
        let (mut page, mut ties) = (SelectStatement::new(), WindowStatement::new());
        for (at, mut term) in std::mem::take(&mut draft.order).into_iter().enumerate() {
            let name = private("term", at);
            let value = std::mem::replace(&mut term.value, Expr::col(name.clone()));
            draft.select.expr_as(value, name);
            if at < self.told.len() {
                term.add_to(&mut page);
                ties.add_partition_by(term.value);
            } else {
                term.add_to(&mut ties);
            }
        }
        ties.frame_start(FrameType::Rows, Frame::UnboundedPreceding);
        page.column(Asterisk)
            .expr_window_as(Expr::col(Asterisk).count(), ties, private("place", 0))
            .from_subquery(draft.finish(context), private("page", 0))
            .order_by(private("place", 0), Order::Asc)
            .take()
    }

    /// The cursor after a page, given its rows and the one that follows them.
    pub(super) fn after(&self, rows: &[QueryResult]) -> Result<Option<Cursor>> {
        let [.., last, next] = rows else {
            return Ok(None);
        };
        let place = |row| picker::count(row, &private("place", 0));
        let skipping = self.after.as_ref().filter(|it| !self.passes_ties(it));
        let skipped = skipping.map_or(0, |cursor| cursor.ties);
        let ties = if self.told.is_empty() {
            skipped.saturating_add(rows.len() as u64 - 1)
        } else if self.identifies || self.has_key && place(next)? == 1 {
            0
        } else if skipping.is_none() || picker::is_set(last, &private("later", 0))? {
            place(last)?
        } else {
            skipped.saturating_add(place(last)?)
        };
        let values = self.values(last)?;
        Ok(Some(Cursor { values, ties }))
    }

    fn values(&self, row: &QueryResult) -> Result<Vec<(usize, bool, Option<String>)>> {
        let values = self.told.iter().enumerate().map(|(at, (sort, kind))| {
            let value = value::read(row, &private("sort", at), kind)?;
            Ok((sort.column, sort.descending, value::to_text(&value)))
        });
        values.collect()
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let json = serde_json::to_vec(&(&self.values, self.ties)).map_err(|_| fmt::Error)?;
        f.write_str(&URL_SAFE_NO_PAD.encode(json))
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let json = URL_SAFE_NO_PAD.decode(text).map_err(|_| foreign())?;
        let (values, ties) = serde_json::from_slice(&json).map_err(|_| foreign())?;
        Ok(Self { values, ties })
    }
}

impl From<Cursor> for String {
    fn from(cursor: Cursor) -> Self {
        cursor.to_string()
    }
}

impl TryFrom<String> for Cursor {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}
