//! An aggregate's value does not follow an index on a hidden column.

use sea_orm::{JoinType, QuerySelect};

use super::*;
use crate::{fixture::Outcome, support::on_each_database};

on_each_database!(extremes_and_sums_tell_nothing_of_hidden_cells);

table!(entry "entry" { pub secret: i32, pub name: String, pub amount: f64 });
table!(book "book" {});

async fn extremes_and_sums_tell_nothing_of_hidden_cells(db: &Db) -> Outcome {
    use entry::Column::{Amount, Name};
    let text = caseless(db);
    db.run(format!(
        "CREATE TABLE entry (id int PRIMARY KEY, secret int NOT NULL, name {text} NOT NULL,
           amount double precision NOT NULL, padding char(200));
         CREATE INDEX by_secret ON entry (secret, name, amount);
         INSERT INTO entry VALUES (1, 0, 'Bob', 0.1, ''), (2, 0, 'bob', 0.2, ''), (3, 0, 'BOB', 0.3, '');
         CREATE TABLE book (id int PRIMARY KEY);
         INSERT INTO book VALUES (1)"
    ))
    .await;
    let on = || Definition::role("R");
    let policy = Policy::builder()
        .resource::<entry::Entity>("entry")
        .resource::<book::Entity>("book")
        .define(on().on::<entry::Entity>().any(["read"], ["*", "!secret"]))
        .define(on().on::<book::Entity>().any(["read"], ["*"]));
    let actor = policy.build()?.actor(user(&["R"]));
    let to_all = relation::<book::Entity, entry::Entity>(book::Column::Id, entry::Column::Id)
        .condition_type(sea_orm::sea_query::ConditionType::Any)
        .on_condition(|_, _| Expr::cust("1 = 1").into());
    let entries = rows::<entry::Entity>(&actor);
    let joined =
        rows::<book::Entity>(&actor).join_related(JoinType::InnerJoin, entries.clone().via(to_all));

    let (conn, mut answers) = (db.conn(), Vec::new());
    for secret in ["id", "-id"] {
        db.run(format!("UPDATE entry SET secret = {secret}")).await;
        let (mut names, mut sums) = (Vec::<String>::new(), Vec::<f64>::new());
        let (own, joined) = (
            || entries.clone().select_only(),
            || joined.clone().select_only(),
        );
        for extreme in [Name.min(), Name.max()] {
            names.extend(
                own()
                    .expr(extreme.clone())
                    .into_tuple::<String>()
                    .all(conn)
                    .await?,
            );
            names.extend(
                joined()
                    .expr(extreme)
                    .into_tuple::<String>()
                    .all(conn)
                    .await?,
            );
        }
        sums.extend(
            own()
                .expr(Amount.sum())
                .into_tuple::<f64>()
                .all(conn)
                .await?,
        );
        sums.extend(
            joined()
                .expr(Amount.sum())
                .into_tuple::<f64>()
                .all(conn)
                .await?,
        );
        answers.push((names, sums));
    }
    assert_eq!(answers[0], answers[1]);
    Ok(())
}
