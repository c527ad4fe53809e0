//! What a rule says of a row, in SQL's three-valued logic.

use super::{Case, Condition, Form, Lookup, Row, Rule, Source, Table, User};

/// The row that a rule is asked about.
#[derive(Clone, Copy)]
pub struct Judged<'a> {
    pub row: &'a Row,
    /// It is a written row that the case's tables do not hold yet. Where a rule looks it up by its
    /// whole key, it finds this row all the same.
    pub finds_itself: bool,
}

impl<'a> From<&'a Row> for Judged<'a> {
    fn from(row: &'a Row) -> Self {
        Self {
            row,
            finds_itself: false,
        }
    }
}

impl Case {
    /// The outer `None` is "no answer for this user", and the inner one SQL's NULL.
    pub(super) fn answer(&self, rule: &Rule, user: &User, judged: Judged) -> Option<Option<bool>> {
        match rule {
            Rule::Listed(ids) => Some(Some(ids.contains(&judged.row.id))),
            Rule::Condition(it) if it.reads_id() && user.id.is_none() => None,
            Rule::Condition(it) => Some(self.truth(it, user, judged)),
            Rule::Both(a, b) => Some(and(
                self.answer(a, user, judged)?,
                self.answer(b, user, judged)?,
            )),
            Rule::Parent(table, columns, action) => {
                let key = self.key_of(*table);
                let is_same_row = *table == Table::Item && *columns == key;
                let is_parent = |it: &Judged| {
                    let mut pairs = key.iter().zip(*columns);
                    pairs.all(|(its, own)| it.row.link(its) == judged.row.link(own))
                };
                let mut parents = self
                    .occurrence(*table, is_same_row, judged)
                    .into_iter()
                    .filter(is_parent);
                Some(Some(
                    parents.any(|it| self.permits_on(*table, user, action, it)),
                ))
            }
        }
    }

    fn truth(&self, condition: &Condition, user: &User, judged: Judged) -> Option<bool> {
        let row = judged.row;
        let of_user = |pairs: &[(Option<i32>, i32)]| -> Vec<_> {
            pairs
                .iter()
                .filter(|pair| Some(pair.1) == user.id)
                .map(|pair| pair.0)
                .collect()
        };
        match condition {
            Condition::Mine => Some(row.owner_id? == user.id?),
            Condition::IsMe => Some(row.id == user.id?),
            Condition::MyTenant => Some(row.tenant_id == user.tenant),
            Condition::OwnerIn(owners) => {
                is_in(row.owner_id, owners.iter().map(|it| Some(*it)).collect())
            }
            Condition::StatusIs(status) => Some(row.status? == *status),
            Condition::ScoreAbove(score) => Some(row.score > *score),
            Condition::Shared => is_in(Some(row.id), of_user(&self.shares)),
            Condition::SharedExists => Some(of_user(&self.shares).contains(&Some(row.id))),
            Condition::MyTeam => is_in(row.owner_id, of_user(&self.team)),
            Condition::OwnerHasShare => {
                let shares = self.shares.iter().filter(|share| share.0 == Some(row.id));
                is_in(row.owner_id, shares.map(|share| Some(share.1)).collect())
            }
            Condition::Lookup(lookup) => self.look_up(lookup, user, judged),
            Condition::Not(inner) => self.truth(inner, user, judged).map(|it| !it),
            Condition::And(a, b) => and(self.truth(a, user, judged), self.truth(b, user, judged)),
            Condition::Or(a, b) => or(self.truth(a, user, judged), self.truth(b, user, judged)),
        }
    }

    fn look_up(&self, lookup: &Lookup, user: &User, outer: Judged) -> Option<bool> {
        let rows = self.occurrence(lookup.table, self.is_by_own_key(lookup), outer);
        let linked = |inner: &Judged, links: &[(&str, &str)]| {
            let equal =
                |(its, own): &(&str, &str)| Some(inner.row.link(its)? == outer.row.link(own)?);
            links.iter().map(equal).fold(Some(true), and)
        };
        let (compared, correlated) = lookup.links.split_at(lookup.compared());
        let joint = if lookup.form == Form::Either { or } else { and };
        let found = rows.iter().filter(|inner| {
            let passes = self.truth(&lookup.filter, user, **inner);
            joint(linked(inner, correlated), passes) == Some(true)
        });
        match lookup.form {
            Form::AtMost(most) => Some(found.count() <= most),
            _ => found.map(|it| linked(it, compared)).fold(Some(false), or),
        }
    }

    /// The one exception to "a written row is no evidence for itself". It goes by the rule's
    /// syntax, so a view or a function never has it.
    pub fn is_by_own_key(&self, lookup: &Lookup) -> bool {
        let mut key = self.keys.columns().iter();
        lookup.table == Table::Item
            && !matches!(lookup.source, Source::View | Source::Function)
            && lookup.form != Form::Either
            && key.all(|&column| lookup.links.contains(&(column, column)))
    }

    /// The rows that one mention of a table stands for.
    fn occurrence<'a>(
        &'a self,
        table: Table,
        is_by_own_key: bool,
        outer: Judged<'a>,
    ) -> Vec<Judged<'a>> {
        match is_by_own_key && outer.finds_itself {
            true => vec![outer],
            false => self.rows_of(table).iter().map(Judged::from).collect(),
        }
    }

    pub fn key_of(&self, table: Table) -> &'static [&'static str] {
        match table {
            Table::Item => self.keys.columns(),
            Table::Org => &["id"],
        }
    }
}

impl Lookup {
    /// How many of the links `IN` compares. The rest are in the subquery's `WHERE`.
    pub fn compared(&self) -> usize {
        match self.form {
            Form::In => 1,
            Form::RowIn => self.links.len(),
            _ => 0,
        }
    }
}

fn is_in(value: Option<i32>, set: Vec<Option<i32>>) -> Option<bool> {
    match value {
        _ if set.is_empty() => Some(false),
        Some(_) if set.contains(&value) => Some(true),
        Some(_) if !set.contains(&None) => Some(false),
        _ => None,
    }
}

fn and(a: Option<bool>, b: Option<bool>) -> Option<bool> {
    match (a, b) {
        (Some(false), _) | (_, Some(false)) => Some(false),
        (a, b) => a.and(b),
    }
}

fn or(a: Option<bool>, b: Option<bool>) -> Option<bool> {
    match (a, b) {
        (Some(true), _) | (_, Some(true)) => Some(true),
        (a, b) => a.and(b),
    }
}
