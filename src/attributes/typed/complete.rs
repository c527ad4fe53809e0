//! Makes up the keys that a type requires and a mask hides, guided by serde's "missing field".

use std::{collections::BTreeSet, sync::Arc};

use serde_json::{Value as Json, json};

use super::{JsonType, SAMPLES, each_object, variants_in};
use crate::attributes::Mask;

/// Bounds the search in a type that requires itself.
const MOST_FILLINGS: usize = 128;

/// How deep enums that hold nothing but an enum are followed.
const MOST_NESTED_ENUMS: usize = 3;

/// A made-up value for a key that the objects at some path cannot do without.
#[derive(Clone)]
pub(crate) struct Filling {
    path: Vec<String>,
    key: String,
    pub(super) values: [Json; 2],
    /// If the value is an enum or the tag of one, values for each variant that can be made up.
    pub(super) variants: Arc<[[Json; 2]]>,
}

impl Filling {
    /// The JSON with the fillings' first values, and with their second.
    pub(crate) fn both(fillings: &[Self], json: Json) -> [Json; 2] {
        let mut both = [json.clone(), json];
        for filling in fillings {
            for (json, value) in both.iter_mut().zip(&filling.values) {
                filling.put(json, value);
            }
        }
        both
    }

    pub(crate) fn is_variant(&self) -> bool {
        !self.variants.is_empty()
    }

    /// The same filling with each of the other variants.
    pub(super) fn rivals(&self) -> impl Iterator<Item = Self> {
        let others = self.variants.iter().filter(|it| it[0] != self.values[0]);
        others.map(|values| Self {
            values: values.clone(),
            ..self.clone()
        })
    }

    fn put(&self, json: &mut Json, value: &Json) {
        each_object(json, &self.path, &mut |object| {
            object.entry(&self.key).or_insert_with(|| value.clone());
        });
    }
}

impl JsonType<'_> {
    /// What has to be added for the type to take `json`. `None` if that is more than keys which
    /// `mask` hides, or if no sample will do.
    pub(crate) fn complete(self, json: &Json, mask: &Mask) -> Option<Vec<Filling>> {
        self.complete_from(json, mask, Vec::new())
    }

    /// As [`Self::complete`], where the first fillings are given.
    pub(super) fn complete_from(
        self,
        json: &Json,
        mask: &Mask,
        start: Vec<Filling>,
    ) -> Option<Vec<Filling>> {
        let mut pending = vec![start];
        for _ in 0..MOST_FILLINGS {
            let fillings = pending.pop()?;
            let mut json = json.clone();
            for filling in &fillings {
                filling.put(&mut json, &filling.values[0]);
            }
            let Err(complaint) = self.0(&json) else {
                return Some(fillings);
            };
            let Some(next) = self.next_filling(&json, mask, &complaint) else {
                continue;
            };
            // A variant may turn out to require what cannot be had, and then the next is tried.
            let choices = Vec::from_iter(next.rivals())
                .into_iter()
                .rev()
                .chain([next]);
            pending.extend(choices.map(|it| [&fillings[..], &[it]].concat()));
        }
        None
    }

    fn next_filling(self, json: &Json, mask: &Mask, complaint: &str) -> Option<Filling> {
        let key = missing_field(complaint)?;
        let mut lacking = BTreeSet::new();
        find_lacking(json, key, mask, &mut Vec::new(), &mut lacking);
        // serde does not say which object it means, so each is tried, inner ones first.
        let mut paths = lacking.into_iter().rev();
        paths.find_map(|path| self.fill(json, path, key, complaint))
    }

    fn fill(self, json: &Json, path: Vec<String>, key: &str, complaint: &str) -> Option<Filling> {
        let mut filling = Filling {
            path,
            key: key.to_owned(),
            values: Default::default(),
            variants: Arc::default(),
        };
        let answer = |value: &Json| {
            let mut json = json.clone();
            filling.put(&mut json, value);
            self.0(&json).err()
        };
        // An object that ignores the key draws the same complaint whatever the value is.
        let mut first_few = SAMPLES.iter().take(2);
        if first_few.all(|[value, _]| answer(value).as_deref() == Some(complaint)) {
            return None;
        }
        let variants = variants_taken(&answer, MOST_NESTED_ENUMS);
        let values = variants
            .first()
            .cloned()
            .or_else(|| sample_taken(&answer))?;
        (filling.values, filling.variants) = (values, variants.into());
        Some(filling)
    }
}

/// A type's complaint about a value in some place, if it has one.
type Answer<'a> = &'a dyn Fn(&Json) -> Option<String>;

/// Keys that are still missing are filled later.
fn is_taken(answer: Answer<'_>, value: &Json) -> bool {
    answer(value).is_none_or(|it| missing_field(&it).is_some())
}

fn sample_taken(answer: Answer<'_>) -> Option<[Json; 2]> {
    SAMPLES.iter().find(|it| is_taken(answer, &it[0])).cloned()
}

/// For each variant of an enum, its name or else `{name: sample}`. Empty for any other type.
fn variants_taken(answer: Answer<'_>, depth: usize) -> Vec<[Json; 2]> {
    let complaint = answer(&json!("?")).unwrap_or_default();
    let names = variants_in(&complaint);
    let taken = names.iter().enumerate().filter_map(|(at, &name)| {
        if is_taken(answer, &name.into()) {
            let mut next = names.iter().cycle().skip(at + 1).take(names.len());
            let next = next.find(|&&it| is_taken(answer, &it.into()))?;
            return Some([name.into(), (*next).into()]);
        }
        let inside = |value: &Json| answer(&json!({name: value}));
        let nested = || {
            variants_taken(&inside, depth.checked_sub(1)?)
                .into_iter()
                .next()
        };
        let held = sample_taken(&inside).or_else(nested)?;
        Some(held.map(|value| json!({name: value})))
    });
    let mut taken = Vec::from_iter(taken);
    // A variant that still lacks keys may hold its own enum, without end.
    taken.sort_by_cached_key(|it| answer(&it[0]).is_some());
    taken
}

/// Collects the paths of the objects that lack `key` where the mask hides it.
fn find_lacking(
    json: &Json,
    key: &str,
    mask: &Mask,
    path: &mut Vec<String>,
    found: &mut BTreeSet<Vec<String>>,
) {
    match json {
        Json::Array(items) => {
            for item in items {
                find_lacking(item, key, mask, path, found);
            }
        }
        Json::Object(object) => {
            if !object.contains_key(key) && !mask.child(key).allows_leaf() {
                found.insert(path.clone());
            }
            for (name, inner) in object {
                path.push(name.clone());
                find_lacking(inner, key, &mask.child(name), path, found);
                path.pop();
            }
        }
        _ => {}
    }
}

fn missing_field(complaint: &str) -> Option<&str> {
    complaint.strip_prefix("missing field `")?.split('`').next()
}
