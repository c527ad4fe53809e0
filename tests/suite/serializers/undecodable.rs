//! Hidden cells that their types do not take.

use rowgate::Patch;
use sea_orm::{ActiveValue::Set, DbBackend};
use serde::Serialize;
use serde_json::json;

use super::{ann, granting, partial_shapes::Plain, reading, set_meta, shapes::*, staff};
use crate::{
    fixture::{Outcome, ids, json, user},
    support::{Db, on_each_database},
};

on_each_database!(
    a_hidden_cell_that_does_not_decode_fails_no_list,
    a_hidden_cell_that_does_not_decode_fails_no_list_of_local_times_or_arrays,
    a_hidden_part_that_does_not_decode_fails_no_list,
    a_hidden_cell_that_does_not_decode_fails_no_write,
);

shape!(required #[derive(Serialize)] { pub name: String, pub bonus: i32, pub meta: Meta, });

async fn two_rows(db: &Db) {
    staff(db, [ann(), plain::Model { id: 2, ..ann() }]).await;
}

async fn a_hidden_cell_that_does_not_decode_fails_no_list(db: &Db) -> Outcome {
    two_rows(db).await;
    set_meta(db, 1, json!({})).await;
    db.run("UPDATE staff SET bonus = NULL, grade = 'gone' WHERE id = 1")
        .await;
    let fields = &["id", "name"];
    let expected = json!([{"id": 1, "name": "ann"}, {"id": 2, "name": "ann"}]);

    let rows = reading::<required::Entity>(fields)?
        .find()
        .sort_asc(required::Column::Id);
    let mut rows = rows.all(db.conn()).await?;
    assert_eq!(json(&rows), expected);
    assert_eq!(rows.remove(0).dangerously_unpicked().name, "ann");
    assert_eq!(rows.remove(0).dangerously_unpicked().bonus, 70);

    let rows = reading::<typed::Entity>(fields)?
        .find()
        .sort_asc(typed::Column::Id);
    let mut rows = rows.all(db.conn()).await?;
    assert_eq!(json(&rows), expected);
    assert_eq!(rows.remove(0).dangerously_unpicked().salary, 900);

    let rows = reading::<plain::Entity>(fields)?
        .find()
        .sort_asc(plain::Column::Id);
    let rows = rows.into_partial_model::<Plain>().all(db.conn()).await?;
    assert_eq!(json(rows), json!([{"name": "ann"}, {"name": "ann"}]));

    for shown in ["bonus", "meta"] {
        let rows = reading::<required::Entity>(&["id", shown])?.find();
        assert!(rows.all(db.conn()).await.is_err(), "{shown} is made up");
    }
    Ok(())
}

async fn a_hidden_cell_that_does_not_decode_fails_no_list_of_local_times_or_arrays(
    db: &Db,
) -> Outcome {
    shape!(timed #[derive(Serialize)] { pub at: DateTimeLocal, });
    shape!(listed #[derive(Serialize)] { pub scores: Vec<f32>, pub days: Vec<Date>, });
    let is_postgres = db.backend() == DbBackend::Postgres;
    let time = if is_postgres {
        "timestamptz"
    } else {
        "timestamp"
    };
    db.run(format!(
        "CREATE TABLE staff (id int PRIMARY KEY, boss_id int, at {time});
        INSERT INTO staff VALUES (1, NULL, '2020-06-15 12:00:00')"
    ))
    .await;
    let fields = &["*", "!boss_id"];
    let row = reading::<timed::Entity>(fields)?
        .find()
        .by_key(db.conn(), 1)
        .await?;
    assert!(
        row.get::<String>("at")
            .is_some_and(|it| it.starts_with("2020-06-1"))
    );
    if is_postgres {
        db.run("ALTER TABLE staff ADD scores real[] DEFAULT '{1.5}', ADD days date[] DEFAULT '{2020-06-15}'").await;
        let rows = reading::<listed::Entity>(fields)?
            .find()
            .all(db.conn())
            .await?;
        assert_eq!(
            json(rows),
            json!([{"id": 1, "scores": [1.5], "days": ["2020-06-15"]}])
        );
    }
    Ok(())
}

async fn a_hidden_part_that_does_not_decode_fails_no_list(db: &Db) -> Outcome {
    two_rows(db).await;
    set_meta(db, 1, json!({"ssn": 5, "city": "Oslo"})).await;
    let expected = json!({"meta": {"city": "Oslo"}});
    let row = reading::<required::Entity>(&["meta.city"])?
        .find()
        .by_key(db.conn(), 1)
        .await?;
    assert_eq!(json(row), expected);
    let rows = reading::<plain::Entity>(&["meta.city"])?.find();
    assert_eq!(
        json(
            rows.into_partial_model::<Plain>()
                .by_key(db.conn(), 1)
                .await?
        ),
        expected
    );

    let shown = reading::<required::Entity>(&["meta.ssn"])?.find();
    assert!(shown.by_key(db.conn(), 1).await.is_err());
    let shown = reading::<typed::Entity>(&["meta.ssn"])?.find();
    assert!(shown.by_key(db.conn(), 1).await.is_err());
    Ok(())
}

async fn a_hidden_cell_that_does_not_decode_fails_no_write(db: &Db) -> Outcome {
    two_rows(db).await;
    set_meta(db, 1, json!({"old": true})).await;
    let actor = granting::<required::Entity>(&["id", "name"])
        .build()?
        .actor(user(&["R"]));
    let name = Set("bea".into());
    let patch = Patch::from(required::ActiveModel {
        name,
        ..Default::default()
    });
    let row = actor
        .permit::<required::Entity>("update")?
        .update(db.conn(), 1, patch)
        .await?;
    assert_eq!(json(row), json!({"id": 1, "name": "bea"}));
    let all = || reading::<plain::Entity>(&["*"]).unwrap().find();
    assert_eq!(
        all().by_key(db.conn(), 1).await?.get("meta"),
        Some(json!({"old": true}))
    );

    actor
        .permit::<required::Entity>("delete")?
        .delete(db.conn(), 1)
        .await?;
    assert_eq!(ids(all().all(db.conn()).await?), [2]);
    Ok(())
}
