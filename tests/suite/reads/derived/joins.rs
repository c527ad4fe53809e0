//! An outer join through a junction has no row for a link to a hidden row.

use sea_orm::{JoinType, QuerySelect};
use serde_json::json;

use super::*;
use crate::{
    fixture::{Outcome, json},
    support::on_each_database,
};

on_each_database!(outer_joins_through_a_junction_count_no_hidden_rows);

async fn outer_joins_through_a_junction_count_no_hidden_rows(db: &Db) -> Outcome {
    fill(db).await;
    let onward = relation::<tagging::Entity, tag::Entity>(tagging::Column::TagId, tag::Column::Id);
    let mut cases = vec![
        (JoinType::InnerJoin, json!([[2, "mine"]])),
        (
            JoinType::LeftJoin,
            json!([[1, null], [2, "mine"], [3, null], [4, null]]),
        ),
        (JoinType::RightJoin, json!([[null, "spare"], [2, "mine"]])),
    ];
    if db.backend() != DbBackend::MySql {
        let both = json!([
            [null, "spare"],
            [1, null],
            [2, "mine"],
            [3, null],
            [4, null]
        ]);
        cases.push((JoinType::FullOuterJoin, both));
    }
    for (join, expected) in cases {
        let tags = rows::<tag::Entity>(&actor(USUAL)).via_junction(to_taggings(), onward.clone());
        let joined = staff().join_related(join, tags);
        let pairs = joined
            .clone()
            .select_only()
            .column(staff::Column::Id)
            .column(tag::Column::Label);
        let mut pairs: Vec<(Option<i32>, Option<String>)> =
            pairs.into_tuple().all(db.conn()).await?;
        pairs.sort();
        assert_eq!(json(&pairs), expected, "{join:?}");
        assert_eq!(joined.count(db.conn()).await?, pairs.len() as u64);
    }
    Ok(())
}
