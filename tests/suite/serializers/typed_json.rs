//! JSON columns whose Rust type notices that parts are gone.

use rowgate::ErrorKind;
use sea_orm::{DerivePartialModel, FromJsonQueryResult, prelude::DateTimeUtc};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::{
    ann, reading,
    shapes::{as_text, plain, shape},
    staff,
};
use crate::{
    fixture::{Outcome, json},
    support::{Db, on_each_database},
};

on_each_database!(
    a_hidden_tag_takes_no_shown_part_along,
    a_hidden_tag_is_made_up_for_any_serializer,
    a_list_of_mixed_variants_keeps_its_shown_parts,
    an_untagged_enum_keeps_the_parts_of_its_larger_variant,
    a_flattened_option_keeps_its_shown_parts,
    text_holds_no_stand_in_whatever_rows_came_before,
    a_hidden_enum_whose_variants_hold_data_is_made_up,
    json_without_a_stand_in_keeps_its_defaults_and_spellings,
    a_default_that_comes_from_a_hidden_part_is_refused,
);

/// A type that is stored as JSON.
macro_rules! stored {
    ($($item:item)+) => {$(
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, FromJsonQueryResult)]
        $item
    )+};
}

/// The `meta` that is sent of each row, null where there is none. It has to be the same whichever
/// rows are read before it.
macro_rules! sent {
    ($db:expr, $shape:ident, $fields:expr $(, $partial:ty)?) => {{
        use sea_orm::QueryOrder;
        let permit = reading::<$shape::Entity>(&$fields)?;
        let mut lists = Vec::new();
        for order in [sea_orm::Order::Asc, sea_orm::Order::Desc] {
            let query = permit.find().order_by($shape::Column::Id, order);
            let rows = query$(.into_partial_model::<$partial>())?.all($db.conn()).await?;
            lists.push(Vec::from_iter(rows.iter().map(|it| json(it)["meta"].clone())));
        }
        lists[1].reverse();
        assert_eq!(lists[0], lists[1]);
        Json::from(lists.remove(0))
    }};
}

async fn metas(db: &Db, metas: Json) {
    let metas = metas.as_array().expect("a list").iter().cloned();
    let rows = metas.zip(1..).map(|(meta, id)| plain::Model {
        id,
        meta: Some(meta),
        ..ann()
    });
    staff(db, rows).await;
}

stored! {
    #[serde(tag = "type")]
    pub enum Event {
        Created { by: String },
        Noted { note: Option<String> },
        Paid { amount: i64 },
        Closed,
    }
    pub struct Log(Vec<Event>);
}

fn events() -> Json {
    json!([
        {"type": "Paid", "amount": 5},
        {"type": "Created", "by": "bo"},
        {"type": "Paid", "amount": 6},
        {"type": "Noted", "note": "late"},
        {"type": "Closed"},
    ])
}

async fn a_hidden_tag_takes_no_shown_part_along(db: &Db) -> Outcome {
    shape!(logged #[derive(Serialize)] { pub meta: Event, });
    #[derive(DerivePartialModel, Serialize)]
    #[sea_orm(entity = "logged::Entity")]
    struct Brief {
        id: i32,
        meta: Event,
    }
    metas(db, events()).await;
    let amounts = json!([{"amount": 5}, null, {"amount": 6}, null, null]);
    assert_eq!(sent!(db, logged, ["id", "meta.amount"]), amounts);
    assert_eq!(sent!(db, logged, ["id", "meta.amount"], Brief), amounts);
    let untagged = json!([{"amount": 5}, {"by": "bo"}, {"amount": 6}, {"note": "late"}, {}]);
    assert_eq!(sent!(db, logged, ["*", "!meta.type"]), untagged);
    assert_eq!(sent!(db, logged, ["*", "!meta.type"], Brief), untagged);
    Ok(())
}

async fn a_hidden_tag_is_made_up_for_any_serializer(db: &Db) -> Outcome {
    shape!(by_hand #[derive(Serialize)] #[serde(into = "Json")] { pub meta: Event, }
        impl From<Model> for Json {
            fn from(it: Model) -> Self {
                json!({"id": it.id, "meta": it.meta})
            }
        }
    );
    shape!(textual #[derive(Serialize)] { #[serde(serialize_with = "as_text")] pub meta: Event, });
    metas(db, events()).await;
    assert_eq!(
        sent!(db, by_hand, ["id", "meta.amount"]),
        json!([{"amount": 5}, null, {"amount": 6}, null, null])
    );
    assert_eq!(
        sent!(db, textual, ["*", "!meta.type"]),
        json!([null, null, null, null, null])
    );
    Ok(())
}

async fn a_list_of_mixed_variants_keeps_its_shown_parts(db: &Db) -> Outcome {
    shape!(logged #[derive(Serialize)] { pub meta: Log, });
    metas(db, json!([events()])).await;
    assert_eq!(
        sent!(db, logged, ["id", "meta.amount", "meta.note"]),
        json!([[{"amount": 5}, {"amount": 6}, {"note": "late"}]])
    );
    Ok(())
}

stored! {
    #[serde(untagged)]
    pub enum Contact {
        Full {
            name: String,
            phone: String,
            pin: i64,
            #[serde(default = "euro")]
            currency: String,
        },
        Short { name: String },
    }
}

fn euro() -> String {
    "EUR".into()
}

async fn an_untagged_enum_keeps_the_parts_of_its_larger_variant(db: &Db) -> Outcome {
    shape!(known #[derive(Serialize)] { pub meta: Contact, });
    let full = json!({"name": "bo", "phone": "555", "pin": 1234});
    metas(db, json!([{"name": "al"}, full])).await;
    assert_eq!(
        sent!(db, known, ["*", "!meta.pin"]),
        json!([{"name": "al"}, {"name": "bo", "phone": "555", "currency": "EUR"}])
    );
    Ok(())
}

stored! {
    pub struct Home {
        name: String,
        #[serde(flatten)]
        address: Option<Address>,
    }
    pub struct Address {
        city: String,
        street: String,
    }
}

async fn a_flattened_option_keeps_its_shown_parts(db: &Db) -> Outcome {
    shape!(housed #[derive(Serialize)] { pub meta: Option<Home>, });
    let full = json!({"name": "bo", "city": "Oslo", "street": "Storgata"});
    metas(db, json!([{"name": "al", "unread": 1}, full])).await;
    assert_eq!(
        sent!(db, housed, ["*", "!meta.street"]),
        json!([{"name": "al"}, {"name": "bo", "city": "Oslo"}])
    );
    Ok(())
}

stored! {
    pub struct Items(Vec<Item>);
    pub struct Item {
        name: String,
        cost: i64,
    }
}

async fn text_holds_no_stand_in_whatever_rows_came_before(db: &Db) -> Outcome {
    shape!(listed #[derive(Serialize)] { #[serde(serialize_with = "as_text")] pub meta: Items, });
    let items = json!([{"name": "pen", "cost": 7}]);
    metas(db, json!([items, [], items, []])).await;
    assert_eq!(
        sent!(db, listed, ["*", "!meta.cost"]),
        json!([null, "[]", null, "[]"])
    );
    Ok(())
}

stored! {
    pub enum Payment {
        Card { number: String },
        Voucher(i64),
    }
    pub struct Order {
        payment: Payment,
        #[serde(default)]
        gift: bool,
        at: DateTimeUtc,
    }
}

fn orders(payments: [Json; 2]) -> (Json, Json) {
    let [old, new] = payments;
    let stored = json!([
        {"payment": old, "at": "2024-05-06T07:08:09+00:00"},
        {"payment": new, "gift": true, "at": "2024-05-06T09:08:09.500+02:00"},
    ]);
    let shown = json!([
        {"gift": false, "at": "2024-05-06T07:08:09Z"},
        {"gift": true, "at": "2024-05-06T07:08:09.500Z"},
    ]);
    (stored, shown)
}

async fn a_hidden_enum_whose_variants_hold_data_is_made_up(db: &Db) -> Outcome {
    shape!(ordered #[derive(Serialize)] { pub meta: Order, });
    shape!(by_hand #[derive(Serialize)] #[serde(into = "Json")] { pub meta: Order, }
        impl From<Model> for Json {
            fn from(it: Model) -> Self {
                json!({"id": it.id, "meta": it.meta})
            }
        }
    );
    let (stored, shown) = orders([json!({"Card": {"number": "4111"}}), json!({"Voucher": 9})]);
    metas(db, stored).await;
    assert_eq!(sent!(db, ordered, ["*", "!meta.payment"]), shown);
    assert_eq!(sent!(db, by_hand, ["*", "!meta.payment"]), shown);
    Ok(())
}

stored! {
    /// It takes no sample.
    #[serde(try_from = "String")]
    pub struct Iban(String);
    pub struct Transfer {
        payment: Iban,
        #[serde(default)]
        gift: bool,
        at: DateTimeUtc,
    }
    #[serde(from = "StoredAccount")]
    pub struct Account {
        payment: Iban,
        balance: i64,
        label: String,
        is_rich: bool,
    }
    #[serde(untagged)]
    pub enum AnyAccount {
        Known(Account),
        Other {},
    }
}

impl TryFrom<String> for Iban {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.starts_with("NO")
            .then_some(Self(text))
            .ok_or("no IBAN")
    }
}

#[derive(Deserialize)]
struct StoredAccount {
    payment: Iban,
    balance: i64,
    label: Option<String>,
    is_rich: Option<bool>,
}

impl From<StoredAccount> for Account {
    fn from(it: StoredAccount) -> Self {
        Self {
            label: it.label.unwrap_or_else(|| it.payment.0[2..].into()),
            is_rich: it.is_rich.unwrap_or(it.balance > 500),
            payment: it.payment,
            balance: it.balance,
        }
    }
}

async fn json_without_a_stand_in_keeps_its_defaults_and_spellings(db: &Db) -> Outcome {
    shape!(paid #[derive(Serialize)] { pub meta: Transfer, });
    #[derive(DerivePartialModel, Serialize)]
    #[sea_orm(entity = "paid::Entity")]
    struct Brief {
        id: i32,
        meta: Transfer,
    }
    let (stored, shown) = orders([json!("NO93"), json!("NO94")]);
    metas(db, stored).await;
    assert_eq!(sent!(db, paid, ["*", "!meta.payment"]), shown);
    assert_eq!(sent!(db, paid, ["*", "!meta.payment"], Brief), shown);
    Ok(())
}

async fn a_default_that_comes_from_a_hidden_part_is_refused(db: &Db) -> Outcome {
    shape!(banked #[derive(Serialize)] { pub meta: Account, });
    shape!(lenient #[derive(Serialize)] { pub meta: AnyAccount, });
    let stored = json!([
        {"payment": "NO93", "balance": 9, "is_rich": false},
        {"payment": "NO93", "balance": 9, "label": "mine"},
        {"payment": "NO93", "balance": 900, "label": "mine"},
    ]);
    metas(db, stored).await;
    let permit = reading::<banked::Entity>(&["*", "!meta.payment", "!meta.balance"])?;
    for id in 1..=3 {
        let refusal = permit.find().by_key(db.conn(), id).await.err();
        assert_eq!(refusal.map(|it| it.kind()), Some(ErrorKind::Internal));
    }
    let permit = reading::<lenient::Entity>(&["*", "!meta.payment"])?;
    let refusal = permit.find().by_key(db.conn(), 1).await.err();
    assert_eq!(refusal.map(|it| it.kind()), Some(ErrorKind::Internal));
    Ok(())
}
