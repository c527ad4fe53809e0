//! Finds where a partial model writes each item of its select list.
//!
//! An item that takes made-up values shows its place by what changes with it. Any other, such as an
//! enum that is stored as text, is placed by the names and the order of the model's fields. A hidden
//! cell may then rest on that alone, so an item in doubt gets no place.

use serde_json::Value as Json;

use super::{
    alike,
    trace::{self, Node},
};
use crate::policy::{Footprint, SentAs};

/// The keys down to a value.
type Path = Vec<String>;

/// What was seen of a partial model's output.
pub(super) struct Seen<'a> {
    /// Of the items of its select list.
    pub(super) names: &'a [&'a str],
    /// For each item, the paths that changed with it.
    pub(super) effects: &'a [Vec<Path>],
    pub(super) tree: &'a [Node],
    pub(super) output: &'a Json,
}

impl Seen<'_> {
    /// Gives each item its path and its footprint.
    pub(super) fn place(&self, sent: &mut [SentAs]) {
        let observed = Vec::from_iter((0..self.names.len()).map(|at| self.observed(at)));
        let mut fields = Vec::new();
        self.collect_fields(self.tree, &[], &observed, &mut fields);
        let mut guessed = Vec::new();
        for (at, (sent, path)) in sent.iter_mut().zip(&observed).enumerate() {
            if let Some(path) = path {
                sent.path = path.clone();
                sent.footprint = self.footprint(at, path);
            } else if let Some(path) = self.guess(at, &observed, &fields) {
                sent.path = path.clone();
                sent.footprint = self.footprint(at, path);
                guessed.push(at);
            } else if self.accounts_for_all(&observed, &fields) {
                // No key is left that could hold it, as under `#[serde(skip)]`.
                sent.footprint = Footprint::OwnKey;
            } else {
                sent.path = self.absent_nest(at, &fields).cloned().unwrap_or_default();
                sent.footprint = Footprint::Anywhere;
            }
        }
        // Beside a hidden cell that was guessed, a field without an item is not sent. That must not
        // be the fate of a shown item that merely has no place.
        let is_unclaimed = |field: &Path| !sent.iter().any(|it| overlap(&it.path, field));
        if sent.iter().any(|it| it.path.is_empty()) && fields.iter().any(is_unclaimed) {
            (guessed.into_iter()).for_each(|at| sent[at].footprint = Footprint::Anywhere);
        }
    }

    /// The place of an item with which something changed.
    fn observed(&self, at: usize) -> Option<Path> {
        let paths = &self.effects[at];
        let shared = paths.iter().cloned().reduce(|mut shared, path| {
            shared.truncate(shared.iter().zip(&path).take_while(|(a, b)| a == b).count());
            shared
        });
        // The other paths are computed from it, or are parts of its JSON.
        let mut starts = paths
            .iter()
            .flat_map(|path| (1..=path.len()).map(|end| &path[..end]));
        let named = starts.find(|start| self.is_named(at, start));
        named.map(<[_]>::to_vec).or(shared)
    }

    /// The items of a nested model are named after its field and their own.
    fn is_named(&self, at: usize, path: &[String]) -> bool {
        alike(&path.concat(), self.names[at])
    }

    fn footprint(&self, at: usize, path: &[String]) -> Footprint {
        let others = self.effects.iter().enumerate().filter(|it| it.0 != at);
        let mut others = others.flat_map(|it| it.1);
        match path.first() {
            Some(key) if self.effects[at].iter().all(|it| it.first() == Some(key)) => {
                match path.len() > 1 || others.any(|it| it.first() == Some(key)) {
                    true => Footprint::SharedKey,
                    false => Footprint::OwnKey,
                }
            }
            _ => Footprint::Anywhere,
        }
    }

    /// The model's fields in order, with those of a nested model in its place.
    fn collect_fields(
        &self,
        nodes: &[Node],
        above: &[String],
        observed: &[Option<Path>],
        fields: &mut Vec<Path>,
    ) {
        for node in nodes {
            let path = [above, std::slice::from_ref(&node.key)].concat();
            let is_item = |at: usize| match &observed[at] {
                Some(seen) => *seen == path,
                None => self.is_named(at, &path),
            };
            match node.below.is_empty() || (0..self.names.len()).any(is_item) {
                true => fields.push(path),
                false => self.collect_fields(&node.below, &path, observed, fields),
            }
        }
    }

    /// The field of an item with which nothing was seen to change, if the others leave no doubt.
    fn guess<'f>(
        &self,
        at: usize,
        observed: &[Option<Path>],
        fields: &'f [Path],
    ) -> Option<&'f Path> {
        let is_free = |field: &&Path| !self.effects.iter().flatten().any(|it| overlap(it, field));
        let is_in_place = |other: usize| {
            let is_seen_there = observed[other].as_ref() == Some(&fields[other]);
            self.is_named(other, &fields[other])
                || is_seen_there && !self.may_share_field(other, at, fields)
        };
        let mut others = (0..self.names.len()).filter(|&other| other != at);
        if self.names.len() == fields.len() && others.all(is_in_place) {
            return fields.get(at).filter(is_free);
        }
        let place_of = |item: usize| fields.iter().position(|it| self.is_named(item, it));
        let is_ordered = (0..self.names.len()).filter_map(place_of).is_sorted();
        let named = fields.get(place_of(at).filter(|_| is_ordered)?);
        named.filter(is_free)
    }

    /// Whether each field is that of an item which is named after it and was seen there.
    fn accounts_for_all(&self, observed: &[Option<Path>], fields: &[Path]) -> bool {
        let is_own = |field: &Path| {
            let mut items = observed.iter().enumerate();
            items.any(|(at, seen)| seen.as_ref() == Some(field) && self.is_named(at, field))
        };
        !fields.is_empty() && trace::are_fields(self.tree) && fields.iter().all(is_own)
    }

    /// Whether the field in which `item` was seen may be a nested model that holds `other` too, and
    /// whose own serializer keeps that from being seen.
    fn may_share_field(&self, item: usize, other: usize, fields: &[Path]) -> bool {
        let nest = |at: usize| self.names[at].split_once('_').map(|it| it.0);
        let ends_with_key = |at: usize| {
            let (name, key) = (self.names[at], fields[at].last());
            let mut ends = name.match_indices('_').map(|(start, _)| &name[start..]);
            ends.any(|end| key.is_some_and(|key| alike(key, end)))
        };
        // A key at the top is a field of the nested model only if that is flattened.
        let is_own = ends_with_key(item) && (fields[item].len() > 1 || ends_with_key(other));
        nest(item).is_some() && nest(item) == nest(other) && !is_own
    }

    /// The nested model that an item is named after, where that was `None` and so showed no fields.
    fn absent_nest<'f>(&self, at: usize, fields: &'f [Path]) -> Option<&'f Path> {
        let name = self.names[at];
        let is_nest = |field: &&Path| {
            let mut starts = name.match_indices('_').map(|(end, _)| &name[..end]);
            starts.any(|start| alike(&field.concat(), start))
                && value_at(self.output, field).is_none_or(Json::is_null)
        };
        fields.iter().find(is_nest)
    }
}

/// Whether one path leads into the other.
fn overlap(one: &[String], other: &[String]) -> bool {
    !one.is_empty() && !other.is_empty() && one.iter().zip(other).all(|(a, b)| a == b)
}

pub(super) fn value_at<'a>(json: &'a Json, path: &[String]) -> Option<&'a Json> {
    path.iter().try_fold(json, |json, key| json.get(key))
}

/// Whether a model writes nothing but its fields on the way to a path, so that what is in one field
/// is under no other's key. The way may end early, at a nested model that is `None`.
pub(super) fn leads_through_fields(tree: &[Node], output: &Json, path: &[String]) -> bool {
    let goes_on = |node: &Node| {
        let inside = &output[&node.key];
        path.len() == 1 || inside.is_null() || leads_through_fields(&node.below, inside, &path[1..])
    };
    let next = tree.iter().find(|it| Some(&it.key) == path.first());
    !tree.is_empty() && trace::are_fields(tree) && next.is_none_or(goes_on)
}
