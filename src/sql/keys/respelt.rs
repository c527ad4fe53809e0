//! Finds keys that `=` misses, because the database spells them in another way than the driver.
//!
//! SQLite compares times as text, and `2026-01-01 01:00:00` is not `2026-01-01T01:00:00+00:00`.
//! PostgreSQL sends a `char(n)` with its padding, and drops that before it compares with text.
//! Each test here has a loose half that an index can serve, and an exact half.

use chrono::{DateTime, NaiveDate, TimeDelta, Utc};
use indexmap::IndexSet;
use sea_orm::{
    DbBackend, Value,
    sea_query::{ArrayType, Expr, ExprTrait, Func, SelectStatement, ValueTuple},
};

use super::{Key, list::listed, row};
use crate::{
    policy::Column,
    sql::{Test, order::in_utc, private, value},
};

/// No time zone is further from UTC.
const WIDEST_OFFSET: TimeDelta = TimeDelta::hours(15);

pub(super) fn may_differ(keys: &[Key], backend: DbBackend) -> bool {
    let mut parts = keys.iter().flatten();
    match backend {
        DbBackend::Sqlite => parts.any(|part| instant(part).is_some()),
        DbBackend::Postgres => parts.any(|part| unpadded(part).is_some()),
        _ => false,
    }
}

pub(super) fn among(cells: Vec<Expr>, columns: &[&Column], keys: &[Key], on: DbBackend) -> Test {
    match on {
        DbBackend::Sqlite => among_instants(cells, columns, keys),
        _ => among_padded(cells, columns, keys),
    }
}

fn among_instants(cells: Vec<Expr>, columns: &[&Column], keys: &[Key]) -> Test {
    let (mut tests, mut ours, mut wanted) = (Vec::new(), Vec::new(), SelectStatement::new());
    for (at, (cell, column)) in cells.into_iter().zip(columns).enumerate() {
        let name = (private("list", 0), format!("column{}", at + 1));
        let given = (column.save_as)(Expr::col(name));
        match days_around(parts(keys, at)) {
            Some((first, last)) => {
                tests.push(Test::Sql(cell.clone().between(first, last)));
                ours.push(in_utc(cell));
                wanted.expr(in_utc(given));
            }
            None => {
                tests.push(holds_one_of(
                    &cell,
                    column,
                    parts(keys, at).cloned(),
                    SQLITE,
                ));
                ours.push(cell);
                wanted.expr(given);
            }
        }
    }
    wanted.from_values(
        keys.iter().cloned().map(ValueTuple::Many),
        private("list", 0),
    );
    tests.push(Test::Sql(row(ours).in_subquery(wanted)));
    Test::all(tests)
}

fn among_padded(cells: Vec<Expr>, columns: &[&Column], keys: &[Key]) -> Test {
    let (mut tests, mut as_sent) = (Vec::new(), Vec::new());
    for (at, (cell, column)) in cells.iter().zip(columns).enumerate() {
        let trimmed = Vec::from_iter(parts(keys, at).filter_map(unpadded));
        as_sent.push(match trimmed.is_empty() {
            true => cell.clone(),
            // Unlike a cast to text, this keeps the padding.
            false => Func::cust("concat").arg(cell.clone()).into(),
        });
        let either = parts(keys, at).cloned().chain(trimmed);
        tests.push(holds_one_of(cell, column, either, POSTGRES));
    }
    let exact = [cells, as_sent].map(|cells| listed(cells, columns, keys, POSTGRES));
    tests.push(Test::any(exact));
    Test::all(tests)
}

const SQLITE: DbBackend = DbBackend::Sqlite;
const POSTGRES: DbBackend = DbBackend::Postgres;

fn parts(keys: &[Key], at: usize) -> impl Iterator<Item = &Value> {
    keys.iter().filter_map(move |key| key.get(at))
}

fn holds_one_of(
    cell: &Expr,
    column: &Column,
    values: impl Iterator<Item = Value>,
    backend: DbBackend,
) -> Test {
    let distinct = values.collect::<IndexSet<_>>().into_iter();
    let keys = Vec::from_iter(distinct.map(|value| vec![value]));
    listed(vec![cell.clone()], &[column], &keys, backend)
}

fn unpadded(part: &Value) -> Option<Value> {
    match part {
        Value::String(Some(text)) if text.ends_with(' ') => Some(text.trim_end_matches(' ').into()),
        _ => None,
    }
}

/// The value as an instant, if it has both a date and a time.
fn instant(part: &Value) -> Option<DateTime<Utc>> {
    use ArrayType as T;
    let part = super::as_read(vec![part.clone()]).pop()?;
    let kind = part.is_some().then(|| part.array_type())?;
    if !value::is_temporal(&kind) || matches!(kind, T::ChronoDate | T::TimeDate) {
        return None;
    }
    match value::parse_as(&T::ChronoDateTimeUtc, &value::to_text(&part)?)? {
        Value::ChronoDateTimeUtc(instant) => instant,
        _ => None,
    }
}

/// Two texts between which every spelling of these instants sorts. `None` if they are no instants.
fn days_around<'a>(parts: impl Iterator<Item = &'a Value>) -> Option<(String, String)> {
    let instants = Vec::from_iter(parts.filter_map(instant));
    let first = instants.iter().min()?.checked_sub_signed(WIDEST_OFFSET)?;
    let last = instants.iter().max()?.checked_add_signed(WIDEST_OFFSET)?;
    let last = Ord::min(last.date_naive(), NaiveDate::from_ymd_opt(9999, 12, 31)?);
    Some((first.date_naive().to_string(), format!("{last}~")))
}
