//! Whether the tables of a write can undo it.

use sea_orm::DbBackend;

use super::{Name, Schema};
use crate::{
    error::{Error, Result},
    policy::Table,
    sql::reader::tables_of_view,
};

/// How many tables and views are followed from one view.
const MOST_FOLLOWED: usize = 64;

pub(super) enum Rollback {
    Works,
    Fails,
    /// The catalogue does not list it.
    Unknown,
    /// It is a MySQL view with this definition, which is empty for a user who may not see it.
    AsItsTables(String),
}

/// A table itself, or those that a view of MySQL is made of.
#[derive(Default)]
pub(super) struct Under {
    /// The schema and name of each that is listed.
    pub(super) tables: Vec<(Option<String>, String)>,
    /// The name of one that cannot roll back.
    lasting: Option<String>,
    /// Whether there may be more.
    pub(super) has_unknown: bool,
}

impl Schema<'_> {
    pub(super) async fn under(self, of: Name<'_>) -> Result<Under> {
        let mut under = Under::default();
        let mut pending = vec![(of.schema.map(str::to_owned), of.name.to_owned())];
        for _ in 0..MOST_FOLLOWED {
            let Some(next) = pending.pop() else { break };
            match &self.facts((&next).into()).await?.rollback {
                Rollback::Works => under.tables.push(next),
                Rollback::Fails => {
                    under.lasting = Some(next.1.clone());
                    under.tables.push(next);
                }
                Rollback::Unknown => under.has_unknown = true,
                Rollback::AsItsTables(definition) => {
                    let tables = tables_of_view(definition);
                    under.has_unknown |= tables.is_empty();
                    pending.extend(tables);
                }
            }
        }
        under.has_unknown |= !pending.is_empty();
        Ok(under)
    }

    /// A write is checked after it is made, so a table that cannot undo one would keep it.
    pub(crate) async fn require_rollback(self, table: &Table) -> Result<()> {
        let under = self.under(table.into()).await?;
        if under.lasting.is_none() && !under.has_unknown {
            return Ok(());
        }
        let fix = match self.db.backend() {
            DbBackend::Sqlite => "turn the database's `journal_mode` on",
            _ => {
                "see that it exists, is not temporary and has `ENGINE = InnoDB`, and for a view \
                 grant SHOW VIEW, and REFERENCES on its tables"
            }
        };
        Err(Error::wiring(format!(
            "the table {:?} is not known to roll back, so a refused write could stay; {fix}",
            table.name
        )))
    }

    /// What a refused write left in a table that its rule reads would permit the next try.
    pub(crate) async fn require_rollback_of_evidence(self, read: Name<'_>) -> Result<()> {
        match self.under(read).await?.lasting {
            None => Ok(()),
            Some(name) => Err(Error::wiring(format!(
                "a rule reads the table {name:?}, which cannot roll back what a trigger or a hook \
                 of this write may put there; give it `ENGINE = InnoDB`, or if there is neither, \
                 grant TRIGGER so that this can be seen"
            ))),
        }
    }
}
