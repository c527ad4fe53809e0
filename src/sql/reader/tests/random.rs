//! Random token soup, which the reader has to survive, and random queries, which SQLite judges.

use proptest::{
    prelude::*,
    sample::select,
    strategy::ValueTree,
    test_runner::{Config, RngSeed},
};
use sea_orm::{ConnectionTrait, Database, DbBackend, Statement};

use super::{BACKENDS, table};
use crate::sql::reader::{Reading, read_rule};

const SOUP: &[&str] = &[
    "SELECT ", " FROM ", " WHERE ", " IN ", " JOIN ", " ON ", " AS ", "WITH ", " UNION ", "TABLE ",
    "CAST", "(", ")", "t", "a", "é", ".", ",", "*", "=", " ", "\n", "'", "\"", "`", "[", "]", "\\",
    "--", "#", "/*", "/*!", "*/", "$", "$1", "?", "@", ":", "::", "1", "e", "E'", "-", "<",
];

fn config(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Config::default()
    }
}

/// A condition in which `secret` may be a table, a column, an alias, a string or a comment.
fn condition() -> impl Strategy<Value = String> {
    let name = || {
        select(
            &[
                "secret",
                "\"Secret\"",
                "[secret]",
                "`secret`",
                "'secret'",
                "main.secret",
                "open",
                "open",
            ][..],
        )
    };
    let gap = || {
        select(
            &[
                " ",
                "\n",
                "/* ' */",
                " -- secret.\n",
                "/* /* FROM secret */",
            ][..],
        )
    };
    let leaf = name().prop_map(|it| format!("{it} IS NULL"));
    leaf.prop_recursive(3, 8, 2, move |inner| {
        let forms = select(
            &[
                "EXISTS (SELECT 1 FROM~@ WHERE %)",
                "EXISTS (SELECT 1 FROM open~@ WHERE %)",
                "EXISTS (SELECT 1 FROM open o,~(@) WHERE %)",
                "EXISTS (SELECT 1 AS~@ FROM open o JOIN~@ p ON %)",
                "EXISTS (WITH @ AS (SELECT 1 AS secret) SELECT 1 FROM~@ WHERE %)",
                "EXISTS (SELECT 1 FROM~@ NOT INDEXED WHERE %)",
                "(1, 1) IN~@ OR %",
                "'\\' <>~@ OR %",
            ][..],
        );
        (forms, gap(), name(), name(), inner).prop_map(|(form, gap, one, other, inner)| {
            let form = form.replacen('@', one, 1).replace('@', other);
            form.replace('~', gap).replace('%', &inner)
        })
    })
}

proptest! {
    #![proptest_config(config(1_500))]

    #[test]
    fn any_text_is_read_and_its_spans_lie_within_it(parts in prop::collection::vec(select(SOUP), 0..16)) {
        let sql = format!("SELECT {}", parts.concat());
        for backend in BACKENDS {
            read_rule(&sql, backend, &table("t", &["a"], 1));
            for found in Reading::new(&sql, backend).names.tables {
                prop_assert!(sql.get(found.span).is_some());
            }
        }
    }
}

/// A statement reads a table exactly if it stops compiling once that table is gone.
#[tokio::test]
async fn the_reader_finds_the_tables_that_sqlite_needs() {
    let mut databases = Vec::new();
    for tables in [&["open", "secret"][..], &["open"]] {
        let db = Database::connect("sqlite::memory:").await.unwrap();
        for table in tables {
            let sql = format!("CREATE TABLE {table} (open, secret)");
            db.execute_unprepared(&sql).await.unwrap();
        }
        databases.push(db);
    }
    let mut runner = proptest::test_runner::TestRunner::new(config(0));
    let (conditions, mut outcomes) = (condition(), [0; 2]);
    for _ in 0..600 {
        let condition = conditions.new_tree(&mut runner).unwrap().current();
        let sql = format!("SELECT 1 FROM open WHERE {condition}");
        let statement = || Statement::from_string(DbBackend::Sqlite, &sql);
        if databases[0].query_all_raw(statement()).await.is_err() {
            continue;
        }
        let is_needed = databases[1].query_all_raw(statement()).await.is_err();
        let reading = Reading::new(&sql, DbBackend::Sqlite);
        let is_found = reading.names.tables.iter().any(|it| it.name == "secret");
        assert!(
            is_found == is_needed || is_found && !reading.is_parsed,
            "{sql}"
        );
        outcomes[usize::from(is_found)] += 1;
    }
    assert!(outcomes.iter().all(|&it| it > 40), "{outcomes:?}");
}
