//! Finds the rows of a write: before it, to lock and check them, and after it, as they are stored.

use std::{collections::HashMap, slice};

use indexmap::IndexSet;
use sea_orm::{Condition, DbBackend};

use super::attempt::Attempt;
use crate::{
    error::Result,
    sql::{
        Db, Key, Moment,
        keys::Pairing,
        write::{self, Address, By, Extras, Grants, Lock, Survey, Surveyed},
    },
};

/// The rows that a list of keys means.
pub(super) struct Found {
    pub(super) rows: Vec<Option<Surveyed>>,
    /// For each key, the position of its row. Two spellings of a key share one.
    pub(super) places: Vec<Option<usize>>,
}

impl<'a> Attempt<'a> {
    pub(super) fn survey(&self, write: &'a Grants, when: Moment, extras: Extras) -> Survey<'a> {
        Survey {
            addresses: self.writer.addresses,
            write,
            read: &self.rules.read,
            when,
            locked: true,
            extras,
        }
    }

    /// Locks the row of each key, where there is one.
    pub(super) async fn by_keys(&self, keys: &[Key], purpose: Lock) -> Result<Found> {
        let (db, addresses) = (self.writer.db, self.writer.addresses);
        let survey = self.survey(&self.rules.write, Moment::Before, self.extras_of_old_rows());
        let rows = match db.backend() {
            // It has locked the whole database.
            DbBackend::Sqlite => survey.of(db, (By::Key, keys)).await?,
            _ => {
                let locked = write::distinct(addresses.lock(db, (By::Key, keys), purpose).await?);
                let rows = survey.of(db, (By::Address, &locked)).await?;
                if rows.len() < locked.len() {
                    return Err(addresses.lost());
                }
                rows
            }
        };
        let pairing = Pairing {
            table: addresses.table,
            columns: &addresses.table.key,
            within: &addresses.guard,
        };
        let stored = Vec::from_iter(rows.iter().map(|it| &it.key));
        let mut places = Vec::with_capacity(keys.len());
        let may_repeat = !addresses.has_unique_key();
        for candidates in pairing.rows_knowing(db, keys, &stored, may_repeat).await? {
            let mut writable = candidates.iter().filter(|&&at| rows[at].is_writable());
            let readable = || candidates.iter().find(|&&at| rows[at].is_readable());
            places.push(
                writable
                    .next()
                    .or_else(readable)
                    .or(candidates.first())
                    .copied(),
            );
            if writable.next().is_some() {
                return Err(addresses.shared());
            }
        }
        let meant = IndexSet::<usize>::from_iter(places.iter().flatten().copied());
        let meant = meant
            .iter()
            .map(|&at| &rows[at])
            .filter(|it| it.is_writable());
        let meant = Vec::from_iter(meant.map(|it| it.address.clone()));
        addresses.require_apart(db, &meant, purpose).await?;
        let rows = rows.into_iter().map(Some).collect();
        Ok(Found { rows, places })
    }

    /// Locks the permitted rows that match.
    pub(super) async fn matching(
        &self,
        filter: &Condition,
        purpose: Lock,
    ) -> Result<Vec<Surveyed>> {
        let (db, addresses, rules) = (self.writer.db, self.writer.addresses, self.rules);
        let grants = (&rules.write, &rules.read);
        let matching = write::lock_matching(db, addresses, grants, filter, purpose).await?;
        let survey = self.survey(&rules.write, Moment::Before, self.extras_of_old_rows());
        let rows = survey.of(db, (By::Address, &matching)).await?;
        if rows.len() > matching.len() {
            return Err(addresses.shared());
        }
        let mut rows = by_address(rows);
        let take = |address| rows.get_mut(address).and_then(Vec::pop);
        let rows: Option<Vec<_>> = matching.iter().map(take).collect();
        let rows = rows.ok_or_else(|| addresses.lost())?.into_iter();
        Ok(rows.filter(Surveyed::is_writable).collect())
    }

    /// The rows that were just written to these addresses.
    pub(super) async fn as_stored(
        &self,
        survey: Survey<'_>,
        written: &[Address],
    ) -> Result<Vec<Surveyed>> {
        let (db, addresses) = (self.writer.db, self.writer.addresses);
        let mut found = by_address(survey.of(db, (By::Address, written)).await?);
        let mut stored = Vec::with_capacity(written.len());
        for address in written {
            let mut rows = found.remove(address).unwrap_or_default();
            // The database may spell the address in its own way, or a trigger have changed its end.
            if rows.is_empty() {
                rows = survey
                    .of(db, (By::Address, slice::from_ref(address)))
                    .await?;
            }
            let is_by_key = rows.is_empty() && address.len() > addresses.table.key.len();
            if is_by_key {
                let key = addresses.key_of(address);
                rows = survey.of(db, (By::KeyAlone, &[key])).await?;
            }
            // Where none of them is permitted, it does not matter which one is refused.
            if rows.len() > 1 && rows.iter().any(Surveyed::is_writable) {
                return Err(if is_by_key {
                    addresses.shared()
                } else {
                    addresses.taken()
                });
            }
            stored.push(rows.pop().ok_or_else(|| addresses.lost())?);
        }
        Ok(stored)
    }
}

fn by_address(rows: Vec<Surveyed>) -> HashMap<Address, Vec<Surveyed>> {
    let mut found = HashMap::<_, Vec<_>>::with_capacity(rows.len());
    for row in rows {
        found.entry(row.address.clone()).or_default().push(row);
    }
    found
}
