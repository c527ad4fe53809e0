//! A written row is no evidence for itself.

mod drawn;
mod lookups;
mod reach;
mod stored_values;

use rowgate::{Definition, Patch, Permit, Policy, PolicyBuilder, Restriction, Rule};
use sea_orm::{
    ColumnTrait, EntityTrait, RelationDef, TransactionTrait,
    sea_query::{Expr, ExprTrait},
};
use serde_json::json;

use super::{CRUD, assert_forbidden, patch, stored};
use crate::{
    fixture::{Outcome, User, entity, user},
    support::{Db, Kind, on_each_database},
};

on_each_database!(
    a_stranger_cannot_make_themselves_an_admin,
    rows_of_one_call_do_not_vouch_for_each_other,
    a_row_does_not_lift_the_forbid_that_it_is_under,
    an_update_does_not_trade_one_side_of_an_or_for_itself,
    a_quota_still_counts_the_new_row,
    a_row_may_look_itself_up_by_its_whole_key,
    a_parent_rule_may_lead_to_the_same_row,
    a_key_that_is_matched_in_part_is_no_lookup,
    a_field_needs_a_grant_that_held_before,
);

entity!(project {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "project")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
    }
});

mod seat {
    use sea_orm::{Set, entity::prelude::*};

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "seat")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub project_id: i32,
        pub user_id: i32,
        pub role: String,
        pub note: Option<String>,
    }

    #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    /// The note is SQL for the hook to run, or the project that it moves the seat to.
    #[async_trait::async_trait]
    impl ActiveModelBehavior for ActiveModel {
        async fn before_save<C: ConnectionTrait>(mut self, db: &C, _: bool) -> Result<Self, DbErr> {
            match self.note.try_as_ref().cloned().flatten() {
                Some(sql) if sql.starts_with("INSERT") => {
                    db.execute_unprepared(&sql).await?;
                }
                Some(note) => self.project_id = note.parse().map_or(self.project_id, Set),
                None => {}
            }
            Ok(self)
        }
    }
}

entity!(member {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "seat")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub project_id: i32,
        #[sea_orm(primary_key, auto_increment = false)]
        pub user_id: i32,
        pub role: String,
    }
});

const ADMINS: &str = "seat.project_id IN \
    (SELECT s.project_id FROM seat s WHERE s.user_id = 1 AND s.role = 'admin')";

/// User 1 is the admin of project 1, and user 2 of project 2.
async fn seats(db: &Db) {
    seats_with(db, "role varchar(9) NOT NULL").await;
}

async fn seats_with(db: &Db, columns: &str) {
    let id = match db.kind() {
        Kind::Sqlite => "integer",
        Kind::Postgres => "int GENERATED ALWAYS AS IDENTITY",
        Kind::MySql => "int AUTO_INCREMENT",
    };
    db.run(format!(
        "CREATE TABLE project (id int PRIMARY KEY); INSERT INTO project VALUES (1), (2);
         CREATE TABLE seat (id {id} PRIMARY KEY, project_id int NOT NULL DEFAULT 2,
             user_id int NOT NULL, note varchar(200), {columns});
         INSERT INTO seat (project_id, user_id, role) VALUES (1, 1, 'admin'), (2, 2, 'admin')"
    ))
    .await;
}

fn sql(text: &str) -> Rule<User> {
    let text = text.to_owned();
    Rule::from(move |_: &User| Expr::cust(text.clone()))
}

fn on_seats() -> Definition<User> {
    Definition::role("R").on::<seat::Entity>()
}

fn base() -> PolicyBuilder<User> {
    let builder = Policy::builder().resource::<seat::Entity>("seat");
    builder.define(on_seats().any(["read"], ["*"]))
}

/// To create, and to update.
fn permits(builder: PolicyBuilder<User>) -> [Permit<seat::Entity>; 2] {
    let policy = builder.build().expect("a policy");
    ["create", "update"].map(|it| policy.permit(&user(&["R"]), it).expect("a permit"))
}

fn under(rule: &str) -> [Permit<seat::Entity>; 2] {
    permits(base().define(on_seats().limit_owned(sql(rule)).own(CRUD, ["*"])))
}

fn admin(project: i32, user: i32) -> Patch<seat::Entity> {
    patch(json!({"project_id": project, "user_id": user, "role": "admin"}))
}

const ALL_SENT: [&str; 3] = ["project_id", "user_id", "role"];

/// Under a policy that lets a project's admins manage its seats.
async fn assert_only_admins_add(db: &Db, [create, update]: [Permit<seat::Entity>; 2]) -> Outcome {
    let (conn, before) = (db.conn(), stored::<seat::Entity>(db).await);
    let moved = || patch(json!({"project_id": 2}));
    assert_forbidden(create.insert(conn, admin(2, 1)).await, &ALL_SENT);
    assert_forbidden(create.upsert(conn, admin(2, 1)).await, &ALL_SENT);
    assert_forbidden(update.update(conn, 1, moved()).await, &["project_id"]);
    let moved_by_key = update.upsert(conn, moved().preset(seat::Column::Id, 1));
    assert_forbidden(moved_by_key.await, &["project_id"]);
    let mine = seat::Column::UserId.eq(1);
    assert_forbidden(
        update.update_where(conn, mine, moved()).await,
        &["project_id"],
    );
    let transaction = conn.begin().await?;
    assert_forbidden(create.insert(&transaction, admin(2, 1)).await, &ALL_SENT);
    transaction.commit().await?;
    assert_eq!(stored::<seat::Entity>(db).await, before);

    let added = create.insert_many(conn, [admin(1, 7), admin(1, 8)]).await?;
    let id: i32 = added[0].get("id").ok_or("no id")?;
    update
        .update(conn, id, patch(json!({"user_id": 9})))
        .await?;
    assert_eq!(stored::<seat::Entity>(db).await.len(), before.len() + 2);
    db.run("DELETE FROM seat WHERE user_id > 2").await;
    Ok(())
}

async fn a_stranger_cannot_make_themselves_an_admin(db: &Db) -> Outcome {
    seats(db).await;
    let exists = "EXISTS (SELECT 1 FROM seat s \
        WHERE s.project_id = seat.project_id AND s.user_id = 1 AND s.role = 'admin')";
    let shadowing = "project_id IN (SELECT project_id FROM seat WHERE user_id = 1)";
    for rule in [
        ADMINS,
        exists,
        shadowing,
        &format!("user_id = 99 OR {exists}"),
    ] {
        assert_only_admins_add(db, under(rule)).await?;
    }

    let run = ADMINS.replace("seat.project_id", "project.id");
    let with_projects = || base().resource::<project::Entity>("project");
    let on_projects = || Definition::role("R").on::<project::Entity>();
    let run_by_me = || on_projects().limit_owned(sql(&run)).own(["read"], ["*"]);
    let parent = || {
        let relation = seat::Entity::belongs_to(project::Entity).from(seat::Column::ProjectId);
        Rule::parent(relation.to(project::Column::Id).into(), "read")
    };
    let by_parent = || on_seats().limit_owned(parent()).own(CRUD, ["*"]);
    let policies = [
        with_projects().define(run_by_me()).define(by_parent()),
        with_projects()
            .define(run_by_me())
            .define(on_seats().any(CRUD, ["*"]))
            .restrict(Restriction::require(parent()).on::<seat::Entity>()),
        with_projects()
            .define(on_projects().any(["read"], ["*"]))
            .restrict(Restriction::require(sql(&run)).on::<project::Entity>())
            .define(by_parent()),
    ];
    for policy in policies {
        assert_only_admins_add(db, permits(policy)).await?;
    }
    Ok(())
}

async fn rows_of_one_call_do_not_vouch_for_each_other(db: &Db) -> Outcome {
    seats(db).await;
    // Anyone may take a seat, and admins may add others.
    let [create, _] = under(&format!("user_id = 1 OR {ADMINS}"));
    // The two set different columns, and so go in different statements.
    let colleague = || admin(2, 7).preset(seat::Column::Note, "hello");
    let both = create.insert_many(db.conn(), [admin(2, 1), colleague()]);
    assert_forbidden(both.await, &ALL_SENT);
    create.insert(db.conn(), admin(2, 1)).await?;
    create.insert(db.conn(), colleague()).await?;
    Ok(())
}

async fn a_row_does_not_lift_the_forbid_that_it_is_under(db: &Db) -> Outcome {
    seats(db).await;
    let outsider = "NOT EXISTS \
        (SELECT 1 FROM seat s WHERE s.project_id = seat.project_id AND s.user_id = 1)";
    let forbid = Restriction::forbid(sql(outsider)).on::<seat::Entity>();
    let policy = base().define(on_seats().any(CRUD, ["*"])).restrict(forbid);
    assert_only_admins_add(db, permits(policy)).await
}

async fn an_update_does_not_trade_one_side_of_an_or_for_itself(db: &Db) -> Outcome {
    seats(db).await;
    db.run("UPDATE seat SET note = 'open'").await;
    let either = |_: &User| seat::Column::Note.eq("open").or(Expr::cust(ADMINS));
    let [_, update] = permits(base().define(on_seats().limit_owned(either).own(CRUD, ["*"])));
    let taken = || patch(json!({"user_id": 1})).preset(seat::Column::Note, "taken");
    assert_forbidden(update.update(db.conn(), 2, taken()).await, &["user_id"]);
    update.update(db.conn(), 1, taken()).await?;
    Ok(())
}

async fn a_quota_still_counts_the_new_row(db: &Db) -> Outcome {
    seats(db).await;
    let [create, _] =
        under("(SELECT count(*) FROM seat s WHERE s.project_id = seat.project_id) < 3");
    let two = create.insert_many(db.conn(), [admin(1, 7), admin(1, 8)]);
    assert_forbidden(two.await, &ALL_SENT);
    create.insert(db.conn(), admin(1, 7)).await?;
    assert_forbidden(create.insert(db.conn(), admin(1, 8)).await, &ALL_SENT);
    Ok(())
}

async fn a_row_may_look_itself_up_by_its_whole_key(db: &Db) -> Outcome {
    seats(db).await;
    let conn = db.conn();
    let own = "seat.id IN (SELECT id FROM seat WHERE user_id = 7)";
    let correlated = "EXISTS (SELECT 1 FROM seat s WHERE s.id = seat.id AND s.user_id = 7)";
    for rule in [own, correlated] {
        let [create, _] = under(rule);
        create.insert(conn, admin(2, 7)).await?;
        assert_forbidden(create.insert(conn, admin(2, 8)).await, &ALL_SENT);
    }
    db.run("DELETE FROM seat WHERE user_id = 7").await;
    // Beside the lookup, the other occurrence is still the table as it was.
    let mixed = "EXISTS (SELECT 1 FROM seat me JOIN seat s ON s.project_id = me.project_id \
        WHERE me.id = seat.id AND s.user_id = 1 AND s.role = 'admin')";
    let nested = format!("seat.id IN (SELECT seat.id FROM seat WHERE {ADMINS})");
    let many = [mixed; 3].join(" AND ");
    assert_only_admins_add(db, under(mixed)).await?;
    assert_only_admins_add(db, under(&many)).await?;
    assert_only_admins_add(db, under(&nested)).await
}

async fn a_parent_rule_may_lead_to_the_same_row(db: &Db) -> Outcome {
    seats(db).await;
    let itself = seat::Entity::belongs_to(seat::Entity).from(seat::Column::Id);
    let itself: RelationDef = itself.to(seat::Column::Id).into();
    let managed = Rule::parent(itself, "manage");
    let policy = base()
        .define(on_seats().limit_owned(sql(ADMINS)).own(["manage"], ["*"]))
        .define(
            on_seats()
                .limit_owned(managed)
                .own(["create", "update"], ["*"]),
        );
    assert_only_admins_add(db, permits(policy)).await
}

async fn a_key_that_is_matched_in_part_is_no_lookup(db: &Db) -> Outcome {
    db.create(member::Entity).await;
    db.run("INSERT INTO seat VALUES (1, 1, 'admin'), (2, 2, 'admin'), (3, 1, 'guest')")
        .await;
    let rule = "EXISTS (SELECT 1 FROM seat m \
        WHERE m.project_id = seat.project_id AND m.user_id = 1 AND m.role = 'admin')";
    let admins = Definition::role("R")
        .on::<member::Entity>()
        .limit_owned(sql(rule));
    let policy = Policy::builder().resource::<member::Entity>("member");
    let policy = policy.define(admins.own(CRUD, ["*"])).build()?;
    let create = policy.permit::<member::Entity>(&user(&["R"]), "create")?;
    let admin = |project: i32, user: i32| {
        patch(json!({"project_id": project, "user_id": user, "role": "admin"}))
    };
    assert_forbidden(create.insert(db.conn(), admin(2, 1)).await, &ALL_SENT);
    create.insert(db.conn(), admin(1, 2)).await?;
    assert_eq!(stored::<member::Entity>(db).await.len(), 4);
    Ok(())
}

async fn a_field_needs_a_grant_that_held_before(db: &Db) -> Outcome {
    seats_with(db, "role varchar(9) NOT NULL DEFAULT 'guest'").await;
    let joining = on_seats().limit_owned(|_: &User| Expr::col("user_id").eq(1));
    let policy = base()
        .define(joining.own(["create"], ["project_id", "user_id"]))
        .define(on_seats().limit_owned(sql(ADMINS)).own(["create"], ["*"]));
    let [create, _] = permits(policy);
    assert_forbidden(create.insert(db.conn(), admin(2, 1)).await, &["role"]);
    let joined = create
        .insert(db.conn(), admin(2, 1).strip_forbidden())
        .await?;
    assert_eq!(joined.get::<String>("role").as_deref(), Some("guest"));
    Ok(())
}
