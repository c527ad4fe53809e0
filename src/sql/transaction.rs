//! The transaction around a write: a new one on a pool, a savepoint in the caller's.

use std::{
    collections::HashSet,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll},
};

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, DbErr, ExecResult,
    QueryResult, Statement, TransactionOptions, TransactionTrait,
};

use super::galera;

/// Dropping it before [`Transaction::finish`] rolls it back.
pub(crate) struct Transaction {
    inner: Arc<Open>,
    own: bool,
    /// The text of each statement since [`Transaction::start_noting`].
    noted: Mutex<Option<HashSet<String>>>,
}

/// Lives until the transaction's last statement has ended.
struct Open {
    /// `None` once it is being ended.
    transaction: Option<DatabaseTransaction>,
    backend: DbBackend,
    on_galera: bool,
}

impl Open {
    fn new(transaction: DatabaseTransaction, on_galera: bool) -> Arc<Self> {
        Arc::new(Self {
            backend: transaction.get_database_backend(),
            transaction: Some(transaction),
            on_galera,
        })
    }

    fn get(&self) -> Result<&DatabaseTransaction, DbErr> {
        self.transaction.as_ref().ok_or_else(ended)
    }

    async fn end(mut self, commits: bool) -> Result<(), DbErr> {
        let transaction = self.transaction.take().ok_or_else(ended)?;
        if !self.on_galera {
            return match commits {
                true => transaction.commit().await,
                false => transaction.rollback().await,
            };
        }
        let result = match commits {
            true => galera::commit(&transaction).await,
            false => Ok(()),
        };
        galera::end(transaction).await;
        result
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        if let Some(transaction) = self.transaction.take().filter(|_| self.on_galera) {
            drop(send(true, galera::end(transaction)));
        }
    }
}

fn ended() -> DbErr {
    DbErr::Custom("the transaction has ended".into())
}

impl Transaction {
    pub(crate) async fn on_pool(
        pool: &DatabaseConnection,
        options: TransactionOptions,
    ) -> Result<Self, DbErr> {
        let pool = pool.clone();
        let begin = async move {
            let transaction = pool.begin_with_options(options).await?;
            let on_galera = galera::is_node(&transaction).await?;
            let open = Open::new(transaction, on_galera);
            if on_galera {
                galera::begin(open.get()?).await?;
            }
            Ok::<_, DbErr>(open)
        };
        Ok(Self {
            inner: send(true, begin).await?,
            own: true,
            noted: Mutex::default(),
        })
    }

    pub(crate) async fn within(callers: &DatabaseTransaction) -> Result<Self, DbErr> {
        Ok(Self {
            inner: Open::new(callers.begin().await?, false),
            own: false,
            noted: Mutex::default(),
        })
    }

    /// False for a savepoint.
    pub(crate) fn is_own(&self) -> bool {
        self.own
    }

    /// Notes what is sent from here on, to tell what the application's hooks did.
    pub(crate) fn start_noting(&self) {
        *self.notes() = Some(HashSet::new());
    }

    /// Stops noting.
    pub(crate) fn noted(&self) -> HashSet<String> {
        self.notes().take().unwrap_or_default()
    }

    fn notes(&self) -> MutexGuard<'_, Option<HashSet<String>>> {
        self.noted.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn about_to_send(&self, sql: &str) -> Arc<Open> {
        if let Some(noted) = self.notes().as_mut() {
            noted.insert(sql.to_owned());
        }
        Arc::clone(&self.inner)
    }

    /// Commits if the result is `Ok`, and otherwise rolls back.
    pub(crate) async fn finish<T, E: From<DbErr>>(self, result: Result<T, E>) -> Result<T, E> {
        let Some(inner) = Arc::into_inner(self.inner) else {
            // A hook gave up on a statement, which rolls the transaction back once it has ended.
            let busy = DbErr::Custom("a statement of the transaction is still running".into());
            return result.and(Err(busy.into()));
        };
        if result.is_ok() {
            send(self.own, inner.end(true)).await?;
        } else if send(self.own, inner.end(false)).await.is_err() {
            // A lost connection or a deadlock has undone the work already; the first error says which.
            tracing::debug!(target: "rowgate", "could not roll back a write");
        }
        result
    }
}

#[async_trait]
impl ConnectionTrait for Transaction {
    fn get_database_backend(&self) -> DbBackend {
        self.inner.backend
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        let inner = self.about_to_send(&statement.sql);
        send(self.own, async move {
            inner.get()?.execute_raw(statement).await
        })
        .await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        let (inner, sql) = (self.about_to_send(sql), sql.to_owned());
        let exchange = async move { inner.get()?.execute_unprepared(&sql).await };
        send(self.own, exchange).await
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        let inner = self.about_to_send(&statement.sql);
        let exchange = async move { inner.get()?.query_one_raw(statement).await };
        send(self.own, exchange).await
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        let inner = self.about_to_send(&statement.sql);
        let exchange = async move { inner.get()?.query_all_raw(statement).await };
        send(self.own, exchange).await
    }
}

/// Nothing may outlive the call on the caller's transaction: dropping that while it is busy panics.
fn send<T: Send + 'static>(
    own: bool,
    exchange: impl Future<Output = T> + Send + 'static,
) -> BoxFuture<'static, T> {
    if own {
        Box::pin(Uninterrupted(Some(Box::pin(exchange))))
    } else {
        Box::pin(exchange)
    }
}

/// One exchange with the database, which a task completes if the caller stops waiting.
///
/// A web server drops a request whose client has gone. Cut off in mid-exchange, sqlx's MySQL
/// connection can hang while it holds locks, or return to the pool inside a transaction.
struct Uninterrupted<T: Send + 'static>(Option<BoxFuture<'static, T>>);

impl<T: Send> Future for Uninterrupted<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        let Some(mut exchange) = self.0.take() else {
            return Poll::Pending;
        };
        let poll = exchange.as_mut().poll(context);
        if poll.is_pending() {
            self.0 = Some(exchange);
        }
        poll
    }
}

impl<T: Send> Drop for Uninterrupted<T> {
    fn drop(&mut self) {
        if let (Some(exchange), Ok(runtime)) =
            (self.0.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(exchange);
        }
    }
}
