//! A whole row, and a row of an enclosing query, show no more than their columns would.

use rowgate::{Actor, Definition, Permitted};
use sea_orm::{
    DbBackend, JoinType, QueryFilter, QueryOrder, QuerySelect,
    sea_query::{Asterisk, Expr},
};

use super::guard::assert_refused;
use crate::{
    fixture::{Outcome, builder, comment, doc, docs, ids, json, mine, on_docs, user},
    support::{Db, on_each_database},
};

on_each_database!(
    a_star_selects_the_masked_columns,
    a_whole_row_that_hides_cells_is_refused,
    a_whole_row_that_hides_nothing_can_be_used,
);

/// The user owns document 1, and does not see the secret of 2. Each has two comments, whose keys
/// are hidden. The role `Admin` sees all.
async fn seeded(db: &Db, role: &str) -> Actor {
    docs(db, [doc(1, Some(1), None), doc(2, Some(2), None)]).await;
    db.run(
        "INSERT INTO comment VALUES (1, 1, 1, TRUE, 's1'), (2, 1, 1, TRUE, 'b'), \
         (3, 2, 1, TRUE, 's2'), (4, 2, 3, TRUE, 'b')",
    )
    .await;
    let own = on_docs("R").limit_owned(mine).own(["read"], ["*"]);
    let on_comments = Definition::role("R").on::<comment::Entity>();
    let policy = builder()
        .define(own.any(["read", "delete"], ["*", "!secret"]))
        .define(on_comments.any(["read"], ["*", "!id"]))
        .define(on_docs("Admin").grant(["read"]));
    policy.build().unwrap().actor(user(&[role]))
}

fn documents(actor: &Actor) -> Permitted<doc::Entity> {
    let all = actor.permit::<doc::Entity>("read").unwrap().find();
    all.sort_asc(doc::Column::Id)
}

fn comments(actor: &Actor) -> Permitted<comment::Entity> {
    actor.permit::<comment::Entity>("read").unwrap().find()
}

async fn a_star_selects_the_masked_columns(db: &Db) -> Outcome {
    let actor = seeded(db, "R").await;
    for star in [Expr::col((doc::Entity, Asterisk)), Expr::cust("doc.*")] {
        let query = documents(&actor).select_only().expr(star);
        let rows = query
            .into_model::<sea_orm::JsonValue>()
            .all(db.conn())
            .await?;
        assert_eq!(
            (&rows[0]["secret"], &rows[1]["title"]),
            (&json("s1"), &json("t2"))
        );
        let text = json(rows).to_string();
        assert!(!text.contains("s2") && !text.contains("_rg_"), "{text}");
    }
    Ok(())
}

async fn a_whole_row_that_hides_cells_is_refused(db: &Db) -> Outcome {
    let actor = seeded(db, "R").await;
    let mut rows = vec![
        "row_to_json(@)",
        "CAST(@ AS text)",
        "ROW(@.*)",
        "(SELECT x FROM (SELECT @.*) x)",
    ];
    if db.backend() == DbBackend::Postgres {
        rows.extend([
            "@::text",
            "(@).id",
            "@.to_jsonb",
            "@.to_jsonb BETWEEN SYMMETRIC '1' AND '2'",
        ]);
    }
    let joined = documents(&actor).join_related(JoinType::InnerJoin, comments(&actor));
    let freed = documents(&actor).dangerously_unscoped::<doc::Entity>();
    for row in rows {
        let of = |table| Expr::cust(row.replace('@', table));
        for (query, table) in [
            (&documents(&actor), "doc"),
            (&freed, "doc"),
            (&joined, "comment"),
        ] {
            let query = || query.clone();
            let uses = [
                query().filter(of(table)),
                query().order_by_asc(of(table)),
                query().expr_as(of(table), "x"),
            ];
            assert_refused(db, uses).await;
        }
        let deleting = actor.permit::<doc::Entity>("delete")?;
        let error = deleting
            .delete_where(db.conn(), of("doc"))
            .await
            .expect_err(row);
        assert!(error.to_string().contains("whole row"), "{error}");
    }
    Ok(())
}

async fn a_whole_row_that_hides_nothing_can_be_used(db: &Db) -> Outcome {
    let actor = seeded(db, "Admin").await;
    if db.backend() == DbBackend::Postgres {
        let query = documents(&actor).filter(Expr::cust("doc::text = '(2,1,2,,t2,s2,)'"));
        assert_eq!(ids(query.clone().all(db.conn()).await?), [2]);
        assert_refused(db, [query.with_can(["read"])]).await;
    }
    Ok(())
}
