//! The input is a raw filter. One that is let through must read no protected table and no hidden cell.
#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use rowgate::{Definition, Permit, Policy};
use rowgate_fuzz::{User, block_on, database};
use sea_orm::{DatabaseConnection, QueryFilter, sea_query::Expr};
use serde_json::{Value, json};

macro_rules! entity {
    ($module:ident $table:tt) => {
        mod $module {
            use sea_orm::entity::prelude::*;

            #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
            #[sea_orm(table_name = $table)]
            pub struct Model {
                #[sea_orm(primary_key)]
                pub id: i32,
                pub secret: Option<i32>,
            }

            #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
            pub enum Relation {}

            impl ActiveModelBehavior for ActiveModel {}
        }
    };
}

entity!(doc "docs");
entity!(vault "vault");

const COMMON: &str = "CREATE TABLE docs (id INTEGER PRIMARY KEY, secret INTEGER);
    CREATE TABLE open (id INTEGER PRIMARY KEY, vault INTEGER);
    INSERT INTO open VALUES (1, 2), (2, NULL);";

/// They differ in the hidden cells, and the second lacks the protected table: SQLite itself then
/// says whether a statement reads it.
static DATABASES: LazyLock<[DatabaseConnection; 2]> = LazyLock::new(|| {
    [
        "INSERT INTO docs VALUES (1, 1), (2, 2);
         CREATE TABLE vault (id INTEGER PRIMARY KEY, secret INTEGER)",
        "INSERT INTO docs VALUES (1, NULL), (2, 0)",
    ]
    .map(|rest| database(&format!("{COMMON}{rest}")))
});

static PERMIT: LazyLock<Permit<doc::Entity>> = LazyLock::new(|| {
    let grant = Definition::role("R").on::<doc::Entity>();
    let policy = Policy::builder()
        .resource::<doc::Entity>("doc")
        .resource::<vault::Entity>("vault")
        .define(grant.any(["read"], ["id"]));
    let user = User::new("R", json!({}));
    policy.build().unwrap().permit(&user, "read").unwrap()
});

fn answer(db: &DatabaseConnection, filter: &str) -> Option<Value> {
    let query = PERMIT.find().filter(Expr::cust(filter.to_owned()));
    Some(json!(block_on(query.all(db)).ok()?))
}

fuzz_target!(|filter: &str| {
    // These tell the databases apart by their catalogues or by chance.
    let lower = filter.to_lowercase();
    let unfair = [
        "sqlite_", "pragma_", "dbstat", "random", "changes", "rowid", "time", "epoch", "julian",
    ];
    let may_recurse = lower.contains("with") && lower.contains("union");
    if may_recurse || unfair.iter().any(|word| lower.contains(word)) {
        return;
    }
    let [one, other] = &*DATABASES;
    assert_eq!(answer(one, filter), answer(other, filter), "{filter}");
});
