//! The clauses of a `SelectStatement`, which sea-query keeps private.
//!
//! It hands each of them to a `QueryBuilder` to be written, so one that keeps them is a visitor.

use std::cell::RefCell;

use sea_orm::{
    Condition, DbBackend, Order, Value,
    sea_query::{
        BinOper, ColumnRef, EscapeBuilder, ExplainStatement, Expr, JoinExpr, JoinOn, LockBehavior,
        LockType, LogicalChainOper, Oper, OperLeftAssocDecider, OrderExpr, PrecedenceDecider,
        QueryBuilder, Quote, QuotedBuilder, SelectDistinct, SelectExpr, SelectInto,
        SelectStatement, SqlWriter, SubQueryStatement, TableRef, TableRefBuilder, UnionType,
        Values, WindowStatement, WithClause,
    },
};

use super::lock::Lock;

/// Those of the statement itself, and not of its subqueries. A raw fragment is never looked into.
#[derive(Default)]
pub(super) struct Clauses {
    /// Whether it is a plain `SELECT DISTINCT`.
    pub(super) is_distinct: bool,
    pub(super) distinct_on: Vec<ColumnRef>,
    /// The length of the select list.
    pub(super) width: usize,
    from: Vec<TableRef>,
    pub(super) joins: Vec<JoinExpr>,
    pub(super) filter: Option<Condition>,
    pub(super) groups: Vec<Expr>,
    pub(super) having: Option<Condition>,
    pub(super) has_union: bool,
    pub(super) order: Vec<OrderExpr>,
    pub(super) limit: Option<u64>,
    pub(super) offset: Option<u64>,
    pub(super) lock: Option<Lock>,
    /// The one that `WINDOW` names.
    pub(super) window: Option<WindowStatement>,
}

impl Clauses {
    /// Without what sea-query leaves out for the backend.
    pub(super) fn of(select: &SelectStatement, backend: DbBackend) -> Self {
        let (visitor, mut keywords) = (Visitor::default(), String::new());
        visitor.prepare_select_statement(select, &mut keywords);
        let mut clauses = visitor.0.into_inner();
        if let Some(lock) = &mut clauses.lock {
            let behaviors = [
                (" NOWAIT", LockBehavior::Nowait),
                (" SKIP LOCKED", LockBehavior::SkipLocked),
            ];
            let mut written = behaviors.into_iter().filter(|it| keywords.contains(it.0));
            lock.behavior = written.next().map(|it| it.1);
        }
        clauses.lock.take_if(|_| backend == DbBackend::Sqlite);
        if backend != DbBackend::Postgres {
            clauses.distinct_on.clear();
        }
        clauses
    }

    /// How many of them follow the place of WHERE.
    pub(super) fn late_ones(&self) -> usize {
        let given = [
            !self.groups.is_empty(),
            self.having.is_some(),
            !self.order.is_empty(),
            self.limit.is_some(),
            self.offset.is_some(),
            self.lock.is_some(),
            self.window.is_some(),
        ];
        given.into_iter().filter(|&it| it).count()
    }
}

/// `None` if it has no lock, or cannot be [`changed`].
pub(super) fn without_lock(select: &SelectStatement) -> Option<SelectStatement> {
    changed(select, |clauses| clauses.lock.take().map(drop))
}

/// With a line break after its filter, which ends a comment there. `None` if it has no filter, has
/// a later clause that such a comment was taking in, or cannot be [`changed`].
pub(super) fn with_filter_ended(
    select: &SelectStatement,
    backend: DbBackend,
) -> Option<SelectStatement> {
    let line = if backend == DbBackend::Postgres {
        "$1\n"
    } else {
        "?\n"
    };
    changed(select, |clauses| {
        let is_last = clauses.groups.is_empty()
            && clauses.order.is_empty()
            && clauses.limit.is_none()
            && clauses.lock.is_none();
        let filter = Expr::from(clauses.filter.take().filter(|_| is_last)?);
        clauses.filter = Some(Expr::cust_with_expr(line, filter).into());
        Some(())
    })
}

/// sea-query cannot take a filter or a lock off a statement, so it is put together again. `None` if
/// `change` gives that, or if the statement has a clause that would be lost.
fn changed(
    select: &SelectStatement,
    change: impl FnOnce(&mut Clauses) -> Option<()>,
) -> Option<SelectStatement> {
    let read = || Clauses::of(select, DbBackend::Postgres);
    let mut clauses = read();
    change(&mut clauses)?;
    (assembled(read(), select)? == *select).then_some(())?;
    assembled(clauses, select)
}

/// The clauses around the select list of `select`.
fn assembled(clauses: Clauses, select: &SelectStatement) -> Option<SelectStatement> {
    let mut copy = SelectStatement::new();
    match clauses.is_distinct {
        true => copy.distinct(),
        false => copy.distinct_on(clauses.distinct_on),
    };
    select.clone().exprs_mut_for_each(|item| {
        copy.expr(item.clone());
    });
    for table in clauses.from {
        copy.from(table);
    }
    for join in clauses.joins {
        match &join.on {
            Some(on) => copy.join(join.join, *join.table, condition_of(on)?),
            None => copy.cross_join(*join.table),
        };
    }
    if let Some(filter) = clauses.filter {
        copy.cond_where(filter);
    }
    copy.add_group_by(clauses.groups);
    if let Some(having) = clauses.having {
        copy.cond_having(having);
    }
    for order in clauses.order {
        copy.add_order_by(order);
    }
    set_slice(&mut copy, clauses.limit, clauses.offset);
    if let Some(lock) = clauses.lock {
        lock.put_on(&mut copy);
    }
    Some(copy)
}

pub(super) fn set_slice(select: &mut SelectStatement, limit: Option<u64>, offset: Option<u64>) {
    match limit {
        Some(limit) => select.limit(limit),
        None => select.reset_limit(),
    };
    match offset {
        Some(offset) => select.offset(offset),
        None => select.reset_offset(),
    };
}

/// The expression of one item of `ORDER BY`.
pub(super) fn sorted_by(order: &OrderExpr) -> Option<Expr> {
    let visitor = Visitor::default();
    visitor.prepare_field_order(order, &Values(vec![0.into()]), &mut String::new());
    visitor.0.into_inner().groups.pop()
}

/// The direction of one item of `ORDER BY`, unless it says more than that.
pub(super) fn direction(order: &OrderExpr) -> Option<Order> {
    let (given, value) = (
        SelectStatement::new().add_order_by(order.clone()).take(),
        sorted_by(order)?,
    );
    let mut directions = [Order::Asc, Order::Desc].into_iter();
    directions.find(|it| *SelectStatement::new().order_by_expr(value.clone(), it.clone()) == given)
}

fn condition_of(on: &JoinOn) -> Option<Condition> {
    let (visitor, JoinOn::Condition(_)) = (Visitor::default(), on) else {
        return None;
    };
    visitor.prepare_join_on(on, &mut String::new());
    visitor.0.into_inner().filter
}

/// Only keywords reach its writer, and the last of them tells which clause a part belongs to.
#[derive(Default)]
struct Visitor(RefCell<Clauses>);

fn follows(sql: &impl SqlWriter, keyword: &str) -> bool {
    sql.to_string().trim_end().ends_with(keyword)
}

impl QueryBuilder for Visitor {
    fn prepare_select_distinct(&self, distinct: &SelectDistinct, _: &mut impl SqlWriter) {
        match distinct {
            SelectDistinct::All => {}
            SelectDistinct::DistinctOn(columns) => {
                self.0.borrow_mut().distinct_on = columns.clone()
            }
            _ => self.0.borrow_mut().is_distinct = true,
        }
    }

    fn prepare_select_expr(&self, _: &SelectExpr, _: &mut impl SqlWriter) {
        self.0.borrow_mut().width += 1;
    }

    fn prepare_table_ref(&self, table: &TableRef, _: &mut impl SqlWriter) {
        let clauses = &mut *self.0.borrow_mut();
        match &mut clauses.lock {
            Some(lock) => lock.tables.push(table.clone()),
            None => clauses.from.push(table.clone()),
        }
    }

    fn prepare_join_expr(&self, join: &JoinExpr, _: &mut impl SqlWriter) {
        self.0.borrow_mut().joins.push(join.clone());
    }

    fn prepare_condition_where(&self, condition: &Condition, sql: &mut impl SqlWriter) {
        match follows(sql, "HAVING") {
            true => self.0.borrow_mut().having = Some(condition.clone()),
            false => self.0.borrow_mut().filter = Some(condition.clone()),
        }
    }

    /// Every other clause is taken before it comes to its expressions.
    fn prepare_expr(&self, expr: &Expr, _: &mut impl SqlWriter) {
        self.0.borrow_mut().groups.push(expr.clone());
    }

    fn prepare_logical_chain_oper(
        &self,
        _: &LogicalChainOper,
        _: usize,
        _: usize,
        _: &mut impl SqlWriter,
    ) {
    }

    fn prepare_union_statement(&self, _: UnionType, _: &SelectStatement, _: &mut impl SqlWriter) {
        self.0.borrow_mut().has_union = true;
    }

    fn prepare_order_expr(&self, order: &OrderExpr, _: &mut impl SqlWriter) {
        self.0.borrow_mut().order.push(order.clone());
    }

    fn prepare_value(&self, value: Value, sql: &mut impl SqlWriter) {
        if let Value::BigUnsigned(rows) = value {
            match follows(sql, "LIMIT") {
                true => self.0.borrow_mut().limit = rows,
                false => self.0.borrow_mut().offset = rows,
            }
        }
    }

    fn lock_phrase(&self, kind: LockType) -> &'static str {
        self.0.borrow_mut().lock = Some(Lock {
            kind,
            tables: Vec::new(),
            behavior: None,
        });
        ""
    }

    fn prepare_window_statement(&self, window: &WindowStatement, _: &mut impl SqlWriter) {
        self.0.borrow_mut().window = Some(window.clone());
    }

    fn prepare_with_clause(&self, _: &WithClause, _: &mut impl SqlWriter) {}

    fn prepare_query_statement(&self, _: &SubQueryStatement, _: &mut impl SqlWriter) {}

    fn prepare_select_into(&self, _: &SelectInto, _: &mut impl SqlWriter) {}

    fn prepare_explain_statement(&self, _: &ExplainStatement, _: &mut impl SqlWriter) {}
}

impl QuotedBuilder for Visitor {
    fn quote(&self) -> Quote {
        Quote::new(b'"')
    }
}

impl EscapeBuilder for Visitor {}

impl TableRefBuilder for Visitor {}

impl OperLeftAssocDecider for Visitor {
    fn well_known_left_associative(&self, _: &BinOper) -> bool {
        false
    }
}

impl PrecedenceDecider for Visitor {
    fn inner_expr_well_known_greater_precedence(&self, _: &Expr, _: &Oper) -> bool {
        false
    }
}
