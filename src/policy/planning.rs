//! A policy's setting of the planner, and what the planner has found out under that policy.

use std::{
    any::Any,
    collections::HashMap,
    sync::{Arc, PoisonError, RwLock},
    time::{Duration, Instant},
};

const HINT_LIFE: Duration = Duration::from_secs(60);
const MOST_HINTS: usize = 50_000;

/// How rules become SQL. Beyond on and off it is for rowgate's own tests, and may change.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Planning {
    #[default]
    On,
    Off,
    /// Chooses as if every table were large and every column indexed.
    Probing,
    // Each of the rest forces one shape wherever it means the same.
    Lookups,
    EachRow,
    Merged,
    Arrays,
    Fenced,
    Keys,
    Walk,
}

pub(crate) type Hint = Arc<dyn Any + Send + Sync>;

/// The answers of probes and of the database's catalogue, by a hash of the question.
#[derive(Default)]
pub(crate) struct Hints(RwLock<HashMap<u64, (Instant, Hint)>>);

impl Hints {
    pub(crate) fn get(&self, question: u64) -> Option<Hint> {
        let hints = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let (learnt, hint) = hints.get(&question)?;
        (learnt.elapsed() < HINT_LIFE).then(|| Arc::clone(hint))
    }

    pub(crate) fn insert(&self, question: u64, hint: Hint) {
        let mut hints = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        if hints.len() >= MOST_HINTS {
            hints.retain(|_, (learnt, _)| now - *learnt < HINT_LIFE);
            // Or the next few would each sweep again.
            if hints.len() > MOST_HINTS / 2 {
                hints.clear();
            }
        }
        hints.insert(question, (now, hint));
    }
}
