//! What a write answers, and what it leaves in the table.

use rowgate::ErrorKind::{self, Forbidden, NotFound};
use serde_json::{Value, json};

use super::{
    Case, Keys, Row, User,
    plain::{Held, allows},
    truth::Judged,
};

/// A write of one row goes through the method for one row.
#[derive(Debug, Clone)]
pub enum Write {
    /// With keys that are free.
    Insert(Vec<(Key, Change)>),
    Update(Vec<(Key, Change)>),
    Upsert(Vec<(Key, Change)>),
    Delete(Vec<Key>),
    UpdateWhere(Filter, Change),
    DeleteWhere(Filter),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Insert,
    Update,
    Upsert,
    Delete,
    UpdateWhere,
    DeleteWhere,
}

/// `tenant_id` counts only where the entity's key has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub id: i32,
    pub tenant_id: i32,
}

/// The client sets `fields` to their values in `row`. Of a new row, the columns in `defaults` are
/// left to the database, and the server presets the rest.
#[derive(Debug, Clone)]
pub struct Change {
    pub row: Row,
    pub fields: Vec<&'static str>,
    pub defaults: Vec<&'static str>,
}

#[derive(Debug, Clone)]
pub enum Filter {
    ScoreAbove(i32),
    TitleIsNot(String),
    NoStatus,
    IdBelow(i32),
}

/// The tables on which a written row is judged. Only `Both` is right: the others show which writes
/// tell a mistake from it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Evidence {
    Both,
    OnlyLater,
    OnlyEarlier,
    /// Both, but a row that looks itself up by its key finds what was there earlier.
    NoException,
}

/// A row as it was, if it was, and as the write would store it.
pub struct Written<'a> {
    pub old: Option<&'a Row>,
    pub new: Row,
    change: &'a Change,
}

pub struct Plain<'a> {
    /// With the tables as they are before the write.
    pub case: &'a Case,
    pub user: &'a User,
    pub evidence: Evidence,
}

impl<'a> Plain<'a> {
    pub fn new(case: &'a Case, user: &'a User) -> Self {
        Self {
            case,
            user,
            evidence: Evidence::Both,
        }
    }

    /// The answer and the rows that the table then has, or the refusal.
    pub fn apply(&self, write: &'a Write) -> Result<(Value, Vec<Row>), ErrorKind> {
        let (written, deleted, later) = self.judge(write)?;
        let answer = match write {
            Write::Insert(_) | Write::Update(_) | Write::Upsert(_) => written
                .iter()
                .map(|it| seen(&later, self.user, &it.new))
                .collect(),
            _ => json!(written.len() + deleted),
        };
        Ok((answer, later.rows))
    }

    /// How many rows the write reaches, if it is allowed.
    pub fn reach(&self, write: &'a Write) -> Option<usize> {
        let (written, deleted, _) = self.judge(write).ok()?;
        Some(written.len() + deleted)
    }

    /// The written rows, the number of deleted ones, and the case afterwards.
    fn judge(&self, write: &'a Write) -> Result<(Vec<Written<'a>>, usize, Case), ErrorKind> {
        let (written, deleted) = (self.written(write)?, self.deleted(write)?);
        let later = self.later(&written, &deleted);
        for row in &written {
            let is_update = row.old.is_some();
            let mut held = self.held_before(row.old);
            held.retain(|&held| {
                let finds_itself = self.evidence != Evidence::NoException;
                let earlier = Judged {
                    row: &row.new,
                    finds_itself,
                };
                (self.evidence == Evidence::OnlyLater
                    || self.case.holds(self.user, held, earlier, is_update))
                    && (self.evidence == Evidence::OnlyEarlier
                        || later.holds(self.user, held, (&row.new).into(), is_update))
            });
            if !covers(&held, row.change) {
                // A write by filter counts rows that cannot be read, so it has none to deny.
                let is_by_filter = matches!(write, Write::UpdateWhere(..));
                return Err(self.refusal(row.old.filter(|_| !is_by_filter)));
            }
        }
        Ok((written, deleted.len(), later))
    }

    fn later(&self, written: &[Written], deleted: &[&Row]) -> Case {
        let mut later = self.case.clone();
        later
            .rows
            .retain(|row| !deleted.contains(&row) && written.iter().all(|it| it.old != Some(row)));
        later.rows.extend(written.iter().map(|it| it.new.clone()));
        later.rows.sort_by_key(Row::place);
        later
    }

    /// The rows that the write would store, if all pass the checks that come before it.
    pub fn written(&self, write: &'a Write) -> Result<Vec<Written<'a>>, ErrorKind> {
        let is_admitted = |old, change| covers(&self.held_before(old), change);
        match write {
            Write::Insert(changes) | Write::Update(changes) | Write::Upsert(changes) => {
                let must_exist = matches!(write, Write::Update(_));
                let rows = changes.iter().map(|(key, change)| match self.find(*key) {
                    None if must_exist => Err(NotFound),
                    old if is_admitted(old, change) => Ok(self.store(*key, old, change)),
                    // A hidden row gets the refusal that creating it would have got.
                    _ if !must_exist && !is_admitted(None, change) => Err(Forbidden),
                    old => Err(self.refusal(old)),
                });
                rows.collect()
            }
            Write::UpdateWhere(filter, change) => {
                let rows = self.matching("update", filter)?.into_iter().map(|old| {
                    let row = self.store(old.key(), Some(old), change);
                    is_admitted(Some(old), change)
                        .then_some(row)
                        .ok_or(Forbidden)
                });
                rows.collect()
            }
            Write::Delete(_) | Write::DeleteWhere(_) => Ok(Vec::new()),
        }
    }

    fn deleted(&self, write: &Write) -> Result<Vec<&'a Row>, ErrorKind> {
        match write {
            Write::Delete(keys) => {
                let rows = keys.iter().map(|&key| match self.find(key) {
                    Some(row) if self.case.permits(self.user, "delete", row) => Ok(row),
                    Some(row) => Err(self.refusal(Some(row))),
                    None => Err(NotFound),
                });
                rows.collect()
            }
            Write::DeleteWhere(filter) => self.matching("delete", filter),
            _ => Ok(Vec::new()),
        }
    }

    pub fn find(&self, key: Key) -> Option<&'a Row> {
        self.case.rows.iter().find(|row| match self.case.keys {
            Keys::Composite => row.key() == key,
            Keys::Sharded => row.id == key.id && row.tenant_id == self.user.tenant,
            _ => row.id == key.id,
        })
    }

    /// The grants that hold on the row as it is. Any could hold on a row that does not exist yet.
    fn held_before(&self, old: Option<&Row>) -> Vec<Held<'a>> {
        let mut held = self
            .case
            .held(self.user, if old.is_some() { "update" } else { "create" });
        held.retain(|&it| old.is_none_or(|old| self.case.holds(self.user, it, old.into(), false)));
        held
    }

    fn refusal(&self, old: Option<&Row>) -> ErrorKind {
        match old {
            Some(old) if !self.case.permits(self.user, "read", old) => NotFound,
            _ => Forbidden,
        }
    }

    fn matching(&self, action: &str, filter: &Filter) -> Result<Vec<&'a Row>, ErrorKind> {
        let (case, user) = (self.case, self.user);
        if case.held(user, action).is_empty() {
            return Err(Forbidden);
        }
        let matches = |row: &&Row| match (filter, seen(case, user, row)) {
            (Filter::ScoreAbove(score), seen) => seen["score"].as_i64() > Some(i64::from(*score)),
            (Filter::TitleIsNot(title), seen) => {
                seen["title"].as_str().is_some_and(|it| it != title)
            }
            (Filter::NoStatus, seen) => seen["status"].is_null(),
            (Filter::IdBelow(id), _) => row.id < *id,
        };
        let permitted = case
            .rows
            .iter()
            .filter(|row| case.permits(user, action, row));
        Ok(permitted.filter(matches).collect())
    }

    fn store(&self, key: Key, old: Option<&'a Row>, change: &'a Change) -> Written<'a> {
        let mut new = Row {
            id: key.id,
            ..old.unwrap_or(&change.row).clone()
        };
        if self.case.keys == Keys::Composite {
            new.tenant_id = key.tenant_id;
        }
        if old.is_none() {
            let defaults = Row {
                tenant_id: 1,
                owner_id: Some(2),
                status: Some("open"),
                score: 3,
                ..new.clone()
            };
            new.copy(&change.defaults, &defaults);
        }
        new.copy(&change.fields, &change.row);
        Written { old, new, change }
    }
}

fn seen(case: &Case, user: &User, row: &Row) -> Value {
    case.picked(user, "read", row).unwrap_or(json!({}))
}

/// The row needs one of the grants, and so does each field.
fn covers(held: &[Held], change: &Change) -> bool {
    let granted = |path: &str| held.iter().any(|it| allows(&it.grant.patterns, path));
    !held.is_empty()
        && change.fields.iter().all(|&field| match field {
            "meta" => granted("meta.a") && granted("meta.b"),
            field => granted(field),
        })
}

impl Row {
    pub fn key(&self) -> Key {
        Key {
            id: self.id,
            tenant_id: self.tenant_id,
        }
    }

    fn copy(&mut self, fields: &[&str], from: &Self) {
        for &field in fields {
            match field {
                "tenant_id" => self.tenant_id = from.tenant_id,
                "owner_id" => self.owner_id = from.owner_id,
                "status" => self.status = from.status,
                "title" => self.title = from.title.clone(),
                "score" => self.score = from.score,
                _ => self.meta = from.meta,
            }
        }
    }
}

impl Write {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Insert(..) => Kind::Insert,
            Self::Update(..) => Kind::Update,
            Self::Upsert(..) => Kind::Upsert,
            Self::Delete(..) => Kind::Delete,
            Self::UpdateWhere(..) => Kind::UpdateWhere,
            Self::DeleteWhere(..) => Kind::DeleteWhere,
        }
    }
}
