//! One compiled list of patterns.

use std::fmt;

use super::pattern::{Pattern, PatternError, Segment};

/// The attribute list of one grant.
pub(crate) struct List {
    pub(super) compiled: Vec<Pattern>,
}

impl List {
    /// Compiles the patterns, or reports every bad one.
    pub(crate) fn parse<S: AsRef<str>>(
        patterns: impl IntoIterator<Item = S>,
    ) -> Result<Self, Vec<PatternError>> {
        let (mut compiled, mut errors) = (Vec::new(), Vec::new());
        for pattern in patterns {
            match Pattern::parse(pattern.as_ref()) {
                Ok(pattern) => compiled.push(pattern),
                Err(error) => errors.push(error),
            }
        }
        if errors.is_empty() {
            Ok(Self { compiled })
        } else {
            Err(errors)
        }
    }

    /// Whether there is a positive pattern. A list without one is no grant at all.
    pub(crate) fn is_grant(&self) -> bool {
        self.compiled.iter().any(|pattern| !pattern.negated)
    }

    /// The patterns as written.
    pub(crate) fn patterns(&self) -> impl Iterator<Item = &str> {
        self.compiled.iter().map(|pattern| &*pattern.text)
    }

    /// The patterns whose first segment matches none of `fields`, each with that segment.
    pub(crate) fn unmatched(&self, fields: &[&str]) -> Vec<(&str, &str)> {
        let unmatched = self.compiled.iter().filter_map(|pattern| {
            let first = pattern.segments.first()?;
            let text = match first {
                Segment::Name(name) => name,
                Segment::Any => "*",
                Segment::Glob(glob) => glob.text(),
            };
            (!fields.iter().any(|field| first.matches(field))).then_some((&*pattern.text, text))
        });
        unmatched.collect()
    }

    /// The patterns that name one of `fields` and reach inside it, each with that field.
    pub(crate) fn nested_fields(&self, fields: &[&str]) -> Vec<(&str, &str)> {
        let nested = self
            .compiled
            .iter()
            .filter_map(|pattern| match pattern.segments.as_slice() {
                [Segment::Name(name), _, ..] if fields.contains(&&**name) => {
                    Some((&*pattern.text, &**name))
                }
                _ => None,
            });
        nested.collect()
    }

    /// Each pattern with the keys that it starts with, up to its first glob.
    pub(crate) fn literal_paths(&self) -> impl Iterator<Item = (&str, Vec<String>)> {
        self.compiled.iter().map(|pattern| {
            let keys = pattern.segments.iter().map_while(|segment| match segment {
                Segment::Name(key) => Some(key.to_string()),
                Segment::Any | Segment::Glob(_) => None,
            });
            (&*pattern.text, keys.collect())
        })
    }
}

impl fmt::Debug for List {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.patterns()).finish()
    }
}
