//! Names that could mean two columns, and keys that a JSON column's type does not have.

use std::collections::BTreeMap;

use sea_orm::FromJsonQueryResult;
use serde::{Deserialize, Serialize};

use super::{mistake, shapes::*};

#[test]
fn a_name_that_could_mean_two_columns_is_a_mistake() {
    shape!(crossed #[derive(Serialize)] {
        #[serde(rename = "legal_name")]
        pub name: String,
        #[serde(rename = "name")]
        pub grade: String,
    });
    for fields in [&["id", "name"], &["*", "!name"]] {
        let error = mistake::<crossed::Entity>(fields)
            .expect("a mistake")
            .to_string();
        assert!(
            error.contains(r#"the column "name" or the column "grade""#),
            "{error}"
        );
    }
    for fields in [&["*"][..], &["legal_name"], &["*", "!grade"]] {
        assert!(mistake::<crossed::Entity>(fields).is_none(), "{fields:?}");
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, FromJsonQueryResult)]
#[serde(deny_unknown_fields)]
pub struct Address {
    door_code: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    owner: Option<Box<Card>>,
    #[serde(default)]
    cards: Vec<Card>,
    #[serde(default, skip_serializing_if = "serde_json::Value::is_null")]
    free: serde_json::Value,
    tags: BTreeMap<String, Card>,
    access: Access,
    grade: Floor,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "by")]
pub enum Access {
    Key,
    Code { digits: u8 },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Floor {
    Ground,
    Upper,
}

#[test]
fn a_key_that_a_json_columns_type_lacks_is_a_mistake() {
    shape!(housed #[derive(Serialize)] { pub addr: Address, pub meta: Option<Json>, });
    let misspelt = [
        ("!addr.doorcode", "door_code"),
        ("addr.doorcode", "door_code"),
        ("!addr.owner.numbr", "number"),
        ("!addr.cards[*].numbr", "number"),
    ];
    for (pattern, meant) in misspelt {
        let error = mistake::<housed::Entity>(&["*", pattern])
            .expect(pattern)
            .to_string();
        assert!(error.contains(&format!("{meant:?}")), "{error}");
    }
    let possible = [
        "!addr.door_code",
        "!addr.owner.number",
        "!addr.cards.number",
        "!addr.free.anything",
        "!addr.tags.anything",
        "!addr.access.digits",
        "!addr.*_code",
        "!meta.anything",
    ];
    for pattern in possible {
        assert!(
            mistake::<housed::Entity>(&["*", pattern]).is_none(),
            "{pattern}"
        );
    }
}
