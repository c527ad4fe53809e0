//! A permit's lists as [`Attributes`] that know a table's fields by all of their names.

use std::collections::BTreeSet;

use crate::{
    attributes::{Attributes, Coverage, Mask},
    permit::{Decision, Permit, Term},
    policy::ListId,
};

impl<R> Permit<R> {
    /// The attributes that `any` grants give on every permitted record, whoever owns it. Empty for
    /// a permit with only `own` grants.
    ///
    /// It says nothing of which records are permitted, as restrictions still decide that.
    pub fn attributes(&self) -> Attributes {
        let terms = self.decision().terms();
        let common = Term::common_restrictions(&terms);
        let binds_all = |id| common.contains(id);
        let everywhere = terms
            .iter()
            .filter(|term| term.rule.is_none() && term.restrictions.iter().all(binds_all));
        let lists: Vec<_> = everywhere.flat_map(|term| &term.lists).copied().collect();
        self.decision().attributes(&lists)
    }
}

impl Decision {
    /// On a table, `!secret_note` hides `secretNote` too, and keys that are no field are hidden.
    pub(crate) fn attributes(&self, lists: &[ListId]) -> Attributes {
        let (union, resource) = (self.union(lists), self.resource());
        if resource.table.iter().all(|table| table.columns.is_empty()) {
            return union;
        }
        let fields = resource.fields().zip(self.field_masks(lists));
        let keys = fields.flat_map(|(names, mask)| {
            let names = BTreeSet::from_iter(names).into_iter();
            names.map(move |name| (name.to_owned(), mask.clone()))
        });
        union.with_mask(Mask::record(keys))
    }

    /// Each field's mask where these lists hold.
    pub(crate) fn field_masks(&self, lists: &[ListId]) -> Vec<Mask> {
        let resource = self.resource();
        let mask = |field| match resource.covers(lists, field) {
            Coverage::Whole => Mask::whole(),
            Coverage::Hidden => Mask::hidden(),
            Coverage::Partial => {
                let names = resource.fields().nth(field).unwrap_or_default();
                self.union(lists).field(&names)
            }
        };
        (0..resource.field_count()).map(mask).collect()
    }
}
