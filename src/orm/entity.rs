//! An entity as a resource.

use std::{
    any::TypeId,
    sync::{Arc, OnceLock},
};

use sea_orm::{
    ColumnTrait, EntityTrait, IdenStatic, Iterable, ModelTrait, PrimaryKeyToColumn, TryIntoModel,
    sea_query::{ArrayType, ColumnType},
};
use serde::Serialize;

use super::veil;
use crate::policy::{Column, PolicyBuilder, Subject, Table};

impl<U: Subject> PolicyBuilder<U> {
    /// Declares an entity as a resource of this name. Its table is then protected: a permitted
    /// query reaches it only under a permit.
    pub fn resource<E>(self, name: impl Into<String>) -> Self
    where
        E: EntityTrait<Model: Serialize, ActiveModel: TryIntoModel<E::Model>>,
    {
        let mut table = table_of::<E>();
        veil::describe::<E>(&mut table);
        self.table(name.into(), Some(TypeId::of::<E>()), table)
    }
}

/// The column's position in its [`Table`].
pub(super) fn position<C: ColumnTrait>(column: C) -> usize {
    let found = C::iter().position(|other| other.as_str() == column.as_str());
    found.unwrap_or(usize::MAX)
}

pub(super) fn table_of<E: EntityTrait>() -> Table {
    let columns = E::Column::iter().map(|column| {
        let (name, definition) = (column.as_str().to_owned(), column.def());
        let mut names = vec![name.clone(), column.json_key().to_owned()];
        names.dedup();
        Column {
            name,
            iden: column.as_str().into(),
            names,
            sql_type: definition.get_column_type().clone(),
            value_type: value_type::<E>(column, definition.get_column_type()),
            nullable: definition.is_null(),
            spellings: Vec::new(),
            defaults: Vec::new(),
            retype: None,
            select_as: Arc::new(move |expr| column.select_as(expr)),
            save_as: Arc::new(move |expr| column.save_as(expr)),
        }
    });
    let key = E::PrimaryKey::iter().map(|key| position(key.into_column()));
    Table {
        schema: E::default().schema_name().map(str::to_owned),
        name: E::default().table_name().to_owned(),
        iden: E::default().table_name().into(),
        columns: columns.collect(),
        key: key.collect(),
        serial_keys: OnceLock::new(),
    }
}

/// sea-query panics when asked for that of a type that has none, such as pgvector's `Vector`. Such
/// a column is then as opaque as JSON: it is read and written, but is no key, sort or filter.
fn value_type<E: EntityTrait>(column: E::Column, sql_type: &ColumnType) -> ArrayType {
    let asked = match sql_type {
        ColumnType::Vector(_) => None,
        _ => veil::guarded(|| E::Model::get_value_type(column)),
    };
    asked.unwrap_or(ArrayType::Json)
}
