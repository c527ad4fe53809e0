//! Twins of an entity's model.

use sea_orm::{EntityTrait, FromQueryResult, Iterable, ModelTrait, QueryResult, Value};
use serde::Serialize;
use serde_json::Value as Json;

use super::{
    Veil,
    cell::{self, Cell, Holder},
    draw::{OtherKeys, Source},
    guarded, learn,
    parts::StoredJson,
    recipe::{Recipe, Slot},
};
use crate::{
    attributes::{Coverage, Mask, Picked},
    error::Result,
    permit::Decision,
    policy::{Sent, SentAs, Table},
};

/// The means to read and change an entity's model, for code that does not know the entity.
pub(in crate::orm) struct Access<M> {
    learn: fn(&M, &Table) -> Sent,
    get: fn(&M, usize) -> Option<Value>,
    set: fn(&mut M, usize, Value) -> Option<()>,
    copy: fn(&M) -> M,
    repair: Repair<M>,
}

type Repair<M> = fn(&Table, (&QueryResult, &str), &[QueryResult]) -> Option<(M, Vec<usize>)>;

impl<M> Clone for Access<M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M> Copy for Access<M> {}

impl<M> Access<M> {
    pub(in crate::orm) fn of<E: EntityTrait<Model = M>>() -> Self
    where
        M: ModelTrait<Entity = E> + FromQueryResult + Serialize,
    {
        Self {
            learn: learn::<E>,
            get: |model, at| Some(model.get(E::Column::iter().nth(at)?)),
            set: |model, at, value| model.try_set(E::Column::iter().nth(at)?, value).ok(),
            copy: M::clone,
            repair: repair::<M>,
        }
    }

    /// How the table's models are serialized. `model` tells, unless an earlier one has.
    pub(in crate::orm) fn sent<'t>(self, table: &'t Table, model: &M) -> &'t Sent {
        table.serial_keys.get_or_init(|| (self.learn)(model, table))
    }

    /// The veil for rows whose fields have these masks.
    pub(in crate::orm) fn veil(
        self,
        decision: &Decision,
        table: &Table,
        mut masks: Vec<Mask>,
        model: &M,
    ) -> Veil {
        let sent = self.sent(table, model).clone();
        let names = decision.resource().computed.iter().cloned();
        let computed = names.zip(masks.split_off(sent.len().min(masks.len())));
        Veil::new(sent, masks, computed.collect(), OtherKeys::Hidden)
    }
}

impl<M: FromQueryResult> Access<M> {
    /// `row` is the one that the model was decoded from, with the prefix of its names.
    pub(in crate::orm) fn pick(
        self,
        veil: &mut Veil,
        table: &Table,
        model: M,
        row: Option<(&QueryResult, &str)>,
    ) -> Result<Picked<M>>
    where
        M: Serialize,
    {
        let sent = table.serial_keys.get().map_or(&[][..], |sent| sent);
        let access = self;
        veil.draw(
            model,
            &Stored {
                access,
                table,
                sent,
                row,
            },
        )
    }

    /// Decodes a model, with stand-ins for the cells that fail and that `masks` hides.
    pub(in crate::orm) fn decode(
        self,
        table: &Table,
        (row, prefix): (&QueryResult, &str),
        others: &[QueryResult],
        masks: impl FnOnce() -> Vec<Mask>,
    ) -> Result<M> {
        M::from_query_result(row, prefix).or_else(|error| {
            let masks = masks();
            let is_veiled = |at: &usize| {
                masks
                    .get(*at)
                    .is_some_and(|it| it.coverage() != Coverage::Whole)
            };
            let repaired = (self.repair)(table, (row, prefix), others);
            let repaired = repaired.filter(|(_, replaced)| replaced.iter().all(is_veiled));
            Ok(repaired.ok_or(error)?.0)
        })
    }
}

/// Decodes a model that has cells which its types do not take. Those get stand-ins, and their
/// positions are returned. `others` are rows to learn from where this one tells too little.
pub(in crate::orm) fn repair<M: FromQueryResult + Serialize>(
    table: &Table,
    (row, prefix): (&QueryResult, &str),
    others: &[QueryResult],
) -> Option<(M, Vec<usize>)> {
    let slots = Vec::from_iter((0..table.columns.len()).map(|at| Slot::of_column(table, at)));
    Recipe::from_rows::<M>(&slots, (row, prefix), others)?.repair(row, prefix)
}

struct Stored<'a, M> {
    access: Access<M>,
    table: &'a Table,
    sent: &'a [SentAs],
    row: Option<(&'a QueryResult, &'a str)>,
}

impl<M> Source<M> for Stored<'_, M> {
    fn twin(&self, stored: &M, cells: &mut dyn Iterator<Item = (usize, &Cell)>) -> Option<M> {
        let mut twin = (self.access.copy)(stored);
        for (at, cell) in cells {
            let value = cell.as_ref().or(self.sent.get(at)?.null.as_ref())?.clone();
            guarded(|| (self.access.set)(&mut twin, at, value))??;
        }
        Some(twin)
    }

    fn stored_json(&self, stored: &M, at: usize) -> StoredJson {
        let (Some(column), Some(sent)) = (self.table.columns.get(at), self.sent.get(at)) else {
            return StoredJson::Unknown;
        };
        let held = || guarded(|| (self.access.get)(stored, at)).flatten();
        let holder = match sent.stand_ins.first().or(sent.null.as_ref()) {
            Some(example) => Holder::of(example),
            None => held().as_ref().and_then(Holder::of),
        };
        if let (Some((row, prefix)), Some(holder @ (Holder::Json | Holder::List))) =
            (self.row, holder)
            && let Some(found) =
                StoredJson::in_row(row, &format!("{prefix}{}", column.name), holder)
        {
            return found;
        }
        match held().map(|value| StoredJson::of(value, column)) {
            // A type that does not read what it writes has renamed its parts on the way.
            Some(StoredJson::Json(Holder::Json | Holder::List, json))
                if self.retype(at, &json).as_ref() != Ok(&json) =>
            {
                StoredJson::Unknown
            }
            found => found.unwrap_or(StoredJson::Unknown),
        }
    }

    fn retype(&self, at: usize, json: &Json) -> Result<Json, String> {
        let column = self.table.columns.get(at).ok_or_else(String::new)?;
        column.retype.ok_or_else(String::new)?(&column.name, json)
    }

    fn held_json(&self, model: &M, at: usize) -> Option<Json> {
        cell::json_in(guarded(|| (self.access.get)(model, at))??)
    }

    fn name(&self, at: usize) -> &str {
        self.table.columns.get(at).map_or("", |it| &it.name)
    }
}
