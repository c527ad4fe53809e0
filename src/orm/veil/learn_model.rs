//! Learns how an entity's model is serialized, by changing one column at a time.

use std::sync::OnceLock;

use sea_orm::{
    ActiveModelTrait, ColumnTrait, EntityTrait, IdenStatic, Iterable, ModelTrait, TryIntoModel,
    Value,
    sea_query::{ColumnType, DynIden, Expr},
};
use serde::Serialize;
use serde_json::Value as Json;

use super::{
    cell::{self, Rejection},
    fidelity, guarded, json_of, keys, samples,
    trace::{self, Origin},
};
use crate::{
    attributes::JsonType,
    policy::{Column, Fidelity, Footprint, Sent, SentAs, Table},
};

/// Adds to the table what a made-up model tells. Where none can be made up, the first model that is
/// read has to do.
pub(in crate::orm) fn describe<E>(table: &mut Table)
where
    E: EntityTrait<Model: Serialize, ActiveModel: TryIntoModel<E::Model>>,
{
    for (column, described) in E::Column::iter().zip(&mut table.columns) {
        described.defaults = defaults::<E>(column);
        if described.has_parts() {
            described.retype = Some(retype::<E>);
        }
    }
    let Some(model) = made_up::<E>(table) else {
        return;
    };
    let sent = learn::<E>(&model, table);
    for (column, (described, sent)) in E::Column::iter().zip(table.columns.iter_mut().zip(&*sent)) {
        let Some(key) = sent.key() else { continue };
        described.spellings = spellings::<E>(&model, column, described, key);
        if !described.names.iter().any(|name| name == key) {
            described.names.push(key.to_owned());
        }
    }
    table.serial_keys = OnceLock::from(sent);
}

/// A [`JsonType`] for the column of this name.
fn retype<E: EntityTrait>(name: &str, json: &Json) -> Result<Json, String> {
    let column = E::Column::iter().find(|it| it.as_str() == name);
    let forms = [Some(json.clone().into()), cell::json_list(json)];
    let written = forms.into_iter().flatten().find_map(|form| {
        guarded(|| {
            let mut model = <E::ActiveModel as ActiveModelTrait>::default();
            model.try_set(column?, form).ok()?;
            cell::json_in(model.take(column?).into_value()?)
        })?
    });
    // Setting a column says only that it failed, and decoding it says why.
    written.ok_or_else(
        || match cell::decode::<E::Model>([(name, json.clone().into())]) {
            Err(Rejection::Misfit(complaint)) => complaint,
            _ => String::new(),
        },
    )
}

fn defaults<E: EntityTrait>(column: E::Column) -> Vec<Value> {
    let of_type = guarded(|| E::ActiveModel::default_values().take(column).into_value());
    let mut defaults = Vec::from_iter(of_type.flatten());
    if let Some(Expr::Value(of_column)) = column.def().get_column_default() {
        defaults.push(of_column.clone());
    }
    defaults
}

fn samples_of<E: EntityTrait>(column: &Column) -> Vec<Value> {
    let json_type = |json: &Json| retype::<E>(&column.name, json);
    samples::of_column(column, JsonType(&json_type))
}

/// `None` if some column's type takes none of the samples and has no default, or if the model's
/// serializer does not take the result.
fn made_up<E>(table: &Table) -> Option<E::Model>
where
    E: EntityTrait<Model: Serialize, ActiveModel: TryIntoModel<E::Model>>,
{
    let mut model = <E::ActiveModel as ActiveModelTrait>::default();
    for (column, described) in E::Column::iter().zip(&table.columns) {
        let mut samples = samples_of::<E>(described).into_iter();
        samples.find(|it| guarded(|| model.try_set(column, it.clone()).is_ok()) == Some(true))?;
    }
    let model = model.try_into_model().ok()?;
    json_of(&model).map(|_| model)
}

/// The model with another value in one column, and its output, if it takes that value.
fn with<E>(model: &E::Model, column: E::Column, value: &Value) -> Option<(E::Model, Json)>
where
    E: EntityTrait<Model: Serialize>,
{
    let mut changed = model.clone();
    guarded(|| changed.try_set(column, value.clone()).ok())??;
    json_of(&changed).map(|output| (changed, output))
}

pub(super) fn learn<E>(model: &E::Model, table: &Table) -> Sent
where
    E: EntityTrait<Model: Serialize>,
{
    // A model that was read is made up as far as can be, so that its cells decide nothing.
    let (mut model, mut sent) = (model.clone(), Vec::new());
    for (column, described) in E::Column::iter().zip(&table.columns) {
        let mut stand_ins = Vec::new();
        for sample in samples_of::<E>(described) {
            let is_other =
                |it: &E::Model| stand_ins.is_empty() || it.get(column) != model.get(column);
            let taken = with::<E>(&model, column, &sample);
            let Some((changed, _)) = taken.filter(|it| sample.is_some() && is_other(&it.0)) else {
                continue;
            };
            stand_ins.push(sample);
            match stand_ins.len() {
                1 => model = changed,
                _ => break,
            }
        }
        let null = model.get(column).as_null();
        sent.push(SentAs {
            null: with::<E>(&model, column, &null).map(|_| null),
            stand_ins,
            ..SentAs::default()
        });
    }
    let keys = keys_of::<E>(&model, table, &sent);
    // Where a column could not be changed, its key is a guess by name, which the order has to bear out.
    let written = trace::in_order(&model).unwrap_or_default();
    let places = keys
        .iter()
        .flatten()
        .map(|key| written.iter().position(|it| it == key));
    let are_in_order = places.is_sorted();
    for (at, (column, sent)) in E::Column::iter().zip(&mut sent).enumerate() {
        let key = keys[at].as_deref();
        sent.path = Vec::from_iter(key.map(str::to_owned));
        let is_guess = sent.stand_ins.len() < 2;
        sent.footprint = match keys
            .iter()
            .filter(|it| key.is_some() && it.as_deref() == key)
            .count()
        {
            _ if is_guess && !are_in_order => Footprint::Anywhere,
            0 | 1 => Footprint::OwnKey,
            _ => Footprint::SharedKey,
        };
        let is_named = |key| {
            table.columns[at]
                .names
                .iter()
                .any(|it| keys::alike(it, key))
        };
        sent.is_made = key.is_some_and(|it| !is_named(it) && origin_of(&model, it) == Origin::Made);
        let seen = key.filter(|key| written.iter().any(|it| it == key));
        sent.fidelity = seen.map_or(Fidelity::Redacted, |key| {
            let origin = (!table.key.contains(&at)).then(|| origin_of(&model, key));
            let under_key = |value: &Value| {
                let (_, output) = with::<E>(&model, column, value)?;
                Some(output.get(key).cloned().unwrap_or_default())
            };
            fidelity::judge(&table.columns[at], &sent.stand_ins, origin, &under_key)
        });
    }
    sent.into()
}

/// A model that makes any key's value is written by hand, and could do so with the others too.
fn origin_of(model: &impl Serialize, key: &str) -> Origin {
    let mut found = Origin::Made;
    trace::trace(model, |name, origin| {
        if name == key {
            found = origin;
        }
    });
    if trace::is_field_by_field(model) {
        found
    } else {
        Origin::Made
    }
}

fn keys_of<E>(model: &E::Model, table: &Table, sent: &[SentAs]) -> Vec<Option<String>>
where
    E: EntityTrait<Model: Serialize>,
{
    let before = json_of(model).unwrap_or_default();
    let is_derived = trace::is_field_by_field(model);
    let effects = E::Column::iter().zip(sent).map(|(column, sent)| {
        let other = sent.stand_ins.get(1);
        let (changed, after) = with::<E>(model, column, other.or(sent.null.as_ref())?)?;
        let cells = [model.get(column), changed.get(column)];
        if cells[0] == cells[1] {
            return None;
        }
        let [old, new] = cells.map(cell::json_in);
        if !is_derived && (is_flattened(old, &before) || is_flattened(new, &after)) {
            return Some(Vec::new());
        }
        let paths = keys::changed(&before, &after, &json_of(model)?).into_iter();
        let mut changed = Vec::from_iter(paths.filter_map(|path| path.into_iter().next()));
        changed.dedup();
        Some(changed)
    });
    let effects = Vec::from_iter(effects);
    let mut written = trace::in_order(model).unwrap_or_default();
    if !is_derived {
        // A map does not tell of the key that it leaves out for a `None`.
        let columns = E::Column::iter().zip(&effects);
        let unseen = columns.filter(|(it, effect)| effect.is_none() && !model.get(*it).is_some());
        let names = unseen.map(|(it, _)| it.json_key().to_owned());
        written.extend(Vec::from_iter(names.filter(|it| !written.contains(it))));
    }
    keys::assign(table, effects, &written)
}

/// Such a column has no key of its own: each row's JSON brings its keys along.
fn is_flattened(cell: Option<Json>, output: &Json) -> bool {
    let (Some(cell @ Json::Object(entries)), Json::Object(output)) = (&cell, output) else {
        return false;
    };
    !entries.is_empty()
        && entries.iter().all(|(key, it)| output.get(key) == Some(it))
        && output.values().all(|it| it != cell)
}

/// How the model writes each variant of an enum column, under `key`.
fn spellings<E: EntityTrait<Model: Serialize>>(
    model: &E::Model,
    column: E::Column,
    described: &Column,
    key: &str,
) -> Vec<(String, String)> {
    let ColumnType::Enum { name, variants } = &described.sql_type else {
        return Vec::new();
    };
    let spelling = |variant: &DynIden| {
        let forms = samples::enum_forms(name, variant);
        let (_, output) = forms.iter().find_map(|it| with::<E>(model, column, it))?;
        Some((output.get(key)?.as_str()?.to_owned(), variant.to_string()))
    };
    variants.iter().filter_map(spelling).collect()
}
