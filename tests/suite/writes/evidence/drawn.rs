//! Values that the database or a hook draws anew for each try: numbers from a counter, and keys.

use std::time::Duration;

use futures_util::future::try_join_all;
use sea_orm::{ConnectionTrait, Statement, TransactionTrait};

use super::{ADMINS, ALL_SENT, admin, seat, seats_with, stored_values::set_by_trigger, under};
use crate::{
    fixture::Outcome,
    support::{Db, Kind, on_each_database},
    writes::{assert_forbidden, assert_miswired},
};

on_each_database!(
    a_trigger_counts_each_row_once,
    a_trigger_counts_each_row_once_where_no_default_does,
    a_default_counts_each_row_once,
    a_trigger_that_counts_may_take_the_place_of_the_sequence,
    a_random_value_is_kept_if_no_table_gave_it,
    a_stamped_row_waits_for_no_other_writer,
    a_function_in_a_triggers_condition_writes_no_evidence,
    a_bare_name_in_a_subquery_is_that_of_its_own_table,
    a_trigger_that_writes_nothing_changes_no_other_table,
    a_hook_that_logs_changes_only_its_log,
);

const NUMBERED: &str = "EXISTS (SELECT 1 FROM seat s \
    WHERE s.project_id = seat.project_id AND s.user_id = 1 AND seat.n > 0 AND seat.id > 0)";

async fn with_counter(db: &Db, n: &str) {
    seats_with(db, &format!("role varchar(9) NOT NULL, n {n}")).await;
    db.run("CREATE TABLE counter (last int); INSERT INTO counter VALUES (10)")
        .await;
}

/// Gives `column` the counter's next number where the new row passes `test`.
async fn count_by_trigger(db: &Db, column: &str, test: &str) {
    let count = "UPDATE counter SET last = last + 1";
    let next = format!("{column} = (SELECT last FROM counter)");
    let head = "CREATE TRIGGER counted BEFORE INSERT ON seat FOR EACH ROW";
    db.run(match db.kind() {
        Kind::Postgres => format!(
            "CREATE FUNCTION counted() RETURNS trigger LANGUAGE plpgsql
                 AS $$ BEGIN IF {test} THEN {count}; NEW.{next}; END IF; RETURN NEW; END $$;
             {head} EXECUTE FUNCTION counted()"
        ),
        Kind::MySql => format!("{head} IF {test} THEN {count}; SET NEW.{next}; END IF"),
        Kind::Sqlite => format!(
            "CREATE TRIGGER counted AFTER INSERT ON seat WHEN {test}
             BEGIN {count}; UPDATE seat SET {next} WHERE id = NEW.id; END"
        ),
    })
    .await;
}

async fn numbers(db: &Db, sql: String) -> Vec<i32> {
    let statement = Statement::from_string(db.backend(), sql);
    let rows = db.conn().query_all_raw(statement).await.expect("rows");
    Vec::from_iter(rows.iter().map(|it| it.try_get_by_index::<i32>(0).unwrap()))
}

/// One writer, and then several at once.
async fn assert_no_gaps(db: &Db, column: &str, rule: &str) -> Outcome {
    let [create, _] = under(rule);
    create.insert(db.conn(), admin(1, 7)).await?;
    assert_forbidden(create.insert(db.conn(), admin(2, 1)).await, &ALL_SENT);
    try_join_all((0..6).map(|_| create.insert(db.conn(), admin(1, 7)))).await?;
    let given = format!("SELECT {column} FROM seat WHERE user_id = 7 ORDER BY 1");
    assert_eq!(numbers(db, given).await, Vec::from_iter(11..18));
    assert_eq!(numbers(db, "SELECT last FROM counter".into()).await, [17]);
    Ok(())
}

async fn a_trigger_counts_each_row_once(db: &Db) -> Outcome {
    with_counter(db, "int DEFAULT 0").await;
    count_by_trigger(db, "n", "NEW.n = 0").await;
    assert_no_gaps(db, "n", NUMBERED).await
}

async fn a_trigger_counts_each_row_once_where_no_default_does(db: &Db) -> Outcome {
    with_counter(db, "int").await;
    count_by_trigger(db, "n", "NEW.n IS NULL").await;
    assert_no_gaps(db, "n", NUMBERED).await
}

async fn a_default_counts_each_row_once(db: &Db) -> Outcome {
    // The others take only built-in functions in a default.
    if db.kind() != Kind::Postgres {
        return Ok(());
    }
    with_counter(db, "int").await;
    db.run(
        "CREATE FUNCTION count_on() RETURNS int LANGUAGE sql
             AS 'UPDATE counter SET last = last + 1 RETURNING last';
         CREATE FUNCTION pass_on() RETURNS int LANGUAGE sql RETURN count_on();
         CREATE FUNCTION next_number() RETURNS int LANGUAGE sql AS 'SELECT pass_on()';
         ALTER TABLE seat ALTER n SET DEFAULT next_number()",
    )
    .await;
    assert_no_gaps(db, "n", NUMBERED).await
}

async fn a_trigger_that_counts_may_take_the_place_of_the_sequence(db: &Db) -> Outcome {
    // Only there does a trigger run before the key is generated.
    if db.kind() != Kind::MySql {
        return Ok(());
    }
    with_counter(db, "int DEFAULT 1").await;
    count_by_trigger(db, "id", "NEW.id = 0").await;
    assert_no_gaps(db, "id", NUMBERED).await
}

fn random(db: &Db) -> &'static str {
    match db.kind() {
        Kind::MySql => "rand()",
        _ => "random()",
    }
}

async fn with_luck(db: &Db) {
    seats_with(db, "role varchar(9) NOT NULL, luck double precision").await;
    db.run("CREATE TABLE hold (luck double precision); INSERT INTO hold VALUES (2)")
        .await;
}

async fn a_random_value_is_kept_if_no_table_gave_it(db: &Db) -> Outcome {
    with_luck(db).await;
    let unless_given = format!("COALESCE(NEW.luck, {})", random(db));
    set_by_trigger(db, "luck", &unless_given).await;
    let rule = format!("{ADMINS} AND seat.luck IS NOT NULL");
    under(&rule)[0].insert(db.conn(), admin(1, 7)).await?;
    if db.kind() == Kind::Postgres {
        db.run(
            "CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql
                 AS 'BEGIN UPDATE hold SET luck = luck + 1; RETURN NEW; END';
             CREATE TRIGGER tally AFTER INSERT ON seat FOR EACH ROW EXECUTE FUNCTION tally()",
        )
        .await;
        under(&rule)[0].insert(db.conn(), admin(1, 7)).await?;
        db.run(
            "DROP TRIGGER moved ON seat;
             CREATE FUNCTION lottery() RETURNS float LANGUAGE sql
                 AS 'SELECT sum(random()) + extract(epoch FROM now()) FROM generate_series(1, 3)';
             ALTER TABLE seat ALTER luck SET DEFAULT lottery()",
        )
        .await;
        under(&rule)[0].insert(db.conn(), admin(1, 7)).await?;
        db.run("CREATE OR REPLACE FUNCTION lottery() RETURNS float LANGUAGE sql RETURN random()")
            .await;
        under(&rule)[0].insert(db.conn(), admin(1, 7)).await?;
    }
    Ok(())
}

async fn a_stamped_row_waits_for_no_other_writer(db: &Db) -> Outcome {
    // Only there does a write take a lock of its own for a counter.
    if db.kind() != Kind::Postgres {
        return Ok(());
    }
    with_luck(db).await;
    set_by_trigger(
        db,
        "luck",
        "(SELECT luck + extract(epoch FROM now()) FROM hold)",
    )
    .await;
    let [create, _] = under(&format!("{ADMINS} AND seat.luck IS NOT NULL"));
    let open = db.conn().begin().await?;
    create.insert(&open, admin(1, 7)).await?;
    let beside = create.insert(db.conn(), admin(1, 8));
    tokio::time::timeout(Duration::from_secs(30), beside).await??;
    Ok(open.commit().await?)
}

async fn a_function_in_a_triggers_condition_writes_no_evidence(db: &Db) -> Outcome {
    // Only there can the condition call one.
    if db.kind() != Kind::Postgres {
        return Ok(());
    }
    with_luck(db).await;
    db.run(
        "CREATE FUNCTION admit(int) RETURNS bool LANGUAGE sql AS 'INSERT INTO hold VALUES ($1) RETURNING TRUE';
         CREATE FUNCTION idle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
         CREATE TRIGGER idle AFTER INSERT ON seat FOR EACH ROW WHEN (admit(NEW.user_id)) EXECUTE FUNCTION idle()",
    )
    .await;
    let [create, _] = under("user_id IN (SELECT hold.luck FROM hold)");
    assert_forbidden(create.insert(db.conn(), admin(1, 7)).await, &ALL_SENT);
    create.insert(db.conn(), admin(1, 2)).await?;
    Ok(())
}

async fn a_bare_name_in_a_subquery_is_that_of_its_own_table(db: &Db) -> Outcome {
    with_luck(db).await;
    set_by_trigger(db, "luck", random(db)).await;
    let [create, _] = under(&format!(
        "{ADMINS} AND user_id NOT IN (SELECT luck FROM hold)"
    ));
    create.insert(db.conn(), admin(1, 7)).await?;
    assert_forbidden(create.insert(db.conn(), admin(1, 2)).await, &ALL_SENT);
    // That table has no such column, so this one is the row's.
    let [create, _] = under(&format!("{ADMINS} AND 2 NOT IN (SELECT luck FROM project)"));
    assert_miswired(create.insert(db.conn(), admin(1, 7)).await, "\"luck\"");
    Ok(())
}

async fn a_trigger_that_writes_nothing_changes_no_other_table(db: &Db) -> Outcome {
    // A trigger of SQLite sets a cell by writing.
    if db.kind() == Kind::Sqlite {
        return Ok(());
    }
    with_luck(db).await;
    set_by_trigger(db, "luck", random(db)).await;
    let [create, _] = under("seat.luck NOT IN (SELECT hold.luck FROM hold)");
    create.insert(db.conn(), admin(1, 7)).await?;
    Ok(())
}

async fn a_hook_that_logs_changes_only_its_log(db: &Db) -> Outcome {
    with_luck(db).await;
    db.run("CREATE TABLE audit (project_id int)").await;
    let (conn, statements) = db.recorded().await;
    let quote = if db.kind() == Kind::MySql { '`' } else { '"' };
    let log = format!("INSERT INTO {quote}audit{quote} (project_id) VALUES (1)");
    let [create, _] = under("project_id IN (SELECT project.id FROM project)");
    let mut counts = Vec::new();
    for note in [&log, &log, "nothing"] {
        statements.take();
        let noted = admin(1, 7).preset(seat::Column::Note, note);
        create.insert(&conn, noted).await?;
        counts.push(statements.count());
    }
    // The first write reads the catalogue, and the hook's own statement is not recorded.
    assert_eq!(counts[1], counts[2]);
    Ok(())
}
