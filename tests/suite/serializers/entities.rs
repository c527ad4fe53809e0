//! What an entity with an awkward serializer sends.

use rowgate::{ErrorKind, Listing, Operator, Patch};
use sea_orm::{ActiveValue::Set, EntityTrait, QuerySelect};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::json;

use super::{ann, granting, reading, shapes::*, staff};
use crate::{
    fixture::{Outcome, json, user},
    support::{Db, on_each_database},
};

on_each_database!(
    json_that_is_sent_as_text_lacks_its_hidden_parts,
    a_flattened_column_shows_what_is_granted_of_it,
    a_nested_key_keeps_its_shown_columns,
    a_part_that_is_renamed_on_output_stays_hidden,
    a_computed_attribute_comes_from_the_stored_model,
    a_digest_of_a_column_can_be_granted_without_the_column,
    a_serializer_that_takes_no_stand_in_is_refused_only_where_something_is_hidden,
    a_serializer_that_panics_on_samples_fails_no_request,
    a_column_without_an_array_type_is_read_and_written,
);

async fn json_that_is_sent_as_text_lacks_its_hidden_parts(db: &Db) -> Outcome {
    staff(db, [ann()]).await;
    for fields in [&["meta", "!meta.ssn", "!meta.cards"][..], &["meta.city"]] {
        let row = reading::<textual::Entity>(fields)?
            .find()
            .by_key(db.conn(), 1)
            .await?;
        assert_eq!(json(&row), json!({"meta": r#"{"city":"Oslo"}"#}));
        assert_eq!(row.dangerously_unpicked().meta, ann().meta);
    }
    Ok(())
}

async fn a_flattened_column_shows_what_is_granted_of_it(db: &Db) -> Outcome {
    staff(db, [ann()]).await;
    let cards = json!([{"label": "visa", "number": 4111}]);
    let cases = [
        (
            &["id", "meta"][..],
            json!({"id": 1, "ssn": "s-1", "city": "Oslo", "cards": cards}),
        ),
        (
            &["meta", "!meta.ssn", "!meta.cards.number"],
            json!({"city": "Oslo", "cards": [{"label": "visa"}]}),
        ),
        (&["id"], json!({"id": 1})),
    ];
    for (fields, expected) in cases {
        let row = reading::<flattened::Entity>(fields)?
            .find()
            .by_key(db.conn(), 1)
            .await?;
        assert_eq!(json(&row), expected);
        assert_eq!(row.shows("ssn"), expected.get("ssn").is_some());
        assert_eq!(
            row.get::<serde_json::Value>("ssn").as_ref(),
            expected.get("ssn")
        );
        let typed = reading::<flattened_struct::Entity>(fields)?.find();
        assert_eq!(json(typed.by_key(db.conn(), 1).await?), expected);
    }
    Ok(())
}

async fn a_nested_key_keeps_its_shown_columns(db: &Db) -> Outcome {
    staff(db, [ann()]).await;
    let row = reading::<nested::Entity>(&["id", "name"])?
        .find()
        .by_key(db.conn(), 1)
        .await?;
    assert_eq!(json(&row), json!({"id": 1, "person": {"name": "ann"}}));
    assert!(row.shows("id") && !row.shows("person") && !row.shows("yearly"));
    Ok(())
}

async fn a_part_that_is_renamed_on_output_stays_hidden(db: &Db) -> Outcome {
    shape!(renamed #[derive(Serialize)] { pub meta: RenamedMeta, });
    staff(db, [ann()]).await;
    let permit = reading::<renamed::Entity>(&["meta", "!meta.ssn"])?;
    let row = permit.find().by_key(db.conn(), 1).await?;
    assert_eq!(json(&row), json!({"meta": {"city": "Oslo"}}));
    // A model in memory does not tell under which names its parts are stored.
    let refusal = permit.pick(db.conn(), row.dangerously_unpicked()).await;
    assert_eq!(refusal.err().map(|it| it.kind()), Some(ErrorKind::Internal));
    Ok(())
}

async fn a_computed_attribute_comes_from_the_stored_model(db: &Db) -> Outcome {
    shape!(banded #[derive(Serialize)] #[serde(into = "Json")] { pub salary: i32, }
        impl From<Model> for Json {
            fn from(it: Model) -> Self {
                json!({"id": it.id, "salary": it.salary, "band": it.salary / 100, "yearly": it.salary * 12})
            }
        }
    );
    staff(db, [ann()]).await;
    let cases = [
        (&["*"][..], json!({"id": 1, "salary": 900, "band": 9})),
        (&["*", "!salary"], json!({"id": 1, "band": 9})),
        (&["*", "!salary", "!band"], json!({"id": 1})),
    ];
    for (fields, expected) in cases {
        let policy = granting::<banded::Entity>(fields)
            .computed("staff", ["band"])
            .build()?;
        let permit = policy.permit::<banded::Entity>(&user(&["R"]), "read")?;
        let row = permit.find().by_key(db.conn(), 1).await?;
        assert_eq!(json(&row), expected);
        assert_eq!(row.shows("band"), expected.get("band").is_some());
        assert_eq!(
            json(permit.pick(db.conn(), row.dangerously_unpicked()).await?),
            expected
        );
    }
    Ok(())
}

async fn a_digest_of_a_column_can_be_granted_without_the_column(db: &Db) -> Outcome {
    shape!(hashed #[derive(Serialize)] #[serde(into = "Json")] { pub name: String, }
        impl From<Model> for Json {
            fn from(it: Model) -> Self {
                json!({"id": it.id, "avatar": it.name.bytes().map(u32::from).sum::<u32>()})
            }
        }
    );
    staff(db, [ann()]).await;
    let undeclared = reading::<hashed::Entity>(&["avatar"])?.find();
    let filter = Listing::new().filter("avatar", Operator::Contains, "an")?;
    let refusal = undeclared.with_listing(filter).count(db.conn()).await.err();
    assert_eq!(refusal.map(|it| it.kind()), Some(ErrorKind::Invalid));

    let policy = granting::<hashed::Entity>(&["avatar"])
        .computed("staff", ["avatar"])
        .build()?;
    let rows = policy
        .permit::<hashed::Entity>(&user(&["R"]), "read")?
        .find();
    assert_eq!(
        json(rows.clone().all(db.conn()).await?),
        json!([{"avatar": 317}])
    );
    let names = rows.select_only().column(hashed::Column::Name);
    assert_eq!(
        names.into_tuple::<Option<String>>().all(db.conn()).await?,
        [None]
    );
    Ok(())
}

async fn a_serializer_that_takes_no_stand_in_is_refused_only_where_something_is_hidden(
    db: &Db,
) -> Outcome {
    shape!(graded #[derive(Serialize)] #[serde(into = "Json")] { pub salary: i32, pub grade: Grade, }
        impl From<Model> for Json {
            fn from(it: Model) -> Self {
                json!({"id": it.id, "salary": it.salary, "grade": it.grade})
            }
        }
    );
    staff(db, [ann()]).await;
    let read = async |fields| {
        reading::<graded::Entity>(fields)
            .unwrap()
            .find()
            .by_key(db.conn(), 1)
            .await
    };
    assert_eq!(
        json(read(&["*"]).await?),
        json!({"id": 1, "salary": 900, "grade": "Senior"})
    );
    assert_eq!(
        json(read(&["*", "!salary"]).await?),
        json!({"id": 1, "grade": "Senior"})
    );
    let refusal = read(&["*", "!grade"])
        .await
        .expect_err("no grade can be made up");
    assert!(refusal.to_string().contains("[\"grade\"]"), "{refusal}");
    // A derived serializer needs no stand-in.
    let derived = reading::<typed::Entity>(&["id"])?
        .find()
        .by_key(db.conn(), 1)
        .await?;
    assert_eq!(json(derived), json!({"id": 1}));
    Ok(())
}

async fn a_serializer_that_panics_on_samples_fails_no_request(db: &Db) -> Outcome {
    shape!(strict #[derive(Serialize)] {
        #[serde(serialize_with = "after_a")]
        pub name: String,
        pub salary: i32,
    }
        fn after_a<S: Serializer>(name: &str, to: S) -> Result<S::Ok, S::Error> {
            to.serialize_str(name.strip_prefix("an").expect("a stored name"))
        }
    );
    staff(db, [ann()]).await;
    for (field, expected) in [
        ("salary", json!({"salary": 900})),
        ("name", json!({"name": "n"})),
    ] {
        let row = reading::<strict::Entity>(&[field])?
            .find()
            .by_key(db.conn(), 1)
            .await?;
        assert_eq!(json(row), expected);
    }
    Ok(())
}

/// Like pgvector's `Vector`, it has no array type.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Vector(String);

const _: () = {
    use sea_orm::{
        ColIdx, QueryResult, TryGetError, TryGetable, Value,
        sea_query::{ArrayType, ColumnType, ValueType, ValueTypeErr},
    };
    impl From<Vector> for Value {
        fn from(vector: Vector) -> Self {
            vector.0.into()
        }
    }
    impl TryGetable for Vector {
        fn try_get_by<I: ColIdx>(row: &QueryResult, at: I) -> Result<Self, TryGetError> {
            String::try_get_by(row, at).map(Self)
        }
    }
    impl ValueType for Vector {
        fn try_from(value: Value) -> Result<Self, ValueTypeErr> {
            <String as ValueType>::try_from(value).map(Self)
        }
        fn type_name() -> String {
            "Vector".into()
        }
        fn array_type() -> ArrayType {
            unimplemented!("Vector does not have array type")
        }
        fn column_type() -> ColumnType {
            ColumnType::Text
        }
    }
};

async fn a_column_without_an_array_type_is_read_and_written(db: &Db) -> Outcome {
    shape!(embedded #[derive(Serialize)] { pub name: Vector, });
    staff(db, [ann()]).await;
    let policy = granting::<embedded::Entity>(&["id", "name"]).build()?;
    let update = policy.permit::<embedded::Entity>(&user(&["R"]), "update")?;
    let name = Set(Vector("[1]".into()));
    let patch = Patch::from(embedded::ActiveModel {
        name,
        ..Default::default()
    });
    assert_eq!(
        json(update.update(db.conn(), 1, patch).await?),
        json!({"id": 1, "name": "[1]"})
    );
    let stored = embedded::Entity::find().all(db.conn()).await?;
    let hidden = reading::<embedded::Entity>(&["id"])?
        .filter_pick(db.conn(), stored)
        .await?;
    assert_eq!(json(hidden), json!([{"id": 1}]));
    Ok(())
}
