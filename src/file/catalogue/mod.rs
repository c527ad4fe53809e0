//! What is known of tables: from their entities, or from the database's own catalogue.

mod mysql;
mod postgres;
mod sqlite;

use std::{
    collections::{BTreeSet, HashMap, hash_map::Entry},
    fmt,
    sync::{Arc, OnceLock},
};

use sea_orm::{
    ColumnType, ConnectionTrait, DatabaseConnection, DbBackend, DbErr, QueryResult, Statement,
    Value,
    sea_query::{ArrayType, IntoTableRef, TableRef},
};
use serde_json::Value as Json;

use crate::policy::{Column, Table, suggestion};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TableId {
    pub(super) schema: Option<String>,
    pub(super) name: String,
}

#[derive(Default)]
pub(crate) struct Catalogue {
    /// `None` unless it was read from a database.
    backend: Option<DbBackend>,
    known: HashMap<TableId, Known>,
    /// The database's tables, if one was not found among them.
    others: Vec<String>,
}

pub(crate) struct Known {
    pub(super) table: Arc<Table>,
    kind: Kind,
}

enum Kind {
    Entity,
    View,
    /// With the columns of each index. An expression is an empty name.
    Table(Vec<Vec<String>>),
}

/// One table as a database describes it. It has no columns if there is no such table.
#[derive(Default)]
struct Description {
    columns: Vec<Column>,
    key: Vec<String>,
    is_view: bool,
    /// The name of an index and a column of it, in the order of each index.
    indexed: Vec<(String, String)>,
}

impl Catalogue {
    pub(super) fn of_entities<'a>(tables: impl Iterator<Item = (&'a str, &'a Arc<Table>)>) -> Self {
        let mut known = HashMap::new();
        for (_, table) in tables.filter(|(_, table)| !table.columns.is_empty()) {
            match known.entry(TableId::from(table.as_ref())) {
                Entry::Vacant(entry) => drop(entry.insert(Some(Arc::clone(table)))),
                // Two entities of one table may each have columns that the other lacks.
                Entry::Occupied(mut entry) => drop(entry.insert(None)),
            }
        }
        let known = known.into_iter().filter_map(|(id, table)| {
            let (table, kind) = (table?, Kind::Entity);
            Some((id, Known { table, kind }))
        });
        Self {
            known: known.collect(),
            ..Self::default()
        }
    }

    pub(super) async fn read(db: &DatabaseConnection, tables: Vec<TableId>) -> Result<Self, DbErr> {
        let backend = db.get_database_backend();
        let (tables, mut known) = (BTreeSet::from_iter(tables), HashMap::new());
        for id in &tables {
            let description = match backend {
                DbBackend::Postgres => postgres::describe(db, id).await?,
                DbBackend::MySql => mysql::describe(db, id).await?,
                _ => sqlite::describe(db, id).await?,
            };
            if !description.columns.is_empty() {
                known.insert(id.clone(), description.into_known(id));
            }
        }
        let mut others = Vec::new();
        if known.len() < tables.len() {
            let list = match backend {
                DbBackend::Postgres => postgres::TABLES,
                DbBackend::MySql => mysql::TABLES,
                _ => sqlite::TABLES,
            };
            for row in rows(db, list, []).await? {
                others.push(row.try_get_by_index(0)?);
            }
        }
        Ok(Self {
            backend: Some(backend),
            known,
            others,
        })
    }

    pub(super) fn backend(&self) -> Option<DbBackend> {
        self.backend
    }

    pub(super) fn get(&self, table: &TableId) -> Option<&Known> {
        self.known.get(table)
    }

    pub(super) fn column(&self, table: &Table, name: &str) -> Option<&Column> {
        let table = &self.get(&table.into())?.table;
        table.columns.get(table.position(name)?)
    }

    /// A message and a fix, if the database was asked for the table and does not have it.
    pub(super) fn absence(&self, table: &TableId) -> Option<(String, String)> {
        (self.backend.is_some() && self.get(table).is_none()).then(|| {
            let help = suggestion(&table.name, self.others.iter().map(String::as_str));
            (format!("the database has no table {table}"), help)
        })
    }
}

impl Known {
    /// Whether it has no columns but those listed. An entity may leave some out.
    pub(super) fn is_complete(&self) -> bool {
        !matches!(self.kind, Kind::Entity)
    }

    /// An index serves a column if the rule also reads each column before it.
    pub(super) fn lacks_index(&self, column: &str, is_read: impl Fn(&str) -> bool) -> bool {
        let Kind::Table(indexes) = &self.kind else {
            return false;
        };
        let serves = |index: &Vec<String>| {
            let mut usable = index.iter().take_while(|it| is_read(it));
            usable.any(|it| it == column)
        };
        !indexes.iter().any(serves)
    }
}

impl Description {
    fn into_known(self, id: &TableId) -> Known {
        let mut table = Table {
            schema: id.schema.clone(),
            name: id.name.clone(),
            iden: id.name.clone().into(),
            columns: self.columns,
            key: Vec::new(),
            serial_keys: OnceLock::new(),
        };
        table.key = self
            .key
            .iter()
            .filter_map(|it| table.position(it))
            .collect();
        let indexes = self.indexed.chunk_by(|a, b| a.0 == b.0);
        let indexes = indexes.map(|index| index.iter().map(|(_, it)| it.clone()).collect());
        Known {
            table: Arc::new(table),
            kind: match self.is_view {
                true => Kind::View,
                false => Kind::Table(indexes.chain([self.key]).collect()),
            },
        }
    }
}

impl From<&Table> for TableId {
    fn from(table: &Table) -> Self {
        Self {
            schema: table.schema.clone(),
            name: table.name.clone(),
        }
    }
}

impl TableId {
    pub(super) fn table_ref(self) -> TableRef {
        match self.schema {
            Some(schema) => (schema, self.name).into_table_ref(),
            None => self.name.into_table_ref(),
        }
    }

    pub(super) fn quoted(&self, backend: DbBackend) -> String {
        let parts = self.schema.iter().chain([&self.name]);
        Vec::from_iter(parts.map(|part| quote(part, backend))).join(".")
    }
}

impl fmt::Display for TableId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.quoted(DbBackend::Postgres))
    }
}

pub(super) fn quote(name: &str, backend: DbBackend) -> String {
    let mark = if backend == DbBackend::MySql {
        "`"
    } else {
        "\""
    };
    format!("{mark}{}{mark}", name.replace(mark, &mark.repeat(2)))
}

/// A cell of a column that a catalogue described, selected through its `select_as`.
pub(super) fn cell(
    row: &QueryResult,
    name: &str,
    column: &Column,
    backend: DbBackend,
) -> Result<Json, DbErr> {
    let stored = match backend {
        DbBackend::Postgres => return postgres::cell(row, name),
        DbBackend::MySql => mysql::cell(row, name, column)?,
        _ => sqlite::cell(row, name)?,
    };
    use ColumnType as T;
    Ok(match (&column.sql_type, stored) {
        (T::Boolean, Json::Number(it)) if it.as_u64().is_some_and(|it| it < 2) => {
            Json::Bool(it.as_u64() == Some(1))
        }
        (T::Json, Json::String(text)) => serde_json::from_str(&text).unwrap_or(text.into()),
        (T::Uuid, Json::String(text)) => match text.parse::<sea_orm::prelude::Uuid>() {
            Ok(uuid) => uuid.to_string().into(),
            Err(_) => text.into(),
        },
        (T::DateTime, Json::String(text)) => text.replacen(' ', "T", 1).into(),
        (T::TimestampWithTimeZone, Json::String(text)) => {
            format!("{}+00:00", text.replacen(' ', "T", 1)).into()
        }
        (_, stored) => stored,
    })
}

/// A column that needs no cast.
fn column(name: String, sql_type: ColumnType, nullable: bool) -> Column {
    use {ArrayType as V, ColumnType as T};
    Column {
        names: vec![name.clone()],
        iden: name.clone().into(),
        name,
        value_type: match sql_type {
            T::BigInteger => V::BigInt,
            T::BigUnsigned => V::BigUnsigned,
            T::Float => V::Float,
            T::Double => V::Double,
            T::Decimal(_) => V::Decimal,
            T::Boolean => V::Bool,
            T::Date => V::ChronoDate,
            T::Time => V::ChronoTime,
            T::DateTime => V::ChronoDateTime,
            T::TimestampWithTimeZone => V::ChronoDateTimeUtc,
            T::Uuid => V::Uuid,
            T::Json | T::JsonBinary => V::Json,
            T::Blob | T::VarBinary(_) => V::Bytes,
            _ => V::String,
        },
        sql_type,
        spellings: Vec::new(),
        defaults: Vec::new(),
        retype: None,
        nullable,
        select_as: Arc::new(|cell| cell),
        save_as: Arc::new(|value| value),
    }
}

async fn rows<const N: usize>(
    db: &DatabaseConnection,
    sql: &str,
    values: [Value; N],
) -> Result<Vec<QueryResult>, DbErr> {
    let statement = Statement::from_sql_and_values(db.get_database_backend(), sql, values);
    db.query_all_raw(statement).await
}
