//! The entity's own part in a write: its types, and its `ActiveModelBehavior` hooks.

use std::collections::HashMap;

use async_trait::async_trait;
use sea_orm::{
    ActiveModelBehavior, ActiveModelTrait, ActiveValue, ColumnTrait, EntityTrait, FromQueryResult,
    IntoActiveModel, Iterable, ModelTrait, QueryResult, Value,
};
use serde::Serialize;

use super::patch::Changes;
use crate::{
    attributes::Picked,
    error::{Error, Result},
    orm::{
        entity::table_of,
        veil::{Access, repair},
    },
    sql::{
        Transaction,
        write::{Cells, Grants, Surveyed},
    },
};

/// A row that was written and has passed its checks.
pub(super) struct Saved {
    pub(super) row: Surveyed,
    pub(super) is_new: bool,
}

#[async_trait]
pub(super) trait Behavior: Send {
    /// What a client calls each column.
    fn names(&self) -> Vec<&'static str>;

    /// The cells to store, once the hook has had its say. `old` is the row unless it is new.
    async fn before_save(
        &mut self,
        db: &Transaction,
        old: Option<&QueryResult>,
        changes: &Changes,
        cells: &Cells,
    ) -> Result<Cells>;

    async fn after_save(&mut self, db: &Transaction, rows: Vec<Saved>, read: &Grants)
    -> Result<()>;

    async fn before_delete(&mut self, db: &Transaction, row: &QueryResult) -> Result<()>;

    /// For each row that [`Self::before_delete`] has seen.
    async fn after_delete(&mut self, db: &Transaction) -> Result<()>;
}

pub(super) struct Typed<E: EntityTrait> {
    /// The written rows, as the read permit shows them.
    pub(super) saved: Vec<Picked<E::Model>>,
    deleted: Vec<E::ActiveModel>,
}

impl<E: EntityTrait> Default for Typed<E> {
    fn default() -> Self {
        Self {
            saved: Vec::new(),
            deleted: Vec::new(),
        }
    }
}

#[async_trait]
impl<E> Behavior for Typed<E>
where
    E: EntityTrait<Model: Serialize + IntoActiveModel<E::ActiveModel>, ActiveModel: Send>,
{
    fn names(&self) -> Vec<&'static str> {
        E::Column::iter().map(|it| it.json_key()).collect()
    }

    async fn before_save(
        &mut self,
        db: &Transaction,
        old: Option<&QueryResult>,
        changes: &Changes,
        cells: &Cells,
    ) -> Result<Cells> {
        let is_new = old.is_none();
        let mut model = match old {
            Some(row) => stored::<E>(row)?,
            None => <E::ActiveModel as ActiveModelBehavior>::new(),
        };
        // JSON as the model's type has it, which can lack stored parts that have to stay.
        let mut retyped = Cells::new();
        for (at, column) in E::Column::iter().enumerate() {
            let Some(value) = cells.get(&at) else {
                continue;
            };
            let set = model.try_set(column, value.clone());
            set.map_err(|error| misfit(changes, at, column.json_key(), is_new).with_source(error))?;
            if !is_new && matches!(value, Value::Json(_)) {
                retyped.extend(model.get(column).into_value().map(|value| (at, value)));
            }
        }
        let mut model = model.before_save(db, is_new).await?;
        let stored = E::Column::iter().enumerate().filter_map(|(at, column)| {
            let value = match model.take(column) {
                ActiveValue::Set(value) if retyped.get(&at) == Some(&value) => cells[&at].clone(),
                ActiveValue::Unchanged(_) if !is_new => return None,
                value => value.into_value()?,
            };
            Some((at, value))
        });
        Ok(stored.collect())
    }

    async fn after_save(
        &mut self,
        db: &Transaction,
        rows: Vec<Saved>,
        read: &Grants,
    ) -> Result<()> {
        let (decision, access) = (&read.decision, Access::of::<E>());
        let (table, mut veils) = (decision.table()?, HashMap::new());
        let json_of = |model: &E::Model| {
            let columns = E::Column::iter().zip(&table.columns);
            Vec::from_iter(
                columns
                    .filter(|it| it.1.has_parts())
                    .map(|it| model.get(it.0)),
            )
        };
        self.saved = Vec::with_capacity(rows.len());
        for Saved { row, is_new } in rows {
            let cells = (&row.row, "");
            let model = access.decode(table, cells, &[], || read.masks(&row.readable))?;
            let stored_json = json_of(&model);
            let model = E::ActiveModel::after_save(model, db, is_new).await?;
            // The row no longer tells what the JSON is if the hook has changed that.
            let cells = (json_of(&model) == stored_json).then_some(cells);
            let new = |holding: &Vec<_>| access.veil(decision, table, read.masks(holding), &model);
            let veil = veils.entry(row.readable).or_insert_with_key(new);
            self.saved.push(access.pick(veil, table, model, cells)?);
        }
        Ok(())
    }

    async fn before_delete(&mut self, db: &Transaction, row: &QueryResult) -> Result<()> {
        let model = stored::<E>(row)?;
        self.deleted.push(model.before_delete(db).await?);
        Ok(())
    }

    async fn after_delete(&mut self, db: &Transaction) -> Result<()> {
        for model in std::mem::take(&mut self.deleted) {
            model.after_delete(db).await?;
        }
        Ok(())
    }
}

/// The row for a hook. A cell that does not decode is not set, so that it holds up no write and no
/// hook takes a made-up value for it.
fn stored<E>(row: &QueryResult) -> Result<E::ActiveModel>
where
    E: EntityTrait<Model: Serialize + IntoActiveModel<E::ActiveModel>>,
{
    let (model, undecoded) = match E::Model::from_query_result(row, "") {
        Ok(model) => (model, Vec::new()),
        Err(error) => repair(&table_of::<E>(), (row, ""), &[]).ok_or(error)?,
    };
    let mut model = model.into_active_model();
    for column in undecoded
        .into_iter()
        .filter_map(|at| E::Column::iter().nth(at))
    {
        model.not_set(column);
    }
    Ok(model)
}

/// A client's value has the field's type, unless it is JSON of which only some parts were written.
fn misfit(changes: &Changes, column: usize, name: &str, is_new: bool) -> Error {
    match changes.given.get(&column) {
        Some(given) if !changes.presets(is_new).contains_key(&column) => Error::invalid_field(
            &given.name,
            "is incomplete without the parts that may not be written",
        ),
        _ => Error::wiring(format!(
            "the preset of {name:?} is not of that field's type; pass a value of the type that the \
             model declares"
        )),
    }
}
