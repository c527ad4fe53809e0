//! Random cases from a fixed seed.

use std::{collections::BTreeSet, ops::Range};

use proptest::{
    collection::vec,
    option,
    prelude::*,
    sample::{select, subsequence},
    strategy::ValueTree,
    test_runner::{Config, RngAlgorithm, TestRng, TestRunner},
};

use super::{
    ACTIONS, Case, Condition, Definition, Grant, Keys, ROLES, Restriction, Row, Rule, STATUSES,
    Table, User,
};

const ROWS: i32 = 12;

#[rustfmt::skip]
pub(super) const PATTERNS: [&str; 18] = [
    "*", "*", "*", "id", "title", "score", "status", "owner_id", "meta", "meta.a", "*_id",
    "!id", "!title", "!score", "!status", "!owner_id", "!meta", "!meta.b",
];

/// The same draws for the same seed.
pub struct Dice(TestRunner);

impl Dice {
    pub fn new(seed: u8) -> Self {
        let rng = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
        Self(TestRunner::new_with_rng(Config::default(), rng))
    }

    pub fn draw<S: Strategy>(&mut self, strategy: S) -> S::Value {
        strategy.new_tree(&mut self.0).expect("a value").current()
    }

    /// This and what follows are far quicker than a strategy, for draws that are made by the million.
    pub fn roll(&mut self, range: Range<i32>) -> i32 {
        range.start + (self.0.rng().next_u32() % range.len() as u32) as i32
    }

    pub fn chance(&mut self, chance: f64) -> bool {
        f64::from(self.roll(0..100)) < chance * 100.0
    }

    pub fn pick<T: Clone>(&mut self, among: &[T]) -> T {
        among[self.roll(0..among.len() as i32) as usize].clone()
    }

    /// Up to `most` different ones.
    pub fn several<T: Clone + Ord>(&mut self, among: &[T], most: i32) -> Vec<T> {
        let picked = (0..self.roll(0..most + 1)).map(|_| self.pick(among));
        BTreeSet::from_iter(picked).into_iter().collect()
    }
}

/// `ROWGATE_TEST_CASES` changes how many cases a test tries.
pub(super) fn how_many(usual: usize) -> usize {
    std::env::var("ROWGATE_TEST_CASES").map_or(usual, |it| it.parse().expect("a number"))
}

/// Cases with one resource, whose rules read only tables that are never written.
pub fn cases(seed: u8, count: usize) -> Vec<Case> {
    let (mut dice, case) = (Dice::new(seed), case());
    (0..how_many(count)).map(|_| dice.draw(&case)).collect()
}

fn case() -> impl Strategy<Value = Case> {
    let links = vec![("B", "A"), ("C", "B"), ("D", "A"), ("D", "C")];
    (
        vec(definition(), 2..7),
        subsequence(links, 0..3),
        vec(restriction(), 0..3),
        vec(user(), 3),
        (0..ROWS).map(row).collect::<Vec<_>>(),
        vec((option::weighted(0.9, 0..ROWS), 1..4), 0..12),
        vec((option::weighted(0.8, 1..5), 1..4), 0..5),
    )
        .prop_map(
            |(definitions, extends, restrictions, users, rows, shares, team)| Case {
                keys: Keys::Given,
                orgs: Vec::new(),
                definitions,
                extends,
                restrictions,
                users,
                rows,
                shares,
                team,
            },
        )
}

fn definition() -> impl Strategy<Value = Definition> {
    let grant = |action, any, chance| {
        let grant = vec(select(&PATTERNS[..]), 1..5).prop_map(move |patterns| Grant {
            action,
            any,
            patterns,
        });
        option::weighted(chance, grant)
    };
    let grants = ACTIONS.map(|action| [grant(action, false, 0.75), grant(action, true, 0.12)]);
    let grants =
        grants.prop_map(|grants| grants.into_iter().flatten().flatten().collect::<Vec<_>>());
    let grants = grants.prop_filter("a definition grants something", |it| !it.is_empty());
    (subsequence(&ROLES[..], 1..3), rule(), grants).prop_map(|(roles, rule, grants)| Definition {
        table: Table::Item,
        roles,
        rule,
        grants,
    })
}

fn restriction() -> impl Strategy<Value = Restriction> {
    let guard = Just((false, Rule::Condition(Condition::MyTenant)));
    let effect = prop_oneof![guard, (prop::bool::weighted(0.8), rule())];
    let (actions, except) = (
        subsequence(&ACTIONS[..], 0..3),
        subsequence(&ROLES[..], 0..3),
    );
    (effect, actions, except, any::<bool>()).prop_map(
        |((forbid, rule), actions, except, before_only)| Restriction {
            table: Table::Item,
            forbid,
            rule,
            actions,
            except,
            before_only,
        },
    )
}

fn rule() -> impl Strategy<Value = Rule> {
    let leaf = prop_oneof![
        3 => Just(Condition::Mine),
        1 => Just(Condition::MyTenant),
        2 => vec(1..5, 0..3).prop_map(Condition::OwnerIn),
        1 => select(&STATUSES[..]).prop_map(Condition::StatusIs),
        1 => (0..4).prop_map(Condition::ScoreAbove),
        2 => Just(Condition::Shared),
        1 => Just(Condition::SharedExists),
        3 => Just(Condition::MyTeam),
        1 => Just(Condition::OwnerHasShare),
    ];
    let condition = leaf.prop_recursive(2, 4, 2, |inner| {
        let pair = (inner.clone(), inner.clone());
        prop_oneof![
            1 => inner.prop_map(|it| Condition::Not(it.into())),
            1 => pair.clone().prop_map(|(a, b)| Condition::And(a.into(), b.into())),
            3 => pair.prop_map(|(a, b)| Condition::Or(a.into(), b.into())),
        ]
    });
    prop_oneof![
        7 => condition.prop_map(Rule::Condition),
        1 => vec(0..ROWS + 2, 0..6).prop_map(Rule::Listed),
    ]
}

fn user() -> impl Strategy<Value = User> {
    let roles = subsequence(vec!["A", "B", "C", "D", "UNKNOWN"], 1..4);
    (option::weighted(0.9, 1..4), 1..3, roles).prop_map(|(id, tenant, roles)| User {
        id,
        tenant,
        roles,
    })
}

pub(super) fn row(id: i32) -> impl Strategy<Value = Row> {
    let (owner, status) = (
        option::weighted(0.8, 1..5),
        option::weighted(0.8, select(&STATUSES[..])),
    );
    (1..3, owner, status, 0..4, 0..5, (0..9, 0..9)).prop_map(
        move |(tenant_id, owner_id, status, title, score, meta)| Row {
            id,
            tenant_id,
            owner_id,
            status,
            title: format!("t{title}"),
            score,
            meta,
        },
    )
}
