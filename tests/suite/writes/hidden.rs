//! Changing only what a user cannot see changes no answer that the user gets to a write.

use rowgate::ErrorKind;
use serde_json::{Value, json};

use super::random::{KINDS, random_write};
use crate::{
    fixture::Outcome,
    model::{
        Case, Dice, Keys, cases, linked_cases,
        tables::{TOO_HIGH, create_tables},
        writes::{Plain, Write},
    },
    support::{Db, on_each_database},
};

on_each_database!(
    hidden_cells_change_no_answer,
    hidden_cells_change_no_answer_under_rules_that_read_the_table,
);

async fn hidden_cells_change_no_answer(db: &Db) -> Outcome {
    try_twins(db, Keys::Given, cases(3, 30)).await
}

async fn hidden_cells_change_no_answer_under_rules_that_read_the_table(db: &Db) -> Outcome {
    try_twins(db, Keys::Composite, linked_cases(5, 25, Keys::Composite)).await
}

async fn try_twins(db: &Db, keys: Keys, cases: Vec<Case>) -> Outcome {
    let (pool, mut dice) = (create_tables(db, keys).await, Dice::new(3));
    let (mut changed_and_listed, mut bulk_counts, mut failed_checks) = (0, 0, 0);
    for case in cases {
        let (policy, user) = (case.builder(db).build()?, &case.users[0]);
        let twin = case.with_other_secrets(user, &mut dice);
        let mut writes =
            Vec::from_iter((0..10).map(|_| random_write(&mut dice, &KINDS, &case, user)));
        let failing = Vec::from_iter(writes.iter().filter_map(against_the_check));
        let ordinary = writes.len();
        writes.extend(failing);

        let mut answers = Vec::new();
        for world in [&case, &twin] {
            let (actor, mut of_world) = (policy.actor(user.clone()), Vec::new());
            world.store(db).await;
            for (nth, write) in writes.iter().enumerate() {
                let answer = write.run(keys, &actor, &pool).await.map(|it| it.answer);
                let is_bulk = matches!(write, Write::UpdateWhere(..) | Write::DeleteWhere(_));
                bulk_counts += usize::from(is_bulk && answer.as_ref().is_ok_and(|it| it != 0));
                if answer.is_ok() {
                    world.store(db).await;
                }
                // A write may rightly reveal a cell, by making its row the user's own.
                let shown = |world| Plain::new(world, user).apply(write).ok().map(|it| it.0);
                of_world.push(match answer {
                    Ok(_) if shown(&case) != shown(&twin) => Value::Null,
                    Ok(answer) => answer,
                    Err(error)
                        if matches!(error.kind(), ErrorKind::Forbidden | ErrorKind::NotFound) =>
                    {
                        json!([format!("{error:?}"), error.fields()])
                    }
                    // The source of such an error is the database's own, and is for the log.
                    Err(error) => {
                        assert!(
                            nth >= ordinary,
                            "{error:?} for {write:?}\n{}",
                            world.describe(user, db)
                        );
                        failed_checks += 1;
                        json!([format!("{:?}: {error}", error.kind()), error.fields()])
                    }
                });
            }
            answers.push(of_world);
        }
        for (write, (one, other)) in writes.iter().zip(answers[0].iter().zip(&answers[1])) {
            let (case, twin) = (case.describe(user, db), &twin.rows);
            assert_eq!(one, other, "{write:?}\n{case}\nand its twin {twin:?}");
        }
        let mut listed = case
            .rows
            .iter()
            .filter(|row| case.permits(user, "read", row));
        changed_and_listed += usize::from(listed.any(|row| !twin.rows.contains(row)));
    }
    assert!(
        changed_and_listed >= 8 && bulk_counts >= 10 && failed_checks >= 10,
        "too few cases hide a cell of a readable row ({changed_and_listed}), count ({bulk_counts}) \
         or fail in the database ({failed_checks})"
    );
    Ok(())
}

/// An update that the table's `CHECK` refuses. PostgreSQL's own message quotes the whole row.
fn against_the_check(write: &Write) -> Option<Write> {
    let Write::Update(rows) = write else {
        return None;
    };
    let (key, mut change) = rows[0].clone();
    (change.fields, change.row.score) = (vec!["score"], TOO_HIGH);
    Some(Write::Update(vec![(key, change)]))
}
