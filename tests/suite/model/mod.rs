//! Generated policies, users and tables, with a plain model of what they permit.
//!
//! | Job | Modules |
//! |---|---|
//! | Make a [`Case`], a twin that differs in hidden data, or a smaller one | `generate`, `linked`, `twin`, `shrink` |
//! | Say what it permits, without any of rowgate's code | `plain`, `truth`, `writes` |
//! | Turn it into a policy and tables | `real`, `sql`, `entities`, `tables` |

#![allow(dead_code)]

pub mod entities;
mod generate;
mod linked;
pub mod plain;
pub mod real;
pub mod shrink;
pub mod sql;
pub mod tables;
pub mod truth;
mod twin;
pub mod writes;

pub use generate::{Dice, cases};
pub use linked::linked_cases;

pub const ROLES: [&str; 4] = ["A", "B", "C", "D"];
pub const ACTIONS: [&str; 4] = ["create", "read", "update", "delete"];
pub const STATUSES: [&str; 3] = ["draft", "locked", "open"];

#[derive(Debug, Clone)]
pub struct Case {
    pub keys: Keys,
    pub definitions: Vec<Definition>,
    /// Pairs of a role and one that it extends.
    pub extends: Vec<(&'static str, &'static str)>,
    pub restrictions: Vec<Restriction>,
    pub users: Vec<User>,
    /// Of [`Table::Item`].
    pub rows: Vec<Row>,
    pub orgs: Vec<Row>,
    /// Pairs of a row and a user, with repeats.
    pub shares: Vec<(Option<i32>, i32)>,
    /// Pairs of a user and their boss.
    pub team: Vec<(Option<i32>, i32)>,
}

/// The two resources, which have the same columns.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Table {
    /// The one that is written. Rules also read it as a table of members, or of users.
    Item,
    /// What an item's `tenant_id` or `owner_id` refers to.
    Org,
}

/// How items are keyed. The model always counts `id` in numbers, and `entities` spells them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Keys {
    Given,
    /// The database chooses the key of an insert.
    Serial,
    /// `(tenant_id, id)`.
    Composite,
    /// The table's key is `(tenant_id, id)`, the entity's is `id`, and a tenant guard binds all.
    Sharded,
    /// On SQLite, some in its own spelling and some in the driver's.
    Time,
    /// `char(8)`, which PostgreSQL pads.
    Padded,
    /// Stored in upper case, and asked for in lower case.
    Caseless,
}

#[derive(Debug, Clone)]
pub struct Definition {
    pub table: Table,
    pub roles: Vec<&'static str>,
    pub rule: Rule,
    pub grants: Vec<Grant>,
}

#[derive(Debug, Clone)]
pub struct Grant {
    pub action: &'static str,
    pub any: bool,
    pub patterns: Vec<&'static str>,
}

#[derive(Debug, Clone)]
pub struct Restriction {
    pub table: Table,
    pub forbid: bool,
    pub rule: Rule,
    /// Empty for all.
    pub actions: Vec<&'static str>,
    pub except: Vec<&'static str>,
    pub before_only: bool,
}

#[derive(Debug, Clone)]
pub enum Rule {
    /// Has no answer for a user without an id, if it reads the id.
    Condition(Condition),
    /// Hooks that list these ids.
    Listed(Vec<i32>),
    /// The user may do the action to the row of the table whose key is in these columns.
    Parent(Table, &'static [&'static str], &'static str),
    Both(Box<Rule>, Box<Rule>),
}

#[derive(Debug, Clone)]
pub enum Condition {
    Mine,
    /// `id` is the user's.
    IsMe,
    MyTenant,
    OwnerIn(Vec<i32>),
    StatusIs(&'static str),
    ScoreAbove(i32),
    /// `id IN (subquery)`.
    Shared,
    /// A correlated `EXISTS`.
    SharedExists,
    /// `owner_id IN (subquery)`.
    MyTeam,
    /// `owner_id IN (correlated subquery)`.
    OwnerHasShare,
    Lookup(Box<Lookup>),
    Not(Box<Condition>),
    And(Box<Condition>, Box<Condition>),
    Or(Box<Condition>, Box<Condition>),
}

/// A subquery on a resource's table.
#[derive(Debug, Clone)]
pub struct Lookup {
    pub table: Table,
    pub source: Source,
    pub form: Form,
    /// Pairs of a column of the subquery's row, and the outer row's that it equals.
    pub links: Vec<(&'static str, &'static str)>,
    /// On the subquery's row.
    pub filter: Condition,
}

/// How a subquery names its table.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Aliased,
    /// With no alias, so that it shadows the outer table. Only in the form `RowIn`.
    Bare,
    /// With its schema.
    Qualified,
    View,
    /// A function that returns its rows on PostgreSQL, and the view elsewhere.
    Function,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Form {
    Exists,
    /// `Exists`, as a fragment of text.
    Text,
    /// `Exists` of a row that is linked *or* passes the filter, so the links equate nothing.
    Either,
    /// `IN` by the first link, correlated by the others.
    In,
    /// `IN` by all links at once.
    RowIn,
    /// A quota on `COUNT(*)`.
    AtMost(usize),
}

#[derive(Debug, Clone)]
pub struct User {
    pub id: Option<i32>,
    pub tenant: i32,
    pub roles: Vec<&'static str>,
}

/// `meta` is a JSON column that holds `{"a": meta.0, "b": meta.1}`.
#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    pub id: i32,
    pub tenant_id: i32,
    pub owner_id: Option<i32>,
    pub status: Option<&'static str>,
    pub title: String,
    pub score: i32,
    pub meta: (i32, i32),
}

impl Case {
    pub fn rows_of(&self, table: Table) -> &[Row] {
        match table {
            Table::Item => &self.rows,
            Table::Org => &self.orgs,
        }
    }

    /// Every rule, with the parts of each `Both`.
    pub fn rules(&self) -> Vec<&Rule> {
        let restrictions = self.restrictions.iter().map(|it| &it.rule);
        let rules = self.definitions.iter().map(|it| &it.rule);
        rules.chain(restrictions).flat_map(Rule::parts).collect()
    }

    /// Every condition, with all that are inside it.
    pub fn conditions(&self) -> Vec<&Condition> {
        let parts = self.rules().into_iter().flat_map(|rule| match rule {
            Rule::Condition(condition) => condition.parts(),
            _ => Vec::new(),
        });
        parts.collect()
    }
}

impl Table {
    pub fn name(self) -> &'static str {
        match self {
            Self::Item => "item",
            Self::Org => "org",
        }
    }
}

impl Keys {
    /// The key as the entity declares it.
    pub fn columns(self) -> &'static [&'static str] {
        match self {
            Self::Composite => &["tenant_id", "id"],
            _ => &["id"],
        }
    }

    /// Whether `id` is stored as a number, so that a rule can compare it with other columns.
    pub fn are_numbers(self) -> bool {
        !matches!(self, Self::Time | Self::Padded | Self::Caseless)
    }

    pub fn repeat_across_tenants(self) -> bool {
        matches!(self, Self::Composite | Self::Sharded)
    }
}

impl Rule {
    fn parts(&self) -> Vec<&Self> {
        match self {
            Self::Both(a, b) => [a.parts(), b.parts()].concat(),
            _ => vec![self],
        }
    }
}

impl Condition {
    pub fn children(&self) -> Vec<&Self> {
        match self {
            Self::Not(inner) => vec![inner],
            Self::And(a, b) | Self::Or(a, b) => vec![a, b],
            Self::Lookup(lookup) => vec![&lookup.filter],
            _ => Vec::new(),
        }
    }

    fn parts(&self) -> Vec<&Self> {
        let inside = self.children().into_iter().flat_map(Self::parts);
        inside.chain([self]).collect()
    }

    pub fn reads_id(&self) -> bool {
        use Condition::*;
        let mut parts = self.parts().into_iter();
        parts.any(|it| matches!(it, Mine | IsMe | Shared | SharedExists | MyTeam))
    }
}

impl Row {
    /// Sorts rows, and tells them apart under any keys.
    pub fn place(&self) -> (i32, i32) {
        (self.id, self.tenant_id)
    }

    /// A column that rows are linked by.
    pub fn link(&self, column: &str) -> Option<i32> {
        match column {
            "id" => Some(self.id),
            "tenant_id" => Some(self.tenant_id),
            "owner_id" => self.owner_id,
            _ => panic!("nothing is linked by {column}"),
        }
    }
}
