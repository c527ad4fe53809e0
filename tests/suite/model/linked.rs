//! Cases with two resources, whose rules read the written table and each other's.

use proptest::{
    collection::vec,
    option,
    sample::{select, subsequence},
};

use super::{
    ACTIONS, Case, Condition, Definition, Dice, Form, Grant, Keys, Lookup, Restriction, Row, Rule,
    STATUSES, Source, Table, User,
    generate::{PATTERNS, how_many, row},
};

/// Enough for a user to be a stranger to some of them.
pub const TENANTS: i32 = 3;
const ROWS: i32 = 7;
const WRITES: [&str; 3] = ["create", "update", "delete"];

pub fn linked_cases(seed: u8, count: usize, keys: Keys) -> Vec<Case> {
    let mut maker = Maker {
        dice: Dice::new(seed),
        keys,
    };
    (0..how_many(count)).map(|_| maker.case()).collect()
}

struct Maker {
    dice: Dice,
    keys: Keys,
}

impl Maker {
    fn case(&mut self) -> Case {
        let mut definitions = [self.definition(Table::Org), self.definition(Table::Item)].concat();
        let mut restrictions = Vec::new();
        for table in [Table::Item, Table::Item, Table::Org] {
            if self.dice.chance(0.4) {
                definitions.extend(self.definition(table));
            }
            if self.dice.chance(0.3) {
                restrictions.push(self.restriction(table));
            }
        }
        if self.keys == Keys::Sharded {
            restrictions.push(Restriction {
                table: Table::Item,
                forbid: false,
                rule: Rule::Condition(Condition::MyTenant),
                actions: Vec::new(),
                except: Vec::new(),
                before_only: false,
            });
        }
        let mut rows = Vec::from_iter((1..=ROWS).map(|id| self.row(id)));
        if self.keys.repeat_across_tenants() {
            rows.iter_mut().for_each(|row| row.id = row.id % 3 + 1);
            rows.sort_by_key(Row::place);
            rows.dedup_by_key(|row| row.place());
        }
        Case {
            keys: self.keys,
            definitions,
            extends: Vec::new(),
            restrictions,
            users: (1..=3).map(|id| self.user(id)).collect(),
            rows,
            orgs: (1..=TENANTS).map(|id| self.row(id)).collect(),
            shares: self
                .dice
                .draw(vec((option::weighted(0.9, 1..=ROWS), 1..4), 0..8)),
            team: self
                .dice
                .draw(vec((option::weighted(0.8, 1..5), 1..4), 0..5)),
        }
    }

    fn user(&mut self, id: i32) -> User {
        User {
            id: self.dice.chance(0.95).then_some(id),
            tenant: self.dice.draw(1..=TENANTS),
            roles: self.dice.pick(&[&["A"][..], &["A", "B"]]).to_vec(),
        }
    }

    fn row(&mut self, id: i32) -> Row {
        Row {
            tenant_id: self.dice.draw(1..=TENANTS),
            ..self.dice.draw(row(id))
        }
    }

    fn definition(&mut self, table: Table) -> Vec<Definition> {
        let rule = self.rule(table, true);
        if !defers_to_items(&rule) {
            return vec![self.granting(table, rule, &ACTIONS)];
        }
        let reads = self.rule(table, false);
        vec![
            self.granting(table, rule, &WRITES),
            self.granting(table, reads, &["read"]),
        ]
    }

    fn granting(&mut self, table: Table, rule: Rule, actions: &[&'static str]) -> Definition {
        let mut grants = Vec::new();
        for &action in actions {
            grants.push(self.grant(action, false));
            if self.dice.chance(if action == "read" { 0.35 } else { 0.15 }) {
                grants.push(self.grant(action, true));
            }
        }
        let roles = vec![self.dice.pick(&["A", "A", "A", "B"])];
        Definition {
            table,
            roles,
            rule,
            grants,
        }
    }

    fn grant(&mut self, action: &'static str, any: bool) -> Grant {
        let mut patterns = self.dice.draw(vec(select(&PATTERNS[..]), 0..4));
        if patterns.is_empty() || self.dice.chance(0.7) {
            patterns.push("*");
        }
        if action == "read" && self.dice.chance(0.4) {
            patterns.push(self.dice.pick(&["!title", "!score"]));
        }
        Grant {
            action,
            any,
            patterns,
        }
    }

    fn restriction(&mut self, table: Table) -> Restriction {
        let forbid = self.dice.chance(0.4);
        let rule = self.rule(table, !forbid);
        let actions = match defers_to_items(&rule) || self.dice.chance(0.5) {
            true => self.dice.draw(subsequence(&WRITES[..], 1..=3)),
            false => Vec::new(),
        };
        Restriction {
            table,
            forbid,
            rule,
            actions,
            except: self.dice.chance(0.2).then_some("B").into_iter().collect(),
            before_only: self.dice.chance(0.2),
        }
    }

    fn rule(&mut self, table: Table, may_defer: bool) -> Rule {
        if table == Table::Org || !may_defer || self.dice.chance(0.6) {
            return Rule::Condition(self.condition(table));
        }
        let action = self.dice.pick(&["read", "update"]);
        let has_plain_key = matches!(self.keys, Keys::Given | Keys::Serial);
        let parent = match self.dice.draw(0..7) {
            0 | 1 if self.keys != Keys::Sharded => {
                Rule::Parent(Table::Item, self.keys.columns(), "read")
            }
            2 if has_plain_key => Rule::Parent(Table::Item, &["owner_id"], "read"),
            3 => Rule::Parent(Table::Org, &["owner_id"], action),
            _ => Rule::Parent(Table::Org, &["tenant_id"], action),
        };
        match self.dice.chance(0.25) {
            true => Rule::Both(parent.into(), Rule::Condition(self.condition(table)).into()),
            false => parent,
        }
    }

    fn condition(&mut self, table: Table) -> Condition {
        let first = self.lookup(table, 2);
        let second = match self.dice.chance(0.5) {
            true => self.lookup(table, 1),
            false => self.test(table),
        };
        match self.dice.draw(0..12) {
            0 | 1 => Condition::Or(first.into(), second.into()),
            2 | 3 => Condition::And(first.into(), second.into()),
            4 => Condition::Not(first.into()),
            5 | 6 => self.test(table),
            _ => first,
        }
    }

    /// A condition that reads no resource's table.
    fn test(&mut self, table: Table) -> Condition {
        let has_number = table == Table::Org || self.keys.are_numbers();
        match self.dice.draw(0..11) {
            0 | 1 => Condition::StatusIs(self.dice.pick(&STATUSES)),
            2 | 3 => Condition::ScoreAbove(self.dice.draw(0..3)),
            4 => Condition::MyTenant,
            5 => Condition::MyTeam,
            6 if has_number => self
                .dice
                .pick(&[Condition::Shared, Condition::SharedExists]),
            _ => Condition::Mine,
        }
    }

    /// A subquery in a condition on `outer`, with at most `depth` levels.
    fn lookup(&mut self, outer: Table, depth: u8) -> Condition {
        let own_key = Vec::from_iter(self.keys.columns().iter().map(|&it| (it, it)));
        let same_tenant = vec![("tenant_id", "tenant_id")];
        let (has_number, is_composite) = (self.keys.are_numbers(), self.keys == Keys::Composite);
        let (table, links) = match (outer, self.dice.draw(0..14)) {
            (Table::Org, 0) => (Table::Item, vec![("owner_id", "owner_id")]),
            (Table::Org, _) => (Table::Item, vec![("tenant_id", "id")]),
            // Where keys repeat, `id` alone is the entity's key and yet names no one row.
            (_, 0..=3) if self.keys != Keys::Sharded => (Table::Item, own_key.clone()),
            (_, 4) if is_composite => (Table::Item, vec![("id", "id")]),
            (_, 5) if is_composite => (Table::Item, vec![("id", "tenant_id"), ("tenant_id", "id")]),
            (_, 4 | 5) if has_number => (Table::Item, vec![("id", "owner_id")]),
            (_, 6) => (Table::Item, vec![("owner_id", "owner_id")]),
            (_, 7 | 8) => (Table::Org, vec![("id", "tenant_id")]),
            _ => (Table::Item, same_tenant),
        };
        let is_by_key = table == Table::Item && links == own_key;
        let filter = match self.dice.draw(0..10) {
            0..=2 if depth > 1 => self.lookup(table, depth - 1),
            3..=6 if depth > 1 && table == Table::Org => self.lookup(table, depth - 1),
            3 | 4 if has_number && !is_by_key => Condition::IsMe,
            5 => Condition::And(Condition::Mine.into(), self.test(table).into()),
            6 | 7 if !is_by_key => Condition::Mine,
            _ => self.test(table),
        };
        let form = match self.dice.draw(0..12) {
            0..=2 => Form::In,
            3..=5 => Form::RowIn,
            // Whether text can have the exception for a row's own key depends on who reads it.
            6 if !is_by_key => Form::Text,
            7 if is_by_key => Form::Either,
            7 | 8 if !is_by_key => Form::AtMost(self.dice.pick(&[0, 1, 2])),
            _ => Form::Exists,
        };
        let source = match self.dice.draw(0..10) {
            0 => Source::View,
            1 => Source::Function,
            2 => Source::Qualified,
            3..=6 if form == Form::RowIn => Source::Bare,
            _ => Source::Aliased,
        };
        Condition::Lookup(Box::new(Lookup {
            table,
            source,
            form,
            links,
            filter,
        }))
    }
}

/// Such a rule defers to `read` on items, so `read` on items cannot use it: that is a cycle.
fn defers_to_items(rule: &Rule) -> bool {
    rule.parts()
        .iter()
        .any(|it| matches!(it, Rule::Parent(Table::Item, ..)))
}
