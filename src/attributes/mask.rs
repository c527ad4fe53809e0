//! What stays of a value, as a tree that is built as far as the data goes and then reused.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use serde::Serialize;
use serde_json::Value as Json;

use super::filter::Masked;
use super::pattern::Glob;
use super::position::{Keys, Position};
use super::scope::Scope;

/// How much of a value stays. `Hidden` and `Whole` hold for every possible value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coverage {
    Hidden,
    Partial,
    Whole,
}

/// What stays of a value. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Mask(Repr);

#[derive(Clone)]
enum Repr {
    Hidden,
    Whole,
    Patterns(Arc<Node>),
    Record(Arc<Record>),
}

static HIDDEN: Mask = Mask::hidden();

impl Mask {
    pub(crate) const fn hidden() -> Self {
        Self(Repr::Hidden)
    }

    pub(crate) const fn whole() -> Self {
        Self(Repr::Whole)
    }

    pub(super) fn at(position: Position) -> Self {
        if position.is_hidden() {
            Self::hidden()
        } else if position.is_whole() {
            Self::whole()
        } else {
            Self(Repr::Patterns(Arc::new(Node::new(position))))
        }
    }

    /// An object with these keys; any other key is hidden, and so is a key given twice unless it
    /// is whole both times. Fastest when every key is given, in the order in which it is serialized.
    pub(crate) fn record(fields: impl IntoIterator<Item = (String, Mask)>) -> Self {
        let mut record = Record::default();
        for (key, mask) in fields {
            match record.position(&key) {
                None => {
                    if record.fields.len() >= UNINDEXED {
                        record.index.insert(key.clone(), record.fields.len());
                    }
                    record.fields.push((key, mask));
                }
                Some(at) => {
                    if let Some((_, first)) = record.fields.get_mut(at)
                        && (first.coverage(), mask.coverage()) != (Coverage::Whole, Coverage::Whole)
                    {
                        *first = Self::hidden();
                    }
                }
            }
        }
        if record
            .fields
            .iter()
            .all(|(_, mask)| mask.coverage() == Coverage::Hidden)
        {
            return Self::hidden();
        }
        Self(Repr::Record(Arc::new(record)))
    }

    #[inline]
    pub(crate) fn coverage(&self) -> Coverage {
        match self.0 {
            Repr::Hidden => Coverage::Hidden,
            Repr::Whole => Coverage::Whole,
            Repr::Patterns(_) | Repr::Record(_) => Coverage::Partial,
        }
    }

    /// Whether a scalar right here stays.
    #[inline]
    pub(crate) fn allows_leaf(&self) -> bool {
        match &self.0 {
            Repr::Hidden | Repr::Record(_) => false,
            Repr::Whole => true,
            Repr::Patterns(node) => node.allowed,
        }
    }

    /// The mask of the value under `key`.
    pub(crate) fn child(&self, key: &str) -> Self {
        self.next_child(key, &mut 0).into_owned()
    }

    /// [`Self::child`] for the keys of one object in turn. `cursor` starts at 0 and remembers
    /// which key of a record is expected next.
    #[inline]
    pub(super) fn next_child(&self, key: &str, cursor: &mut usize) -> Cow<'_, Self> {
        match &self.0 {
            Repr::Hidden | Repr::Whole => Cow::Borrowed(self),
            Repr::Patterns(node) => node.child(key),
            Repr::Record(record) => Cow::Borrowed(match record.fields.get(*cursor) {
                Some((expected, mask)) if expected == key => {
                    *cursor += 1;
                    mask
                }
                _ => record.seek(key, cursor),
            }),
        }
    }

    /// The coverage of [`Self::next_child`], where it takes no work to tell.
    #[inline(always)]
    pub(super) fn ready_coverage(&self, key: &str, cursor: &mut usize) -> Option<Coverage> {
        const FEW_NAMES: usize = 8;
        let child = match &self.0 {
            Repr::Record(record) => {
                let (_, mask) = record.fields.get(*cursor).filter(|it| it.0 == key)?;
                // A partial one is looked up again, from here.
                *cursor += usize::from(mask.coverage() != Coverage::Partial);
                mask
            }
            Repr::Patterns(node) if node.globs.is_empty() && node.named.len() <= FEW_NAMES => {
                let named = node.named.iter().find(|(name, _)| **name == *key);
                named.map(|it| &it.1).or(node.kinds.first())?.get()?
            }
            _ => return None,
        };
        Some(child.coverage())
    }

    /// `value`, serializing as what stays of it; as `{}` if nothing does.
    pub(crate) fn apply<'a, T: Serialize + ?Sized>(&'a self, value: &'a T) -> impl Serialize + 'a {
        Masked {
            value,
            scope: Scope::top(self, &[]),
        }
    }

    /// What stays of a field's JSON, if anything does.
    pub(crate) fn keep(&self, value: &Json) -> Option<Json> {
        let scope = Scope::top(self, &[]).under(self);
        let stays = scope.keeps::<_, serde_json::Error>(value).ok()?;
        stays.then(|| serde_json::to_value(Masked { value, scope }).ok())?
    }
}

impl fmt::Debug for Mask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Repr::Record(record) => f
                .debug_map()
                .entries(record.fields.iter().map(|(key, mask)| (key, mask)))
                .finish(),
            _ => self.coverage().fmt(f),
        }
    }
}

/// Every query makes its records anew, and comparing this many keys is quicker than hashing them.
const UNINDEXED: usize = 32;

#[derive(Default)]
struct Record {
    fields: Vec<(String, Mask)>,
    /// Of the fields after the first [`UNINDEXED`].
    index: HashMap<String, usize>,
}

impl Record {
    fn position(&self, key: &str) -> Option<usize> {
        let mut first = self.fields.iter().take(UNINDEXED);
        first
            .position(|(name, _)| name == key)
            .or_else(|| self.index.get(key).copied())
    }

    fn seek(&self, key: &str, cursor: &mut usize) -> &Mask {
        // A skipped field or two is the usual reason for a miss, and looking ahead beats hashing.
        let mut ahead = self.fields.iter().enumerate().skip(*cursor).take(4);
        let near = ahead.find_map(|(at, (name, _))| (name == key).then_some(at));
        let Some(at) = near.or_else(|| self.position(key)) else {
            return &HIDDEN;
        };
        *cursor = at + 1;
        self.fields.get(at).map_or(&HIDDEN, |(_, mask)| mask)
    }
}

/// Children are remembered by name or by kind (see [`Keys`]), so the data's own keys take no memory.
struct Node {
    position: Position,
    allowed: bool,
    named: Vec<(Box<str>, OnceLock<Mask>)>,
    globs: Vec<Glob>,
    /// Empty when there are too many kinds.
    kinds: Vec<OnceLock<Mask>>,
}

impl Node {
    fn new(position: Position) -> Self {
        let keys = Keys::of([&position]);
        Self {
            allowed: position.allowed(),
            named: keys
                .names
                .iter()
                .map(|&name| (name.into(), OnceLock::new()))
                .collect(),
            globs: keys.globs.iter().map(|&glob| glob.clone()).collect(),
            kinds: vec![OnceLock::new(); keys.kinds().unwrap_or(0)],
            position,
        }
    }

    fn child(&self, key: &str) -> Cow<'_, Mask> {
        let work_out = || Mask::at(self.position.step(|segment| segment.matches(key)));
        let slot = match self.named.binary_search_by(|(name, _)| (**name).cmp(key)) {
            Ok(at) => self.named.get(at).map(|(_, slot)| slot),
            Err(_) if self.kinds.is_empty() => None,
            Err(_) => self.kinds.get(
                self.globs
                    .iter()
                    .fold(0, |kind, glob| kind << 1 | usize::from(glob.matches(key))),
            ),
        };
        match slot {
            Some(slot) => Cow::Borrowed(slot.get_or_init(work_out)),
            None => Cow::Owned(work_out()),
        }
    }
}
