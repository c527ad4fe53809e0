//! Finds out which serialized key stands for which column. sea-orm knows only the names that serde
//! reads, and a mask has to name those that it writes.

use serde_json::Value as Json;

use super::likeness::is_same;
use crate::policy::Table;

/// The paths at which two outputs differ, each as deep as both are objects.
pub(super) fn differing(a: &Json, b: &Json) -> Vec<Vec<String>> {
    let (Json::Object(these), Json::Object(those)) = (a, b) else {
        return Vec::from_iter((!is_same(a, b)).then(Vec::new));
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

/// The paths that a change made differ. `again` is the unchanged model, written once more after it,
/// which tells the paths that differ each time, as a signed URL does.
pub(super) fn changed(before: &Json, after: &Json, again: &Json) -> Vec<Vec<String>> {
    let (mut paths, restless) = (differing(before, after), differing(before, again));
    paths.retain(|it| !restless.contains(it));
    paths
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
