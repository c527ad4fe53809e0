//! Tests columns against a list of their values, in a statement whose text rarely changes.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use sea_orm::{
    DbBackend, Value,
    sea_query::{ArrayType, Expr, ExprTrait, Func},
};

use super::{Key, Packed, respelt, row};
use crate::{
    policy::{Column, Table},
    sql::{Test, value},
};

/// Up to here MySQL gets a plain list, which it can serve from the index in an UPDATE too.
pub(crate) const MYSQL_PLAIN_LIST: usize = 5_000;

/// Passes the rows whose columns at these positions hold one of `keys`. NULL matches NULL.
pub(crate) fn among_by(table: &Table, at: &[usize], keys: &[Key], backend: DbBackend) -> Test {
    let columns = Vec::from_iter(at.iter().filter_map(|&at| table.columns.get(at)));
    if columns.is_empty() || keys.iter().any(|key| key.len() != columns.len()) {
        return Test::Never;
    }
    if keys.iter().flatten().all(Value::is_some) {
        return without_nulls(table, &columns, keys, backend);
    }
    let mut by_nulls = BTreeMap::<Vec<bool>, Vec<Key>>::new();
    for key in keys {
        let values = key.iter().filter(|part| part.is_some()).cloned().collect();
        let is_set = key.iter().map(Value::is_some).collect();
        by_nulls.entry(is_set).or_default().push(values);
    }
    Test::any(by_nulls.into_iter().map(|(is_set, keys)| {
        let (mut set, mut tests) = (Vec::new(), Vec::new());
        for (&column, is_set) in columns.iter().zip(is_set) {
            match is_set {
                true => set.push(column),
                false => tests.push(Test::Sql(table.qualified(column).is_null())),
            }
        }
        tests.extend((!set.is_empty()).then(|| without_nulls(table, &set, &keys, backend)));
        Test::all(tests)
    }))
}

fn without_nulls(table: &Table, columns: &[&Column], keys: &[Key], backend: DbBackend) -> Test {
    let cells = columns.iter().map(|it| table.qualified(it)).collect();
    match respelt::may_differ(keys, backend) {
        true => respelt::among(cells, columns, keys, backend),
        false => listed(cells, columns, keys, backend),
    }
}

/// Compares `cells`, one for each of `columns`, with the keys as they are.
pub(super) fn listed(
    cells: Vec<Expr>,
    columns: &[&Column],
    keys: &[Key],
    backend: DbBackend,
) -> Test {
    let bound = |key: &Key| -> Vec<Expr> {
        let pairs = columns.iter().zip(key);
        pairs.map(|(it, part)| it.bind(part.clone())).collect()
    };
    let equal = |key: &Key| {
        let pairs = cells.iter().cloned().zip(bound(key));
        Test::all(pairs.map(|(cell, part)| Test::Sql(cell.eq(part))))
    };
    let repeated = || keys.iter().cycle().take(padded(keys.len()));
    if keys.len() <= 1 {
        return Test::any(keys.iter().map(equal));
    }
    let has_times = columns.iter().any(|it| value::is_temporal(&it.value_type));
    match (Packed::of(columns, keys, backend), columns.len(), backend) {
        (Some(Packed::Arrays(arrays)), 1, _) => {
            Test::Sql(row(cells).eq(Func::cust("ANY").args(arrays)))
        }
        // The list has text as UTF-8 bytes, which another character set reads as other letters.
        (Some(packed @ Packed::MySqlJson(_)), ..) if !is_ascii(keys) => {
            let cells = cells.into_iter().zip(columns);
            let cells = cells.map(|(cell, column)| match column.value_type {
                ArrayType::String => {
                    Expr::cust_with_expr("CONVERT(? USING utf8mb4)", cell).cast_as("BINARY")
                }
                _ => cell,
            });
            Test::Sql(row(cells).in_subquery(packed.unpack(columns)))
        }
        (Some(packed @ Packed::Arrays(_)), ..) => {
            let few = cells.iter().zip(columns).enumerate();
            let few =
                Vec::from_iter(few.filter_map(|(at, (cell, it))| few_values(cell, it, keys, at)));
            let exact = Test::Sql(row(cells).in_subquery(packed.unpack(columns)));
            Test::all(few.into_iter().chain([exact]))
        }
        (Some(packed), ..) => Test::Sql(row(cells).in_subquery(packed.unpack(columns))),
        // SQLite before 3.39 has no lists of row values.
        (None, 2.., DbBackend::Sqlite) => Test::any(keys.iter().map(equal)),
        // MariaDB matches a TIMESTAMP with only the first bound value of an IN.
        (None, _, DbBackend::MySql) if has_times => Test::any(repeated().map(equal)),
        (None, ..) => Test::Sql(row(cells).is_in(repeated().map(|key| row(bound(key))))),
    }
}

/// A test that repeats what the keys say of one column, if they give it few values. PostgreSQL
/// leaves other partitions alone for that, and not for a list of rows.
fn few_values(cell: &Expr, column: &Column, keys: &[Key], at: usize) -> Option<Test> {
    const FEW: usize = 64;
    let mut values = IndexSet::new();
    for key in keys {
        values.insert(key.get(at)?);
        (values.len() <= FEW).then_some(())?;
    }
    let values = Box::new(values.into_iter().cloned().collect());
    let values = Value::Array(column.value_type.clone(), Some(values));
    Some(Test::Sql(cell.clone().eq(Func::cust("ANY").arg(values))))
}

fn is_ascii(keys: &[Key]) -> bool {
    let mut parts = keys.iter().flatten();
    parts.all(|part| !matches!(part, Value::String(Some(text)) if !text.is_ascii()))
}

/// Lists of similar lengths share one prepared statement.
pub(in crate::sql) fn padded(length: usize) -> usize {
    const STEP: usize = 256;
    match length {
        ..STEP => length.next_power_of_two(),
        _ => length.next_multiple_of(STEP),
    }
}
