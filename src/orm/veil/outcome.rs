//! The mask over a twin's output, which keeps stand-ins from being sent as if they were data.

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;
use serde_json::{Map, Value as Json};

use super::{
    Veil, draw::OtherKeys, guarded, keys::differing, likeness::is_same, places::value_at, trace,
};
use crate::attributes::{Coverage, Mask};

/// What a twin writes, and what others do that differ from it only in their stand-ins.
pub(super) struct Outputs {
    pub(super) output: Json,
    /// With another made-up value in the place of each.
    pub(super) other_stand_ins: Option<Json>,
    /// With a made-up value in the place of each NULL that stands in.
    pub(super) without_nulls: Option<Json>,
    /// The stored model's computed attributes, unless it is its own twin.
    pub(super) computed: Option<Map<String, Json>>,
}

impl Outputs {
    /// A value that differs each time it is written, as a signed URL does, is not taken to follow
    /// the stand-ins. `again` writes the twin once more.
    pub(super) fn discount_restless(&mut self, again: impl FnOnce() -> Option<Json>) {
        let variants = [&mut self.other_stand_ins, &mut self.without_nulls];
        let mut variants = Vec::from_iter(variants.into_iter().flatten());
        let again = (!variants.is_empty()).then(again).flatten();
        for path in again.iter().flat_map(|it| differing(&self.output, it)) {
            for variant in &mut variants {
                let there = (path.iter()).try_fold(&mut **variant, |json, key| json.get_mut(key));
                if let Some((there, value)) = there.zip(value_at(&self.output, &path)) {
                    *there = value.clone();
                }
            }
        }
    }
}

pub(super) struct Outcome {
    pub(super) mask: Mask,
    /// The computed attributes that have to be sent in the place of the twin's.
    pub(super) computed: Vec<(String, Json)>,
}

impl From<Mask> for Outcome {
    fn from(mask: Mask) -> Self {
        let computed = Vec::new();
        Self { mask, computed }
    }
}

impl Veil {
    /// The mask of a model that writes each cell at the path that was learnt for it.
    pub(super) fn mask_by_field(&mut self, model: &impl Serialize, other_keys: OtherKeys) -> Mask {
        let is_open = other_keys == OtherKeys::Shown;
        match &self.by_field {
            Some((None, mask)) if !is_open => return mask.clone(),
            Some((Some(keys), mask)) if is_open && writes_exactly(model, keys) => {
                return mask.clone();
            }
            _ => {}
        }
        let cells = self.sent.iter().zip(&self.masks);
        if !is_open {
            let cells = Vec::from_iter(cells.map(|(sent, mask)| (&sent.path[..], mask)));
            let mask = Mask::record(by_paths(&cells).chain(self.computed.iter().cloned()));
            return self.by_field.insert((None, mask)).1.clone();
        }
        let Some(keys) = trace::in_order(model) else {
            let hides_nothing = self.veiled().next().is_none();
            return if hides_nothing {
                Mask::whole()
            } else {
                Mask::hidden()
            };
        };
        let cells = cells.filter_map(|(sent, mask)| Some((sent.key()?.to_owned(), mask.clone())));
        let known = cells.chain(self.computed.iter().cloned());
        let limited = Vec::from_iter(known.filter(|it| it.1.coverage() != Coverage::Whole));
        let mask = Mask::record(keys.iter().map(|key| {
            let mut found = limited.iter().filter(|it| it.0 == *key);
            let first = found.next().map_or(Mask::whole(), |it| it.1.clone());
            (key.clone(), found.next().map_or(first, |_| Mask::hidden()))
        }));
        self.by_field.insert((Some(keys), mask)).1.clone()
    }

    /// What is shown of the stored model's computed attributes.
    pub(super) fn computed_of(&self, stored: &impl Serialize) -> Map<String, Json> {
        let mask = Mask::record(self.computed.iter().cloned());
        // By way of text, in which an `f32` has no more digits than it would be sent with.
        let text = guarded(|| serde_json::to_vec(&mask.apply(stored)).ok()).flatten();
        let parsed = text.and_then(|text| serde_json::from_slice(&text).ok());
        parsed.unwrap_or_default()
    }

    /// The mask of any model: whatever changes with the stand-ins is left out. `held_json` gives
    /// the JSON in one of the twin's cells.
    pub(super) fn outcome(
        &self,
        outputs: &Outputs,
        other_keys: OtherKeys,
        held_json: &dyn Fn(usize) -> Option<Json>,
    ) -> Outcome {
        let Outputs { output, .. } = outputs;
        let variants = [&outputs.other_stand_ins, &outputs.without_nulls];
        let Json::Object(entries) = output else {
            let is_steady = variants.into_iter().flatten().all(|it| is_same(it, output));
            let mut computed = self.computed.iter();
            let is_shown = is_steady && computed.all(|it| it.1.coverage() == Coverage::Whole);
            return if is_shown {
                Mask::whole()
            } else {
                Mask::hidden()
            }
            .into();
        };
        let mut masks = self.granted_keys(entries, other_keys, held_json);
        for (key, value) in entries {
            let Some(mask) = masks.get_mut(key) else {
                continue;
            };
            // What a shown cell's own key holds beside a hidden NULL is no made-up value.
            let mut cells = self.sent.iter().zip(&self.masks);
            let is_own = !value.is_null()
                && !value.is_object()
                && cells.any(|(sent, mask)| {
                    sent.path == [key.as_str()] && mask.coverage() == Coverage::Whole
                });
            let compared = variants
                .iter()
                .take(if is_own { 1 } else { 2 })
                .copied()
                .flatten();
            *mask = unchanged(
                mask,
                &Vec::from_iter(compared.map(|it| (value, it.get(key)))),
            );
        }
        let mut computed = Vec::new();
        for (key, mask) in &self.computed {
            let twins = || mask.keep(entries.get(key)?);
            let mask = match outputs.computed.as_ref().map(|stored| stored.get(key)) {
                Some(stored) if stored != twins().as_ref() => {
                    computed.extend(stored.map(|value| (key.clone(), value.clone())));
                    Mask::hidden()
                }
                _ => mask.clone(),
            };
            masks.insert(key.clone(), mask);
        }
        let mask = Mask::record(masks);
        Outcome { mask, computed }
    }

    /// The top-level keys that the permit gives, before any is seen to hold a stand-in.
    fn granted_keys(
        &self,
        entries: &Map<String, Json>,
        other_keys: OtherKeys,
        held_json: &dyn Fn(usize) -> Option<Json>,
    ) -> IndexMap<String, Mask> {
        let cells = || self.sent.iter().zip(&self.masks);
        let placed = Vec::from_iter(cells().map(|(sent, mask)| (&sent.path[..], mask)));
        let mut keys = IndexSet::<&String>::from_iter(placed.iter().filter_map(|it| it.0.first()));
        if other_keys == OtherKeys::Shown {
            keys.extend(entries.keys());
        }
        let masks = keys.into_iter().map(|key| {
            (
                key.clone(),
                at_key(key, entries.get(key), &placed, other_keys),
            )
        });
        let mut masks = IndexMap::from_iter(masks);
        for (at, (_, mask)) in cells().enumerate().filter(|it| it.1.0.path.is_empty()) {
            let Some(Json::Object(flattened)) = held_json(at) else {
                continue;
            };
            for (key, value) in flattened {
                if entries.get(&key).is_some_and(|it| is_same(it, &value)) {
                    let mask = mask.child(&key);
                    masks.entry(key).or_insert(mask);
                }
            }
        }
        masks
    }
}

fn writes_exactly(model: &impl Serialize, keys: &[String]) -> bool {
    let (mut expected, mut is_equal) = (keys.iter(), true);
    let compare = |key: &str, _| is_equal &= expected.next().is_some_and(|it| it == key);
    trace::trace(model, compare) && is_equal && expected.next().is_none()
}

/// Cells, each as its path from some object on and its mask.
type Placed<'a> = [(&'a [String], &'a Mask)];

/// Those that are at or below one key of the object.
fn under<'a>(key: &str, placed: &Placed<'a>) -> Vec<(&'a [String], &'a Mask)> {
    let below = placed.iter().filter_map(|&(path, mask)| {
        let (first, rest) = path.split_first()?;
        (first == key).then_some((rest, mask))
    });
    below.collect()
}

/// The mask under each key that holds a cell.
fn by_paths(placed: &Placed<'_>) -> impl Iterator<Item = (String, Mask)> + use<> {
    let keys = IndexSet::<&String>::from_iter(placed.iter().filter_map(|it| it.0.first()));
    let masks = keys.into_iter().map(|key| {
        let mask = match &under(key, placed)[..] {
            [([], mask)] => (*mask).clone(),
            all if all.iter().all(|it| !it.0.is_empty()) => Mask::record(by_paths(all)),
            all if all.iter().all(|it| it.1.coverage() == Coverage::Whole) => Mask::whole(),
            _ => Mask::hidden(),
        };
        (key.clone(), mask)
    });
    Vec::from_iter(masks).into_iter()
}

/// The mask under one key of an object, which has this value there.
fn at_key(key: &str, value: Option<&Json>, placed: &Placed<'_>, other_keys: OtherKeys) -> Mask {
    let below = under(key, placed);
    let are_all = |coverage| below.iter().all(|it| it.1.coverage() == coverage);
    let is_nest = below.iter().any(|it| !it.0.is_empty());
    let is_suspect = other_keys == OtherKeys::Suspect && value.is_some_and(Json::is_object);
    match (&below[..], value) {
        ([], _) if other_keys == OtherKeys::Suspect => Mask::hidden(),
        // It may be a part of JSON that is flattened into the object, and read under another name.
        ([], _) => {
            let flattened = placed.iter().filter(|it| it.0.is_empty());
            let flattened = flattened.filter(|it| it.1.coverage() == Coverage::Partial);
            let masks = flattened.map(|it| it.1.child(key));
            let mut limits = masks.filter(|it| it.coverage() != Coverage::Whole);
            let first = limits.next().unwrap_or(Mask::whole());
            limits.next().map_or(first, |_| Mask::hidden())
        }
        _ if are_all(Coverage::Whole) && !(is_nest && is_suspect) => Mask::whole(),
        // JSON that is sent as text has lost its hidden parts already. Any that it has are made up,
        // and cannot be picked out of it.
        ([([], mask)], Some(Json::String(text)))
            if mask.coverage() == Coverage::Partial && text.starts_with(['{', '[']) =>
        {
            match serde_json::from_str(text).is_ok_and(|json| has_hidden_part(&json, mask)) {
                true => Mask::hidden(),
                false => Mask::whole(),
            }
        }
        ([([], mask)], _) => (*mask).clone(),
        (_, Some(Json::Object(entries))) if is_nest => {
            let mask = |key, it| at_key(key, Some(it), &below, other_keys);
            Mask::record(entries.iter().map(|(key, it)| (key.clone(), mask(key, it))))
        }
        _ if are_all(Coverage::Hidden) => Mask::hidden(),
        (_, Some(Json::Null)) => Mask::whole(),
        // Cells that are mixed into one value, of which the hidden ones may still be the stored ones.
        _ if other_keys == OtherKeys::Suspect => Mask::hidden(),
        _ => Mask::whole(),
    }
}

/// Null does not count: a type writes it for an optional key that was taken out.
fn has_hidden_part(json: &Json, mask: &Mask) -> bool {
    match json {
        Json::Null => false,
        _ if mask.coverage() == Coverage::Hidden => true,
        Json::Array(items) => items.iter().any(|it| has_hidden_part(it, mask)),
        Json::Object(entries) => {
            (entries.iter()).any(|(key, it)| has_hidden_part(it, &mask.child(key)))
        }
        _ => !mask.allows_leaf(),
    }
}

/// As much of the mask as shows the same of each value and of its counterpart.
fn unchanged(mask: &Mask, pairs: &[(&Json, Option<&Json>)]) -> Mask {
    let is_steady =
        |(a, b): &(&Json, Option<&Json>)| match (mask.keep(a), b.and_then(|b| mask.keep(b))) {
            (Some(a), Some(b)) => is_same(&a, &b),
            (a, b) => a == b,
        };
    if pairs.iter().all(is_steady) {
        return mask.clone();
    }
    // A mask passes through arrays, so their elements are compared together.
    let (mut pending, mut by_key) = (pairs.to_vec(), IndexMap::<_, Vec<_>>::new());
    while let Some(pair) = pending.pop() {
        match pair {
            (Json::Array(these), Some(Json::Array(those))) if these.len() == those.len() => {
                pending.extend(these.iter().zip(those.iter().map(Some)));
            }
            (Json::Object(entries), other) => {
                for (key, value) in entries {
                    by_key
                        .entry(key)
                        .or_default()
                        .push((value, other.and_then(|it| it.get(key))));
                }
            }
            _ => {}
        }
    }
    let masks = by_key.into_iter();
    Mask::record(masks.map(|(key, pairs)| (key.clone(), unchanged(&mask.child(key), &pairs))))
}
