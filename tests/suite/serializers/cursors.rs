//! Cursors and clients' filters on columns that are not sent as they are stored.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use rowgate::{ErrorKind, Listing, Operator, Permitted};
use sea_orm::{DerivePartialModel, EntityTrait, FromQueryResult};
use serde::{Serialize, Serializer};

use super::{ann, partial_shapes::partial, reading, shapes::*, staff};
use crate::{
    fixture::{Outcome, ids},
    support::{Db, on_each_database},
};

on_each_database!(
    a_cursor_holds_only_what_the_serializer_sends,
    a_client_cannot_filter_by_what_the_serializer_redacts,
);

fn preview<S: Serializer>(name: &str, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(name.strip_prefix("secret").unwrap_or(name))
}

shape!(starred #[derive(Serialize)] {
    #[serde(serialize_with = "stars")]
    pub name: String,
    #[serde(serialize_with = "as_text")]
    pub salary: i32,
});
shape!(previewed #[derive(Serialize)] { #[serde(serialize_with = "preview")] pub name: String, });
partial!(
    #[derive(Serialize)]
    Starred {
        id: i32,
        grade: Grade,
        #[serde(serialize_with = "stars")]
        name: String
    }
);

/// Pages through all rows by name, and tells whether a cursor held one.
async fn holds_names<E: EntityTrait, M>(db: &Db, rows: Permitted<E, M>) -> rowgate::Result<bool>
where
    M: FromQueryResult + Serialize + Send,
{
    let rows = rows.with_listing(Listing::new().sort("name")?);
    let (mut cursor, mut seen, mut held) = (None, Vec::new(), false);
    for _ in 0..3 {
        let page = rows
            .clone()
            .page_after(db.conn(), cursor.as_ref(), 1)
            .await?;
        seen.extend(ids(page.items()));
        cursor = page.next().cloned();
        let text = cursor
            .iter()
            .flat_map(|it| URL_SAFE_NO_PAD.decode(it.to_string()).unwrap());
        held |= String::from_iter(text.map(char::from)).contains("secret");
    }
    assert_eq!((seen, cursor), (vec![3, 1, 2], None));
    Ok(held)
}

async fn a_cursor_holds_only_what_the_serializer_sends(db: &Db) -> Outcome {
    let named = |(id, name): (i32, &str)| plain::Model {
        id,
        name: name.into(),
        ..ann()
    };
    staff(
        db,
        [(1, "secretb"), (2, "secretb"), (3, "secreta")].map(named),
    )
    .await;
    let plain = reading::<plain::Entity>(&["*"])?;
    assert!(holds_names(db, plain.find()).await?);
    assert!(!holds_names(db, reading::<starred::Entity>(&["*"])?.find()).await?);
    assert!(!holds_names(db, reading::<previewed::Entity>(&["*"])?.find()).await?);
    assert!(!holds_names(db, plain.find().into_partial_model::<Starred>()).await?);
    Ok(())
}

async fn a_client_cannot_filter_by_what_the_serializer_redacts(db: &Db) -> Outcome {
    staff(db, [ann()]).await;
    let rows = reading::<starred::Entity>(&["*"])?.find();
    let by_name =
        rows.clone()
            .with_listing(Listing::new().filter("name", Operator::Contains, "a")?);
    let refusal = by_name
        .count(db.conn())
        .await
        .expect_err("it is sent as stars");
    assert_eq!(refusal.kind(), ErrorKind::Invalid);
    let reformatted = rows.with_listing(Listing::new().filter("salary", Operator::Eq, "900")?);
    assert_eq!(reformatted.count(db.conn()).await?, 1);
    Ok(())
}
