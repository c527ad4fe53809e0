//! The database of one test.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, join_all};
use sea_orm::sqlx::sqlite::{SqliteJournalMode, SqliteSynchronous};
use sea_orm::{
    ConnectOptions, ConnectionTrait, Database, DatabaseConnection, DbBackend, EntityTrait, Schema,
    Statement,
};
use url::Url;

use super::server::{Kind, Server, execute};
use super::{Failure, keeper, runtime};

const POOL_SIZE: u32 = 8;

/// An empty database of the test's own: a file on SQLite, a schema on PostgreSQL, a database on MySQL.
pub struct Db {
    kind: Kind,
    name: String,
    url: String,
    conn: DatabaseConnection,
    other_pools: Mutex<Vec<DatabaseConnection>>,
    enums: Mutex<HashSet<String>>,
}

impl Db {
    /// A pool of several connections.
    pub fn conn(&self) -> &DatabaseConnection {
        &self.conn
    }

    /// Leads to this database from any process.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn backend(&self) -> DbBackend {
        self.conn.get_database_backend()
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The name that qualifies this database's tables in SQL.
    pub fn schema(&self) -> &str {
        match self.kind {
            Kind::Sqlite => "main",
            Kind::Postgres if behind_pooler() => "public",
            _ => &self.name,
        }
    }

    /// Another pool on the same database.
    pub async fn connect(&self, max_connections: u32) -> DatabaseConnection {
        let pool = connect(&self.url, max_connections).await;
        self.other_pools.lock().unwrap().push(pool.clone());
        pool
    }

    /// Another pool, and the statements it sends. sea-orm does not report `execute_unprepared`,
    /// nor the start and end of transactions.
    pub async fn recorded(&self) -> (DatabaseConnection, Statements) {
        let mut pool = self.connect(POOL_SIZE).await;
        let statements = Statements::default();
        let log = statements.clone();
        pool.set_metric_callback(move |info| log.0.lock().unwrap().push(info.statement.clone()));
        (pool, statements)
    }

    /// Runs statements separated by semicolons.
    pub async fn run(&self, sql: impl AsRef<str>) {
        let sql = sql.as_ref();
        if let Err(error) = self.conn.execute_unprepared(sql).await {
            panic!("{error}\nin: {sql}");
        }
    }

    /// The name of a collation under which `a` equals `A`.
    pub async fn caseless_collation(&self) -> &'static str {
        match self.kind {
            Kind::Sqlite => "NOCASE",
            Kind::MySql => "utf8mb4_general_ci",
            Kind::Postgres => {
                let options = "provider = icu, locale = 'und-u-ks-level2', deterministic = false";
                self.run(format!(
                    "CREATE COLLATION IF NOT EXISTS caseless ({options})"
                ))
                .await;
                "caseless"
            }
        }
    }

    /// Creates the entity's table with its indexes and, on PostgreSQL, its enum types.
    pub async fn create<E: EntityTrait>(&self, entity: E) {
        let backend = self.backend();
        let schema = Schema::new(backend);
        let mut statements = Vec::new();
        if backend == DbBackend::Postgres {
            let enums = schema
                .create_enum_from_entity(entity)
                .into_iter()
                .map(|create| backend.build(&create).to_string());
            statements.extend(enums.filter(|sql| self.enums.lock().unwrap().insert(sql.clone())));
        }
        statements.push(
            backend
                .build(&schema.create_table_from_entity(entity))
                .to_string(),
        );
        statements.extend(
            schema
                .create_index_from_entity(entity)
                .iter()
                .map(|create| backend.build(create).to_string()),
        );
        self.run(statements.join(";\n")).await;
    }

    async fn open(kind: Kind, server: &Server, name: &str) -> Result<Self, Failure> {
        let location = &server.location;
        let url = match kind {
            Kind::Sqlite => format!("sqlite://{location}/{name}.db?mode=rwc"),
            Kind::Postgres if behind_pooler() => {
                execute(location, &format!("CREATE DATABASE {name}")).await?;
                let mut url = Url::parse(location)?;
                url.set_path(name);
                url.into()
            }
            Kind::Postgres => {
                execute(location, &format!("CREATE SCHEMA {name}")).await?;
                let joint = if location.contains('?') { '&' } else { '?' };
                format!(
                    "{location}{joint}options=-csearch_path%3D{name}%20-csynchronous_commit%3Doff"
                )
            }
            Kind::MySql => {
                execute(
                    location,
                    &format!("CREATE DATABASE {name} CHARACTER SET utf8mb4"),
                )
                .await?;
                let mut url = Url::parse(location)?;
                url.set_path(name);
                url.into()
            }
        };
        let conn = connect(&url, POOL_SIZE).await;
        Ok(Self {
            kind,
            name: name.into(),
            url,
            conn,
            other_pools: Mutex::default(),
            enums: Mutex::default(),
        })
    }

    /// Gives up on connections that the test never returned; they end with its runtime.
    async fn close(self) {
        let pools = self
            .other_pools
            .into_inner()
            .unwrap_or_default()
            .into_iter()
            .chain([self.conn]);
        let _ = tokio::time::timeout(
            Duration::from_secs(1),
            join_all(pools.map(DatabaseConnection::close)),
        )
        .await;
    }
}

/// The statements that a pool has sent, with their values.
#[derive(Clone, Debug, Default)]
pub struct Statements(Arc<Mutex<Vec<Statement>>>);

impl Statements {
    /// All so far, oldest first.
    pub fn all(&self) -> Vec<Statement> {
        self.0.lock().unwrap().clone()
    }

    /// All so far, which are then forgotten.
    pub fn take(&self) -> Vec<Statement> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    pub fn count(&self) -> usize {
        self.0.lock().unwrap().len()
    }
}

fn behind_pooler() -> bool {
    Kind::Postgres.setting("POOLER").is_some()
}

async fn connect(url: &str, max_connections: u32) -> DatabaseConnection {
    let mut options = ConnectOptions::new(url);
    options
        .max_connections(max_connections)
        .sqlx_logging(false)
        .map_sqlx_sqlite_opts(|sqlite| {
            sqlite
                .journal_mode(SqliteJournalMode::Wal)
                .synchronous(SqliteSynchronous::Off)
                .busy_timeout(Duration::from_secs(30))
                .foreign_keys(true)
        });
    Database::connect(options)
        .await
        .expect("a connection to the test's database")
}

async fn remove(kind: Kind, server: &Server, name: &str) -> Result<(), Failure> {
    let location = &server.location;
    match kind {
        Kind::Postgres if behind_pooler() => {
            execute(location, &format!("DROP DATABASE {name} WITH (FORCE)")).await
        }
        Kind::Postgres => execute(location, &format!("DROP SCHEMA IF EXISTS {name} CASCADE")).await,
        Kind::MySql => execute(location, &format!("DROP DATABASE IF EXISTS {name}")).await,
        Kind::Sqlite => {
            // Whatever cannot be removed now goes with the run's folder.
            for ending in ["db", "db-wal", "db-shm"] {
                let _ = std::fs::remove_file(format!("{location}/{name}.{ending}"));
            }
            Ok(())
        }
    }
}

/// Runs `body` on a new database and removes it, also after a panic. It blocks and has a runtime
/// of its own, so an async test calls it on another thread.
pub fn in_fresh_database<R>(kind: Kind, body: impl AsyncFnOnce(&Db) -> R) -> R {
    let mut result = None;
    let slot = &mut result;
    drive(
        kind,
        Box::new(move |db, _| Box::pin(async move { *slot = Some(body(db).await) })),
    );
    result.expect("the body ran")
}

/// The second argument only tells the compiler that the body's captures outlive the database.
type Body<'env> =
    Box<dyn for<'db> FnOnce(&'db Db, &'db &'env ()) -> LocalBoxFuture<'db, ()> + 'env>;

/// Not generic, so that it is compiled once and not for every test.
fn drive(kind: Kind, body: Body<'_>) {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let server = keeper::running(kind);
    let name = format!(
        "{}_{}",
        server.prefix,
        COUNT.fetch_add(1, Ordering::Relaxed)
    );

    let test_runtime = runtime();
    let outcome = test_runtime.block_on(async {
        let db = Db::open(kind, server, &name)
            .await
            .expect("a database for the test");
        let outcome = AssertUnwindSafe(body(&db, &&())).catch_unwind().await;
        db.close().await;
        outcome
    });
    // Ends the test's tasks, and with them any transaction whose locks would block the removal.
    test_runtime.shutdown_timeout(Duration::from_secs(5));

    let removed = runtime().block_on(remove(kind, server, &name));
    outcome.unwrap_or_else(|panic| resume_unwind(panic));
    removed.expect("the test's database is removed");
}
