//! Tables in which two rows can have one key.

use std::time::Duration;

use rowgate::{Definition, ErrorKind, Patch, Permit, Policy, Restriction};
use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, TransactionTrait,
};
use serde_json::json;

use super::{CRUD, assert_forbidden, assert_miswired, assert_not_found, patch};
use crate::{
    fixture::{Outcome, User, entity, json, user},
    support::{Db, Kind, on_each_database},
};

on_each_database!(
    a_write_reaches_only_its_own_tenants_row,
    a_write_reaches_only_its_owners_row_in_a_table_without_a_key,
    a_key_that_means_two_permitted_rows_is_refused,
    a_hidden_row_that_spells_the_key_as_asked_hides_no_other,
    rows_that_move_keep_their_other_cells,
    a_guard_may_bind_a_wider_integer_than_its_column,
    a_write_waits_for_no_other_tenant,
    a_model_is_picked_by_its_own_row,
    an_heirs_row_is_not_read_by_its_parents_key,
);

entity!(note {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "note")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub tenant_id: i32,
        pub body: String,
    }
});

const COLUMNS: &str = "id int NOT NULL, tenant_id int NOT NULL, body varchar(9) NOT NULL";
const ROWS: &str = "INSERT INTO note VALUES (7, 2, 'theirs'), (7, 1, 'mine'), (8, 1, 'mine'), \
    (8, 2, 'theirs'), (9, 2, 'theirs')";

fn mine(user: &User) -> sea_orm::sea_query::Expr {
    note::Column::TenantId.eq(user.tenant)
}

fn permits(is_guard: bool) -> [Permit<note::Entity>; 4] {
    let builder = Policy::builder().resource::<note::Entity>("note");
    let role = Definition::role("R").on::<note::Entity>();
    let policy = match is_guard {
        true => builder
            .define(role.any(CRUD, ["*"]))
            .restrict(Restriction::require(mine).on::<note::Entity>()),
        false => builder.define(role.limit_owned(mine).own(CRUD, ["*"])),
    };
    let policy = policy.build().expect("a policy");
    CRUD.map(|action| policy.permit(&user(&["R"]), action).expect("a permit"))
}

async fn partitioned(db: &Db) {
    let table = format!("CREATE TABLE note ({COLUMNS}, PRIMARY KEY (id, tenant_id))");
    db.run(match db.kind() {
        Kind::Postgres => format!(
            "{table} PARTITION BY LIST (tenant_id);
             CREATE TABLE note_1 PARTITION OF note FOR VALUES IN (1);
             CREATE TABLE note_2 PARTITION OF note FOR VALUES IN (2)"
        ),
        Kind::MySql => format!("{table} PARTITION BY HASH (tenant_id) PARTITIONS 2"),
        Kind::Sqlite => table,
    })
    .await;
    db.run(ROWS).await;
}

async fn of_tenant(db: &Db, tenant: i32) -> Vec<(i32, String)> {
    let rows = note::Entity::find().filter(note::Column::TenantId.eq(tenant));
    let rows = rows.order_by_asc(note::Column::Id).all(db.conn()).await;
    Vec::from_iter(
        rows.expect("it is read")
            .into_iter()
            .map(|it| (it.id, it.body)),
    )
}

fn body(text: &str) -> Patch<note::Entity> {
    patch(json!({"body": text}))
}

fn new(id: i32, tenant: i32) -> Patch<note::Entity> {
    patch(json!({"id": id, "tenant_id": tenant, "body": "new"}))
}

async fn assert_only_mine_change(db: &Db, is_guard: bool) -> Outcome {
    let ([create, _, update, delete], conn) = (permits(is_guard), db.conn());
    let theirs = of_tenant(db, 2).await;
    assert_eq!(
        json(update.update(conn, 7, body("a")).await?)["tenant_id"],
        1
    );
    update
        .update_many(conn, [(7, body("b")), (8, body("c"))])
        .await?;
    assert_eq!(json(of_tenant(db, 1).await), json!([[7, "b"], [8, "c"]]));
    assert_eq!(
        update
            .update_where(conn, Condition::all(), body("d"))
            .await?,
        2
    );
    update.upsert(conn, new(8, 1)).await?;
    assert_not_found(update.update(conn, 9, body("e")).await);
    assert_not_found(delete.delete(conn, 9).await);

    // The user's own row of that key must not be checked in the place of these.
    create.insert(conn, new(6, 1)).await?;
    assert_forbidden(
        create.insert(conn, new(6, 2)).await,
        &["id", "tenant_id", "body"],
    );
    let given_away = update.update(conn, 6, patch(json!({"tenant_id": 2})));
    assert_forbidden(given_away.await, &["tenant_id"]);
    create.insert(conn, new(9, 1)).await?;

    delete.delete(conn, 7).await?;
    assert_eq!(delete.delete_where(conn, note::Column::Id.gt(6)).await?, 2);
    assert_eq!(json(of_tenant(db, 1).await), json!([[6, "new"]]));
    assert_eq!(of_tenant(db, 2).await, theirs);
    db.run(format!("DELETE FROM note; {ROWS}")).await;
    Ok(())
}

async fn a_write_reaches_only_its_own_tenants_row(db: &Db) -> Outcome {
    partitioned(db).await;
    assert_only_mine_change(db, true).await?;
    assert_only_mine_change(db, false).await?;
    permits(true)[0].upsert(db.conn(), new(9, 1)).await?;
    assert_eq!(of_tenant(db, 1).await.len(), 3);
    assert!(of_tenant(db, 2).await.iter().all(|it| it.1 == "theirs"));
    Ok(())
}

async fn a_write_reaches_only_its_owners_row_in_a_table_without_a_key(db: &Db) -> Outcome {
    db.run(format!("CREATE TABLE note ({COLUMNS}); {ROWS}"))
        .await;
    assert_only_mine_change(db, true).await?;
    assert_only_mine_change(db, false).await
}

async fn a_key_that_means_two_permitted_rows_is_refused(db: &Db) -> Outcome {
    db.run(format!(
        "CREATE TABLE note ({COLUMNS}); {ROWS}, (7, 1, 'twin')"
    ))
    .await;
    let ([create, _, update, delete], conn) = (permits(false), db.conn());
    assert_miswired(update.update(conn, 7, body("a")).await, "one key");
    assert_miswired(delete.delete(conn, 7).await, "one key");
    assert_miswired(
        delete
            .delete_where(conn, note::Column::Body.eq("twin"))
            .await,
        "one key",
    );
    let again = create.insert(conn, new(8, 1)).await;
    assert_eq!(
        again.map(drop).map_err(|it| it.kind()),
        Err(ErrorKind::Internal)
    );
    assert_eq!(of_tenant(db, 1).await.len(), 3);
    Ok(())
}

entity!(login {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "login")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub name: String,
        pub tenant_id: i32,
        pub visits: i32,
    }
});

async fn a_hidden_row_that_spells_the_key_as_asked_hides_no_other(db: &Db) -> Outcome {
    let (caseless, conn) = (db.caseless_collation().await, db.conn());
    db.run(format!(
        "CREATE TABLE login (name varchar(9) COLLATE {caseless}, tenant_id int, visits int,
             PRIMARY KEY (tenant_id, name));
         INSERT INTO login VALUES ('ANN', 1, 0), ('bob', 1, 0), ('ann', 2, 0)"
    ))
    .await;
    let role = Definition::role("R").on::<login::Entity>();
    let own = role.limit_owned(|user: &User| login::Column::TenantId.eq(user.tenant));
    let policy = Policy::builder().resource::<login::Entity>("login");
    let policy = policy.define(own.own(CRUD, ["*"])).build()?;
    let may = |action| policy.permit::<login::Entity>(&user(&["R"]), action);
    let visited = ["ann", "bob"].map(|it| (it.to_owned(), patch(json!({"visits": 1}))));
    let updated = may("update")?.update_many(conn, visited).await?;
    assert_eq!(json(updated)[0]["name"], "ANN");
    let both_spellings = ["ann", "ANN"].map(str::to_owned);
    may("delete")?.delete_many(conn, both_spellings).await?;
    assert_eq!(login::Entity::find().all(conn).await?.len(), 2);
    Ok(())
}

async fn rows_that_move_keep_their_other_cells(db: &Db) -> Outcome {
    db.run(format!("CREATE TABLE note ({COLUMNS}, PRIMARY KEY (id, body)); INSERT INTO note VALUES (1, 1, 'a'), (2, 1, 'b')")).await;
    let anyone = Definition::role("R").on::<note::Entity>().any(CRUD, ["*"]);
    let policy = Policy::builder()
        .resource::<note::Entity>("note")
        .define(anyone)
        .build()?;
    let moved = |id: i32| {
        (
            id,
            patch::<note::Entity>(json!({"body": format!("x{id}"), "tenant_id": id + 5})),
        )
    };
    let update = policy.permit::<note::Entity>(&user(&["R"]), "update")?;
    update.update_many(db.conn(), [1, 2].map(moved)).await?;
    assert_eq!(
        json([of_tenant(db, 6).await, of_tenant(db, 7).await]),
        json!([[[1, "x1"]], [[2, "x2"]]])
    );
    Ok(())
}

async fn a_guard_may_bind_a_wider_integer_than_its_column(db: &Db) -> Outcome {
    db.run(format!("CREATE TABLE note ({COLUMNS}); {ROWS}"))
        .await;
    // As every policy file does.
    let wide = |user: &User| note::Column::TenantId.eq(i64::from(user.tenant));
    let policy = Policy::builder()
        .resource::<note::Entity>("note")
        .define(Definition::role("R").on::<note::Entity>().any(CRUD, ["*"]))
        .restrict(Restriction::require(wide).on::<note::Entity>());
    let update = policy
        .build()?
        .permit::<note::Entity>(&user(&["R"]), "update")?;
    update.update(db.conn(), 7, body("new")).await?;
    assert_eq!(
        json(of_tenant(db, 1).await),
        json!([[7, "new"], [8, "mine"]])
    );
    Ok(())
}

async fn a_write_waits_for_no_other_tenant(db: &Db) -> Outcome {
    let lock = match db.kind() {
        Kind::Postgres => "LOCK TABLE note_2",
        Kind::MySql => "SELECT * FROM note WHERE tenant_id = 2 FOR UPDATE",
        // It has one lock for all tenants.
        Kind::Sqlite => return Ok(()),
    };
    partitioned(db).await;
    let rival = db.conn().begin().await?;
    rival.execute_unprepared(lock).await?;
    let ([create, _, update, delete], conn) = (permits(true), db.conn());
    let writes = async {
        update.update(conn, 7, body("a")).await?;
        update
            .update_where(conn, Condition::all(), body("b"))
            .await?;
        create.upsert(conn, new(9, 1)).await?;
        delete.delete_many(conn, [7, 8]).await
    };
    assert_eq!(
        tokio::time::timeout(Duration::from_secs(30), writes).await??,
        2
    );
    Ok(rival.rollback().await?)
}

async fn a_model_is_picked_by_its_own_row(db: &Db) -> Outcome {
    partitioned(db).await;
    let models = note::Entity::find().order_by_asc(note::Column::Id);
    let (models, conn) = (models.all(db.conn()).await?, db.conn());
    for [_, read, update, _] in [permits(true), permits(false)] {
        let picked = read.filter_pick(conn, models.clone()).await?;
        let row = |id| json!({"id": id, "tenant_id": 1, "body": "mine"});
        assert_eq!(json(picked), json!([row(7), row(8)]));
        for model in &models {
            let picked = read.pick(conn, model.clone()).await?;
            assert_eq!(picked.shows("body"), model.tenant_id == 1);
        }
        for id in [7, 8] {
            update.require_row(conn, id).await?;
            assert!(read.attributes_of(conn, id).await?.allows("body"));
        }
    }
    Ok(())
}

async fn an_heirs_row_is_not_read_by_its_parents_key(db: &Db) -> Outcome {
    if db.kind() != Kind::Postgres {
        return Ok(());
    }
    db.run(format!(
        "CREATE TABLE note ({COLUMNS}, PRIMARY KEY (id)); CREATE INDEX ON note (tenant_id);
         CREATE TABLE old_note (PRIMARY KEY (id)) INHERITS (note);
         CREATE TABLE shared (id int PRIMARY KEY);
         INSERT INTO note SELECT i, i, 'current' FROM generate_series(1, 5000) i;
         INSERT INTO old_note VALUES (1, 2, 'theirs'); ANALYZE note, old_note, shared"
    ))
    .await;
    let rule = |user: &User| {
        use sea_orm::sea_query::{Expr, ExprTrait, Query};
        let mut shared = Query::select();
        shared.expr(Expr::Constant(1.into())).from("shared");
        shared.and_where(Expr::col(("shared", "id")).equals(("note", "id")));
        mine(user).or(Expr::exists(shared))
    };
    let role = Definition::role("R").on::<note::Entity>().limit_owned(rule);
    let policy = Policy::builder().resource::<note::Entity>("note");
    let policy = policy.define(role.own(CRUD, ["*"])).build()?;
    let may = |action| policy.permit::<note::Entity>(&user(&["R"]), action);
    assert_eq!(may("read")?.find().all(db.conn()).await?.len(), 1);
    may("update")?.update(db.conn(), 1, body("a")).await?;
    may("delete")?.delete(db.conn(), 1).await?;
    assert_eq!(
        json(of_tenant(db, 2).await),
        json!([[1, "theirs"], [2, "current"]])
    );
    Ok(())
}
