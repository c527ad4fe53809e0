//! The ways in which a rule can see a write without naming its table.

use serde_json::json;

use super::{ALL_SENT, admin, assert_only_admins_add, seat, seats, under};
use crate::{
    fixture::Outcome,
    support::{Db, Kind, on_each_database},
    writes::{assert_forbidden, assert_miswired, patch, stored},
};

on_each_database!(
    a_view_shows_the_table_as_it_was,
    a_function_reads_the_table_as_it_was,
    a_function_or_an_operator_may_be_named_like_a_built_in,
    what_a_trigger_writes_elsewhere_is_no_evidence,
    a_refused_write_leaves_no_evidence_behind,
    what_a_hook_writes_elsewhere_is_no_evidence,
    what_a_function_writes_for_a_hook_is_no_evidence,
    what_a_default_writes_is_no_evidence,
    what_a_cascade_carries_along_is_no_evidence,
    a_cascade_may_lead_to_another_database,
    a_new_row_of_a_view_is_judged_by_its_generated_key,
    a_rule_that_cannot_see_the_write_costs_no_statement,
);

const IN_ACCESS: &str =
    "seat.project_id IN (SELECT a.project_id FROM access a WHERE a.user_id = 1)";

async fn access(db: &Db) {
    seats(db).await;
    db.run("CREATE TABLE access (project_id int, user_id int); INSERT INTO access VALUES (1, 1)")
        .await;
}

async fn a_view_shows_the_table_as_it_was(db: &Db) -> Outcome {
    seats(db).await;
    db.run("CREATE VIEW access AS SELECT project_id, user_id FROM seat WHERE role = 'admin'")
        .await;
    assert_only_admins_add(db, under(IN_ACCESS)).await
}

async fn a_function_reads_the_table_as_it_was(db: &Db) -> Outcome {
    seats(db).await;
    let test = "EXISTS (SELECT 1 FROM seat s WHERE s.project_id = p AND s.user_id = 1)";
    match db.kind() {
        // Its functions are the application's, and read no table.
        Kind::Sqlite => return Ok(()),
        Kind::MySql => {
            let head = "CREATE FUNCTION runs(p int) RETURNS bool READS SQL DATA";
            db.run(format!("{head} RETURN {test}")).await;
        }
        Kind::Postgres => {
            db.run(format!(
                "CREATE FUNCTION runs(p int) RETURNS bool VOLATILE LANGUAGE plpgsql
                     AS $$ BEGIN RETURN {test}; END $$;
                 ALTER TABLE seat ADD stamp timestamptz, ADD token uuid DEFAULT gen_random_uuid();
                 CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql
                     AS $$ BEGIN NEW.stamp = now(); RETURN NEW; END $$;
                 CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON seat FOR EACH ROW EXECUTE FUNCTION stamp();
                 CREATE FUNCTION takes(seat) RETURNS bool LANGUAGE sql AS 'SELECT runs($1.project_id)'"
            ))
            .await;
            assert_only_admins_add(db, under("takes(seat)")).await?;
        }
    }
    assert_only_admins_add(db, under("runs(seat.project_id)")).await
}

async fn a_function_or_an_operator_may_be_named_like_a_built_in(db: &Db) -> Outcome {
    // Only there do the types of the arguments choose between namesakes.
    if db.kind() != Kind::Postgres {
        return Ok(());
    }
    seats(db).await;
    db.run(
        "CREATE FUNCTION masklen(p int, u int) RETURNS bool LANGUAGE sql
             AS 'SELECT EXISTS (SELECT 1 FROM seat s WHERE s.project_id = p AND s.user_id = u)';
         CREATE OPERATOR <@ (FUNCTION = masklen, LEFTARG = int, RIGHTARG = int);
         CREATE FUNCTION is_joined(project) RETURNS bool LANGUAGE sql AS 'SELECT $1.id <@ 1'",
    )
    .await;
    for rule in [
        "masklen(seat.project_id, 1)",
        "seat.project_id <@ 1",
        "seat.project_id IN (SELECT p.id FROM project p WHERE p.is_joined)",
    ] {
        assert_only_admins_add(db, under(rule)).await?;
    }
    Ok(())
}

async fn copy_to_access(db: &Db, table: &str) {
    let copy = "INSERT INTO access VALUES (NEW.project_id, NEW.user_id)";
    if db.kind() == Kind::Postgres {
        let head = "CREATE FUNCTION copied() RETURNS trigger LANGUAGE plpgsql";
        db.run(format!("{head} AS $$ BEGIN {copy}; RETURN NEW; END $$"))
            .await;
    }
    let body = match db.kind() {
        Kind::Postgres => "EXECUTE FUNCTION copied()".to_owned(),
        Kind::MySql => copy.to_owned(),
        Kind::Sqlite => format!("BEGIN {copy}; END"),
    };
    for event in ["INSERT", "UPDATE"] {
        db.run(format!(
            "CREATE TRIGGER on_{event} AFTER {event} ON {table} FOR EACH ROW {body}"
        ))
        .await;
    }
}

async fn what_a_trigger_writes_elsewhere_is_no_evidence(db: &Db) -> Outcome {
    access(db).await;
    copy_to_access(db, "seat").await;
    assert_only_admins_add(db, under(IN_ACCESS)).await
}

async fn a_refused_write_leaves_no_evidence_behind(db: &Db) -> Outcome {
    // Only there can one table roll back and another not.
    if db.kind() != Kind::MySql {
        return Ok(());
    }
    access(db).await;
    db.run("ALTER TABLE access ENGINE = MEMORY; CREATE VIEW shown AS SELECT * FROM access")
        .await;
    under(IN_ACCESS)[0].insert(db.conn(), admin(1, 7)).await?;
    copy_to_access(db, "seat").await;
    for rule in [IN_ACCESS, &IN_ACCESS.replace("access", "shown")] {
        let [create, _] = under(rule);
        for _ in 0..2 {
            assert_miswired(create.insert(db.conn(), admin(2, 1)).await, "\"access\"");
        }
    }
    Ok(())
}

async fn what_a_hook_writes_elsewhere_is_no_evidence(db: &Db) -> Outcome {
    access(db).await;
    let [create, _] = under(IN_ACCESS);
    let hooked =
        |project| admin(project, 7).preset(seat::Column::Note, "INSERT INTO access VALUES (2, 1)");
    assert_forbidden(create.insert(db.conn(), hooked(2)).await, &ALL_SENT);
    assert_forbidden(create.insert(db.conn(), admin(2, 7)).await, &ALL_SENT);
    db.run("CREATE TABLE invitation (project_id int, user_id int)")
        .await;
    copy_to_access(db, "invitation").await;
    let quote = if db.kind() == Kind::MySql { '`' } else { '"' };
    let invited = format!("INSERT INTO {quote}invitation{quote} VALUES (2, 1)");
    let invited = admin(2, 7).preset(seat::Column::Note, invited);
    assert_forbidden(create.insert(db.conn(), invited).await, &ALL_SENT);
    create.insert(db.conn(), hooked(1)).await?;
    create.insert(db.conn(), admin(2, 7)).await?;
    assert_eq!(stored::<seat::Entity>(db).await.len(), 4);
    Ok(())
}

/// Defines `let_in()`, which gives user 1 access to project 2. `false` where no function can write.
async fn define_let_in(db: &Db) -> bool {
    let body = "BEGIN INSERT INTO access VALUES (2, 1); RETURN 1; END";
    let rest = match db.kind() {
        Kind::Sqlite => return false,
        Kind::MySql => format!("DETERMINISTIC MODIFIES SQL DATA {body}"),
        Kind::Postgres => format!("LANGUAGE plpgsql AS $$ {body} $$"),
    };
    db.run(format!("CREATE FUNCTION let_in() RETURNS int {rest}"))
        .await;
    true
}

async fn what_a_function_writes_for_a_hook_is_no_evidence(db: &Db) -> Outcome {
    access(db).await;
    if !define_let_in(db).await {
        return Ok(());
    }
    db.run("CREATE TABLE log (n int)").await;
    let quote = if db.kind() == Kind::MySql { '`' } else { '"' };
    let logged = format!("INSERT INTO {quote}log{quote} (n) VALUES (let_in())");
    let hooked = |project| admin(project, 7).preset(seat::Column::Note, logged.clone());
    let [create, _] = under(IN_ACCESS);
    assert_forbidden(create.insert(db.conn(), hooked(2)).await, &ALL_SENT);
    create.insert(db.conn(), hooked(1)).await?;
    assert_eq!(stored::<seat::Entity>(db).await.len(), 3);
    Ok(())
}

async fn what_a_default_writes_is_no_evidence(db: &Db) -> Outcome {
    access(db).await;
    // The others take only built-in functions in a default or a check.
    if db.kind() != Kind::Postgres || !define_let_in(db).await {
        return Ok(());
    }
    db.run("CREATE DOMAIN ticket AS int DEFAULT let_in()").await;
    for column in [
        "int DEFAULT let_in()",
        "int CHECK (n IS NULL AND let_in() = 1)",
        "ticket",
    ] {
        db.run(format!(
            "ALTER TABLE seat ADD n {column}; DELETE FROM access WHERE project_id = 2"
        ))
        .await;
        let [create, _] = under(IN_ACCESS);
        assert_forbidden(create.insert(db.conn(), admin(2, 7)).await, &ALL_SENT);
        create.insert(db.conn(), admin(1, 7)).await?;
        db.run("ALTER TABLE seat DROP n").await;
    }
    Ok(())
}

async fn what_a_cascade_carries_along_is_no_evidence(db: &Db) -> Outcome {
    db.run(
        "CREATE TABLE seat (id int, project_id int, user_id int NOT NULL, role varchar(9) NOT NULL,
             note varchar(9), PRIMARY KEY (id, project_id));
         CREATE TABLE access (seat_id int, project_id int, user_id int,
             FOREIGN KEY (seat_id, project_id) REFERENCES seat (id, project_id) ON UPDATE CASCADE);
         INSERT INTO seat VALUES (1, 1, 1, 'admin', NULL); INSERT INTO access VALUES (1, 1, 1)",
    )
    .await;
    let [_, update] = under(IN_ACCESS);
    let moved = update.update(db.conn(), 1, patch(json!({"project_id": 2})));
    assert_forbidden(moved.await, &["project_id"]);
    update
        .update(db.conn(), 1, patch(json!({"role": "guest"})))
        .await?;
    Ok(())
}

async fn a_cascade_may_lead_to_another_database(db: &Db) -> Outcome {
    // Only there does each have a catalogue of its own, and a foreign key lead out of it.
    if db.kind() != Kind::MySql {
        return Ok(());
    }
    let (own, other) = (db.schema(), format!("{}_other", db.schema()));
    db.run(format!(
        "CREATE TABLE seat (id int PRIMARY KEY, project_id int UNIQUE, user_id int, role text, note text);
         CREATE DATABASE {other};
         CREATE TABLE {other}.access (project_id int, user_id int,
             FOREIGN KEY (project_id) REFERENCES {own}.seat (project_id) ON UPDATE CASCADE);
         INSERT INTO seat VALUES (1, 1, 1, 'admin', NULL); INSERT INTO {other}.access VALUES (1, 1)"
    ))
    .await;
    let [_, update] = under(&IN_ACCESS.replace("access", &format!("{other}.access")));
    let moved = update.update(db.conn(), 1, patch(json!({"project_id": 2})));
    let moved = moved.await;
    db.run(format!("DROP DATABASE {other}")).await;
    assert_forbidden(moved, &["project_id"]);
    Ok(())
}

async fn a_new_row_of_a_view_is_judged_by_its_generated_key(db: &Db) -> Outcome {
    // A view of SQLite does not tell the key of a row that its trigger inserts.
    if db.kind() == Kind::Sqlite {
        return Ok(());
    }
    access(db).await;
    db.run("ALTER TABLE seat RENAME TO below; CREATE VIEW seat AS SELECT * FROM below")
        .await;
    let [create, _] = under(
        "EXISTS (SELECT 1 FROM access a WHERE a.project_id = seat.project_id AND seat.id > 0)",
    );
    assert_forbidden(create.insert(db.conn(), admin(2, 1)).await, &ALL_SENT);
    create
        .insert_many(db.conn(), [admin(1, 7), admin(1, 8)])
        .await?;
    assert_eq!(stored::<seat::Entity>(db).await.len(), 4);
    Ok(())
}

async fn a_rule_that_cannot_see_the_write_costs_no_statement(db: &Db) -> Outcome {
    access(db).await;
    let (conn, statements) = db.recorded().await;
    let mut counts = Vec::new();
    for rule in ["project_id = 1", IN_ACCESS, super::ADMINS] {
        let [create, _] = under(rule);
        // The first write reads the catalogue.
        create.insert(&conn, admin(1, 7)).await?;
        statements.take();
        create
            .insert_many(&conn, (0..20).map(|it| admin(1, it)))
            .await?;
        counts.push(statements.count());
    }
    assert_eq!(counts, [counts[0], counts[0], counts[0] + 1]);
    Ok(())
}
