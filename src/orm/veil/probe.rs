//! Finds out what a model writes for one JSON cell, and what it would for other JSON.

use serde::Serialize;
use serde_json::Value as Json;

use super::{
    cell::Holder,
    draw::{Source, Swap},
    json_of,
    places::value_at,
};
use crate::attributes::Mask;

/// The top-level key of a cell, with a mask that lets nothing else be serialized.
pub(super) struct Place {
    path: Vec<String>,
    only: Mask,
}

impl Place {
    pub(super) fn new(path: &[String]) -> Self {
        let only = Mask::record(path.first().map(|key| (key.clone(), Mask::whole())));
        let path = path.to_vec();
        Self { path, only }
    }

    /// What the model writes under the cell's top-level key.
    pub(super) fn output(&self, model: &impl Serialize) -> Option<Json> {
        let key = self.path.first()?;
        json_of(&self.only.apply(model))?
            .get_mut(key)
            .map(Json::take)
    }
}

/// A stored row, on which to try other JSON.
pub(super) struct Probe<'a, M> {
    pub(super) stored: &'a M,
    pub(super) source: &'a dyn Source<M>,
    /// For the cells that are hidden as a whole, without which a partial model may not decode.
    pub(super) swaps: &'a [Swap],
}

impl<M: Serialize> Probe<'_, M> {
    /// The model with this JSON in a cell, if its type takes it.
    pub(super) fn with(&self, at: usize, holder: Holder, json: &Json) -> Option<M> {
        let cell = Some(holder.hold(json.clone()));
        let others = self.swaps.iter().map(|it| (it.at, &it.cell));
        self.source
            .twin(self.stored, &mut others.chain([(at, &cell)]))
    }

    /// The JSON that a model holds in a cell, be it sent as it is, as text or flattened.
    pub(super) fn held(&self, model: &M, at: usize, place: &Place) -> Option<Json> {
        self.source.held_json(model, at).or_else(|| {
            let output = json_of(model)?;
            let held = value_at(&output, &place.path)?;
            let parsed = held.as_str().and_then(|it| serde_json::from_str(it).ok());
            Some(parsed.unwrap_or_else(|| held.clone()))
        })
    }
}
