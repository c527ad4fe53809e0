//! A case's tables: their DDL, and their rows on the way in and out.

use sea_orm::{
    ConnectionTrait, DatabaseConnection, DbBackend, QueryResult, Value,
    sea_query::{Asterisk, Expr, Query},
};
use serde_json::{Value as Json, json};

use super::{Case, Keys, Row, STATUSES, Table, entities::number};
use crate::support::Db;

/// The database's keys start here, above every number that a rule or another table names.
pub const FIRST_SERIAL: i32 = 1000;
/// The lowest score that the table's `CHECK` refuses.
pub const TOO_HIGH: i32 = 100;

/// Creates the tables in place of any earlier ones, with an index on every column that can be
/// hidden. Returns a pool on them.
pub async fn create_tables(db: &Db, keys: Keys) -> DatabaseConnection {
    let backend = db.backend();
    let is_postgres = backend == DbBackend::Postgres;
    db.run("DROP VIEW IF EXISTS all_items; DROP VIEW IF EXISTS all_orgs")
        .await;
    for table in ["item", "org", "shares", "team"] {
        db.run(format!(
            "DROP TABLE IF EXISTS {table} {}",
            if is_postgres { "CASCADE" } else { "" }
        ))
        .await;
    }
    if is_postgres && keys == Keys::Caseless {
        db.run(
            "CREATE COLLATION IF NOT EXISTS caseless \
             (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
        )
        .await;
    }
    for (table, keys) in [("item", keys), ("org", Keys::Given)] {
        let id = keys.column_type(backend);
        let json = match backend {
            DbBackend::Postgres => "jsonb",
            DbBackend::MySql => "json",
            _ => "json_text",
        };
        let key = match keys {
            Keys::Serial if backend == DbBackend::Sqlite => "id AUTOINCREMENT",
            _ if keys.repeat_across_tenants() => "tenant_id, id",
            _ => "id",
        };
        db.run(format!(
            "CREATE TABLE {table} (id {id} NOT NULL, tenant_id integer NOT NULL DEFAULT 1, \
             owner_id integer DEFAULT 2, status varchar(16) DEFAULT 'open', title varchar(16) NOT NULL, \
             score integer NOT NULL DEFAULT 3 CHECK (score < {TOO_HIGH}), meta {json} NOT NULL, \
             PRIMARY KEY ({key})); \
             CREATE INDEX {table}_by_score ON {table} (score); \
             CREATE INDEX {table}_by_status ON {table} (status, title); \
             CREATE INDEX {table}_by_owner ON {table} (owner_id, score); \
             CREATE INDEX {table}_by_tenant ON {table} (tenant_id, title); \
             CREATE INDEX {table}_by_title ON {table} (title, score, status, owner_id, tenant_id); \
             CREATE VIEW all_{table}s AS SELECT * FROM {table}"
        ))
        .await;
        if is_postgres {
            db.run(format!(
                "CREATE FUNCTION every_{table}() RETURNS SETOF {table} LANGUAGE sql STABLE \
                 AS 'SELECT * FROM {table}'"
            ))
            .await;
        }
    }
    for table in ["shares", "team"] {
        db.run(format!(
            "CREATE TABLE {table} (member integer, holder integer NOT NULL)"
        ))
        .await;
    }
    if keys == Keys::Serial {
        db.run(match backend {
            DbBackend::Postgres => format!("SELECT setval('item_id_seq', {FIRST_SERIAL})"),
            DbBackend::MySql => format!("ALTER TABLE item AUTO_INCREMENT = {FIRST_SERIAL}"),
            _ => format!("INSERT INTO sqlite_sequence VALUES ('item', {FIRST_SERIAL})"),
        })
        .await;
    }
    // A new pool has no prepared statement for the earlier tables.
    let pool = db.connect(1).await;
    if is_postgres {
        // Tables this small would never be read through an index, and compiling takes seconds.
        let settings = pool.execute_unprepared("SET enable_seqscan = off; SET jit = off");
        settings.await.expect("the settings are known");
    }
    pool
}

pub const COLUMNS: [&str; 7] = [
    "id",
    "tenant_id",
    "owner_id",
    "status",
    "title",
    "score",
    "meta",
];

impl Row {
    /// In the order of [`COLUMNS`].
    pub fn values(&self, id: Value) -> [Value; 7] {
        [
            id,
            self.tenant_id.into(),
            self.owner_id.into(),
            self.status.map(str::to_owned).into(),
            self.title.clone().into(),
            self.score.into(),
            json!({"a": self.meta.0, "b": self.meta.1}).into(),
        ]
    }
}

impl Case {
    /// Replaces what the tables hold. Rows are inserted in the order that they have here.
    pub async fn store(&self, db: &Db) {
        db.run("DELETE FROM item; DELETE FROM org; DELETE FROM shares; DELETE FROM team")
            .await;
        for (table, keys) in [(Table::Item, self.keys), (Table::Org, Keys::Given)] {
            let rows = self.rows_of(table).iter();
            let rows = rows.map(|row| row.values(keys.stored(row.id, db.backend())).into());
            insert(db, table.name(), &COLUMNS, rows.collect()).await;
        }
        for (table, pairs) in [("shares", &self.shares), ("team", &self.team)] {
            let rows = pairs
                .iter()
                .map(|&(member, holder)| vec![member.into(), holder.into()]);
            insert(db, table, &["member", "holder"], rows.collect()).await;
        }
    }
}

async fn insert(db: &Db, table: &'static str, columns: &[&'static str], rows: Vec<Vec<Value>>) {
    let mut insert = Query::insert();
    insert.into_table(table).columns(columns.iter().copied());
    for row in &rows {
        insert.values_panic(row.iter().cloned().map(Expr::value));
    }
    if !rows.is_empty() {
        db.conn().execute(&insert).await.expect("rows are inserted");
    }
}

/// What `item` holds, read without rowgate.
pub async fn stored_rows(db: &DatabaseConnection, keys: Keys) -> Vec<Row> {
    let row = |row: &QueryResult| -> Result<Row, sea_orm::DbErr> {
        let status: Option<String> = row.try_get("", "status")?;
        let meta: Json = row.try_get("", "meta")?;
        Ok(Row {
            id: keys.read(row),
            tenant_id: row.try_get("", "tenant_id")?,
            owner_id: row.try_get("", "owner_id")?,
            status: status.map(|it| {
                *STATUSES
                    .iter()
                    .find(|&&known| known == it)
                    .expect("a status")
            }),
            title: row.try_get("", "title")?,
            score: row.try_get("", "score")?,
            meta: (number(&meta["a"]), number(&meta["b"])),
        })
    };
    let all = Query::select().column(Asterisk).from("item").take();
    let rows = db.query_all(&all).await.expect("the table is read");
    let mut rows = Vec::from_iter(rows.iter().map(|it| row(it).expect("a row")));
    rows.sort_by_key(Row::place);
    rows
}
