//! Judges a JSON cell that has to reach its serializer with its hidden parts still in it.
//!
//! A shown value that is stored just so is safe. Any other may be a default or another spelling,
//! or may come from a hidden part, and experiments on the stored JSON tell which.

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};

use super::likeness::is_within;
use crate::attributes::{Coverage, JsonType, Mask, SAMPLES, variants_in};

pub(super) struct Unpruned<'a> {
    pub(super) stored: &'a Json,
    pub(super) mask: &'a Mask,
    pub(super) json_type: JsonType<'a>,
    /// What is written under the cell's key when it holds some JSON, if its type takes that.
    pub(super) write: &'a dyn Fn(&Json) -> Option<Json>,
}

/// A shown value that is not stored as it is written, and its JSON pointer.
type Doubt<'a> = (String, &'a Json);

impl Unpruned<'_> {
    /// Whether the mask leaves nothing of `output` that comes from a hidden part.
    pub(super) fn is_safe(&self, output: &Json) -> bool {
        let mut doubts = Vec::new();
        if find_doubts(output, Some(self.stored), self.mask, "", &mut doubts).is_none() {
            return false;
        }
        if doubts.is_empty() {
            return true;
        }
        if !doubts.iter().all(|it| self.is_read(it, output)) {
            return false;
        }
        let are_blank = doubts.iter().all(|(place, value)| {
            is_blank(value) && self.stored.pointer(place).is_none_or(Json::is_null)
        });
        let mut hidden = BTreeMap::new();
        find_hidden(self.stored, self.mask, "", "", &mut hidden);
        // A part that cannot be altered could have been copied, though not into a blank.
        (hidden.values()).all(|places| {
            self.is_irrelevant(places, &doubts, output)
                .unwrap_or(are_blank)
        })
    }

    /// Whether the type reads the value from the place where it writes it.
    fn is_read(&self, (place, value): &Doubt<'_>, output: &Json) -> bool {
        let with = |value: &Json| (self.write)(&put(self.stored.clone(), place, value)?);
        let is_noticed = |probe| with(probe).as_ref() != Some(output);
        with(value).as_ref() == Some(output) && [json!(true), json!("?")].iter().any(is_noticed)
    }

    /// Whether the doubted values stay as they are when the hidden ones at these places change.
    /// `None` if the type takes no change.
    fn is_irrelevant(
        &self,
        places: &[String],
        doubts: &[Doubt<'_>],
        output: &Json,
    ) -> Option<bool> {
        let with = |alter: &dyn Fn(&Json) -> Json| {
            let mut json = self.stored.clone();
            for place in places {
                if let Some(value) = json.pointer_mut(place) {
                    *value = alter(value);
                }
            }
            json
        };
        let complaint = self.json_type.0(&with(&|_| json!("?"))).err();
        let variants = variants_in(complaint.as_deref().unwrap_or(""));
        let extremes = [0, -1, i64::from(i16::MAX), i64::from(i32::MAX)].map(Json::from);
        let others = (variants.iter().copied().map(Json::from))
            .chain(extremes)
            .chain(SAMPLES.iter().flatten().cloned());
        let altered = others.map(|other| with(&|_| other.clone()));
        let altered = altered.chain([with(&shifted)]);
        // An untagged enum or a flattened `Option` does not fail on a value that it cannot take.
        // It gives up, and then writes neither that nor the doubted ones.
        let has_given_up = |other: &Json| {
            let is_gone = |it: &String| output.pointer(it).is_some() && other.pointer(it).is_none();
            places.iter().any(is_gone) && doubts.iter().any(|it| is_gone(&it.0))
        };
        let mut others = altered
            .filter(|it| it != self.stored)
            .filter_map(|it| (self.write)(&it))
            .filter(|it| !has_given_up(it))
            .peekable();
        // A null has nothing to copy, and a tag, which seldom changes alone, only a variant's name.
        let is_null = |it: &String| self.stored.pointer(it).is_none_or(Json::is_null);
        if others.peek().is_none() && variants.is_empty() && !places.iter().all(is_null) {
            return None;
        }
        Some(others.all(|other| doubts.iter().all(|it| other.pointer(&it.0) == Some(it.1))))
    }
}

/// `None` if something shown is written in another shape than it is stored in.
fn find_doubts<'a>(
    output: &'a Json,
    stored: Option<&Json>,
    mask: &Mask,
    place: &str,
    found: &mut Vec<Doubt<'a>>,
) -> Option<()> {
    match (output, stored.unwrap_or(&Json::Null)) {
        _ if mask.coverage() == Coverage::Hidden => {}
        (Json::Object(entries), Json::Object(stored)) => {
            for (key, inner) in entries {
                let place = below(place, key);
                find_doubts(inner, stored.get(key), &mask.child(key), &place, found)?;
            }
        }
        (Json::Array(items), Json::Array(stored)) => {
            // A set writes its scalars in an order of its own.
            let moved = items.iter().enumerate();
            for (at, item) in moved.filter(|(at, it)| stored.get(*at) != Some(it)) {
                if item.is_object() || item.is_array() || !stored.contains(item) {
                    find_doubts(item, stored.get(at), mask, &format!("{place}/{at}"), found)?;
                }
            }
        }
        (_, stored) if mask.keep(output).is_none_or(|it| is_within(&it, stored)) => {
            // Unless nothing is shown of it, it is a scalar or holds no more than nulls.
        }
        (_, Json::Object(_) | Json::Array(_)) => return None,
        _ => found.push((place.to_owned(), output)),
    }
    Some(())
}

/// Collects the pointers of the hidden scalars, by their paths, which pass through arrays.
fn find_hidden(
    json: &Json,
    mask: &Mask,
    path: &str,
    place: &str,
    found: &mut BTreeMap<String, Vec<String>>,
) {
    match json {
        Json::Object(entries) => {
            for (key, inner) in entries {
                let (path, place) = (below(path, key), below(place, key));
                find_hidden(inner, &mask.child(key), &path, &place, found);
            }
        }
        Json::Array(items) => {
            for (at, item) in items.iter().enumerate() {
                find_hidden(item, mask, path, &format!("{place}/{at}"), found);
            }
        }
        _ if mask.allows_leaf() => {}
        _ => (found.entry(path.to_owned()).or_default()).push(place.to_owned()),
    }
}

fn below(pointer: &str, key: &str) -> String {
    format!("{pointer}/{}", key.replace('~', "~0").replace('/', "~1"))
}

/// The JSON with a value at a pointer, whose last key may be new.
fn put(mut json: Json, pointer: &str, value: &Json) -> Option<Json> {
    if let Some(old) = json.pointer_mut(pointer) {
        *old = value.clone();
        return Some(json);
    }
    let (parent, key) = pointer.rsplit_once('/')?;
    let key = key.replace("~1", "/").replace("~0", "~");
    (json.pointer_mut(parent)?.as_object_mut()?).insert(key, value.clone());
    Some(json)
}

/// Text of the same format with every letter and digit changed.
fn shifted(value: &Json) -> Json {
    let shift = |it| match it {
        '1' => '2',
        'a' => 'b',
        'A' => 'B',
        _ if char::is_numeric(it) => '1',
        _ if it.is_uppercase() => 'A',
        _ if it.is_alphabetic() => 'a',
        _ => it,
    };
    let text = value
        .as_str()
        .map(|it| String::from_iter(it.chars().map(shift)));
    text.map_or_else(|| value.clone(), Json::from)
}

/// Whether it is what `Default` gives for the standard types, and for structs of them.
fn is_blank(value: &Json) -> bool {
    match value {
        Json::Null => true,
        Json::Bool(it) => !it,
        Json::Number(it) => it.as_f64() == Some(0.0),
        Json::String(it) => it.is_empty(),
        Json::Array(items) => items.is_empty(),
        Json::Object(entries) => entries.values().all(is_blank),
    }
}
