//! What the text of a caller's query leaves open, until its statement is made.

use std::collections::HashMap;

use sea_orm::{DbBackend, Statement};

use crate::{
    error::{Error, Result},
    sql::Db,
};

/// A schema, and the name of a table.
type Question = (String, String);

/// It lasts for one statement, since the next may go to a connection with another default schema.
#[derive(Default)]
pub(in crate::sql) struct Doubts {
    /// Whether the bare name may mean the table in that schema.
    answers: HashMap<Question, bool>,
    question: Option<Question>,
    /// A line comment of the caller's that nothing ends.
    open_comment: Option<String>,
}

impl Doubts {
    /// Whether `name` by itself may mean `schema.name`. It may, until the database has been asked.
    pub(super) fn may_be_default(&mut self, schema: &str, name: &str) -> bool {
        let question = (schema.to_owned(), name.to_owned());
        let answer = self.answers.get(&question).copied();
        if answer.is_none() {
            self.question = Some(question);
        }
        answer.unwrap_or(true)
    }

    /// Answers the open question, and says whether there was one.
    pub(in crate::sql) async fn learn(&mut self, db: &dyn Db) -> Result<bool> {
        let Some(question) = self.question.take().filter(|_| !db.is_mock()) else {
            return Ok(false);
        };
        let backend = db.backend();
        // Each gives a row if the two are surely not the same table.
        let sql = match backend {
            DbBackend::Postgres => {
                "SELECT 1 WHERE NOT EXISTS (SELECT FROM pg_catalog.pg_class c \
                 JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace \
                 WHERE n.nspname = $1::name AND c.relname = $2::name \
                 AND pg_catalog.pg_table_is_visible(c.oid))"
            }
            DbBackend::MySql => {
                "SELECT 1 FROM DUAL WHERE LOWER(?) <> LOWER(DATABASE()) AND ? <> ''"
            }
            _ => {
                "SELECT 1 FROM main.sqlite_master WHERE lower(?) NOT IN ('main', 'temp') \
                 AND type IN ('table', 'view') AND name = ? COLLATE NOCASE"
            }
        };
        let values = [question.0.as_str().into(), question.1.as_str().into()];
        let rows = db
            .rows(Statement::from_sql_and_values(backend, sql, values))
            .await?;
        self.answers.insert(question, rows.is_empty());
        Ok(true)
    }

    pub(super) fn expect_ending(&mut self, open_comment: Option<&str>) {
        if let Some(comment) = open_comment {
            self.open_comment = Some(comment.to_owned());
        }
    }

    /// A comment at the end of the caller's text is harmless only if nothing has come after it.
    pub(in crate::sql) fn refuse_commented_out(&self, statement: Statement) -> Result<Statement> {
        match &self.open_comment {
            Some(comment) if !statement.sql.ends_with(comment) => Err(Error::wiring(
                "a fragment ends in a comment, which would take in the rest of the statement; end \
                 the comment with a line break",
            )),
            _ => Ok(statement),
        }
    }
}
