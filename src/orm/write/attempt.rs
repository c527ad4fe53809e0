//! One attempt at a write, inside its transaction: which rows it means, and the check before it.

use std::collections::{HashMap, HashSet};

use indexmap::IndexSet;
use sea_orm::DbErr;

use super::{
    behavior::Behavior,
    find::Found,
    job::{Job, Rules},
    patch::Changes,
    pending::{Pending, RowName},
    refusal::forbidden,
    settle::OldAndNew,
};
use crate::{
    error::{Error, ErrorKind, Result},
    policy::Table,
    sql::{
        Db, Key, Moment, Transaction,
        write::{
            Addresses, Cells, Earlier, Lock, Schema, Surveyed, Trial, Turn, Writer, distinct,
            lock_sqlite,
        },
    },
};

/// Why an attempt is rolled back.
pub(super) enum Stop {
    Failed(Error),
    /// Another attempt can do better, with what [`Lessons`] now holds.
    Again,
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<DbErr> for Stop {
    fn from(error: DbErr) -> Self {
        Self::Failed(error.into())
    }
}

/// What earlier attempts found out.
#[derive(Default)]
pub(super) struct Lessons {
    pub(super) attempts: usize,
    /// Which terms hold on a row is known only once it is written, and what is stripped from a
    /// patch or kept of a JSON column depends on them.
    pub(super) holding: HashMap<RowName, Vec<bool>>,
    /// How defaults, triggers and hooks had a row stored, where that was not as expected.
    pub(super) trials: HashMap<RowName, Trial>,
    /// What it takes for the new rows to be stored like that again.
    pub(super) turn: Turn,
    /// Whether `before_save` changes a table that the rules read.
    pub(super) hooks_write: bool,
    /// Whether an upsert has lost a race to insert already.
    pub(super) has_raced: bool,
}

pub(super) struct Attempt<'a> {
    pub(super) writer: Writer<'a>,
    pub(super) rules: &'a Rules,
    /// Each is there if the job can write such rows.
    pub(super) earlier: OldAndNew<Option<Earlier<'a>>>,
    pub(super) lessons: &'a mut Lessons,
}

/// Returns the number of rows.
pub(super) async fn attempt(
    db: &Transaction,
    (job, rules): (&Job, &Rules),
    behavior: &mut dyn Behavior,
    lessons: &mut Lessons,
) -> Result<usize, Stop> {
    let (table, policy) = (
        rules.write.decision.keyed_table()?,
        rules.write.decision.policy(),
    );
    lock_sqlite(db, table).await?;
    let schema = Schema { db, policy };
    let facts = &*schema.facts(table.into()).await?;
    schema.require_rollback(table).await?;
    let addresses = &Addresses::of(&rules.write, &rules.read, facts, db.backend())?;

    let (mut earlier, hooks_write) = (OldAndNew::default(), lessons.hooks_write);
    if matches!(job, Job::Update(_) | Job::UpdateWhere(..) | Job::Upsert(_)) {
        let of = (&rules.write, Moment::After);
        earlier.old = Some(Earlier::of(of, (schema, facts), hooks_write).await?);
    }
    if matches!(job, Job::Insert(_) | Job::Upsert(_)) {
        let of = (rules.creating(), Moment::Before);
        earlier.new = Some(Earlier::of(of, (schema, facts), hooks_write).await?);
    }
    let writer = Writer {
        db,
        schema,
        addresses,
        facts,
    };
    let attempt = Attempt {
        writer,
        rules,
        earlier,
        lessons,
    };
    attempt.run(job, behavior).await
}

impl<'a> Attempt<'a> {
    async fn run(mut self, job: &'a Job, behavior: &mut dyn Behavior) -> Result<usize, Stop> {
        let mut rows = Vec::new();
        match job {
            Job::Insert(patches) => {
                for (at, changes) in patches.iter().enumerate() {
                    rows.push(self.admit(at, changes, None, true)?);
                }
            }
            Job::Update(patches) => {
                for (key, changes) in patches {
                    changes.keep_key(self.table(), Some(key))?;
                }
                let keys = Vec::from_iter(patches.iter().map(|(key, _)| key.clone()));
                let found = self.one_each(&keys).await?;
                for (at, (old, (_, changes))) in found.into_iter().zip(patches).enumerate() {
                    let old = old.ok_or_else(Error::not_found)?;
                    rows.push(self.admit(at, changes, Some(old), false)?);
                }
            }
            Job::UpdateWhere(filter, changes) => {
                changes.keep_key(self.table(), None)?;
                let found = self.matching(filter, Lock::ForUpdate).await?;
                for (at, old) in found.into_iter().enumerate() {
                    rows.push(self.admit(at, changes, Some(old), true)?);
                }
            }
            Job::Upsert(patches) => {
                let keys = Vec::from_iter(patches.iter().map(|it| it.key(self.table())));
                let given = Vec::from_iter(keys.iter().flatten().cloned());
                let mut found = self.one_each(&given).await?.into_iter();
                for (at, (changes, key)) in patches.iter().zip(&keys).enumerate() {
                    let old = key.as_ref().and_then(|_| found.next().flatten());
                    rows.push(self.admit_upsert(at, changes, old, key.as_ref())?);
                }
            }
            Job::Delete(keys) => {
                let keys = distinct(keys.iter().cloned());
                let Found { mut rows, places } = self.by_keys(&keys, Lock::ForDelete).await?;
                let places = places.into_iter().collect::<IndexSet<_>>().into_iter();
                let found = places.map(|at| at.and_then(|at| rows[at].take())).collect();
                return Ok(self.delete(found, behavior).await?);
            }
            Job::DeleteWhere(filter) => {
                let found = self.matching(filter, Lock::ForDelete).await?;
                return Ok(self
                    .delete(found.into_iter().map(Some).collect(), behavior)
                    .await?);
            }
        }
        self.save(rows, behavior).await
    }

    pub(super) fn table(&self) -> &'a Table {
        self.writer.addresses.table
    }

    /// The row of each key, for a patch of its own.
    async fn one_each(&self, keys: &[Key]) -> Result<Vec<Option<Surveyed>>> {
        let twice = || Error::invalid("two patches are for the same row; merge them into one");
        if keys.iter().collect::<HashSet<_>>().len() < keys.len() {
            return Err(twice());
        }
        let Found { mut rows, places } = self.by_keys(keys, Lock::ForUpdate).await?;
        // That two spellings are one row is told only to whoever may know of that row.
        let known = Vec::from_iter(
            rows.iter()
                .map(|it| it.as_ref().is_some_and(Surveyed::is_readable)),
        );
        let take = |place: Option<usize>| match place.map(|at| (rows[at].take(), known[at])) {
            Some((None, true)) => Err(twice()),
            taken => Ok(taken.and_then(|(row, _)| row)),
        };
        places.into_iter().map(take).collect()
    }

    /// The check before the write. Any term could hold on a row that does not exist yet.
    fn admit(
        &self,
        at: usize,
        changes: &'a Changes,
        old: Option<Surveyed>,
        is_known: bool,
    ) -> Result<Pending<'a>> {
        let (name, grants, mut holding) = match &old {
            Some(old) => {
                let name = RowName::Stored(old.address.clone());
                (name, &self.rules.write, old.writable.clone())
            }
            None => {
                let grants = self.rules.creating();
                (RowName::New(at), grants, vec![true; grants.terms.len()])
            }
        };
        if let Some(learnt) = self.lessons.holding.get(&name) {
            holding = both(&holding, learnt);
        }
        let mut row = Pending {
            is_known: is_known || old.as_ref().is_none_or(Surveyed::is_readable),
            name,
            changes,
            grants,
            old,
            holding,
            cells: Cells::new(),
        };
        row.cells = row.check(self.table(), &row.holding)?;
        Ok(row)
    }

    fn admit_upsert(
        &self,
        at: usize,
        changes: &'a Changes,
        old: Option<Surveyed>,
        key: Option<&Key>,
    ) -> Result<Pending<'a>> {
        match self.admit(at, changes, old, false) {
            Ok(row) if row.old.is_some() => changes.keep_key(self.table(), key).map(|()| row),
            // Whoever could not have created the row is told the same whether it is there or not.
            Err(hidden) if hidden.kind() == ErrorKind::NotFound => {
                self.admit(at, changes, None, false).and(Err(hidden))
            }
            admitted => admitted,
        }
    }

    async fn delete(
        &self,
        found: Vec<Option<Surveyed>>,
        behavior: &mut dyn Behavior,
    ) -> Result<usize> {
        let rows = found.into_iter().map(|row| match row {
            Some(row) if row.is_writable() => Ok(row),
            Some(row) if row.is_readable() => {
                Err(forbidden(&self.rules.write.decision, Vec::new()))
            }
            _ => Err(Error::not_found()),
        });
        let rows = rows.collect::<Result<Vec<_>>>()?;
        for row in &rows {
            behavior.before_delete(self.writer.db, &row.row).await?;
        }
        let addresses = Vec::from_iter(rows.into_iter().map(|row| row.address));
        self.writer.delete(&addresses).await?;
        behavior.after_delete(self.writer.db).await?;
        Ok(addresses.len())
    }
}

pub(super) fn both(these: &[bool], those: &[bool]) -> Vec<bool> {
    these.iter().zip(those).map(|(a, b)| *a && *b).collect()
}
