//! Makes a failing case small, and prints it so that it can be followed by hand.

use std::fmt::Write;

use super::{Case, Condition, Keys, Lookup, Rule, Source, Table, User, sql::Dialect};
use crate::support::Db;

/// Takes the first smaller input that still fails, until none does. Returns it with its failure.
pub async fn shrink<T>(
    mut input: T,
    mut failure: String,
    smaller: impl Fn(&T) -> Vec<T>,
    attempt: impl AsyncFn(&T) -> Result<(), String>,
) -> (T, String) {
    // What could not be left out a moment ago is tried last.
    let mut start = 0;
    'smaller: loop {
        let mut candidates = Vec::from_iter(smaller(&input).into_iter().enumerate());
        let passed = start.min(candidates.len());
        candidates.rotate_left(passed);
        for (at, candidate) in candidates {
            if let Err(still) = attempt(&candidate).await {
                (input, failure, start) = (candidate, still, at);
                continue 'smaller;
            }
        }
        return (input, failure);
    }
}

/// The list without each of its elements in turn.
pub fn without_one<T: Clone>(list: &[T]) -> impl Iterator<Item = Vec<T>> {
    (0..list.len()).map(|at| [&list[..at], &list[at + 1..]].concat())
}

impl Case {
    /// The cases that are one step simpler. Each still builds as a policy.
    pub fn smaller(&self) -> Vec<Self> {
        let mut smaller = Vec::new();
        macro_rules! vary {
            ($($place:tt)+) => {
                |value| {
                    let mut case = self.clone();
                    case.$($place)+ = value;
                    case
                }
            };
        }
        // The last restriction of a sharded case is its tenant guard.
        let optional = self.restrictions.len() - usize::from(self.keys == Keys::Sharded);
        smaller.extend(without_one(&self.definitions).map(vary!(definitions)));
        smaller.extend(
            without_one(&self.restrictions)
                .take(optional)
                .map(vary!(restrictions)),
        );
        for (at, definition) in self.definitions.iter().enumerate() {
            let grants = without_one(&definition.grants).filter(|it| !it.is_empty());
            smaller.extend(grants.map(vary!(definitions[at].grants)));
            smaller.extend(
                definition
                    .rule
                    .smaller()
                    .into_iter()
                    .map(vary!(definitions[at].rule)),
            );
            for (nth, grant) in definition.grants.iter().enumerate() {
                let patterns = without_one(&grant.patterns).filter(|it| !it.is_empty());
                smaller.extend(patterns.map(vary!(definitions[at].grants[nth].patterns)));
            }
        }
        for (at, restriction) in self.restrictions.iter().enumerate() {
            smaller.extend(
                restriction
                    .rule
                    .smaller()
                    .into_iter()
                    .map(vary!(restrictions[at].rule)),
            );
        }
        smaller.extend(without_one(&self.rows).map(vary!(rows)));
        smaller.extend(without_one(&self.orgs).map(vary!(orgs)));
        smaller.extend(without_one(&self.shares).map(vary!(shares)));
        smaller.extend(without_one(&self.team).map(vary!(team)));
        smaller
    }

    /// The policy as it reads for this user, and the tables.
    pub fn describe(&self, user: &User, db: &Db) -> String {
        let dialect = Dialect::of(db);
        let rule = |rule: &Rule, table: Table| {
            let parts = rule.parts().into_iter().map(|part| match part {
                Rule::Condition(it) => dialect
                    .expr(it, user, table.name())
                    .map_or("no answer".into(), |it| dialect.text(it)),
                _ => format!("{part:?}"),
            });
            Vec::from_iter(parts).join(" and ").replace(['"', '`'], "")
        };
        let mut text = format!(
            "{:?} keys, {user:?}, roles extend {:?}\n",
            self.keys, self.extends
        );
        for it in &self.definitions {
            let _ = writeln!(
                text,
                "{:?} on {:?} own {}",
                it.roles,
                it.table,
                rule(&it.rule, it.table)
            );
            for grant in &it.grants {
                let possession = if grant.any { "any" } else { "own" };
                let _ = writeln!(
                    text,
                    "    {}:{possession} {:?}",
                    grant.action, grant.patterns
                );
            }
        }
        for it in &self.restrictions {
            let effect = if it.forbid { "forbid" } else { "require" };
            let _ = writeln!(
                text,
                "on {:?} {effect} {}\n    actions {:?}, except {:?}, before only: {}",
                it.table,
                rule(&it.rule, it.table),
                it.actions,
                it.except,
                it.before_only
            );
        }
        text + &self.describe_rows() + &format!("shares: {:?}, team: {:?}", self.shares, self.team)
    }

    pub fn describe_rows(&self) -> String {
        let mut text = String::new();
        for table in [Table::Item, Table::Org] {
            for row in self.rows_of(table) {
                let _ = writeln!(text, "{}: {row:?}", table.name());
            }
        }
        text
    }
}

impl Rule {
    fn smaller(&self) -> Vec<Self> {
        match self {
            Self::Both(a, b) => vec![*a.clone(), *b.clone()],
            Self::Condition(it) => it.smaller().into_iter().map(Self::Condition).collect(),
            _ => Vec::new(),
        }
    }
}

impl Condition {
    fn smaller(&self) -> Vec<Self> {
        let Self::Lookup(lookup) = self else {
            return self.children().into_iter().cloned().collect();
        };
        let filters = lookup.filter.smaller().into_iter();
        let filters = filters.map(|filter| Lookup {
            filter,
            ..*lookup.clone()
        });
        let aliased = matches!(lookup.source, Source::Bare | Source::Qualified);
        let aliased = aliased.then(|| Lookup {
            source: Source::Aliased,
            ..*lookup.clone()
        });
        let lookups = filters.chain(aliased).map(|it| Self::Lookup(it.into()));
        [Self::Mine].into_iter().chain(lookups).collect()
    }
}
