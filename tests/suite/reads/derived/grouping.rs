//! `GROUP BY` a key lets the query use the other columns of its table.

use sea_orm::{
    JoinType, QueryOrder, QuerySelect,
    sea_query::{Func, WindowStatement},
};
use serde_json::{Value, json};

use super::{staff::Column::*, *};
use crate::{
    fixture::{Outcome, json},
    support::on_each_database,
};

on_each_database!(
    the_key_settles_the_other_columns,
    a_joined_tables_key_settles_its_columns,
    whole_rows_can_be_grouped_by_their_key,
    the_key_settles_the_columns_of_a_window,
);

fn tagged() -> Permitted<staff::Entity> {
    staff().join(JoinType::LeftJoin, to_taggings()).group_by(Id)
}

async fn the_key_settles_the_other_columns(db: &Db) -> Outcome {
    fill(db).await;
    let (conn, tags) = (db.conn(), tagging::Column::Id.count());
    let named = tagged()
        .select_only()
        .column(Name)
        .column(Salary)
        .expr(tags.clone());
    let found: Vec<(String, Option<i32>, i64)> = named.clone().into_tuple().all(conn).await?;
    assert_eq!(
        json(found),
        json!([
            ["ann", 500, 0],
            ["bob", null, 3],
            ["bob", null, 2],
            ["ann", null, 0]
        ])
    );
    assert_eq!(named.count(conn).await?, 4);

    let counts = tagged().select_only().expr(tags);
    for (query, expected) in [
        (counts.clone().order_by_desc(Name), vec![3, 2, 0, 0]),
        (
            counts.clone().sort_desc(Name).sort_asc(Email),
            vec![3, 2, 0, 0],
        ),
        (counts.clone().having(Name.eq("bob")), vec![3, 2]),
        (counts.having(Salary.gt(0)), vec![0]),
    ] {
        assert_eq!(query.into_tuple::<i64>().all(conn).await?, expected);
    }
    let loud = tagged().select_only().expr(Func::upper(Expr::col(Email)));
    let loud: Vec<Option<String>> = loud.into_tuple().all(conn).await?;
    assert_eq!(json(loud), json!(["ANN@X", null, null, null]));
    if db.backend() == DbBackend::Postgres {
        let city = tagged().select_only().expr(Expr::cust("meta ->> 'city'"));
        assert_eq!(
            city.into_tuple::<String>().one(conn).await?,
            Some("A".into())
        );
        // `json` cannot be grouped by, so beside an aggregate it needs one of its own.
        let either = Expr::cust("min(staff.meta ->> 'city') = 'A' OR count(*) > 2");
        let found = tagged().select_only().column(Id).having(either);
        assert_eq!(found.into_tuple::<i32>().all(conn).await?, [1, 2]);
    }
    Ok(())
}

async fn a_joined_tables_key_settles_its_columns(db: &Db) -> Outcome {
    fill(db).await;
    let noted = staff()
        .join_related(JoinType::InnerJoin, notes())
        .group_by(note::Column::Id);
    let noted = noted
        .select_only()
        .column(note::Column::Body)
        .column(note::Column::Score);
    let found: Vec<(String, Option<i32>, Option<i32>)> =
        noted.column(Salary).into_tuple().all(db.conn()).await?;
    let expected = json!([
        ["c", null, null],
        ["a", null, null],
        ["b", null, null],
        ["d", null, 500]
    ]);
    assert_eq!(json(found), expected);

    let by = rows::<note::Entity>(&actor(USUAL)).group_by(note::Column::Id);
    let by = by.join_related(JoinType::LeftJoin, staff().via(to_notes().rev()));
    let found: Vec<Option<i32>> = by
        .select_only()
        .column(Salary)
        .into_tuple()
        .all(db.conn())
        .await?;
    assert_eq!(found, [None, None, None, Some(500)]);
    Ok(())
}

async fn whole_rows_can_be_grouped_by_their_key(db: &Db) -> Outcome {
    #[derive(sea_orm::FromQueryResult)]
    struct Tagged {
        meta: Option<Value>,
        tags: i64,
    }
    fill(db).await;
    let counted = tagged().column_as(tagging::Column::Id.count(), "tags");
    let found = counted.into_model::<Tagged>().all(db.conn()).await?;
    let found = Vec::from_iter(found.into_iter().map(|it| (it.meta, it.tags)));
    assert_eq!(
        json(found),
        json!([[{"city": "A", "ssn": 1}, 0], [null, 3], [null, 2], [null, 0]])
    );
    Ok(())
}

async fn the_key_settles_the_columns_of_a_window(db: &Db) -> Outcome {
    fill(db).await;
    let (mut inline, mut named) = (tagged().select_only(), tagged().select_only());
    let (namesakes, by_name) = (Expr::cust("count(*)"), WindowStatement::partition_by(Name));
    QuerySelect::query(&mut inline).expr_window(namesakes.clone(), by_name.clone());
    QuerySelect::query(&mut named)
        .expr_window_name(namesakes, "w")
        .window("w", by_name);
    for query in [inline, named] {
        assert_eq!(query.into_tuple::<i64>().all(db.conn()).await?, [2; 4]);
    }
    Ok(())
}
