//! No row gets the answer that MariaDB gave to another row, or to another user.

use futures_util::TryStreamExt;
use rowgate::{Definition, Patch, Policy, Rule, inspect::QueryPlan};
use sea_orm::{
    ColumnTrait, ConnectionTrait, DbBackend, EntityTrait, QueryFilter, QueryOrder,
    sea_query::{Expr, ExprTrait, Query},
};
use serde_json::json;

use super::{owning, permit};
use crate::{
    fixture::{Outcome, User, doc, docs, entity, ids, user},
    support::{Db, on_each_database},
};

on_each_database!(
    rows_that_differ_in_case_get_their_own_answers,
    a_null_in_a_subquery_is_judged_anew_for_each_user
);

entity!(folder {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "folder")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub name: String,
        pub owner_id: i32,
    }
});

entity!(file {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "file")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub folder: String,
        pub secret: String,
    }
});

async fn rows_that_differ_in_case_get_their_own_answers(db: &Db) -> Outcome {
    let [exact, loose] = match db.backend() {
        DbBackend::MySql => ["COLLATE utf8mb4_bin", "COLLATE utf8mb4_general_ci"],
        _ => ["", ""],
    };
    db.run(format!(
        "CREATE TABLE folder (name varchar(9) {exact} PRIMARY KEY, owner_id int NOT NULL)"
    ))
    .await;
    db.run(format!(
        "CREATE TABLE file (id int PRIMARY KEY, folder varchar(9) {loose}, secret text)"
    ))
    .await;
    db.run("INSERT INTO folder VALUES ('eng', 1), ('Eng', 2)")
        .await;
    db.run("INSERT INTO file VALUES (1, 'eng', 'mine'), (2, 'Eng', 'theirs')")
        .await;

    let my_folders = || {
        Query::select()
            .column("name")
            .from("folder")
            .and_where(Expr::col("owner_id").eq(1))
            .take()
    };
    let its_folder = Expr::exists(
        my_folders()
            .and_where(Expr::col("name").equals(("file", "folder")))
            .take(),
    );
    let mut my_files = Query::select();
    my_files.column(("f", "id")).from_as("file", "f");
    my_files.and_where(
        Expr::col(("f", "id"))
            .eq(0)
            .or(Expr::col(("f", "folder")).in_subquery(my_folders())),
    );
    let in_sql = [
        file::Column::Folder.in_subquery(my_folders()),
        its_folder,
        file::Column::Id.in_subquery(my_files),
        Expr::cust("folder IN (select name FROM folder WHERE owner_id = 1)"),
    ];
    let relation = file::Entity::belongs_to(folder::Entity)
        .from(file::Column::Folder)
        .to(folder::Column::Name);
    let rules = in_sql.map(|sql| Rule::from(move |_: &User| sql.clone()));
    for rule in rules
        .into_iter()
        .chain([Rule::parent(relation.into(), "read")])
    {
        let folders = Definition::role("R")
            .on::<folder::Entity>()
            .limit_owned(|_: &User| folder::Column::OwnerId.eq(1));
        let files = Definition::role("R").on::<file::Entity>().limit_owned(rule);
        let policy = Policy::builder()
            .resource::<file::Entity>("file")
            .resource::<folder::Entity>("folder")
            .define(folders.own(["read"], ["*"]))
            .define(files.own(["read", "update"], ["*"]).any(["read"], ["id"]))
            .build()?;
        let (actor, conn) = (policy.actor(user(&["R"])), db.conn());
        let read = actor.permit::<file::Entity>("read")?;
        let find = || read.find().order_by_asc(file::Column::Id);
        let shown = json!([{"id": 1, "folder": "eng", "secret": "mine"}, {"id": 2}]);
        assert_eq!(json!(find().all(conn).await?), shown);
        assert_eq!(
            json!(find().stream(conn).await?.try_collect::<Vec<_>>().await?),
            shown
        );

        let statement = find().statement(conn).await?;
        assert_eq!(conn.query_all_raw(statement.clone()).await?.len(), 2);
        assert!(!QueryPlan::of(conn, statement).await?.plan().is_empty());

        // Under an OR, MariaDB cannot make a join of the subquery.
        let own = Expr::from(read.limit_own(db.backend())?).or(file::Column::Id.eq(0));
        assert_eq!(ids(file::Entity::find().filter(own).all(conn).await?), [1]);

        let patch = |id| Ok::<_, rowgate::Error>((id, Patch::from_json(json!({"secret": "x"}))?));
        let update = actor.permit::<file::Entity>("update")?;
        assert!(
            update
                .update_many(conn, [patch(1)?, patch(2)?])
                .await
                .is_err()
        );
    }
    Ok(())
}

/// `NULL NOT IN (…)` holds for user 1, who has no shares, and not for user 2.
async fn a_null_in_a_subquery_is_judged_anew_for_each_user(db: &Db) -> Outcome {
    docs(db, [doc(1, None, None), doc(2, None, None)]).await;
    db.run("INSERT INTO share (doc_id, user_id) VALUES (1, 2), (2, 2)")
        .await;
    let shared = |id: Option<i32>| {
        let of_user = Expr::col(("share", "user_id")).eq(id);
        Query::select()
            .column("doc_id")
            .from("share")
            .and_where(of_user)
            .take()
    };
    let placeholder = if db.backend() == DbBackend::Postgres {
        "$1"
    } else {
        "?"
    };
    let raw = format!("owner_id NOT IN (SELECT doc_id FROM share WHERE user_id = {placeholder})");
    let rules = [
        Rule::from(move |user: &User| Expr::cust_with_values(raw.clone(), [user.id])),
        Rule::from(move |user: &User| {
            let unshared = Expr::col(("d", "owner_id")).not_in_subquery(shared(user.id));
            doc::Column::Id.in_subquery(
                Query::select()
                    .column(("d", "id"))
                    .from_as("doc", "d")
                    .and_where(unshared)
                    .take(),
            )
        }),
        Rule::from(move |user: &User| {
            let unshared = doc::Column::OwnerId.not_in_subquery(shared(user.id));
            Expr::Case(Expr::case(unshared, true).finally(false).into())
        }),
    ];
    let conn = db.connect(1).await;
    for policy in rules.map(owning) {
        let second = policy.permit::<doc::Entity>(
            &User {
                id: Some(2),
                ..user(&["R"])
            },
            "read",
        )?;
        for (permit, count) in [(permit(&policy, "read"), 2), (second, 0)] {
            assert_eq!(permit.find().all(&conn).await?.len(), count);
            let by_hand = doc::Entity::find().filter(permit.limit_own(db.backend())?);
            assert_eq!(by_hand.all(&conn).await?.len(), count);
        }
    }
    Ok(())
}
