//! Sends statements, through any sea-orm connection or transaction.

use std::panic::{AssertUnwindSafe, catch_unwind};

use async_trait::async_trait;
use sea_orm::{
    ConnectionTrait, DbBackend, QueryResult, Statement, StatementBuilder, Value,
    sea_query::{
        Expr, MysqlQueryBuilder, PostgresQueryBuilder, QueryBuilder, SqlWriterValues,
        SqliteQueryBuilder,
    },
};

use super::engine;
use crate::error::{Error, Result};

/// A connection as a trait object, so that what uses one is compiled once.
#[async_trait]
pub(crate) trait Db: Sync {
    fn backend(&self) -> DbBackend;

    /// A mock has answers for the application's queries, and none for the planner's.
    fn is_mock(&self) -> bool;

    async fn rows(&self, statement: Statement) -> Result<Vec<QueryResult>>;
}

#[async_trait]
impl<C: ConnectionTrait> Db for C {
    fn backend(&self) -> DbBackend {
        self.get_database_backend()
    }

    fn is_mock(&self) -> bool {
        self.is_mock_connection()
    }

    async fn rows(&self, statement: Statement) -> Result<Vec<QueryResult>> {
        let sql = statement.sql.clone();
        let rows = self.query_all_raw(statement).await;
        rows.map_err(|error| Error::of_statement(error, &sql))
    }
}

/// The SQL and its values. sea-query panics on what a backend lacks, and on a fragment that has
/// more placeholders than values.
pub(crate) fn render(statement: &impl StatementBuilder, backend: DbBackend) -> Result<Statement> {
    catch_unwind(AssertUnwindSafe(|| statement.build(&backend))).map_err(|_| unwritable(backend))
}

pub(super) fn unwritable(backend: DbBackend) -> Error {
    Error::wiring(format!(
        "sea-query cannot write the statement for {backend:?}; check the rules and the query for \
         another database's operators and for placeholders without a value"
    ))
}

/// Expressions one after another, to tell them from others. It spares copying them into a statement.
pub(super) fn render_each<'a>(
    exprs: impl Iterator<Item = &'a Expr>,
    backend: DbBackend,
) -> Option<Statement> {
    let mut sql = SqlWriterValues::new("?", false);
    let write = |expr| match backend {
        DbBackend::Postgres => PostgresQueryBuilder.prepare_expr(expr, &mut sql),
        DbBackend::MySql => MysqlQueryBuilder.prepare_expr(expr, &mut sql),
        _ => SqliteQueryBuilder.prepare_expr(expr, &mut sql),
    };
    catch_unwind(AssertUnwindSafe(|| exprs.for_each(write))).ok()?;
    let (sql, values) = sql.into_parts();
    Some(Statement::from_sql_and_values(backend, sql, values))
}

/// [`render`], less what the driver would panic on or the server would refuse obscurely, and with
/// the corrections of [`engine`]. On MySQL a comment may then stand before its first word.
pub(crate) fn sendable(statement: &impl StatementBuilder, backend: DbBackend) -> Result<Statement> {
    let mut statement = render(statement, backend)?;
    engine::statement(&mut statement)?;
    let values = statement.values.as_ref().map_or(&[][..], |all| &all.0);
    let most = max_parameters(backend);
    if values.len() > most {
        return Err(Error::wiring(format!(
            "the statement binds {} values and {backend:?} takes {most}; put a long list in a \
             table, or return it from ownership hooks",
            values.len()
        )));
    }
    values.iter().try_for_each(|it| check(it, backend))?;
    Ok(statement)
}

pub(crate) fn max_parameters(backend: DbBackend) -> usize {
    match backend {
        DbBackend::Sqlite => 32_766,
        _ => 65_535,
    }
}

fn check(value: &Value, backend: DbBackend) -> Result<()> {
    match value {
        Value::BigUnsigned(Some(number))
            if backend != DbBackend::MySql && i64::try_from(*number).is_err() =>
        {
            Err(Error::invalid("a number is too large for the database"))
        }
        Value::Array(..) if backend != DbBackend::Postgres => Err(Error::wiring(
            "only PostgreSQL binds arrays; use `is_in` with the values instead",
        )),
        Value::Array(_, Some(items)) => items.iter().try_for_each(|it| check(it, backend)),
        _ => Ok(()),
    }
}
