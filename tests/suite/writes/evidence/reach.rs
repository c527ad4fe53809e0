//! The ways in which a rule can see a write without naming its table.

use super::{ALL_SENT, admin, assert_only_admins_add, seat, seats, under};
use crate::{
    fixture::Outcome,
    support::{Db, Kind, on_each_database},
    writes::{assert_forbidden, stored},
};

on_each_database!(
    a_view_shows_the_table_as_it_was,
    a_function_reads_the_table_as_it_was,
    what_a_trigger_writes_elsewhere_is_no_evidence,
    what_a_hook_writes_elsewhere_is_no_evidence,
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

async fn what_a_trigger_writes_elsewhere_is_no_evidence(db: &Db) -> Outcome {
    access(db).await;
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
            "CREATE TRIGGER on_{event} AFTER {event} ON seat FOR EACH ROW {body}"
        ))
        .await;
    }
    assert_only_admins_add(db, under(IN_ACCESS)).await
}

async fn what_a_hook_writes_elsewhere_is_no_evidence(db: &Db) -> Outcome {
    access(db).await;
    let [create, _] = under(IN_ACCESS);
    let hooked =
        |project| admin(project, 7).preset(seat::Column::Note, "INSERT INTO access VALUES (2, 1)");
    assert_forbidden(create.insert(db.conn(), hooked(2)).await, &ALL_SENT);
    assert_forbidden(create.insert(db.conn(), admin(2, 7)).await, &ALL_SENT);
    create.insert(db.conn(), hooked(1)).await?;
    create.insert(db.conn(), admin(2, 7)).await?;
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
