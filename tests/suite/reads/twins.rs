//! Changing only what a user cannot see changes no byte of any answer to a read.

use super::questions::{Asked, ask_all};
use crate::{
    model::{
        Case, Dice, Keys, Table, User, cases,
        entities::with_entity,
        linked_cases,
        shrink::{shrink, without_one},
        tables::create_tables,
    },
    planner::plannings,
    support::{Db, on_each_database},
};

on_each_database!(
    hidden_data_changes_no_read,
    hidden_data_changes_no_related_read,
    hidden_data_changes_no_read_under_composite_keys,
    hidden_data_changes_no_read_under_keys_that_are_times,
    hidden_data_changes_no_read_under_padded_keys,
    hidden_data_changes_no_read_under_keys_that_ignore_case,
);

async fn hidden_data_changes_no_read(db: &Db) {
    try_twins(db, cases(3, 30), 30, 8).await;
}

async fn hidden_data_changes_no_related_read(db: &Db) {
    try_twins(db, linked_cases(6, 20, Keys::Given), 20, 8).await;
}

async fn hidden_data_changes_no_read_under_composite_keys(db: &Db) {
    try_twins(db, linked_cases(7, 40, Keys::Composite), 4, 1).await;
}

async fn hidden_data_changes_no_read_under_keys_that_are_times(db: &Db) {
    try_twins(db, linked_cases(8, 40, Keys::Time), 4, 1).await;
}

async fn hidden_data_changes_no_read_under_padded_keys(db: &Db) {
    try_twins(db, linked_cases(9, 40, Keys::Padded), 4, 1).await;
}

async fn hidden_data_changes_no_read_under_keys_that_ignore_case(db: &Db) {
    try_twins(db, linked_cases(10, 40, Keys::Caseless), 4, 1).await;
}

/// At least `least` of the cases have to hide a cell of a readable row, and as many a whole row.
/// Beyond the `first` so many, only those are tried that it takes to get there.
async fn try_twins(db: &Db, cases: Vec<Case>, first: usize, least: usize) {
    let pool = create_tables(db, cases[0].keys).await;
    let (mut dice, mut with_cells, mut with_rows) = (Dice::new(3), 0, 0);
    let plannings = plannings(db.backend()).into_iter().cycle();
    for (at, (case, planning)) in cases.iter().zip(plannings).enumerate() {
        let sees_most = |user: &&User| case.view(user).len();
        let user = case.users.iter().max_by_key(sees_most).expect("a user");
        let cells = case.with_other_secrets(user, &mut dice);
        let twin = cells.with_other_hidden_rows(user, &mut dice);
        let mut listed = case
            .rows
            .iter()
            .filter(|row| case.permits(user, "read", row));
        let hides_cell = listed.any(|row| !cells.rows.contains(row));
        let hides_row = cells.rows != twin.rows;
        if at >= first && !(hides_cell && with_cells < least || hides_row && with_rows < least) {
            continue;
        }
        with_cells += usize::from(hides_cell);
        with_rows += usize::from(hides_row);

        let compare = async |(case, twin): &(Case, Case), only: Option<&str>| {
            let (mut answers, mut failed) = (Vec::new(), Vec::new());
            for world in [case, twin] {
                world.store(db).await;
                let policy = world
                    .builder(db)
                    .planning(planning)
                    .build()
                    .expect("a policy");
                let actor = policy.actor(user.clone());
                let mut asked = Asked::new(&pool, only);
                with_entity!(world.keys, ask_all(&mut asked, &actor, world));
                answers.push(asked.answers);
                failed = asked.failed;
            }
            let differences = answers[0].iter().filter_map(|(name, one)| {
                let other = answers[1].get(name).filter(|&other| other != one)?;
                Some((
                    name.clone(),
                    format!("{name}:\n{one}\nbut in the twin\n{other}"),
                ))
            });
            Vec::from_iter(differences.chain(failed))
        };
        let pair = (case.clone(), twin);
        let differences = compare(&pair, None).await;
        let Some((name, failure)) = differences.first().cloned() else {
            continue;
        };
        let attempt = async |pair: &(Case, Case)| {
            compare(pair, Some(&name))
                .await
                .pop()
                .map_or(Ok(()), |it| Err(it.1))
        };
        let ((case, twin), failure) = shrink(pair, failure, |it| smaller(it, user), attempt).await;
        panic!(
            "{failure}\nplanning {planning:?}, {}\nthe twin has:\n{}all that differ: {:?}",
            case.describe(user, db),
            twin.describe_rows(),
            Vec::from_iter(differences.iter().map(|it| &it.0)),
        );
    }
    assert!(
        with_cells >= least && with_rows >= least,
        "too few twins differ in a cell of a readable row ({with_cells}) or in their rows ({with_rows})"
    );
}

/// The simpler pairs that the user still cannot tell apart.
fn smaller((case, twin): &(Case, Case), user: &User) -> Vec<(Case, Case)> {
    let of_both = case.smaller().into_iter().map(|smaller| {
        // The twin loses the row that the case has lost, if any.
        let kept = |table| {
            let (before, after) = (case.rows_of(table), smaller.rows_of(table));
            let lost = before.iter().find(|row| !after.contains(row));
            let rows = twin.rows_of(table).iter();
            rows.filter(|row| lost.is_none_or(|it| it.id != row.id))
                .cloned()
                .collect()
        };
        let twin = Case {
            rows: kept(Table::Item),
            orgs: kept(Table::Org),
            ..smaller.clone()
        };
        (smaller, twin)
    });
    let of_twin = without_one(&twin.rows).map(|rows| {
        (
            case.clone(),
            Case {
                rows,
                ..twin.clone()
            },
        )
    });
    let pairs = of_both.chain(of_twin);
    pairs
        .filter(|(case, twin)| case.view(user) == twin.view(user))
        .collect()
}
