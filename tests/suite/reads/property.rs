//! Every kind of read agrees with the plain model on generated policies, users and tables.

use std::{cmp::Reverse, iter::repeat};

use rowgate::{ErrorKind, Permit, testing::Planning};
use sea_orm::{
    ColumnTrait, Condition, DatabaseConnection, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
};
use serde_json::{Value, json};

use crate::{
    fixture::{Outcome, json},
    model::{Case, Keys, Row, User, cases, entities::item, linked_cases, tables::create_tables},
    planner::plannings,
    support::{Db, on_each_database},
};

on_each_database!(
    reads_agree_with_the_plain_model,
    reads_agree_under_rules_that_read_each_others_tables
);

async fn reads_agree_with_the_plain_model(db: &Db) -> Outcome {
    let (mixed, denied) = try_reads(db, cases(1, 40)).await?;
    assert!(
        mixed >= 15 && denied >= 1,
        "too few cases differ by row ({mixed}) or deny ({denied})"
    );
    Ok(())
}

async fn reads_agree_under_rules_that_read_each_others_tables(db: &Db) -> Outcome {
    let (mixed, _) = try_reads(db, linked_cases(4, 12, Keys::Given)).await?;
    assert!(mixed >= 4, "too few cases differ by row ({mixed})");
    Ok(())
}

/// Returns for how many users the fields differ by row, and how many are denied.
async fn try_reads(
    db: &Db,
    cases: Vec<Case>,
) -> Result<(usize, usize), Box<dyn std::error::Error>> {
    let pool = create_tables(db, Keys::Given).await;
    let (mut mixed, mut denied) = (0, 0);
    for case in cases {
        case.store(db).await;
        let users = case.users.iter();
        for (user, planning) in users.flat_map(|it| repeat(it).zip(plannings(db.backend()))) {
            let policy = case.builder(db).planning(planning).build()?;
            let permit = policy.permit::<item::Entity>(user, "read")?;
            if case.held(user, "read").is_empty() {
                let refusal = permit
                    .find()
                    .all(&pool)
                    .await
                    .expect_err("nothing is granted");
                assert_eq!(refusal.kind(), ErrorKind::Forbidden);
                denied += usize::from(planning == Planning::On);
                continue;
            }
            let seen = case
                .rows
                .iter()
                .filter_map(|row| Some((row, case.picked(user, "read", row)?)));
            let trial = Trial {
                db,
                pool: &pool,
                case: &case,
                user,
                planning,
                permit,
                seen: seen.collect(),
            };
            trial.rows_and_capabilities().await?;
            trial.filters_and_aggregates().await?;
            trial.pages().await?;
            trial.conditions().await?;
            let widths = trial
                .seen
                .iter()
                .map(|(_, it)| it.as_object().map(|it| it.len()));
            mixed += usize::from(planning == Planning::On && widths.clone().min() != widths.max());
        }
    }
    Ok((mixed, denied))
}

struct Trial<'a> {
    db: &'a Db,
    pool: &'a DatabaseConnection,
    case: &'a Case,
    user: &'a User,
    planning: Planning,
    permit: Permit<item::Entity>,
    /// By id.
    seen: Vec<(&'a Row, Value)>,
}

impl Trial<'_> {
    #[track_caller]
    fn expect(&self, found: impl serde::Serialize, expected: impl serde::Serialize) {
        assert_eq!(
            json(found),
            json(expected),
            "planning {:?}, {}",
            self.planning,
            self.case.describe(self.user, self.db)
        );
    }

    fn shown(&self, keep: impl Fn(&Value) -> bool) -> Vec<&Value> {
        self.seen
            .iter()
            .map(|(_, it)| it)
            .filter(|it| keep(it))
            .collect()
    }

    async fn rows_and_capabilities(&self) -> Outcome {
        let (conn, rows) = (self.pool, self.permit.find().order_by_asc(item::Column::Id));
        self.expect(rows.clone().count(conn).await?, self.seen.len());
        self.expect(rows.clone().exists(conn).await?, !self.seen.is_empty());
        let expected = self.seen.iter().map(|(row, picked)| {
            let may = |action| self.case.permits(self.user, action, row);
            let mut picked = picked.clone();
            picked["_can"] = json!({"update": may("update"), "delete": may("delete")});
            picked
        });
        self.expect(
            rows.with_can(["update", "delete"]).all(conn).await?,
            expected.collect::<Vec<_>>(),
        );
        for row in &self.case.rows[..3] {
            let found = match self.permit.find().by_key(conn, row.id).await {
                Err(error) if error.kind() == ErrorKind::NotFound => None,
                found => Some(found?),
            };
            self.expect(found, self.case.picked(self.user, "read", row));
        }
        Ok(())
    }

    async fn filters_and_aggregates(&self) -> Outcome {
        use item::Column::{Id, Score, Status};
        let conn = self.pool;
        let filtered = self
            .permit
            .find()
            .filter(Condition::any().add(Score.gte(2)).add(Status.is_null()))
            .order_by_asc(Id);
        let expected = self.shown(|it| it["score"].as_i64() >= Some(2) || it["status"].is_null());
        self.expect(filtered.clone().count(conn).await?, expected.len());
        self.expect(filtered.all(conn).await?, expected);

        let groups = self
            .permit
            .find()
            .select_only()
            .column(Status)
            .group_by(Status);
        let groups = groups
            .column_as(Id.count(), "n")
            .column_as(Score.max(), "top");
        let mut found = groups
            .into_tuple::<(Option<String>, i64, Option<i32>)>()
            .all(conn)
            .await?;
        found.sort();
        let statuses = [None, Some("draft"), Some("locked"), Some("open")].into_iter();
        let expected = statuses.filter_map(|status| {
            let rows = self.shown(|it| it["status"].as_str() == status);
            Some((
                status,
                rows.len(),
                rows.iter().map(|it| it["score"].as_i64()).max()?,
            ))
        });
        self.expect(found, expected.collect::<Vec<_>>());

        let keys = self
            .permit
            .find()
            .select_only()
            .column(Id)
            .order_by_asc(item::Column::TenantId);
        let mut found = keys.into_tuple::<Option<i32>>().all(conn).await?;
        let mut expected: Vec<_> = self.seen.iter().map(|(_, it)| it["id"].as_i64()).collect();
        found.sort();
        expected.sort();
        self.expect(found, expected);
        Ok(())
    }

    async fn pages(&self) -> Outcome {
        let conn = self.pool;
        let mut expected = self.shown(|_| true);
        expected.sort_by_key(|it| {
            let status = it["status"].as_str();
            (Reverse(it["score"].as_i64()), status.is_none(), status)
        });
        let sorted = self
            .permit
            .find()
            .sort_desc(item::Column::Score)
            .sort_asc(item::Column::Status);
        let second = sorted.clone().page(conn, 2, 3).await?;
        self.expect(second.total(), expected.len());
        self.expect(
            second.items(),
            expected.iter().skip(3).take(3).collect::<Vec<_>>(),
        );

        let (mut found, mut cursor) = (Vec::new(), None);
        while found.len() <= expected.len() {
            let page = sorted.clone().page_after(conn, cursor.as_ref(), 3).await?;
            cursor = page.next().map(|it| it.to_string().parse()).transpose()?;
            found.extend(page.into_items());
            if cursor.is_none() {
                break;
            }
        }
        self.expect(found, expected);
        Ok(())
    }

    async fn conditions(&self) -> Outcome {
        let (case, user, backend) = (self.case, self.user, self.db.backend());
        self.permit.load_hooks().await?;
        let matching = async |condition| {
            let ids = item::Entity::find()
                .select_only()
                .column(item::Column::Id)
                .filter(condition);
            ids.order_by_asc(item::Column::Id)
                .into_tuple::<i32>()
                .all(self.pool)
                .await
        };
        let permitted: Vec<_> = self.seen.iter().map(|(row, _)| row.id).collect();
        self.expect(
            matching(self.permit.limit_permitted(backend)?).await?,
            permitted,
        );
        let owned = case.rows.iter().filter(|&row| {
            let row = row.into();
            let mut held = case.held(user, "read").into_iter();
            held.any(|it| case.owns(user, it, row) && case.unrestricted(user, it, row, false))
        });
        let owned: Vec<_> = owned.map(|row| row.id).collect();
        self.expect(matching(self.permit.limit_own(backend)?).await?, owned);
        Ok(())
    }
}
