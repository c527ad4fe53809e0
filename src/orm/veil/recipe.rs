//! What it takes to decode a type from a row that is made in memory.

use std::{
    any::type_name,
    collections::HashMap,
    sync::{Arc, LazyLock, PoisonError, RwLock},
};

use sea_orm::{FromQueryResult, QueryResult, Value};
use serde::Serialize;
use serde_json::Value as Json;

use super::{
    cell::{self, Cell, Kind, Rejection},
    json_of,
    learn_recipe::{self, Decode, Written},
    trace::{self, Origin},
};
use crate::policy::{Column, Sent, Table};

/// One item of the select list that the type is decoded from.
pub(super) struct Slot<'a> {
    pub(super) name: &'a str,
    /// The column that it is, if it is one.
    pub(super) column: Option<&'a Column>,
    pub(super) is_key: bool,
}

impl<'a> Slot<'a> {
    pub(super) fn of_column(table: &'a Table, at: usize) -> Self {
        let column = table.columns.get(at);
        Self {
            name: column.map_or("", |it| &it.name),
            column,
            is_key: table.key.contains(&at),
        }
    }
}

pub(super) struct Recipe {
    pub(super) fields: Vec<Field>,
    pub(super) sent: Sent,
}

/// How the type takes one slot.
#[derive(Default)]
pub(super) struct Field {
    pub(super) name: String,
    /// What the slot is read as. `None` if nothing suggests a kind.
    pub(super) kind: Option<Kind>,
    /// Whether the type was seen to take that kind. An `Option` is silently `None` for any other.
    pub(super) is_certain: bool,
    /// Whether NULL fails the whole row.
    pub(super) is_required: bool,
    /// The slots that go missing with this one, when its NULL makes a nested model `None`.
    pub(super) takes_along: Vec<usize>,
    /// For an enum whose variants cannot be listed, one that some row had. It is good for decoding
    /// the stored model, and is no stand-in for a twin.
    pub(super) seen_variant: Option<Value>,
}

impl Recipe {
    /// Learnt once for each type and select list. `row` has cells that the type is likely to take.
    pub(super) fn of<M: FromQueryResult + Serialize>(
        slots: &[Slot<'_>],
        row: Option<(&QueryResult, &str)>,
    ) -> Option<Arc<Self>> {
        // A type that is not `'static` has no `TypeId`, and its name alone need not be unique.
        type Identity = (&'static str, usize, Vec<String>);
        static KNOWN: LazyLock<RwLock<HashMap<Identity, Arc<Recipe>>>> =
            LazyLock::new(RwLock::default);
        let decode: Decode = written::<M>;
        let names = slots.iter().map(|it| it.name.to_owned()).collect();
        let identity = (type_name::<M>(), decode as usize, names);
        let known = KNOWN.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(recipe) = known.get(&identity) {
            return Some(Arc::clone(recipe));
        }
        drop(known);
        let (recipe, is_final) = learn_recipe::learn(slots, row, decode)?;
        let recipe = Arc::new(recipe);
        if is_final {
            let mut known = KNOWN.write().unwrap_or_else(PoisonError::into_inner);
            known.insert(identity, Arc::clone(&recipe));
        }
        Some(recipe)
    }

    /// As [`Self::of`], from the first of a few rows that tells enough.
    pub(super) fn from_rows<M: FromQueryResult + Serialize>(
        slots: &[Slot<'_>],
        (row, prefix): (&QueryResult, &str),
        others: &[QueryResult],
    ) -> Option<Arc<Self>> {
        const MOST_TRIED: usize = 16;
        let mut rows = std::iter::once(row).chain(others).take(MOST_TRIED);
        rows.find_map(|row| Self::of::<M>(slots, Some((row, prefix))))
    }

    /// `None` if the cell is of no kind that can be put into a row in memory.
    pub(super) fn read(&self, row: &QueryResult, prefix: &str, at: usize) -> Option<Cell> {
        let field = self.fields.get(at)?;
        let name = format!("{prefix}{}", field.name);
        let as_learnt = field.kind.as_ref().and_then(|it| it.read(row, &name));
        match field.is_certain {
            true => as_learnt,
            false => as_learnt.or_else(|| Kind::all().find_map(|it| it.read(row, &name))),
        }
    }

    pub(super) fn decode<M: FromQueryResult>(&self, cells: Vec<Cell>) -> Option<M> {
        let named = self.fields.iter().zip(cells);
        cell::decode(named.filter_map(|(field, cell)| Some((&*field.name, cell?)))).ok()
    }

    /// The row's model with a stand-in for each cell that it does not take, and their positions.
    pub(super) fn repair<M: FromQueryResult>(
        &self,
        row: &QueryResult,
        prefix: &str,
    ) -> Option<(M, Vec<usize>)> {
        let stored = Vec::from_iter((0..self.fields.len()).map(|at| self.read(row, prefix, at)));
        if let Some(model) = stored
            .iter()
            .cloned()
            .collect::<Option<_>>()
            .and_then(|it| self.decode(it))
        {
            return Some((model, Vec::new()));
        }
        let mut cells = Vec::new();
        for ((field, sent), stored) in self.fields.iter().zip(&*self.sent).zip(&stored) {
            let made_up = sent.stand_ins.first().or(field.seen_variant.as_ref());
            cells.push(match sent.null {
                Some(_) => None,
                None => made_up.cloned().or_else(|| stored.clone().flatten()),
            });
        }
        let mut replaced = Vec::new();
        for (at, stored) in stored.into_iter().enumerate() {
            let tried = stored.map(|stored| {
                let mut tried = cells.clone();
                tried[at] = stored;
                tried
            });
            match tried.filter(|tried| self.decode::<M>(tried.clone()).is_some()) {
                Some(tried) => cells = tried,
                None => replaced.push(at),
            }
        }
        Some((self.decode(cells)?, replaced))
    }
}

fn written<M: FromQueryResult + Serialize>(
    cells: Vec<(&str, Value)>,
) -> Result<Written, Rejection> {
    let model: M = cell::decode(cells)?;
    let mut keys = Vec::<(String, Origin)>::new();
    trace::trace(&model, |key, origin| keys.push((key.to_owned(), origin)));
    let output: Option<Json> = json_of(&model);
    let tree = trace::tree(&model);
    Ok(Written { output, keys, tree })
}
