//! How much of a cell its serializer sends, judged by values that differ very little.

use sea_orm::{
    Value,
    sea_query::{ArrayType, ColumnType},
};
use serde_json::Value as Json;

use super::trace::Origin;
use crate::{
    policy::{Column, Fidelity},
    sql::value,
};

/// Each row has a value, and then others that differ from it in one place.
const TEXTS: [&[&str]; 1] = [&[
    "Some.Long.Name.0123456789@mail.example.com",
    "Xome.Long.Name.0123456789@mail.example.com",
    "Some.Long.Name.0123x56789@mail.example.com",
    "Some.Long.Name.0123456789@mail.example.cox",
]];
const OTHERS: [&[&str]; 6] = [
    &["111", "112", "121"],
    &["1234567", "1234568", "2234567"],
    &["1.2341", "1.2342"],
    &["2001-02-03", "2001-02-04"],
    &["01:02:03.000001", "01:02:03.000002"],
    &["2001-02-03T01:02:03.000001", "2001-02-03T01:02:03.000002"],
];

/// `sent` gives what the column's key holds for a value, unless its type does not take that.
/// `origin` is `None` for a key column, which a cursor needs too much to leave out on suspicion.
pub(super) fn judge(
    column: &Column,
    stand_ins: &[Value],
    origin: Option<Origin>,
    sent: &dyn Fn(&Value) -> Option<Json>,
) -> Fidelity {
    let kind = &column.value_type;
    if value::expected(column).is_none() {
        return Fidelity::Verbatim;
    }
    if let [one, other] = stand_ins
        && sent(one) == sent(other)
    {
        return Fidelity::Redacted;
    }
    let is_text = *kind == ArrayType::String;
    let is_exact = is_text || value::parse_as(kind, "111").is_some() && *kind != ArrayType::Bytes;
    let is_enum = matches!(column.sql_type, ColumnType::Enum { .. });
    let mut fidelity = match origin {
        Some(Origin::Made) => Fidelity::Changed,
        // It can treat other values otherwise than the samples, such as by cutting long ones short.
        Some(Origin::Wrapped) if is_exact && !is_enum => Fidelity::Changed,
        _ => Fidelity::Verbatim,
    };
    for texts in if is_text { &TEXTS[..] } else { &OTHERS[..] } {
        let tried = texts
            .iter()
            .filter_map(|text| Some((text, sent(&value::parse_as(kind, text)?)?)));
        let tried = Vec::from_iter(tried);
        let Some(((text, first), rest)) = tried.split_first() else {
            continue;
        };
        let is_lossy = rest.iter().any(|(_, other)| other == first);
        let holds_text = || {
            first
                .to_string()
                .to_lowercase()
                .contains(&text.to_lowercase())
        };
        let is_digest = is_text && origin == Some(Origin::Made) && !holds_text();
        // A rounded fraction or time is formatting, and no attempt to keep a secret.
        if is_digest || is_lossy && is_exact && (is_text || !text.contains('.')) {
            return Fidelity::Redacted;
        }
        if is_lossy || is_exact && !spells(first, text) {
            fidelity = Fidelity::Changed;
        }
    }
    fidelity
}

fn spells(sent: &Json, text: &str) -> bool {
    let as_single = |number: f64| number as f32;
    sent.as_str() == Some(text)
        || sent
            .as_f64()
            .map(as_single)
            .is_some_and(|it| text.parse() == Ok(it))
}
