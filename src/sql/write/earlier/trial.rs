//! What a write that was rolled back has shown of the values that the database sets.

use sea_orm::DbBackend;

use super::{Earlier, image::Image};
use crate::{
    error::{Error, Result},
    sql::write::{
        Address, Addresses, Assignments, Cells, Exact, Turn,
        schema::{Keep, Unset},
    },
};

/// The first shows how a row is stored, and the second which of that changes from try to try. The
/// rest are for a row that has to be stripped too, or whose number another writer has taken.
const MOST_TRIALS: usize = 6;

/// An earlier attempt at writing the same row: what it set, and how that was stored.
pub(crate) struct Trial {
    /// From 1.
    number: usize,
    pub(super) cells: Cells,
    address: Address,
    pub(super) image: Image,
    /// For each cell of the image, whether two trials have differed in it.
    has_changed: Vec<bool>,
}

impl Earlier<'_> {
    /// It fails once there have been too many.
    pub(crate) fn next_trial(
        &self,
        previous: Option<Trial>,
        cells: Cells,
        (address, image): (Address, Image),
    ) -> Result<Trial> {
        let (mut number, mut has_changed) = (1, vec![false; image.0.len()]);
        if let Some(previous) = previous {
            let pairs = previous.image.0.iter().zip(&image.0);
            let differs = Vec::from_iter(pairs.map(|(then, now)| then != now));
            if previous.number >= MOST_TRIALS {
                return Err(self.unsettled(&differs));
            }
            number += previous.number;
            let pairs = previous.has_changed.iter().zip(differs);
            has_changed = pairs.map(|(before, now)| *before || now).collect();
        }
        Ok(Trial {
            number,
            cells,
            address,
            image,
            has_changed,
        })
    }

    fn unsettled(&self, differs: &[bool]) -> Error {
        let columns = self.columns.iter().zip(differs).filter(|it| *it.1);
        Error::wiring(format!(
            "a rule that can see a write to {:?} reads {:?}, which a trigger, a hook or a default \
             sets anew each time, so it cannot be asked before the write; set it with a preset or \
             a default that uses no table, or test it in a restriction that has no subquery",
            self.table.name,
            Vec::from_iter(columns.map(|(it, _)| &it.name))
        ))
    }

    /// The positions in the image of the cells that a trial left to the database.
    fn left_out(&self, cells: &Cells) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(|&at| {
            let column = &self.columns[at];
            let is_given = self
                .position_of(column)
                .is_some_and(|it| cells.contains_key(&it));
            !is_given && column.unset != Unset::Generated
        })
    }

    /// What it takes for a new row to get the numbers of its trial again.
    pub(crate) fn turn(&self, trial: &Trial) -> Turn {
        let counted = self
            .left_out(&trial.cells)
            .filter(|&at| self.keeps[at] == Keep::Never);
        // The first trial may have had a transaction of its own, and so another `now()`.
        let turn = |at: usize| match trial.has_changed[at] && trial.number > 2 {
            true => Turn::Alone,
            false => Turn::Shared,
        };
        counted.map(turn).max().unwrap_or_default()
    }

    /// Has a new row take the defaults that its trial got, where the database would give it others.
    /// Says whether one of them may be from a sequence.
    pub(crate) fn keep_defaults(
        &self,
        row: &mut Assignments,
        trial: &Trial,
        addresses: &Addresses,
    ) -> bool {
        let is_kept = |&at: &usize| match self.keeps[at] {
            Keep::Always => true,
            Keep::OnceItChanges => trial.has_changed[at],
            Keep::Never => false,
        };
        let mut has_sequence = false;
        for at in Vec::from_iter(self.left_out(&row.cells).filter(is_kept)) {
            let (stored, value) = (&self.columns[at], &trial.image.0[at]);
            has_sequence |= stored.unset == Unset::Counter || trial.has_changed[at];
            let mut parts = addresses.positions().iter().zip(&trial.address);
            match parts.find(|(at, _)| Some(**at) == self.position_of(stored)) {
                Some((&at, part)) => drop(row.cells.insert(at, part.clone())),
                None => {
                    let value = match self.backend {
                        DbBackend::Postgres => stored.cast(self.bound(value)),
                        _ => value.clone().into(),
                    };
                    row.exact
                        .insert(stored.name.clone(), Exact { value, binds: 1 });
                }
            }
        }
        has_sequence
    }
}
