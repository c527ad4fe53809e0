//! What rowgate adds to a statement does not keep it from running.

use rowgate::{BoxError, OwnershipHooks, Rule};
use sea_orm::{JoinType, QueryFilter, QuerySelect};
use serde_json::{Value, json};

use super::{staff::Column::*, *};
use crate::{
    fixture::{Outcome, ids, json},
    support::on_each_database,
};

on_each_database!(
    an_aggregate_is_found_wherever_it_stands,
    any_distinct_list_can_be_sorted,
    any_grouping_runs,
    a_fragment_can_end_in_later_clauses,
    a_list_can_take_most_of_the_parameters,
);

fn values() -> Permitted<staff::Entity> {
    staff().select_only()
}

async fn rows_of(db: &Db, query: Permitted<staff::Entity>) -> Vec<Value> {
    let query = query.into_model::<Value>();
    let statement = query.statement(db.conn()).await.unwrap();
    let found = query.all(db.conn()).await;
    found.unwrap_or_else(|error| panic!("{error:?} in {statement}"))
}

async fn an_aggregate_is_found_wherever_it_stands(db: &Db) {
    fill(db).await;
    let mut items = vec!["sum(count(*)) OVER ()", "/* it's */ count(*)"];
    if db.backend() == DbBackend::Postgres {
        items.extend([
            "ARRAY[min(id), max(id)]",
            r"'\' || count(*)",
            "$$a's$$ || count(*)",
            "count(*) FILTER (WHERE id > 1) + rank() OVER ()",
        ]);
    }
    for item in items {
        assert_eq!(rows_of(db, values().expr(Expr::cust(item))).await.len(), 1);
    }
}

async fn any_distinct_list_can_be_sorted(db: &Db) {
    fill(db).await;
    let list = |sql| values().expr(Expr::cust(sql));
    let pairs = list("tenant_id, name").distinct().sort_desc(Id);
    assert_eq!(
        json(rows_of(db, pairs).await),
        json!([{"tenant_id": 1, "name": "ann"}, {"tenant_id": 1, "name": "bob"}])
    );
    for query in [
        list("count(*) OVER (PARTITION BY tenant_id)").distinct(),
        list("DISTINCT tenant_id + 1"),
    ] {
        assert_eq!(rows_of(db, query.sort_asc(TenantId)).await.len(), 1);
    }
}

async fn any_grouping_runs(db: &Db) {
    fill(db).await;
    let counts = || values().column_as(Id.count(), "n");
    let two = match db.backend() {
        DbBackend::Postgres => "tenant_id, id > $1",
        _ => "tenant_id, id > ?",
    };
    let mut cases = vec![
        (counts().group_by(Expr::cust_with_values(two, [1])), 2),
        (counts().group_by(Expr::cust("name HAVING count(*) > 1")), 2),
    ];
    let first = || counts().distinct_on([(staff::Entity, Name)]).group_by(Id);
    let rolled_up = counts().column(Name).group_by(Id);
    match db.backend() {
        DbBackend::Postgres => cases.extend([(first().group_by(Name), 2), (first(), 2)]),
        DbBackend::MySql => cases.push((rolled_up.group_by(Expr::cust("name WITH ROLLUP")), 9)),
        _ => {}
    }
    for (query, expected) in cases {
        assert_eq!(rows_of(db, query).await.len(), expected);
    }
}

async fn a_fragment_can_end_in_later_clauses(db: &Db) -> Outcome {
    fill(db).await;
    let ending = |sql| staff().filter(Expr::cust(format!("id > 1 {sql}")));
    let mut cases = vec![
        ("ORDER BY id DESC", vec![4, 3, 2]),
        ("LIMIT 2 OFFSET 1", vec![3, 4]),
    ];
    match db.backend() {
        DbBackend::Postgres => cases.push(("FOR UPDATE", vec![2, 3, 4])),
        DbBackend::MySql => cases.push(("LOCK IN SHARE MODE", vec![2, 3, 4])),
        _ => {}
    }
    for (clause, expected) in cases {
        assert_eq!(ids(ending(clause).all(db.conn()).await?), expected);
    }
    let last = rows::<note::Entity>(&actor(USUAL)).filter(Expr::cust("id < 4 LIMIT 1"));
    let joined = values().join_related(JoinType::InnerJoin, last.via(to_notes()));
    let bodies = joined.column(note::Column::Body).distinct();
    assert_eq!(rows_of(db, bodies).await, [json!({"body": "c"})]);
    Ok(())
}

struct FirstTag;

#[async_trait::async_trait]
impl OwnershipHooks<User> for FirstTag {
    type Id = i32;

    async fn is_owner(&self, _: &User, id: &i32) -> Result<bool, BoxError> {
        Ok(*id == 1)
    }

    async fn list_owned(&self, _: &User) -> Result<Vec<i32>, BoxError> {
        Ok(vec![1])
    }
}

async fn a_list_can_take_most_of_the_parameters(db: &Db) -> Outcome {
    fill(db).await;
    let many = match db.backend() {
        DbBackend::Sqlite => 0..16_400,
        _ => 0..32_800,
    };
    let names = values().filter(Id.is_in(many.clone())).column(Name);
    let names = names.group_by(Name).into_tuple::<String>();
    assert_eq!(names.all(db.conn()).await?, ["ann", "bob"]);

    let onward = relation::<tagging::Entity, tag::Entity>(tagging::Column::TagId, tag::Column::Id);
    // What the hook lists is bound in a clause that only the joined query reads.
    let listed = Definition::role("R")
        .on::<tag::Entity>()
        .limit_owned(Rule::hooks(FirstTag));
    let policy = Policy::builder()
        .resource::<tag::Entity>("tag")
        .define(listed.own(["read"], ["*"]));
    let tags = rows::<tag::Entity>(&policy.build()?.actor(user(&["R"])));
    let tags = tags.filter(tag::Column::Id.is_in(many));
    let tags = tags.via_junction(to_taggings(), onward);
    let labels = values().join_related(JoinType::LeftJoin, tags);
    let labels = labels.column(tag::Column::Label);
    let labels: Vec<Option<String>> = labels.into_tuple().all(db.conn()).await?;
    assert_eq!(json(labels), json!([null, "mine", null, null]));
    Ok(())
}
