//! Ends every order with what leaves the database no choice.
//!
//! Left to itself it returns rows as an index has them, or as they were last written. Either can
//! follow a hidden cell, or a column that the entity does not even have.

use sea_orm::{
    DbBackend, Order,
    sea_query::{Expr, ExprTrait, Func, SelectExpr},
};

use super::{
    clauses::direction,
    draft::{Draft, column_of},
    grouping::position,
    merging::Merging,
    order::Term,
    reader::Calls,
};

impl Draft {
    /// Whether the order decides which rows there are, and not only how they follow each other.
    pub(super) fn order_chooses_rows(&self) -> bool {
        let clauses = &self.clauses;
        clauses.limit.or(clauses.offset).is_some() || !clauses.distinct_on.is_empty()
    }

    /// Orders the caller's own select list.
    pub(super) fn order_values(&mut self, first_only: bool) {
        let list = self.list();
        match self.merging {
            Merging::None => return self.order_rows(&list, first_only),
            Merging::Distinct => self.order_distinct_values(&list),
            Merging::Groups | Merging::All | Merging::Unknown => self.add_order(),
        }
        if self.merging == Merging::Groups {
            // The columns of DISTINCT ON have to come before any other.
            let leading = self.clauses.distinct_on.clone().into_iter().map(Expr::col);
            for group in leading.chain(self.clauses.groups.clone()) {
                self.order_by(Term::ascending(self.order_of_group(group)));
            }
        }
    }

    /// Orders rows that are each one of the table's, and show these items.
    pub(super) fn order_rows(&mut self, shown: &[SelectExpr], is_limited: bool) {
        if matches!(self.merging, Merging::All | Merging::Unknown) {
            return self.add_order();
        }
        // MySQL stops at a limit only if an index gives all of the order. Otherwise it reads every
        // row that matches, and a locking read locks them.
        let wants_index = self.backend == DbBackend::MySql
            && self.sorts.is_empty()
            && (is_limited || self.clauses.limit.is_some());
        let hides = !self.masked.hides_nothing() || !self.joined.is_empty();
        if wants_index && self.clauses.lock.is_some() && !hides {
            return;
        }
        let last = self.clauses.order.last().filter(|_| wants_index);
        self.end_with_key(last.and_then(direction) == Some(Order::Desc));
        self.add_order();
        self.order_by_joined(shown);
    }

    /// Whether a join can make several rows of one.
    pub(super) fn repeats_rows(&self) -> bool {
        !self.clauses.joins.is_empty() || self.joined.iter().any(|it| !it.is_single)
    }

    /// Orders the rows that a join makes of one, where these items may differ among them.
    pub(super) fn order_by_joined(&mut self, shown: &[SelectExpr]) {
        let table = self.table.clone();
        let foreign = shown
            .iter()
            .filter(|it| column_of(&table, &it.expr).is_none());
        let foreign: Vec<_> = foreign.collect();
        let mut values = Vec::new();
        for joined in self
            .joined
            .iter()
            .filter(|it| !it.is_single && !foreign.is_empty())
        {
            let key = joined.table.key_columns();
            values.extend(key.map(|it| Expr::col((joined.alias.clone(), it.iden()))));
        }
        if !self.clauses.joins.is_empty() {
            // The keys of the tables that the caller joins are not known.
            values.extend(foreign.into_iter().filter_map(|it| self.sortable(it)));
        }
        for value in values {
            self.order_by(Term::ascending(value));
        }
    }

    /// An item of any type as something to sort by. `None` if it may be more than one expression.
    fn sortable(&self, item: &SelectExpr) -> Option<Expr> {
        let expr = item.expr.clone();
        let is_column = matches!(&expr, Expr::Column(column) if column.column().is_some());
        let is_typed = !matches!(
            expr,
            Expr::Column(_) | Expr::Custom(_) | Expr::CustomWithExpr(..)
        );
        let is_one = is_column || is_typed || item.alias.is_some();
        (is_one && item.window.is_none()).then(|| match self.backend {
            // `json` has no order.
            DbBackend::Postgres => expr.cast_as("text"),
            _ if is_column => expr,
            // A bare number would be a position.
            _ => Func::coalesce([expr, Expr::null()]).into(),
        })
    }

    /// Whether `ORDER BY` takes this item of `GROUP BY`.
    pub(super) fn can_order_by(&self, group: &Expr) -> bool {
        let calls = Calls::of(group, self.backend);
        let is_special = calls.groups_only || calls.distinct || matches!(group, Expr::Tuple(_));
        !is_special && (!calls.binds || calls.width == 1 && !self.binds_once)
    }

    fn order_of_group(&self, group: Expr) -> Expr {
        // Bound a second time, a value would make it another expression than the one grouped by.
        let binds = Calls::of(&group, self.backend).binds;
        match self.backend {
            DbBackend::Postgres if binds => Func::min(group.cast_as("text")).into(),
            DbBackend::MySql if binds => Func::min(group).into(),
            _ => group,
        }
    }

    /// `DISTINCT` can sort only by what it selects. To sort by more it becomes `GROUP BY`, and each
    /// row takes the place of the first that it stands for.
    fn order_distinct_values(&mut self, list: &[SelectExpr]) {
        let calls = Vec::from_iter(list.iter().map(|it| Calls::of_item(it, self.backend)));
        let items = (0..calls.iter().map(|it| it.width).sum()).map(position);
        let sorts = self.sorts.clone().into_iter();
        let mut terms: Vec<_> = sorts.filter_map(|it| self.term(it)).collect();
        let is_selected = |term: &Term| list.iter().any(|it| it.expr == term.value);
        if !terms.iter().all(is_selected) && !self.words.merges_rows() {
            if calls.iter().any(|it| it.aggregate || it.over) {
                // Neither can be grouped by, so this selects the sorts.
                self.add_order();
                terms.clear();
            } else {
                self.drop_distinct();
                self.select.add_group_by(items.clone());
            }
            for term in terms.iter_mut().filter(|it| !is_selected(it)) {
                term.value = first_of(term, self.backend);
            }
        }
        for term in terms.into_iter().chain(items.map(Term::ascending)) {
            self.order_by(term);
        }
    }
}

/// The value that comes first among those of a group.
fn first_of(term: &Term, backend: DbBackend) -> Expr {
    let value = term.value.clone();
    match (backend, term.descending) {
        // It has no MIN of a UUID or a boolean.
        (DbBackend::Postgres, false) => {
            Expr::cust_with_expr("(array_agg($1 ORDER BY $1))[1]", value)
        }
        (DbBackend::Postgres, true) => {
            Expr::cust_with_expr("(array_agg($1 ORDER BY $1 DESC NULLS LAST))[1]", value)
        }
        (_, false) => Func::min(value).into(),
        (_, true) => Func::max(value).into(),
    }
}
