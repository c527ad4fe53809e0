//! Every kind of read, with its answer as the text that a client would get.

use std::collections::BTreeMap;

use rowgate::{Actor, ErrorKind, Permitted};
use sea_orm::{
    ColumnTrait, DatabaseConnection, DbBackend, DerivePartialModel, JoinType, Order, QueryFilter,
    QueryOrder, QuerySelect,
    sea_query::{Expr, ExprTrait},
};
use serde::Serialize;

use crate::model::{
    Case, Table,
    entities::{Item, item, org},
    real::relation,
    sql::column,
    tables::COLUMNS,
};

/// What the user is told, by the name of the question.
pub struct Asked<'a> {
    db: &'a DatabaseConnection,
    /// The one question to ask, while a failure is made small.
    only: Option<&'a str>,
    pub answers: BTreeMap<String, String>,
    /// Every question is a fair one, and twins that both fail it would prove nothing.
    pub failed: Vec<(String, String)>,
}

impl<'a> Asked<'a> {
    pub fn new(db: &'a DatabaseConnection, only: Option<&'a str>) -> Self {
        Self {
            db,
            only,
            answers: BTreeMap::new(),
            failed: Vec::new(),
        }
    }

    async fn ask<T: Serialize>(
        &mut self,
        name: impl Into<String>,
        answer: impl Future<Output = rowgate::Result<T>>,
    ) {
        let name = name.into();
        if self.only.is_some_and(|only| only != name) {
            return;
        }
        let told = match answer.await {
            Ok(answer) => serde_json::to_string(&answer).expect("it serializes"),
            Err(error) => {
                if error.kind() != ErrorKind::Forbidden {
                    self.failed
                        .push((name.clone(), format!("{name}: {error:?}")));
                }
                format!("{error:?}")
            }
        };
        self.answers.insert(name, told);
    }
}

/// Boxes the future, or one function's frame would hold them all.
macro_rules! ask {
    ($asked:ident, $name:literal, $answer:expr) => {
        $asked.ask(format!($name), Box::pin($answer)).await
    };
}

/// Of any entity of the table.
#[derive(Clone, DerivePartialModel, Serialize)]
#[sea_orm(entity = "item::Entity")]
struct Brief {
    title: String,
    score: i32,
}

type Pair = (Option<String>, Option<i32>);

pub async fn ask_all<E: Item>(asked: &mut Asked<'_>, actor: &Actor, case: &Case) {
    let items = actor.permit::<E>("read").expect("a permit").find();
    lists(asked, &items).await;
    for name in COLUMNS.into_iter().filter(|&it| it != "meta") {
        by_column(asked, &items, name).await;
    }
    if !case.orgs.is_empty() {
        let orgs = actor
            .permit::<org::Entity>("read")
            .expect("a permit")
            .find();
        related(asked, &items, &orgs, "tenant_id").await;
        related(asked, &items, &orgs, "owner_id").await;
    }
}

async fn lists<E: Item>(asked: &mut Asked<'_>, items: &Permitted<E>) {
    let (db, all) = (asked.db, || items.clone());
    let pairs = || {
        all()
            .select_only()
            .column(E::column("title"))
            .column(E::column("score"))
    };
    ask!(
        asked,
        "unsorted",
        all().with_can(["update", "delete"]).all(db)
    );
    ask!(asked, "limited", all().limit(2).offset(1).all(db));
    ask!(asked, "one", all().one(db));
    ask!(asked, "page", all().page(db, 1, 2));
    ask!(
        asked,
        "partial",
        all().into_partial_model::<Brief>().all(db)
    );
    ask!(
        asked,
        "distinct partial",
        all().distinct().into_partial_model::<Brief>().all(db)
    );
    ask!(
        asked,
        "count of distinct partial",
        all().distinct().into_partial_model::<Brief>().count(db)
    );
    ask!(asked, "pairs", pairs().into_tuple::<Pair>().all(db));
    ask!(
        asked,
        "limited pairs",
        pairs().limit(2).into_tuple::<Pair>().all(db)
    );
    ask!(
        asked,
        "distinct pairs",
        pairs().distinct().into_tuple::<Pair>().all(db)
    );
    let filters = [
        E::column("score").gte(2),
        E::column("title").eq("t1"),
        E::column("meta").is_null(),
    ];
    for (nth, filter) in filters.into_iter().enumerate() {
        ask!(
            asked,
            "count by filter {nth}",
            all().filter(filter.clone()).count(db)
        );
        ask!(asked, "rows by filter {nth}", all().filter(filter).all(db));
    }
    // Whether a cast fails can depend on hidden rows, as the manual says. What it then says cannot.
    if db.get_database_backend() == DbBackend::Postgres {
        let cast = all().filter(column("item", "title").cast_as("integer").eq(1));
        if let Err(error) = cast.count(db).await {
            asked
                .answers
                .insert("a cast that fails".into(), error.to_string());
        }
    }
}

async fn by_column<E: Item>(asked: &mut Asked<'_>, items: &Permitted<E>, name: &str) {
    let (db, all, by) = (asked.db, || items.clone(), E::column(name));
    ask!(asked, "ties by {name}", all().order_by_desc(by).all(db));
    ask!(
        asked,
        "limited with {name}",
        all().filter(by.is_not_null()).limit(3).all(db)
    );
    ask!(
        asked,
        "page by {name}",
        all().filter(by.is_not_null()).sort_asc(by).page(db, 1, 2)
    );
    ask!(asked, "cursors by {name}", async {
        let first = all().sort_desc(by).page_after(db, None, 2).await?;
        let second = all().sort_desc(by).page_after(db, first.next(), 2).await?;
        Ok([first, second])
    });
    let groups = all()
        .select_only()
        .group_by(by)
        .column_as(E::column("id").count(), "n");
    let groups = groups.column_as(E::column("score").max(), "top");
    ask!(
        asked,
        "groups by {name}",
        groups.into_tuple::<(i64, Option<i32>)>().all(db)
    );
}

/// Through the relation from an item's column `by` to an org.
async fn related<E: Item>(
    asked: &mut Asked<'_>,
    items: &Permitted<E>,
    orgs: &Permitted<org::Entity>,
    by: &'static str,
) {
    let db = asked.db;
    let up = |by| relation((Table::Item, &[by]), (Table::Org, &["id"]));
    let down = || relation((Table::Org, &["id"]), (Table::Item, &[by]));
    let its_org = || orgs.clone().via::<E>(up(by));
    let its_items = |filter: Option<Expr>| {
        filter
            .into_iter()
            .fold(items.clone(), QueryFilter::filter)
            .via::<org::Entity>(down())
    };
    let (items, orgs) = (|| items.clone(), || orgs.clone());
    let high = || Some(E::column("score").gte(2));
    let outscoring = Some(column("item", "score").gt(column("org", "score")));
    ask!(
        asked,
        "org by {by}",
        items().with_one("org", its_org()).all(db)
    );
    ask!(asked, "no org by {by}", items().has_none(its_org()).all(db));
    ask!(
        asked,
        "items by {by}",
        orgs().with_many("items", its_items(None)).all(db)
    );
    ask!(
        asked,
        "first item by {by}",
        orgs().with_one("item", its_items(None)).all(db)
    );
    ask!(
        asked,
        "count of items by {by}",
        orgs().with_count("n", its_items(high())).all(db)
    );
    ask!(
        asked,
        "has items by {by}",
        orgs().has(its_items(high())).all(db)
    );
    ask!(
        asked,
        "filter on the outer row by {by}",
        orgs().has(its_items(outscoring)).all(db)
    );

    let joined = || orgs().join_related(JoinType::LeftJoin, its_items(None));
    let pairs = joined()
        .select_only()
        .column(org::Column::Title)
        .column(E::column("score"));
    ask!(asked, "joined by {by}", joined().all(db));
    ask!(
        asked,
        "distinct joined by {by}",
        joined().distinct().all(db)
    );
    ask!(
        asked,
        "joined pairs by {by}",
        pairs.into_tuple::<Pair>().all(db)
    );
    let sorted = items().join_related(JoinType::InnerJoin, its_org());
    ask!(
        asked,
        "ties by a joined column by {by}",
        sorted
            .order_by(org::Column::Score, Order::Asc)
            .limit(4)
            .all(db)
    );

    // Items are the junction between the orgs of their two columns.
    let onward = if by == "owner_id" {
        "tenant_id"
    } else {
        "owner_id"
    };
    let others = || {
        orgs()
            .via_junction::<org::Entity>(down(), up(onward))
            .through(items())
            .alias("other")
    };
    ask!(
        asked,
        "through a junction by {by}",
        orgs().with_many("others", others()).all(db)
    );
    ask!(
        asked,
        "left join through a junction by {by}",
        orgs().join_related(JoinType::LeftJoin, others()).all(db)
    );
}
