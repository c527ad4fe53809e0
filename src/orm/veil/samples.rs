//! Made-up values, of which a column's Rust type may take some.

use sea_orm::{
    Value,
    sea_query::{ArrayType, ColumnType, DynIden, Enum, OptionEnum},
};
use serde_json::json;

use super::cell::Kind;
use crate::{
    attributes::{Filling, JsonType, Mask},
    policy::Column,
    sql::value,
};

const TEXTS: [&str; 21] = [
    "1",
    "2",
    "0",
    "01",
    "02",
    "true",
    "false",
    "2001-02-03",
    "2002-03-04",
    "01:02:03",
    "02:03:04",
    "00000000-0000-4000-8000-000000000001",
    "00000000-0000-4000-8000-000000000002",
    "one@example.com",
    "two@example.org",
    "https://example.com/",
    "https://example.org/",
    "192.0.2.1",
    "192.0.2.2",
    "{}",
    "[]",
];

/// Made-up values, and then the column's defaults. `json_type` completes the samples of JSON.
pub(super) fn of_column(column: &Column, json_type: JsonType<'_>) -> Vec<Value> {
    let mut samples = made_up(column, json_type);
    samples.extend_from_slice(&column.defaults);
    samples
}

fn made_up(column: &Column, json_type: JsonType<'_>) -> Vec<Value> {
    let kind = Kind::of(column);
    let item_type = match &column.sql_type {
        ColumnType::Array(item) => item,
        sql_type => sql_type,
    };
    let ColumnType::Enum { name, variants } = item_type else {
        return of_kind(&kind, json_type);
    };
    let forms = variants.iter().flat_map(|it| enum_forms(name, it));
    let listed = |form| list_of(&column.value_type, form);
    forms
        .map(|it| if kind.is_list { listed(it) } else { it })
        .collect()
}

pub(super) fn of_kind(kind: &Kind, json_type: JsonType<'_>) -> Vec<Value> {
    if kind.item == ArrayType::Json {
        return of_json(kind.is_list, json_type);
    }
    let items = TEXTS
        .iter()
        .filter_map(|it| Some(kind.exactly(value::parse_as(&kind.item, it)?)));
    let listed = |item| list_of(&kind.item, item);
    items
        .map(|it| if kind.is_list { listed(it) } else { it })
        .collect()
}

/// The values that a Rust enum may convert from.
pub(super) fn enum_forms(name: &DynIden, variant: &DynIden) -> [Value; 2] {
    let (type_name, value) = (name.inner().into(), variant.inner());
    [
        Value::from(value.to_string()),
        Value::Enum(OptionEnum::Some(Box::new(Enum { type_name, value }))),
    ]
}

fn list_of(kind: &ArrayType, item: Value) -> Value {
    Value::Array(kind.clone(), Some(Box::new(vec![item])))
}

fn of_json(is_list: bool, json_type: JsonType<'_>) -> Vec<Value> {
    let seeds = [
        json!({}),
        json!({"_": 1}),
        json!({"_": "1"}),
        json!([]),
        json!([1]),
        json!(["a"]),
        json!([{}]),
        json!(1),
        json!("a"),
    ];
    let mut samples = Vec::new();
    for seed in seeds {
        if let Some(fillings) = json_type.complete(&seed, &Mask::hidden()) {
            samples.extend(Filling::both(&fillings, seed));
        }
    }
    samples.dedup();
    let forms = samples.into_iter().flat_map(|json| {
        // A `Vec` of structs converts from a list of JSON, even where it is stored as one array.
        let list = super::cell::json_list(&json);
        [(!is_list).then(|| json.into()), list]
    });
    forms.flatten().collect()
}
