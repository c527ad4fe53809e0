//! Tables that do not do what a write tells them to.

use rowgate::{Definition, ErrorKind, Permit, Policy};
use sea_orm::{ColumnTrait, Condition, IntoActiveModel, TransactionTrait};
use serde_json::json;

use super::{CRUD, assert_fails, assert_miswired, may, owner, patch, set, stored};
use crate::{
    fixture::{Outcome, builder, doc, entity, insert, user},
    support::{Db, Kind, on_each_database},
};

on_each_database!(
    a_table_that_cannot_roll_back_is_not_written,
    a_row_that_the_database_passes_over_is_no_success,
    a_row_that_row_level_security_passes_over_is_no_success,
    a_new_row_replaces_no_other,
    a_view_replaces_no_row_under_it,
    a_conflict_leaves_the_callers_transaction_alone,
    a_trigger_keeps_its_own_word_on_conflicts,
    a_deferred_key_that_is_taken_is_a_conflict,
    an_update_may_be_spared_if_it_converts_to_what_is_stored,
    a_view_is_written_through,
    a_view_may_use_any_syntax,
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
    assert_fails(create.insert(conn, mine(1)).await, ErrorKind::Conflict, &[]);
    create.insert(conn, mine(2)).await?;
    let retitled = update.update(conn, 2, set(json!({"title": "t1"})));
    assert_fails(retitled.await, ErrorKind::Conflict, &[]);
    assert_eq!(stored::<doc::Entity>(db).await[0], theirs[0]);
    Ok(())
}

fn owners(action: &str) -> Permit<doc::Entity> {
    let policy = builder().define(owner()).build().expect("a policy");
    may(&policy, &["OWNER"], action)
}

fn own_doc(id: i32) -> doc::ActiveModel {
    doc(id, Some(1), None).into_active_model()
}

async fn a_view_replaces_no_row_under_it(db: &Db) -> Outcome {
    if db.kind() != Kind::Sqlite {
        return Ok(());
    }
    for (clause, insert) in [("ON CONFLICT REPLACE", "INSERT"), ("", "REPLACE")] {
        let tables = format!(
            "CREATE TABLE below (id int PRIMARY KEY {clause}, {COLUMNS});
             CREATE VIEW doc AS SELECT * FROM below;
             CREATE TRIGGER a INSTEAD OF INSERT ON doc BEGIN
                 {insert} INTO below VALUES (NEW.id, 1, NEW.owner_id, NULL, 't', 's', NULL); END"
        );
        let (theirs, create) = (one_doc(db, &tables, 2).await, owners("create"));
        let taken = create.insert(db.conn(), own_doc(1)).await;
        assert_fails(taken, ErrorKind::Conflict, &[]);
        assert_eq!(stored::<doc::Entity>(db).await, theirs);
        create.insert(db.conn(), own_doc(2)).await?;
        db.run("DROP VIEW doc; DROP TABLE below").await;
    }
    Ok(())
}

async fn a_conflict_leaves_the_callers_transaction_alone(db: &Db) -> Outcome {
    if db.kind() != Kind::Sqlite {
        return Ok(());
    }
    let table = format!("CREATE TABLE doc (id int PRIMARY KEY ON CONFLICT ROLLBACK, {COLUMNS})");
    one_doc(db, &table, 2).await;
    let (create, transaction) = (owners("create"), db.conn().begin().await?);
    create.insert(&transaction, own_doc(2)).await?;
    let taken = create.insert(&transaction, own_doc(1)).await;
    assert_fails(taken, ErrorKind::Conflict, &[]);
    transaction.commit().await?;
    assert_eq!(stored::<doc::Entity>(db).await.len(), 2);
    Ok(())
}

async fn a_trigger_keeps_its_own_word_on_conflicts(db: &Db) -> Outcome {
    if db.kind() != Kind::Sqlite {
        return Ok(());
    }
    let mark = "BEGIN INSERT OR IGNORE INTO dirty VALUES (NEW.tenant_id); END";
    for rest in [
        "has_conflict int, replaced_by int, UNIQUE (title)",
        "UNIQUE (title) ON CONFLICT REPLACE",
    ] {
        let tables = format!(
            "CREATE TABLE doc (id int PRIMARY KEY, {COLUMNS}, {rest});
             CREATE TABLE dirty (tenant_id int PRIMARY KEY);
             CREATE TRIGGER a AFTER INSERT ON doc {mark}; CREATE TRIGGER b AFTER UPDATE ON doc {mark}"
        );
        let (theirs, conn) = (one_doc(db, &tables, 2).await, db.conn());
        let (create, update) = (owners("create"), owners("update"));
        create.insert_many(conn, [own_doc(2), own_doc(3)]).await?;
        update.update(conn, 2, set(json!({"title": "x"}))).await?;
        let retitled = update.update(conn, 2, set(json!({"title": "t1"})));
        assert_fails(retitled.await, ErrorKind::Conflict, &[]);
        assert_eq!(stored::<doc::Entity>(db).await[0], theirs[0]);
        db.run("DROP TABLE doc; DROP TABLE dirty").await;
    }
    Ok(())
}

async fn a_deferred_key_that_is_taken_is_a_conflict(db: &Db) -> Outcome {
    if db.kind() != Kind::Postgres {
        return Ok(());
    }
    let key = "id int PRIMARY KEY DEFERRABLE INITIALLY DEFERRED";
    one_doc(db, &format!("CREATE TABLE doc ({key}, {COLUMNS})"), 2).await;
    let taken = owners("create").insert(db.conn(), own_doc(1)).await;
    assert_fails(taken, ErrorKind::Conflict, &[]);
    Ok(())
}

entity!(ware {
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize, serde::Deserialize)]
    #[sea_orm(table_name = "ware")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub tags: Vec<String>,
        pub code: String,
        pub price: Decimal,
    }
});

async fn an_update_may_be_spared_if_it_converts_to_what_is_stored(db: &Db) -> Outcome {
    if db.kind() != Kind::Postgres {
        return Ok(());
    }
    db.run(
        "CREATE TABLE ware (id int PRIMARY KEY, tags text[], code char(3), price numeric(5, 2));
         INSERT INTO ware VALUES (1, '{a}', 'ab', 1.01);
         CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;
         CREATE TRIGGER skip BEFORE UPDATE ON ware FOR EACH ROW EXECUTE FUNCTION skip()",
    )
    .await;
    let anyone = Definition::role("R").on::<ware::Entity>().any(CRUD, ["*"]);
    let policy = Policy::builder().resource::<ware::Entity>("ware");
    let policy = policy.define(anyone).build()?;
    let update = policy.permit::<ware::Entity>(&user(&["R"]), "update")?;
    for (field, same, other) in [
        ("tags", json!(["a"]), json!(["b"])),
        ("code", json!("ab"), json!("AB")),
        ("price", json!("1.011"), json!("1.02")),
    ] {
        let set = |value| update.update(db.conn(), 1, patch(json!({field: value})));
        set(same).await?;
        assert_miswired(set(other).await, "passed over");
    }
    Ok(())
}

async fn a_view_may_use_any_syntax(db: &Db) -> Outcome {
    // Only there is a view read, for the engines of its tables.
    if db.kind() != Kind::MySql {
        return Ok(());
    }
    db.run(format!(
        "CREATE TABLE below (id int PRIMARY KEY, {COLUMNS}, FULLTEXT (secret));
         INSERT INTO below VALUES (1, 1, 1, NULL, 't', 's', NULL);
         CREATE TABLE lasting (id int) ENGINE = MyISAM"
    ))
    .await;
    let unparsed = "NOT MATCH (secret) AGAINST ('x' IN BOOLEAN MODE)";
    for (filter, rolls_back) in [
        ("CAST(id AS CHAR) <> '' AND BINARY title <> ''", true),
        ("title COLLATE utf8mb4_bin <> ''", true),
        (unparsed, true),
        (
            &format!("{unparsed} AND id NOT IN (SELECT id FROM lasting)"),
            false,
        ),
    ] {
        let view = format!("CREATE OR REPLACE VIEW doc AS SELECT * FROM below WHERE {filter}");
        db.run(view).await;
        let update = owners("update");
        match update
            .update(db.conn(), 1, set(json!({"title": "x"})))
            .await
        {
            updated if rolls_back => drop(updated?),
            refused => assert_miswired(refused, "roll back"),
        }
    }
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
