//! A whole row, and a row of an enclosing query, show no more than their columns would.

use rowgate::{Actor, Definition, Permitted};
use sea_orm::{
    ColumnTrait, Condition, DbBackend, EntityTrait, JoinType, QueryFilter, QueryOrder, QuerySelect,
    RelationTrait,
    sea_query::{Asterisk, Expr, ExprTrait, Func},
};

use super::guard::assert_refused;
use crate::{
    fixture::{
        Outcome, builder, comment, doc, docs, entity, ids, json, mine, on_docs, share, user,
    },
    support::{Db, on_each_database},
};

on_each_database!(
    a_star_selects_the_masked_columns,
    a_whole_row_that_hides_cells_is_refused,
    a_whole_row_that_hides_nothing_can_be_used,
    a_related_filter_sees_the_outer_row_masked,
    a_related_filter_counts_by_the_outer_row,
    a_relations_condition_can_name_a_column_by_its_entity,
);

entity!(vote {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "vote")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub comment_id: i32,
    }
});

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
        .resource::<vote::Entity>("vote")
        .define(Definition::role("R").on::<vote::Entity>().grant(["read"]))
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
        let related = comments(&actor).filter(of("doc"));
        assert_refused(db, [documents(&actor).has(related)]).await;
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

async fn a_related_filter_sees_the_outer_row_masked(db: &Db) -> Outcome {
    let actor = seeded(db, "R").await;
    db.create(vote::Entity).await;
    db.run("INSERT INTO vote VALUES (1), (2), (3), (4)").await;
    let votes = actor.permit::<vote::Entity>("read")?.find();
    let to_votes = || {
        comment::Entity::belongs_to(vote::Entity)
            .from(comment::Column::Id)
            .to(vote::Column::CommentId)
            .into()
    };
    for secret in [
        Expr::col(doc::Column::Secret),
        doc::Column::Secret.into_expr(),
        Expr::cust("SECRET"),
        Expr::cust("COALESCE(doc.secret, '')"),
    ] {
        // Each document has a comment that is its secret.
        let telling =
            || comments(&actor).filter(secret.clone().eq(comment::Column::Body.into_expr()));
        assert_eq!(
            ids(documents(&actor).has(telling()).all(db.conn()).await?),
            [1]
        );
        assert_eq!(
            ids(documents(&actor).has_none(telling()).all(db.conn()).await?),
            [2]
        );

        let telling = votes
            .clone()
            .filter(secret.eq(comment::Column::Body.into_expr()));
        let deeper = documents(&actor).has(comments(&actor).has(telling.via(to_votes())));
        assert_eq!(ids(deeper.all(db.conn()).await?), [1]);
    }
    Ok(())
}

async fn a_related_filter_counts_by_the_outer_row(db: &Db) -> Outcome {
    let actor = seeded(db, "R").await;
    db.run("INSERT INTO share VALUES (1, 3), (2, 1), (2, 3)")
        .await;
    let by_others = comment::Column::AuthorId
        .into_expr()
        .ne(doc::Column::OwnerId.into_expr());
    let by_others = || comments(&actor).filter(by_others.clone());
    let onward = share::Entity::belongs_to(comment::Entity)
        .from(share::Column::UserId)
        .to(comment::Column::AuthorId);
    let of_readers = by_others().via_junction(share::Relation::Doc.def().rev(), onward.into());
    let query = documents(&actor)
        .with_count("others", by_others())
        .with_count("readers", of_readers);
    let rows = json(query.all(db.conn()).await?);
    let counts = [0, 1].map(|at| [&rows[at]["others"], &rows[at]["readers"]]);
    assert_eq!(json(counts), json([[0, 1], [2, 4]]), "{rows}");
    Ok(())
}

async fn a_relations_condition_can_name_a_column_by_its_entity(db: &Db) -> Outcome {
    let actor = seeded(db, "R").await;
    let related = |condition: Expr| {
        let relation = doc::Relation::Comments.def();
        comments(&actor)
            .via(relation.on_condition(move |_, _| Condition::all().add(condition.clone())))
    };
    // The secret of document 2 is hidden.
    let telling =
        Func::lower(comment::Column::Body.into_expr()).eq(doc::Column::Secret.into_expr());
    for query in [
        documents(&actor).has(related(telling.clone())),
        documents(&actor).has(related(Expr::cust("comment.body = doc.secret"))),
        documents(&actor).join_related(JoinType::InnerJoin, related(telling.clone()).alias("c")),
    ] {
        assert_eq!(ids(query.all(db.conn()).await?), [1]);
    }
    let loaded = documents(&actor).with_many("telling", related(telling));
    let rows = json(loaded.all(db.conn()).await?);
    assert_eq!(rows[0]["telling"][0]["body"], "s1");
    assert_eq!(rows[1]["telling"], json([0; 0]));
    Ok(())
}
