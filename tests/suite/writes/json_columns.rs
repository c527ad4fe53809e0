//! JSON columns of which only some parts may be written.

use rowgate::{Definition, Permit, Policy};
use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, EntityTrait, QuerySelect, sea_query::Query,
};
use serde_json::{Value, json};

use super::{CRUD, assert_forbidden, patch, stored};
use crate::{
    fixture::{Outcome, User, entity, user},
    support::{Db, Kind, on_each_database},
};

on_each_database!(
    forbidden_parts_are_neither_changed_nor_erased,
    a_typed_column_keeps_the_parts_that_its_type_defaults_or_lacks,
    parts_stay_bound_to_the_rule_that_grants_them,
    forbidden_numbers_keep_every_digit,
    a_value_that_is_stripped_whole_leaves_the_columns_default,
);

entity!(order {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "orders")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub owner_id: i32,
        pub free: Option<Json>,
        pub typed: Option<Terms>,
    }

    #[derive(Clone, Debug, PartialEq, FromJsonQueryResult, serde::Serialize, serde::Deserialize)]
    pub struct Terms {
        pub note: String,
        #[serde(default, alias = "price")]
        pub cost: i32,
    }
});

async fn orders(db: &Db, roles: &[&str]) -> [Permit<order::Entity>; 4] {
    db.create(order::Entity).await;
    let mut insert = Query::insert();
    insert
        .into_table(order::Entity)
        .columns(["id", "owner_id", "free", "typed"]);
    for id in [1, 2] {
        let value = || json!({"note": "old", "cost": id, "legacy": true}).into();
        insert.values_panic([id.into(), id.into(), value(), value()]);
    }
    db.conn().execute(&insert).await.expect("rows are inserted");
    permits(roles)
}

/// A clerk may write the notes of any order, and an owner everything of their own.
fn permits(roles: &[&str]) -> [Permit<order::Entity>; 4] {
    let on_orders = |role| Definition::role(role).on::<order::Entity>();
    let owner = on_orders("OWNER")
        .limit_owned(|user: &User| user.id.map(|id| order::Column::OwnerId.eq(id)));
    let policy = Policy::builder()
        .resource::<order::Entity>("order")
        .define(on_orders("CLERK").any(CRUD, ["id", "owner_id", "free.note", "typed.note"]))
        .define(owner.own(CRUD, ["*"]));
    let policy = policy.build().expect("a policy");
    CRUD.map(|action| policy.permit(&user(roles), action).expect("a permit"))
}

async fn raw(db: &Db, id: i32, column: order::Column) -> Value {
    let cell = order::Entity::find_by_id(id).select_only().column(column);
    let cell = cell.into_tuple().one(db.conn()).await;
    cell.expect("it is read").expect("a row")
}

async fn forbidden_parts_are_neither_changed_nor_erased(db: &Db) -> Outcome {
    let ([create, _, update, _], conn) = (orders(db, &["CLERK"]).await, db.conn());
    let (free, before) = (
        |it| patch(json!({"free": it})),
        stored::<order::Entity>(db).await,
    );
    for (value, path) in [
        (json!({"note": "new", "cost": 9}), "free.cost"),
        // The right guess is refused too, or the answer would confirm it.
        (json!({"cost": 1}), "free.cost"),
        (json!(null), "free"),
        (json!([]), "free"),
    ] {
        assert_forbidden(update.update(conn, 1, free(value)).await, &[path]);
    }
    let new = patch(json!({"id": 3, "owner_id": 3, "free": {"cost": 1}}));
    assert_forbidden(create.insert(conn, new).await, &["free.cost"]);
    assert_eq!(stored::<order::Entity>(db).await, before);

    let both = free(json!({"note": "new", "cost": 9})).strip_forbidden();
    update.update_where(conn, Condition::all(), both).await?;
    for id in [1, 2] {
        let expected = json!({"note": "new", "cost": id, "legacy": true});
        assert_eq!(raw(db, id, order::Column::Free).await, expected);
    }
    let fields = update.writable_fields(conn, 1).await?;
    assert!(fields.names().eq(["owner_id", "free", "typed"]));
    assert!(fields.allows("free.note") && !fields.allows("free") && !fields.allows("free.cost"));
    Ok(())
}

async fn a_typed_column_keeps_the_parts_that_its_type_defaults_or_lacks(db: &Db) -> Outcome {
    let ([_, _, update, _], conn) = (orders(db, &["CLERK"]).await, db.conn());
    for name in ["cost", "price"] {
        let costly = patch(json!({"typed": {"note": "new", name: 9}}));
        assert_forbidden(update.update(conn, 1, costly).await, &["typed.cost"]);
    }
    update
        .update(conn, 1, patch(json!({"typed": {"note": "new"}})))
        .await?;
    let expected = json!({"note": "new", "cost": 1, "legacy": true});
    assert_eq!(raw(db, 1, order::Column::Typed).await, expected);
    Ok(())
}

async fn forbidden_numbers_keep_every_digit(db: &Db) -> Outcome {
    const NUMBERS: [&str; 3] = [
        "12345678901234567.89",
        "123456789012345678901234567890",
        "0.10",
    ];
    let ([_, _, update, _], conn) = (orders(db, &["CLERK"]).await, db.conn());
    let [cost, large, rate] = NUMBERS;
    // MySQL keeps such digits only in a value that it has built itself.
    let value = match db.kind() {
        Kind::MySql => format!(
            "JSON_OBJECT('note', 'old', 'cost', {cost}, 'a\"b', JSON_ARRAY({large}, JSON_OBJECT('r', {rate})))"
        ),
        _ => format!(r#"'{{"note": "old", "cost": {cost}, "a\"b": [{large}, {{"r": {rate}}}]}}'"#),
    };
    db.run(format!("UPDATE orders SET free = {value}")).await;
    let noted = |note: &str| patch(json!({"free": {"note": note}}));
    update.update(conn, 1, noted("one")).await?;
    update
        .update_many(conn, [(1, noted("new1")), (2, noted("new2"))])
        .await?;

    let text = if db.kind() == Kind::MySql {
        "CHAR"
    } else {
        "text"
    };
    for id in [1, 2] {
        let cell = order::Entity::find_by_id(id).select_only();
        let cell = cell.expr(sea_orm::ExprTrait::cast_as(
            order::Column::Free.into_expr(),
            text,
        ));
        let stored: String = cell.into_tuple().one(conn).await?.ok_or("no row")?;
        assert!(stored.contains(&format!("new{id}")), "{stored}");
        assert!(NUMBERS.iter().all(|it| stored.contains(it)), "{stored}");
    }
    Ok(())
}

async fn a_value_that_is_stripped_whole_leaves_the_columns_default(db: &Db) -> Outcome {
    db.run(
        r#"CREATE TABLE orders (id INT PRIMARY KEY, owner_id INT NOT NULL,
            free JSON DEFAULT ('{"cost": 5}'), typed JSON)"#,
    )
    .await;
    let [create, ..] = permits(&["CLERK"]);
    let new = patch(json!({"id": 1, "owner_id": 1, "free": {"cost": 0}}));
    create.insert(db.conn(), new.strip_forbidden()).await?;
    assert_eq!(raw(db, 1, order::Column::Free).await, json!({"cost": 5}));
    Ok(())
}

async fn parts_stay_bound_to_the_rule_that_grants_them(db: &Db) -> Outcome {
    let ([_, _, update, _], conn) = (orders(db, &["CLERK", "OWNER"]).await, db.conn());
    let given_away = |free| patch(json!({"owner_id": 2, "free": free}));
    let costly = update.update(conn, 1, given_away(json!({"cost": 9})));
    assert_forbidden(costly.await, &["free.cost"]);
    // Only the owner may erase the cost, and afterwards the user is not the owner.
    update
        .update(conn, 1, given_away(json!({"note": "new"})))
        .await?;
    let expected = json!({"note": "new", "cost": 1, "legacy": true});
    assert_eq!(raw(db, 1, order::Column::Free).await, expected);
    Ok(())
}
