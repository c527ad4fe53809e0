//! A rule selects the rows that the database selects for the same text.

use futures_util::TryStreamExt;
use rowgate::{
    Policy,
    file::{Loader, TableQuery},
    testing::Planning,
};
use sea_orm::{ConnectionTrait, DbBackend, Statement};

use super::{
    User, forbidding,
    generate::{Generator, Rule, typed_in, values, with_times_as_stored},
    loader, owning, readable, user,
};
use crate::{
    planner::plannings,
    support::{Db, on_each_database},
};

on_each_database!(generated_rules_mean_what_the_database_says);

mod doc {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, EnumIter, DeriveActiveEnum, serde::Serialize)]
    #[sea_orm(rs_type = "String", db_type = "Enum", enum_name = "stage")]
    pub enum Stage {
        #[sea_orm(string_value = "open")]
        Open,
        #[sea_orm(string_value = "draft")]
        Draft,
        #[sea_orm(string_value = "locked")]
        Locked,
    }

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "docs")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub owner: Option<i32>,
        pub status: Option<Stage>,
        pub title: Option<String>,
        #[sea_orm(column_type = "Char(Some(4))")]
        pub code: Option<String>,
        pub mark: Option<Date>,
        pub seen: Option<DateTime>,
        pub price: Option<Decimal>,
        pub public: Option<bool>,
        pub token: Option<Uuid>,
    }

    #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

async fn create_tables(db: &Db) {
    let (stage, moment, uuid) = match db.backend() {
        DbBackend::Postgres => {
            db.run("CREATE TYPE stage AS ENUM ('open', 'draft', 'locked')")
                .await;
            ("stage", "TIMESTAMP", "UUID")
        }
        DbBackend::MySql => ("ENUM('open', 'draft', 'locked')", "DATETIME", "CHAR(36)"),
        _ => ("TEXT", "DATETIME", "TEXT"),
    };
    db.run(format!(
        "CREATE TABLE docs (id BIGINT PRIMARY KEY, owner INTEGER, status {stage}, title VARCHAR(10),
           code CHAR(4), mark DATE, seen {moment}, price NUMERIC(6, 2), public BOOLEAN, token {uuid});
         CREATE TABLE people (id BIGINT PRIMARY KEY, boss BIGINT, status {stage}, mark TEXT, date DATE)"
    ))
    .await;
}

/// Through the planner and the masked table.
async fn queried(db: &Db, policy: &Policy<User>) -> rowgate::Result<Vec<i64>> {
    let permit = policy.permit_named(&user("R", values()), "read", "doc")?;
    let rows = TableQuery::new(&permit)?.stream(db.conn()).await?;
    let ids = rows.map_ok(|row| row.dangerously_unpicked_key()[0].as_i64().unwrap());
    ids.try_collect().await
}

/// `ROWGATE_TEST_RULES` sets how many rules are tried.
async fn generated_rules_mean_what_the_database_says(db: &Db) {
    let count = std::env::var("ROWGATE_TEST_RULES").map_or(100, |it| it.parse().unwrap());
    create_tables(db).await;
    db.run(Generator::new(7).rows()).await;
    let (mut wrong, mut telling) = (Vec::new(), 0);
    for seed in 0..count {
        let Rule(rule, meant) = Generator::new(seed).rule(3);
        let meant = match db.backend() {
            DbBackend::Sqlite => with_times_as_stored(&typed_in(&meant)),
            _ => typed_in(&meant),
        };
        let (source, filter) = match seed % 3 {
            0 if rule.contains(":gone") => (forbidding(&rule), format!("({meant}) IS FALSE")),
            0 => (forbidding(&rule), format!("({meant}) IS NOT TRUE")),
            _ => (owning(&rule), meant),
        };
        let sql = format!("SELECT id FROM docs WHERE {filter} ORDER BY id");
        let rows = db
            .conn()
            .query_all_raw(Statement::from_string(db.backend(), &sql))
            .await;
        let rows = rows.unwrap_or_else(|error| panic!("{error}\nin {sql}"));
        let expected: Vec<i64> = rows
            .iter()
            .map(|it| it.try_get_by_index(0).unwrap())
            .collect();
        telling += u64::from((1..14).contains(&expected.len()));
        let mut policies = vec![("no types", Planning::On, loader().load(&source))];
        for planning in plannings(db.backend()) {
            let builder = Policy::<User>::builder().planning(planning);
            let with_entity = Loader::new(builder.clone().resource::<doc::Entity>("doc"));
            policies.push(("an entity", planning, with_entity.load(&source)));
            let described = Loader::new(builder).load_with(&source, db.conn()).await;
            policies.push(("the catalogue", planning, described));
        }
        for (knowing, planning, policy) in policies {
            let policy = policy.unwrap_or_else(|error| panic!("{error}\nin {rule}"));
            let found = match knowing {
                "the catalogue" => queried(db, &policy).await,
                _ => readable(db, &policy, values()).await,
            };
            if found.as_ref().ok() != Some(&expected) {
                let cause = found.as_ref().err().and_then(std::error::Error::source);
                wrong.push(format!(
                    "{seed}, with {knowing} and {planning:?}: {rule}\n  {expected:?}, not {found:?} {cause:?}"
                ));
            }
        }
    }
    assert!(
        wrong.is_empty(),
        "{} wrong:\n{}",
        wrong.len(),
        wrong.join("\n")
    );
    assert!(telling > count / 3, "only {telling} rules tell rows apart");
}
