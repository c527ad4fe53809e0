//! How a statement turns the rows of its tables into those of its result, and whether the order in
//! which it meets them can show there.
//!
//! That order is the database's choice. It follows an index, or where rows were last written, and
//! so tells of hidden cells. `ORDER BY` settles the order of the result. Where that is not enough,
//! or cannot be written, the tables themselves are read in the order of their keys.

use sea_orm::{
    DbBackend, JoinType, Order,
    sea_query::{
        ArrayType, Asterisk, BinOper, ColumnName, ColumnRef, ColumnType, Expr, SelectExpr,
        SelectStatement,
    },
};

use super::{
    Query, Test,
    calls::Calls,
    clauses::sorted_by,
    draft::{Draft, column_of, mentioned},
    masked::MaskedTable,
    read::MOST_ROWS,
    reader::Words,
};
use crate::{
    error::Result,
    policy::{Column, Table},
};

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
    /// It is not known what an `ORDER BY` could name.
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

impl Draft {
    /// `list` is what the database computes: all of the caller's list, unless rows are picked.
    pub(super) fn find_merging(&mut self, query: &Query, list: &[SelectExpr]) -> Result<()> {
        let calls = list.iter().map(|item| {
            let mut calls = Calls::of(&item.expr, self.backend);
            calls.over |= item.window.is_some();
            calls
        });
        let calls: Vec<_> = calls.collect();
        let (clauses, is_picked) = (&self.clauses, list.len() < self.clauses.width);
        self.masked.meets_open_json =
            !clauses.joins.is_empty() || calls.iter().any(|it| it.has_subquery);
        let has_column = list.iter().any(|it| matches!(it.expr, Expr::Column(_)));
        // The others let an `ORDER BY` pass beside an aggregate.
        let may_sum_up = self.backend == DbBackend::Postgres
            && !(is_picked || has_column || !self.sorts.is_empty())
            && calls.iter().any(|it| it.unknown && !it.over);
        let is_opaque = clauses.has_union
            // sea-query writes WINDOW after ORDER BY, where no database takes it.
            || clauses.has_window
            || calls.iter().any(|it| it.distinct)
            || clauses.is_distinct && self.words.selects_all();
        self.merging = match () {
            () if is_opaque => Merging::Unknown,
            () if clauses.is_distinct => Merging::Distinct,
            () if !clauses.groups.is_empty() => Merging::Groups,
            () if clauses.having.is_some() => Merging::All,
            () if self.words.merges_rows() => Merging::Unknown,
            () if !is_picked && calls.iter().any(|it| it.sums_up()) => Merging::All,
            () if may_sum_up => Merging::Unknown,
            () => Merging::None,
        };
        let mut items = list.iter().zip(&calls);
        self.presort = match self.merging {
            Merging::Unknown => Presort::All,
            _ if calls.iter().any(|it| it.collector || it.over) => Presort::All,
            Merging::None => Presort::None,
            _ if is_picked => Presort::None,
            // MySQL finds a masked column for HAVING only in a table that it has copied.
            _ if self.backend == DbBackend::MySql && self.has_column_in_having() => Presort::Hiding,
            _ if self.has_unsteady_aggregate(query, list)? => Presort::Hiding,
            _ if items.all(|(item, it)| it.aggregate || self.is_alike(item)) => Presort::None,
            _ => Presort::Hiding,
        };
        Ok(())
    }

    /// Whether an aggregate may depend on the order of its rows: `MIN` is the first of `Bob` and
    /// `bob`, and a `SUM` of floating-point numbers rounds as it goes.
    fn has_unsteady_aggregate(&self, query: &Query, list: &[SelectExpr]) -> Result<bool> {
        let mut tables = vec![(self.table.name.as_str(), &*self.table)];
        for (purpose, link) in &query.links {
            let table = &**link.other.decision.table()?;
            tables.extend(purpose.alias().map(|alias| (alias.as_str(), table)));
        }
        let items = list.iter().map(|it| it.expr.clone());
        let order = self.clauses.order.iter().filter_map(sorted_by);
        let having = self.clauses.having.clone().map(Expr::from);
        for expr in items.chain(order).chain(having) {
            let calls = Calls::of(&expr, self.backend);
            if !calls.chooses && !calls.adds {
                continue;
            }
            // The types of other tables' columns and of unknown functions are not known.
            let is_opaque = calls.unknown || calls.has_subquery || !self.clauses.joins.is_empty();
            let words = Words::of_expr(expr, self.backend)?;
            let mut read = tables.iter().flat_map(|&(alias, table)| {
                let columns = mentioned(table, alias, &[&words]).into_iter();
                columns.filter_map(|at| table.columns.get(at))
            });
            let is_unsteady = |column| {
                calls.chooses && has_equal_spellings(column, self.backend)
                    || calls.adds && may_be_float(column, self.backend)
            };
            if is_opaque || calls.adds && calls.makes_floats || read.any(is_unsteady) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn has_column_in_having(&self) -> bool {
        let mut pending = Vec::from_iter(self.clauses.having.clone().map(Expr::from));
        while let Some(expr) = pending.pop() {
            match expr {
                Expr::Binary(left, _, right) => pending.extend([*left, *right]),
                Expr::Value(_) | Expr::Constant(_) => {}
                Expr::FunctionCall(_) if Calls::of(&expr, self.backend).aggregate => {}
                _ => return true,
            }
        }
        false
    }

    /// Whether all the rows that are merged into one surely have the same value here.
    fn is_alike(&self, item: &SelectExpr) -> bool {
        let is_postgres = self.backend == DbBackend::Postgres;
        let column = column_of(&self.table, &item.expr).and_then(|at| self.table.columns.get(at));
        let Some(column) = column else {
            // PostgreSQL selects nothing that is not grouped, and its text compares exactly.
            return is_postgres;
        };
        let is_compared =
            self.merging == Merging::Distinct || self.is_grouped_by(&self.table.name, &column.name);
        self.is_grouped_by_key(&self.table.name, &self.table)
            || is_compared && !has_equal_spellings(column, self.backend)
    }

    /// What the caller's filter asks of this table alone. Only PostgreSQL would apply it before
    /// sorting the table by itself.
    pub(super) fn own_filter(&self) -> Test {
        let mut joins = self.clauses.joins.iter().map(|it| it.join);
        let adds_rows = |join| matches!(join, JoinType::RightJoin | JoinType::FullOuterJoin);
        if joins.any(adds_rows) || self.joined.iter().any(|it| adds_rows(it.join)) {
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

/// Whether two values can differ and yet be equal to the database.
fn has_equal_spellings(column: &Column, backend: DbBackend) -> bool {
    match (&column.sql_type, &column.value_type) {
        (ColumnType::Enum { .. }, _) => false,
        (ColumnType::Custom(_), _) => true,
        (_, ArrayType::Float | ArrayType::Double | ArrayType::Decimal | ArrayType::Json) => true,
        (_, ArrayType::String | ArrayType::Char) => backend != DbBackend::Postgres,
        _ => false,
    }
}

fn may_be_float(column: &Column, backend: DbBackend) -> bool {
    match (&column.sql_type, &column.value_type) {
        (ColumnType::Custom(_), _) => true,
        (_, ArrayType::Float | ArrayType::Double | ArrayType::Json) => true,
        (ColumnType::Decimal(_) | ColumnType::Money(_), _) => backend == DbBackend::Sqlite,
        _ => false,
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
