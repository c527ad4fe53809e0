//! Entities on the table `staff`, each serialized in an awkward way.

use sea_orm::{DeriveActiveEnum, EnumIter, FromJsonQueryResult, prelude::StringLen};
use serde::{Deserialize, Serialize, Serializer, ser::SerializeStruct};
use serde_json::json;

/// The fields after `id` and `boss_id`, and then the model's other items.
macro_rules! shape {
    ($name:ident $(#[$attribute:meta])* { $($fields:tt)* } $($item:item)*) => {
        pub mod $name {
            use sea_orm::entity::prelude::*;
            #[allow(unused_imports)]
            use super::*;
            #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
            #[sea_orm(table_name = "staff")]
            $(#[$attribute])*
            pub struct Model {
                #[sea_orm(primary_key, auto_increment = false)]
                pub id: i32,
                pub boss_id: i32,
                $($fields)*
            }
            $($item)*
            #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}
            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}
pub(super) use shape;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, FromJsonQueryResult)]
pub struct Meta {
    pub ssn: String,
    pub city: String,
    pub cards: Vec<Card>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Card {
    pub label: String,
    pub number: i64,
}

/// It writes other keys than it reads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, FromJsonQueryResult)]
pub struct RenamedMeta {
    #[serde(rename(serialize = "socialSecurity"))]
    pub ssn: String,
    pub city: String,
}

/// sea-orm cannot list its variants, so none can be made up.
#[derive(Clone, Debug, PartialEq, Serialize, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "String(StringLen::None)")]
pub enum Grade {
    #[sea_orm(string_value = "junior")]
    Junior,
    #[sea_orm(string_value = "senior")]
    Senior,
}

pub fn as_text<S: Serializer>(value: &impl Serialize, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(&json!(value).to_string())
}

pub fn stars<S: Serializer>(_: &impl Serialize, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str("***")
}

shape!(plain #[derive(Serialize)] {
    pub name: String,
    pub salary: i32,
    pub bonus: Option<i32>,
    pub grade: String,
    pub meta: Option<Json>,
});

shape!(typed #[derive(Serialize)] {
    pub name: String,
    pub salary: i32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bonus: Option<i32>,
    pub grade: Grade,
    pub meta: Option<Meta>,
});

shape!(textual #[derive(Serialize)] {
    pub name: String,
    #[serde(serialize_with = "as_text")]
    pub salary: i32,
    pub bonus: Option<i32>,
    #[serde(serialize_with = "as_text")]
    pub meta: Option<Json>,
});

shape!(flattened #[derive(Serialize)] {
    pub name: String,
    pub salary: i32,
    pub bonus: Option<i32>,
    #[serde(flatten)]
    pub meta: Option<Json>,
});

shape!(flattened_struct #[derive(Serialize)] {
    pub name: String,
    pub salary: i32,
    pub bonus: Option<i32>,
    #[serde(flatten)]
    pub meta: Option<Meta>,
});

shape!(nested #[derive(Serialize)] #[serde(into = "Json")] {
    pub name: String,
    pub salary: i32,
    pub bonus: Option<i32>,
    pub meta: Option<Json>,
}
    impl From<Model> for Json {
        fn from(it: Model) -> Self {
            let person = json!({"name": it.name, "salary": it.salary, "bonus": it.bonus});
            json!({"id": it.id, "person": person, "meta": it.meta, "yearly": it.salary * 12})
        }
    }
);

// It looks derived, and mixes its columns only for values that no sample has.
shape!(moody {
    pub name: String,
    pub salary: i32,
    pub bonus: Option<i32>,
    pub meta: Option<Json>,
}
    impl Serialize for Model {
        fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
            let mut out = to.serialize_struct("Model", 5)?;
            out.serialize_field("id", if self.salary > 500 { &self.salary } else { &self.id })?;
            match (self.bonus, self.meta.as_ref().and_then(|it| it.get("ssn"))) {
                (Some(50..), ssn) => out.serialize_field("name", &json!([self.name, self.bonus, ssn]))?,
                _ => out.serialize_field("name", &self.name)?,
            }
            out.serialize_field("salary", &self.salary)?;
            out.serialize_field("bonus", &self.bonus)?;
            out.serialize_field("meta", &self.meta)?;
            out.end()
        }
    }
);
