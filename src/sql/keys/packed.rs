//! A list of keys as one bound value, so that a statement's text does not grow with it.

use sea_orm::{
    DbBackend, Value,
    sea_query::{ArrayType, Expr, Func, SelectStatement},
};
use serde_json::Value as Json;

use super::{Key, MYSQL_PLAIN_LIST};
use crate::{policy::Column, sql::private};

/// Every key in one bound value, or in one for each column.
pub(super) enum Packed {
    Arrays(Vec<Expr>),
    SqliteJson(String),
    MySqlJson(String),
}

impl Packed {
    /// `None` for the kinds of key that only a plain list compares exactly.
    pub(super) fn of(columns: &[&Column], keys: &[Key], backend: DbBackend) -> Option<Self> {
        let first = keys.first()?;
        let cast =
            |(column, part): (&Column, &Value)| column.bind(part.clone()) != part.clone().into();
        if columns.iter().copied().zip(first).any(cast) {
            return None;
        }
        let json = |hex_text| {
            let keys = keys.iter().map(|key| {
                let parts = columns.iter().copied().zip(key);
                let parts = parts.map(|(column, part)| json_part(column, part, hex_text));
                parts.collect::<Option<Json>>()
            });
            Some(keys.collect::<Option<Json>>()?.to_string())
        };
        match backend {
            DbBackend::Postgres => {
                let arrays = columns.iter().copied().enumerate().map(|(at, column)| {
                    let parts = keys.iter().map(|key| {
                        let part = key
                            .get(at)
                            .filter(|it| json_part(column, it, false).is_some());
                        part.cloned()
                    });
                    let parts = Box::new(parts.collect::<Option<Vec<_>>>()?);
                    Some(Value::Array(column.value_type.clone(), Some(parts)).into())
                });
                arrays.collect::<Option<_>>().map(Self::Arrays)
            }
            DbBackend::Sqlite => json(false).map(Self::SqliteJson),
            // As bytes, text takes the column's collation instead of clashing with it.
            DbBackend::MySql if keys.len() > MYSQL_PLAIN_LIST => json(true).map(Self::MySqlJson),
            _ => None,
        }
    }

    pub(super) fn unpack(self, columns: &[&Column]) -> SelectStatement {
        let mut select = SelectStatement::new();
        let unhex = |part: Expr| Expr::from(Func::cust("unhex").arg(part));
        let kinds = columns.iter().map(|it| &it.value_type).enumerate();
        match self {
            Self::Arrays(arrays) => {
                for (at, array) in arrays.into_iter().enumerate() {
                    select.expr_as(Func::cust("unnest").arg(array), private("key", at));
                }
            }
            Self::SqliteJson(json) => {
                for (at, kind) in kinds {
                    let part = Expr::cust(format!("json_extract(value, '$[{at}]')"));
                    let is_binary = matches!(kind, ArrayType::Uuid | ArrayType::Bytes);
                    let part = if is_binary { unhex(part) } else { part };
                    select.expr_as(part, private("key", at));
                }
                select.from_function(Func::cust("json_each").arg(json), private("list", 0));
            }
            Self::MySqlJson(json) => {
                let mut columns = Vec::new();
                for (at, kind) in kinds {
                    let name = private("key", at);
                    let part = Expr::col(name.clone());
                    let (part, sql_type) = match kind {
                        ArrayType::Uuid => (unhex(part), "CHAR(32)"),
                        ArrayType::Bytes | ArrayType::String => (unhex(part), "VARCHAR(6200)"),
                        _ => (part, "BIGINT"),
                    };
                    columns.push(format!("{name} {sql_type} PATH '$[{at}]' ERROR ON ERROR"));
                    select.expr(part);
                }
                let columns = Expr::cust(format!("'$[*]' COLUMNS ({})", columns.join(", ")));
                let rows = Func::cust("JSON_TABLE").arg(json).arg(columns);
                select.from_function(rows, private("list", 0));
            }
        }
        select
    }
}

fn json_part(column: &Column, part: &Value, hex_text: bool) -> Option<Json> {
    if !part.is_some() || part.array_type() != column.value_type {
        return None;
    }
    Some(match part {
        Value::SmallInt(number) => (*number).into(),
        Value::Int(number) => (*number).into(),
        Value::BigInt(number) => (*number).into(),
        Value::Unsigned(number) => (*number).into(),
        Value::BigUnsigned(Some(number)) => i64::try_from(*number).ok()?.into(),
        Value::String(Some(text)) if hex_text => hex::encode(text).into(),
        Value::String(Some(text)) if !text.contains('\0') => text.as_str().into(),
        Value::Uuid(Some(uuid)) => hex::encode(uuid.as_bytes()).into(),
        Value::Bytes(Some(bytes)) => hex::encode(bytes).into(),
        _ => return None,
    })
}
