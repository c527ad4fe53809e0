//! Finds out which serialized key stands for which column. sea-orm knows only the names that serde
//! reads, and a mask has to name those that it writes.

use serde_json::Value as Json;

use crate::policy::{Footprint, SentAs, Table};

/// The paths at which two outputs differ, each as deep as both are objects.
pub(super) fn differing(a: &Json, b: &Json) -> Vec<Vec<String>> {
    let (Json::Object(these), Json::Object(those)) = (a, b) else {
        return Vec::from_iter((a != b).then(Vec::new));
    };
    let added = those.keys().filter(|key| !these.contains_key(*key));
    let paths = these.keys().chain(added).flat_map(|key| {
        let below = match (these.get(key), those.get(key)) {
            (Some(a), Some(b)) => differing(a, b),
            _ => vec![Vec::new()],
        };
        below
            .into_iter()
            .map(|path| [vec![key.clone()], path].concat())
    });
    paths.collect()
}

/// Whether serde's `rename_all` could turn one name into the other.
pub(in crate::orm) fn alike(a: &str, b: &str) -> bool {
    let letters = |name: &str| name.replace(['_', '-'], "").to_lowercase();
    a == b || letters(a) == letters(b)
}

/// `effects` has, for each column that could be changed, the keys that changed with it.
pub(super) fn assign(
    table: &Table,
    effects: Vec<Option<Vec<String>>>,
    keys: &[String],
) -> Vec<Option<String>> {
    let named = |at: usize, among: &[String]| {
        let names = &table.columns.get(at)?.names;
        let exact = names.iter().rev().find(|name| among.contains(name));
        let near = || {
            among
                .iter()
                .find(|key| names.iter().any(|name| alike(name, key)))
        };
        exact.or_else(near).cloned()
    };
    let observed = effects
        .iter()
        .enumerate()
        .map(|(at, effect)| match effect.as_deref()? {
            [only] => Some(only.clone()),
            // The others are computed from the column, and need declaring.
            several => named(at, several),
        });
    let mut assigned: Vec<_> = observed.collect();
    let claimed = |assigned: &[Option<String>], key: &String| {
        assigned
            .iter()
            .flatten()
            .chain(effects.iter().flatten().flatten())
            .any(|it| it == key)
    };
    for at in 0..assigned.len() {
        if assigned[at].is_none() {
            let free = keys.iter().filter(|key| !claimed(&assigned, key));
            assigned[at] = named(at, &free.cloned().collect::<Vec<_>>());
        }
    }
    // A renamed column that could not be changed is the key in its place, if all else lines up.
    let skipped = |at: usize| assigned[at].is_none() && effects[at].is_some();
    let written: Vec<usize> = (0..assigned.len()).filter(|&at| !skipped(at)).collect();
    let fits = |(&at, key): (&usize, &String)| match &assigned[at] {
        Some(known) => known == key,
        None => !claimed(&assigned, key),
    };
    if written.len() == keys.len() && written.iter().zip(keys).all(fits) {
        for (at, key) in written.into_iter().zip(keys) {
            assigned[at] = Some(key.clone());
        }
    }
    assigned
}

/// What was seen of a partial model's output.
pub(super) struct Seen<'a> {
    /// Of the items of its select list.
    pub(super) names: &'a [&'a str],
    /// For each item, the paths that changed with it.
    pub(super) effects: &'a [Vec<Vec<String>>],
    /// The top-level keys, in order.
    pub(super) keys: &'a [String],
    pub(super) output: &'a Json,
}

impl Seen<'_> {
    /// Gives each item its path and its footprint.
    pub(super) fn place(&self, sent: &mut [SentAs]) {
        for (at, (paths, sent)) in self.effects.iter().zip(sent).enumerate() {
            let shared = paths.iter().cloned().reduce(|mut shared, path| {
                shared.truncate(shared.iter().zip(&path).take_while(|(a, b)| a == b).count());
                shared
            });
            // The other paths are computed from it, or are parts of its JSON.
            let mut starts = paths
                .iter()
                .flat_map(|path| (1..=path.len()).map(|end| &path[..end]));
            let named = starts.find(|start| alike(&start.concat(), self.names[at]));
            let guess = || Vec::from_iter(self.guess(at).cloned());
            sent.path = named.map(<[_]>::to_vec).or(shared).unwrap_or_else(guess);

            let others = self.effects.iter().enumerate().filter(|it| it.0 != at);
            let mut others = others.flat_map(|it| it.1);
            sent.footprint = match sent.path.first() {
                Some(key) if paths.iter().all(|it| it.first() == Some(key)) => {
                    match sent.path.len() > 1 || others.any(|it| it.first() == Some(key)) {
                        true => Footprint::SharedKey,
                        false => Footprint::OwnKey,
                    }
                }
                _ => Footprint::Anywhere,
            };
        }
    }

    /// The key of an item that could not be changed. A hidden cell may rest on this alone, so it
    /// is `None` unless the other items leave no doubt.
    fn guess(&self, at: usize) -> Option<&String> {
        let Self {
            names,
            effects,
            keys,
            output,
        } = *self;
        let is_free = |key: &&String| effects.iter().flatten().all(|it| it.first() != Some(key));
        let place_of = |name: &&str| keys.iter().position(|key| alike(key, name));
        let is_in_place = |other: usize| {
            let own = std::slice::from_ref(&keys[other]);
            alike(&keys[other], names[other]) || effects[other].iter().any(|path| path == own)
        };
        let mut others = (0..names.len()).filter(|&other| other != at);
        if names.len() == keys.len() && others.all(is_in_place) {
            return keys.get(at).filter(is_free);
        }
        if !names.iter().filter_map(place_of).is_sorted() {
            return None;
        }
        if let Some(place) = place_of(&names[at]) {
            return keys.get(place).filter(is_free);
        }
        // The items of a nested model are named after its field.
        let prefixes = names[at]
            .match_indices('_')
            .map(|(end, _)| &names[at][..end]);
        let mut nests = prefixes.filter_map(|prefix| keys.get(place_of(&prefix)?));
        let only = nests.next().filter(|_| nests.next().is_none())?;
        matches!(output[only], Json::Object(_) | Json::Null).then_some(only)
    }
}
