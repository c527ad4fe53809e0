//! From a statement's rows to picked models.

use std::{collections::BTreeMap, sync::Arc};

use sea_orm::{FromQueryResult, QueryResult};
use serde::Serialize;

use super::{
    attached::{self, Capabilities},
    veil::{Access, PartialVeil, Veil},
};
use crate::{attributes::Picked, error::Result, sql::Picker};

/// Rules with many flags could give every row of a stream a mask of its own.
const MOST_MASKS_KEPT: usize = 1024;

/// What a row is read into.
pub(super) enum Shape<M> {
    /// The entity's model.
    Model(Access<M>),
    Partial,
}

impl<M> Clone for Shape<M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M> Copy for Shape<M> {}

pub(super) struct Decoder<M> {
    pub(super) picker: Picker,
    shape: Shape<M>,
    /// The current row's.
    flags: Vec<bool>,
    kinds: BTreeMap<Vec<bool>, Kind>,
}

/// What rows with the same flags have in common. Of the veils, the shape's own is used.
#[derive(Default)]
struct Kind {
    capabilities: Option<Arc<Capabilities>>,
    model: Option<Veil>,
    partial: Option<PartialVeil>,
}

impl<M: FromQueryResult + Serialize> Decoder<M> {
    pub(super) fn new(picker: Picker, shape: Shape<M>) -> Self {
        Self {
            picker,
            shape,
            flags: Vec::new(),
            kinds: BTreeMap::new(),
        }
    }

    /// `others` are further rows of the statement, which help where this one does not decode.
    pub(super) fn decode(
        &mut self,
        row: &QueryResult,
        others: &[QueryResult],
    ) -> Result<Picked<M>> {
        let Self {
            picker,
            flags,
            kinds,
            ..
        } = self;
        picker.read_flags(row, flags)?;
        let kind = match kinds.get_mut(flags) {
            Some(kind) => kind,
            None => {
                if kinds.len() >= MOST_MASKS_KEPT {
                    kinds.clear();
                }
                let capabilities = attached::capabilities(picker, flags);
                kinds.entry(flags.clone()).or_insert(Kind {
                    capabilities,
                    ..Kind::default()
                })
            }
        };
        let mut picked = match self.shape {
            Shape::Model(access) => {
                let (table, cells) = (&*picker.table, (row, picker.prefix));
                let masks = || picker.visibility.masks(flags);
                let model = access.decode(table, cells, others, masks)?;
                let decision = picker.visibility.decision();
                let new = || access.veil(decision, table, masks(), &model);
                access.pick(
                    kind.model.get_or_insert_with(new),
                    table,
                    model,
                    Some(cells),
                )?
            }
            Shape::Partial => {
                let new = || PartialVeil::new(picker, flags);
                kind.partial
                    .get_or_insert_with(new)
                    .pick(picker, row, others)?
            }
        };
        attached::add(&mut picked, picker, row, kind.capabilities.clone())?;
        Ok(picked)
    }
}
