//! The guard reads SQL as the database will: it finds every table, and takes nothing else for one.

use rowgate::{Definition, ErrorKind, Permitted, PolicyBuilder};
use sea_orm::{
    ColumnTrait, DbBackend, EntityName, JoinType, QueryFilter, QueryOrder, QuerySelect,
    RelationTrait,
    sea_query::{Expr, ExprTrait, Query},
};

use super::guard::assert_refused;
use crate::{
    fixture::{
        Outcome, User, builder, comment, doc, docs, entity, ids, mine, on_docs, share, user,
    },
    support::{Db, on_each_database},
};

on_each_database!(
    a_table_is_found_wherever_the_database_would_read_it,
    a_name_that_is_no_table_is_let_through,
    a_fragment_cannot_take_in_what_follows_it,
    a_position_is_refused_however_it_is_spelt,
    a_table_is_known_by_its_whole_name,
    a_namesake_in_another_schema_is_another_table,
    a_huge_or_deep_filter_is_still_guarded,
    a_rule_cannot_hide_another_tables_column_in_a_case_or_in_text,
);

macro_rules! tables {
    ($($module:ident($($name:tt)*)),*) => {
        $(entity!($module {
            #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
            #[sea_orm($($name)*)]
            pub struct Model {
                #[sea_orm(primary_key, auto_increment = false)]
                pub id: i32,
            }
        });)*
    };
}

tables!(
    order(table_name = "order"),
    dash_order(table_name = "-order"),
    order_items(table_name = "order-items"),
    long(table_name = "a_name_of_sixty_three_bytes_which_is_all_that_postgresql_stores"),
    archived(schema_name = "rowgate_archive", table_name = "comment")
);

fn find(policy: PolicyBuilder<User>) -> Permitted<doc::Entity> {
    let grant = on_docs("R").limit_owned(mine).own(["read"], ["*"]);
    let policy = policy.define(grant.any(["read"], ["*", "!secret"]));
    let permit = policy.build().unwrap().permit(&user(&["R"]), "read");
    permit.unwrap().find()
}

/// Two documents, of which the second has a comment and a share.
async fn seeded(db: &Db) -> Permitted<doc::Entity> {
    docs(db, [doc(1, Some(1), None), doc(2, Some(2), None)]).await;
    db.run("INSERT INTO comment VALUES (1, 2, 2, TRUE, 'b'); INSERT INTO share VALUES (2, 1)")
        .await;
    find(builder()).sort_asc(doc::Column::Id)
}

/// The texts whose letters name this database: PostgreSQL, MySQL or SQLite.
fn for_backend(db: &Db, texts: &[(&str, &'static str)]) -> Vec<&'static str> {
    let letter = match db.backend() {
        DbBackend::Postgres => 'p',
        DbBackend::MySql => 'm',
        _ => 's',
    };
    texts
        .iter()
        .filter(move |it| it.0.contains(letter))
        .map(|it| it.1)
        .collect()
}

async fn a_table_is_found_wherever_the_database_would_read_it(db: &Db) -> Outcome {
    let all = seeded(db).await;
    let filters = [
        ("pms", "EXISTS (SELECT 1 FROM -- on a doc.\n comment)"),
        ("pms", "EXISTS (SELECT 1 FROM /* ' */ comment /* ' */)"),
        (
            "pms",
            "EXISTS (WITH c AS (SELECT 1 FROM comment), comment AS (SELECT 1) SELECT 1 FROM c)",
        ),
        (
            "pm",
            "EXISTS (WITH comment AS (SELECT id FROM comment) SELECT 1 FROM comment)",
        ),
        (
            "pms",
            "EXISTS (WITH comment AS (SELECT 1) SELECT 1 FROM comment) AND EXISTS (SELECT 1 FROM comment)",
        ),
        (
            "pms",
            "id IN (SELECT count(*) OVER (ORDER BY (SELECT 1 FROM comment)) FROM share)",
        ),
        (
            "m",
            "EXISTS (WITH comment AS (SELECT 1) SELECT 1 FROM (WITH c AS (SELECT 1 FROM comment) SELECT 1 FROM c) d)",
        ),
        ("p", "EXISTS (TABLE comment)"),
        ("p", "EXISTS (SELECT FROM ONLY comment)"),
        ("p", "EXISTS (SELECT ALL FROM comment)"),
        ("p", "EXISTS (SELECT 1 FROM ONLY (comment))"),
        ("p", "/* /* */ ' */ EXISTS (SELECT 1 FROM comment) /* ' */"),
        (
            "p",
            "E'\\'' <> '' AND EXISTS (SELECT 1 FROM comment) AND E'\\'' <> ''",
        ),
        (
            "p",
            "E'a'\n'\\'' <> '' AND EXISTS (SELECT 1 FROM comment) AND E'\\'' <> ''",
        ),
        (
            "p",
            "$a$ $$ ' $a$ <> '' AND EXISTS (SELECT 1 FROM comment WHERE body <> $$'$$)",
        ),
        ("p", "TRUE -- a\rAND EXISTS (SELECT 1 FROM comment)"),
        (
            "p",
            "query_to_xml('SELECT 1 FROM comment', true, true, '') IS NOT NULL",
        ),
        (
            "ps",
            "'\\' <> '' AND EXISTS (SELECT 1 FROM comment) AND '\\' <> ''",
        ),
        (
            "m",
            "'\\'' <> '' AND EXISTS (SELECT 1 FROM comment) AND '\\'' <> ''",
        ),
        ("m", "1 --1 AND EXISTS (SELECT 1 FROM comment)\n"),
        ("m", "1 # '\n AND EXISTS (SELECT 1 FROM comment) # '\n"),
        ("m", "1 /*! AND EXISTS (SELECT 1 FROM comment) */"),
        ("m", "1 /*M! AND EXISTS (SELECT 1 FROM comment) */"),
        ("m", "EXISTS (SELECT 1 FROM /*!50000comment*/)"),
        ("m", "EXISTS (SELECT 1.0FROM comment)"),
        ("m", "EXISTS (SELECT 1 FROM share STRAIGHT_JOIN comment)"),
        (
            "m",
            "EXISTS (SELECT 1 FROM { OJ share LEFT JOIN comment ON 1 })",
        ),
        ("ms", "/* /* */ EXISTS (SELECT 1 FROM comment) /* */"),
        ("s", "EXISTS (SELECT 1 FROM [Comment])"),
        ("s", "EXISTS (SELECT 1 FROM 'main'.'COMMENT')"),
        ("s", "EXISTS (SELECT 1 FROM \u{feff}comment)"),
        ("s", "(1, 2, 2, TRUE, 'b') IN comment"),
        ("s", "(1, 2, 2, TRUE, 'b') IN main.comment"),
        ("s", "(1, 2, 2, TRUE, 'b') IN 'comment'"),
    ];
    for filter in for_backend(db, &filters) {
        let query = all.clone().filter(Expr::cust(filter));
        let error = query.clone().all(db.conn()).await.expect_err(filter);
        assert!(
            error.to_string().contains("table \"comment\" without"),
            "{filter}: {error}"
        );
        // So the database does take the text.
        let freed = query.dangerously_unscoped::<comment::Entity>();
        assert!(!freed.all(db.conn()).await?.is_empty(), "{filter}");
    }
    Ok(())
}

async fn a_name_that_is_no_table_is_let_through(db: &Db) -> Outcome {
    let all = seeded(db).await;
    db.run("ALTER TABLE share ADD COLUMN comment integer; UPDATE share SET comment = 2")
        .await;
    let filters = [
        (
            "pms",
            "id = 2 AND lower(title) NOT IN ('comment', 'FROM doc', '_rg_', ') ;')",
        ),
        ("pms", "id = 2 /* FROM comment */ -- FROM doc's\n"),
        ("pms", "id IN (SELECT comment FROM share)"),
        ("pms", "id IN (SELECT comment.doc_id FROM share comment)"),
        (
            "pms",
            "id IN (WITH comment AS (SELECT 2 AS n) SELECT n FROM comment)",
        ),
        ("pms", "EXISTS (SELECT doc.* FROM share doc) AND id = 2"),
        (
            "p",
            "id = 2 AND title <> $$ FROM comment $$ AND title NOT LIKE 'a' ESCAPE '\\'",
        ),
        (
            "m",
            "id = 2 AND title NOT IN (\"comment\", 'it\\'s', 'it\\'s FROM comment')",
        ),
        // The parser knows none of these.
        (
            "p",
            "id BETWEEN SYMMETRIC 2 AND (SELECT s.comment FROM share s) AND title <> 'comment'",
        ),
        (
            "m",
            "id = /*! 1 + */ 1 AND id IN (SELECT s.comment FROM share s) AND title <> 'comment'",
        ),
        (
            "s",
            "id IN (SELECT s.comment FROM share s NOT INDEXED) AND title <> 'comment'",
        ),
    ];
    for filter in for_backend(db, &filters) {
        let found = all.clone().filter(Expr::cust(filter)).all(db.conn()).await;
        assert_eq!(
            ids(found.map_err(|it| format!("{filter}: {it}"))?),
            [2],
            "{filter}"
        );
    }
    let shared = all.join_rev(JoinType::InnerJoin, share::Relation::Doc.def());
    let noted = shared.filter(Expr::col(("share", "comment")).eq(2));
    assert_eq!(ids(noted.all(db.conn()).await?), [2]);
    Ok(())
}

async fn a_fragment_cannot_take_in_what_follows_it(db: &Db) -> Outcome {
    let sorted = seeded(db).await;
    let filters = [
        "id = 1) OR (id = 2",
        "id = 1 /*",
        "title = '",
        "id = 1;",
        "id > 0 -- all",
    ];
    assert_refused(db, filters.map(|it| sorted.clone().filter(Expr::cust(it)))).await;
    let opened = sorted.clone().expr(Expr::cust("1 /*"));
    assert_refused(db, [opened.filter(Expr::cust("*/ FROM share"))]).await;

    let last = find(builder()).filter(Expr::cust("id = 2 -- nothing follows"));
    assert_eq!(ids(last.all(db.conn()).await?), [2]);
    Ok(())
}

async fn a_position_is_refused_however_it_is_spelt(db: &Db) {
    let all = seeded(db).await;
    let positions = ["-(-6)", "+ 6", "/* the sixth */ 6", "6 -- the sixth\n"];
    assert_refused(
        db,
        positions.map(|it| all.clone().order_by_asc(Expr::cust(it))),
    )
    .await;
    assert_refused(db, [all.expr(Expr::cust("DISTINCT ON (7) 1"))]).await;
}

async fn a_table_is_known_by_its_whole_name(db: &Db) -> Outcome {
    let _ = seeded(db).await;
    db.create(order_items::Entity).await;
    let reading = |query: &Permitted<doc::Entity>, table: &str| {
        let keys = Query::select().column("id").from(table.to_owned()).take();
        query.clone().filter(doc::Column::Id.not_in_subquery(keys))
    };
    let orders = || builder().resource::<order::Entity>("order");
    let dashed = find(builder().resource::<dash_order::Entity>("order"));
    let items_freed = find(orders().resource::<order_items::Entity>("item"))
        .dangerously_unscoped::<order_items::Entity>();
    assert_refused(
        db,
        [reading(&dashed, "-order"), reading(&items_freed, "order")],
    )
    .await;
    for query in [find(orders()), items_freed] {
        assert_eq!(reading(&query, "order-items").count(db.conn()).await?, 2);
    }
    if db.backend() == DbBackend::Postgres {
        let longer = format!("{}_and_more", long::Entity.table_name());
        let query = find(builder().resource::<long::Entity>("long"));
        assert_refused(db, [reading(&query, &longer)]).await;
    }
    Ok(())
}

async fn a_namesake_in_another_schema_is_another_table(db: &Db) -> Outcome {
    let all = seeded(db).await;
    let conn = db.connect(1).await;
    let other = format!("{}_old", db.schema());
    let (create, drop) = match db.backend() {
        DbBackend::Sqlite => (
            format!("ATTACH ':memory:' AS {other}"),
            format!("DETACH {other}"),
        ),
        DbBackend::MySql => (
            format!("CREATE SCHEMA {other}"),
            format!("DROP SCHEMA {other}"),
        ),
        _ => (
            format!("CREATE SCHEMA {other}"),
            format!("DROP SCHEMA {other} CASCADE"),
        ),
    };
    let run = async |sql: String| sea_orm::ConnectionTrait::execute_unprepared(&conn, &sql).await;
    run(create).await?;
    run(format!(
        "CREATE TABLE {other}.comment AS SELECT 1 AS doc_id"
    ))
    .await?;
    let reading = |schema: &str| {
        let keys = Query::select()
            .column("doc_id")
            .from((schema.to_owned(), "comment"))
            .take();
        all.clone().filter(doc::Column::Id.in_subquery(keys))
    };
    let found = reading(&other).all(&conn).await;
    run(drop).await?;
    assert_eq!(ids(found?), [1]);

    let bare = all
        .clone()
        .filter(Expr::cust("id IN (SELECT doc_id FROM comment)"));
    for query in [reading(db.schema()), bare] {
        let query = query.dangerously_unscoped::<archived::Entity>();
        let error = query.all(&conn).await.expect_err("it is the protected one");
        assert!(error.to_string().contains("without a permit"), "{error}");
    }
    Ok(())
}

async fn a_huge_or_deep_filter_is_still_guarded(db: &Db) -> Outcome {
    let all = seeded(db).await;
    let secret = "EXISTS (SELECT 1 FROM comment)";
    let filters = [
        format!("{}{secret}{}", "(".repeat(10_000), ")".repeat(10_000)),
        format!("{}{secret}", "NOT ".repeat(10_000)),
        format!("{}{secret}", "1 + ".repeat(24_000)),
        format!("{}{secret}", "1 + ".repeat(50_000)),
        format!("{}{secret} +{}", "CAST(".repeat(60), ")".repeat(60)),
    ];
    assert_refused(db, filters.map(|it| all.clone().filter(Expr::cust(it)))).await;
    let many = all.filter(doc::Column::Id.is_in(2..30_000));
    let many = many.filter(Expr::cust(
        "EXISTS (SELECT 1 AS comment FROM share comment)",
    ));
    assert_eq!(ids(many.all(db.conn()).await?), [2]);
    Ok(())
}

async fn a_rule_cannot_hide_another_tables_column_in_a_case_or_in_text(db: &Db) -> Outcome {
    let _ = seeded(db).await;
    let count = async |rule: Expr| {
        let on_comments = Definition::role("R").on::<comment::Entity>();
        let on_comments = on_comments.limit_owned(move |_: &User| rule.clone());
        let policy = builder().define(on_docs("R").grant(["read"]));
        let policy = policy
            .define(on_comments.own(["read"], ["*"]))
            .build()
            .unwrap();
        let actor = policy.actor(user(&["R"]));
        let comments = actor.permit::<comment::Entity>("read")?.find();
        let all = actor.permit::<doc::Entity>("read")?.find();
        all.has(comments).count(db.conn()).await
    };
    for stray in [
        Expr::Case(Box::new(Expr::case(doc::Column::OwnerId.eq(2), 1))).eq(1),
        Expr::cust("doc.owner_id = 2"),
        Expr::cust("EXISTS (SELECT 1 FROM share WHERE share.user_id < doc.owner_id)"),
    ] {
        let error = count(stray).await.expect_err("the rule is refused");
        assert_eq!(error.kind(), ErrorKind::Internal);
        assert!(error.to_string().contains("reads doc.owner_id"), "{error}");
    }
    let own = "EXISTS (SELECT 1 FROM doc WHERE doc.id = comment.doc_id AND 'x.y' <> '')";
    assert_eq!(count(Expr::cust(own)).await?, 1);
    Ok(())
}
