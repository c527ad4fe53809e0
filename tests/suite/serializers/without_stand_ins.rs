//! Hidden cells for which no value can be made up, such as an enum that is stored as text.

use sea_orm::{
    DbErr, DeriveActiveEnum, DerivePartialModel, EnumIter, FromQueryResult, QueryResult,
    prelude::StringLen,
};
use serde::Serialize;
use serde_json::{Value as Json, json};

use super::{ann, partial_models::sent, partial_shapes::partial, reading, shapes::*, staff};
use crate::{
    fixture::{Outcome, json},
    support::{Db, on_each_database},
};

on_each_database!(
    its_nested_model_keeps_the_shown_columns,
    it_stays_hidden_beside_a_nested_model_whose_name_it_shares,
    it_may_be_skipped,
    a_field_that_could_be_made_of_it_is_not_sent,
    it_is_refused_where_its_key_is_in_doubt,
    it_is_refused_in_a_nested_model_that_is_converted,
    nothing_tells_whether_it_is_null,
    the_default_of_its_column_stands_in,
    a_tagged_or_flattened_entity_keeps_its_shown_columns,
);

const FIELDS: &[&str] = &["*", "!grade"];

partial!(
    #[derive(Serialize)]
    Brief {
        id: i32,
        name: String
    }
);
partial!(
    #[derive(Serialize)]
    Rank {
        name: String,
        grade: Grade
    }
);

async fn its_nested_model_keeps_the_shown_columns(db: &Db) -> Outcome {
    partial!(
        #[derive(Serialize)]
        Ranked {
            id: i32,
            #[sea_orm(nested)]
            rank: Rank,
            #[sea_orm(skip)]
            url: String
        }
    );
    partial!(#[derive(Serialize)] Renamed { #[sea_orm(nested)] #[serde(rename = "info")] rank: Rank, bonus: Option<i32> });
    partial!(
        #[derive(Serialize)]
        Flat {
            #[sea_orm(nested)]
            #[serde(flatten)]
            rank: Rank,
            id: i32
        }
    );
    staff(db, [ann()]).await;
    let rank = json!({"name": "ann"});
    assert_eq!(
        json(sent!(db, Ranked, FIELDS)),
        json!({"id": 1, "rank": rank})
    );
    assert_eq!(
        json(sent!(db, Renamed, FIELDS)),
        json!({"info": rank, "bonus": 70})
    );
    assert_eq!(json(sent!(db, Renamed, &["name"])), json!({"info": rank}));
    assert_eq!(
        json(sent!(db, Flat, FIELDS)),
        json!({"id": 1, "name": "ann"})
    );
    Ok(())
}

async fn it_stays_hidden_beside_a_nested_model_whose_name_it_shares(db: &Db) -> Outcome {
    partial!(
        #[derive(Serialize)]
        Account {
            #[sea_orm(from_col = "grade")]
            #[serde(rename = "type")]
            account_type: Grade,
            #[sea_orm(nested)]
            account: Brief,
        }
    );
    staff(db, [ann()]).await;
    assert_eq!(json(sent!(db, Account, &["*"]))["type"], "Senior");
    assert_eq!(
        json(sent!(db, Account, FIELDS)),
        json!({"account": {"id": 1, "name": "ann"}})
    );
    Ok(())
}

async fn it_may_be_skipped(db: &Db) -> Outcome {
    partial!(
        #[derive(Serialize)]
        Skipped {
            id: i32,
            #[serde(skip)]
            grade: Grade,
            name: String
        }
    );
    staff(db, [ann()]).await;
    let row = sent!(db, Skipped, FIELDS);
    assert_eq!(json(&row), json!({"id": 1, "name": "ann"}));
    assert_eq!(row.dangerously_unpicked().grade, Grade::Senior);
    Ok(())
}

async fn a_field_that_could_be_made_of_it_is_not_sent(db: &Db) -> Outcome {
    #[derive(DerivePartialModel, Serialize)]
    #[sea_orm(entity = "plain::Entity", from_query_result = "false")]
    struct ByHand {
        id: i32,
        grade: Grade,
        #[sea_orm(skip)]
        is_senior: bool,
        #[sea_orm(nested)]
        profile: Profile,
    }
    partial!(
        #[derive(Serialize)]
        Profile {
            name: String,
            #[sea_orm(skip)]
            is_senior: bool
        }
    );
    impl FromQueryResult for ByHand {
        fn from_query_result(row: &QueryResult, prefix: &str) -> Result<Self, DbErr> {
            let (id, grade) = (row.try_get(prefix, "id")?, row.try_get(prefix, "grade")?);
            let is_senior = grade == Grade::Senior;
            let name = row.try_get(prefix, "profile_name")?;
            let profile = Profile { name, is_senior };
            Ok(Self {
                id,
                grade,
                is_senior,
                profile,
            })
        }
    }
    staff(db, [ann()]).await;
    assert_eq!(json(sent!(db, ByHand, &["*"]))["is_senior"], true);
    assert_eq!(
        json(sent!(db, ByHand, FIELDS)),
        json!({"id": 1, "profile": {"name": "ann"}})
    );
    Ok(())
}

async fn it_is_refused_where_its_key_is_in_doubt(db: &Db) -> Outcome {
    partial!(
        #[derive(Serialize)]
        Renamed {
            #[serde(rename = "grade")]
            name: String,
            #[serde(rename = "name")]
            grade: Grade,
        }
    );
    partial!(
        #[derive(Serialize)]
        Moved {
            #[sea_orm(nested)]
            #[serde(rename = "other")]
            rank: Renamed,
            #[sea_orm(skip)]
            url: String,
        }
    );
    staff(db, [ann()]).await;
    assert_eq!(json(sent!(db, Renamed, FIELDS)), json!({"grade": "ann"}));
    let moved = reading::<plain::Entity>(FIELDS)?
        .find()
        .into_partial_model::<Moved>();
    let refusal = moved
        .all(db.conn())
        .await
        .expect_err("any key could hold it");
    assert!(refusal.to_string().contains("rank_grade"), "{refusal}");
    Ok(())
}

async fn it_is_refused_in_a_nested_model_that_is_converted(db: &Db) -> Outcome {
    partial!(
        #[derive(Serialize)]
        #[serde(into = "String")]
        Title {
            name: String,
            grade: Grade
        }
    );
    impl From<Title> for String {
        fn from(it: Title) -> Self {
            format!("{:?} {}", it.grade, it.name)
        }
    }
    // It has as many keys as it has columns.
    partial!(
        #[derive(Serialize)]
        Card {
            #[sea_orm(nested)]
            title: Title,
            #[sea_orm(skip)]
            url: String
        }
    );
    staff(db, [ann()]).await;
    let cards = reading::<plain::Entity>(FIELDS)?
        .find()
        .into_partial_model::<Card>();
    let refusal = cards.all(db.conn()).await.expect_err("the title holds it");
    assert!(refusal.to_string().contains("title_grade"), "{refusal}");

    partial!(
        #[derive(Serialize)]
        Named {
            #[sea_orm(nested)]
            #[serde(rename = "name")]
            title: Title,
            #[sea_orm(skip)]
            url: String
        }
    );
    let named = reading::<plain::Entity>(FIELDS)?
        .find()
        .into_partial_model::<Named>();
    assert!(named.all(db.conn()).await.is_err());
    Ok(())
}

async fn nothing_tells_whether_it_is_null(db: &Db) -> Outcome {
    // What is learnt of a type is kept, so each state of the cell is read with a type of its own.
    partial!(#[derive(Serialize)] Level { name: String, grade: Option<Grade> });
    partial!(
        #[derive(Serialize)]
        WhileSet {
            #[sea_orm(nested)]
            level: Level
        }
    );
    partial!(
        #[derive(Serialize)]
        WhileNull {
            #[sea_orm(nested)]
            level: Level
        }
    );
    db.run(
        "CREATE TABLE staff (id int PRIMARY KEY, boss_id int, name text, salary int, bonus int, grade text, meta text);
        INSERT INTO staff (id, name, grade) VALUES (1, 'ann', 'senior')",
    )
    .await;
    let expected = json!({"level": {"name": "ann"}});
    assert_eq!(json(sent!(db, WhileSet, FIELDS)), expected);
    db.run("UPDATE staff SET grade = NULL").await;
    assert_eq!(json(sent!(db, WhileNull, FIELDS)), expected);
    Ok(())
}

#[derive(Clone, Debug, PartialEq, Serialize, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "String(StringLen::None)")]
pub enum Person {
    #[sea_orm(string_value = "ann")]
    Ann,
    #[sea_orm(string_value = "nobody")]
    Nobody,
}

async fn the_default_of_its_column_stands_in(db: &Db) -> Outcome {
    // No whole model can be made up, for want of a grade.
    shape!(named #[derive(Serialize)] {
        #[sea_orm(default_value = "nobody")]
        pub name: Person,
        pub grade: Grade,
    });
    #[derive(Clone, DerivePartialModel, Serialize)]
    #[sea_orm(entity = "named::Entity")]
    #[serde(into = "Json")]
    struct Converted {
        id: i32,
        name: Person,
    }
    impl From<Converted> for Json {
        fn from(it: Converted) -> Self {
            json!({"id": it.id, "name": it.name})
        }
    }
    staff(db, [ann()]).await;
    let rows = reading::<named::Entity>(&["id"])?.find();
    let rows = rows
        .into_partial_model::<Converted>()
        .all(db.conn())
        .await?;
    assert_eq!(json(rows), json!([{"id": 1}]));
    Ok(())
}

async fn a_tagged_or_flattened_entity_keeps_its_shown_columns(db: &Db) -> Outcome {
    shape!(tagged #[derive(Serialize)] #[serde(tag = "type")] { pub name: String, pub grade: Grade, });
    shape!(sparse #[derive(Serialize)] {
        #[serde(skip_serializing_if = "Option::is_none")]
        pub grade: Option<Grade>,
        #[serde(flatten)]
        pub meta: Option<Json>,
    });
    staff(db, [ann()]).await;
    let rows = reading::<tagged::Entity>(&["name"])?.find();
    assert_eq!(json(rows.all(db.conn()).await?), json!([{"name": "ann"}]));
    for (field, expected) in [
        ("grade", json!({"grade": "Senior"})),
        ("id", json!({"id": 1})),
    ] {
        let rows = reading::<sparse::Entity>(&[field])?.find();
        assert_eq!(json(rows.by_key(db.conn(), 1).await?), expected);
    }
    Ok(())
}
