//! What the triggers and defaults of a table do beyond the row that is written.

use std::sync::Arc;

use sea_orm::{DbBackend, QueryResult};

use super::{Empty, Name, Schema, StoredColumn, Unset, mysql, postgres, sqlite};
use crate::{
    error::Result,
    policy::Table,
    sql::reader::{Redefined, Routine, is_constant},
};

/// Whether a new row is given the value that the database chose in a trial, which was rolled back.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Keep {
    /// A sequence, a clock or a random number would give it another.
    Always,
    /// Nothing says that it varies, but it may by a trigger or under a view.
    OnceItChanges,
    /// It may come from a table, such as one of counters. To give it would skip the code that
    /// counts on, so that code has to arrive at it again.
    Never,
}

/// When a routine runs.
#[derive(Clone, PartialEq)]
enum Runs {
    /// It can set the cells of a new row.
    BeforeInsert,
    /// It can change them by an update.
    AfterInsert,
    AsDefaultOf(String),
    Otherwise,
}

/// The routines that a write to one table runs.
#[derive(Default)]
pub(crate) struct Effects {
    routines: Vec<(Runs, Routine)>,
    /// Whether there may be more, which this user is not shown.
    is_hidden: bool,
}

impl Effects {
    /// A trigger that only reads counts too, since a view can call a function that writes.
    fn writes(&self) -> bool {
        let writes = |(runs, it): &(Runs, Routine)| {
            it.writes || it.uses_tables && !matches!(runs, Runs::AsDefaultOf(_))
        };
        self.is_hidden || self.routines.iter().any(writes)
    }

    fn any(&self, when: &Runs, test: impl Fn(&Routine) -> bool) -> bool {
        let mut routines = self.routines.iter();
        routines.any(|(runs, it)| runs == when && test(it))
    }

    /// Whether a trigger may fill in a cell from a table.
    fn counts(&self) -> bool {
        self.is_hidden
            || self.any(&Runs::BeforeInsert, |it| it.uses_tables)
            || self.any(&Runs::AfterInsert, |it| it.uses_tables)
                && self.any(&Runs::AfterInsert, |it| it.updates)
    }

    pub(crate) fn keep(&self, column: &StoredColumn, backend: DbBackend) -> Keep {
        let own_default = Runs::AsDefaultOf(column.name.clone());
        let assigns = |it: &Routine| it.assigned.iter().any(|it| column.is_named(it, backend));
        match &column.unset {
            _ if self.any(&own_default, |it| it.uses_tables) => Keep::Never,
            // A trigger of MySQL runs before AUTO_INCREMENT, and can take its place.
            Unset::Counter if backend == DbBackend::MySql && self.counts() => {
                match (self.any(&Runs::BeforeInsert, assigns), self.is_hidden) {
                    (true, _) => Keep::Never,
                    (_, true) => Keep::OnceItChanges,
                    _ => Keep::Always,
                }
            }
            Unset::Counter => Keep::Always,
            Unset::Expression(default) if !is_constant(default, backend) => Keep::Always,
            _ if self.counts() => Keep::Never,
            _ => Keep::OnceItChanges,
        }
    }
}

impl Schema<'_> {
    /// Whether an insert or an update that leaves the primary key alone can change other tables.
    pub(crate) async fn has_side_effects(self, of: Name<'_>) -> Result<bool> {
        Ok(self.facts(of).await?.passes_writes_on || self.own_effects(of).await?.writes())
    }

    /// Whether a write of this entity, which leaves the entity's key alone, can change other tables.
    pub(crate) async fn changes_others(self, table: &Table) -> Result<bool> {
        let facts = self.facts(table.into()).await?;
        let is_kept = |name: &String| table.key_columns().any(|it| it.name == *name);
        let primary_key = facts.unique_keys.first();
        let keeps_primary_key = primary_key.is_some_and(|it| it.iter().all(is_kept));
        Ok(facts.has_key_cascade && !keeps_primary_key
            || self.has_side_effects(table.into()).await?)
    }

    /// Of the table, or of those under a view.
    pub(crate) async fn effects(self, table: &Table) -> Result<Effects> {
        let under = self.under(table.into()).await?;
        let mut all = Effects {
            is_hidden: under.has_unknown,
            ..Effects::default()
        };
        for below in &under.tables {
            let own = self.own_effects(below.into()).await?;
            all.is_hidden |= own.is_hidden;
            all.routines.extend(own.routines.iter().cloned());
        }
        Ok(all)
    }

    async fn own_effects(self, of: Name<'_>) -> Result<Arc<Effects>> {
        let (backend, known) = (self.db.backend(), self.redefined().await?);
        let statement = || match backend {
            DbBackend::Postgres => postgres::routines(of),
            DbBackend::MySql => mysql::routines(of),
            _ => sqlite::routines(of),
        };
        let read = |rows: &[QueryResult]| read_effects(rows, of.name, backend, &known);
        self.ask(("routines", of), statement, read, Empty::IsAnswer)
            .await
    }
}

/// Each row has when a routine `runs`, and its `body` if that can be read.
fn read_effects(
    rows: &[QueryResult],
    table: &str,
    backend: DbBackend,
    known: &Redefined,
) -> Result<Effects> {
    let mut effects = Effects::default();
    for row in rows {
        let runs = match row.try_get_by::<String, _>("runs")?.as_str() {
            "hidden" => {
                effects.is_hidden = true;
                continue;
            }
            "before" => Runs::BeforeInsert,
            "after" => Runs::AfterInsert,
            "default" => Runs::AsDefaultOf(row.try_get_by("default_of")?),
            _ => Runs::Otherwise,
        };
        let body = row.try_get_by::<Option<String>, _>("body")?;
        let read = |body: String| Routine::read(&body, table, backend, known);
        effects
            .routines
            .push((runs, body.map_or(Routine::UNKNOWN, read)));
    }
    Ok(effects)
}
