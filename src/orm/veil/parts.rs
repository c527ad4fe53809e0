//! Takes the hidden parts out of a JSON cell.

use sea_orm::{QueryResult, Value, sea_query::ColumnType};
use serde_json::{Value as Json, json};

use super::{
    cell::{self, Holder},
    draw::Swap,
};
use crate::{
    attributes::{Filling, JsonType, Mask},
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
    To(Swap),
    Impossible,
}

/// A cell of which some parts are shown.
pub(super) struct Parted {
    pub(super) at: usize,
    mask: Mask,
    takes_null: bool,
    /// The hidden keys that its type was seen to require.
    fillings: Vec<Filling>,
}

type Retype<'a> = &'a dyn Fn(&Json) -> Result<Json, String>;

impl Parted {
    pub(super) fn new(at: usize, mask: Mask, sent: &SentAs) -> Self {
        Self {
            at,
            mask,
            takes_null: sent.null.is_some(),
            fillings: Vec::new(),
        }
    }

    /// With `retype`, it finds out anew which hidden keys have to be made up.
    pub(super) fn prune(&mut self, stored: StoredJson, retype: Option<Retype<'_>>) -> Pruned {
        let at = self.at;
        let to = |cell, other| Pruned::To(Swap { at, cell, other });
        let (holder, kept) = match stored {
            StoredJson::Null if self.takes_null => return to(None, None),
            StoredJson::Null => (Holder::Json, None),
            StoredJson::Opaque if self.mask.allows_leaf() => return Pruned::AsStored,
            StoredJson::Opaque | StoredJson::Unknown => return Pruned::Impossible,
            StoredJson::Json(holder, json) => (holder, self.mask.keep(&json)),
        };
        // Where nothing is shown, not even whether there is a value may be told.
        let mut choices = match kept {
            Some(kept) => vec![kept],
            None if self.takes_null => return to(None, None),
            None => vec![json!({}), json!([])],
        }
        .into_iter();
        let chosen = match retype.filter(|_| holder != Holder::Text) {
            None => choices.next(),
            Some(retype) => choices.find(|json| {
                let found = JsonType(retype).complete(json, &self.mask);
                found.map(|found| self.fillings = found).is_some()
            }),
        };
        match chosen {
            None => Pruned::Impossible,
            Some(json) if self.fillings.is_empty() => to(Some(holder.hold(json)), None),
            Some(json) => {
                let both = Filling::both(&self.fillings, json);
                let [cell, other] = both.map(|json| Some(holder.hold(json)));
                to(cell, other)
            }
        }
    }

    /// Whether all that the mask leaves of the cell's output is what it leaves of the stored JSON.
    pub(super) fn shows_only_stored(&self, output: Option<Json>, stored: StoredJson) -> bool {
        if let (Some(Json::Null), StoredJson::Json(_, json)) = (&output, &stored) {
            // Unless null is stored, it is the stand-in of a cell that did not decode.
            return json.is_null();
        }
        let shown = output.and_then(|it| self.mask.keep(&it));
        match (shown, stored) {
            (None, _) | (_, StoredJson::Null | StoredJson::Opaque) => true,
            (Some(_), StoredJson::Unknown) => false,
            (Some(shown), StoredJson::Json(_, json)) => {
                is_within(&shown, &self.mask.keep(&json).unwrap_or_default())
            }
        }
    }
}

/// A type writes null for an optional key that is not stored.
fn is_within(part: &Json, whole: &Json) -> bool {
    match part {
        Json::Null => true,
        Json::Object(entries) => entries.iter().all(|(key, it)| is_within(it, &whole[key])),
        Json::Array(items) => (items.iter().enumerate()).all(|(at, it)| is_within(it, &whole[at])),
        Json::Number(number) => number.as_f64() == whole.as_f64(),
        _ => part == whole,
    }
}
