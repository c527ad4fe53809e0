//! The cells of the SQL workload: rowgate against the same query written by hand.

use std::time::Duration;

use rowgate::{Picked, Policy};
use sea_orm::{
    ColumnTrait, ConnectionTrait, DatabaseConnection, DbBackend, FromQueryResult, Order,
    QueryOrder, QuerySelect,
    sea_query::{Asterisk, Expr, ExprTrait},
};
use serde::Serialize;

use crate::{
    Options, Result,
    race::{Contender, agree, medians},
    report::{Cell, Comparison, Report, Target, Unit, rounded},
    store::Store,
    workload::{
        DENSE, IN_MANY_GROUPS, MIDDLING, SPARSE,
        by_hand::{Row, Shape},
        document::{self, Column, Entity},
        rules::{User, policy},
    },
};

const PAGE: u64 = 50;
const BUDGET: Duration = Duration::from_millis(2_500);

#[derive(Clone, Copy, PartialEq)]
enum Work {
    OneRow,
    Count,
    PageByKey,
    PageByTitle,
}

#[derive(Clone, Copy)]
struct Task {
    user: User,
    work: Work,
    is_masked: bool,
    /// The one row.
    key: i64,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Answer {
    Count(u64),
    Picked(Vec<Picked<document::Model>>),
    Rows(Vec<Row>),
}

pub async fn measure(store: &Store, options: &Options, report: &mut Report) -> Result<()> {
    let mut users = vec![("sparse", SPARSE), ("dense", DENSE)];
    if options.more_users {
        users.extend([("middling", MIDDLING), ("many groups", IN_MANY_GROUPS)]);
    }
    let works = [
        ("one row", Work::OneRow),
        ("count", Work::Count),
        ("page by key", Work::PageByKey),
        ("page by title", Work::PageByTitle),
    ];
    for rules in [2, 4] {
        for &(density, id) in &users {
            let user = User { id, rules };
            let key = newest(store, user).await?;
            for (title, work) in works {
                for (mask, is_masked) in [("", false), (", masked", true)] {
                    let name = format!("{rules} rules, {density}, {title}{mask}");
                    if name.contains(&options.cells) {
                        let task = Task {
                            user,
                            work,
                            is_masked,
                            key,
                        };
                        task.race(store, name, report).await?;
                    }
                }
            }
        }
    }
    Ok(())
}

async fn newest(store: &Store, user: User) -> Result<i64> {
    let (db, mut rows) = (store.connect().await?, Shape::Plain.rows(user, false));
    let row = db
        .query_one(rows.order_by(Column::Id, Order::Desc).limit(1))
        .await?;
    db.close().await?;
    Ok(Row::from_query_result(&row.ok_or("the user has no document")?, "")?.id)
}

impl Task {
    /// On a new connection, so that no statement keeps a plan that was made for another user.
    async fn race(self, store: &Store, name: String, report: &mut Report) -> Result<()> {
        use Shape::{Arrays, Exists, Fenced, Merged, Plain, UnionOfKeys};
        let is_postgres = store.backend == DbBackend::Postgres;
        let is_headline =
            is_postgres && self.user.id == SPARSE && self.work == Work::Count && !self.is_masked;
        let db = &store.connect().await?;
        let mut shapes = vec![Plain];
        if is_postgres {
            shapes.extend([Exists, Arrays, Fenced, Merged]);
            // For half of the table it takes seconds, and so would use up the run.
            shapes.extend((self.user.id != DENSE).then_some(UnionOfKeys));
        }
        let warm = &policy(self.is_masked)?;
        let cold = move || async move { self.with_rowgate(db, &policy(self.is_masked)?).await };
        let mut contenders = vec![
            Contender::new("rowgate", || self.with_rowgate(db, warm)),
            Contender::new("rowgate, cold", cold),
        ];
        contenders.extend(
            shapes
                .iter()
                .map(|&shape| Contender::new(shape.name(), move || self.by_hand(db, shape))),
        );
        let json = |answer| Ok(serde_json::to_value(answer)?);
        agree(&contenders, json)
            .await
            .map_err(|error| format!("{name}: {error}"))?;
        // PostgreSQL may move to a generic plan at a statement's sixth run.
        let times = medians(&contenders, if is_postgres { 5 } else { 0 }, BUDGET).await?;
        db.close_by_ref().await?;

        let (ours, cold, plain) = (times[0], times[1], times[2]);
        let by_hand = shapes
            .iter()
            .map(|it| it.name())
            .zip(times[2..].iter().copied());
        let rival = by_hand
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .ok_or("no contender")?;
        if is_headline {
            report.others.push(Comparison {
                work: format!("PostgreSQL, {name}"),
                against: Plain.name(),
                unit: Unit::Seconds,
                ours,
                theirs: plain,
                target: Target::Faster(30.0),
            });
        }
        let cell = Cell {
            database: store.title(),
            is_masked: self.is_masked,
            is_met: match is_postgres {
                true => ours <= rival.1 * 1.3 || ours <= rival.1 + 0.000_2,
                false => ours <= rival.1 * 1.2,
            },
            name,
            ours,
            cold,
            plain,
            rival,
        };
        let each = contenders.iter().zip(&times);
        let each = each.map(|(it, time)| format!("{} {}", it.name, rounded(time * 1e3)));
        eprintln!(
            "{}, {}: {} ms",
            cell.database,
            cell.name,
            Vec::from_iter(each).join("; ")
        );
        report.cells.push(cell);
        Ok(())
    }

    async fn with_rowgate(self, db: &DatabaseConnection, policy: &Policy<User>) -> Result<Answer> {
        let rows = policy.permit::<Entity>(&self.user, "read")?.find();
        let page = match self.work {
            Work::OneRow => return Ok(Answer::Picked(vec![rows.by_key(db, self.key).await?])),
            Work::Count => return Ok(Answer::Count(rows.count(db).await?)),
            Work::PageByKey => rows.order_by_desc(Column::Id),
            Work::PageByTitle => rows.order_by_asc(Column::Title).order_by_asc(Column::Id),
        };
        Ok(Answer::Picked(page.limit(PAGE).all(db).await?))
    }

    async fn by_hand(self, db: &DatabaseConnection, shape: Shape) -> Result<Answer> {
        if self.work == Work::Count {
            let mut count = shape.documents(self.user);
            let row = db
                .query_one(count.expr(Expr::col(Asterisk).count()))
                .await?;
            let count: i64 = row.ok_or("no count")?.try_get_by_index(0)?;
            return Ok(Answer::Count(count.unsigned_abs()));
        }
        let (mut rows, id) = (shape.rows(self.user, self.is_masked), (Entity, Column::Id));
        match self.work {
            Work::PageByKey => rows.order_by(id, Order::Desc).limit(PAGE),
            Work::PageByTitle => {
                rows.order_by((Entity, Column::Title), Order::Asc);
                rows.order_by(id, Order::Asc).limit(PAGE)
            }
            Work::OneRow | Work::Count => rows.and_where(ColumnTrait::eq(&Column::Id, self.key)),
        };
        let rows = Row::find_by_statement(db.get_database_backend().build(&rows));
        Ok(Answer::Rows(rows.all(db).await?))
    }
}
