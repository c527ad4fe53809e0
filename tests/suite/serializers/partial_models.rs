//! What a partial model with an awkward shape sends.

use rowgate::{Definition, Policy};
use sea_orm::{ColumnTrait, DerivePartialModel, EntityTrait, ExprTrait, JoinType, RelationDef};
use serde::Serialize;
use serde_json::{Value as Json, json};

use super::{
    ann, granting,
    partial_shapes::*,
    reading,
    shapes::{Grade, plain},
    staff,
};
use crate::{
    fixture::{Outcome, json, user},
    support::{Db, on_each_database},
};

on_each_database!(
    each_shape_shows_what_is_granted_and_no_stand_in,
    a_computed_attribute_of_a_partial_model_is_granted_by_its_name,
    an_expression_over_a_hidden_column_keeps_the_row,
    a_joined_model_keeps_its_shown_columns,
    a_hidden_cell_without_a_stand_in_takes_its_nested_model_along,
    a_hidden_cell_without_a_stand_in_is_refused_where_its_key_is_in_doubt,
);

macro_rules! sent {
    ($db:expr, $model:ty, $fields:expr) => {{
        let rows = reading::<plain::Entity>($fields)?.find();
        rows.into_partial_model::<$model>()
            .by_key($db.conn(), 1)
            .await?
    }};
}

async fn each_shape_shows_what_is_granted_and_no_stand_in(db: &Db) -> Outcome {
    staff(db, [ann()]).await;
    let fields = &["*", "!salary", "!bonus", "!meta.ssn", "!meta.cards.number"];
    let meta = json!({"city": "Oslo", "cards": [{"label": "visa"}]});
    let row = sent!(db, Plain, fields);
    assert_eq!(
        json(&row),
        json!({"name": "ann", "grade": "Senior", "meta": meta})
    );
    assert!(row.shows("name") && !row.shows("salary") && !row.shows("meta"));
    assert_eq!(row.dangerously_unpicked().salary, 900);
    assert_eq!(
        json(sent!(db, Nested, fields)),
        json!({"id": 1, "details": {"name": "ann", "meta": meta}, "url": "", "rank": 0})
    );
    assert_eq!(
        json(sent!(db, Flattened, fields)),
        json!({"name": "ann", "meta": meta})
    );
    assert_eq!(
        json(sent!(db, Swapped, fields)),
        json!({"salary": "ann", "twice": null, "meta": {"city": "Oslo"}})
    );
    assert_eq!(
        json(sent!(db, Converted, fields)),
        json!({"name": "ann", "grade": "Senior", "about": meta})
    );
    assert_eq!(json(sent!(db, Converted, &["*"]))["yearly"], 10_870);
    assert_eq!(
        json(sent!(db, Textual, &["meta.city"])),
        json!({"meta": r#"{"city":"Oslo"}"#})
    );
    assert_eq!(json(sent!(db, Plain, &["name"])), json!({"name": "ann"}));
    Ok(())
}

async fn a_computed_attribute_of_a_partial_model_is_granted_by_its_name(db: &Db) -> Outcome {
    staff(db, [ann()]).await;
    for (fields, yearly) in [
        (&["*", "!salary"][..], Some(10_870)),
        (&["*", "!yearly"], None),
    ] {
        let policy = granting::<plain::Entity>(fields)
            .computed("staff", ["yearly"])
            .build()?;
        let rows = policy
            .permit::<plain::Entity>(&user(&["R"]), "read")?
            .find();
        let row = rows
            .into_partial_model::<Converted>()
            .by_key(db.conn(), 1)
            .await?;
        assert_eq!(row.get::<i32>("yearly"), yearly);
    }
    Ok(())
}

async fn an_expression_over_a_hidden_column_keeps_the_row(db: &Db) -> Outcome {
    partial!(
        #[derive(Serialize)]
        Quote {
            name: String,
            #[sea_orm(from_expr = "plain::Column::Salary.into_expr().mul(8)")]
            per_day: i32,
            #[sea_orm(from_expr = "plain::Column::Name.into_expr().eq(\"ann\")")]
            is_ann: bool,
        }
    );
    staff(db, [ann()]).await;
    assert_eq!(
        json(sent!(db, Quote, &["*", "!salary"])),
        json!({"name": "ann", "is_ann": true})
    );
    assert_eq!(
        json(sent!(db, Quote, &["salary"])),
        json!({"per_day": 7200})
    );
    Ok(())
}

async fn a_joined_model_keeps_its_shown_columns(db: &Db) -> Outcome {
    partial!(#[derive(Serialize)] Boss { id: i32, name: String, salary: i32, bonus: Option<i32> });
    partial!(#[derive(Serialize)] WithBoss {
        id: i32,
        #[sea_orm(nested, alias = "boss")]
        boss: Option<Boss>,
    });
    let orphan = plain::Model {
        id: 2,
        boss_id: 9,
        ..ann()
    };
    staff(db, [ann(), orphan]).await;
    let grants = Definition::role("R")
        .on::<plain::Entity>()
        .any(["read"], ["id", "boss_id"]);
    let policy = Policy::builder()
        .resource::<plain::Entity>("staff")
        .define(grants)
        .build()?;
    let permit = policy.permit::<plain::Entity>(&user(&["R"]), "read")?;
    let to_boss = plain::Entity::belongs_to(plain::Entity).from(plain::Column::BossId);
    let to_boss: RelationDef = to_boss.to(plain::Column::Id).into();
    let joined = permit
        .find()
        .join_related(JoinType::LeftJoin, permit.find().via(to_boss).alias("boss"));
    let rows = joined
        .sort_asc(plain::Column::Id)
        .into_partial_model::<WithBoss>()
        .all(db.conn())
        .await?;
    let boss = json!({"id": 1, "bonus": null});
    assert_eq!(
        json(rows),
        json!([{"id": 1, "boss": boss}, {"id": 2, "boss": Json::Null}])
    );
    Ok(())
}

async fn a_hidden_cell_without_a_stand_in_takes_its_nested_model_along(db: &Db) -> Outcome {
    partial!(
        #[derive(Serialize)]
        Rank {
            name: String,
            grade: Grade
        }
    );
    partial!(
        #[derive(Serialize)]
        Ranked {
            id: i32,
            #[sea_orm(nested)]
            rank: Rank,
            #[sea_orm(skip)]
            url: String
        }
    );
    staff(db, [ann()]).await;
    assert_eq!(
        json(sent!(db, Ranked, &["*", "!grade"])),
        json!({"id": 1, "url": ""})
    );
    Ok(())
}

async fn a_hidden_cell_without_a_stand_in_is_refused_where_its_key_is_in_doubt(db: &Db) -> Outcome {
    partial!(
        #[derive(Serialize)]
        Renamed {
            #[serde(rename = "grade")]
            name: String,
            #[serde(rename = "name")]
            grade: Grade,
        }
    );
    partial!(
        #[derive(Serialize)]
        Moved {
            #[sea_orm(nested)]
            #[serde(rename = "other")]
            rank: Renamed,
            #[sea_orm(skip)]
            url: String,
        }
    );
    staff(db, [ann()]).await;
    let fields = &["*", "!grade"];
    assert_eq!(json(sent!(db, Renamed, fields)), json!({"grade": "ann"}));
    let moved = reading::<plain::Entity>(fields)?
        .find()
        .into_partial_model::<Moved>();
    let refusal = moved
        .all(db.conn())
        .await
        .expect_err("any key could hold it");
    assert!(refusal.to_string().contains("rank_grade"), "{refusal}");
    Ok(())
}
