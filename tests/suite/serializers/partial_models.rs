//! What a partial model with an awkward shape sends.

use rowgate::{Definition, Policy};
use sea_orm::{
    ColumnTrait, DerivePartialModel, EntityTrait, ExprTrait, FromJsonQueryResult, JoinType,
    RelationDef,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::{ann, granting, partial_shapes::*, reading, set_meta, shapes::plain, staff};
use crate::{
    fixture::{Outcome, json, user},
    support::{Db, on_each_database},
};

on_each_database!(
    each_shape_shows_what_is_granted_and_no_stand_in,
    a_computed_attribute_of_a_partial_model_is_granted_by_its_name,
    an_expression_over_a_hidden_column_keeps_the_row,
    a_joined_model_keeps_its_shown_columns,
    flattened_json_hides_a_part_that_is_stored_under_an_alias,
);

macro_rules! sent {
    ($db:expr, $model:ty, $fields:expr) => {{
        let rows = reading::<plain::Entity>($fields)?.find();
        rows.into_partial_model::<$model>()
            .by_key($db.conn(), 1)
            .await?
    }};
}
pub(super) use sent;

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

async fn flattened_json_hides_a_part_that_is_stored_under_an_alias(db: &Db) -> Outcome {
    #[derive(Clone, PartialEq, Serialize, Deserialize, FromJsonQueryResult)]
    struct Aliased {
        #[serde(alias = "social")]
        ssn: Option<String>,
        city: String,
    }
    partial!(#[derive(Serialize)] Optional { id: i32, #[serde(flatten)] meta: Option<Aliased> });
    partial!(
        #[derive(Serialize)]
        Required {
            id: i32,
            #[serde(flatten)]
            meta: Aliased
        }
    );
    partial!(
        #[derive(Serialize)]
        Outer {
            #[sea_orm(nested)]
            inner: Optional
        }
    );
    staff(db, [ann()]).await;
    set_meta(db, 1, json!({"social": "s-1", "city": "Oslo"})).await;
    let (fields, expected) = (&["*", "!meta.ssn"], json!({"id": 1, "city": "Oslo"}));
    assert_eq!(json(sent!(db, Optional, fields)), expected);
    assert_eq!(json(sent!(db, Required, fields)), expected);
    assert_eq!(json(sent!(db, Outer, fields)), json!({"inner": expected}));
    Ok(())
}
