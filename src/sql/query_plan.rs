//! Shows the SQL of permitted queries, and what the database makes of it.

use std::{
    fmt,
    sync::{Mutex, PoisonError},
};

use async_trait::async_trait;
use sea_orm::{ConnectionTrait, DbBackend, DbErr, ExecResult, QueryResult, Statement};

use super::{engine::subquery_cache::start_of_statement, planner::PROBE_MARK};
use crate::error::Result;

/// A statement, with the database's plan for it. It displays as the SQL and then the plan.
///
/// A plan can quote the statement's values and tells how many rows tables have, so it is for
/// developers and not for clients.
#[derive(Debug, Clone)]
pub struct QueryPlan {
    statement: Statement,
    plan: String,
}

/// A connection that notes the queries sent through it, to show their plans afterwards.
///
/// Any permitted read takes it in the place of the connection that it wraps.
#[derive(Debug)]
pub struct Recorder<'a, C> {
    db: &'a C,
    sent: Mutex<Vec<Statement>>,
}

impl QueryPlan {
    /// Asks the database how it would run a statement, such as that of
    /// [`Permitted::statement`](crate::Permitted::statement), and does not run it.
    pub async fn of(db: &impl ConnectionTrait, statement: Statement) -> Result<Self> {
        let (prefix, column) = match statement.db_backend {
            DbBackend::Sqlite => ("EXPLAIN QUERY PLAN ", 3),
            DbBackend::MySql => ("EXPLAIN FORMAT=JSON ", 0),
            _ => ("EXPLAIN ", 0),
        };
        let mut explain = statement.clone();
        explain
            .sql
            .insert_str(start_of_statement(&statement.sql), prefix);
        let (mut lines, mut parents) = (Vec::new(), Vec::<i64>::new());
        for row in db.query_all_raw(explain).await? {
            // SQLite gives a tree as rows that each name their parent.
            if statement.db_backend == DbBackend::Sqlite {
                let (id, parent): (i64, i64) = row.try_get_many_by_index()?;
                let above = parents.iter().position(|&it| it == parent);
                parents.truncate(above.map_or(0, |at| at + 1));
                parents.push(id);
            }
            let indent = "  ".repeat(parents.len().saturating_sub(1));
            lines.push(indent + &row.try_get_by_index::<String>(column)?);
        }
        let plan = lines.join("\n");
        Ok(Self { statement, plan })
    }

    /// The SQL and its values.
    pub fn statement(&self) -> &Statement {
        &self.statement
    }

    /// The plan, in the database's own words.
    pub fn plan(&self) -> &str {
        &self.plan
    }
}

impl fmt::Display for QueryPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n{}", self.statement.sql, self.plan)
    }
}

impl<'a, C: ConnectionTrait> Recorder<'a, C> {
    /// Wraps a connection or a transaction.
    pub fn new(db: &'a C) -> Self {
        let sent = Mutex::default();
        Self { db, sent }
    }

    /// The plan of each query so far, oldest first, less the planner's own probes.
    pub async fn into_plans(self) -> Result<Vec<QueryPlan>> {
        let (sent, mut plans) = (self.sent.into_inner(), Vec::new());
        for statement in sent.unwrap_or_else(PoisonError::into_inner) {
            plans.push(QueryPlan::of(self.db, statement).await?);
        }
        Ok(plans)
    }

    fn note(&self, statement: &Statement) {
        if !statement.sql.ends_with(PROBE_MARK) {
            let mut sent = self.sent.lock().unwrap_or_else(PoisonError::into_inner);
            sent.push(statement.clone());
        }
    }
}

#[async_trait]
impl<C: ConnectionTrait> ConnectionTrait for Recorder<'_, C> {
    fn get_database_backend(&self) -> DbBackend {
        self.db.get_database_backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        self.db.execute_raw(statement).await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        self.db.execute_unprepared(sql).await
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        self.note(&statement);
        self.db.query_one_raw(statement).await
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.note(&statement);
        self.db.query_all_raw(statement).await
    }

    fn support_returning(&self) -> bool {
        self.db.support_returning()
    }

    fn is_mock_connection(&self) -> bool {
        self.db.is_mock_connection()
    }
}
