//! How a statement turns the rows of its tables into those of its result, and whether the order in
//! which it meets them can show there.
//!
//! That order is the database's choice. It follows an index, or where rows were last written, and
//! so tells of hidden cells. `ORDER BY` settles the order of the result. Where that is not enough,
//! or cannot be written, the tables themselves are read in the order of their keys.

use sea_orm::{
    DbBackend, JoinType, Order,
    sea_query::{Asterisk, BinOper, ColumnName, ColumnRef, Expr, SelectExpr, SelectStatement},
};

use super::{
    Query, Test,
    clauses::sorted_by,
    draft::Draft,
    masked::MaskedTable,
    read::MOST_ROWS,
    reader::{Calls, Usage},
};
use crate::{error::Result, policy::Table};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Merging {
    /// Each row of the result is one of the tables'.
    None,
    /// `SELECT DISTINCT`.
    Distinct,
    /// `GROUP BY`.
    Groups,
    /// One row of aggregates.
    All,
    /// It is not known what an `ORDER BY` could name, or where it could stand.
    Unknown,
}

/// Which tables are read in the order of their keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Presort {
    None,
    /// Those with a hidden field. One row stands for several, as `Bob` may for `bob`.
    Hiding,
    All,
}

impl Presort {
    pub(super) fn covers(self, masked: &MaskedTable) -> bool {
        self == Self::All || self == Self::Hiding && !masked.hides_nothing()
    }
}

/// What the expressions of the caller's statement do, clause by clause.
pub(super) struct Parts {
    /// Whether the statement also selects columns of its table, to be picked.
    pub(super) is_picked: bool,
    pub(super) list: Vec<Calls>,
    pub(super) having: Option<Calls>,
    pub(super) order: Vec<Calls>,
}

impl Parts {
    fn any(&self, test: impl Fn(&Calls) -> bool) -> bool {
        self.list
            .iter()
            .chain(&self.having)
            .chain(&self.order)
            .any(test)
    }

    /// Whether it has an aggregate that merges the statement's rows.
    pub(super) fn sums_up(&self) -> bool {
        self.any(|it| it.aggregate)
    }
}

impl Draft {
    /// `list` is what the database computes: all of the caller's list, unless rows are picked.
    pub(super) fn find_merging(&mut self, query: &Query, list: &[SelectExpr]) -> Result<()> {
        let (clauses, backend) = (&self.clauses, self.backend);
        let of = |expr: Expr| Calls::of(&expr, backend);
        let parts = Parts {
            is_picked: list.len() < clauses.width,
            list: list.iter().map(|it| Calls::of_item(it, backend)).collect(),
            having: clauses.having.clone().map(|it| of(it.into())),
            order: clauses.order.iter().filter_map(sorted_by).map(of).collect(),
        };
        self.masked.meets_open_json =
            !clauses.joins.is_empty() || parts.list.iter().any(|it| it.has_subquery);
        let may_sum_up = parts.any(|it| it.unknown) && !self.has_single_rows(list, &parts);
        self.merging = self.merging_of(&parts, may_sum_up);
        // The others take an aggregate even beside a plain column.
        let may_merge = may_sum_up || self.backend != DbBackend::Postgres && parts.sums_up();
        self.presort = match self.merging {
            Merging::Unknown => Presort::All,
            _ if parts.any(|it| it.collector || it.over) => Presort::All,
            Merging::None if !may_merge => Presort::None,
            _ if self.needs_copy(&parts) || !self.is_steady(query, list, &parts)? => {
                Presort::Hiding
            }
            _ => Presort::None,
        };
        Ok(())
    }

    /// `may_sum_up` says that a function which is not built in could be an aggregate.
    fn merging_of(&self, parts: &Parts, may_sum_up: bool) -> Merging {
        let (clauses, is_postgres) = (&self.clauses, self.backend == DbBackend::Postgres);
        match () {
            () if self.takes_no_order(parts) => Merging::Unknown,
            () if clauses.is_distinct => Merging::Distinct,
            () if !clauses.groups.is_empty() => Merging::Groups,
            () if clauses.having.is_some() => Merging::All,
            () if self.words.merges_rows() => Merging::Unknown,
            () if parts.is_picked => Merging::None,
            () if parts.any(|it| it.aggregate && !it.unknown) => Merging::All,
            // The others let an `ORDER BY` pass beside an aggregate.
            () if may_sum_up && is_postgres => Merging::Unknown,
            () => Merging::None,
        }
    }

    /// Whether the statement is written so that it cannot well be one row of aggregates.
    fn has_single_rows(&self, list: &[SelectExpr], parts: &Parts) -> bool {
        let mut order = self.clauses.order.iter().filter_map(sorted_by);
        parts.is_picked
            || self.clauses.lock.is_some()
            || !self.sorts.is_empty()
            || list.iter().any(|it| matches!(it.expr, Expr::Column(_)))
            // Without its table, a name could be that of an item.
            || order.any(|it| matches!(it, Expr::Column(ColumnRef::Column(ColumnName(Some(_), _)))))
    }

    /// Whether the `ORDER BY` that breaks ties cannot be written.
    fn takes_no_order(&self, parts: &Parts) -> bool {
        let clauses = &self.clauses;
        let mut list = parts.list.iter();
        // The order repeats the items of the list where a table is joined whose key is not known.
        let repeats_items = !clauses.joins.is_empty() && !clauses.is_distinct;
        clauses.has_union
            // sea-query writes WINDOW after ORDER BY, where no database takes it.
            || clauses.window.is_some()
            || self.has_raw_clause()
            || clauses.is_distinct && self.words.selects_all()
            || list.any(|it| it.distinct || it.width == 0 || it.binds && repeats_items && self.binds_once)
            || !clauses.groups.iter().all(|it| self.can_order_by(it))
    }

    /// Whether a raw fragment goes on into a clause of its own, as in `a = 1 LIMIT 2`.
    pub(super) fn has_raw_clause(&self) -> bool {
        self.words.late_clauses() > self.clauses.late_ones()
    }

    /// MySQL finds a masked column for HAVING only in a table that it has copied.
    fn needs_copy(&self, parts: &Parts) -> bool {
        let mut named = parts.having.iter().flat_map(|it| &it.mentions);
        self.backend == DbBackend::MySql && named.any(|it| it.usage == Usage::Bare)
    }

    /// Whether the number of rows rests on values that could follow the order of a table.
    pub(super) fn counts_by_values(&self) -> bool {
        let has_two_steps = self.words.merges_rows() || self.presort == Presort::All;
        self.words.has_clause(&["having"]) || self.words.is_distinct() && has_two_steps
    }

    /// What the caller's filter asks of this table alone. Only PostgreSQL would apply it before
    /// sorting the table by itself.
    pub(super) fn own_filter(&self) -> Test {
        let mut joins = self.clauses.joins.iter().map(|it| it.join);
        let adds_rows = |join| matches!(join, JoinType::RightJoin | JoinType::FullOuterJoin);
        if self.binds_once
            || joins.any(adds_rows)
            || self.joined.iter().any(|it| adds_rows(it.join))
        {
            return Test::Always;
        }
        let (mut own, mut pending) = (Vec::new(), Vec::new());
        pending.extend(self.clauses.filter.clone().map(Expr::from));
        while let Some(expr) = pending.pop() {
            match expr {
                Expr::Binary(left, BinOper::And, right) => pending.extend([*left, *right]),
                expr if reads_only(&self.table, &expr) => own.push(Test::Sql(expr)),
                _ => {}
            }
        }
        Test::all(own)
    }
}

/// Whether the expression is plain operators on values and on the table's columns.
fn reads_only(table: &Table, expr: &Expr) -> bool {
    let mut pending = vec![expr];
    while let Some(expr) = pending.pop() {
        match expr {
            Expr::Column(ColumnRef::Column(ColumnName(Some(of), _)))
                if of.1.inner() == table.name => {}
            Expr::Value(_) | Expr::Values(_) | Expr::Constant(_) | Expr::Keyword(_) => {}
            Expr::Binary(left, _, right) => pending.extend([&**left, &**right]),
            Expr::Unary(_, inner) | Expr::AsEnum(_, inner) => pending.push(inner),
            Expr::Tuple(parts) => pending.extend(parts),
            _ => return false,
        }
    }
    true
}

/// The rows of a derived table that pass a filter, in the order of their keys.
pub(super) fn presorted(
    rows: SelectStatement,
    table: &Table,
    filter: Test,
    backend: DbBackend,
) -> SelectStatement {
    let mut sorted = SelectStatement::new();
    sorted.column(Asterisk).from_subquery(rows, table.iden());
    for column in table.key_columns() {
        sorted.order_by_expr(table.qualified(column), Order::Asc);
    }
    if backend != DbBackend::Postgres && filter != Test::Always {
        sorted.and_where(filter.into_expr());
    }
    keep_order(&mut sorted, backend);
    sorted
}

/// Only PostgreSQL keeps the order of a derived table that has no limit.
pub(super) fn keep_order(derived: &mut SelectStatement, backend: DbBackend) {
    if backend != DbBackend::Postgres {
        derived.limit(MOST_ROWS);
    }
}
