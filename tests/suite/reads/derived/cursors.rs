//! Following `next` visits each row once.

use rowgate::Cursor;
use sea_orm::{DerivePartialModel, FromQueryResult, JoinType, QuerySelect, TransactionTrait};
use serde_json::Value;

use super::*;
use crate::{
    fixture::{Outcome, json},
    support::on_each_database,
};

on_each_database!(
    ties_that_only_the_database_sees_are_each_visited,
    each_row_of_a_join_is_visited,
    a_row_that_a_join_repeats_is_visited_each_time,
    a_keyset_page_with_a_hidden_key_can_lock,
);

/// One field of the rows of every page.
pub(super) async fn follow<E: EntityTrait, M: FromQueryResult + Serialize + Send>(
    db: &Db,
    query: Permitted<E, M>,
    field: &str,
    per_page: u64,
) -> rowgate::Result<Vec<Value>> {
    let (mut cursor, mut seen) = (None::<Cursor>, Vec::new());
    loop {
        let page = query
            .clone()
            .page_after(db.conn(), cursor.as_ref(), per_page)
            .await?;
        seen.extend(page.items().iter().map(|row| json(row)[field].take()));
        assert!(seen.len() < 30, "the pages do not end: {seen:?}");
        match page.next() {
            Some(next) => cursor = Some(next.to_string().parse()?),
            None => return Ok(seen),
        }
    }
}

table!(tie "tie" {
    pub n: i32,
    pub word: Option<String>,
    pub padded: String,
    pub number: f64,
    pub at: DateTimeWithTimeZone,
});

async fn ties_that_only_the_database_sees_are_each_visited(db: &Db) -> Outcome {
    let (padded, instant, zero) = match db.backend() {
        DbBackend::Postgres => ("char(6)", "timestamptz", "'-0'"),
        DbBackend::MySql => ("varchar(6)", "timestamp", "-0e0"),
        _ => ("text COLLATE RTRIM", "text", "-0.0"),
    };
    let (noon, same) = match db.backend() {
        DbBackend::MySql => ("2020-01-01 12:00:00", "2020-01-01 12:00:00"),
        _ => ("2020-01-01T12:00:00+00:00", "2020-01-01T14:00:00+02:00"),
    };
    db.run(format!(
        "CREATE TABLE tie (id int PRIMARY KEY, n int NOT NULL, word {}, padded {padded} NOT NULL,
           number double precision NOT NULL, at {instant} NOT NULL);
         INSERT INTO tie VALUES (1, 1, 'bob', 'a', 0, '{noon}'), (2, 2, 'Bob', 'a ', {zero}, '{same}'),
           (3, 3, 'BOB', 'a', 0, '{noon}'), (4, 4, NULL, 'a  ', {zero}, '{same}'),
           (5, 5, 'Al', 'b ', 1, '{noon}'), (6, 6, NULL, 'b', -1, '{same}'),
           (7, 7, 'al', 'b ', 1, '{noon}')",
        caseless(db)
    ))
    .await;
    use tie::Column::{At, Number, Padded, Word};
    for fields in [&["*", "!id"][..], &["*"]] {
        let all = only::<tie::Entity>(fields);
        let mut orders = vec![all.clone(), all.clone().sort_desc(Padded).sort_asc(Word)];
        orders.extend([Word, Padded, Number, At].map(|it| all.clone().sort_asc(it)));
        for (at, sorted) in orders.into_iter().enumerate() {
            let expected = each(sorted.clone().all(db.conn()).await?, "n");
            for per_page in 1..=3 {
                let seen = follow(db, sorted.clone(), "n", per_page).await?;
                assert_eq!(
                    json(seen),
                    expected,
                    "order {at}, {per_page} a page, {fields:?}"
                );
            }
        }
    }
    Ok(())
}

#[derive(Clone, DerivePartialModel, Serialize)]
#[sea_orm(entity = "staff::Entity")]
struct Noted {
    name: String,
    #[sea_orm(from_expr = "Expr::col((note::Entity, note::Column::Body))")]
    body: String,
}

async fn each_row_of_a_join_is_visited(db: &Db) -> Outcome {
    fill(db).await;
    let joined = staff().join_related(JoinType::InnerJoin, notes());
    let joined = joined
        .into_partial_model::<Noted>()
        .sort_desc(staff::Column::Name);
    for per_page in 1..=3 {
        assert_eq!(
            follow(db, joined.clone(), "body", per_page).await?,
            ["c", "a", "b", "d"]
        );
    }
    Ok(())
}

async fn a_row_that_a_join_repeats_is_visited_each_time(db: &Db) -> Outcome {
    fill(db).await;
    if db.backend() == DbBackend::Postgres {
        // DISTINCT cannot compare `json`.
        db.run("ALTER TABLE staff ALTER meta TYPE jsonb").await;
    }
    let noted = staff().join_related(JoinType::InnerJoin, notes());
    let tagged = staff().join(JoinType::InnerJoin, to_taggings());
    for (joined, expected) in [
        (noted.clone(), &[1, 2, 2, 2][..]),
        (noted.distinct(), &[1, 2]),
        (tagged.column(tagging::Column::Id), &[2, 2, 2, 3, 3]),
    ] {
        for per_page in 1..=2 {
            assert_eq!(follow(db, joined.clone(), "id", per_page).await?, expected);
        }
    }
    Ok(())
}

async fn a_keyset_page_with_a_hidden_key_can_lock(db: &Db) -> Outcome {
    fill(db).await;
    let sorted = rows::<staff::Entity>(&actor(&["name"])).sort_asc(staff::Column::Name);
    let transaction = db.conn().begin().await?;
    let page = sorted
        .lock_exclusive()
        .page_after(&transaction, None, 2)
        .await?;
    assert_eq!(each(page.items(), "name"), json(["ann", "ann"]));
    if db.backend() != DbBackend::Sqlite {
        let locked = locks::locked(db, "staff").await;
        assert!(locked.contains(&1) && locked.contains(&4), "{locked:?}");
    }
    Ok(())
}
