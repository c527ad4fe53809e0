mod random;
mod rules;

use std::sync::{Arc, OnceLock};

use sea_orm::{
    DbBackend,
    sea_query::{ArrayType, ColumnType},
};

use crate::policy::{Column, Table};

const BACKENDS: [DbBackend; 3] = [DbBackend::Postgres, DbBackend::MySql, DbBackend::Sqlite];

/// The first `key` columns are the key.
fn table(name: &'static str, columns: &[&'static str], key: usize) -> Table {
    let column = |&name: &&'static str| Column {
        name: name.to_owned(),
        iden: name.into(),
        names: Vec::new(),
        sql_type: ColumnType::Integer,
        value_type: ArrayType::Int,
        nullable: false,
        spellings: Vec::new(),
        defaults: Vec::new(),
        retype: None,
        select_as: Arc::new(|it| it),
        save_as: Arc::new(|it| it),
    };
    Table {
        schema: None,
        name: name.to_owned(),
        iden: name.into(),
        columns: columns.iter().map(column).collect(),
        key: (0..key).collect(),
        serial_keys: OnceLock::new(),
    }
}

/// Text with `"` for the quotes of names and `?` for placeholders, as the backend spells it.
fn spelt(sql: &str, backend: DbBackend) -> String {
    match backend {
        DbBackend::Postgres => sql.replace('?', "$1"),
        DbBackend::MySql => sql.replace('"', "`"),
        _ => sql.to_owned(),
    }
}
