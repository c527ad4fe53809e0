//! Takes the hidden parts out of a JSON cell.

use sea_orm::{QueryResult, Value, sea_query::ColumnType};
use serde::Serialize;
use serde_json::{Value as Json, json};

use super::{
    cell::{self, Holder},
    draw::Swap,
    likeness::{Census, is_within},
    probe::{Place, Probe},
    unpruned::Unpruned,
};
use crate::{
    attributes::{Completion, Distance, Filling, JsonType, Mask},
    policy::{Column, SentAs},
};

/// What a cell holds of which a mask hides some parts.
pub(super) enum StoredJson {
    Null,
    Json(Holder, Json),
    /// A value of a custom type that is no JSON, and has parts only as it is serialized.
    Opaque,
    /// JSON whose stored form cannot be had.
    Unknown,
}

impl StoredJson {
    pub(super) fn of(value: Value, column: &Column) -> Self {
        let is_custom = !matches!(column.sql_type, ColumnType::Json | ColumnType::JsonBinary);
        match (value.is_some(), Holder::of(&value)) {
            (false, _) => Self::Null,
            (true, None) => Self::Opaque,
            (true, Some(Holder::Text)) if is_custom => {
                cell::json_in(value).map_or(Self::Opaque, |json| Self::Json(Holder::Text, json))
            }
            (true, Some(holder)) => {
                let json = match value {
                    Value::String(Some(text)) => serde_json::from_str(&text).ok(),
                    value => cell::json_in(value),
                };
                json.map_or(Self::Unknown, |json| Self::Json(holder, json))
            }
        }
    }

    /// The JSON as the database has it, before a type renames, mixes or fails on its parts.
    pub(super) fn in_row(row: &QueryResult, name: &str, holder: Holder) -> Option<Self> {
        let json = row.try_get_by::<Option<Json>, _>(name).ok()?;
        Some(json.map_or(Self::Null, |json| Self::Json(holder, json)))
    }
}

pub(super) enum Pruned {
    AsStored,
    /// With what the twin has to write of it, unless it is NULL.
    To(Swap, Option<Kept>),
    Impossible,
}

/// What is left of the JSON in a twin's cell.
pub(super) struct Kept {
    /// The stored parts that are shown.
    shown: Option<Json>,
    /// Whether made-up parts were put beside them.
    pub(super) is_filled: bool,
    /// The JSON with the fillings' second values, where those are other variants.
    other: Option<(Holder, Json)>,
}

/// A cell of which some parts are shown.
pub(super) struct Parted {
    pub(super) at: usize,
    mask: Mask,
    place: Place,
    takes_null: bool,
    /// The hidden keys that its type was last seen to require.
    completion: Completion,
}

impl Parted {
    pub(super) fn new(at: usize, mask: Mask, sent: &SentAs) -> Self {
        Self {
            at,
            mask,
            place: Place::new(&sent.path),
            takes_null: sent.null.is_some(),
            completion: Completion::default(),
        }
    }

    /// If it `completes`, it finds out anew which hidden keys have to be made up. Otherwise it
    /// makes up those of an earlier row, which [`Self::still_fits`] has to confirm.
    pub(super) fn prune<M: Serialize>(&mut self, probe: &Probe<'_, M>, completes: bool) -> Pruned {
        let at = self.at;
        let to = |cell, other, kept| Pruned::To(Swap { at, cell, other }, kept);
        let (holder, shown) = match probe.source.stored_json(probe.stored, at) {
            StoredJson::Null => (Holder::Json, None),
            StoredJson::Opaque if self.mask.allows_leaf() => return Pruned::AsStored,
            StoredJson::Opaque | StoredJson::Unknown => return Pruned::Impossible,
            StoredJson::Json(holder, json) => (holder, self.mask.keep(&json)),
        };
        // Where nothing is shown, not even whether there is a value may be told.
        let mut choices = match &shown {
            Some(shown) => vec![shown.clone()],
            None if self.takes_null => return to(None, None, None),
            None => vec![json!({}), json!([])],
        }
        .into_iter();
        let chosen = choices.find(|json| {
            let found = completes.then(|| self.complete(probe, holder, json, shown.as_ref()));
            found.is_none_or(|found| found.map(|it| self.completion = it).is_some())
        });
        let Some(json) = chosen else {
            return Pruned::Impossible;
        };
        let mut kept = Kept {
            shown,
            is_filled: false,
            other: None,
        };
        let fillings = &self.completion.fillings;
        if fillings.is_empty() {
            return to(Some(holder.hold(json)), None, Some(kept));
        }
        let [first, second] = Filling::both(fillings, json.clone());
        kept.is_filled = first != json;
        kept.other = (fillings.iter().any(Filling::is_variant)).then(|| (holder, second.clone()));
        let [cell, other] = [first, second].map(|json| Some(holder.hold(json)));
        to(cell, other, Some(kept))
    }

    /// What has to be added to `json` for the type to take it and still write its `shown` parts.
    fn complete<M: Serialize>(
        &self,
        probe: &Probe<'_, M>,
        holder: Holder,
        json: &Json,
        shown: Option<&Json>,
    ) -> Option<Completion> {
        let written = |json: &Json| Some(self.census(probe, &probe.with(self.at, holder, json)?));
        let given = Census::of(shown);
        let distance =
            |json: &Json| written(json).map_or(Distance::default(), |it| given.distance_to(&it));
        let retype = |json: &Json| probe.source.retype(self.at, json);
        let found = match holder {
            Holder::Text => Completion::default(),
            _ => JsonType(&retype).complete_closely(json, &self.mask, &distance)?,
        };
        let [filled, _] = Filling::both(&found.fillings, json.clone());
        // A stored key that the type never writes is no loss.
        let due = given.shared_with(&self.census(probe, probe.stored));
        let is_lossy = written(&filled).is_some_and(|it| due.distance_to(&it).lost > 0);
        (!is_lossy).then_some(found)
    }

    /// Of the shown parts of the JSON that a model holds.
    fn census<M: Serialize>(&self, probe: &Probe<'_, M>, model: &M) -> Census {
        let held = probe.held(model, self.at, &self.place);
        Census::of(held.and_then(|it| self.mask.keep(&it)).as_ref())
    }

    /// What the mask leaves of the output under the cell's key.
    pub(super) fn shown_by(&self, model: &impl Serialize) -> Option<Json> {
        self.mask.keep(&self.place.output(model)?)
    }

    /// Whether the fillings of an earlier row do for this one, of whose twin `shown` is sent.
    pub(super) fn still_fits<M: Serialize>(
        &self,
        probe: &Probe<'_, M>,
        twin: &M,
        kept: &Kept,
        shown: Option<&Json>,
    ) -> bool {
        let is_exact = shown.is_some() && shown == kept.shown.as_ref();
        let is_alike = |(holder, json): &(Holder, Json)| {
            let other = probe.with(self.at, *holder, json);
            other.is_some_and(|it| self.census(probe, &it) == self.census(probe, twin))
        };
        !self.completion.is_particular
            && (is_exact || self.census(probe, twin) == self.census(probe, probe.stored))
            && kept.other.as_ref().is_none_or(is_alike)
    }

    /// Whether all that the mask leaves of the cell's output in `sent`, where it is not pruned,
    /// comes from the shown parts of the stored JSON.
    pub(super) fn shows_only_stored<M: Serialize>(&self, probe: &Probe<'_, M>, sent: &M) -> bool {
        let Some(output) = self.place.output(sent) else {
            return true;
        };
        let stored = probe.source.stored_json(probe.stored, self.at);
        if let (Json::Null, StoredJson::Json(_, json)) = (&output, &stored) {
            // Unless null is stored, it is the stand-in of a cell that did not decode.
            return json.is_null();
        }
        match (self.mask.keep(&output), stored) {
            (None, _) | (_, StoredJson::Null | StoredJson::Opaque) => true,
            (Some(_), StoredJson::Unknown) => false,
            (Some(shown), StoredJson::Json(holder, json)) => {
                let unpruned = Unpruned {
                    stored: &json,
                    mask: &self.mask,
                    json_type: JsonType(&|json| probe.source.retype(self.at, json)),
                    write: &|json| self.place.output(&probe.with(self.at, holder, json)?),
                };
                is_within(&shown, &self.mask.keep(&json).unwrap_or_default())
                    || unpruned.is_safe(&output)
            }
        }
    }
}

impl Kept {
    /// Whether `shown` has only stored parts, and so neither a made-up one nor JSON as text.
    pub(super) fn accounts_for(&self, shown: Option<&Json>) -> bool {
        match (shown, &self.shown) {
            (Some(shown), Some(kept)) => is_within(shown, kept),
            (shown, kept) => shown.is_none() && kept.is_none(),
        }
    }
}
