//! Partial models of `staff`, each serialized in an awkward way.

use sea_orm::{ColumnTrait, DerivePartialModel, ExprTrait};
use serde::{Serialize, Serializer, ser::SerializeStruct};
use serde_json::{Value as Json, json};

use super::shapes::{Grade, Meta, RenamedMeta, as_text, plain};

macro_rules! partial {
    ($(#[$attribute:meta])* $name:ident { $($fields:tt)* }) => {
        #[derive(Clone, DerivePartialModel)]
        #[sea_orm(entity = "plain::Entity")]
        $(#[$attribute])*
        pub struct $name { $($fields)* }
    };
}
pub(super) use partial;

partial!(#[derive(Serialize)] Plain {
    name: String,
    pub salary: i32,
    bonus: Option<i32>,
    grade: Grade,
    meta: Option<Meta>,
});

partial!(#[derive(Serialize)] Details { name: String, salary: i32, meta: Option<Json> });

partial!(
    #[derive(Serialize)]
    Nested {
        id: i32,
        #[sea_orm(nested)]
        details: Details,
        #[sea_orm(skip)]
        url: String,
        #[sea_orm(skip)]
        rank: i32,
    }
);

partial!(#[derive(Serialize)] Flattened {
    bonus: Option<i32>,
    #[sea_orm(nested)]
    #[serde(flatten)]
    details: Option<Details>,
});

partial!(#[derive(Serialize)] Swapped {
    #[serde(rename = "salary")]
    name: String,
    #[serde(rename = "name")]
    salary: i32,
    #[sea_orm(from_col = "salary")]
    again: i32,
    #[sea_orm(from_expr = "plain::Column::Salary.into_expr().mul(2)")]
    twice: Option<i32>,
    meta: Option<RenamedMeta>,
});

partial!(#[derive(Serialize)] #[serde(into = "Json")] Converted {
    name: String,
    salary: i32,
    bonus: Option<i32>,
    grade: Grade,
    meta: Option<Json>,
});

impl From<Converted> for Json {
    fn from(it: Converted) -> Self {
        let yearly = it.salary * 12 + it.bonus.unwrap_or(0);
        json!({"name": it.name, "grade": it.grade, "yearly": yearly, "about": it.meta})
    }
}

partial!(#[derive(Serialize)] Textual {
    name: String,
    #[serde(serialize_with = "as_text")]
    meta: Option<Json>,
});

partial!(Moody { name: String, salary: i32, bonus: Option<i32>, id: i32, meta: Option<Json> });

impl Serialize for Moody {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut out = to.serialize_struct("Moody", 4)?;
        out.serialize_field("name", &self.name)?;
        out.serialize_field(
            "id",
            if self.salary > 500 {
                &self.salary
            } else {
                &self.id
            },
        )?;
        match self.bonus {
            Some(50..) => out.serialize_field("top", &self.bonus)?,
            _ => out.serialize_field("other", &self.id)?,
        }
        out.serialize_field("meta", &self.meta)?;
        out.end()
    }
}
