//! Ways in which authorization libraries have leaked rows and cells.

use futures_util::TryStreamExt;
use rowgate::{Definition, ErrorKind, Permit, Rule, SelectExt};
use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, DerivePartialModel, EntityTrait, QueryFilter,
    QueryOrder, QuerySelect, TransactionTrait,
    sea_query::{Expr, Query},
};
use serde_json::{Value, json};

use crate::{
    fixture::{
        Outcome, User, builder, doc,
        doc::Column::{Id, OwnerId, Secret, Status, Title},
        docs, ids, insert, json, mine, on_docs, share, user,
    },
    support::{Db, on_each_database},
};

on_each_database!(
    without_a_grant_nothing_is_seen,
    an_empty_any_or_an_empty_list_adds_no_rows,
    an_empty_all_is_an_error_and_true_has_to_be_spelled_out,
    a_rule_that_fails_or_panics_fails_the_request,
    a_visitor_does_not_own_rows_without_an_owner,
    the_callers_or_holds_before_and_after_the_permit,
    a_list_and_a_check_of_each_row_agree,
    a_field_shows_on_owned_rows_though_every_row_is_permitted,
    lists_with_no_field_in_common_add_up,
    other_peoples_secrets_change_no_answer,
    a_mask_can_depend_on_a_hidden_column,
    a_row_with_several_shares_comes_once,
    a_hidden_key_can_be_found_by_but_is_not_returned,
    a_partial_model_is_picked_like_its_columns,
    a_negated_subquery_does_not_keep_another_users_answer,
    five_hundred_rules_work,
    a_transaction_sees_its_own_rows,
);

fn permit(
    definitions: impl IntoIterator<Item = Definition<User>>,
    user: &User,
) -> Permit<doc::Entity> {
    let policy = definitions
        .into_iter()
        .fold(builder(), |policy, it| policy.define(it));
    policy.build().unwrap().permit(user, "read").unwrap()
}

fn owning(rule: impl Into<Rule<User>>) -> Definition<User> {
    on_docs("R").limit_owned(rule).own(["read"], ["*"])
}

/// Everyone reads `id` and `title`, and owners everything.
fn titles_for_all() -> Permit<doc::Entity> {
    permit([owning(mine).any(["read"], ["id", "title"])], &user(&["R"]))
}

async fn four_docs(db: &Db) {
    let rows = [
        doc(1, Some(1), Some("open")),
        doc(2, Some(2), Some("published")),
        doc(3, None, None),
        doc(4, Some(1), Some("locked")),
    ];
    docs(db, rows).await;
}

async fn listed(db: &Db, permit: &Permit<doc::Entity>) -> rowgate::Result<Vec<i64>> {
    Ok(ids(permit.find().sort_asc(Id).all(db.conn()).await?))
}

async fn without_a_grant_nothing_is_seen(db: &Db) -> Outcome {
    four_docs(db).await;
    let (conn, statements) = db.recorded().await;
    let others = [
        on_docs("OTHER").any(["read"], ["*"]),
        on_docs("R").any(["read"], ["!secret"]),
    ];
    let permit = permit(others, &user(&["R", "UNKNOWN"]));
    assert!(!permit.granted() && !permit.any_granted() && !permit.own_granted());
    let refusals = [
        permit.find().all(&conn).await.err(),
        permit.find().count(&conn).await.err(),
        permit.find().by_key(&conn, 1).await.err(),
        permit.find().into_tuple::<i32>().all(&conn).await.err(),
        permit.limit_own(db.backend()).err(),
        permit.limit_permitted(db.backend()).err(),
    ];
    assert_eq!(
        refusals.map(|it| it.map(|it| it.kind())),
        [Some(ErrorKind::Forbidden); 6]
    );
    assert_eq!(statements.count(), 0);
    Ok(())
}

async fn an_empty_any_or_an_empty_list_adds_no_rows(db: &Db) -> Outcome {
    four_docs(db).await;
    let empty = || {
        [
            owning(|_: &User| Condition::any()),
            owning(|_: &User| OwnerId.is_in(Vec::<i32>::new())),
        ]
    };
    let user = user(&["R"]);
    assert_eq!(listed(db, &permit(empty(), &user)).await?, [0; 0]);
    assert_eq!(
        listed(
            db,
            &permit(empty().into_iter().chain([owning(mine)]), &user)
        )
        .await?,
        [1, 4]
    );
    Ok(())
}

async fn an_empty_all_is_an_error_and_true_has_to_be_spelled_out(db: &Db) -> Outcome {
    four_docs(db).await;
    let user = user(&["R"]);
    let nested = Condition::any().add(OwnerId.eq(1)).add(Condition::all());
    for everything in [Condition::all(), nested, Condition::any().not()] {
        let permit = permit([owning(move |_: &User| everything.clone())], &user);
        let error = listed(db, &permit)
            .await
            .expect_err("it would own every row");
        assert!(error.to_string().contains("Expr::value(true)"), "{error}");
        assert!(permit.limit_own(db.backend()).is_err());
    }
    let spelled_out = permit([owning(|_: &User| Expr::value(true))], &user);
    assert_eq!(listed(db, &spelled_out).await?, [1, 2, 3, 4]);
    Ok(())
}

async fn a_rule_that_fails_or_panics_fails_the_request(db: &Db) {
    four_docs(db).await;
    let failing = owning(|_: &User| Err::<Expr, _>("no directory"));
    let panicking = owning(|_: &User| -> Expr { panic!("a rule's own bug") });
    let malformed = owning(|_: &User| Expr::cust_with_values("id = ? OR id = ? OR id = $2", [1]));
    for broken in [failing, panicking, malformed] {
        let permit = permit([owning(mine), broken], &user(&["R"]));
        assert_eq!(
            listed(db, &permit).await.map_err(|it| it.kind()),
            Err(ErrorKind::Internal)
        );
    }
}

async fn a_visitor_does_not_own_rows_without_an_owner(db: &Db) -> Outcome {
    four_docs(db).await;
    let visitor = User {
        id: None,
        ..user(&["R"])
    };
    assert_eq!(listed(db, &permit([owning(mine)], &visitor)).await?, [0; 0]);
    Ok(())
}

async fn the_callers_or_holds_before_and_after_the_permit(db: &Db) -> Outcome {
    four_docs(db).await;
    let rule = |_: &User| Expr::cust("owner_id = 1 OR status = 'published'");
    let permit = permit([owning(rule)], &user(&["R"]));
    let either = || {
        Condition::any()
            .add(Title.eq("t2"))
            .add(Title.eq("t3"))
            .add(Title.eq("t4"))
    };
    let before = doc::Entity::find().filter(either()).permitted(&permit);
    let after = permit.find().filter(either());
    for query in [before, after] {
        assert_eq!(ids(query.sort_asc(Id).all(db.conn()).await?), [2, 4]);
    }
    let by_hand = doc::Entity::find()
        .filter(either())
        .filter(permit.limit_own(db.backend())?);
    assert_eq!(ids(by_hand.order_by_asc(Id).all(db.conn()).await?), [2, 4]);
    Ok(())
}

async fn a_list_and_a_check_of_each_row_agree(db: &Db) -> Outcome {
    four_docs(db).await;
    let permit = permit([owning(|_: &User| Status.ne("locked"))], &user(&["R"]));
    let mut checked = Vec::new();
    for id in 1..=5 {
        match permit.find().by_key(db.conn(), id).await {
            Ok(row) => checked.push(row),
            Err(error) => assert_eq!(format!("{error:?}"), "NotFound: no such row"),
        }
    }
    assert_eq!(ids(&checked), [1, 2]);
    let streamed: Vec<_> = permit
        .find()
        .sort_asc(Id)
        .stream(db.conn())
        .await?
        .try_collect()
        .await?;
    assert_eq!(json(streamed), json(checked));
    Ok(())
}

async fn lists_with_no_field_in_common_add_up(db: &Db) -> Outcome {
    docs(db, [doc(1, Some(1), None), doc(2, Some(2), None)]).await;
    let role = on_docs("R").limit_owned(mine);
    let role = role.own(["read"], ["secret"]).any(["read"], ["id"]);
    let policy = builder().define(role).build()?;
    let permit = policy.permit::<doc::Entity>(&user(&["R"]), "read")?;
    let rows = permit.find().sort_asc(Id).all(db.conn()).await?;
    assert_eq!(json(rows), json!([{"id": 1, "secret": "s1"}, {"id": 2}]));
    Ok(())
}

async fn a_field_shows_on_owned_rows_though_every_row_is_permitted(db: &Db) -> Outcome {
    four_docs(db).await;
    let (conn, statements) = db.recorded().await;
    let rows = titles_for_all().find().sort_asc(Id).all(&conn).await?;
    assert_eq!(statements.count(), 1);
    assert_eq!(json(&rows[0]), json(doc(1, Some(1), Some("open"))));
    assert_eq!(json(&rows[1]), json!({"id": 2, "title": "t2"}));
    assert_eq!(
        rows.iter().map(|it| it.shows("secret")).collect::<Vec<_>>(),
        [true, false, false, true]
    );
    assert!(!format!("{rows:?}").contains("s2"));
    Ok(())
}

async fn other_peoples_secrets_change_no_answer(db: &Db) -> Outcome {
    four_docs(db).await;
    let (conn, all) = (db.conn(), titles_for_all().find());
    let answers = async || -> rowgate::Result<Value> {
        let values = || all.clone().select_only();
        let by_bare_name = Expr::col("secret");
        let groups = values()
            .column(Secret)
            .column_as(Id.count(), "n")
            .group_by(Secret)
            .sort_asc(Secret);
        Ok(json!({
            "filter": ids(all.clone().filter(Secret.lt("s2")).sort_asc(Id).all(conn).await?),
            "fragment": all.clone().filter(Expr::cust("SECRET LIKE 'a%'")).count(conn).await?,
            "sort": ids(all.clone().sort_desc(Secret).all(conn).await?),
            "order": ids(all.clone().order_by_asc(by_bare_name).order_by_asc(Id).all(conn).await?),
            "groups": groups.into_tuple::<(Option<String>, i64)>().all(conn).await?,
            "least": values().expr(Secret.min()).into_tuple::<Option<String>>().one(conn).await?,
            "owners": values().expr(OwnerId.count()).into_tuple::<i64>().one(conn).await?,
            "distinct": values().column(Secret).distinct().count(conn).await?,
        }))
    };
    let before = answers().await?;
    assert_eq!(before["filter"], json!([1]));
    assert_eq!(before["sort"], json!([4, 1, 2, 3]));
    assert_eq!(before["groups"], json!([["s1", 1], ["s4", 1], [null, 2]]));
    assert_eq!(
        (&before["owners"], &before["distinct"]),
        (&json!(2), &json!(3))
    );
    db.run("UPDATE doc SET secret = 'a', owner_id = 7 WHERE id = 3; UPDATE doc SET secret = 'z' WHERE id = 2").await;
    assert_eq!(answers().await?, before);
    Ok(())
}

async fn a_mask_can_depend_on_a_hidden_column(db: &Db) -> Outcome {
    four_docs(db).await;
    let definition = on_docs("R")
        .limit_owned(mine)
        .own(["read"], ["secret"])
        .any(["read"], ["title"]);
    let all = permit([definition], &user(&["R"])).find();
    let rows = all.clone().sort_asc(Title).limit(2).all(db.conn()).await?;
    assert_eq!(
        json(rows),
        json!([{"title": "t1", "secret": "s1"}, {"title": "t2"}])
    );
    assert!(!all.filter(OwnerId.eq(1)).exists(db.conn()).await?);
    Ok(())
}

async fn a_row_with_several_shares_comes_once(db: &Db) -> Outcome {
    four_docs(db).await;
    let shares = [(1, 1), (1, 2), (1, 3), (2, 1), (3, 2)];
    insert::<share::Entity>(
        db,
        shares.map(|(doc_id, user_id)| share::Model { doc_id, user_id }),
    )
    .await;
    let shared = |_: &User| {
        let mut shared = Query::select();
        shared.column(share::Column::DocId).from(share::Entity);
        Id.in_subquery(shared.and_where(share::Column::DocId.lt(3)).take())
    };
    let all = permit([owning(mine), owning(shared)], &user(&["R"])).find();
    let (first, second) = (
        all.clone().page(db.conn(), 1, 2).await?,
        all.page(db.conn(), 2, 2).await?,
    );
    assert_eq!((ids(first.items()), first.total()), (vec![1, 2], 3));
    assert_eq!((ids(second.items()), second.total()), (vec![4], 3));
    Ok(())
}

async fn a_hidden_key_can_be_found_by_but_is_not_returned(db: &Db) -> Outcome {
    four_docs(db).await;
    let all = permit([owning(mine).any(["read"], ["title"])], &user(&["R"])).find();
    assert_eq!(
        json(all.clone().by_key(db.conn(), 2).await?),
        json!({"title": "t2"})
    );
    let keys = all
        .clone()
        .select_only()
        .column(Id)
        .filter(Id.lt(3))
        .sort_desc(Id);
    assert_eq!(
        keys.into_tuple::<Option<i32>>().all(db.conn()).await?,
        [None, Some(1)]
    );
    let counted = all
        .clone()
        .select_only()
        .expr(Id.count())
        .into_tuple::<i64>();
    assert_eq!(counted.one(db.conn()).await?, Some(4));
    for computed in [Id.max(), Expr::cust("id + 0"), Expr::cust("*")] {
        let refused = all
            .clone()
            .select_only()
            .expr(computed)
            .into_tuple::<i32>()
            .one(db.conn())
            .await;
        assert!(refused.is_err_and(|it| it.to_string().contains("hides on some rows")));
    }
    Ok(())
}

async fn a_partial_model_is_picked_like_its_columns(db: &Db) -> Outcome {
    #[derive(DerivePartialModel, serde::Serialize)]
    #[sea_orm(entity = "doc::Entity")]
    #[serde(rename_all = "camelCase")]
    struct Summary {
        id: i32,
        #[serde(skip_serializing_if = "Option::is_none")]
        owner_id: Option<i32>,
        #[sea_orm(from_col = "secret")]
        #[serde(rename = "hint")]
        note: String,
        #[sea_orm(from_expr = "Expr::cust(\"UPPER(secret)\")")]
        loud: Option<String>,
    }
    #[derive(DerivePartialModel, serde::Serialize)]
    #[sea_orm(entity = "doc::Entity")]
    struct Swapped {
        #[serde(rename = "secret")]
        title: String,
        #[serde(rename = "title")]
        secret: String,
    }
    four_docs(db).await;
    let two = titles_for_all().find().filter(Id.lt(3)).sort_asc(Id);
    let rows = two
        .clone()
        .into_partial_model::<Summary>()
        .all(db.conn())
        .await?;
    let expected =
        json!([{"id": 1, "ownerId": 1, "hint": "s1", "loud": "S1"}, {"id": 2, "loud": null}]);
    assert_eq!(json(rows), expected);
    let rows = two.into_partial_model::<Swapped>().all(db.conn()).await?;
    let expected = json!([{"secret": "t1", "title": "s1"}, {"secret": "t2"}]);
    assert_eq!(json(rows), expected);
    Ok(())
}

async fn a_negated_subquery_does_not_keep_another_users_answer(db: &Db) -> Outcome {
    four_docs(db).await;
    db.run(
        "CREATE TABLE blocked (member integer, holder integer); INSERT INTO blocked VALUES (2, 1)",
    )
    .await;
    let unblocked = |user: &User| {
        let mut blocked = Query::select();
        blocked.column("member").from("blocked");
        let held = sea_orm::ExprTrait::eq(Expr::col("holder"), user.id);
        OwnerId.not_in_subquery(blocked.and_where(held).take())
    };
    // One connection, so that every user runs the same prepared statement.
    let conn = db.connect(1).await;
    for (id, expected) in [
        (9, vec![1, 2, 3, 4]),
        (1, vec![1, 4]),
        (9, vec![1, 2, 3, 4]),
    ] {
        let permit = permit(
            [owning(unblocked)],
            &User {
                id: Some(id),
                ..user(&["R"])
            },
        );
        assert_eq!(ids(permit.find().sort_asc(Id).all(&conn).await?), expected);
    }
    Ok(())
}

async fn five_hundred_rules_work(db: &Db) -> Outcome {
    docs(db, (0..600).map(|id| doc(id, Some(id), Some("open")))).await;
    let optional = [
        "tenant_id",
        "owner_id",
        "status",
        "title",
        "secret",
        "deleted_at",
        "t*",
        "s*",
        "*_id",
    ];
    let list = |n: i32| {
        let chosen = optional
            .iter()
            .enumerate()
            .filter(move |(bit, _)| n >> bit & 1 == 1);
        chosen.map(|(_, it)| *it).chain(["id"])
    };
    let definitions = (0..500).map(|n| {
        let rule = move |_: &User| Condition::all().add(OwnerId.eq(n)).add(Status.eq("open"));
        on_docs("R").limit_owned(rule).own(["read"], list(n))
    });
    let all = permit(definitions, &user(&["R"])).find();
    assert_eq!(all.clone().count(db.conn()).await?, 500);
    let with_secret: Vec<i64> = (0..500).filter(|n| n & (1 << 4 | 1 << 7) != 0).collect();
    let found = all
        .clone()
        .filter(Secret.is_not_null())
        .sort_asc(Id)
        .all(db.conn())
        .await?;
    assert_eq!(ids(found), with_secret);
    assert_eq!(
        json(all.by_key(db.conn(), 8).await?),
        json!({"id": 8, "title": "t8"})
    );
    Ok(())
}

async fn a_transaction_sees_its_own_rows(db: &Db) -> Outcome {
    four_docs(db).await;
    let all = permit([owning(mine)], &user(&["R"])).find().sort_asc(Id);
    let transaction = db.conn().begin().await?;
    transaction
        .execute_unprepared("UPDATE doc SET owner_id = 1 WHERE id = 2")
        .await?;
    // Handlers are spawned, so the future has to be `Send`.
    let inside: std::pin::Pin<Box<dyn Future<Output = _> + Send>> =
        Box::pin(all.clone().all(&transaction));
    assert_eq!(ids(inside.await?), [1, 2, 4]);
    let streamed: Vec<_> = all
        .clone()
        .stream(&transaction)
        .await?
        .try_collect()
        .await?;
    assert_eq!(ids(streamed), [1, 2, 4]);
    transaction.rollback().await?;
    assert_eq!(ids(all.all(db.conn()).await?), [1, 4]);
    Ok(())
}
