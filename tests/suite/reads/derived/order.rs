//! The order of rows tells nothing of hidden cells.

use futures_util::TryStreamExt;
use sea_orm::{JoinType, QueryFilter, QueryOrder, QuerySelect, sea_query::WindowStatement};
use serde_json::{Value, json};

use super::{staff::Column::*, *};
use crate::{
    fixture::{Outcome, ids, json},
    support::on_each_database,
};

on_each_database!(
    an_index_on_a_hidden_column_orders_nothing,
    a_column_that_the_entity_lacks_orders_nothing,
    a_joined_table_orders_nothing_by_its_hidden_cells,
    aggregates_meet_rows_in_the_order_of_their_keys,
    any_select_list_still_runs,
    a_large_hidden_cell_does_not_fail_the_sort,
    a_large_cell_of_an_open_table_does_not_fail_the_sort,
);

/// The answers, which have to be the same with the hidden numbers ascending and descending. Both
/// the indexes and the order of writing follow those numbers.
async fn steady(db: &Db, answers: impl AsyncFn() -> rowgate::Result<Value>) -> Value {
    fill(db).await;
    let others = |row: fn(i32) -> String| Vec::from_iter((10..900).map(row)).join(", ");
    db.run(format!(
        "INSERT INTO staff (id, tenant_id, name, salary) VALUES {};
         INSERT INTO note VALUES {};
         CREATE INDEX by_pay ON staff (tenant_id, salary);
         CREATE INDEX by_score ON note (staff_id, score);
         UPDATE staff SET name = 'Bob' WHERE id = 3",
        others(|id| format!("({id}, {id}, 'n', {id})")),
        others(|id| format!("({id}, {id}, 'n', {id})")),
    ))
    .await;
    if db.backend() == DbBackend::Postgres {
        // DISTINCT cannot compare `json`.
        db.run("ALTER TABLE staff ALTER meta TYPE jsonb").await;
    }
    let mut found = Vec::new();
    for ids in [[2, 3, 4], [4, 3, 2]] {
        for (number, id) in (600..).zip(ids) {
            db.run(format!(
                "UPDATE staff SET salary = {number} WHERE id = {id};
                 UPDATE note SET score = {number} WHERE id = {id} - 1"
            ))
            .await;
        }
        db.run(match db.backend() {
            DbBackend::MySql => "ANALYZE TABLE staff, note",
            _ => "ANALYZE staff; ANALYZE note",
        })
        .await;
        found.push(answers().await.unwrap());
    }
    assert_eq!(found[0], found[1]);
    found.remove(0)
}

async fn an_index_on_a_hidden_column_orders_nothing(db: &Db) {
    let conn = db.conn();
    let keys = || staff().select_only().column(Id);
    let others = || staff().filter(Id.ne(1));
    let answers = steady(db, async || {
        let streamed: Vec<_> = staff().stream(conn).await?.try_collect().await?;
        let grouped = keys().column_as(Id.count(), "n").group_by(Id);
        Ok(json!({
            "all": [
                ids(staff().all(conn).await?),
                ids(streamed),
                ids(staff().order_by_desc(TenantId).all(conn).await?),
                ids(staff().distinct().all(conn).await?),
                keys().into_tuple::<i32>().all(conn).await?,
                keys().sort_desc(TenantId).into_tuple::<i32>().all(conn).await?,
                keys().distinct().into_tuple::<i32>().all(conn).await?,
            ],
            "limit": ids(staff().limit(2).all(conn).await?),
            "latest": ids(staff().order_by_desc(TenantId).limit(2).all(conn).await?),
            "one": others().one(conn).await?,
            "value": others().select_only().column(Id).into_tuple::<i32>().one(conn).await?,
            "groups": grouped.into_tuple::<(i32, i64)>().all(conn).await?,
            "on": ids(others().distinct_on([(staff::Entity, TenantId)]).all(conn).await?),
        }))
    })
    .await;
    assert_eq!(answers["all"], json!(vec![[1, 2, 3, 4]; 7]));
    assert_eq!(answers["limit"], json!([1, 2]));
}

table!(unpaid "staff" { pub tenant_id: i32, pub name: String });

async fn a_column_that_the_entity_lacks_orders_nothing(db: &Db) {
    let ours = only::<unpaid::Entity>(&["*"]).filter(unpaid::Column::TenantId.eq(1));
    let answer = steady(db, async || {
        Ok(json(ids(ours.clone().all(db.conn()).await?)))
    })
    .await;
    assert_eq!(answer, json!([1, 2, 3, 4]));
}

async fn a_joined_table_orders_nothing_by_its_hidden_cells(db: &Db) {
    let conn = db.conn();
    let bob = || rows::<staff::Entity>(&actor(&["*"])).filter(Id.eq(2));
    let bodies = |notes| {
        let joined = bob().join_related(JoinType::LeftJoin, notes).select_only();
        joined.column(note::Column::Body).into_tuple::<String>()
    };
    let his = || rows::<note::Entity>(&actor(USUAL)).filter(note::Column::StaffId.eq(2));
    let answers = steady(db, async || {
        let loaded = bob().with_many("all", notes()).with_one("first", notes());
        let loaded = json(loaded.one(conn).await?);
        let tags = staff()
            .join(JoinType::InnerJoin, to_taggings())
            .select_only();
        Ok(json!([
            bodies(notes()).all(conn).await?,
            bodies(his().limit(1).via(to_notes())).all(conn).await?,
            each(&loaded["all"], "body"),
            loaded["first"]["body"],
            tags.column(tagging::Column::TagId)
                .into_tuple::<i32>()
                .all(conn)
                .await?,
        ]))
    })
    .await;
    assert_eq!(
        answers,
        json!([
            ["c", "a", "b"],
            ["c"],
            ["c", "a", "b"],
            "c",
            [1, 2, 3, 2, 3]
        ])
    );
}

async fn aggregates_meet_rows_in_the_order_of_their_keys(db: &Db) {
    let conn = db.conn();
    let collect = |column: &str| match db.backend() {
        DbBackend::Postgres => Expr::cust(format!("string_agg({column}, ',')")),
        _ => Expr::cust(format!("group_concat({column})")),
    };
    let values = || staff().select_only();
    let answers = steady(db, async || {
        let names = values().filter(Id.ne(1)).expr(collect("name"));
        let bodies = values()
            .join_related(JoinType::InnerJoin, notes())
            .filter(Id.eq(2));
        let before = values().expr(Expr::cust(match db.backend() {
            // MariaDB wants an order here, and breaks its ties differently from run to run.
            DbBackend::MySql => "lag(name) OVER (ORDER BY id)",
            _ => "lag(name) OVER ()",
        }));
        let groups = values()
            .column(Name)
            .column_as(Id.count(), "n")
            .group_by(Name);
        Ok(json!({
            "names": names.into_tuple::<String>().one(conn).await?,
            "bodies": bodies.expr(collect("body")).into_tuple::<String>().all(conn).await?,
            "before": before.into_tuple::<Option<String>>().all(conn).await?,
            "spelling": values().column(Name).distinct().into_tuple::<String>().all(conn).await?,
            "groups": groups.into_tuple::<(String, i64)>().all(conn).await?,
        }))
    })
    .await;
    assert_eq!(answers["names"], "bob,Bob,ann");
    assert_eq!(answers["before"], json!([null, "ann", "bob", "Bob"]));
}

/// An `ORDER BY` that is added must be one that the database takes.
async fn any_select_list_still_runs(db: &Db) -> Outcome {
    fill(db).await;
    let values = || staff().select_only();
    let raw = |sql: &'static str| values().expr(Expr::cust(sql));
    let is_late = || Expr::case(Id.gt(2), Expr::cust("1")).finally(Expr::cust("0"));
    let mut named = values();
    QuerySelect::query(&mut named)
        .expr_window_name(Id.count(), "w")
        .window("w", WindowStatement::partition_by("name"));
    let mut cases = vec![
        (raw("count(*) + 1"), 1),
        (raw("count(*) OVER ()"), 4),
        (raw("(SELECT count(*) FROM tagging) AS n"), 4),
        (raw("DISTINCT name"), 2),
        (raw("replace(name, 'a', 'b')"), 4),
        (raw("count(*)").group_by(Expr::Case(Box::new(is_late()))), 2),
        (raw("count(*)").having(Expr::cust("count(*) > 1")), 1),
        (
            raw("tag_id AS t").join(JoinType::InnerJoin, to_taggings()),
            5,
        ),
        (
            values()
                .column(Meta)
                .column(tagging::Column::Id)
                .join(JoinType::InnerJoin, to_taggings()),
            5,
        ),
        (named, 4),
    ];
    if db.backend() == DbBackend::Postgres {
        db.run("CREATE AGGREGATE glue (text) (sfunc = textcat, stype = text)")
            .await;
        cases.push((raw("glue(name)"), 1));
        cases.push((raw("count(*)").group_by(Expr::cust("ROLLUP (name)")), 3));
    }
    for (query, expected) in cases {
        let query = query.into_model::<Value>();
        let statement = query.statement(db.conn()).await?;
        let found = query.all(db.conn()).await.map(|it| it.len());
        assert_eq!(
            found.map_err(|it| format!("{it:?}")),
            Ok(expected),
            "{statement}"
        );
    }
    Ok(())
}

async fn a_large_hidden_cell_does_not_fail_the_sort(db: &Db) -> Outcome {
    fill(db).await;
    let large = json!({"ssn": "x".repeat(600_000)});
    db.run(format!("UPDATE staff SET meta = '{large}' WHERE id = 2"))
        .await;
    let sorted = staff().order_by_asc(Name);
    assert_eq!(ids(sorted.all(db.conn()).await?), [1, 4, 2, 3]);
    Ok(())
}

table!(file "file" { pub staff_id: i32, pub data: Json });

async fn a_large_cell_of_an_open_table_does_not_fail_the_sort(db: &Db) -> Outcome {
    fill(db).await;
    let large = json!({"text": "x".repeat(400_000)});
    db.run(format!(
        "CREATE TABLE file (id int PRIMARY KEY, staff_id int NOT NULL, data json NOT NULL);
         INSERT INTO file VALUES (1, 2, '{large}'), (2, 2, '{{}}'), (3, 3, '{{}}')"
    ))
    .await;
    let all = || only::<unpaid::Entity>(&["*"]).select_only();
    let to_files =
        relation::<unpaid::Entity, file::Entity>(unpaid::Column::Id, file::Column::StaffId);
    let joined = all().join(JoinType::InnerJoin, to_files);
    let joined = joined.column(file::Column::Data);
    let first = Expr::cust("(SELECT data FROM file WHERE file.id = staff.id AND file.id < 4)");
    for (query, expected) in [
        (joined.clone(), 3),
        (joined.filter(unpaid::Column::Id.eq(2)), 2),
        (
            all().expr_as(first, "data").order_by_asc(Expr::cust(
                "(SELECT count(*) FROM file WHERE staff_id = staff.id)",
            )),
            5,
        ),
    ] {
        let found: Vec<Option<Value>> = query.into_tuple().all(db.conn()).await?;
        assert_eq!(found.len(), expected);
        assert!(found.contains(&Some(large.clone())));
    }
    Ok(())
}
