//! One write from start to end: its permits, its transaction, and its attempts.

use futures_util::future::BoxFuture;
use sea_orm::{
    Condition, DatabaseExecutor, DbBackend, IsolationLevel, SqliteTransactionMode,
    TransactionOptions,
};
use tracing::Instrument;

use super::{
    attempt::{Lessons, Stop, attempt},
    behavior::Behavior,
    patch::Changes,
    refusal,
};
use crate::{
    error::{Error, Result},
    permit::Decision,
    policy::action::{BUILT_IN, CREATE, DELETE, READ, UPDATE},
    sql::{
        Db, Key, Transaction,
        write::{Grants, Turns},
    },
};

pub(super) enum Job {
    Insert(Vec<Changes>),
    Update(Vec<(Key, Changes)>),
    UpdateWhere(Condition, Changes),
    Upsert(Vec<Changes>),
    Delete(Vec<Key>),
    DeleteWhere(Condition),
}

/// The grants that a job runs under.
pub(super) struct Rules {
    /// For rows that exist, unless the job is an insert.
    pub(super) write: Grants,
    /// For the new rows of an upsert.
    pub(super) create: Option<Grants>,
    pub(super) read: Grants,
}

impl Rules {
    pub(super) fn creating(&self) -> &Grants {
        self.create.as_ref().unwrap_or(&self.write)
    }
}

impl Job {
    /// Returns the number of rows.
    pub(super) fn run<'a>(
        self,
        decision: &'a Decision,
        db: DatabaseExecutor<'a>,
        behavior: &'a mut dyn Behavior,
    ) -> BoxFuture<'a, Result<u64>> {
        let run = async move {
            let result = self.attempts(decision, &db, behavior).await;
            result.inspect_err(|error| refusal::audit(decision, self.name(), error))
        };
        Box::pin(run.instrument(decision.span()))
    }

    async fn attempts(
        &self,
        decision: &Decision,
        db: &DatabaseExecutor<'_>,
        behavior: &mut dyn Behavior,
    ) -> Result<u64> {
        let rules = self.rules(decision)?;
        // Before the transaction, so that a hook can have the only connection of a pool.
        let mut decisions = vec![&rules.write.decision, &rules.read.decision];
        decisions.extend(rules.create.as_ref().map(|it| &it.decision));
        Decision::load_hooks(&decisions).await?;

        let (mut lessons, work) = (Lessons::default(), (self, &rules));
        let transaction = begin(db).await?;
        let result = attempt(&transaction, work, behavior, &mut lessons).await;
        match transaction.finish(result).await {
            Ok(rows) => return Ok(rows as u64),
            Err(Stop::Failed(error)) => return Err(error),
            Err(Stop::Again) => {}
        }
        // The rest share a transaction, and so on PostgreSQL the time that a trigger stamps a row with.
        let transaction = begin(db).await?;
        let further = async {
            let table = rules.write.decision.keyed_table()?;
            let mut turns = Turns::start(&transaction, table, lessons.turn).await?;
            loop {
                turns.wait(lessons.turn).await?;
                lessons.attempts += 1;
                match attempt(&transaction, work, behavior, &mut lessons).await {
                    Ok(rows) => return Ok(rows as u64),
                    Err(Stop::Failed(error)) => return Err(error),
                    Err(Stop::Again) => turns.roll_back().await?,
                }
            }
        };
        let result = further.await;
        transaction.finish(result).await
    }

    fn name(&self) -> &'static str {
        match self {
            Self::Insert(_) => "insert",
            Self::Update(_) | Self::UpdateWhere(..) => "update",
            Self::Upsert(_) => "upsert",
            Self::Delete(_) | Self::DeleteWhere(_) => "delete",
        }
    }

    fn rules(&self, decision: &Decision) -> Result<Rules> {
        let of_kind = |kind| match (self, decision.action_name()) {
            (Self::Upsert(_), own @ (CREATE | UPDATE)) if own != kind => other(decision, kind),
            _ => for_write(decision, kind),
        };
        let (write, create) = match self {
            Self::Insert(_) => (of_kind(CREATE)?, None),
            Self::Update(_) | Self::UpdateWhere(..) => (of_kind(UPDATE)?, None),
            Self::Upsert(_) => (of_kind(UPDATE)?, Some(of_kind(CREATE)?)),
            Self::Delete(_) | Self::DeleteWhere(_) => (of_kind(DELETE)?, None),
        };
        // The refusal of a row that goes by its key depends on whether it can be read.
        let has_keys = match self {
            Self::Update(rows) => !rows.is_empty(),
            Self::Upsert(rows) => !rows.is_empty(),
            Self::Delete(keys) => !keys.is_empty(),
            _ => false,
        };
        if !has_keys {
            decision.require()?;
        }
        let read = other(decision, READ)?;
        Ok(Rules {
            write,
            create,
            read,
        })
    }
}

/// The same user's grants for another action on the resource.
pub(super) fn other(decision: &Decision, action: &str) -> Result<Grants> {
    let other = decision.actor().decide(decision.resource_id(), action);
    other.map(Grants::new)
}

/// The decision's grants for a write of this kind.
pub(super) fn for_write(decision: &Decision, kind: &str) -> Result<Grants> {
    let action = decision.action_name();
    match decision.policy().action_id(kind) {
        _ if action == kind => Ok(Grants::new(decision.clone())),
        _ if BUILT_IN.contains(&action) => Err(Error::wiring(format!(
            "this takes a permit for {kind:?}, and was given one for {action:?}"
        ))),
        Some(kind) if decision.may_write() => Ok(Grants::new(decision.clone().bound_by(kind))),
        _ => Err(Error::wiring(format!(
            "this takes a permit for {kind:?}; to let the action {action:?} stand in for that, \
             call `writing_as({action:?})` on its permit"
        ))),
    }
}

async fn begin(db: &DatabaseExecutor<'_>) -> Result<Transaction> {
    Ok(match db {
        DatabaseExecutor::Connection(pool) => {
            // MySQL's default would lock gaps, and run rules' subqueries on an older snapshot.
            let is_mysql = pool.backend() == DbBackend::MySql;
            let options = TransactionOptions {
                isolation_level: is_mysql.then_some(IsolationLevel::ReadCommitted),
                access_mode: None,
                sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
            };
            Transaction::on_pool(pool, options).await?
        }
        DatabaseExecutor::Transaction(callers) => Transaction::within(callers).await?,
        DatabaseExecutor::OwnedTransaction(_) => {
            return Err(Error::wiring(
                "a transaction that is passed by value could never be committed; pass a reference",
            ));
        }
    })
}
