//! Nothing that is sent of a row depends on its hidden cells, whatever its `Serialize` does.

mod cursors;
mod entities;
mod names;
mod partial_models;
mod partial_shapes;
mod property;
mod restless;
mod shapes;
mod typed_json;
mod undecodable;
mod without_stand_ins;

use rowgate::{BuildError, Definition, Permit, Policy, PolicyBuilder};
use sea_orm::{ConnectionTrait, EntityTrait, TryIntoModel, sea_query::Query};
use serde::Serialize;
use serde_json::{Value as Json, json};
use shapes::plain;

use crate::{
    fixture::{User, user},
    support::Db,
};

/// An entity that can be a resource.
trait Resource: EntityTrait<Model: Serialize, ActiveModel: TryIntoModel<Self::Model>> {}
impl<E: EntityTrait<Model: Serialize, ActiveModel: TryIntoModel<E::Model>>> Resource for E {}

fn granting<E: Resource>(fields: &[&str]) -> PolicyBuilder<User> {
    let all = Definition::role("R").on::<E>();
    let all = all.any(["read"], fields).any(["update", "delete"], ["*"]);
    Policy::builder().resource::<E>("staff").define(all)
}

/// Reads these fields of every row.
fn reading<E: Resource>(fields: &[&str]) -> Result<Permit<E>, Box<dyn std::error::Error>> {
    Ok(granting::<E>(fields)
        .build()?
        .permit(&user(&["R"]), "read")?)
}

fn mistake<E: Resource>(fields: &[&str]) -> Option<BuildError> {
    granting::<E>(fields).build().err()
}

fn ann() -> plain::Model {
    plain::Model {
        id: 1,
        boss_id: 1,
        name: "ann".into(),
        salary: 900,
        bonus: Some(70),
        grade: "senior".into(),
        meta: Some(
            json!({"ssn": "s-1", "city": "Oslo", "cards": [{"label": "visa", "number": 4111}]}),
        ),
    }
}

async fn staff(db: &Db, rows: impl IntoIterator<Item = plain::Model>) {
    db.create(plain::Entity).await;
    crate::fixture::insert::<plain::Entity>(db, rows).await;
}

async fn set_meta(db: &Db, id: i32, meta: Json) {
    let mut update = Query::update();
    update.table(plain::Entity).value("meta", meta);
    update.and_where(sea_orm::ColumnTrait::eq(&plain::Column::Id, id));
    db.conn().execute(&update).await.expect("it is updated");
}
