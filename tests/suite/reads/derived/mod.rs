//! The derived table answers as the real one would, had it only what the user may read.

mod aggregates;
mod cursors;
mod distinct;
mod grouping;
mod joins;
mod locks;
mod merged;
mod order;
mod plans;
mod shapes;
mod text;

use rowgate::{Actor, Definition, Permitted, Policy, RelatedRows, Restriction};
use sea_orm::{
    ColumnTrait, DbBackend, EntityTrait, RelationDef,
    sea_query::{Expr, Query},
};
use serde::Serialize;

use crate::{
    fixture::{User, user},
    support::Db,
};

macro_rules! table {
    ($name:ident $table:tt { $($fields:tt)* }) => {
        crate::fixture::entity!($name {
            #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
            #[sea_orm(table_name = $table)]
            pub struct Model {
                #[sea_orm(primary_key, auto_increment = false)]
                pub id: i32,
                $($fields)*
            }
        });
    };
}
use table;

table!(staff "staff" {
    pub tenant_id: i32,
    pub name: String,
    pub salary: i32,
    pub email: Option<String>,
    pub meta: Option<Json>,
});
table!(note "note" { pub staff_id: i32, pub body: String, pub score: i32 });
table!(tag "tag" { pub label: String });
table!(tagging "tagging" { pub staff_id: i32, pub tag_id: i32 });

/// The type of a text column that ignores case, where the database has one built in.
fn caseless(db: &Db) -> &'static str {
    match db.backend() {
        DbBackend::Sqlite => "varchar(40) COLLATE NOCASE",
        _ => "varchar(40)",
    }
}

/// Staff 1 to 4 are of the user's tenant, and 5 is not. Only `tagging` is no resource.
async fn fill(db: &Db) {
    let text = caseless(db);
    db.run(format!(
        r#"CREATE TABLE staff (id int PRIMARY KEY, tenant_id int NOT NULL, name {text} NOT NULL,
             salary int NOT NULL, email {text}, meta json);
           INSERT INTO staff VALUES (1, 1, 'ann', 500, 'Ann@x', '{{"city": "A", "ssn": 1}}'),
             (2, 1, 'bob', 900, 'Bob@x', '{{"city": "B", "ssn": 2}}'),
             (3, 1, 'bob', 100, 'Cy@x', '{{"city": "C", "ssn": 3}}'),
             (4, 1, 'ann', 700, 'Di@x', NULL), (5, 2, 'other', 1, 'o@x', NULL);
           CREATE TABLE own (staff_id int PRIMARY KEY);
           INSERT INTO own VALUES (1);
           CREATE TABLE note (id int PRIMARY KEY, staff_id int NOT NULL, body varchar(40) NOT NULL,
             score int NOT NULL);
           INSERT INTO note VALUES (1, 2, 'c', 3), (2, 2, 'a', 1), (3, 2, 'b', 2), (4, 1, 'd', 4);
           CREATE TABLE tag (id int PRIMARY KEY, label varchar(40) NOT NULL);
           INSERT INTO tag VALUES (1, 'mine'), (2, 'hidden'), (3, 'hidden'), (4, 'spare');
           CREATE TABLE tagging (id int PRIMARY KEY, staff_id int NOT NULL, tag_id int NOT NULL);
           INSERT INTO tagging VALUES (1, 2, 1), (2, 2, 2), (3, 2, 3), (4, 3, 2), (5, 3, 3),
             (6, 5, 1), (7, 5, 4), (8, 5, 4)"#
    ))
    .await;
}

/// Has all of the staff that `own` lists, and these fields of the rest of their tenant. The scores
/// of notes are hidden, and so are the tags that say so.
fn actor(of_others: &[&str]) -> Actor {
    let on = || Definition::role("R");
    let own = |_: &User| {
        let listed = Query::select()
            .column(("own", "staff_id"))
            .from("own")
            .take();
        staff::Column::Id.in_subquery(listed)
    };
    let staff = on().on::<staff::Entity>().limit_owned(own);
    let tags = on().on::<tag::Entity>();
    let tags = tags.limit_owned(|_: &User| tag::Column::Label.ne("hidden"));
    let tenant = |user: &User| staff::Column::TenantId.eq(user.tenant);
    let policy = Policy::builder()
        .resource::<staff::Entity>("staff")
        .resource::<note::Entity>("note")
        .resource::<tag::Entity>("tag")
        .define(
            staff
                .own(["read"], ["*"])
                .any(["read"], of_others)
                .any(["update"], ["*"]),
        )
        .define(on().on::<note::Entity>().any(["read"], ["*", "!score"]))
        .define(tags.own(["read"], ["*"]))
        .restrict(Restriction::require(tenant).on::<staff::Entity>());
    policy.build().unwrap().actor(user(&["R"]))
}

const USUAL: &[&str] = &["*", "!salary", "!email", "!meta.ssn"];

fn rows<E: EntityTrait<Model: Serialize>>(actor: &Actor) -> Permitted<E> {
    actor.permit::<E>("read").unwrap().find()
}

fn staff() -> Permitted<staff::Entity> {
    rows(&actor(USUAL))
}

/// Every row of a table, with these fields.
fn only<E>(fields: &[&str]) -> Permitted<E>
where
    E: EntityTrait<Model: Serialize, ActiveModel: sea_orm::TryIntoModel<E::Model>>,
{
    let grant = Definition::role("R").on::<E>().any(["read"], fields);
    let policy = Policy::builder().resource::<E>("it").define(grant);
    rows(&policy.build().unwrap().actor(user(&["R"])))
}

fn relation<A: EntityTrait, B: EntityTrait>(from: A::Column, to: B::Column) -> RelationDef {
    A::belongs_to(B::default()).from(from).to(to).into()
}

fn to_notes() -> RelationDef {
    relation::<staff::Entity, note::Entity>(staff::Column::Id, note::Column::StaffId)
}

fn to_taggings() -> RelationDef {
    relation::<staff::Entity, tagging::Entity>(staff::Column::Id, tagging::Column::StaffId)
}

fn notes() -> RelatedRows<staff::Entity, note::Entity> {
    rows::<note::Entity>(&actor(USUAL)).via(to_notes())
}

/// One field of each row.
fn each(rows: impl Serialize, field: &str) -> serde_json::Value {
    let rows = crate::fixture::json(rows);
    rows.as_array()
        .unwrap()
        .iter()
        .map(|row| row[field].clone())
        .collect()
}
