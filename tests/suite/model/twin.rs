//! Cases that differ from another only in what a user cannot see.

use proptest::{option, sample::select};
use serde_json::Value;

use super::{
    Case, Condition, Dice, Row, Rule, STATUSES, Table, User, generate::row, linked::TENANTS,
};

impl Case {
    /// With new values in the cells that the user cannot see and that no rule reads. Changed rows
    /// come last, as an update leaves them in PostgreSQL's heap.
    pub fn with_other_secrets(&self, user: &User, dice: &mut Dice) -> Self {
        let mut fixed = self.columns_that_rules_read();
        fixed.extend(self.keys.repeat_across_tenants().then_some("tenant_id"));
        let mut twin = self.clone();
        for (table, rows) in [(Table::Item, &mut twin.rows), (Table::Org, &mut twin.orgs)] {
            for row in rows.iter_mut() {
                let seen = self.picked_on(table, user, "read", row).unwrap_or_default();
                let is_free = |path: &str| {
                    seen.pointer(&format!("/{path}")).is_none() && !fixed.contains(&path)
                };
                let numbers = [
                    ("tenant_id", &mut row.tenant_id),
                    ("score", &mut row.score),
                    ("meta/a", &mut row.meta.0),
                    ("meta/b", &mut row.meta.1),
                ];
                for (_, number) in numbers.into_iter().filter(|(path, _)| is_free(path)) {
                    *number = dice.draw(0..5);
                }
                if is_free("owner_id") {
                    row.owner_id = dice.draw(option::of(1..5));
                }
                if is_free("status") {
                    row.status = dice.draw(option::of(select(&STATUSES[..])));
                }
                if is_free("title") {
                    row.title = format!("t{}", dice.draw(0..4));
                }
            }
            rows.sort_by_key(|row| !self.rows_of(table).contains(row));
        }
        twin
    }

    /// With some hidden items gone and others added, where the rules make nothing of it.
    pub fn with_other_hidden_rows(&self, user: &User, dice: &mut Dice) -> Self {
        let (view, mut twin) = (self.view(user), self.clone());
        for id in 20..26 {
            let mut next = twin.clone();
            if id % 2 == 0 && !next.rows.is_empty() {
                next.rows.remove(dice.draw(0..next.rows.len()));
            } else {
                next.rows.push(Row {
                    tenant_id: dice.draw(1..=TENANTS),
                    ..dice.draw(row(id))
                });
            }
            if next.view(user) == view {
                twin = next;
            }
        }
        twin
    }

    /// Each row that the user can read, with the grants of each action that hold on it.
    pub fn view(&self, user: &User) -> Vec<(i32, Value, Vec<bool>)> {
        let mut view = Vec::new();
        for table in [Table::Item, Table::Org] {
            let mut rows = Vec::from_iter(self.rows_of(table));
            rows.sort_by_key(|row| row.place());
            for row in rows {
                let held = ["read", "update", "delete"].map(|it| self.held_on(table, user, it));
                let holding = held
                    .into_iter()
                    .flatten()
                    .map(|it| self.holds(user, it, row.into(), false));
                let seen = self.picked_on(table, user, "read", row);
                view.extend(seen.map(|seen| (row.id, seen, holding.collect())));
            }
        }
        view
    }

    fn columns_that_rules_read(&self) -> Vec<&'static str> {
        use Condition::*;
        let by_conditions = self.conditions().into_iter().flat_map(|it| match it {
            Mine | OwnerIn(_) | MyTeam | OwnerHasShare => vec!["owner_id"],
            MyTenant => vec!["tenant_id"],
            StatusIs(_) => vec!["status"],
            ScoreAbove(_) => vec!["score"],
            Lookup(lookup) => lookup
                .links
                .iter()
                .flat_map(|&(its, own)| [its, own])
                .collect(),
            IsMe | Shared | SharedExists | Not(_) | And(..) | Or(..) => Vec::new(),
        });
        let by_parents = self.rules().into_iter().flat_map(|rule| match rule {
            Rule::Parent(_, columns, _) => columns.to_vec(),
            _ => Vec::new(),
        });
        by_conditions.chain(by_parents).collect()
    }
}
