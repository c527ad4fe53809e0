//! Takes the schema off the columns of a rule's own table, as in `public.seat.project_id`.
//!
//! A row that is not written yet can go by the table's name, but cannot be in a schema.

use std::borrow::Cow;

use sea_orm::DbBackend;

use super::Catalogued;
use crate::{
    policy::Table,
    sql::reader::{
        memory,
        token::{Place, is_same, may_be_same},
    },
};

/// The text stays as it is where anything else may go by the table's name, since the schema then
/// tells the two apart.
pub(crate) fn without_own_schema<'a>(
    sql: &'a str,
    backend: DbBackend,
    table: &Table,
    catalogued: &Catalogued,
) -> Cow<'a, str> {
    let default = catalogued.default_schema.as_ref();
    let Some(schema) = table.schema.as_ref().or(default) else {
        return sql.into();
    };
    let has_schema = |it: &Place| {
        it.near(-1).is(".") && is_same(&it.near(-2).text, schema, backend) && !it.near(-3).is(".")
    };
    let is_own = |it: &Place| {
        let is_bare = it.near(-1).is_any(&["from", "join"]) && default == Some(schema);
        it.near(1).is(".") || has_schema(it) || is_bare
    };
    let reading = memory::read(sql, backend);
    let is_named = |it: &Place| may_be_same(&it.token().text, &table.name, backend);
    let named = Place::all(&reading.tokens).filter(is_named);
    if !named.clone().all(|it| is_own(&it)) {
        return sql.into();
    }
    let (mut changed, mut at) = (String::new(), 0);
    for name in named.filter(|it| has_schema(it) && it.near(1).is(".")) {
        changed.extend([&sql[at..name.near(-2).span.start], " "]);
        at = name.token().span.start;
    }
    match at {
        0 => sql.into(),
        _ => (changed + &sql[at..]).into(),
    }
}
