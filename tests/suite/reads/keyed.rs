//! Under every kind of key, reads by key and through relations agree with the plain model.

use rowgate::{Actor, ErrorKind};
use sea_orm::DatabaseConnection;
use serde_json::{Value, json};

use crate::{
    fixture::json,
    model::{
        Case, Keys, Row, Table, User,
        entities::{Item, numbered, org, with_entity},
        linked_cases,
        real::relation,
        shrink::shrink,
        tables::create_tables,
        writes::Plain,
    },
    planner::plannings,
    support::{Db, on_each_database},
};

on_each_database!(
    reads_agree_under_keys_that_are_numbers,
    reads_agree_under_keys_that_repeat_across_tenants,
    reads_agree_under_keys_that_are_times,
    reads_agree_under_keys_that_are_text,
);

async fn reads_agree_under_keys_that_are_numbers(db: &Db) {
    try_reads(db, 20, Keys::Given).await;
    try_reads(db, 21, Keys::Composite).await;
}

async fn reads_agree_under_keys_that_repeat_across_tenants(db: &Db) {
    try_reads(db, 22, Keys::Sharded).await;
}

async fn reads_agree_under_keys_that_are_times(db: &Db) {
    try_reads(db, 23, Keys::Time).await;
}

async fn reads_agree_under_keys_that_are_text(db: &Db) {
    try_reads(db, 24, Keys::Padded).await;
    try_reads(db, 25, Keys::Caseless).await;
}

async fn try_reads(db: &Db, seed: u8, keys: Keys) {
    let (pool, mut partly_hidden) = (create_tables(db, keys).await, 0);
    let plannings = plannings(db.backend()).into_iter().cycle();
    for (case, planning) in linked_cases(seed, 12, keys).into_iter().zip(plannings) {
        let sees_most = |user: &&User| case.view(user).len();
        let user = case.users.iter().max_by_key(sees_most).expect("a user");
        let shown = case
            .rows
            .iter()
            .filter(|row| case.permits(user, "read", row));
        partly_hidden += usize::from((1..case.rows.len()).contains(&shown.count()));
        let attempt = async |case: &Case| {
            case.store(db).await;
            let policy = case.builder(db).planning(planning).build();
            let actor = policy.expect("a policy").actor(user.clone());
            let reader = Reader {
                db: &pool,
                case,
                user,
                actor,
            };
            with_entity!(keys, compare(&reader)).map_err(|error| error.to_string())
        };
        if let Err(failure) = attempt(&case).await {
            let (case, failure) = shrink(case.clone(), failure, Case::smaller, attempt).await;
            panic!(
                "{failure}\nplanning {planning:?}, {}",
                case.describe(user, db)
            );
        }
    }
    assert!(
        partly_hidden >= 3,
        "too few cases hide some rows and show others ({partly_hidden})"
    );
}

struct Reader<'a> {
    db: &'a DatabaseConnection,
    case: &'a Case,
    user: &'a User,
    actor: Actor,
}

type Compared = Result<(), Box<dyn std::error::Error>>;

async fn compare<E: Item>(reader: &Reader<'_>) -> Compared {
    let is_granted = |table| !reader.case.held_on(table, reader.user, "read").is_empty();
    if is_granted(Table::Item) {
        reader.by_key::<E>().await?;
    }
    if is_granted(Table::Item) && is_granted(Table::Org) {
        reader.related::<E>().await?;
    }
    Ok(())
}

impl Reader<'_> {
    fn seen(&self, table: Table, row: &Row) -> Option<Value> {
        self.case.picked_on(table, self.user, "read", row)
    }

    async fn by_key<E: Item>(&self) -> Compared {
        let (db, permit) = (self.db, self.actor.permit::<E>("read")?);
        let rows = self.case.rows.iter();
        let shown = Vec::from_iter(rows.clone().filter_map(|row| self.seen(Table::Item, row)));
        same_rows("the list", json(permit.find().all(db).await?), &shown)?;

        let (mut walked, mut cursor) = (Vec::new(), None);
        while walked.len() <= shown.len() {
            let sorted = permit.find().sort_asc(E::column("title"));
            let page = sorted.page_after(db, cursor.as_ref(), 2).await?;
            cursor = page.next().cloned();
            walked.extend(page.into_items());
            if cursor.is_none() {
                break;
            }
        }
        same_rows("the pages", json(walked), &shown)?;

        for key in rows.map(Row::key) {
            let found = match permit.find().by_key(db, E::key(key)).await {
                Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
                found => vec![found?],
            };
            let row = Plain::new(self.case, self.user).find(key);
            let expected = Vec::from_iter(row.and_then(|row| self.seen(Table::Item, row)));
            same_rows(&format!("{key:?}"), json(found), &expected)?;
        }

        // Where keys repeat, a model's key does not say which row it is, so a refusal is right too.
        match permit.filter_pick(db, E::find().all(db).await?).await {
            Err(_) if self.case.keys == Keys::Sharded => Ok(()),
            picked => same_rows("filter_pick", json(picked?), &shown),
        }
    }

    async fn related<E: Item>(&self) -> Compared {
        let items = self.actor.permit::<E>("read")?.find();
        let orgs = self.actor.permit::<org::Entity>("read")?.find();
        for by in ["tenant_id", "owner_id"] {
            // A hidden foreign key links nothing, unless it is part of the primary key.
            let linked = |item: &Row, org: &Row| {
                let pair = self.seen(Table::Item, item).zip(self.seen(Table::Org, org));
                pair.filter(|(seen, _)| {
                    let is_usable =
                        seen.get(by).is_some() || self.case.keys.columns().contains(&by);
                    is_usable && item.link(by) == Some(org.id)
                })
            };
            let expected = self.case.rows.iter().filter_map(|item| {
                let mut seen = self.seen(Table::Item, item)?;
                seen["org"] = json!(
                    self.case
                        .orgs
                        .iter()
                        .find_map(|org| Some(linked(item, org)?.1))
                );
                Some(seen)
            });
            let up = relation((Table::Item, &[by]), (Table::Org, &["id"]));
            let found = items.clone().with_one("org", orgs.clone().via::<E>(up));
            same_rows(
                &format!("orgs by {by}"),
                json(found.all(self.db).await?),
                &Vec::from_iter(expected),
            )?;

            let expected = self.case.orgs.iter().filter_map(|org| {
                let mut seen = self.seen(Table::Org, org)?;
                seen["items"] = json!(
                    self.case
                        .rows
                        .iter()
                        .filter_map(|item| linked(item, org))
                        .count()
                );
                Some(seen)
            });
            let down = relation((Table::Org, &["id"]), (Table::Item, &[by]));
            let found = orgs
                .clone()
                .with_count("items", items.clone().via::<org::Entity>(down));
            same_rows(
                &format!("counts by {by}"),
                json(found.all(self.db).await?),
                &Vec::from_iter(expected),
            )?;
        }
        Ok(())
    }
}

/// In any order.
fn same_rows(what: &str, found: Value, expected: &[Value]) -> Compared {
    let mut missing = expected.to_vec();
    let found = numbered(found);
    let mut rows = found.as_array().into_iter().flatten();
    let all_expected = rows.all(|row| {
        let at = missing.iter().position(|it| it == row);
        at.map(|at| missing.remove(at)).is_some()
    });
    match all_expected && missing.is_empty() {
        true => Ok(()),
        false => Err(format!("{what}:\nexpected {}\n   found {found}", json(expected)).into()),
    }
}
