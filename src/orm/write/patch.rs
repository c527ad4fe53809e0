//! What is to be written.

use std::{collections::BTreeMap, fmt, marker::PhantomData};

use sea_orm::{ActiveModelTrait, ActiveValue, ColumnTrait, EntityTrait, Iterable, Value};
use serde_json::Value as Json;

use super::nested::has_nested_changes;
use crate::orm::entity::position;

/// The fields that a client wants to write to a row of `E`, and those that the server presets.
///
/// It comes from an `ActiveModel`, or from JSON by [`from_json`](Self::from_json) or `Deserialize`.
/// A field that is absent is left alone, and one that is null is set to NULL. Every field but the
/// presets needs a grant. `Debug` shows no values.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/sample.rs"));
/// # use {rowgate::{ErrorKind, Patch}, serde_json::json};
/// # #[tokio::main] async fn main() -> Result<(), rowgate::BoxError> {
/// # let (db, policy, user) = sample().await?;
/// let update = policy.permit::<document::Entity>(&user, "update")?;
/// update.update(&db, 1, Patch::from_json(json!({"title": "Plan"}))?).await?;
///
/// // The user would not own the row afterwards.
/// let given_away = update.update(&db, 1, Patch::from_json(json!({"creator_id": 8}))?).await;
/// assert_eq!(given_away.unwrap_err().kind(), ErrorKind::Forbidden);
/// # Ok(()) }
/// ```
#[must_use]
pub struct Patch<E> {
    pub(super) changes: Changes,
    entity: PhantomData<fn() -> E>,
}

/// A [`Patch`] by the positions of its columns.
#[derive(Clone, Default)]
pub(super) struct Changes {
    pub(super) given: BTreeMap<usize, Given>,
    pub(super) presets: BTreeMap<usize, Value>,
    /// For a new row these come before `presets`.
    pub(super) presets_on_create: BTreeMap<usize, Value>,
    pub(super) strips: bool,
    /// Whether it came from a model with changes to related rows, which every write refuses.
    pub(super) is_nested: bool,
}

/// A field that the client set.
#[derive(Clone)]
pub(super) struct Given {
    /// What the client called it.
    pub(super) name: String,
    pub(super) value: Value,
    /// For a JSON column, the value before the model's type added its defaults.
    pub(super) sent: Option<Json>,
    /// sea-orm inserts an `Unchanged` field, and does not update it.
    pub(super) is_unchanged: bool,
}

impl Changes {
    pub(super) fn presets(&self, is_new: bool) -> BTreeMap<usize, Value> {
        let mut presets = self.presets.clone();
        if is_new {
            presets.extend(self.presets_on_create.clone());
        }
        presets
    }
}

impl<E: EntityTrait> Patch<E> {
    /// A patch that sets nothing.
    pub fn new() -> Self {
        Self::of(BTreeMap::new())
    }

    pub(super) fn of(given: BTreeMap<usize, Given>) -> Self {
        let changes = Changes {
            given,
            ..Changes::default()
        };
        Self {
            changes,
            entity: PhantomData,
        }
    }

    /// Sets a field on the server's behalf, so that it needs no grant. The row as stored still has
    /// to be permitted. A client that sends the field too needs a grant for it, and the same value.
    pub fn preset(mut self, column: E::Column, value: impl Into<Value>) -> Self {
        self.changes.presets.insert(position(column), value.into());
        self
    }

    /// As [`preset`](Self::preset), but only where the write creates the row: for an upsert that
    /// must not take an existing row over.
    pub fn preset_on_create(mut self, column: E::Column, value: impl Into<Value>) -> Self {
        let presets = &mut self.changes.presets_on_create;
        presets.insert(position(column), value.into());
        self
    }

    /// Leaves out the fields that would be refused, and writes the rest. A row that is not
    /// permitted is still refused.
    pub fn strip_forbidden(mut self) -> Self {
        self.changes.strips = true;
        self
    }

    /// The value that the client gave a field, for the application's own validation.
    pub fn get(&self, column: E::Column) -> Option<&Value> {
        let given = self.changes.given.get(&position(column));
        given.map(|given| &given.value)
    }
}

/// Takes the `Set` fields. As in sea-orm, `Unchanged` ones are written to a new row only.
///
/// A write refuses an `ActiveModelEx` that adds, changes or links related rows.
impl<E: EntityTrait, A: ActiveModelTrait<Entity = E>> From<A> for Patch<E> {
    fn from(mut model: A) -> Self {
        let is_nested = has_nested_changes(&model);
        let given = E::Column::iter().enumerate().filter_map(|(at, column)| {
            let value = model.take(column);
            let given = Given {
                name: column.json_key().to_owned(),
                is_unchanged: matches!(value, ActiveValue::Unchanged(_)),
                value: value.into_value()?,
                sent: None,
            };
            Some((at, given))
        });
        let mut patch = Self::of(given.collect());
        patch.changes.is_nested = is_nested;
        patch
    }
}

impl<E: EntityTrait> Default for Patch<E> {
    fn default() -> Self {
        Self::new()
    }
}

impl<E> Clone for Patch<E> {
    fn clone(&self) -> Self {
        Self {
            changes: self.changes.clone(),
            entity: PhantomData,
        }
    }
}

impl<E> fmt::Debug for Patch<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields: Vec<_> = self.changes.given.values().map(|it| &it.name).collect();
        f.debug_struct("Patch")
            .field("fields", &fields)
            .finish_non_exhaustive()
    }
}
