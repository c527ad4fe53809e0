//! Cells as sea-orm's `Value`: read from a row, put into one made in memory, and opened as JSON.

use std::collections::BTreeMap;

use chrono::{DateTime, FixedOffset, Local, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use sea_orm::{
    DbBackend, DbErr, FromQueryResult, MockDatabase, MockDatabaseTrait, QueryResult, Statement,
    TryGetError, Value,
    prelude::{Decimal, Uuid},
    sea_query::{ArrayType, ColumnType},
};
use serde_json::Value as Json;

use super::guarded;
use crate::{policy::Column, sql::value};

/// `None` is NULL.
pub(super) type Cell = Option<Value>;

/// The variant of `Value` that a field is decoded from. A row in memory converts nothing, so it has
/// to hold exactly that.
#[derive(Clone, PartialEq)]
pub(super) struct Kind {
    pub(super) item: ArrayType,
    pub(super) is_list: bool,
}

impl Kind {
    pub(super) fn of(column: &Column) -> Self {
        let item = match &column.value_type {
            ArrayType::Enum(_) => ArrayType::String,
            item => item.clone(),
        };
        let is_list = matches!(column.sql_type, ColumnType::Array(_));
        Self { item, is_list }
    }

    /// The likeliest first.
    pub(super) fn all() -> impl Iterator<Item = Self> {
        use ArrayType as T;
        #[rustfmt::skip]
        let items = [
            T::Int, T::BigInt, T::String, T::Bool, T::Double, T::Decimal, T::Uuid, T::Json,
            T::ChronoDateTimeUtc, T::ChronoDateTimeWithTimeZone, T::ChronoDateTime, T::ChronoDate,
            T::ChronoTime, T::TimeDateTimeWithTimeZone, T::TimeDateTime, T::TimeDate, T::TimeTime,
            T::SmallInt, T::TinyInt, T::Unsigned, T::BigUnsigned, T::SmallUnsigned, T::TinyUnsigned,
            T::Float, T::Bytes, T::ChronoDateTimeLocal,
        ];
        let lists = items.clone().into_iter().take(8).map(|item| (item, true));
        let kinds = items.into_iter().map(|item| (item, false)).chain(lists);
        kinds.map(|(item, is_list)| Self { item, is_list })
    }

    /// `None` if the cell is not of this kind.
    pub(super) fn read(&self, row: &QueryResult, name: &str) -> Option<Cell> {
        macro_rules! list {
            ($($kind:ident => $type:ty),+) => {
                match self.item {
                    $(ArrayType::$kind => row.try_get_by::<Option<Vec<$type>>, _>(name).ok()?.into(),)+
                    _ => return None,
                }
            };
        }
        let value: Value = match self.is_list {
            false => self.exactly(value::read(row, name, &self.item).ok()?),
            true => list! {
                Bool => bool, TinyInt => i8, SmallInt => i16, Int => i32, BigInt => i64,
                Unsigned => u32, Float => f32, Double => f64, Decimal => Decimal, String => String,
                Bytes => Vec<u8>, Uuid => Uuid, Json => Json, ChronoDate => NaiveDate,
                ChronoTime => NaiveTime, ChronoDateTime => NaiveDateTime,
                ChronoDateTimeUtc => DateTime<Utc>, ChronoDateTimeLocal => DateTime<Local>,
                ChronoDateTimeWithTimeZone => DateTime<FixedOffset>, TimeDate => time::Date,
                TimeTime => time::Time, TimeDateTime => time::PrimitiveDateTime,
                TimeDateTimeWithTimeZone => time::OffsetDateTime
            },
        };
        Some(value.is_some().then_some(value))
    }

    /// An item as this very variant. Everywhere else a local time is handled in UTC.
    pub(super) fn exactly(&self, item: Value) -> Value {
        match (&self.item, item) {
            (ArrayType::ChronoDateTimeLocal, Value::ChronoDateTimeUtc(at)) => {
                at.map(DateTime::<Local>::from).into()
            }
            (_, item) => item,
        }
    }
}

/// The drivers look for NULL before they look at the type.
pub(super) fn is_null(row: &QueryResult, name: &str) -> bool {
    matches!(
        row.try_get_by_nullable::<bool, _>(name),
        Err(TryGetError::Null(_))
    )
}

/// Why a row in memory was not decoded.
#[derive(Clone, PartialEq)]
pub(super) enum Rejection {
    /// A cell is NULL or of another kind. The message names it.
    Missing(String),
    /// A cell is of the right kind, and the field's type does not take its value.
    Misfit(String),
}

/// Decodes a row that has these cells, and NULL under every other name.
pub(super) fn decode<'a, M: FromQueryResult>(
    cells: impl IntoIterator<Item = (&'a str, Value)>,
) -> Result<M, Rejection> {
    let row = in_memory(BTreeMap::from_iter(cells));
    let decoded = row.and_then(|row| guarded(|| M::from_query_result(&row, "")));
    let is_null = |message: &str| {
        let signs = ["A null value was encountered", "Missing value for column"];
        signs.iter().any(|sign| message.starts_with(sign))
    };
    match decoded {
        Some(Ok(model)) => Ok(model),
        Some(Err(DbErr::Type(message))) if is_null(&message) => Err(Rejection::Missing(message)),
        Some(Err(DbErr::Json(message))) => Err(Rejection::Misfit(message)),
        Some(Err(error)) => Err(Rejection::Misfit(error.to_string())),
        None => Err(Rejection::Misfit(String::new())),
    }
}

/// sea-orm makes a `QueryResult` out of values only as the answer of its mock database.
fn in_memory(cells: BTreeMap<&str, Value>) -> Option<QueryResult> {
    let mut db = MockDatabase::new(DbBackend::Sqlite).append_query_results([[cells]]);
    let nothing = Statement::from_string(DbBackend::Sqlite, "");
    db.query(0, nothing).ok()?.pop()
}

/// The JSON in a value, be it JSON, a list of JSON, or the text of an object or an array.
pub(super) fn json_in(value: Value) -> Option<Json> {
    match value {
        Value::Json(json) => json.map(|json| *json),
        Value::Array(ArrayType::Json, items) => items?.into_iter().map(json_in).collect(),
        Value::String(text) => {
            let json: Json = serde_json::from_str(&text?).ok()?;
            (json.is_object() || json.is_array()).then_some(json)
        }
        _ => None,
    }
}

/// How a column's type holds its JSON.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holder {
    Json,
    List,
    Text,
}

impl Holder {
    pub(super) fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Json(_) => Some(Self::Json),
            Value::Array(ArrayType::Json, _) => Some(Self::List),
            Value::String(_) => Some(Self::Text),
            _ => None,
        }
    }

    pub(super) fn hold(self, json: Json) -> Value {
        match self {
            Self::Json => json.into(),
            Self::List => json_list(&json).unwrap_or_else(|| json.into()),
            Self::Text => json.to_string().into(),
        }
    }
}

pub(super) fn json_list(json: &Json) -> Option<Value> {
    let items = json.as_array()?.iter().cloned().map(Value::from);
    Some(Value::Array(
        ArrayType::Json,
        Some(Box::new(items.collect())),
    ))
}
