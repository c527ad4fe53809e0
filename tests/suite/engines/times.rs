//! A rule compares times as times, however SQLite has them spelt.

use chrono::{DateTime, FixedOffset, TimeDelta, Utc};
use rowgate::{Definition, Policy, PolicyBuilder};
use sea_orm::{
    ColumnTrait, ConnectionTrait, DbBackend, QueryOrder,
    sea_query::{Expr, ExprTrait, Func, Query},
};

use self::pass::Column::{EndsAt, Id, StartsAt};
use crate::{
    fixture::{Outcome, User, entity, ids, insert, user},
    support::{Db, on_each_database},
};

on_each_database!(
    rules_in_rust_compare_times,
    times_are_compared_wherever_they_stand,
    other_values_are_compared_as_written,
    a_range_of_numbers_keeps_its_index,
    the_smallest_fraction_of_a_second_counts,
    #[cfg(feature = "file")]
    rules_in_files_compare_times
);

entity!(pass {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "pass")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub starts_at: DateTimeWithTimeZone,
        pub ends_at: DateTimeWithTimeZone,
    }
});

fn at(time: DateTime<Utc>, zone: i32) -> DateTime<FixedOffset> {
    time.with_timezone(&FixedOffset::east_opt(zone * 3600).unwrap())
}

fn noon() -> DateTime<Utc> {
    "2020-06-01T12:00:00Z".parse().unwrap()
}

/// Passes 1 and 2 ended a minute ago, and 3 and 4 end in an hour. All of these started at noon on
/// one day, when pass 5 both started and ended. `other` is a view that no entity describes.
async fn passes(db: &Db) {
    match db.backend() {
        // The type that sea-orm gives would turn a number into text.
        DbBackend::Sqlite => {
            db.run("CREATE TABLE pass (id int PRIMARY KEY, starts_at datetime, ends_at datetime)")
                .await
        }
        _ => db.create(pass::Entity).await,
    }
    let (past, soon) = (
        Utc::now() - TimeDelta::minutes(1),
        Utc::now() + TimeDelta::hours(1),
    );
    let rows = [
        (1, past, 0),
        (2, past, 9),
        (3, soon, -9),
        (4, soon, 0),
        (5, noon(), 3),
    ];
    let rows = rows.map(|(id, end, zone)| pass::Model {
        id,
        starts_at: at(noon(), -zone),
        ends_at: at(end, zone),
    });
    insert::<pass::Entity>(db, rows).await;
    if db.backend() == DbBackend::Sqlite {
        db.run("UPDATE pass SET starts_at = unixepoch(starts_at), ends_at = datetime(ends_at) WHERE id = 4").await;
    }
    db.run("CREATE VIEW other AS SELECT * FROM pass").await;
}

fn builder<U: rowgate::Subject>() -> PolicyBuilder<U> {
    Policy::builder().resource::<pass::Entity>("pass")
}

async fn read<U: rowgate::Subject + Clone>(db: &Db, policy: &Policy<U>, user: &U) -> Vec<i64> {
    let permit = policy.permit::<pass::Entity>(user, "read").unwrap();
    ids(permit.find().order_by_asc(Id).all(db.conn()).await.unwrap())
}

async fn owned_by(db: &Db, rule: Expr) -> Vec<i64> {
    let owned = Definition::role("R")
        .on::<pass::Entity>()
        .limit_owned(move |_: &User| rule.clone());
    let policy = builder().define(owned.own(["read"], ["*"])).build();
    read(db, &policy.unwrap(), &user(&["R"])).await
}

async fn rules_in_rust_compare_times(db: &Db) {
    passes(db).await;
    let (ends_at, now) = (Expr::col(("pass", EndsAt)), Expr::current_timestamp);
    let others = |test: Expr| {
        Query::select()
            .column(("o", "id"))
            .from_as("other", "o")
            .and_where(test)
            .take()
    };
    let other_end = || Expr::col(("o", "ends_at"));
    let later = Utc::now() + TimeDelta::hours(2);
    let placeholder = if db.backend() == DbBackend::Postgres {
        "$1"
    } else {
        "?"
    };
    for live in [
        ends_at.clone().gt(now()),
        now().lt(Expr::col("ends_at")),
        EndsAt.gt(Utc::now()),
        EndsAt.gt(time::OffsetDateTime::now_utc()),
        EndsAt.between(Utc::now(), later),
        now().between(Expr::col(StartsAt), ends_at.clone()),
        Func::coalesce([ends_at.clone(), Expr::val(later)]).gt(now()),
        Expr::case(ends_at.clone().lte(now()), false)
            .finally(true)
            .into(),
        Id.in_subquery(others(other_end().gt(now()))),
        Id.not_in_subquery(others(other_end().lte(Utc::now()))),
        Expr::cust("id > 0 AND pass.ends_at > CURRENT_TIMESTAMP"),
        Expr::cust("COALESCE(ends_at > CURRENT_TIMESTAMP, TRUE)"),
        Expr::cust("id IN (SELECT id FROM other WHERE ends_at > CURRENT_TIMESTAMP UNION SELECT 0)"),
        Id.in_subquery(others(other_end().gt(match db.backend() {
            DbBackend::Sqlite => Expr::cust("strftime('%Y-%m-%d %H:%M:%f', 'now')"),
            _ => now(),
        }))),
        Expr::cust_with_values(format!("ends_at > {placeholder}"), [Utc::now()]),
    ] {
        assert_eq!(owned_by(db, live.clone()).await, [3, 4], "{live:?}");
    }
    let starts = Query::select().column("starts_at").from("other").take();
    for at_noon in [
        EndsAt.eq(noon()),
        EndsAt.is_in([noon(), later]),
        EndsAt.in_subquery(starts),
        ends_at.eq(Expr::col(StartsAt)),
    ] {
        assert_eq!(owned_by(db, at_noon.clone()).await, [5], "{at_noon:?}");
    }
}

async fn times_are_compared_wherever_they_stand(db: &Db) {
    if db.backend() != DbBackend::Sqlite {
        return;
    }
    passes(db).await;
    let raw = [
        "coalesce(ends_at > CURRENT_TIMESTAMP, 1) = 1",
        "iif(ends_at > CURRENT_TIMESTAMP, 1, 0) BETWEEN 1 AND 2",
        "EXISTS (SELECT 1 FROM other o WHERE o.id = pass.id AND o.ends_at > datetime('now')) = 1",
        "ends_at > CURRENT_TIMESTAMP IS TRUE",
        "1 = ends_at > CURRENT_TIMESTAMP",
        "ends_at > (CURRENT_TIMESTAMP)",
        "coalesce(ends_at, '9999-12-31') > strftime('%Y-%m-%dT%H:%M:%SZ', 'now')",
        "iif(ends_at > starts_at, ends_at, NULL) > CURRENT_TIMESTAMP",
        "CASE WHEN id > 0 THEN ends_at END > date('now') || ' ' || time('now')",
        "(SELECT max(o.ends_at) FROM other o WHERE o.id = pass.id) > CURRENT_TIMESTAMP",
        "id IN (SELECT id FROM other GROUP BY id HAVING max(ends_at) > (SELECT datetime('now')))",
        "(ends_at, 1) > (CURRENT_TIMESTAMP, 0)",
        "(WITH a AS (SELECT 1), b AS (SELECT * FROM other) SELECT ends_at FROM b WHERE id = pass.id) > CURRENT_TIMESTAMP",
        "id IN (SELECT id FROM (SELECT id, unixepoch(ends_at) AS ends FROM other) \
         WHERE ends > datetime(iif('2001-01-01' > CURRENT_TIMESTAMP, NULL, 'now')))",
    ];
    let other_after = |time: Expr| {
        let mut others = Query::select();
        others.column(("other", "id")).from("other");
        Id.in_subquery(
            others
                .and_where(Expr::col(("other", "ends_at")).gt(time))
                .take(),
        )
    };
    let (now, text) = (Expr::current_timestamp, Utc::now().to_rfc3339());
    let typed = [
        Expr::cust_with_values("coalesce(ends_at, '9999-12-31') > ?", [text]),
        other_after(Expr::cust("(datetime('now'))")),
        Expr::cust_with_values(
            "id IN (SELECT id FROM (SELECT id, max(ends_at) AS last FROM other GROUP BY id \
             HAVING coalesce(last, ?) > CURRENT_TIMESTAMP))",
            ["2001-01-01"],
        ),
        other_after(Expr::case(Expr::cust("1"), now()).into()),
        Expr::tuple([Expr::val(1), Expr::col(EndsAt)]).gt(Expr::tuple([Expr::val(1), now()])),
    ];
    let mut wrong = Vec::new();
    for live in raw.map(Expr::cust).into_iter().chain(typed) {
        if owned_by(db, live.clone()).await != [3, 4] {
            wrong.push(live);
        }
    }
    assert_eq!(wrong, []);
    let at_noon = Expr::cust("(id, ends_at) = (id, starts_at)");
    assert_eq!(owned_by(db, at_noon).await, [5]);
}

async fn a_range_of_numbers_keeps_its_index(db: &Db) -> Outcome {
    if db.backend() != DbBackend::Sqlite {
        return Ok(());
    }
    passes(db).await;
    db.run("CREATE TABLE node (lft int, name text); CREATE INDEX by_lft ON node (lft)")
        .await;
    for range in [
        "n.lft BETWEEN (SELECT min(id) + pass.id FROM other) AND (pass.id * 2)",
        "n.lft >= (pass.id * 2) AND n.lft <= (pass.id * 2 + 1)",
    ] {
        let rule = Expr::cust(format!("EXISTS (SELECT n.name FROM node n WHERE {range})"));
        let grant = Definition::role("R")
            .on::<pass::Entity>()
            .limit_owned(move |_: &User| rule.clone());
        let policy = Policy::builder()
            .resource::<pass::Entity>("pass")
            .define(grant.own(["read"], ["*"]));
        let permit = policy
            .build()?
            .permit::<pass::Entity>(&user(&["R"]), "read")?;
        let mut statement = permit.find().statement(db.conn()).await?;
        statement.sql.insert_str(0, "EXPLAIN QUERY PLAN ");
        let steps = db.conn().query_all_raw(statement).await?;
        let steps = Vec::from_iter(
            steps
                .iter()
                .filter_map(|it| it.try_get_by::<String, _>("detail").ok()),
        );
        assert!(
            steps.iter().any(|it| it.starts_with("SEARCH n ")),
            "{steps:?}"
        );
    }
    Ok(())
}

async fn other_values_are_compared_as_written(db: &Db) {
    if db.backend() != DbBackend::Sqlite {
        return;
    }
    passes(db).await;
    for rule in [
        Expr::cust("(id, 1) > (4, 1)"),
        Expr::cust("(id, 1)").gt(Expr::cust("(4, 1)")),
        Expr::cust("(SELECT pass.id, 1) > (SELECT 4, 1)"),
        Expr::cust("(id + 1) > (SELECT max(id) FROM other)"),
        Expr::cust("id IN (SELECT id FROM other GROUP BY id HAVING max(id) > coalesce(4, 0))"),
        Expr::cust("id BETWEEN 5 AND coalesce(9, 0) = (1)"),
        Expr::cust(
            "(SELECT CASE WHEN end > date('now') THEN 1 END FROM (SELECT '9999-01-01' AS end)) = id - 4",
        ),
        Expr::cust("'n' || id > lower('N4')"),
    ] {
        assert_eq!(owned_by(db, rule.clone()).await, [5], "{rule:?}");
    }
}

async fn the_smallest_fraction_of_a_second_counts(db: &Db) {
    let kind = match db.backend() {
        DbBackend::MySql => "timestamp(6)",
        _ => "timestamptz",
    };
    db.run(format!(
        "CREATE TABLE pass (id int PRIMARY KEY, starts_at {kind}, ends_at {kind})"
    ))
    .await;
    let start = noon() + TimeDelta::microseconds(999_999);
    let rows = [1, 2, 3].map(|id| pass::Model {
        id,
        starts_at: at(start, 2),
        ends_at: at(start + TimeDelta::microseconds((id - 2).into()), -2),
    });
    insert::<pass::Entity>(db, rows).await;
    assert_eq!(owned_by(db, EndsAt.lt(start)).await, [1]);
    assert_eq!(
        owned_by(db, Expr::col(EndsAt).eq(Expr::col(StartsAt))).await,
        [2]
    );
    assert_eq!(owned_by(db, EndsAt.gt(start)).await, [3]);
}

#[cfg(feature = "file")]
async fn rules_in_files_compare_times(db: &Db) -> Outcome {
    use rowgate::file::{Loader, Source};

    #[derive(Clone, serde::Serialize)]
    struct Visitor {
        noon: &'static str,
    }
    impl rowgate::Subject for Visitor {
        fn roles(&self) -> impl IntoIterator<Item = impl AsRef<str>> {
            ["R"]
        }
    }

    passes(db).await;
    let visitor = Visitor {
        noon: "2020-06-01 12:00:00",
    };
    for (rule, expected) in [
        ("ends_at > NOW()", &[3, 4][..]),
        ("NOT (ends_at > CURRENT_TIMESTAMP)", &[1, 2, 5]),
        ("NOW() BETWEEN starts_at AND ends_at", &[3, 4]),
        ("NOW() NOT BETWEEN starts_at AND ends_at", &[1, 2, 5]),
        ("starts_at < CURRENT_DATE AND ends_at <= starts_at", &[5]),
        ("ends_at = '2020-06-01T12:00:00'", &[5]),
        ("ends_at NOT IN (:noon, '2021-01-01')", &[1, 2, 3, 4]),
        ("ends_at IN (SELECT starts_at FROM other)", &[5]),
        (
            "id IN (SELECT id FROM other WHERE ends_at > NOW())",
            &[3, 4],
        ),
        (
            "id IN (SELECT o.id FROM other o WHERE o.ends_at <= o.starts_at)",
            &[5],
        ),
        (
            "id IN (SELECT id FROM other WHERE ends_at <= '2020-06-01 12:00:00')",
            &[5],
        ),
    ] {
        let source = Source::new(
            "policy.toml",
            format!(
                "version = 1\nuser.noon = 'text'\n[[definitions]]\nroles = 'R'\nresource = 'pass'\n\
                 grant = 'read:own'\nowned = {rule:?}"
            ),
        );
        let loader = Loader::new(builder());
        for policy in [
            loader.load(&source)?,
            loader.load_with(&source, db.conn()).await?,
        ] {
            assert_eq!(read(db, &policy, &visitor).await, expected, "{rule}");
        }
    }
    Ok(())
}
