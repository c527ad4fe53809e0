//! However a rule finds the row by its whole key, it finds the row as it will be stored.

use rowgate::Restriction;
use sea_orm::{
    ColumnTrait,
    sea_query::{Expr, ExprTrait},
};
use serde_json::json;

use super::{
    ADMINS, ALL_SENT, admin, assert_only_admins_add, base, on_seats, permits, seat, seats, sql,
    under,
};
use crate::{
    fixture::{Outcome, User},
    support::{Db, Kind, on_each_database},
    writes::{CRUD, assert_forbidden, patch},
};

on_each_database!(
    a_test_that_does_not_parse_leaves_the_others_alone,
    #[cfg(feature = "groups")]
    a_group_rule_can_stand_beside_a_lookup_or_inside_one,
    a_lookup_may_pass_through_groups_and_subqueries,
    a_column_may_be_written_with_its_schema,
    a_row_may_go_by_its_number,
    a_long_list_may_stand_beside_a_subquery,
);

/// The seats `s` of the projects that user 1 runs.
const RUN: &str = "FROM seat s JOIN seat a ON a.project_id = s.project_id \
    WHERE a.user_id = 1 AND a.role = 'admin'";

fn by_key() -> String {
    format!("seat.id IN (SELECT s.id {RUN})")
}

async fn a_test_that_does_not_parse_leaves_the_others_alone(db: &Db) -> Outcome {
    seats(db).await;
    let unparsed = match db.kind() {
        Kind::Postgres => "2 BETWEEN SYMMETRIC 3 AND 1",
        Kind::MySql => "1 = 1 /*!50000 AND 2 = 2 */",
        Kind::Sqlite => "EXISTS (SELECT 1 FROM project NOT INDEXED)",
    };
    let policy = base()
        .define(on_seats().limit_owned(sql(&by_key())).own(CRUD, ["*"]))
        .restrict(Restriction::require(sql(unparsed)).on::<seat::Entity>());
    assert_only_admins_add(db, permits(policy)).await
}

#[cfg(feature = "groups")]
async fn a_group_rule_can_stand_beside_a_lookup_or_inside_one(db: &Db) -> Outcome {
    use rowgate::{Rule, groups};
    use sea_orm::EntityTrait;

    seats(db).await;
    groups::migrate(db.conn()).await?;
    let tree = groups::Tree::default();
    tree.system().ensure_user(db.conn(), "ann").await?;
    let ann = tree.acting_as("ann");
    ann.create_group(db.conn(), "admin").await?;
    let in_group = move |_: &User| tree.has_role("ann", groups::Role::Reader, seat::Column::Role);
    let guard = || Restriction::require(in_group.clone()).on::<seat::Entity>();
    let beside = on_seats().limit_owned(sql(&by_key())).own(CRUD, ["*"]);
    assert_only_admins_add(db, permits(base().define(beside).restrict(guard()))).await?;

    let itself = seat::Entity::belongs_to(seat::Entity).from(seat::Column::Id);
    let managed = Rule::parent(itself.to(seat::Column::Id).into(), "manage");
    let inside = base()
        .define(on_seats().limit_owned(sql(ADMINS)).own(["manage"], ["*"]))
        .define(on_seats().limit_owned(managed).own(CRUD, ["*"]))
        .restrict(guard());
    assert_only_admins_add(db, permits(inside)).await
}

async fn a_lookup_may_pass_through_groups_and_subqueries(db: &Db) -> Outcome {
    seats(db).await;
    let odd = match db.kind() {
        Kind::MySql => "CAST(s.role AS CHAR CHARACTER SET utf8mb4) <> _utf8mb4'x'",
        _ => "s.role NOTNULL",
    };
    let mine = "SELECT project_id FROM seat WHERE user_id = 1 AND role = 'admin'";
    let joined = format!("seat JOIN ({mine}) m USING (project_id)");
    for rule in [
        format!("seat.id IN (SELECT s.id {RUN} GROUP BY s.id HAVING count(*) > 0)"),
        format!("seat.id IN (SELECT id FROM (SELECT s.id {RUN} AND {odd}) x)"),
        format!("seat.id IN (WITH x (k) AS (SELECT s.id {RUN}) SELECT * FROM x)"),
        format!("EXISTS (SELECT 1 FROM (SELECT s.* {RUN}) x WHERE x.id = seat.id)"),
        format!("id IN (SELECT id FROM {joined})"),
        format!("id IN (SELECT id FROM (SELECT * FROM {joined}) x)"),
        format!("id IN (SELECT id FROM (SELECT 1 AS n) o, {joined})"),
    ] {
        assert_only_admins_add(db, under(&rule)).await?;
    }
    Ok(())
}

async fn a_column_may_be_written_with_its_schema(db: &Db) -> Outcome {
    seats(db).await;
    for rule in [ADMINS, &by_key()] {
        assert_only_admins_add(db, under(&format!("{}.{rule}", db.schema()))).await?;
    }
    Ok(())
}

async fn a_row_may_go_by_its_number(db: &Db) -> Outcome {
    if db.kind() != Kind::Sqlite {
        return Ok(());
    }
    seats(db).await;
    let by_number = format!("seat.rowid IN (SELECT s.rowid {RUN})");
    assert_only_admins_add(db, under(&by_number)).await?;
    assert_only_admins_add(db, under(&format!("id IN (SELECT s._rowid_ {RUN})"))).await?;

    // A key of any other type is not the row's number.
    db.run(
        "DROP TABLE seat; CREATE TABLE seat (id int PRIMARY KEY, project_id, user_id, role, note);
         INSERT INTO seat VALUES (5, 1, 1, 'admin', NULL)",
    )
    .await;
    let [create, update] = under(&by_number);
    let moved = update.update(db.conn(), 5, patch(json!({"project_id": 2})));
    assert_forbidden(moved.await, &["project_id"]);
    let colleague = admin(1, 7).preset(seat::Column::Id, 9);
    create.insert(db.conn(), colleague).await?;
    Ok(())
}

async fn a_long_list_may_stand_beside_a_subquery(db: &Db) -> Outcome {
    // More than half of what a statement can bind. The others take twice as many, and longer.
    const LISTED: std::ops::Range<i32> = 1_000..18_000;
    if db.kind() != Kind::Sqlite {
        return Ok(());
    }
    seats(db).await;
    let either = |_: &User| seat::Column::UserId.is_in(LISTED).or(Expr::cust(ADMINS));
    let [create, _] = permits(base().define(on_seats().limit_owned(either).own(CRUD, ["*"])));
    assert_forbidden(create.insert(db.conn(), admin(2, 1)).await, &ALL_SENT);
    let both = [admin(1, 7), admin(2, LISTED.start)];
    create.insert_many(db.conn(), both).await?;
    Ok(())
}
