//! Serializers that write one and the same value differently each time.

use std::{
    collections::HashSet,
    sync::atomic::{AtomicU32, Ordering},
};

use sea_orm::{DerivePartialModel, FromJsonQueryResult, QuerySelect};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value as Json, json};

use super::{
    ann, partial_models::sent, partial_shapes::partial, reading, set_meta, shapes::*, staff,
};
use crate::{
    fixture::{Outcome, json},
    support::{Db, on_each_database},
};

on_each_database!(
    a_set_is_sent_whatever_order_it_takes,
    a_signed_link_stands_for_its_own_column_alone,
);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, FromJsonQueryResult)]
pub struct Tagged {
    ssn: String,
    tags: HashSet<u8>,
}

partial!(
    #[derive(Serialize)]
    Pay {
        id: i32,
        salary: i32
    }
);

async fn a_set_is_sent_whatever_order_it_takes(db: &Db) -> Outcome {
    shape!(whole #[derive(Serialize)] { pub meta: Tagged, });
    partial!(
        #[derive(Serialize)]
        Card {
            meta: Tagged,
            #[sea_orm(nested)]
            pay: Pay
        }
    );
    let tags = HashSet::<u8>::from_iter(0..20);
    staff(db, [ann()]).await;
    set_meta(db, 1, json!({"ssn": "s-1", "tags": tags})).await;
    let rows = reading::<whole::Entity>(&["meta.tags"])?.find();
    let rows = [
        json(rows.by_key(db.conn(), 1).await?),
        json(sent!(db, Card, &["meta.tags"])),
    ];
    for row in rows {
        assert_eq!(HashSet::deserialize(&row["meta"]["tags"])?, tags);
        assert_eq!(row["meta"].get("ssn"), None);
    }
    Ok(())
}

fn signed<S: Serializer>(path: &str, to: S) -> Result<S::Ok, S::Error> {
    static SIGNATURE: AtomicU32 = AtomicU32::new(0);
    let signature = SIGNATURE.fetch_add(1, Ordering::Relaxed);
    to.serialize_str(&format!("/{path}?{signature}"))
}

async fn a_signed_link_stands_for_its_own_column_alone(db: &Db) -> Outcome {
    shape!(linked #[derive(Serialize)] {
        #[serde(serialize_with = "signed")]
        pub name: String,
        #[serde(skip)]
        pub salary: i32,
    });
    partial!(
        #[derive(Serialize)]
        Card {
            #[serde(serialize_with = "signed")]
            name: String,
            #[sea_orm(nested)]
            pay: Pay,
        }
    );
    let has_link = |row: &Json| {
        row["name"]
            .as_str()
            .is_some_and(|it| it.starts_with("/ann?"))
    };
    staff(db, [ann()]).await;
    let rows = reading::<linked::Entity>(&["id", "name"])?.find();
    assert!(has_link(&json(rows.clone().by_key(db.conn(), 1).await?)));
    let salaries = rows.select_only().column(linked::Column::Salary);
    assert_eq!(
        salaries.into_tuple::<Option<i32>>().all(db.conn()).await?,
        [None]
    );

    let card = json(sent!(db, Card, &["id", "name"]));
    assert!(has_link(&card), "{card}");
    assert_eq!(card["pay"], json!({"id": 1}));
    Ok(())
}
