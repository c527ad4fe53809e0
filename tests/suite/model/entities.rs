//! The entities of a case's tables, and how each kind of key is spelt.
//!
//! An entity costs much time to compile, so there is one for each Rust type of key, and the DDL
//! makes the other differences.

use sea_orm::{
    DbBackend, EntityTrait, IntoActiveModel, PrimaryKeyTrait, QueryResult, Value,
    prelude::DateTimeUtc,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value as Json, json};

use super::{Keys, writes::Key};

macro_rules! table {
    ($name:ident, $table:tt, $($key:tt)*) => {
        pub mod $name {
            use sea_orm::entity::prelude::*;

            #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
            #[sea_orm(table_name = $table)]
            pub struct Model {
                $($key)*,
                pub owner_id: Option<i32>,
                pub status: Option<String>,
                pub title: String,
                pub score: i32,
                pub meta: Json,
            }

            #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}

table!(org, "org", #[sea_orm(primary_key)] pub id: i32, pub tenant_id: i32);
table!(item, "item", #[sea_orm(primary_key)] pub id: i32, pub tenant_id: i32);
table!(by_text, "item", #[sea_orm(primary_key, auto_increment = false)] pub id: String, pub tenant_id: i32);
table!(by_time, "item", #[sea_orm(primary_key, auto_increment = false)] pub id: DateTimeUtc, pub tenant_id: i32);
table!(by_pair, "item",
    #[sea_orm(primary_key, auto_increment = false)] pub tenant_id: i32,
    #[sea_orm(primary_key, auto_increment = false)] pub id: i32
);

/// An entity of the table `item`.
pub trait Item:
    EntityTrait<
        Model: Serialize + DeserializeOwned + IntoActiveModel<Self::ActiveModel> + Sync + 'static,
        ActiveModel: Send,
    >
{
    fn key(key: Key) -> <Self::PrimaryKey as PrimaryKeyTrait>::ValueType;

    fn column(name: &str) -> Self::Column {
        name.parse()
            .unwrap_or_else(|_| panic!("no column is {name}"))
    }
}

impl Item for item::Entity {
    fn key(key: Key) -> i32 {
        key.id
    }
}

impl Item for by_pair::Entity {
    fn key(key: Key) -> (i32, i32) {
        (key.tenant_id, key.id)
    }
}

impl Item for by_text::Entity {
    fn key(key: Key) -> String {
        text(key.id)
    }
}

impl Item for by_time::Entity {
    fn key(key: Key) -> DateTimeUtc {
        time(key.id)
    }
}

/// Awaits a function that is generic in [`Item`], with the entity for these keys.
macro_rules! with_entity {
    ($keys:expr, $function:ident $arguments:tt) => {{
        use $crate::model::{Keys, entities::*};
        match $keys {
            Keys::Given | Keys::Serial | Keys::Sharded => Box::pin($function::<item::Entity> $arguments).await,
            Keys::Composite => Box::pin($function::<by_pair::Entity> $arguments).await,
            Keys::Time => Box::pin($function::<by_time::Entity> $arguments).await,
            Keys::Padded | Keys::Caseless => Box::pin($function::<by_text::Entity> $arguments).await,
        }
    }};
}
pub(crate) use with_entity;

fn text(id: i32) -> String {
    format!("k{id:03}")
}

fn day(id: i32) -> String {
    format!("{}-01-01", 2000 + id)
}

fn time(id: i32) -> DateTimeUtc {
    format!("{}T10:30:00Z", day(id)).parse().expect("a time")
}

/// The number of an `id` in any spelling.
pub fn number(id: &Json) -> i32 {
    let parse = |digits: &str| digits.trim().parse::<i32>().expect("a key");
    match id.as_str() {
        Some(text) if text.starts_with(['k', 'K']) => parse(&text[1..]),
        Some(time) => parse(&time[..4]) - 2000,
        None => parse(&id.to_string()),
    }
}

/// A picked row or a list of them, with each `id` as the model counts it.
pub fn numbered(picked: Json) -> Json {
    match picked {
        Json::Array(rows) => rows.into_iter().map(numbered).collect(),
        mut row => {
            if let Some(id) = row.get_mut("id") {
                *id = number(id).into();
            }
            row
        }
    }
}

impl Keys {
    /// An `id` as an application spells it.
    pub fn value(self, id: i32) -> Value {
        match self {
            Self::Time => time(id).into(),
            Self::Padded | Self::Caseless => text(id).into(),
            _ => id.into(),
        }
    }

    /// An `id` as the table is filled with it.
    pub(super) fn stored(self, id: i32, backend: DbBackend) -> Value {
        match self {
            Self::Time if backend == DbBackend::Sqlite && id % 2 == 0 => {
                format!("{} 10:30:00", day(id)).into()
            }
            Self::Caseless => text(id).to_uppercase().into(),
            _ => self.value(id),
        }
    }

    pub(super) fn read(self, row: &QueryResult) -> i32 {
        let id = match self {
            Self::Time => row.try_get::<DateTimeUtc>("", "id").map(|it| json!(it)),
            Self::Padded | Self::Caseless => row.try_get::<String>("", "id").map(Json::from),
            _ => row.try_get::<i32>("", "id").map(Json::from),
        };
        number(&id.expect("a key"))
    }

    pub(super) fn column_type(self, backend: DbBackend) -> &'static str {
        use sea_orm::DatabaseBackend::{MySql, Postgres, Sqlite};
        match (self, backend) {
            (Self::Serial, Postgres) => "serial",
            (Self::Serial, MySql) => "integer AUTO_INCREMENT",
            (Self::Time, Postgres) => "timestamptz",
            (Self::Time, MySql) => "datetime",
            (Self::Time, _) => "timestamp",
            (Self::Padded, _) => "char(8)",
            (Self::Caseless, Postgres) => "text COLLATE caseless",
            (Self::Caseless, Sqlite) => "text COLLATE NOCASE",
            (Self::Caseless, _) => "varchar(8) COLLATE utf8mb4_general_ci",
            _ => "integer",
        }
    }
}
