//! Reads the keys of rows, and finds rows by lists of keys of any length.

mod list;
mod packed;
mod pairing;
mod respelt;

use sea_orm::{
    DbBackend, QueryResult, Value,
    sea_query::{ArrayType, Expr, OptionEnum, SelectStatement},
};
use serde_json::Value as Json;

pub(super) use list::padded;
pub(crate) use list::{MYSQL_PLAIN_LIST, among_by};
use packed::Packed;
pub(crate) use pairing::Pairing;

use super::{Test, private, value};
use crate::{
    error::{Error, Result},
    policy::{Column, Id, Table},
};

/// The values of a table's key columns, in their order.
pub(crate) type Key = Vec<Value>;

/// One expression as it is, and several as a row value.
pub(crate) fn row(parts: impl IntoIterator<Item = Expr>) -> Expr {
    match <[Expr; 1]>::try_from(Vec::from_iter(parts)) {
        Ok([only]) => only,
        Err(parts) => Expr::Tuple(parts),
    }
}

/// The table's key, qualified by its name.
pub(crate) fn of(table: &Table) -> Expr {
    row(table.key_columns().map(|column| table.qualified(column)))
}

/// Reads a key whose columns were selected, through `select_as`, under the names that `name` gives.
pub(crate) fn read(
    table: &Table,
    row: &QueryResult,
    name: impl Fn(usize, &Column) -> String,
) -> Result<Key> {
    let columns = table.key_columns().enumerate();
    let read = |(at, column)| value::read(row, &name(at, column), &column.value_type);
    columns.map(read).collect()
}

/// Selects the columns at these positions from the table, for [`read_selected`].
pub(crate) fn select(table: &Table, columns: &[usize]) -> SelectStatement {
    let mut select = SelectStatement::new();
    for (part, column) in columns.iter().map(|&at| &table.columns[at]).enumerate() {
        let cell = (column.select_as)(table.qualified(column));
        select.expr_as(cell, private("key", part));
    }
    select.from(table.table_ref()).take()
}

pub(crate) fn read_selected(table: &Table, columns: &[usize], row: &QueryResult) -> Result<Key> {
    let read = |(part, &at): (usize, &usize)| {
        value::read(row, &private("key", part), &table.columns[at].value_type)
    };
    columns.iter().enumerate().map(read).collect()
}

/// Reads a part of a key in a form that finds its row when it is bound again. SQLite keeps a time
/// or a decimal as it was written, and the column's Rust type would write it in its own way.
pub(crate) fn read_exactly(
    column: &Column,
    row: &QueryResult,
    name: &str,
    backend: DbBackend,
) -> Result<Value> {
    let kind = &column.value_type;
    let is_converted =
        value::is_temporal(kind) || matches!(kind, ArrayType::Decimal | ArrayType::Float);
    match backend == DbBackend::Sqlite && is_converted {
        true => value::read_untyped(row, name),
        false => value::read(row, name, kind),
    }
}

/// A model's key in the form in which [`read`] gives it back.
pub(crate) fn as_read(key: Key) -> Key {
    let parts = key.into_iter().map(|part| match part {
        Value::Enum(OptionEnum::Some(variant)) => variant.value.to_string().into(),
        Value::Char(Some(character)) => character.to_string().into(),
        Value::ChronoDateTimeLocal(Some(instant)) => instant.to_utc().into(),
        part => part,
    });
    parts.collect()
}

/// A hook's id as a key.
pub(crate) fn from_id(table: &Table, id: &Id) -> Result<Key> {
    let parts = match id {
        Json::Array(parts) if table.key.len() > 1 => parts.as_slice(),
        single => std::slice::from_ref(single),
    };
    let pairs = table.key_columns().zip(parts);
    let key: Option<Key> = pairs.map(|(it, part)| value::from_json(it, part)).collect();
    key.filter(|_| parts.len() == table.key.len())
        .ok_or_else(|| {
            Error::wiring(format!(
                "a hook listed an id that is not a key of {:?}; give the hooks the type of its \
             primary key",
                table.name
            ))
        })
}

/// Passes the rows that have one of these keys.
pub(crate) fn among(table: &Table, keys: &[Key], backend: DbBackend) -> Test {
    among_by(table, &table.key, keys, backend)
}

/// The most values that a test for this one key binds.
pub(crate) fn binds(key: &Key, backend: DbBackend) -> usize {
    match respelt::may_differ(std::slice::from_ref(key), backend) {
        true => 4 * key.len(),
        false => key.len(),
    }
}

/// A query whose rows are the keys, or those of them that the table has.
pub(crate) fn as_rows(table: &Table, keys: &[Key], backend: DbBackend) -> SelectStatement {
    let columns: Vec<_> = table.key_columns().collect();
    // MySQL hashes the table's own columns, and would scan unpacked text for every row.
    if backend != DbBackend::MySql
        && !respelt::may_differ(keys, backend)
        && let Some(packed) = Packed::of(&columns, keys, backend)
    {
        return packed.unpack(&columns);
    }
    SelectStatement::new()
        .distinct()
        .exprs(table.key_columns().map(|column| table.qualified(column)))
        .from(table.table_ref())
        .and_where(among(table, keys, backend).into_expr())
        .take()
}
