//! Keys that the database spells in another way than the application.

use chrono::{DateTime, Utc};
use rowgate::{Definition, ErrorKind, Patch, Permit, Policy};
use sea_orm::{
    ColumnTrait, Condition, EntityTrait, TryIntoModel,
    sea_query::{Expr, ExprTrait},
};
use serde::Serialize;
use serde_json::json;

use super::{CRUD, assert_fails, assert_forbidden, assert_not_found, patch, stored};
use crate::{
    fixture::{Outcome, User, entity, json, user},
    support::{Db, Kind, on_each_database},
};

on_each_database!(
    a_time_finds_its_row_however_it_was_written,
    a_key_may_come_from_its_default,
    padded_keys_find_their_rows,
    keys_that_ignore_case_find_their_rows,
    a_counter_beside_the_key_is_not_taken_for_it,
    long_lists_of_keys_match_by_character,
);

entity!(beat {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "beat")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub taken: DateTimeUtc,
        pub owner_id: i32,
        pub n: i32,
    }
});

entity!(tag {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "tag")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub code: String,
        pub owner_id: i32,
        pub n: i32,
    }
});

const REST: &str = "owner_id int NOT NULL, n int NOT NULL DEFAULT 0";

fn owners<E>() -> [Permit<E>; 4]
where
    E: EntityTrait<Model: Serialize, ActiveModel: TryIntoModel<E::Model>>,
{
    let owner = Definition::role("R").on::<E>();
    let owner = owner.limit_owned(|user: &User| user.id.map(|id| Expr::col("owner_id").eq(id)));
    let policy = Policy::builder()
        .resource::<E>("it")
        .define(owner.own(CRUD, ["*"]));
    let policy = policy.build().expect("a policy");
    CRUD.map(|action| policy.permit(&user(&["R"]), action).expect("a permit"))
}

async fn beats(db: &Db) {
    let time = if db.kind() == Kind::Postgres {
        "timestamptz"
    } else {
        "timestamp"
    };
    let key = format!("taken {time} NOT NULL DEFAULT CURRENT_TIMESTAMP PRIMARY KEY");
    db.run(format!("CREATE TABLE beat ({key}, {REST})")).await;
}

fn day(day: u32) -> DateTime<Utc> {
    format!("2026-01-0{day}T01:00:00Z").parse().expect("a time")
}

async fn a_time_finds_its_row_however_it_was_written(db: &Db) -> Outcome {
    beats(db).await;
    let [second, third] = match db.kind() {
        Kind::MySql => ["2026-01-02 01:00:00", "2026-01-03 01:00:00"],
        _ => ["2026-01-02T01:00:00.000Z", "2026-01-02T20:00:00-05:00"],
    };
    db.run(format!(
        "INSERT INTO beat VALUES ('2026-01-01 01:00:00', 1, 0), ('{second}', 1, 0), ('{third}', 1, 0),
             ('2026-01-04 01:00:00', 2, 0)"
    ))
    .await;
    let ([create, read, update, delete], conn) = (owners::<beat::Entity>(), db.conn());
    let models = stored::<beat::Entity>(db).await;
    let times = Vec::from_iter(models.iter().map(|it| it.taken));
    assert_eq!(read.filter_pick(conn, models).await?.len(), 3);
    read.find().by_key(conn, times[2]).await?;
    let n = |n: i32| patch::<beat::Entity>(json!({"n": n}));
    assert_eq!(update.update_where(conn, Condition::all(), n(9)).await?, 3);
    update
        .update_many(conn, times.iter().zip(1..4).map(|(&it, at)| (it, n(at))))
        .await?;
    assert_not_found(update.update(conn, times[3], n(5)).await);

    let new = |time: DateTime<Utc>| patch(json!({"taken": time, "owner_id": 1}));
    create
        .upsert_many(conn, [times[0], times[1], day(6)].map(new))
        .await?;
    create.insert_many(conn, [day(7), day(8)].map(new)).await?;
    let numbers = stored::<beat::Entity>(db).await.into_iter().map(|it| it.n);
    let mut numbers = Vec::from_iter(numbers);
    numbers.sort_unstable();
    assert_eq!(numbers, [0, 0, 0, 0, 1, 2, 3]);
    assert_eq!(delete.delete_many(conn, [times[1], day(7)]).await?, 2);
    assert_eq!(delete.delete_where(conn, Condition::all()).await?, 4);
    assert_eq!(stored::<beat::Entity>(db).await.len(), 1);
    Ok(())
}

async fn a_key_may_come_from_its_default(db: &Db) -> Outcome {
    beats(db).await;
    let [create, ..] = owners::<beat::Entity>();
    let of = |owner: i32| patch(json!({"owner_id": owner}));
    assert_forbidden(create.insert(db.conn(), of(2)).await, &["owner_id"]);
    let created = create
        .insert(db.conn(), of(1))
        .await?
        .dangerously_unpicked();
    assert_eq!(stored::<beat::Entity>(db).await, [created]);
    Ok(())
}

fn n(n: i32) -> Patch<tag::Entity> {
    patch(json!({"n": n}))
}

fn tagged(code: &str, owner: i32) -> Patch<tag::Entity> {
    patch(json!({"code": code, "owner_id": owner}))
}

/// The user owns `a` and `b`, which `spellings` are other ways to write.
async fn assert_found_by(db: &Db, spellings: [&str; 2]) -> Outcome {
    db.run("INSERT INTO tag VALUES ('a', 1, 0), ('b', 1, 0), ('c', 2, 0)")
        .await;
    let ([create, read, update, delete], conn) = (owners::<tag::Entity>(), db.conn());
    let [a, b] = spellings.map(str::to_owned);
    let mut models = stored::<tag::Entity>(db).await;
    assert_eq!(read.filter_pick(conn, models.clone()).await?.len(), 2);
    read.find().by_key(conn, models[0].code.clone()).await?;
    models.extend([&a, &b].map(|it| tag::Model {
        code: it.clone(),
        owner_id: 1,
        n: 0,
    }));
    assert_eq!(read.filter_pick(conn, models).await?.len(), 4);

    assert_eq!(update.update_where(conn, Condition::all(), n(9)).await?, 2);
    update
        .update_many(conn, [(a.clone(), n(1)), (b.clone(), n(2))])
        .await?;
    let twice = update.update_many(conn, [(a.clone(), n(5)), ("a".to_owned(), n(6))]);
    assert_fails(twice.await, ErrorKind::Invalid, &[]);
    create
        .upsert_many(conn, [tagged(&a, 1), tagged("d", 1)])
        .await?;
    create
        .insert_many(conn, [tagged("e", 1), tagged("f", 1)])
        .await?;
    let numbers = stored::<tag::Entity>(db).await.into_iter().map(|it| it.n);
    assert_eq!(Vec::from_iter(numbers), [1, 2, 0, 0, 0, 0]);
    assert_eq!(delete.delete_many(conn, [a, b, "a".to_owned()]).await?, 2);
    assert_eq!(delete.delete_where(conn, tag::Column::N.eq(0)).await?, 3);
    assert_eq!(stored::<tag::Entity>(db).await.len(), 1);
    Ok(())
}

async fn padded_keys_find_their_rows(db: &Db) -> Outcome {
    let code = match db.kind() {
        Kind::Postgres => "char(4)",
        Kind::MySql => "char(4) COLLATE utf8mb4_bin",
        Kind::Sqlite => "char(4) COLLATE RTRIM",
    };
    db.run(format!(
        "CREATE TABLE tag (code {code} PRIMARY KEY, {REST})"
    ))
    .await;
    assert_found_by(db, ["a   ", "b   "]).await?;

    // Where trailing spaces count, they still do.
    if db.kind() != Kind::MySql {
        db.run(format!(
            "DROP TABLE tag; CREATE TABLE tag (code varchar(4) PRIMARY KEY, {REST});
             INSERT INTO tag VALUES ('a', 1, 0), ('a ', 1, 0)"
        ))
        .await;
        // The first pool has statements prepared for the other table.
        let conn = db.connect(1).await;
        owners::<tag::Entity>()[3].delete(&conn, "a ").await?;
        assert_eq!(json(tag::Entity::find().all(&conn).await?)[0]["code"], "a");
    }
    Ok(())
}

async fn keys_that_ignore_case_find_their_rows(db: &Db) -> Outcome {
    let caseless = db.caseless_collation().await;
    db.run(format!(
        "CREATE TABLE tag (code varchar(4) COLLATE {caseless} PRIMARY KEY, {REST})"
    ))
    .await;
    assert_found_by(db, ["A", "B"]).await?;

    // That two spellings are one row would tell that the hidden row exists.
    let [.., update, _] = owners::<tag::Entity>();
    for [one, other] in [["c", "C"], ["z", "Z"]] {
        let twice = update.update_many(db.conn(), [(one, n(1)), (other, n(2))]);
        assert_not_found(twice.await);
    }
    Ok(())
}

async fn a_counter_beside_the_key_is_not_taken_for_it(db: &Db) -> Outcome {
    let counter = match db.kind() {
        Kind::MySql => "int AUTO_INCREMENT UNIQUE",
        Kind::Postgres => "serial",
        Kind::Sqlite => "int",
    };
    // The next number is 2, and the user owns the row of that key.
    db.run(format!(
        "CREATE TABLE tag (code varchar(4) PRIMARY KEY, {REST}, number {counter});
         INSERT INTO tag (code, owner_id) VALUES ('2', 1)"
    ))
    .await;
    let [create, ..] = owners::<tag::Entity>();
    assert_forbidden(
        create.insert(db.conn(), tagged("0", 2)).await,
        &["code", "owner_id"],
    );
    assert_eq!(stored::<tag::Entity>(db).await.len(), 1);
    let rows = create
        .insert_many(db.conn(), [tagged("0", 1), tagged("x", 1)])
        .await?;
    assert_eq!(json(rows)[0]["code"], "0");
    Ok(())
}

async fn long_lists_of_keys_match_by_character(db: &Db) -> Outcome {
    let latin1 = if db.kind() == Kind::MySql {
        "CHARSET latin1"
    } else {
        ""
    };
    db.run(format!(
        "CREATE TABLE tag (code varchar(9) PRIMARY KEY, {REST}) {latin1};
         INSERT INTO tag VALUES ('é', 1, 0), ('Ã©', 2, 0)"
    ))
    .await;
    let model = |code: String| tag::Model {
        code,
        owner_id: 1,
        n: 0,
    };
    let codes = (0..5_001).map(|it| it.to_string()).chain(["é".to_owned()]);
    let picked = owners::<tag::Entity>()[1]
        .filter_pick(db.conn(), codes.map(model))
        .await?;
    assert_eq!(json(picked), json!([{"code": "é", "owner_id": 1, "n": 0}]));
    Ok(())
}
