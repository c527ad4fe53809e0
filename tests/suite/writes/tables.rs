//! Tables that do not do what a write tells them to.

use sea_orm::{ColumnTrait, Condition, IntoActiveModel};
use serde_json::json;

use super::{CRUD, assert_fails, assert_miswired, may, owner, set, stored};
use crate::{
    fixture::{Outcome, builder, doc, insert},
    support::{Db, Kind, on_each_database},
};

on_each_database!(
    a_table_that_cannot_roll_back_is_not_written,
    a_row_that_the_database_passes_over_is_no_success,
    a_row_that_row_level_security_passes_over_is_no_success,
    a_new_row_replaces_no_other,
    a_view_is_written_through,
);

const COLUMNS: &str = "tenant_id int NOT NULL, owner_id int, status varchar(9), \
    title varchar(9) NOT NULL, secret varchar(9) NOT NULL, deleted_at date";

async fn one_doc(db: &Db, tables: &str, owner: i32) -> Vec<doc::Model> {
    db.run(tables).await;
    insert::<doc::Entity>(db, [doc(1, Some(owner), None)]).await;
    stored::<doc::Entity>(db).await
}

async fn a_table_that_cannot_roll_back_is_not_written(db: &Db) -> Outcome {
    let table = |name: &str| format!("CREATE TABLE {name} (id int PRIMARY KEY, {COLUMNS})");
    let set_ups = match db.kind() {
        Kind::MySql => vec![
            (
                format!("{} ENGINE = MyISAM", table("doc")),
                "DROP TABLE doc",
            ),
            (
                format!("{} ENGINE = MEMORY", table("doc")),
                "DROP TABLE doc",
            ),
            // Only MariaDB has Aria, and reads the comment.
            (
                format!("{} ENGINE = MyISAM /*M! ENGINE = Aria */", table("doc")),
                "DROP TABLE doc",
            ),
            (
                format!(
                    "{} ENGINE = MyISAM; CREATE VIEW doc AS SELECT * FROM below",
                    table("below")
                ),
                "DROP VIEW doc",
            ),
        ],
        Kind::Sqlite => vec![(table("doc"), "DROP TABLE doc")],
        // Every table of it rolls back.
        Kind::Postgres => Vec::new(),
    };
    for (tables, drop) in set_ups {
        let mut options = sea_orm::ConnectOptions::new(match db.kind() {
            Kind::Sqlite => db.url().replace(".db?", "-unjournalled.db?"),
            _ => db.url().to_owned(),
        });
        let off = sea_orm::sqlx::sqlite::SqliteJournalMode::Off;
        options.map_sqlx_sqlite_opts(move |it| it.journal_mode(off));
        let conn = sea_orm::Database::connect(options).await?;
        sea_orm::ConnectionTrait::execute_unprepared(&conn, &tables).await?;
        let create = may(&builder().define(owner()).build()?, &["OWNER"], "create");
        let theirs = doc(2, Some(2), None).into_active_model();
        assert_miswired(create.insert(&conn, theirs).await, "roll back");
        assert_eq!(
            <doc::Entity as sea_orm::EntityTrait>::find()
                .all(&conn)
                .await?,
            []
        );
        sea_orm::ConnectionTrait::execute_unprepared(&conn, drop).await?;
        conn.close().await?;
    }
    Ok(())
}

async fn a_row_that_the_database_passes_over_is_no_success(db: &Db) -> Outcome {
    let skipping = match db.kind() {
        Kind::Postgres => {
            "CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;
             CREATE TRIGGER skip BEFORE UPDATE OR DELETE ON doc FOR EACH ROW EXECUTE FUNCTION skip()"
        }
        Kind::Sqlite => {
            "CREATE TRIGGER a BEFORE UPDATE ON doc BEGIN SELECT RAISE(IGNORE); END;
             CREATE TRIGGER b BEFORE DELETE ON doc BEGIN SELECT RAISE(IGNORE); END"
        }
        // Its triggers can only fail a statement.
        Kind::MySql => return Ok(()),
    };
    let table = format!("CREATE TABLE doc (id int PRIMARY KEY, {COLUMNS}); {skipping}");
    let (before, conn) = (one_doc(db, &table, 1).await, db.conn());
    let policy = builder().define(owner()).build()?;
    let [_, _, update, delete] = CRUD.map(|action| may(&policy, &["OWNER"], action));
    let title = |title: &str| set(json!({"title": title}));
    assert_miswired(update.update(conn, 1, title("x")).await, "passed over");
    assert_miswired(
        update
            .update_where(conn, Condition::all(), title("x"))
            .await,
        "passed over",
    );
    assert_miswired(delete.delete(conn, 1).await, "passed over");
    assert_miswired(
        delete.delete_where(conn, doc::Column::Id.eq(1)).await,
        "passed over",
    );
    // A trigger may spare itself a write that changes nothing.
    update.update(conn, 1, title("t1")).await?;
    assert_eq!(stored::<doc::Entity>(db).await, before);
    Ok(())
}

async fn a_row_that_row_level_security_passes_over_is_no_success(db: &Db) -> Outcome {
    if db.kind() != Kind::Postgres {
        return Ok(());
    }
    // Every server has this role, and row-level security binds it.
    let (role, schema) = ("pg_read_all_settings", db.schema());
    let table = format!(
        "CREATE TABLE doc (id int PRIMARY KEY, {COLUMNS}); ALTER TABLE doc ENABLE ROW LEVEL SECURITY;
         CREATE POLICY reads ON doc FOR SELECT USING (TRUE);
         CREATE POLICY updates ON doc FOR UPDATE USING (TRUE);
         GRANT USAGE ON SCHEMA {schema} TO {role}; GRANT ALL ON doc TO {role}"
    );
    let (before, conn) = (one_doc(db, &table, 1).await, db.connect(1).await);
    sea_orm::ConnectionTrait::execute_unprepared(&conn, &format!("SET ROLE {role}")).await?;
    let delete = may(&builder().define(owner()).build()?, &["OWNER"], "delete");
    assert_miswired(delete.delete(&conn, 1).await, "passed over");
    let all = delete.delete_where(&conn, Condition::all());
    assert_miswired(all.await, "passed over");
    assert_eq!(stored::<doc::Entity>(db).await, before);
    Ok(())
}

async fn a_new_row_replaces_no_other(db: &Db) -> Outcome {
    let replacing = if db.kind() == Kind::Sqlite {
        "ON CONFLICT REPLACE"
    } else {
        ""
    };
    let table = format!(
        "CREATE TABLE doc (id int PRIMARY KEY {replacing}, {COLUMNS}, UNIQUE (title) {replacing})"
    );
    let (theirs, conn) = (one_doc(db, &table, 2).await, db.conn());
    let policy = builder().define(owner()).build()?;
    let [create, _, update, _] = CRUD.map(|action| may(&policy, &["OWNER"], action));
    let mine = |id| doc(id, Some(1), None).into_active_model();
    assert_fails(
        create.insert(conn, mine(1)).await,
        rowgate::ErrorKind::Conflict,
        &[],
    );
    create.insert(conn, mine(2)).await?;
    let retitled = update.update(conn, 2, set(json!({"title": "t1"})));
    assert_fails(retitled.await, rowgate::ErrorKind::Conflict, &[]);
    assert_eq!(stored::<doc::Entity>(db).await[0], theirs[0]);
    Ok(())
}

async fn a_view_is_written_through(db: &Db) -> Outcome {
    let mut tables = format!(
        "CREATE TABLE below (id int PRIMARY KEY, {COLUMNS}); CREATE VIEW doc AS SELECT * FROM below;
         INSERT INTO below VALUES (1, 1, 1, NULL, 't', 's', NULL)"
    );
    if db.kind() == Kind::Sqlite {
        tables += "; CREATE TRIGGER a INSTEAD OF UPDATE ON doc
            BEGIN UPDATE below SET title = NEW.title, owner_id = NEW.owner_id WHERE id = OLD.id; END;
            CREATE TRIGGER b INSTEAD OF DELETE ON doc BEGIN DELETE FROM below WHERE id = OLD.id; END";
    }
    db.run(tables).await;
    let policy = builder().define(owner()).build()?;
    let [_, _, update, delete] = CRUD.map(|action| may(&policy, &["OWNER"], action));
    let given_away = update.update(db.conn(), 1, set(json!({"owner_id": 2})));
    super::assert_forbidden(given_away.await, &["owner_id"]);
    update
        .update(db.conn(), 1, set(json!({"title": "x"})))
        .await?;
    assert_eq!(stored::<doc::Entity>(db).await[0].title, "x");
    delete.delete(db.conn(), 1).await?;
    assert_eq!(stored::<doc::Entity>(db).await, []);
    Ok(())
}
