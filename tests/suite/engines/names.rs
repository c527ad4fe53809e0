//! A misspelt column is an error, and never a string or a column of another table.

use rowgate::{Definition, ErrorKind, Restriction, Rule};
use sea_orm::{
    ColumnTrait, DbBackend, EntityTrait, PaginatorTrait, QueryFilter, RelationTrait,
    sea_query::{Expr, ExprTrait, Query},
};

use super::{forbidding, limited, owning, permit, readable};
use crate::{
    fixture::{Outcome, User, builder, comment, doc, docs, ids, mine, on_docs, user},
    support::{Db, on_each_database},
};

on_each_database!(
    an_unknown_column_is_never_a_string,
    names_and_strings_with_quotes_keep_their_meaning,
    an_unknown_column_is_not_taken_from_the_enclosing_table
);

/// With the names in the database's own quotes.
fn raw(db: &Db, sql: &str) -> Expr {
    let quote = if db.backend() == DbBackend::MySql {
        "`"
    } else {
        "\""
    };
    Expr::cust(sql.replace('^', quote))
}

async fn an_unknown_column_is_never_a_string(db: &Db) -> Outcome {
    docs(db, [doc(1, Some(1), None)]).await;
    let mut shares = Query::select();
    shares
        .expr(1)
        .from("share")
        .and_where(Expr::col("usre_id").eq("x"));
    for misspelt in [
        Expr::col("statsu").ne("x"),
        raw(db, "^statsu^ <> 'x'"),
        raw(db, "title IS DISTINCT FROM ^statsu^"),
        Expr::case(Expr::col("statsu").ne("x"), true).into(),
        Expr::exists(shares).not(),
    ] {
        let rule = misspelt.clone();
        let rule = Rule::from(move |_: &User| rule.clone());
        for policy in [owning(rule.clone()), forbidding(rule)] {
            let error = readable(db, &policy).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Internal, "{error}");
            assert!(limited(db, &policy).await.is_err(), "{misspelt:?}");
            assert!(
                permit(&policy, "delete")
                    .delete(db.conn(), 1)
                    .await
                    .is_err()
            );
        }
        let policy = owning(mine);
        let found = permit(&policy, "read").find().filter(misspelt.clone());
        assert!(found.all(db.conn()).await.is_err());
        let delete = permit(&policy, "delete");
        assert!(delete.delete_where(db.conn(), misspelt).await.is_err());
    }
    assert_eq!(doc::Entity::find().count(db.conn()).await?, 1);
    Ok(())
}

async fn names_and_strings_with_quotes_keep_their_meaning(db: &Db) -> Outcome {
    docs(
        db,
        [
            doc(1, Some(1), Some("a \"b\" ?")),
            doc(2, Some(1), Some("c")),
        ],
    )
    .await;
    let quoted = raw(db, "^status^ = 'a \"b\" ?' /* \"x\" */");
    let policy = owning(move |_: &User| quoted.clone().and(Expr::col("owner_id").eq(1)));
    assert_eq!(readable(db, &policy).await?, [1]);
    assert_eq!(limited(db, &policy).await?, [1]);
    Ok(())
}

async fn an_unknown_column_is_not_taken_from_the_enclosing_table(db: &Db) -> Outcome {
    docs(db, [doc(1, Some(2), None)]).await;
    db.run(
        "INSERT INTO comment (id, doc_id, author_id, private, body) VALUES (1, 1, 1, false, 'b')",
    )
    .await;
    db.run("INSERT INTO share (doc_id, user_id) VALUES (1, 1)")
        .await;
    let shared_with = |column: &'static str| {
        let mut shares = Query::select();
        shares
            .column("doc_id")
            .from("share")
            .and_where(Expr::col(column).eq(1));
        doc::Column::Id.in_subquery(shares)
    };
    let comments = |rule: Rule<User>| {
        let of_comments = Definition::role("R").on::<comment::Entity>();
        of_comments.limit_owned(rule).own(["read"], ["*"])
    };
    let by_parent = async |rule: Expr| {
        let of_docs = on_docs("R").limit_owned(move |_: &User| rule.clone());
        let parent = Rule::parent(doc::Relation::Comments.def().rev(), "read");
        let policy = builder()
            .define(of_docs.own(["read"], ["*"]))
            .define(comments(parent));
        let permit = policy
            .build()
            .unwrap()
            .permit::<comment::Entity>(&user(&["R"]), "read")?;
        permit.find().all(db.conn()).await.map(ids)
    };
    // Only comments have an author.
    for misspelt in [
        Expr::col("author_id").eq(1),
        Expr::cust("author_id = 1"),
        shared_with("author_id"),
    ] {
        let error = by_parent(misspelt).await.unwrap_err();
        assert!(error.to_string().contains("author_id"), "{error}");
    }
    assert_eq!(by_parent(shared_with("user_id")).await?, [1]);

    // Only documents have a status.
    let locked = Restriction::forbid(|_: &User| Expr::col("status").eq("locked"));
    let policy = builder()
        .define(on_docs("R").any(["read"], ["*"]))
        .define(comments(Rule::from(|_: &User| Expr::value(true))))
        .restrict(locked.on::<comment::Entity>())
        .build()?;
    let of_comments = policy.permit::<comment::Entity>(&user(&["R"]), "read")?;
    let having = permit(&policy, "read").find().has(of_comments.find());
    assert!(having.all(db.conn()).await.is_err());
    Ok(())
}
