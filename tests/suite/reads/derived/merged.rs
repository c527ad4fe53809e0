//! Where one row stands for several, which of them it takes after tells nothing of hidden cells.

use sea_orm::{ConnectionTrait, JoinType, QueryFilter, QueryOrder, QuerySelect, Statement};
use serde_json::Value;

use super::*;
use crate::{
    fixture::{ids, json},
    support::on_each_database,
};
use crew::Column::{Email, Id, Name, Team, TenantId};

on_each_database!(
    what_is_neither_grouped_nor_selected_follows_no_hidden_cell,
    aggregates_in_any_clause_follow_no_hidden_cell,
    text_that_ignores_case_is_spelt_after_no_hidden_cell,
    an_order_that_cannot_be_completed_follows_no_hidden_cell,
);

table!(crew "crew" {
    pub tenant_id: i32,
    pub team: i32,
    pub name: String,
    pub email: String,
    pub pay: i32,
});
table!(post "post" { pub crew_id: i32, pub body: String, pub score: i32 });

fn crew() -> Permitted<crew::Entity> {
    only::<crew::Entity>(&["*", "!pay"]).filter(TenantId.eq(1))
}

fn values() -> Permitted<crew::Entity> {
    crew().select_only()
}

fn teams() -> Permitted<crew::Entity> {
    values().column(Team).group_by(Team)
}

fn with_posts(query: Permitted<crew::Entity>) -> Permitted<crew::Entity> {
    let way = relation::<crew::Entity, post::Entity>(Id, post::Column::CrewId);
    let posts = only::<post::Entity>(&["*", "!score"]);
    query.join_related(JoinType::InnerJoin, posts.via(way))
}

/// Team 2 is `bob` and `zed`, who sort on either side of team 3. So do the posts of `bob` and `meg`.
async fn fill(db: &Db) {
    let caseless = db.caseless_collation().await;
    if db.backend() == DbBackend::Postgres {
        db.run("CREATE AGGREGATE glue (text) (sfunc = textcat, stype = text)")
            .await;
    }
    db.run(format!(
        "CREATE TABLE crew (id int PRIMARY KEY, tenant_id int NOT NULL, team int NOT NULL,
           name varchar(40) NOT NULL, email varchar(40) COLLATE {caseless} NOT NULL, pay int NOT NULL);
         CREATE INDEX by_pay ON crew (tenant_id, pay, team, name, email);
         INSERT INTO crew VALUES (1, 1, 1, 'ann', 'a', 1), (2, 1, 2, 'bob', 'B', 2),
           (3, 1, 2, 'zed', 'b', 3), (4, 1, 3, 'meg', 'm', 4);
         CREATE TABLE post (id int PRIMARY KEY, crew_id int NOT NULL, body varchar(40) NOT NULL,
           score int NOT NULL);
         CREATE INDEX by_score ON post (crew_id, score, body);
         INSERT INTO post VALUES (1, 2, 'a', 1), (2, 2, 'z', 2), (3, 4, 'm', 3)"
    ))
    .await;
}

/// Puts the second of the crew and the first post last, in their indexes and in the order of writing.
async fn change_hidden_cells(db: &Db) {
    db.run("UPDATE crew SET pay = 9 WHERE id = 2; UPDATE post SET score = 9 WHERE id = 1")
        .await;
}

/// Whether the database lets a statement use a column that it neither groups by nor selects.
async fn is_lax(db: &Db) -> bool {
    let lax = teams().order_by_asc(Name).into_tuple::<i32>();
    lax.all(db.conn()).await.is_ok()
}

/// MariaDB sorts tied rows by where they lie in its memory, which differs from run to run.
async fn shuffles_ties(db: &Db) -> bool {
    let sql = "SELECT 1 FROM DUAL WHERE VERSION() LIKE '%MariaDB%'";
    let ask = db
        .conn()
        .query_one_raw(Statement::from_string(db.backend(), sql));
    db.backend() == DbBackend::MySql && ask.await.unwrap().is_some()
}

async fn assert_steady(db: &Db, queries: Vec<Permitted<crew::Entity>>) {
    let answers = async || {
        let mut answers = Vec::new();
        for query in &queries {
            let rows = query.clone().into_model::<Value>().all(db.conn()).await;
            let count = query.clone().count(db.conn()).await;
            answers.push(json((rows.unwrap(), count.unwrap())));
        }
        answers
    };
    let before = answers().await;
    change_hidden_cells(db).await;
    let pairs = before.into_iter().zip(answers().await).enumerate();
    let changed: Vec<_> = pairs.filter(|(_, (one, other))| one != other).collect();
    assert_eq!(changed, []);
}

async fn what_is_neither_grouped_nor_selected_follows_no_hidden_cell(db: &Db) {
    fill(db).await;
    if !is_lax(db).await {
        return;
    }
    let body = post::Column::Body;
    let mut queries = vec![
        values().column(Team).distinct().order_by_asc(Name),
        teams().order_by_asc(Name),
        teams().sort_asc(Name),
        teams().expr_as(Expr::cust("concat(name, count(*))"), "v"),
        with_posts(values().column(Id).group_by(Id)).order_by_asc(body),
    ];
    if db.backend() == DbBackend::Sqlite {
        queries.push(teams().having(Name.eq("bob")));
    }
    let models = with_posts(crew()).distinct().order_by_asc(body);
    let before = ids(models.clone().all(db.conn()).await.unwrap());
    assert_steady(db, queries).await;
    assert_eq!(ids(models.all(db.conn()).await.unwrap()), before);
}

async fn aggregates_in_any_clause_follow_no_hidden_cell(db: &Db) {
    if shuffles_ties(db).await {
        return;
    }
    fill(db).await;
    let names = match db.backend() {
        DbBackend::Postgres => "string_agg(name, ',')",
        _ => "group_concat(name)",
    };
    let mut queries = vec![
        teams().order_by_asc(Expr::cust(names)),
        teams().having(Expr::cust(format!("{names} = 'bob,zed'"))),
    ];
    if db.backend() == DbBackend::Postgres {
        let items = ["glue(name)", "ARRAY[string_agg(name, ',')]::text"];
        queries.extend(items.map(|it| teams().expr_as(Expr::cust(it), "v")));
    }
    assert_steady(db, queries).await;
}

async fn text_that_ignores_case_is_spelt_after_no_hidden_cell(db: &Db) {
    fill(db).await;
    let queries = vec![
        values().column(Email).distinct(),
        values().column(Email).group_by(Email),
        values().column(Email).distinct().group_by(Id),
        teams().expr_as(Email.min(), "v"),
    ];
    assert_steady(db, queries).await;
}

async fn an_order_that_cannot_be_completed_follows_no_hidden_cell(db: &Db) {
    fill(db).await;
    let all = || only::<crew::Entity>(&["*", "!pay"]);
    let ending = |sql| all().filter(Expr::cust(format!("tenant_id = 1 {sql}")));
    let (tied, first) = (ending("ORDER BY team"), ending("LIMIT 2"));
    let mut queries = vec![
        first.clone().select_only().column(Name),
        values().expr(Expr::cust("team, name")).distinct(),
    ];
    if db.backend() == DbBackend::Sqlite {
        // With two arguments it is no aggregate.
        queries.push(values().expr_as(Expr::cust("max(name, 'a')"), "v"));
    }
    assert_steady(db, queries).await;
    if !shuffles_ties(db).await {
        assert_eq!(ids(tied.all(db.conn()).await.unwrap()), [1, 2, 3, 4]);
    }
    assert_eq!(ids(first.all(db.conn()).await.unwrap()), [1, 2]);
}
