//! Overrides how a table of SQLite answers a broken constraint.
//!
//! `ON CONFLICT REPLACE` deletes the other row, which may be anyone's, and `ON CONFLICT ROLLBACK`
//! ends the caller's transaction. A statement's own word on conflicts goes before the table's.

use sea_orm::{ConnectionTrait, Statement};

use super::Writer;
use crate::error::Result;

const SAVEPOINT: &str = "_rg_rehearsal";

impl Writer<'_> {
    /// An insert or an update of this many rows, in the form in which it is safe to send.
    pub(super) async fn without_resolving(
        &self,
        change: Statement,
        rows: usize,
    ) -> Result<Statement> {
        if !self.facts.resolves_conflicts {
            return Ok(change);
        }
        // That word also overrides the `OR IGNORE` and `OR REPLACE` in the table's triggers, so it
        // is left out once no row is known to break a constraint. A view counts no rows to tell by.
        let has_triggers = self.schema.has_side_effects(self.addresses.table.into());
        if self.facts.is_plain
            && has_triggers.await?
            && self.rows_that_fit(&change).await? == rows as u64
        {
            return Ok(change);
        }
        Ok(with_word(change, "ABORT"))
    }

    /// Tries the change, passing over the rows that break a constraint, and undoes it.
    async fn rows_that_fit(&self, change: &Statement) -> Result<u64> {
        let db = self.db;
        db.execute_unprepared(&format!("SAVEPOINT {SAVEPOINT}"))
            .await?;
        let tried = db.execute_raw(with_word(change.clone(), "IGNORE")).await?;
        db.execute_unprepared(&format!("ROLLBACK TO {SAVEPOINT}; RELEASE {SAVEPOINT}"))
            .await?;
        Ok(tried.rows_affected())
    }
}

fn with_word(mut change: Statement, word: &str) -> Statement {
    change.sql = change.sql.replacen(' ', &format!(" OR {word} "), 1);
    change
}
