//! Decides whether a written row may stay: by the tables as they are, and as they were.

use super::{
    attempt::{Attempt, both},
    pending::Pending,
};
use crate::{
    error::{Error, Result},
    sql::write::{Cells, Surveyed, Verdicts},
};

/// Each further attempt has fewer terms than the last, so this is reached only while others write.
const MOST_ATTEMPTS: usize = 8;

/// Something for the rows that exist, and the same for the new ones.
#[derive(Default)]
pub(super) struct OldAndNew<T> {
    pub(super) old: T,
    pub(super) new: T,
}

impl<T> OldAndNew<T> {
    fn of(&self, row: &Pending) -> &T {
        if row.old.is_some() {
            &self.old
        } else {
            &self.new
        }
    }
}

impl<'a> Attempt<'a> {
    /// What the tables, as they are now, say of the rows as they will be with these cells.
    pub(super) async fn ask_earlier(
        &self,
        rows: &[Pending<'a>],
        cells: &[Cells],
    ) -> Result<OldAndNew<Verdicts>> {
        let mut verdicts = OldAndNew::<Verdicts>::default();
        let kinds = [
            (false, &self.earlier.old, &mut verdicts.old),
            (true, &self.earlier.new, &mut verdicts.new),
        ];
        for (is_new, earlier, verdicts) in kinds {
            let Some(earlier) = earlier.as_ref().filter(|it| it.is_needed()) else {
                continue;
            };
            let mut expected = Vec::new();
            for (row, cells) in rows.iter().zip(cells) {
                if row.old.is_none() == is_new {
                    let trial = self.lessons.trials.get(&row.name);
                    expected.extend(earlier.expected(cells, row.old.as_ref(), trial)?);
                }
            }
            *verdicts = earlier.judge(self.writer.db, &expected).await?;
        }
        Ok(verdicts)
    }

    /// The check after the write. `Ok(false)` asks for another attempt, with what this one learnt.
    pub(super) fn settle(
        &mut self,
        row: Pending<'a>,
        stored: &Surveyed,
        expected: Cells,
        verdicts: &OldAndNew<Verdicts>,
    ) -> Result<bool> {
        let table = self.table();
        let stands = |holding: &[bool]| {
            Ok::<_, Error>(holding == row.holding || row.check(table, holding)? == row.cells)
        };
        let mut holding = both(&row.holding, &stored.writable);
        if let Some(earlier) = self.earlier.of(&row).as_ref().filter(|it| it.is_needed()) {
            let image = earlier.image_of(&stored.row)?;
            let verdict = match &row.old {
                Some(old) if earlier.image_of(&old.row)? == image => Some(earlier.as_before(old)),
                _ => verdicts.of(&row).get(&image).cloned(),
            };
            let surely = both(&holding, &earlier.holding(stored, verdict.as_deref()));
            // The row was not stored as expected, and the other terms do not suffice for it.
            if verdict.is_none() && !stands(&surely).unwrap_or(false) {
                stands(&holding)?;
                let previous = self.lessons.trials.remove(&row.name);
                let trial =
                    earlier.next_trial(previous, expected, (stored.address.clone(), image))?;
                if row.old.is_none() {
                    self.lessons.turn = self.lessons.turn.max(earlier.turn(&trial));
                }
                self.lessons.trials.insert(row.name, trial);
                return Ok(false);
            }
            holding = surely;
        }
        if stands(&holding)? {
            return Ok(true);
        }
        if self.lessons.attempts >= MOST_ATTEMPTS {
            return Err(row.refuse_all(table));
        }
        self.lessons.holding.insert(row.name, holding);
        Ok(false)
    }
}
