//! Compares the JSON that a type writes with the JSON that it was given.

use std::collections::HashMap;

use chrono::{DateTime, NaiveDateTime, NaiveTime};
use sea_orm::prelude::{Decimal, Uuid};
use serde_json::Value as Json;

use crate::attributes::Distance;

/// How many values some JSON has at each path, with nulls counted apart. As in a pattern, a path
/// passes through arrays.
#[derive(Default, PartialEq)]
pub(super) struct Census(HashMap<(Vec<String>, bool), usize>);

impl Census {
    pub(super) fn of(json: Option<&Json>) -> Self {
        let mut census = Self::default();
        if let Some(json) = json {
            census.count(json, &mut Vec::new());
        }
        census
    }

    fn count(&mut self, json: &Json, path: &mut Vec<String>) {
        *self.0.entry((path.clone(), json.is_null())).or_default() += 1;
        match json {
            Json::Array(items) => items.iter().for_each(|it| self.count(it, path)),
            Json::Object(entries) => {
                for (key, inner) in entries {
                    path.push(key.clone());
                    self.count(inner, path);
                    path.pop();
                }
            }
            _ => {}
        }
    }

    /// The values that both have.
    pub(super) fn shared_with(mut self, other: &Self) -> Self {
        for (place, count) in &mut self.0 {
            *count = other.0.get(place).map_or(0, |it| *it.min(count));
        }
        self
    }

    pub(super) fn distance_to(&self, written: &Self) -> Distance {
        Distance {
            lost: self.excess_over(written),
            added: written.excess_over(self),
        }
    }

    fn excess_over(&self, other: &Self) -> usize {
        let counts = self.0.iter();
        counts
            .map(|(place, count)| count.saturating_sub(*other.0.get(place).unwrap_or(&0)))
            .sum()
    }
}

/// Whether two outputs are equal but for the order within arrays, which a set chooses anew each time.
pub(super) fn is_same(one: &Json, other: &Json) -> bool {
    one == other || in_order(one) == in_order(other)
}

/// JSON as text in which the items of each array and the keys of each object are sorted.
fn in_order(json: &Json) -> String {
    let (mut parts, [open, close]) = match json {
        Json::Array(items) => (Vec::from_iter(items.iter().map(in_order)), ['[', ']']),
        Json::Object(entries) => {
            let entry = |(key, it)| format!("{key:?}:{}", in_order(it));
            (Vec::from_iter(entries.iter().map(entry)), ['{', '}'])
        }
        scalar => return scalar.to_string(),
    };
    parts.sort_unstable();
    format!("{open}{}{close}", parts.join(","))
}

/// Whether `part` tells nothing that `whole` does not. A type writes null for an optional key that
/// is not stored.
pub(super) fn is_within(part: &Json, whole: &Json) -> bool {
    match part {
        Json::Null => true,
        Json::Object(entries) => entries.iter().all(|(key, it)| is_within(it, &whole[key])),
        Json::Array(items) => (items.iter().enumerate()).all(|(at, it)| is_within(it, &whole[at])),
        _ => part == whole || is_respelling(part, whole),
    }
}

/// Whether two scalars are the same number, time or UUID.
fn is_respelling(written: &Json, stored: &Json) -> bool {
    fn same<T: PartialEq, E>(texts: &[String; 2], parse: fn(&str) -> Result<T, E>) -> bool {
        matches!((parse(&texts[0]), parse(&texts[1])), (Ok(a), Ok(b)) if a == b)
    }
    if let (Some(written), Some(stored)) = (written.as_f64(), stored.as_f64()) {
        return written == stored || written == f64::from(stored as f32);
    }
    let text = |json: &Json| match json {
        Json::String(text) => Some(text.clone()),
        Json::Number(number) => Some(number.to_string()),
        _ => None,
    };
    let (Some(written), Some(stored)) = (text(written), text(stored)) else {
        return false;
    };
    let texts = [written, stored];
    same(&texts, str::parse::<DateTime<chrono::FixedOffset>>)
        || same(&texts, str::parse::<NaiveDateTime>)
        || same(&texts, str::parse::<NaiveTime>)
        || same(&texts, Decimal::from_str_exact)
        || same(&texts, Uuid::parse_str)
}
