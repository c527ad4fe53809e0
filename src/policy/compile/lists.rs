//! Attribute lists: compiled once each, and checked against the fields of their table.

use std::sync::Arc;

use super::Compiler;
use crate::{
    attributes::{Attributes, Coverage, JsonType, List},
    policy::{ListId, ResourceId, Table, mistake::Origin, suggestion},
};

impl<'a> Compiler<'a> {
    /// Lists with the same patterns, in whatever order, get the same id.
    pub(super) fn list(&mut self, origin: &Origin, patterns: &[&'a str]) -> Option<ListId> {
        let key = patterns.iter().copied().collect();
        if let Some(&known) = self.list_ids.get(&key) {
            return Some(known);
        }
        let Ok(list) = List::parse(patterns) else {
            for &pattern in patterns {
                for error in List::parse([pattern]).err().into_iter().flatten() {
                    let fix = "correct the pattern";
                    self.note(origin, Some(pattern), error.to_string(), fix);
                }
            }
            return None;
        };
        let id = ListId(self.policy.lists.len());
        self.policy.lists.push(Arc::new(list));
        self.list_ids.insert(key, id);
        Some(id)
    }

    /// Refuses the patterns that can match nothing, since a misspelt negation hides nothing.
    pub(super) fn check_patterns(&mut self, origin: &Origin, list: ListId, id: ResourceId) {
        let resource = self.policy.resource(id);
        let Some(table) = resource.table.as_ref().filter(|it| !it.columns.is_empty()) else {
            return;
        };
        let fields: Vec<&str> = resource.fields().flatten().collect();
        let plain = table.columns.iter().filter(|column| !column.has_parts());
        let plain: Vec<&str> = plain.flat_map(|it| &it.names).map(String::as_str).collect();
        let list = Arc::clone(self.policy.list(list));
        let unmatched = list.unmatched(&fields).into_iter().map(|(pattern, name)| {
            let problem = format!("the pattern {pattern:?} matches no field");
            (pattern, problem, suggestion(name, fields.iter().copied()))
        });
        let nested = list.nested_fields(&plain).into_iter().map(|(pattern, _)| {
            let problem = format!("the pattern {pattern:?} reaches into a column with no parts");
            (pattern, problem, "name the whole column".to_owned())
        });
        let inexact = list.literal_paths().filter_map(|(pattern, path)| {
            let (problem, fix) = check_path(table, &path)?;
            Some((pattern, format!("the pattern {pattern:?} {problem}"), fix))
        });
        let found: Vec<_> = unmatched.chain(nested).chain(inexact).collect();
        for (pattern, problem, fix) in found {
            self.note(origin, Some(pattern), problem, fix);
        }
    }

    /// Records how much the list shows of each field.
    pub(super) fn cover(&mut self, list: ListId, id: ResourceId) {
        let resource = self.policy.resource(id);
        let Some(table) = &resource.table else {
            return;
        };
        if resource.coverage.contains_key(&list) {
            return;
        }
        let attributes = Attributes::union([Arc::clone(self.policy.list(list))]);
        let coverage = resource.fields().enumerate().map(|(at, names)| {
            let mask = attributes.field(&names);
            match table.columns.get(at) {
                // `!*.secret` could hide a part of any field, but these have none.
                Some(column) if !column.has_parts() && mask.allows_leaf() => Coverage::Whole,
                Some(column) if !column.has_parts() => Coverage::Hidden,
                _ => mask.coverage(),
            }
        });
        let coverage = coverage.collect();
        self.policy.resources[id.0].coverage.insert(list, coverage);
    }
}

/// What is wrong with the keys that a pattern starts with, and the fix.
fn check_path(table: &Table, path: &[String]) -> Option<(String, String)> {
    let (name, inside) = path.split_first()?;
    let named = Vec::from_iter(table.columns.iter().filter(|it| it.names.contains(name)));
    if let [one, other, ..] = named[..] {
        let (one, other) = (&one.name, &other.name);
        let problem = format!("could mean the column {one:?} or the column {other:?}");
        let fix = "use a name that only one of them has, or rename one in serde";
        return Some((problem, fix.to_owned()));
    }
    let column = named.first()?;
    let retype = column.retype?;
    let (key, known) = JsonType(&|json| retype(&column.name, json)).unknown_key(inside)?;
    let problem = format!("names the key {key:?}, which the type of {name:?} does not have there");
    Some((problem, suggestion(key, known.iter().map(String::as_str))))
}
