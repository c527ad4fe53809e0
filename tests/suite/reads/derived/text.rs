//! A masked column compares as the real one does.

use rowgate::Patch;
use sea_orm::{ColumnTrait, JoinType, QueryFilter, QueryOrder, QuerySelect, sea_query::Expr};
use serde_json::json;

use super::{USUAL, actor, fill, note, rows, staff, staff::Column::*, table, to_notes};
use crate::{
    fixture::{Outcome, User, ids, user},
    support::{Db, on_each_database},
};

on_each_database!(
    a_masked_column_keeps_its_collation,
    a_selected_column_keeps_its_collation_wherever_it_is_compared,
    a_masked_column_keeps_its_affinity,
    a_masked_enum_keeps_its_order,
);

/// The user owns 1, 2 and 4, whose addresses ignore case.
async fn fill_caseless(db: &Db) {
    fill(db).await;
    if db.backend() == sea_orm::DbBackend::Postgres {
        db.run(
            "CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
             ALTER TABLE staff ALTER email TYPE text COLLATE caseless",
        )
        .await;
    }
    db.run(
        "INSERT INTO own VALUES (2), (4);
         UPDATE staff SET email = 'ann@X' WHERE id IN (3, 4)",
    )
    .await;
}

async fn a_masked_column_keeps_its_collation(db: &Db) -> Outcome {
    fill_caseless(db).await;
    let (conn, is_ann) = (db.conn(), || Email.eq("ann@x"));
    assert_eq!(ids(staff().filter(is_ann()).all(conn).await?), [1, 4]);
    assert_eq!(
        staff()
            .filter(Email.is_in(["ann@x", "bob@x"]))
            .count(conn)
            .await?,
        3
    );
    assert_eq!(ids(staff().sort_asc(Email).all(conn).await?), [1, 4, 2, 3]);
    assert_eq!(
        ids(staff().sort_desc(Email).limit(2).all(conn).await?),
        [2, 1]
    );
    let addresses = || staff().select_only().column(Email);
    assert_eq!(addresses().distinct().count(conn).await?, 3);
    assert_eq!(addresses().group_by(Email).count(conn).await?, 3);

    let (notes, author) = (rows::<note::Entity>(&actor(USUAL)), to_notes().rev());
    let by_ann = notes
        .clone()
        .has(staff().filter(is_ann()).via(author.clone()));
    assert_eq!(ids(by_ann.all(conn).await?), [4]);
    for join in [JoinType::InnerJoin, JoinType::LeftJoin] {
        let joined = notes
            .clone()
            .join_related(join, staff().via(author.clone()));
        assert_eq!(ids(joined.filter(is_ann()).all(conn).await?), [4]);
    }

    let (update, renamed) = (
        actor(USUAL).permit::<staff::Entity>("update")?,
        json!({"name": "x"}),
    );
    update
        .update_where(conn, is_ann(), Patch::from_json(renamed)?)
        .await?;
    assert_eq!(ids(staff().filter(Name.eq("x")).all(conn).await?), [1, 4]);
    Ok(())
}

async fn a_selected_column_keeps_its_collation_wherever_it_is_compared(db: &Db) -> Outcome {
    fill_caseless(db).await;
    let (conn, values) = (db.conn(), || staff().select_only());
    for sorted in [
        values().column(Email).sort_asc(Email),
        values().column(Email).order_by_asc(Email),
        values().column_as(Email, "e").order_by_asc(Expr::col("e")),
    ] {
        let found: Vec<Option<String>> = sorted.into_tuple().all(conn).await?;
        let found = Vec::from_iter(found.into_iter().flatten());
        assert_eq!(found, ["Ann@x", "ann@X", "Bob@x"]);
    }
    let authors = staff().via(to_notes().rev());
    let joined = rows::<note::Entity>(&actor(USUAL)).join_related(JoinType::LeftJoin, authors);
    let by_ann = joined.select_only().column(Email).filter(Email.eq("ann@x"));
    assert_eq!(by_ann.into_tuple::<String>().all(conn).await?, ["Ann@x"]);
    Ok(())
}

async fn a_masked_column_keeps_its_affinity(db: &Db) -> Outcome {
    if db.backend() == sea_orm::DbBackend::Postgres {
        return Ok(());
    }
    fill(db).await;
    db.run("UPDATE staff SET email = '7'").await;
    let found = staff().filter(Salary.eq("500")).filter(Email.eq(7));
    assert_eq!(found.clone().count(db.conn()).await?, 1);
    assert_eq!(ids(found.all(db.conn()).await?), [1]);
    Ok(())
}

#[derive(
    Clone,
    Debug,
    PartialEq,
    sea_orm::EnumIter,
    sea_orm::DeriveActiveEnum,
    serde::Serialize,
    serde::Deserialize,
)]
#[sea_orm(rs_type = "String", db_type = "Enum", enum_name = "urgency")]
pub enum Urgency {
    #[sea_orm(string_value = "low")]
    Low,
    #[sea_orm(string_value = "high")]
    High,
}
table!(task "task" { pub urgency: super::Urgency });

async fn a_masked_enum_keeps_its_order(db: &Db) -> Outcome {
    if db.backend() == sea_orm::DbBackend::Sqlite {
        return Ok(());
    }
    db.create(task::Entity).await;
    db.run("INSERT INTO task VALUES (1, 'high'), (2, 'low')")
        .await;
    let grant = rowgate::Definition::role("R").on::<task::Entity>();
    let grant = grant.limit_owned(|_: &User| task::Column::Id.lt(9));
    let policy = rowgate::Policy::builder().resource::<task::Entity>("task");
    let policy = policy
        .define(grant.own(["read"], ["*"]).any(["read"], ["id"]))
        .build()?;
    let sorted =
        rows::<task::Entity>(&policy.actor(user(&["R"]))).order_by_asc(task::Column::Urgency);
    assert_eq!(ids(sorted.all(db.conn()).await?), [2, 1]);
    Ok(())
}
