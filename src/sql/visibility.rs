//! Which fields the permitted rows show, and which tests of a row decide it.

use std::collections::BTreeMap;

use super::{Context, Test};
use crate::{
    attributes::{Coverage, Mask},
    error::Result,
    permit::Decision,
    policy::ListId,
};

/// Fields go by their position in [`Resource::fields`](crate::policy::Resource::fields).
#[derive(Clone)]
pub(crate) struct Visibility {
    decision: Decision,
    /// For each field, whether every permitted row shows all of it.
    everywhere: Vec<bool>,
    /// The lists that hold on every permitted row.
    base: Vec<ListId>,
    /// For each flag, the lists that hold where it is set.
    flagged: Vec<Vec<ListId>>,
}

/// What the database has to work out for a [`Visibility`].
pub(crate) struct RowTests {
    /// The permitted rows.
    pub(crate) filter: Test,
    /// Each flag, on a row that has passed the filter.
    pub(crate) flags: Vec<Test>,
}

impl Visibility {
    /// Terms with the same lists share a flag, and terms that add nothing get none.
    pub(crate) fn of(decision: &Decision, context: &mut Context) -> Result<(Self, RowTests)> {
        let evaluated = context.evaluate(decision, decision.terms())?;
        let mut classes = BTreeMap::<_, Vec<&Test>>::new();
        for (term, test) in &evaluated.terms {
            classes.entry(&term.lists).or_default().push(test);
        }
        let mut classes = Vec::from_iter(classes);

        let alone = classes.len() == 1;
        let certain = classes
            .iter()
            .filter(|(_, it)| alone || it.contains(&&Test::Always));
        let base: Vec<ListId> = certain.flat_map(|(lists, _)| *lists).copied().collect();
        let resource = decision.resource();
        let whole = |lists: &[ListId], field| resource.covers(lists, field) == Coverage::Whole;
        let everywhere: Vec<bool> = (0..resource.field_count())
            .map(|field| {
                let by_all = classes.iter().all(|(lists, _)| whole(lists, field));
                whole(&base, field) || (by_all && !classes.is_empty())
            })
            .collect();
        classes.retain(|(lists, _)| {
            let mut open = everywhere.iter().enumerate().filter(|(_, shown)| !**shown);
            lists.iter().any(|list| !base.contains(list))
                && open.any(|(field, _)| resource.covers(lists, field) != Coverage::Hidden)
        });

        let classes = classes.into_iter();
        let (flagged, flags) = classes
            .map(|(lists, it)| (lists.clone(), Test::any(it.into_iter().cloned())))
            .unzip();
        let filter = evaluated.filter();
        let visibility = Self {
            decision: decision.clone(),
            everywhere,
            base,
            flagged,
        };
        Ok((visibility, RowTests { filter, flags }))
    }

    pub(crate) fn decision(&self) -> &Decision {
        &self.decision
    }

    pub(crate) fn everywhere(&self, field: usize) -> bool {
        self.everywhere.get(field) == Some(&true)
    }

    /// Whether a row could show all of the field.
    pub(crate) fn somewhere(&self, field: usize) -> bool {
        self.everywhere(field) || self.flags_showing(field).next().is_some()
    }

    /// Whether a row could show some of the field, and not all.
    pub(crate) fn may_show_part(&self, field: usize) -> bool {
        let resource = self.decision.resource();
        let mut lists = self.flagged.iter().chain([&self.base]);
        !self.everywhere(field) && lists.any(|it| resource.covers(it, field) == Coverage::Partial)
    }

    /// The flags of which any one shows all of a field that is not shown [`Self::everywhere`].
    pub(crate) fn flags_showing(&self, field: usize) -> impl Iterator<Item = usize> {
        let resource = self.decision.resource();
        let flags = self.flagged.iter().enumerate();
        flags.filter_map(move |(at, lists)| {
            (resource.covers(lists, field) == Coverage::Whole).then_some(at)
        })
    }

    /// Each field's mask on a permitted row with these flags.
    pub(crate) fn masks(&self, flags: &[bool]) -> Vec<Mask> {
        let set = self.flagged.iter().zip(flags).filter(|(_, set)| **set);
        let lists = set.flat_map(|(lists, _)| lists).chain(&self.base);
        let mut masks = self
            .decision
            .field_masks(&lists.copied().collect::<Vec<_>>());
        for (mask, _) in masks.iter_mut().zip(&self.everywhere).filter(|it| *it.1) {
            *mask = Mask::whole();
        }
        masks
    }
}
