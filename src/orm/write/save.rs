//! The second half of an insert or an update: the hooks, and the change itself.

use std::collections::HashSet;

use sea_orm::{QueryResult, Value, sea_query::ArrayType};

use super::{
    admit::key_changed_by,
    attempt::{Attempt, Stop},
    behavior::{Behavior, Saved},
    pending::Pending,
    refusal::name_missing,
};
use crate::{
    attributes::Coverage,
    error::{ErrorKind, Result},
    policy::Table,
    sql::{
        Db, Moment, keys, value,
        write::{Address, Assignments, Cells, Earlier, ExactJson, Extras, Surveyed},
    },
};

impl<'a> Attempt<'a> {
    pub(super) async fn save(
        &mut self,
        rows: Vec<Pending<'a>>,
        behavior: &mut dyn Behavior,
    ) -> Result<usize, Stop> {
        let db = self.writer.db;
        // The earlier tables have to be asked before anything changes them. After the hooks more
        // is known of the rows, so that is tried first.
        let mut asked = None;
        if self.lessons.hooks_write {
            let cells = Vec::from_iter(rows.iter().map(|row| row.cells.clone()));
            asked = Some((self.ask_earlier(&rows, &cells).await?, cells));
        }
        db.start_noting();
        let hooked = self.run_hooks(&rows, behavior).await;
        let (sent, hooked) = (db.noted(), hooked?);
        let (verdicts, expected) = match asked {
            Some(asked) => asked,
            None if self.may_see_any(&sent).await? => {
                self.lessons.hooks_write = true;
                return Err(Stop::Again);
            }
            None => (self.ask_earlier(&rows, &hooked).await?, hooked.clone()),
        };
        let stored = self.write(&rows, hooked, &behavior.names()).await?;

        let (mut saved, mut is_settled) = (Vec::with_capacity(rows.len()), true);
        for ((row, stored), cells) in rows.into_iter().zip(stored).zip(expected) {
            let is_new = row.old.is_none();
            is_settled &= self.settle(row, &stored, cells, &verdicts)?;
            saved.push(Saved {
                row: stored,
                is_new,
            });
        }
        if !is_settled {
            return Err(Stop::Again);
        }
        let count = saved.len();
        behavior.after_save(db, saved, &self.rules.read).await?;
        Ok(count)
    }

    /// Whether any of these statements may have changed what a rule reads.
    async fn may_see_any(&self, sent: &HashSet<String>) -> Result<bool> {
        for earlier in self.earlier.old.iter().chain(&self.earlier.new) {
            for sql in sent {
                if earlier.may_see(sql, self.writer.schema).await? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    async fn run_hooks(
        &self,
        rows: &[Pending<'a>],
        behavior: &mut dyn Behavior,
    ) -> Result<Vec<Cells>> {
        let (db, table) = (self.writer.db, self.table());
        let mut hooked = Vec::with_capacity(rows.len());
        for row in rows {
            let old = row.old.as_ref().map(|old| &old.row);
            let cells = behavior.before_save(db, old, row.changes, &row.cells);
            hooked.push(match &row.old {
                Some(old) => but_key(table, old, cells.await?)?,
                None => cells.await?,
            });
        }
        Ok(hooked)
    }

    /// Returns each row as it is then stored.
    async fn write(
        &mut self,
        rows: &[Pending<'a>],
        cells: Vec<Cells>,
        names: &[&str],
    ) -> Result<Vec<Surveyed>, Stop> {
        let (addresses, mut resets_counters) = (self.writer.addresses, false);
        let (mut updates, mut inserts) = (Vec::new(), Vec::new());
        for (row, cells) in rows.iter().zip(cells) {
            let mut assigned = Assignments {
                cells,
                ..Assignments::default()
            };
            if let Some(old) = &row.old {
                self.keep_forbidden_json(row, old, &mut assigned).await?;
                updates.push((old.address.clone(), assigned));
                continue;
            }
            if let Some((earlier, trial)) = self
                .earlier
                .new
                .as_ref()
                .zip(self.lessons.trials.get(&row.name))
            {
                resets_counters |= earlier.keep_defaults(&mut assigned, trial, addresses);
            }
            inserts.push(assigned);
        }
        let doubtful = self.writer.update(&updates).await?;
        let inserted = self.insert(&inserts, resets_counters, names).await?;

        let extras = |it: &Option<Earlier>| it.as_ref().map(Earlier::extras).unwrap_or_default();
        let moved = updates
            .iter()
            .map(|(old, it)| addresses.after(old, &it.cells));
        let survey = self.survey(&self.rules.write, Moment::After, extras(&self.earlier.old));
        let updated = self.as_stored(survey, &Vec::from_iter(moved)).await?;
        let old = Vec::from_iter(rows.iter().filter_map(|row| row.old.as_ref()));
        let is_as_before = |&at: &usize| {
            let cells = &updates[at].1.cells;
            seems_passed_over(self.table(), cells, &old[at].row, &updated[at].row)
        };
        let unchanged = doubtful.into_iter().filter(is_as_before);
        let unchanged = unchanged.map(|at| (updated[at].address.clone(), &updates[at].1));
        self.writer
            .require_assigned(&Vec::from_iter(unchanged))
            .await?;
        // A new row has no before, so the restrictions for that moment bind it as it is stored.
        let survey = self.survey(
            self.rules.creating(),
            Moment::Before,
            extras(&self.earlier.new),
        );
        let mut created = self.as_stored(survey, &inserted).await?.into_iter();
        let mut updated = updated.into_iter();
        let stored = rows.iter().map(|row| match row.old {
            Some(_) => updated.next(),
            None => created.next(),
        });
        Ok(stored
            .collect::<Option<_>>()
            .ok_or_else(|| addresses.lost())?)
    }

    async fn insert(
        &mut self,
        rows: &[Assignments],
        resets_counters: bool,
        names: &[&str],
    ) -> Result<Vec<Address>, Stop> {
        let inserted = self.writer.insert(rows, resets_counters).await;
        let may_have_raced = self.rules.create.is_some() && !self.lessons.has_raced;
        inserted.map_err(|error| match error.kind() {
            // A missing row cannot be locked, so another transaction may just have inserted it.
            ErrorKind::Conflict if may_have_raced => {
                self.lessons.has_raced = true;
                Stop::Again
            }
            _ => name_missing(error, self.table(), names, rows).into(),
        })
    }

    /// What the checks of an update need of a row as it was.
    pub(super) fn extras_of_old_rows(&self) -> Extras {
        let Some(earlier) = &self.earlier.old else {
            return Extras::default();
        };
        let text = |at| ExactJson::extra(self.table(), at, self.writer.db.backend());
        let mut extras = earlier.extras_of_old_rows();
        extras.cells.extend(self.partly_forbidden_json().map(text));
        extras
    }

    fn partly_forbidden_json(&self) -> impl Iterator<Item = usize> {
        let (grants, columns) = (&self.rules.write, &self.table().columns);
        (0..columns.len()).filter(move |&at| {
            let resource = grants.decision.resource();
            let mut terms = grants.terms.iter();
            columns[at].value_type == ArrayType::Json
                && terms.any(|it| resource.covers(&it.lists, at) == Coverage::Partial)
        })
    }

    async fn keep_forbidden_json(
        &self,
        row: &Pending<'a>,
        old: &Surveyed,
        assigned: &mut Assignments,
    ) -> Result<()> {
        for at in Vec::from_iter(self.partly_forbidden_json()) {
            let Some(Value::Json(Some(new))) = assigned.cells.get(&at) else {
                continue;
            };
            let mask = &row.grants.masks(&row.holding)[at];
            if mask.coverage() == Coverage::Partial {
                let exact = self.writer.exact_json((at, mask), &old.row, new).await?;
                let name = self.table().columns[at].name.clone();
                assigned.exact.extend(exact.map(|it| (name, it)));
            }
        }
        Ok(())
    }
}

/// Whether an update has changed none of the row's cells, though it may have had to.
fn seems_passed_over(table: &Table, cells: &Cells, old: &QueryResult, new: &QueryResult) -> bool {
    let mut should_change = false;
    for (&at, given) in cells {
        let column = &table.columns[at];
        let [old, new] =
            [old, new].map(|it| value::read(it, &column.name, &column.value_type).ok());
        if old != new {
            return false;
        }
        should_change |= old != keys::as_read(vec![given.clone()]).pop();
    }
    should_change
}

/// What a hook left to update, which may repeat the row's key but not change it.
fn but_key(table: &Table, old: &Surveyed, mut cells: Cells) -> Result<Cells> {
    for (at, own) in table.key.iter().zip(&old.key) {
        let part = cells.remove(at).map(|part| keys::as_read(vec![part]));
        if part.is_some_and(|part| part.first() != Some(own)) {
            return Err(key_changed_by("`before_save`"));
        }
    }
    Ok(cells)
}
