//! One row of a write, between its check before and its check after.

use super::{patch::Changes, refusal::forbidden};
use crate::{
    error::{Error, Result},
    policy::Table,
    sql::write::{Address, Cells, Grants, Surveyed},
};

#[derive(PartialEq, Eq, Hash)]
pub(super) enum RowName {
    /// By its position in the job.
    New(usize),
    Stored(Address),
}

/// A row that has passed the check before the write.
pub(super) struct Pending<'a> {
    pub(super) name: RowName,
    pub(super) changes: &'a Changes,
    pub(super) grants: &'a Grants,
    pub(super) old: Option<Surveyed>,
    /// Whether a refusal may admit that the row exists.
    pub(super) is_known: bool,
    /// The terms that `cells` were admitted under.
    pub(super) holding: Vec<bool>,
    pub(super) cells: Cells,
}

impl Pending<'_> {
    /// The cells that the patch writes where these terms hold, or the refusal.
    pub(super) fn check(&self, table: &Table, holding: &[bool]) -> Result<Cells> {
        if !holding.contains(&true) {
            return Err(self.refuse_all(table));
        }
        let old = self.old.as_ref().map(|old| &old.row);
        let masks = self.grants.masks(holding);
        let admitted = self.changes.admit(table, &masks, old)?;
        match admitted.refused.is_empty() {
            true => Ok(admitted.cells),
            false => Err(self.refuse(admitted.refused)),
        }
    }

    pub(super) fn refuse_all(&self, table: &Table) -> Error {
        let fields = self.changes.written(table, self.old.is_none());
        self.refuse(fields.map(|(_, given)| given.name.clone()).collect())
    }

    fn refuse(&self, fields: Vec<String>) -> Error {
        match self.is_known {
            true => forbidden(&self.grants.decision, fields),
            false => Error::not_found(),
        }
    }
}
