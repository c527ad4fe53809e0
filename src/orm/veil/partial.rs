//! Twins of a partial model.

use std::{collections::BTreeMap, sync::Arc};

use sea_orm::{FromQueryResult, QueryResult};
use serde::Serialize;
use serde_json::Value as Json;

use super::{
    Veil, alike,
    cell::{self, Cell, Holder, Rejection},
    draw::{OtherKeys, Source},
    json_of,
    likeness::is_same,
    parts::StoredJson,
    places::Seen,
    recipe::{Recipe, Slot},
    trace,
};
use crate::{
    attributes::{Coverage, Mask, Picked},
    error::Result,
    policy::{Fidelity, SentAs, Table},
    sql::{Output, Picker},
};

/// Picks the rows of a partial model that have the same flags.
pub(in crate::orm) struct PartialVeil {
    /// For each output.
    masks: Vec<Mask>,
    computed: Vec<(String, Mask)>,
    /// Looked for once a row needs it, and not always found.
    recipe: Option<Option<Arc<Recipe>>>,
    /// By the outputs that the database made NULL and that need a stand-in.
    veils: BTreeMap<Vec<usize>, Veil>,
    /// For rows that hide nothing.
    open: Veil,
}

impl PartialVeil {
    pub(in crate::orm) fn new(picker: &Picker, flags: &[bool]) -> Self {
        let (fields, outputs) = (picker.visibility.masks(flags), &picker.outputs);
        let masks = outputs.iter().map(|output| {
            // A row has one cell under a name, which could be that of any namesake.
            let namesakes = outputs.iter().filter(|it| it.name == output.name);
            let mut limits = namesakes.filter_map(|it| fields.get(it.column?));
            limits
                .find(|it| it.coverage() != Coverage::Whole)
                .map_or(Mask::whole(), Mask::clone)
        });
        let names = picker
            .visibility
            .decision()
            .resource()
            .computed
            .iter()
            .cloned();
        let computed = names.zip(fields.iter().skip(picker.table.columns.len()).cloned());
        let is_selected = |name: &str| outputs.iter().any(|it| alike(&it.name, name));
        let computed = Vec::from_iter(computed.filter(|it| !is_selected(&it.0)));
        Self {
            open: Veil::new([].into(), Vec::new(), computed.clone(), OtherKeys::Shown),
            masks: masks.collect(),
            recipe: None,
            veils: BTreeMap::new(),
            computed,
        }
    }

    /// `others` are rows to learn from where this one tells too little.
    pub(in crate::orm) fn pick<M: FromQueryResult + Serialize>(
        &mut self,
        picker: &Picker,
        row: &QueryResult,
        others: &[QueryResult],
    ) -> Result<Picked<M>> {
        let (prefix, outputs) = (picker.prefix, &picker.outputs);
        let stored = M::from_query_result(row, prefix);
        let is_null = |at: usize| cell::is_null(row, &format!("{prefix}{}", outputs[at].name));
        let mut gaps = Vec::from_iter(
            (0..outputs.len()).filter(|&at| outputs[at].may_be_masked && is_null(at)),
        );
        let is_whole = |at: usize| self.masks[at].coverage() == Coverage::Whole;
        let hides_nothing = (0..outputs.len()).all(is_whole);
        let has_failed = |recipe: &Option<_>| recipe.is_none() && stored.is_err();
        if self.recipe.as_ref().is_none_or(has_failed) && !(hides_nothing && gaps.is_empty()) {
            let others = if stored.is_err() { others } else { &[] };
            let slots = slots(&picker.table, outputs);
            self.recipe = Some(Recipe::from_rows::<M>(&slots, (row, prefix), others));
            self.veils.clear();
        }
        let recipe = self.recipe.as_ref().and_then(Option::as_deref);
        // A nested model all of whose cells are NULL had no row to join, and stays `None`.
        gaps.retain(|&at| {
            let field = recipe.and_then(|it| it.fields.get(at));
            field.is_some_and(|it| {
                it.is_required && stored.is_err() || !it.takes_along.iter().all(|&at| is_null(at))
            })
        });
        if hides_nothing && gaps.is_empty() {
            let stored = stored?;
            let mask = self.open.mask_by_field(&stored, OtherKeys::Shown);
            return Ok(Picked::new(stored, mask));
        }
        let is_veiled = |at: &usize| !is_whole(*at) || gaps.contains(at);
        let (stored, is_repaired) = match stored {
            Ok(stored) => (stored, false),
            Err(error) => {
                let repaired = recipe.and_then(|it| it.repair(row, prefix));
                (
                    repaired
                        .filter(|it| it.1.iter().all(is_veiled))
                        .ok_or(error)?
                        .0,
                    true,
                )
            }
        };
        let is_doubtful =
            |at: usize| recipe.is_some_and(|it| !it.fields[at].is_certain) && !is_null(at);
        let is_faithful = is_repaired
            || !(0..outputs.len()).any(|at| is_whole(at) && is_doubtful(at))
            || recipe.is_some_and(|it| decodes_alike(it, row, prefix, &stored));
        let source = Stored {
            recipe: recipe.filter(|_| is_faithful),
            picker,
            row,
        };
        let veil = self.veils.entry(gaps).or_insert_with_key(|gaps| {
            let mut masks = self.masks.clone();
            gaps.iter().for_each(|&at| masks[at] = Mask::hidden());
            let sent = recipe.map_or_else(|| by_names(outputs, &stored), |it| Arc::clone(&it.sent));
            Veil::new(sent, masks, self.computed.clone(), OtherKeys::Shown)
        });
        veil.draw(stored, &source)
    }

    /// The columns that the model selects and does not send as they are, if that can be learnt.
    pub(in crate::orm) fn altered<M: FromQueryResult + Serialize>(
        table: &Table,
        outputs: &[Output],
        row: Option<(&QueryResult, &str)>,
    ) -> Option<Vec<usize>> {
        let recipe = Recipe::of::<M>(&slots(table, outputs), row)?;
        let sent = outputs.iter().zip(&*recipe.sent);
        let altered = sent.filter(|(_, sent)| sent.fidelity != Fidelity::Verbatim);
        Some(altered.filter_map(|(output, _)| output.column).collect())
    }
}

fn slots<'a>(table: &'a Table, outputs: &'a [Output]) -> Vec<Slot<'a>> {
    let slots = outputs.iter().map(|output| {
        let joined = output.joined.as_ref().map(|(table, at)| (&**table, *at));
        let origin = output.column.map(|at| (table, at)).or(joined);
        let unknown = Slot {
            name: "",
            column: None,
            is_key: false,
        };
        let slot = origin.map_or(unknown, |(table, at)| Slot::of_column(table, at));
        Slot {
            name: &output.name,
            ..slot
        }
    });
    slots.collect()
}

/// Whether a row in memory gives the model that the real one gave.
fn decodes_alike<M: FromQueryResult + Serialize>(
    recipe: &Recipe,
    row: &QueryResult,
    prefix: &str,
    stored: &M,
) -> bool {
    let cells = (0..recipe.fields.len()).map(|at| recipe.read(row, prefix, at));
    let copy = cells
        .collect::<Option<_>>()
        .and_then(|it| recipe.decode::<M>(it));
    let output = |model: &M| json_of(model).unwrap_or_default();
    copy.is_some_and(|copy| is_same(&output(&copy), &output(stored)))
}

/// For a model that no row in memory decodes into.
fn by_names(outputs: &[Output], stored: &impl Serialize) -> Arc<[SentAs]> {
    let names = Vec::from_iter(outputs.iter().map(|it| it.name.as_str()));
    let mut sent = vec![SentAs::default(); names.len()];
    let seen = Seen {
        names: &names,
        effects: &vec![Vec::new(); names.len()],
        tree: &trace::tree(stored),
        output: &json_of(stored).unwrap_or_default(),
    };
    seen.place(&mut sent);
    sent.into()
}

struct Stored<'a> {
    /// `None` if no twin can be had.
    recipe: Option<&'a Recipe>,
    picker: &'a Picker,
    row: &'a QueryResult,
}

impl<M: FromQueryResult> Source<M> for Stored<'_> {
    fn twin(&self, _: &M, cells: &mut dyn Iterator<Item = (usize, &Cell)>) -> Option<M> {
        let (recipe, replaced) = (self.recipe?, Vec::from_iter(cells));
        let cells = self.picker.outputs.iter().enumerate().map(|(at, _)| {
            let found = replaced.iter().find(|it| it.0 == at).map(|it| it.1.clone());
            found.or_else(|| recipe.read(self.row, self.picker.prefix, at))
        });
        recipe.decode(cells.collect::<Option<_>>()?)
    }

    fn stored_json(&self, _: &M, at: usize) -> StoredJson {
        let Picker {
            table,
            outputs,
            prefix,
            ..
        } = self.picker;
        let column = outputs[at].column.and_then(|at| table.columns.get(at));
        let found = match self.recipe.and_then(|it| it.read(self.row, prefix, at)) {
            Some(None) => Some(StoredJson::Null),
            Some(Some(value)) => column.map(|column| StoredJson::of(value, column)),
            None => StoredJson::in_row(
                self.row,
                &format!("{prefix}{}", outputs[at].name),
                Holder::Json,
            ),
        };
        found.unwrap_or(StoredJson::Unknown)
    }

    fn retype(&self, at: usize, json: &Json) -> Result<Json, String> {
        match cell::decode::<M>([(&*self.picker.outputs[at].name, json.clone().into())]) {
            Err(Rejection::Misfit(complaint)) => Err(complaint),
            _ => Ok(Json::Null),
        }
    }

    fn held_json(&self, _: &M, _: usize) -> Option<Json> {
        None
    }

    fn name(&self, at: usize) -> &str {
        &self.picker.outputs[at].name
    }
}
