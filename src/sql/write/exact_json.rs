//! Writes a JSON column so that its forbidden parts stay letter for letter.
//!
//! A value that is parsed and printed again is another value: `12345678901234567.89` does not fit a
//! float, and an object loses the order of its keys. So those parts are copied from the stored text.

use std::collections::{BTreeMap, HashMap, VecDeque};

use sea_orm::{
    DbBackend, QueryResult,
    sea_query::{Expr, ExprTrait, Func},
};
use serde_json::{Value as Json, value::RawValue};

use super::{Exact, Extra, Writer};
use crate::{
    attributes::{Coverage, Mask},
    error::{Error, Result},
    policy::Table,
    sql::{Db, private},
};

/// The forbidden parts of one stored value.
#[derive(Default)]
pub(crate) struct ExactJson<'a> {
    /// In their order, by the keys that lead to them. An array adds no key, as its items can move.
    parts: HashMap<Vec<String>, VecDeque<Part<'a>>>,
    /// Where each part with a fraction has gone, and where it was.
    moves: Vec<(String, String)>,
}

struct Part<'a> {
    text: &'a str,
    value: Json,
    path: String,
}

/// A place in a JSON value.
#[derive(Clone)]
struct Place {
    mask: Mask,
    keys: Vec<String>,
    /// As MySQL writes it.
    path: String,
}

impl Place {
    fn key(&self, key: &str) -> Self {
        Self {
            mask: self.mask.child(key),
            keys: self.keys.iter().cloned().chain([key.to_owned()]).collect(),
            path: format!("{}.{}", self.path, Json::from(key)),
        }
    }

    fn item(&self, at: usize) -> Self {
        let path = format!("{}[{at}]", self.path);
        Self {
            path,
            ..self.clone()
        }
    }
}

impl<'a> ExactJson<'a> {
    /// What a survey has to select of a column for [`Writer::exact_json`].
    pub(crate) fn extra(table: &Table, column: usize, backend: DbBackend) -> Extra {
        let text = if backend == DbBackend::MySql {
            "CHAR"
        } else {
            "text"
        };
        let cell = table.qualified(&table.columns[column]).cast_as(text);
        (cell, private("json", column))
    }

    fn collect(&mut self, old: &'a RawValue, place: &Place) -> serde_json::Result<()> {
        let text = old.get();
        match (place.mask.coverage(), text.as_bytes().first()) {
            (Coverage::Whole, _) => {}
            (Coverage::Partial, Some(b'{')) => {
                for (key, part) in serde_json::from_str::<BTreeMap<String, _>>(text)? {
                    self.collect(part, &place.key(&key))?;
                }
            }
            (Coverage::Partial, Some(b'[')) => {
                for (at, item) in serde_json::from_str::<Vec<_>>(text)?
                    .into_iter()
                    .enumerate()
                {
                    self.collect(item, &place.item(at))?;
                }
            }
            _ => {
                let (value, path) = (serde_json::from_str(text)?, place.path.clone());
                let parts = self.parts.entry(place.keys.clone()).or_default();
                parts.push_back(Part { text, value, path });
            }
        }
        Ok(())
    }

    fn print(&mut self, new: &Json, place: &Place) -> String {
        match (place.mask.coverage(), new) {
            (Coverage::Whole, _) => new.to_string(),
            (Coverage::Partial, Json::Object(object)) => {
                let entry = |(key, part): (&String, _)| {
                    format!(
                        "{}:{}",
                        Json::from(key.as_str()),
                        self.print(part, &place.key(key))
                    )
                };
                format!("{{{}}}", Vec::from_iter(object.iter().map(entry)).join(","))
            }
            (Coverage::Partial, Json::Array(items)) => {
                let item = |(at, item)| self.print(item, &place.item(at));
                format!(
                    "[{}]",
                    Vec::from_iter(items.iter().enumerate().map(item)).join(",")
                )
            }
            _ => {
                let parts = self.parts.get_mut(&place.keys);
                let part =
                    parts.and_then(|it| it.remove(it.iter().position(|it| it.value == *new)?));
                let Some(part) = part else {
                    return new.to_string();
                };
                if has_float(new) {
                    self.moves.push((place.path.clone(), part.path));
                }
                part.text.to_owned()
            }
        }
    }
}

fn has_float(value: &Json) -> bool {
    match value {
        Json::Number(number) => number.is_f64(),
        Json::Array(items) => items.iter().any(has_float),
        Json::Object(object) => object.values().any(has_float),
        _ => false,
    }
}

impl Writer<'_> {
    /// `new` for a column of which `mask` may be written, with the rest as it is in the `old` row.
    /// `None` where that has nothing to keep.
    pub(crate) async fn exact_json(
        &self,
        (column, mask): (usize, &Mask),
        old: &QueryResult,
        new: &Json,
    ) -> Result<Option<Exact>> {
        let Some(old) = old.try_get_by::<Option<String>, _>(&*private("json", column))? else {
            return Ok(None);
        };
        let (table, backend) = (self.addresses.table, self.db.backend());
        let column = &table.columns[column];
        let top = Place {
            mask: mask.clone(),
            keys: Vec::new(),
            path: "$".to_owned(),
        };
        let mut kept = ExactJson::default();
        // As a `Json` first, which bounds how deep it nests.
        let read = serde_json::from_str::<Json>(&old).and_then(|_| serde_json::from_str(&old));
        read.and_then(|old| kept.collect(old, &top))
            .map_err(|error| {
                let name = &column.name;
                Error::wiring(format!(
                    "a stored value of {name:?} is not JSON; mend the row"
                ))
                .with_source(error)
            })?;
        let (mut value, mut binds) = (Expr::value(kept.print(new, &top)), 1);
        if backend == DbBackend::Postgres {
            let stored = self.schema.columns(table).await?;
            let stored = stored.iter().find(|it| it.is_named(&column.name, backend));
            let text = value.cast_as("text");
            value = stored.map_or(text.clone().cast_as("json"), |it| it.cast(text));
        }
        // MySQL would parse a decimal as a float, so it copies these parts itself.
        if backend == DbBackend::MySql && !self.facts.has_returning && !kept.moves.is_empty() {
            binds += 2 * kept.moves.len();
            let copies = kept.moves.into_iter().flat_map(|(to, from)| {
                let part = Func::cust("JSON_EXTRACT")
                    .arg(table.qualified(column))
                    .arg(from);
                [Expr::value(to), part.into()]
            });
            value = Func::cust("JSON_REPLACE")
                .args([value].into_iter().chain(copies))
                .into();
        }
        Ok(Some(Exact { value, binds }))
    }
}
