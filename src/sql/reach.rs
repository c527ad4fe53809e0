//! Reads from a draft what it will do with its table's rows, for the planner.

use super::{
    Query,
    draft::Draft,
    link::Purpose,
    planner::{Goal, Order, Reach},
    reader::Words,
};
use crate::policy::Table;

/// What the caller's own part of a query tells, before anything is added to it.
pub(super) fn of_query(query: &Query, table: &Table, words: &Words) -> Reach {
    let mut key = table.key_columns();
    let is_related = query.links.iter().any(|it| matches!(it.0, Purpose::Origin));
    let goal = match &query.keys {
        Some(keys) => Goal::of_keys(keys.len()),
        None if key.all(|it| words.pins(&table.name, &it.name)) => Goal::Row,
        None if is_related => Goal::Found,
        None => Goal::All,
    };
    let mut links = query.links.iter();
    Reach {
        filtered: filtered(table, words),
        is_joined: words.has_clause(&["join"])
            || links.any(|it| !matches!(it.0, Purpose::Count(_))),
        locks: words.has_clause(&["for", "lock"]),
        ..goal.into()
    }
}

pub(super) fn filtered(table: &Table, words: &Words) -> Vec<usize> {
    let columns = table.columns.iter().enumerate();
    let tested = columns.filter(|(_, it)| words.filters_by(&it.name));
    tested.map(|(at, _)| at).collect()
}

impl Draft {
    /// A query that goes by keys stays one, whatever it does with the rows.
    pub(super) fn aim_at(&mut self, goal: Goal) {
        if !matches!(self.reach.goal, Goal::Row | Goal::Found) {
            self.reach.goal = goal;
        }
    }

    /// For a statement that reads `rows` rows at most, or else what the caller's LIMIT says.
    pub(super) fn aim_at_rows(&mut self, rows: Option<u64>) {
        let reads_all = self.words.merges_rows() || self.words.has_clause(&["distinct"]);
        let Some(rows) = rows.or(self.words.most_rows()).filter(|_| !reads_all) else {
            return;
        };
        let by = |at| match self.masked.is_plain(at) {
            true => Order::Column(at),
            false => Order::Masked,
        };
        let order = match self.words.first_order(&self.table.name) {
            Some(name) => {
                let mut columns = self.table.columns.iter();
                let at = columns.position(|it| it.name.eq_ignore_ascii_case(name));
                at.map_or(Order::Unknown, by)
            }
            None => self.sorts.first().map_or(Order::None, |it| by(it.column)),
        };
        self.aim_at(Goal::Page(rows, order));
    }
}
