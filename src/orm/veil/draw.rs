//! From a stored row to a picked one that serializes its twin.

use std::borrow::Cow;

use serde::Serialize;
use serde_json::Value as Json;

use super::{
    cell::Cell,
    json_of,
    outcome::{Outcome, Outputs},
    parts::{Parted, Pruned, StoredJson},
    places::leads_through_fields,
    probe::Probe,
    trace,
};
use crate::{
    attributes::{Coverage, Mask, Picked},
    error::{Error, Result},
    policy::{Footprint, Sent, SentAs},
};

/// A stored row, from which twins are made. Its cells go by their positions.
pub(super) trait Source<M> {
    /// The row with some cells replaced, if its type takes them.
    fn twin(&self, stored: &M, cells: &mut dyn Iterator<Item = (usize, &Cell)>) -> Option<M>;

    fn stored_json(&self, stored: &M, at: usize) -> StoredJson;

    /// As [`JsonType`](crate::attributes::JsonType), for one cell.
    fn retype(&self, at: usize, json: &Json) -> Result<Json, String>;

    /// The JSON that a model holds in a cell, where that can be asked.
    fn held_json(&self, model: &M, at: usize) -> Option<Json>;

    fn name(&self, at: usize) -> &str;
}

/// What takes a cell's place in the twin.
#[derive(Clone)]
pub(super) struct Swap {
    pub(super) at: usize,
    pub(super) cell: Cell,
    /// A second choice, which shows by comparison where the first went.
    pub(super) other: Cell,
}

impl Swap {
    fn hiding(at: usize, sent: &SentAs) -> Option<Self> {
        let mut stand_ins = sent.stand_ins.iter().cloned();
        let cell = match sent.null {
            Some(_) => None,
            None => Some(stand_ins.next()?),
        };
        let other = stand_ins.next();
        Some(Self { at, cell, other })
    }
}

/// Whether a key that stands for no cell is sent.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum OtherKeys {
    /// Of an entity, whose other keys have to be declared as computed.
    Hidden,
    /// Of a partial model, which may hold whatever it likes.
    Shown,
    /// Of a partial model that still holds a hidden cell, from which any such key could be made.
    Suspect,
}

impl OtherKeys {
    fn beside_hidden_cell(self) -> Self {
        match self {
            Self::Hidden => Self::Hidden,
            Self::Shown | Self::Suspect => Self::Suspect,
        }
    }
}

/// Picks the rows on which the same fields are shown.
pub(in crate::orm) struct Veil {
    pub(super) sent: Sent,
    /// For each cell.
    pub(super) masks: Vec<Mask>,
    pub(super) computed: Vec<(String, Mask)>,
    pub(super) other_keys: OtherKeys,
    /// For the cells that are hidden as a whole and have a stand-in.
    swaps: Vec<Swap>,
    /// The hidden cells that have none.
    irreplaceable: Vec<usize>,
    parted: Vec<Parted>,
    /// The mask of a row that is written field by field, and the keys that it was made for. `None`
    /// in their place if it hides all other keys.
    pub(super) by_field: Option<(Option<Vec<String>>, Mask)>,
    /// Whether that mask hides the made-up parts of JSON, once a row that has some has told.
    /// One row on which it does not settles the matter.
    covers_fillings: Option<bool>,
}

impl Veil {
    pub(super) fn new(
        sent: Sent,
        masks: Vec<Mask>,
        computed: Vec<(String, Mask)>,
        other_keys: OtherKeys,
    ) -> Self {
        let (mut swaps, mut irreplaceable, mut parted) = (Vec::new(), Vec::new(), Vec::new());
        for (at, (sent, mask)) in sent.iter().zip(&masks).enumerate() {
            match mask.coverage() {
                Coverage::Whole => {}
                Coverage::Partial => parted.push(Parted::new(at, mask.clone(), sent)),
                Coverage::Hidden => match Swap::hiding(at, sent) {
                    Some(swap) => swaps.push(swap),
                    None => irreplaceable.push(at),
                },
            }
        }
        Self {
            covers_fillings: None,
            by_field: None,
            sent,
            masks,
            computed,
            other_keys,
            swaps,
            irreplaceable,
            parted,
        }
    }

    pub(super) fn draw<M: Serialize>(
        &mut self,
        stored: M,
        source: &dyn Source<M>,
    ) -> Result<Picked<M>> {
        let mut masks = self
            .masks
            .iter()
            .chain(self.computed.iter().map(|it| &it.1));
        if masks.all(|mask| mask.coverage() == Coverage::Hidden)
            && self.other_keys == OtherKeys::Hidden
        {
            return Ok(Picked::new(stored, Mask::hidden()));
        }
        // Most JSON needs no made-up parts but those that earlier rows did.
        let mut drawn = self.try_twin(&stored, source, false);
        if drawn.is_none() && !self.parted.is_empty() {
            self.covers_fillings.take_if(|covers| *covers);
            drawn = self.try_twin(&stored, source, true);
        }
        let Some((twin, outcome)) = drawn else {
            let veiled = Vec::from_iter(self.veiled());
            if !self.is_maskable(&stored, &stored, &veiled, source) {
                return Err(self.refusal(source));
            }
            let mask = self.mask_by_field(&stored, self.other_keys.beside_hidden_cell());
            return Ok(Picked::new(stored, mask));
        };
        let mut picked = Picked::with_twin(stored, twin, outcome.mask);
        for (key, value) in outcome.computed {
            picked.attach(key, value);
        }
        Ok(picked)
    }

    /// The cells that are not shown in full.
    pub(super) fn veiled(&self) -> impl Iterator<Item = usize> {
        let masks = self.masks.iter().enumerate();
        masks.filter_map(|(at, mask)| (mask.coverage() != Coverage::Whole).then_some(at))
    }

    fn has_own_key(&self, at: usize) -> bool {
        self.sent[at].footprint == Footprint::OwnKey
    }

    /// The twin, unless nothing has to be replaced, with its mask and the computed attributes
    /// that it gets wrong.
    fn try_twin<M: Serialize>(
        &mut self,
        stored: &M,
        source: &dyn Source<M>,
        completes: bool,
    ) -> Option<(Option<M>, Outcome)> {
        let mut swaps = Cow::Borrowed(&self.swaps[..]);
        let mut left = Cow::Borrowed(&self.irreplaceable[..]);
        let probe = Probe {
            stored,
            source,
            swaps: &self.swaps,
        };
        let mut pruned = Vec::new();
        for (index, parted) in self.parted.iter_mut().enumerate() {
            match parted.prune(&probe, completes) {
                Pruned::AsStored => {}
                Pruned::Impossible => left.to_mut().push(parted.at),
                Pruned::To(swap, kept) => {
                    pruned.extend(kept.map(|kept| (index, kept)));
                    swaps.to_mut().push(swap);
                }
            }
        }
        let make = |choose: fn(&Swap) -> &Cell| {
            source.twin(stored, &mut swaps.iter().map(|it| (it.at, choose(it))))
        };
        let twin = match swaps.is_empty() {
            true => None,
            false => Some(make(|it| &it.cell)?),
        };
        let sent = twin.as_ref().unwrap_or(stored);
        let is_masked = || {
            (self.other_keys == OtherKeys::Shown || left.iter().all(|&at| self.has_own_key(at)))
                && self.is_maskable(stored, sent, &left, source)
        };
        let other_keys = match left.is_empty() {
            true => self.other_keys,
            false => is_masked().then_some(self.other_keys.beside_hidden_cell())?,
        };
        let is_filled = pruned.iter().any(|it| it.1.is_filled);
        let mut is_plain = !is_filled || self.covers_fillings == Some(true);
        for (index, kept) in &pruned {
            let parted = &self.parted[*index];
            let shown = parted.shown_by(sent);
            if !completes && !parted.still_fits(&probe, sent, kept, shown.as_ref()) {
                return None;
            }
            is_plain &= kept.accounts_for(shown.as_ref());
        }
        // Only the output tells a nested model that is `None` from one with keys to leave out.
        is_plain &=
            other_keys != OtherKeys::Suspect || self.sent.iter().all(|it| it.path.len() < 2);
        if is_plain && self.is_told_by_field(stored, twin.as_ref()) {
            let mask = self.mask_by_field(sent, other_keys);
            return Some((twin, mask.into()));
        }
        let Some(output) = json_of(sent) else {
            // With nothing replaced, the failure is the serializer's own, and is reported by it.
            return twin
                .is_none()
                .then(|| (None, self.mask_by_field(stored, other_keys).into()));
        };
        let variant = |is_null: bool, choose| {
            let varies = |it: &Swap| it.cell.is_none() == is_null && it.other.is_some();
            swaps.iter().any(varies).then(|| json_of(&make(choose)?))?
        };
        let mut outputs = Outputs {
            other_stand_ins: variant(false, |it| match it.cell.is_some() && it.other.is_some() {
                true => &it.other,
                false => &it.cell,
            }),
            without_nulls: variant(true, |it| {
                if it.cell.is_some() {
                    &it.cell
                } else {
                    &it.other
                }
            }),
            computed: twin.as_ref().map(|_| self.computed_of(stored)),
            output,
        };
        outputs.discount_restless(|| json_of(sent));
        let outcome = self.outcome(&outputs, other_keys, &|at| source.held_json(sent, at));
        if is_filled && self.covers_fillings != Some(false) {
            let by_field = self.mask_by_field(sent, other_keys);
            self.covers_fillings =
                Some(by_field.keep(&outputs.output) == outcome.mask.keep(&outputs.output));
        }
        Some((twin, outcome))
    }

    /// Whether the keys that were learnt are enough to mask the row, as for any derived serializer.
    fn is_told_by_field<M: Serialize>(&self, stored: &M, twin: Option<&M>) -> bool {
        let Some(twin) = twin else {
            let may_be_flattened =
                |it: &SentAs| it.path.is_empty() && self.other_keys == OtherKeys::Hidden;
            return !self.sent.iter().any(may_be_flattened) || trace::is_field_by_field(stored);
        };
        let shows_computed = self
            .computed
            .iter()
            .any(|it| it.1.coverage() != Coverage::Hidden);
        // An entity's computed attribute is then a field that is no column, which its twin has too.
        let has_computed =
            || self.other_keys == OtherKeys::Hidden && trace::is_field_by_field(stored);
        self.veiled().all(|at| self.has_own_key(at))
            && trace::is_field_by_field(twin)
            && (!shows_computed || has_computed())
    }

    /// Whether a mask alone keeps these cells back, though the serializer sees them: each has to
    /// be a field under a known key, and JSON has to be written as it is stored.
    fn is_maskable<M: Serialize>(
        &self,
        stored: &M,
        sent: &M,
        left: &[usize],
        source: &dyn Source<M>,
    ) -> bool {
        let probe = Probe {
            stored,
            source,
            swaps: &self.swaps,
        };
        let mut parted = self.parted.iter().filter(|it| left.contains(&it.at));
        (left.iter()).all(|&at| self.sent[at].footprint != Footprint::Anywhere)
            && self.are_fields(sent, left)
            && parted
                .all(|it| self.sent[it.at].path.len() < 2 && it.shows_only_stored(&probe, sent))
    }

    /// Whether the model writes each of these cells as a field, and nothing beside it that it could
    /// have made of that.
    fn are_fields(&self, model: &impl Serialize, cells: &[usize]) -> bool {
        let paths = || cells.iter().map(|&at| &self.sent[at].path);
        if paths().all(|it| it.len() < 2) && trace::is_field_by_field(model) {
            return true;
        }
        // Only a partial model nests and flattens the structs that hold its cells.
        self.other_keys == OtherKeys::Shown
            && json_of(model).is_some_and(|output| {
                let tree = trace::tree(model);
                paths().all(|path| leads_through_fields(&tree, &output, path))
            })
    }

    fn refusal<M>(&self, source: &dyn Source<M>) -> Error {
        let blamed = match self.irreplaceable.is_empty() {
            true => Vec::from_iter(self.veiled()),
            false => self.irreplaceable.clone(),
        };
        let names = Vec::from_iter(blamed.into_iter().map(|at| source.name(at)));
        Error::wiring(format!(
            "{} cannot be sent without what the permit hides of {names:?}, since no stand-in fits \
             and its serializer could show it under any key; make the hidden fields and parts an \
             `Option`, give the entity's column a `default_value`, or derive `Serialize` without \
             `into` or `flatten` and name each key after its field",
            std::any::type_name::<M>()
        ))
    }
}
