//! Chooses among the variants that could be made up. An enum's tag decides which of the keys
//! beside it are read, so the wrong one loses them.

use serde_json::Value as Json;

use super::{Filling, JsonType};
use crate::attributes::Mask;

/// The fillings that suit some JSON best.
#[derive(Default)]
pub(crate) struct Completion {
    pub(crate) fillings: Vec<Filling>,
    /// Whether another variant would have suited it less, so that other JSON may need other ones.
    pub(crate) is_particular: bool,
}

/// How far what a type writes is from what it was given, in parts. Losing one is the worse.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Distance {
    pub(crate) lost: usize,
    pub(crate) added: usize,
}

impl JsonType<'_> {
    /// As [`Self::complete`], with the variants whose result has the least `distance`. The second
    /// values of the fillings lose no more than the first.
    pub(crate) fn complete_closely(
        self,
        json: &Json,
        mask: &Mask,
        distance: &dyn Fn(&Json) -> Distance,
    ) -> Option<Completion> {
        let filled = |fillings: &[Filling]| Filling::both(fillings, json.clone());
        let mut fillings = self.complete(json, mask)?;
        if fillings.is_empty() {
            return Some(Completion::default());
        }
        let (mut least, mut is_particular) = (distance(&filled(&fillings)[0]), false);
        let mut at = 0;
        while let Some(filling) = fillings.get(at) {
            for rival in Vec::from_iter(filling.rivals()) {
                let start = [&fillings[..at], &[rival]].concat();
                let found = self.complete_from(json, mask, start);
                let found = found.map(|it| (distance(&filled(&it)[0]), it));
                is_particular |= found.as_ref().is_none_or(|it| it.0 != least);
                if let Some(closer) = found.filter(|it| it.0 < least) {
                    (least, fillings) = closer;
                }
            }
            at += 1;
        }
        // A second value that fails, or loses a part, would spoil the comparison with the first.
        let wishes = Vec::from_iter(fillings.iter_mut().map(Filling::take_seconds));
        for (at, seconds) in wishes.into_iter().enumerate() {
            for second in seconds {
                let mut tried = fillings.clone();
                tried[at].values[1] = second;
                let [_, other] = filled(&tried);
                let is_close = |it: Distance| match tried[at].is_variant() {
                    true => it <= least,
                    false => it.lost <= least.lost,
                };
                if self.0(&other).is_ok() && is_close(distance(&other)) {
                    fillings = tried;
                    break;
                }
            }
        }
        Some(Completion {
            fillings,
            is_particular,
        })
    }
}

impl Filling {
    /// The values that could be its second, which is meanwhile the same as its first.
    fn take_seconds(&mut self) -> Vec<Json> {
        let [first, second] = &mut self.values;
        let own = std::mem::replace(second, first.clone());
        let others = self.variants.iter().map(|it| it[0].clone());
        others.chain([own]).filter(|it| it != first).collect()
    }
}
