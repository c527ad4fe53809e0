//! Random writes succeed exactly when the plain model allows them, and refused ones change nothing.

use rowgate::{
    ErrorKind::{Conflict, Forbidden, NotFound},
    Policy,
    testing::Planning,
};
use sea_orm::{DatabaseConnection, DbBackend};

use super::{
    random::{KINDS, random_write},
    row_security::RowSecurity,
    verdict::{
        Tally,
        Verdict::{self, *},
    },
};
use crate::{
    model::{
        Case, Dice, Keys, User, cases,
        entities::numbered,
        linked_cases,
        shrink::shrink,
        tables::{create_tables, stored_rows},
        writes::{Kind, Plain, Write},
    },
    planner::plannings,
    support::{Db, on_each_database},
};

on_each_database!(
    writes_agree_with_the_plain_model,
    a_written_row_is_no_evidence_for_itself,
    writes_agree_under_keys_that_the_database_chooses,
    writes_agree_under_composite_keys,
    writes_agree_under_keys_that_repeat_across_tenants,
    writes_agree_under_keys_that_are_times,
    writes_agree_under_padded_keys,
    writes_agree_under_keys_that_ignore_case,
);

async fn writes_agree_with_the_plain_model(db: &Db) {
    let bench = Bench::new(db, Keys::Given).await;
    for planning in plannings(db.backend()) {
        let (mut dice, mut seen) = (Dice::new(2), Tally::default());
        for mut case in cases(2, 30) {
            let policy = bench.set_up(&case, planning).await;
            for user in case.users.clone().iter().cycle().take(24) {
                let write = random_write(&mut dice, &KINDS, &case, user);
                seen.add(&write, Verdict::of(&write, &case, user));
                bench.step(&policy, &mut case, user, write, planning).await;
            }
        }
        seen.assert_each_kind_succeeds_and_fails(5);
    }
}

async fn a_written_row_is_no_evidence_for_itself(db: &Db) {
    try_linked(db, 10, 50, Keys::Given).await;
}

async fn writes_agree_under_keys_that_the_database_chooses(db: &Db) {
    try_linked(db, 11, 25, Keys::Serial).await;
}

async fn writes_agree_under_composite_keys(db: &Db) {
    try_linked(db, 12, 30, Keys::Composite).await;
}

async fn writes_agree_under_keys_that_repeat_across_tenants(db: &Db) {
    try_linked(db, 13, 30, Keys::Sharded).await;
}

async fn writes_agree_under_keys_that_are_times(db: &Db) {
    try_linked(db, 14, 25, Keys::Time).await;
}

async fn writes_agree_under_padded_keys(db: &Db) {
    try_linked(db, 17, 25, Keys::Padded).await;
}

async fn writes_agree_under_keys_that_ignore_case(db: &Db) {
    try_linked(db, 16, 25, Keys::Caseless).await;
}

/// Writes under rules that read the written table. On PostgreSQL, row-level security judges too.
async fn try_linked(db: &Db, seed: u8, count: usize, keys: Keys) {
    let mut bench = Bench::new(db, keys).await;
    bench.asks_row_security = db.backend() == DbBackend::Postgres;
    let (mut dice, mut seen) = (Dice::new(seed), Tally::default());
    let storing = [INSERTS, UPDATES, &[Kind::Update]].concat();
    let plannings = plannings(db.backend()).into_iter().cycle();
    for (mut case, planning) in linked_cases(seed, count, keys).into_iter().zip(plannings) {
        let policy = bench.set_up(&case, planning).await;
        // Most verdicts are too rare to be left to chance, so the plain model sifts many writes.
        let mut tried = Vec::new();
        for (nth, user) in case.users.clone().iter().cycle().take(75).enumerate() {
            let kinds = if nth < 12 { &KINDS[..] } else { &storing };
            let write = random_write(&mut dice, kinds, &case, user);
            let verdict = Verdict::of(&write, &case, user);
            let sort = (verdict, INSERTS.contains(&write.kind()));
            let most = if verdict == Refused { 2 } else { 3 };
            if tried.iter().filter(|&&it| it == sort).count() < most {
                tried.push(sort);
                seen.add(&write, verdict);
                bench.step(&policy, &mut case, user, write, planning).await;
            }
        }
    }
    seen.assert_each_kind_succeeds_and_fails(1);
    seen.assert_reaches(INSERTS, RefusedByEarlierTables, 4);
    seen.assert_reaches(&KINDS, RefusedByLaterTables, 2);
    // An update vouches for itself mostly by moving to another tenant, which these keys rule out.
    if !keys.repeat_across_tenants() {
        seen.assert_reaches(UPDATES, RefusedByEarlierTables, 2);
    }
    if keys != Keys::Sharded {
        seen.assert_reaches(INSERTS, AllowedByOwnKey, 3);
    }
}

const INSERTS: &[Kind] = &[Kind::Insert, Kind::Upsert];
const UPDATES: &[Kind] = &[Kind::Update, Kind::UpdateWhere];

struct Bench<'a> {
    db: &'a Db,
    pool: DatabaseConnection,
    asks_row_security: bool,
}

impl<'a> Bench<'a> {
    async fn new(db: &'a Db, keys: Keys) -> Self {
        Self {
            db,
            pool: create_tables(db, keys).await,
            asks_row_security: false,
        }
    }

    async fn set_up(&self, case: &Case, planning: Planning) -> Policy<User> {
        case.store(self.db).await;
        let policy = case.builder(self.db).planning(planning).build();
        policy.unwrap_or_else(|error| panic!("{error}\nin {case:?}"))
    }

    /// Does the write and leaves its rows in `case`, or panics with the smallest case that fails.
    async fn step(
        &self,
        policy: &Policy<User>,
        case: &mut Case,
        user: &User,
        write: Write,
        planning: Planning,
    ) {
        let Err(failure) = self.compare(policy, case, user, &write).await else {
            return;
        };
        let smaller = |(case, write): &(Case, Write)| {
            let cases = case.smaller().into_iter().map(|it| (it, write.clone()));
            let writes = write.smaller().into_iter().map(|it| (case.clone(), it));
            let both = writes.chain(cases);
            both.filter(|(case, write)| write.is_decided_by_policy(case, user))
                .collect()
        };
        let attempt = async |(case, write): &(Case, Write)| {
            let policy = self.set_up(case, planning).await;
            self.compare(&policy, &mut case.clone(), user, write).await
        };
        let ((case, write), failure) =
            shrink((case.clone(), write), failure, smaller, attempt).await;
        panic!(
            "{failure}\n{write:?}\nplanning {planning:?}, {}",
            case.describe(user, self.db)
        );
    }

    /// Changes `case` only if all agree.
    async fn compare(
        &self,
        policy: &Policy<User>,
        case: &mut Case,
        user: &User,
        write: &Write,
    ) -> Result<(), String> {
        let plain = Plain::new(case, user);
        let second = RowSecurity {
            db: self.db,
            case,
            user,
        };
        let written = plain.written(write).unwrap_or_default();
        let mut is_refused_by_postgres = false;
        if self.asks_row_security && !written.is_empty() {
            is_refused_by_postgres = !second.accepts(&self.pool, &written).await;
            if is_refused_by_postgres == second.should_accept(&written) {
                return Err("the plain model and row-level security disagree".into());
            }
        }

        let found = write
            .run(case.keys, &policy.actor(user.clone()), &self.pool)
            .await;
        if found.is_ok() && is_refused_by_postgres && !second.has_lookup_by_own_key() {
            return Err("rowgate allows what row-level security refuses".into());
        }
        let mut write = write.clone();
        if let (Keys::Serial, Write::Insert(rows), Ok(done)) = (case.keys, &mut write, &found) {
            rows.iter_mut()
                .zip(&done.ids)
                .for_each(|((key, _), id)| key.id = *id);
        }
        let (expected, rows) = match Plain::new(case, user).apply(&write) {
            Ok((answer, rows)) => (Ok(answer), rows),
            Err(kind) => (Err(kind), case.rows.clone()),
        };
        let found = found.map(|done| numbered(done.answer));
        let mut answer = found.clone().map_err(|error| error.kind());
        // Where keys repeat, an upsert may take a hidden row for a missing one, and fail to insert.
        let is_onto_hidden =
            case.keys == Keys::Sharded && write.kind() == Kind::Upsert && expected == Err(NotFound);
        if is_onto_hidden && matches!(answer, Err(Forbidden | Conflict)) {
            answer = Err(NotFound);
        }
        if answer != expected {
            let found = found.map(|it| it.to_string());
            return Err(format!(
                "expected {:?}\n   found {found:?}",
                expected.map(|it| it.to_string())
            ));
        }
        let stored = stored_rows(&self.pool, case.keys).await;
        if stored != rows {
            return Err(format!(
                "after {expected:?}\nexpected {rows:?}\n   found {stored:?}"
            ));
        }
        case.rows = rows;
        Ok(())
    }
}
