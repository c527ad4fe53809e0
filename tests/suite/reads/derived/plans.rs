//! On SQLite, a query copies or sorts its table only where the answer needs that.

use sea_orm::{ConnectionTrait, JoinType, QueryFilter, QueryOrder, QuerySelect, Statement};

use super::{note::Column::Body, *};
use crate::{fixture::Outcome, support::on_each_database};

on_each_database!(
    masked_text_that_is_only_selected_costs_no_index,
    masked_text_without_a_collation_costs_no_index,
    counting_by_integers_copies_no_table,
);

/// Has the staff, and the bodies of the notes that score. Those have this collation.
async fn noted(db: &Db, collation: &str) -> Actor {
    fill(db).await;
    db.run(format!(
        "DROP TABLE note;
         CREATE TABLE note (id integer PRIMARY KEY, staff_id int, body text COLLATE {collation},
           score int);
         CREATE INDEX by_staff ON note (staff_id);
         INSERT INTO note VALUES (1, 2, 'a', 1), (2, 2, 'A', 1), (3, 2, 'a ', 1), (4, 2, 'a ', 1),
           (5, 2, 'a', 0)"
    ))
    .await;
    let on = || Definition::role("R");
    let notes = on().on::<note::Entity>();
    let notes = notes.limit_owned(|_: &User| note::Column::Score.gt(0));
    let policy = Policy::builder()
        .resource::<staff::Entity>("staff")
        .resource::<note::Entity>("note")
        .define(on().on::<staff::Entity>().any(["read"], ["*"]))
        .define(notes.own(["read"], ["*"]).any(["read"], ["*", "!body"]));
    policy.build().unwrap().actor(user(&["R"]))
}

/// The steps of the plan that copy or sort rows before the first can be returned.
async fn copies(db: &Db, mut statement: Statement) -> Vec<String> {
    statement.sql.insert_str(0, "EXPLAIN QUERY PLAN ");
    let steps = db.conn().query_all_raw(statement).await.unwrap();
    let steps = steps.iter().map(|it| it.try_get("", "detail").unwrap());
    let copying = ["MATERIALIZE", "CO-ROUTINE", "USE TEMP B-TREE FOR ORDER BY"];
    let is_copy = |step: &String| copying.iter().any(|it| step.starts_with(it));
    steps.filter(is_copy).collect()
}

async fn masked_text_that_is_only_selected_costs_no_index(db: &Db) -> Outcome {
    if db.backend() != DbBackend::Sqlite {
        return Ok(());
    }
    let actor = noted(db, "NOCASE").await;
    let notes = rows::<note::Entity>(&actor);
    let first = notes.clone().select_only().column(Body).limit(50);
    let first = first.into_tuple::<Option<String>>();
    assert_eq!(copies(db, first.statement(db.conn()).await?).await, [""; 0]);

    let bob = rows::<staff::Entity>(&actor).filter(staff::Column::Id.eq(2));
    let his = bob.join_related(JoinType::LeftJoin, notes.via(to_notes()));
    let his = his
        .select_only()
        .column(Body)
        .into_tuple::<Option<String>>();
    assert_eq!(copies(db, his.statement(db.conn()).await?).await, [""; 0]);
    Ok(())
}

async fn masked_text_without_a_collation_costs_no_index(db: &Db) -> Outcome {
    if db.backend() != DbBackend::Sqlite {
        return Ok(());
    }
    for (collation, expected) in [("BINARY", 1), ("NOCASE", 2), ("RTRIM", 3)] {
        let actor = noted(db, collation).await;
        let notes = rows::<note::Entity>(&actor).filter(Body.eq("a"));
        let counted = rows::<staff::Entity>(&actor).with_count("notes", notes.via(to_notes()));
        let found = counted.clone().all(db.conn()).await?;
        assert_eq!(each(found, "notes")[1], expected, "{collation}");
        if collation == "BINARY" {
            assert_eq!(
                copies(db, counted.statement(db.conn()).await?).await,
                [""; 0]
            );
        }
        for table in ["staff", "own", "note", "tag", "tagging"] {
            db.run(format!("DROP TABLE {table}")).await;
        }
    }
    Ok(())
}

async fn counting_by_integers_copies_no_table(db: &Db) -> Outcome {
    use note::Column::{Id, StaffId};
    if db.backend() != DbBackend::Sqlite {
        return Ok(());
    }
    let notes = rows::<note::Entity>(&noted(db, "NOCASE").await).select_only();
    let counts = notes.column_as(Id.count(), "n");
    let each = counts.clone().column(StaffId).group_by(StaffId);
    let most = each.clone().order_by_desc(Expr::cust("n"));
    for query in [
        counts.expr(Id.max()).expr(Id.sum()),
        each.sort_desc(StaffId),
        most.having(Expr::cust("count(*) > 1")),
    ] {
        let statement = query.into_tuple::<i64>().statement(db.conn()).await?;
        let mut steps = copies(db, statement).await;
        steps.retain(|it| !it.ends_with("ORDER BY"));
        assert_eq!(steps, [""; 0]);
    }
    Ok(())
}
