//! Changing only hidden data changes no byte of any answer, and what is granted still shows.

use futures_util::TryStreamExt;
use proptest::{
    prelude::RngExt,
    test_runner::{RngAlgorithm, TestRng},
};
use rowgate::{Definition, Patch, Picked, Policy};
use sea_orm::{
    ActiveModelTrait, FromQueryResult, IdenStatic, IntoActiveModel, Iterable, PartialModelTrait,
    PrimaryKeyTrait, QueryOrder, RelationDef,
    sea_query::{Expr, ExprTrait},
};
use serde::Serialize;
use serde_json::json;

use super::{Resource, partial_shapes as partial, shapes::*, staff};
use crate::{
    fixture::{Outcome, User, insert, user},
    support::{Db, on_each_database},
};

on_each_database!(hidden_data_changes_no_byte_of_any_answer);

const HIDDEN_OF_META: [&[&str]; 6] = [
    &[],
    &["!meta"],
    &["!meta.ssn"],
    &["!meta.ssn", "!meta.cards.number"],
    &["!meta.*", "meta.city"],
    &["!*.ssn", "!meta.cards"],
];

/// What is hidden of the others' rows. The user's own row, the first, shows all.
#[derive(Debug)]
struct Case {
    patterns: Vec<&'static str>,
}

type Answers = Vec<(String, [Vec<u8>; 3])>;

async fn hidden_data_changes_no_byte_of_any_answer(db: &Db) -> Outcome {
    staff(db, []).await;
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[7; 32]);
    for of_meta in HIDDEN_OF_META {
        let columns = ["!salary", "!bonus"]
            .into_iter()
            .filter(|_| random.random_bool(0.7));
        let patterns = ["*"]
            .into_iter()
            .chain(columns)
            .chain(of_meta.iter().copied())
            .collect();
        let case = Case { patterns };
        let rows = Vec::from_iter((1..=4).map(|id| row(id, &mut random)));
        let changed = rows
            .iter()
            .map(|it| case.with_other_secrets(it, &mut random));
        let changed = Vec::from_iter(changed);
        let (before, after) = (
            case.answers(db, rows).await?,
            case.answers(db, changed).await?,
        );
        for ((name, before), (_, after)) in before.iter().zip(&after) {
            let text = String::from_utf8_lossy(&before[0]);
            assert_eq!(text, String::from_utf8_lossy(&after[0]), "{name} {case:?}");
            assert_eq!(before, after, "{name} {case:?}");
            let mut granted = vec!["name-1", "name-4", "city-1"];
            granted.extend((!case.hides("!meta")).then_some("city-4"));
            for value in granted {
                assert!(
                    text.contains(value),
                    "{name} {case:?} lacks {value}: {text}"
                );
            }
        }
    }
    Ok(())
}

fn row(id: i32, random: &mut TestRng) -> plain::Model {
    let ssn = format!("ssn-{}", random.random::<u16>());
    let cards = (0..id % 3).map(|_| json!({"label": "visa", "number": random.random::<u16>()}));
    let cards = Vec::from_iter(cards);
    plain::Model {
        id,
        boss_id: 1,
        name: format!("name-{id}"),
        salary: random.random_range(0..1000),
        bonus: random.random_bool(0.7).then(|| random.random_range(0..100)),
        grade: "junior".into(),
        meta: Some(json!({"ssn": ssn, "city": format!("city-{id}"), "cards": cards})),
    }
}

impl Case {
    fn hides(&self, pattern: &str) -> bool {
        self.patterns.contains(&pattern)
    }

    fn with_other_secrets(&self, old: &plain::Model, random: &mut TestRng) -> plain::Model {
        let (mut new, other) = (old.clone(), row(old.id, random));
        let (Some(meta), Some(other_meta), 2..) = (&mut new.meta, &other.meta, old.id) else {
            return new;
        };
        if ["!meta.ssn", "!*.ssn", "!meta.*"]
            .iter()
            .any(|it| self.hides(it))
        {
            meta["ssn"] = other_meta["ssn"].clone();
        }
        if self.hides("!meta.cards.number") {
            meta["cards"] = other_meta["cards"].clone();
        } else if self.hides("!meta.cards") || self.hides("!meta.*") {
            meta["cards"] = json!([{"label": "other", "number": 5}]);
        }
        if self.hides("!meta") {
            new.meta = other.meta.filter(|_| random.random());
        }
        if self.hides("!salary") {
            new.salary = other.salary;
        }
        if self.hides("!bonus") {
            new.bonus = other.bonus;
        }
        new
    }

    async fn answers(
        &self,
        db: &Db,
        rows: Vec<plain::Model>,
    ) -> Result<Answers, Box<dyn std::error::Error>> {
        db.run("DELETE FROM staff").await;
        insert::<plain::Entity>(db, rows).await;
        let mut answers = Answers::new();
        self.whole::<plain::Entity>(db, &mut answers).await?;
        self.whole::<typed::Entity>(db, &mut answers).await?;
        self.whole::<textual::Entity>(db, &mut answers).await?;
        self.whole::<flattened::Entity>(db, &mut answers).await?;
        self.whole::<flattened_struct::Entity>(db, &mut answers)
            .await?;
        self.whole::<nested::Entity>(db, &mut answers).await?;
        self.whole::<moody::Entity>(db, &mut answers).await?;
        self.partial::<partial::Plain>(db, &mut answers).await?;
        self.partial::<partial::Nested>(db, &mut answers).await?;
        self.partial::<partial::Flattened>(db, &mut answers).await?;
        self.partial::<partial::Swapped>(db, &mut answers).await?;
        self.partial::<partial::Converted>(db, &mut answers).await?;
        self.partial::<partial::Textual>(db, &mut answers).await?;
        self.partial::<partial::Moody>(db, &mut answers).await?;
        Ok(answers)
    }

    fn actor<E: Resource>(&self) -> Result<rowgate::Actor, rowgate::BuildError> {
        let grants = Definition::role("R")
            .on::<E>()
            .limit_owned(|_: &User| Expr::col("id").eq(1))
            .own(["read"], ["*"])
            .any(["read"], &self.patterns)
            .any(["update"], ["*"]);
        let policy = Policy::builder().resource::<E>("staff").define(grants);
        Ok(policy.build()?.actor(user(&["R"])))
    }

    /// Every way to a picked model.
    async fn whole<E>(&self, db: &Db, answers: &mut Answers) -> Outcome
    where
        E: Resource<PrimaryKey: PrimaryKeyTrait<ValueType = i32>, ActiveModel: Send>,
        E::Model: IntoActiveModel<E::ActiveModel> + Sync,
    {
        let (actor, db) = (self.actor::<E>()?, db.conn());
        let read = actor.permit::<E>("read")?;
        let column = |name| {
            E::Column::iter()
                .find(|it| it.as_str() == name)
                .expect("a column")
        };
        let sorted = || read.find().sort_asc(column("id"));
        let mut note = |way, rows: &[_]| answers.push(answer::<E::Model>(way, rows));

        note("all", &sorted().all(db).await?);
        note(
            "stream",
            &sorted().stream(db).await?.try_collect::<Vec<_>>().await?,
        );
        let stored = E::find().order_by_asc(column("id")).all(db).await?;
        note("filter_pick", &read.filter_pick(db, stored.clone()).await?);
        let mut picked = Vec::new();
        for model in stored {
            picked.push(read.pick(db, model).await?);
        }
        note("pick", &picked);

        let to_reports: RelationDef = E::belongs_to(E::default())
            .from(column("id"))
            .to(column("boss_id"))
            .into();
        let boss = read.find().with_many("reports", sorted().via(to_reports));
        note("related", &[boss.by_key(db, 1).await?]);
        let mut same_boss = <E::ActiveModel as ActiveModelTrait>::default();
        same_boss.set(column("boss_id"), 1.into());
        let patches = (1..=4).map(|id| (id, Patch::<E>::from(same_boss.clone())));
        note(
            "written",
            &actor
                .permit::<E>("update")?
                .update_many(db, patches)
                .await?,
        );
        Ok(())
    }

    async fn partial<P>(&self, db: &Db, answers: &mut Answers) -> Outcome
    where
        P: PartialModelTrait + FromQueryResult + Serialize + Send,
    {
        let read = self
            .actor::<plain::Entity>()?
            .permit::<plain::Entity>("read")?;
        let sorted = read.find().sort_asc(plain::Column::Id);
        answers.push(answer(
            "all",
            &sorted.into_partial_model::<P>().all(db.conn()).await?,
        ));
        Ok(())
    }
}

/// As JSON, in a format that writes a struct's fields by position, and as `Debug` has it.
fn answer<M: Serialize>(way: &str, rows: &[Picked<M>]) -> (String, [Vec<u8>; 3]) {
    let forms = [
        serde_json::to_vec(rows).expect("it serializes"),
        rmp_serde::to_vec(rows).expect("it serializes"),
        format!("{rows:?}").into_bytes(),
    ];
    (format!("{way} of {}", std::any::type_name::<M>()), forms)
}
