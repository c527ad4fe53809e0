//! An order that is the same on every database: NULLs last, enums as declared, and total.

use sea_orm::{
    DbBackend, Order,
    sea_query::{
        ArrayType, CaseStatement, ColumnType, Expr, ExprTrait, NullOrdering, OrderedStatement,
    },
};

use super::{
    clauses::{direction, sorted_by},
    draft::{Draft, column_of},
};
use crate::policy::Column;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sort {
    pub(crate) column: usize,
    pub(crate) descending: bool,
}

/// One item that is added to an `ORDER BY`.
#[derive(Clone)]
pub(super) struct Term {
    pub(super) value: Expr,
    pub(super) descending: bool,
    pub(super) may_be_null: bool,
}

impl Term {
    /// With NULLs wherever the database puts them.
    pub(super) fn ascending(value: Expr) -> Self {
        Self {
            value,
            descending: false,
            may_be_null: false,
        }
    }

    pub(super) fn add_to(&self, statement: &mut impl OrderedStatement) {
        let order = if self.descending {
            Order::Desc
        } else {
            Order::Asc
        };
        // Asking for NULLs last where there are none would cost the index.
        match self.may_be_null {
            true => {
                statement.order_by_expr_with_nulls(self.value.clone(), order, NullOrdering::Last)
            }
            false => statement.order_by_expr(self.value.clone(), order),
        };
    }
}

/// A value of the column as it is sorted. Only PostgreSQL keeps an enum's order through a mask.
pub(super) fn ordinal(column: &Column, value: Expr, backend: DbBackend) -> Expr {
    match &column.sql_type {
        ColumnType::Enum { variants, .. } if backend != DbBackend::Postgres => {
            let ranks = variants.iter().zip(0_i32..);
            let case = ranks.fold(CaseStatement::new(), |case, (variant, rank)| {
                let variant = variant.inner().into_owned();
                case.case(value.clone().eq(variant), Expr::Constant(rank.into()))
            });
            case.into()
        }
        _ if backend == DbBackend::Sqlite && keeps_offset(&column.value_type) => in_utc(value),
        _ => value,
    }
}

fn keeps_offset(kind: &ArrayType) -> bool {
    use ArrayType as T;
    matches!(
        kind,
        T::ChronoDateTimeLocal | T::ChronoDateTimeWithTimeZone | T::TimeDateTimeWithTimeZone
    )
}

/// SQLite's text of a date and time, in one spelling and offset. Its own functions round to
/// milliseconds, so the fraction goes past them.
pub(super) fn in_utc(text: Expr) -> Expr {
    const FRACTION: &str = "CAST('0' || substr(?, 20) AS REAL)";
    let seconds = format!("round((julianday(?) - 2440587.5) * 86400 - {FRACTION})");
    let sql =
        format!("coalesce(datetime({seconds}, 'unixepoch') || printf('%.9f', {FRACTION}), ?)");
    Expr::cust_with_exprs(sql, std::iter::repeat_n(text, 4))
}

impl Draft {
    /// Ends the sorts with what they lack of the key, and drops any that repeat a column.
    pub(super) fn make_order_total(&mut self) {
        self.end_with_key(false);
    }

    pub(super) fn end_with_key(&mut self, descending: bool) {
        let key = self
            .table
            .key
            .iter()
            .map(|&column| Sort { column, descending });
        let mut total = Vec::<Sort>::new();
        for sort in self.sorts.drain(..).chain(key) {
            if total.iter().all(|earlier| earlier.column != sort.column) {
                total.push(sort);
            }
        }
        self.sorts = total;
    }

    pub(super) fn may_be_null(&self, column: usize) -> bool {
        let nullable = self.table.columns.get(column).is_none_or(|it| it.nullable);
        nullable || !self.masked.is_plain(column)
    }

    /// The sort as the database does it.
    pub(super) fn term(&mut self, sort: Sort) -> Option<Term> {
        let column = self.table.columns.get(sort.column)?;
        Some(Term {
            value: ordinal(column, self.masked.cell(sort.column), self.backend),
            descending: sort.descending,
            may_be_null: self.may_be_null(sort.column),
        })
    }

    pub(super) fn order_by(&mut self, term: Term) {
        term.add_to(&mut self.select);
        self.order.push(term);
    }

    /// Writes the sorts into the statement.
    pub(super) fn add_order(&mut self) {
        // The columns of DISTINCT ON have to come before any other.
        let mut leading: Vec<_> = self
            .clauses
            .distinct_on
            .iter()
            .cloned()
            .map(Expr::col)
            .collect();
        for sort in self.sorts.clone() {
            let Some(term) = self.term(sort) else {
                continue;
            };
            if !leading.contains(&term.value) {
                leading
                    .drain(..)
                    .for_each(|it| self.order_by(Term::ascending(it)));
            }
            if self.is_still_distinct() {
                // DISTINCT can sort only by what is selected.
                self.select
                    .expr_as(term.value.clone(), super::private("order", sort.column));
            }
            self.order_by(term);
        }
    }

    /// MySQL sorts an enum as it is declared, but as text once it is masked.
    pub(super) fn keep_order_of_enums(&mut self) {
        if self.backend != DbBackend::MySql || self.clauses.order.is_empty() {
            return;
        }
        self.select.clear_order_by();
        for order in &self.clauses.order {
            let at = sorted_by(order).and_then(|it| column_of(&self.table, &it));
            let masked = at.filter(|&at| !self.masked.is_plain(at));
            let column = masked.and_then(|at| self.table.columns.get(at));
            let column = column.filter(|it| matches!(it.sql_type, ColumnType::Enum { .. }));
            match column.zip(direction(order)) {
                Some((column, direction)) => {
                    let rank = ordinal(column, self.table.qualified(column), self.backend);
                    self.select.order_by_expr(rank, direction)
                }
                None => self.select.add_order_by(order.clone()),
            };
        }
    }
}
