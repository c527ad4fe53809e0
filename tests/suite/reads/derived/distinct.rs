//! `DISTINCT` compares what the user sees, and nothing else.

use sea_orm::{DerivePartialModel, JoinType, QueryOrder, QuerySelect};
use serde_json::{Value, json};

use super::{staff::Column::*, *};
use crate::{
    fixture::{Outcome, json},
    support::on_each_database,
};

on_each_database!(
    partial_models_are_compared_without_their_hidden_cells,
    a_shown_null_is_not_a_hidden_cell,
    partial_models_are_not_told_apart_by_flags_or_keys,
    partial_models_keep_the_parts_of_json_that_they_show,
    long_texts_that_start_alike_stay_distinct,
    long_joined_and_computed_texts_stay_distinct,
    a_sort_adds_nothing_to_distinct_values,
    a_hidden_key_is_one_distinct_value,
);

macro_rules! partial {
    ($name:ident { $($fields:tt)* }) => {
        #[derive(Clone, DerivePartialModel, Serialize)]
        #[sea_orm(entity = "staff::Entity")]
        struct $name { $($fields)* }
    };
}
partial!(Pay { salary: i32 });
partial!(Named { name: String });
partial!(Keyed { id: i32 });
partial!(Placed { meta: Option<Value> });

async fn partial_models_are_compared_without_their_hidden_cells(db: &Db) -> Outcome {
    fill(db).await;
    let pay = staff().distinct().into_partial_model::<Pay>();
    for change in ["salary", "100", "500"] {
        db.run(format!("UPDATE staff SET salary = {change} WHERE id > 1"))
            .await;
        assert_eq!(
            json(pay.clone().all(db.conn()).await?),
            json!([{"salary": 500}, {}])
        );
        assert_eq!(pay.clone().count(db.conn()).await?, 2);
    }
    Ok(())
}

async fn a_shown_null_is_not_a_hidden_cell(db: &Db) -> Outcome {
    partial!(Mail { email: Option<String> });
    fill(db).await;
    db.run("UPDATE staff SET email = NULL WHERE id < 3").await;
    let mails = staff().distinct().into_partial_model::<Mail>();
    assert_eq!(mails.clone().count(db.conn()).await?, 2);
    assert_eq!(
        json(mails.all(db.conn()).await?),
        json!([{"email": null}, {}])
    );
    Ok(())
}

async fn partial_models_are_not_told_apart_by_flags_or_keys(db: &Db) -> Outcome {
    fill(db).await;
    let (conn, names) = (db.conn(), staff().distinct().into_partial_model::<Named>());
    for (names, expected) in [
        (names.clone(), ["ann", "bob"]),
        (names.clone().order_by_desc(Name), ["bob", "ann"]),
        (names.clone().sort_desc(Name), ["bob", "ann"]),
        (names.clone().sort_desc(Id), ["ann", "bob"]),
        (names.clone().with_can(["update"]), ["ann", "bob"]),
        (
            names.clone().join_related(JoinType::LeftJoin, notes()),
            ["ann", "bob"],
        ),
    ] {
        assert_eq!(
            each(names.clone().all(conn).await?, "name"),
            json!(expected)
        );
        let second = names.page(conn, 2, 1).await?;
        assert_eq!(
            (each(second.items(), "name"), second.total()),
            (json!([expected[1]]), 2)
        );
    }
    assert_eq!(
        cursors::follow(db, names.clone().sort_desc(Id), "name", 1).await?,
        ["ann", "bob"]
    );
    // What is added to a row is part of it.
    let counted = names.with_count("notes", notes());
    assert_eq!(
        each(counted.clone().all(conn).await?, "notes"),
        json!([1, 3, 0, 0])
    );
    assert_eq!(counted.count(conn).await?, 4);
    Ok(())
}

async fn partial_models_keep_the_parts_of_json_that_they_show(db: &Db) -> Outcome {
    fill(db).await;
    if db.backend() == DbBackend::Postgres {
        db.run("ALTER TABLE staff ALTER meta TYPE jsonb").await;
    }
    let places = staff().distinct().into_partial_model::<Placed>();
    let places = each(places.all(db.conn()).await?, "meta");
    assert_eq!(
        places,
        json!([{"city": "A", "ssn": 1}, {"city": "B"}, {"city": "C"}, null])
    );
    Ok(())
}

async fn long_texts_that_start_alike_stay_distinct(db: &Db) -> Outcome {
    let start = "x".repeat(3_000);
    db.run(format!(
        "CREATE TABLE staff (id int PRIMARY KEY, name text NOT NULL);
         INSERT INTO staff VALUES (1, '{start}a'), (2, '{start}b'), (3, '{start}a')"
    ))
    .await;
    let names = only::<named::Entity>(&["name"]).distinct();
    assert_eq!(
        names
            .into_partial_model::<Named>()
            .all(db.conn())
            .await?
            .len(),
        2
    );
    Ok(())
}
table!(named "staff" { pub name: String });

async fn long_joined_and_computed_texts_stay_distinct(db: &Db) -> Outcome {
    partial!(Noted {
        name: String,
        #[sea_orm(from_expr = "Expr::col((note::Entity, note::Column::Body))")]
        body: String,
    });
    partial!(Shouted {
        #[sea_orm(from_expr = "Expr::cust(\"upper(body)\")")]
        body: String,
    });
    fill(db).await;
    let start = "x".repeat(3_000);
    db.run(format!(
        "DROP TABLE note;
         CREATE TABLE note (id int PRIMARY KEY, staff_id int, body text, score int);
         INSERT INTO note VALUES (1, 2, '{start}a', 1), (2, 2, '{start}b', 2), (3, 3, '{start}a', 3)"
    ))
    .await;
    let (conn, joined) = (
        db.conn(),
        staff().join_related(JoinType::InnerJoin, notes()),
    );
    let noted = joined.clone().distinct().into_partial_model::<Noted>();
    assert_eq!(noted.clone().count(conn).await?, 2);
    assert_eq!(noted.all(conn).await?.len(), 2);
    let shouted = joined.distinct().into_partial_model::<Shouted>();
    assert_eq!(shouted.clone().count(conn).await?, 2);
    assert_eq!(shouted.all(conn).await?.len(), 2);
    Ok(())
}

async fn a_sort_adds_nothing_to_distinct_values(db: &Db) -> Outcome {
    fill(db).await;
    db.run("UPDATE staff SET name = 'zed' WHERE id = 1").await;
    let names = rows::<staff::Entity>(&actor(&["name"]))
        .select_only()
        .column(Name)
        .distinct();
    for (sorted, expected) in [
        (names.clone().sort_asc(Id), ["zed", "bob", "ann"]),
        (names.clone().sort_desc(Id), ["ann", "bob", "zed"]),
        (names.clone().sort_desc(Salary), ["zed", "ann", "bob"]),
        (names.sort_desc(Name), ["zed", "bob", "ann"]),
    ] {
        let found = sorted.into_model::<Value>().all(db.conn()).await?;
        assert_eq!(found, expected.map(|name| json!({"name": name})));
    }
    Ok(())
}

async fn a_hidden_key_is_one_distinct_value(db: &Db) -> Outcome {
    fill(db).await;
    let (conn, all) = (
        db.conn(),
        rows::<staff::Entity>(&actor(&["name"])).distinct(),
    );
    let keys = all.clone().select_only().column(Id);
    assert_eq!(keys.clone().count(conn).await?, 2);
    let sorted = keys.sort_asc(Id).into_tuple::<Option<i32>>();
    assert_eq!(sorted.all(conn).await?, [Some(1), None]);
    let keyed = all.into_partial_model::<Keyed>();
    assert_eq!(json(keyed.all(conn).await?), json!([{"id": 1}, {}]));
    Ok(())
}
