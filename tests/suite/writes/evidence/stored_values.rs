//! The earlier tables judge a row by the values that it is stored with, and by their types.

use serde_json::json;

use super::{ADMINS, ALL_SENT, admin, assert_only_admins_add, seat, seats, seats_with, under};
use crate::{
    fixture::Outcome,
    support::{Db, Kind, on_each_database},
    writes::{assert_forbidden, assert_miswired, patch, stored},
};

on_each_database!(
    a_default_is_judged,
    what_a_hook_sets_is_judged,
    what_a_trigger_sets_is_judged,
    columns_that_the_entity_lacks_are_judged,
    a_value_that_never_settles_is_refused,
    a_row_keeps_its_collation_and_affinity,
    an_enum_keeps_its_rank,
    a_number_with_leading_zeros_is_judged,
);

async fn a_default_is_judged(db: &Db) -> Outcome {
    seats(db).await;
    let unplaced = || patch(json!({"user_id": 1, "role": "admin"}));
    let [create, _] = under(ADMINS);
    assert_forbidden(
        create.insert(db.conn(), unplaced()).await,
        &["user_id", "role"],
    );
    db.run("UPDATE seat SET user_id = 1").await;
    let rows = create
        .insert_many(db.conn(), [unplaced(), admin(1, 7)])
        .await?;
    assert_eq!(rows[0].get("project_id"), Some(2));
    assert_eq!(stored::<seat::Entity>(db).await.len(), 4);
    Ok(())
}

async fn what_a_hook_sets_is_judged(db: &Db) -> Outcome {
    seats(db).await;
    let [create, _] = under(ADMINS);
    let moved = |from, to: &str| admin(from, 1).preset(seat::Column::Note, to);
    assert_forbidden(create.insert(db.conn(), moved(1, "2")).await, &ALL_SENT);
    assert_eq!(
        create
            .insert(db.conn(), moved(2, "1"))
            .await?
            .get("project_id"),
        Some(1)
    );
    Ok(())
}

/// Has each new row's `column` set to `value`, in which the row is `NEW`.
pub(super) async fn set_by_trigger(db: &Db, column: &str, value: &str) {
    db.run(match db.kind() {
        Kind::Postgres => format!(
            "CREATE FUNCTION moved() RETURNS trigger LANGUAGE plpgsql
                 AS $$ BEGIN NEW.{column} = {value}; RETURN NEW; END $$;
             CREATE TRIGGER moved BEFORE INSERT ON seat FOR EACH ROW EXECUTE FUNCTION moved()"
        ),
        Kind::MySql => format!(
            "CREATE TRIGGER moved BEFORE INSERT ON seat FOR EACH ROW SET NEW.{column} = {value}"
        ),
        Kind::Sqlite => format!(
            "CREATE TRIGGER moved AFTER INSERT ON seat
             BEGIN UPDATE seat SET {column} = {value} WHERE id = NEW.id; END"
        ),
    })
    .await;
}

async fn what_a_trigger_sets_is_judged(db: &Db) -> Outcome {
    seats(db).await;
    set_by_trigger(db, "project_id", "3 - NEW.project_id").await;
    let [create, _] = under(ADMINS);
    assert_forbidden(create.insert(db.conn(), admin(1, 1)).await, &ALL_SENT);
    assert_eq!(
        create
            .insert(db.conn(), admin(2, 1))
            .await?
            .get("project_id"),
        Some(1)
    );
    Ok(())
}

async fn columns_that_the_entity_lacks_are_judged(db: &Db) -> Outcome {
    let random = if db.kind() == Kind::MySql {
        "rand()"
    } else {
        "random()"
    };
    let columns = format!(
        "role varchar(9) NOT NULL, twice int GENERATED ALWAYS AS (project_id * 2) STORED,
         luck double precision DEFAULT ({random})"
    );
    seats_with(db, &columns).await;
    let rule = "EXISTS (SELECT 1 FROM seat s \
        WHERE s.twice = seat.twice AND s.user_id = 1 AND seat.luck IS NOT NULL AND seat.id > 0)";
    assert_only_admins_add(db, under(rule)).await
}

async fn a_value_that_never_settles_is_refused(db: &Db) -> Outcome {
    seats_with(db, "role varchar(9) NOT NULL, luck double precision").await;
    set_by_trigger(
        db,
        "luck",
        if db.kind() == Kind::MySql {
            "rand()"
        } else {
            "random()"
        },
    )
    .await;
    let rule = "EXISTS (SELECT 1 FROM seat s WHERE s.user_id = 1 AND seat.luck IS NOT NULL)";
    assert_miswired(
        under(rule)[0].insert(db.conn(), admin(1, 7)).await,
        "sets anew",
    );
    assert_eq!(stored::<seat::Entity>(db).await.len(), 2);
    // Apart from the subquery, the same test is asked only of the stored row.
    let apart = super::sql(ADMINS).and(super::sql("seat.luck IS NOT NULL"));
    let apart = super::on_seats().limit_owned(apart).own(["create"], ["*"]);
    super::permits(super::base().define(apart))[0]
        .insert(db.conn(), admin(1, 7))
        .await?;
    Ok(())
}

async fn a_row_keeps_its_collation_and_affinity(db: &Db) -> Outcome {
    let caseless = db.caseless_collation().await;
    seats_with(db, &format!("role varchar(9) COLLATE {caseless} NOT NULL")).await;
    // Guests and user 9 may join any project, and others only one that user 1 is in.
    let rule = "NOT EXISTS (SELECT 1 FROM project p \
        WHERE p.id = seat.project_id AND seat.role = 'admin' AND seat.user_id <> '9' \
        AND p.id NOT IN (SELECT s.project_id FROM seat s WHERE s.user_id = 1))";
    let [create, _] = under(rule);
    let shouted = patch(json!({"project_id": 2, "user_id": 1, "role": "ADMIN"}));
    assert_forbidden(create.insert(db.conn(), shouted).await, &ALL_SENT);
    create
        .insert_many(db.conn(), [admin(2, 9), admin(1, 7)])
        .await?;
    Ok(())
}

async fn an_enum_keeps_its_rank(db: &Db) -> Outcome {
    // Only there is an enum also a number.
    if db.kind() != Kind::MySql {
        return Ok(());
    }
    seats_with(db, "role enum('guest', 'admin', 'owner') NOT NULL").await;
    let rule = "EXISTS (SELECT 1 FROM seat s \
        WHERE s.project_id = seat.project_id AND s.user_id = 1 AND s.role + 0 >= seat.role + 0)";
    let [create, update] = under(rule);
    let promoted = update.update(db.conn(), 1, patch(json!({"role": "owner"})));
    assert_forbidden(promoted.await, &["role"]);
    create.insert(db.conn(), admin(1, 7)).await?;
    Ok(())
}

async fn a_number_with_leading_zeros_is_judged(db: &Db) -> Outcome {
    if db.kind() != Kind::MySql {
        return Ok(());
    }
    seats_with(db, "role varchar(9) NOT NULL, n int(5) zerofill DEFAULT 7").await;
    assert_only_admins_add(db, under(&format!("{ADMINS} AND seat.n = 7"))).await
}
