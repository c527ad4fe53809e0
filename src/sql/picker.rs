//! Reads what a statement adds to each of its rows: flags, capabilities, counts and keys.

use std::sync::{Arc, OnceLock};

use sea_orm::{QueryResult, sea_query::DynIden};

use super::{Key, Visibility, keys, private};
use crate::{
    error::{Error, Result},
    policy::Table,
};

/// One item of a partial model's select list.
pub(crate) struct Output {
    pub(crate) name: String,
    /// The column that it is, with hidden cells. `None` for what is computed from masked ones.
    pub(crate) column: Option<usize>,
    /// The column of a joined table that it is, with hidden cells as NULL.
    pub(crate) joined: Option<(Arc<Table>, usize)>,
    /// Whether it can be NULL because a cell that it is made of is hidden.
    pub(crate) may_be_masked: bool,
}

pub(crate) struct Picker {
    pub(crate) table: Arc<Table>,
    pub(crate) visibility: Visibility,
    /// Stands before the name of each column, or of each of `outputs`.
    pub(crate) prefix: &'static str,
    /// Empty for whole rows.
    pub(crate) outputs: Vec<Output>,
    /// Those of the visibility, and then one for each of `capabilities`.
    pub(super) flags: Vec<DynIden>,
    /// Where each flag is in a row, as the first row tells.
    pub(super) positions: OnceLock<Option<Vec<usize>>>,
    pub(super) capabilities: Vec<Arc<str>>,
    /// The caller's keys, each with the name of its count.
    pub(super) counts: Vec<(String, String)>,
    pub(super) origin: Option<Arc<Table>>,
}

impl Picker {
    /// Puts the row's flags in `flags`. Rows with equal flags have equal masks.
    pub(crate) fn read_flags(&self, row: &QueryResult, flags: &mut Vec<bool>) -> Result<()> {
        flags.clear();
        if self.flags.is_empty() {
            return Ok(());
        }
        let positions = self.positions.get_or_init(|| {
            let names = row.column_names();
            let position = |flag: &DynIden| names.iter().rposition(|it| *it == flag.inner());
            self.flags.iter().map(position).collect()
        });
        let positions = positions.as_ref();
        for &at in positions.ok_or_else(|| Error::wiring("a row came without its flags"))? {
            flags.push(row.try_get_by_index::<i32>(at)? == 1);
        }
        Ok(())
    }

    pub(crate) fn key(&self, row: &QueryResult) -> Result<Key> {
        keys::read(&self.table, row, |at, _| private("key", at))
    }

    /// The key of the row that this one was loaded for.
    pub(crate) fn origin(&self, row: &QueryResult) -> Result<Key> {
        match &self.origin {
            Some(table) => keys::read(table, row, |at, _| private("origin", at)),
            None => Ok(Key::new()),
        }
    }

    /// Each action that was asked about, with whether a row with these flags allows it.
    pub(crate) fn capabilities(&self, flags: &[bool]) -> Vec<(Arc<str>, bool)> {
        let answers = flags
            .iter()
            .copied()
            .skip(self.flags.len() - self.capabilities.len());
        self.capabilities.iter().cloned().zip(answers).collect()
    }

    pub(crate) fn counts(&self, row: &QueryResult) -> Result<Vec<(String, u64)>> {
        let counts = self.counts.iter();
        counts
            .map(|(key, name)| Ok((key.clone(), count(row, name)?)))
            .collect()
    }
}

/// Reads a [`Test::into_flag`](super::Test::into_flag).
pub(crate) fn is_set(row: &QueryResult, flag: &str) -> Result<bool> {
    Ok(row.try_get_by::<i32, _>(flag)? == 1)
}

pub(super) fn count(row: &QueryResult, name: &str) -> Result<u64> {
    Ok(row.try_get_by::<i64, _>(name)?.unsigned_abs())
}
