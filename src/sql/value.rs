//! A column's values as text, which is how they come from clients, hooks and cursors.

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, Timelike, Utc};
use sea_orm::{
    QueryResult, Value,
    prelude::{Decimal, Uuid},
    sea_query::{ArrayType, ColumnType},
};
use serde_json::Value as Json;

use crate::{
    error::{Error, Result},
    policy::Column,
};

/// Reads one cell of a row. An enum comes as text.
pub(crate) fn read(row: &QueryResult, name: &str, kind: &ArrayType) -> Result<Value> {
    macro_rules! by_kind {
        ($($kind:pat => $type:ty),+ $(,)?) => {
            match kind {
                $($kind => Ok(row.try_get_by::<Option<$type>, _>(name)?.into()),)+
                // Features of sea-query that the application turns on add kinds.
                #[allow(unreachable_patterns)]
                _ => Err(Error::wiring(format!(
                    "rowgate cannot use a column of type {kind:?} as a key or in a cursor"
                ))),
            }
        };
    }
    use ArrayType as T;
    by_kind! {
        T::Bool => bool, T::TinyInt => i8, T::SmallInt => i16, T::Int => i32, T::BigInt => i64,
        T::TinyUnsigned => u8, T::SmallUnsigned => u16, T::Unsigned => u32, T::BigUnsigned => u64,
        T::Float => f32, T::Double => f64, T::Decimal => Decimal,
        T::String | T::Char | T::Enum(_) => String, T::Bytes => Vec<u8>, T::Uuid => Uuid,
        T::Json => Json,
        T::ChronoDate => NaiveDate, T::ChronoTime => NaiveTime, T::ChronoDateTime => NaiveDateTime,
        T::ChronoDateTimeUtc | T::ChronoDateTimeLocal => DateTime<Utc>,
        T::ChronoDateTimeWithTimeZone => DateTime<FixedOffset>,
        T::TimeDate => time::Date, T::TimeTime => time::Time,
        T::TimeDateTime => time::PrimitiveDateTime,
        T::TimeDateTimeWithTimeZone => time::OffsetDateTime,
    }
}

/// Whether it is an integer of any size or a boolean, which SQLite and MySQL store as one.
pub(crate) fn is_whole_number(value: &Value) -> bool {
    use Value as V;
    matches!(
        value,
        V::Bool(_)
            | V::TinyInt(_)
            | V::SmallInt(_)
            | V::Int(_)
            | V::BigInt(_)
            | V::TinyUnsigned(_)
            | V::SmallUnsigned(_)
            | V::Unsigned(_)
            | V::BigUnsigned(_)
    )
}

/// Reads a cell as whichever of text, a number and bytes the database sent.
pub(crate) fn read_untyped(row: &QueryResult, name: &str) -> Result<Value> {
    use ArrayType as T;
    let mut kinds = [T::String, T::BigInt, T::BigUnsigned, T::Double].into_iter();
    let found = kinds.find_map(|kind| read(row, name, &kind).ok());
    found.map_or_else(|| read(row, name, &T::Bytes), Ok)
}

/// The text that [`parse_as`] turns back into the value. `None` for NULL and for JSON.
pub(crate) fn to_text(value: &Value) -> Option<String> {
    let time_of = |time: time::Time| {
        let (hour, minute, second, nano) = time.as_hms_nano();
        format!("{hour:02}:{minute:02}:{second:02}.{nano:09}")
    };
    Some(match value {
        Value::Bool(Some(it)) => it.to_string(),
        Value::TinyInt(Some(it)) => it.to_string(),
        Value::SmallInt(Some(it)) => it.to_string(),
        Value::Int(Some(it)) => it.to_string(),
        Value::BigInt(Some(it)) => it.to_string(),
        Value::TinyUnsigned(Some(it)) => it.to_string(),
        Value::SmallUnsigned(Some(it)) => it.to_string(),
        Value::Unsigned(Some(it)) => it.to_string(),
        Value::BigUnsigned(Some(it)) => it.to_string(),
        Value::Float(Some(it)) => it.to_string(),
        Value::Double(Some(it)) => it.to_string(),
        Value::Decimal(Some(it)) => it.to_string(),
        Value::String(Some(it)) => it.clone(),
        Value::Bytes(Some(it)) => hex::encode(it),
        Value::Uuid(Some(it)) => it.to_string(),
        Value::ChronoDate(Some(it)) => it.to_string(),
        Value::ChronoTime(Some(it)) => it.to_string(),
        Value::ChronoDateTime(Some(it)) => format!("{it:?}"),
        Value::ChronoDateTimeUtc(Some(it)) => it.to_rfc3339(),
        Value::ChronoDateTimeWithTimeZone(Some(it)) => it.to_rfc3339(),
        Value::TimeDate(Some(it)) => it.to_string(),
        Value::TimeTime(Some(it)) => time_of(*it),
        Value::TimeDateTime(Some(it)) => format!("{}T{}", it.date(), time_of(it.time())),
        Value::TimeDateTimeWithTimeZone(Some(it)) => {
            DateTime::from_timestamp(it.unix_timestamp(), it.nanosecond())?.to_rfc3339()
        }
        _ => return None,
    })
}

/// Text as a value of the column, or `None` if it is not one.
pub(crate) fn parse(column: &Column, text: &str) -> Option<Value> {
    match &column.sql_type {
        ColumnType::Enum { variants, .. } => {
            let known = variants.iter().any(|variant| variant.inner() == text);
            known.then(|| text.into())
        }
        ColumnType::Array(_) => None,
        _ => parse_as(&column.value_type, text),
    }
}

pub(crate) fn parse_as(kind: &ArrayType, text: &str) -> Option<Value> {
    fn plain<T: std::str::FromStr + Into<Value>>(text: &str) -> Option<Value> {
        text.parse::<T>().ok().map(Into::into)
    }
    use ArrayType as T;
    match kind {
        T::Bool => plain::<bool>(text),
        T::TinyInt => plain::<i8>(text),
        T::SmallInt => plain::<i16>(text),
        T::Int => plain::<i32>(text),
        T::BigInt => plain::<i64>(text),
        T::TinyUnsigned => plain::<u8>(text),
        T::SmallUnsigned => plain::<u16>(text),
        T::Unsigned => plain::<u32>(text),
        T::BigUnsigned => plain::<u64>(text),
        T::Float => Some(text.parse().ok().filter(|it: &f32| it.is_finite())?.into()),
        T::Double => Some(text.parse().ok().filter(|it: &f64| it.is_finite())?.into()),
        T::Decimal => plain::<Decimal>(text),
        T::Uuid => plain::<Uuid>(text),
        // PostgreSQL cannot hold NUL, and SQLite's functions stop at it.
        T::String | T::Char | T::Enum(_) => (!text.contains('\0')).then(|| text.into()),
        T::Bytes => hex::decode(text).ok().map(Into::into),
        T::ChronoDate => Some(date(text)?.into()),
        T::ChronoTime => plain::<NaiveTime>(text),
        T::ChronoDateTime => Some(local(text)?.into()),
        T::ChronoDateTimeUtc | T::ChronoDateTimeLocal => Some(instant(text)?.into()),
        T::ChronoDateTimeWithTimeZone => Some(instant(text)?.fixed_offset().into()),
        T::TimeDate => Some(in_time_crate(date(text)?.into())?.date().into()),
        T::TimeTime => {
            let today = NaiveDate::default().and_time(text.parse().ok()?);
            Some(in_time_crate(today)?.time().into())
        }
        T::TimeDateTime => {
            let at = in_time_crate(local(text)?)?;
            Some(time::PrimitiveDateTime::new(at.date(), at.time()).into())
        }
        T::TimeDateTimeWithTimeZone => Some(in_time_crate(instant(text)?.naive_utc())?.into()),
        _ => None,
    }
}

/// A value in serde's data model as a value of the column.
pub(crate) fn from_json(column: &Column, json: &Json) -> Option<Value> {
    match json {
        Json::String(text) => parse(column, text),
        Json::Number(_) | Json::Bool(_) => parse(column, &json.to_string()),
        Json::Array(_) if column.value_type == ArrayType::Bytes => {
            let bytes: Vec<u8> = serde::Deserialize::deserialize(json).ok()?;
            Some(bytes.into())
        }
        _ => None,
    }
}

/// What [`parse`] takes, in words for a client. `None` if it takes nothing.
pub(crate) fn expected(column: &Column) -> Option<String> {
    use ArrayType as T;
    let words = match (&column.sql_type, &column.value_type) {
        (ColumnType::Enum { variants, .. }, _) => {
            let variants: Vec<_> = variants.iter().map(|variant| variant.inner()).collect();
            return Some(format!("one of {variants:?}"));
        }
        (ColumnType::Array(_) | ColumnType::Json | ColumnType::JsonBinary, _) => return None,
        (_, T::Bool) => "true or false",
        (_, T::TinyInt | T::SmallInt | T::Int | T::BigInt) => "a whole number within its range",
        (_, T::TinyUnsigned | T::SmallUnsigned | T::Unsigned | T::BigUnsigned) => {
            "a whole number from 0, within its range"
        }
        (_, T::Float | T::Double | T::Decimal) => "a number",
        (_, T::String | T::Char | T::Enum(_)) => "text without a NUL character",
        (_, T::Bytes) => "bytes in hexadecimal",
        (_, T::Uuid) => "a UUID",
        (_, T::ChronoDate | T::TimeDate) => "a date such as 2026-02-01",
        (_, T::ChronoTime | T::TimeTime) => "a time such as 09:30:00",
        (_, T::ChronoDateTime | T::TimeDateTime) => "a date and time such as 2026-02-01T09:30:00",
        (_, kind) if is_temporal(kind) => "a date and time such as 2026-02-01T09:30:00Z",
        _ => return None,
    };
    Some(words.to_owned())
}

pub(crate) fn is_temporal(kind: &ArrayType) -> bool {
    use ArrayType as T;
    matches!(
        kind,
        T::ChronoDate
            | T::ChronoTime
            | T::ChronoDateTime
            | T::ChronoDateTimeUtc
            | T::ChronoDateTimeLocal
            | T::ChronoDateTimeWithTimeZone
            | T::TimeDate
            | T::TimeTime
            | T::TimeDateTime
            | T::TimeDateTimeWithTimeZone
    )
}

/// Within the years that every database and driver takes.
fn in_range<T: Datelike>(date: &T) -> bool {
    (1..=9999).contains(&date.year())
}

fn date(text: &str) -> Option<NaiveDate> {
    text.parse().ok().filter(in_range)
}

/// A date alone is its midnight.
fn local(text: &str) -> Option<NaiveDateTime> {
    let whole = text.replacen(' ', "T", 1).parse().ok().filter(in_range);
    whole.or_else(|| Some(date(text)?.into()))
}

/// Without an offset it is in UTC.
fn instant(text: &str) -> Option<DateTime<Utc>> {
    let with_offset = DateTime::parse_from_rfc3339(text).ok();
    let with_offset = with_offset.map(|it| it.to_utc()).filter(in_range);
    with_offset.or_else(|| Some(local(text)?.and_utc()))
}

fn in_time_crate(at: NaiveDateTime) -> Option<time::OffsetDateTime> {
    let seconds = time::OffsetDateTime::from_unix_timestamp(at.and_utc().timestamp()).ok()?;
    seconds.replace_nanosecond(at.nanosecond()).ok()
}
