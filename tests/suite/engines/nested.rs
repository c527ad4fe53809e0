//! Input that would be dropped: the related models of an `ActiveModelEx`, and keys of stored grants.

use rowgate::{Definition, Patch, Permit, Policy, access_control::Grants};
use sea_orm::{ColumnTrait, EntityTrait, IntoActiveModel, PaginatorTrait};
use serde_json::{from_value, json};

use crate::{
    fixture::{Outcome, User, user},
    support::{Db, on_each_database},
};

on_each_database!(
    every_write_refuses_nested_changes,
    a_link_through_a_junction_is_refused,
    a_second_link_to_the_same_model_is_refused,
    a_model_that_was_loaded_with_its_relations_is_written
);

mod cart {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "cart")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub name: String,
        #[sea_orm(has_many)]
        pub items: HasMany<super::item::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod item {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "item")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub name: String,
        pub cart_id: Option<i32>,
        #[sea_orm(belongs_to, from = "cart_id", to = "id")]
        pub cart: HasOne<super::cart::Entity>,
        #[sea_orm(has_many, via = "item_tag")]
        pub tags: HasMany<super::tag::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod tag {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "tag")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod item_tag {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "item_tag")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub item_id: i32,
        #[sea_orm(primary_key, auto_increment = false)]
        pub tag_id: i32,
        #[sea_orm(belongs_to, from = "item_id", to = "id")]
        pub item: HasOne<super::item::Entity>,
        #[sea_orm(belongs_to, from = "tag_id", to = "id")]
        pub tag: HasOne<super::tag::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

mod order {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, DeriveEntityModel, serde::Serialize)]
    #[sea_orm(table_name = "purchase")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i32,
        pub cart_id: Option<i32>,
        pub spare_id: Option<i32>,
        #[sea_orm(belongs_to, relation_enum = "Cart", from = "cart_id", to = "id")]
        pub cart: HasOne<super::cart::Entity>,
        #[sea_orm(belongs_to, relation_enum = "Spare", from = "spare_id", to = "id")]
        pub cart_in_reserve: HasOne<super::cart::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

fn permit<E: EntityTrait>(action: &str) -> Permit<E> {
    let all = Definition::role("R").on_named("*");
    let policy = Policy::<User>::builder()
        .resource::<cart::Entity>("cart")
        .resource::<item::Entity>("item")
        .resource::<order::Entity>("order")
        .define(all.any(["create", "read", "update"], ["*"]));
    let permit = policy.build().unwrap().permit(&user(&["R"]), action);
    permit.unwrap()
}

fn cart(id: i32) -> cart::ActiveModelEx {
    cart::ActiveModel::builder().set_id(id).set_name("a {\n")
}

fn item(id: i32) -> item::ActiveModelEx {
    item::ActiveModel::builder().set_id(id).set_name("b")
}

/// Cart 1 holds item 2, and cart 2 is empty.
async fn seed(db: &Db) -> Outcome {
    db.create(cart::Entity).await;
    db.create(item::Entity).await;
    let carts = permit::<cart::Entity>("create");
    carts.insert_many(db.conn(), [cart(1), cart(2)]).await?;
    let items = permit::<item::Entity>("create");
    items.insert(db.conn(), item(2).set_cart_id(1)).await?;
    Ok(())
}

async fn every_write_refuses_nested_changes(db: &Db) -> Outcome {
    seed(db).await?;
    let db = db.conn();
    let stored_item = item::Entity::find().one(db).await?.unwrap();
    let stored_cart = cart::Entity::find_by_id(2).one(db).await?.unwrap();
    let (create, update) = (permit::<cart::Entity>("create"), permit("update"));
    for child in [item(7), stored_item.clone().into_active_model().into_ex()] {
        let nested = |id| cart(id).set_name("changed").add_item(child.clone());
        let stripped = Patch::from(nested(3)).strip_forbidden();
        let everywhere = cart::Column::Id.gt(0);
        for error in [
            create.insert(db, nested(3)).await.err(),
            create.insert(db, stripped).await.err(),
            create.insert_many(db, [cart(4), nested(3)]).await.err(),
            create.upsert(db, nested(3)).await.err(),
            create.upsert_many(db, [nested(2)]).await.err(),
            update.update(db, 2, nested(2)).await.err(),
            update.update_many(db, [(2, nested(2))]).await.err(),
            update.update_where(db, everywhere, nested(2)).await.err(),
        ] {
            assert!(error.unwrap().to_string().contains("related models"));
        }
    }
    for parent in [cart(9), stored_cart.into_active_model().into_ex()] {
        let moved = stored_item.clone().into_active_model().into_ex();
        let update = permit::<item::Entity>("update");
        let error = update.update(db, 2, moved.set_cart(parent)).await;
        assert!(error.unwrap_err().to_string().contains("related models"));
    }
    assert_eq!(cart::Entity::find().count(db).await?, 2);
    Ok(())
}

async fn a_link_through_a_junction_is_refused(db: &Db) -> Outcome {
    seed(db).await?;
    // The tag's key is that of the item's cart, as if it were the cart.
    let tag = tag::Model { id: 1 }.into_active_model().into_ex();
    let (create, tagged) = (
        permit::<item::Entity>("create"),
        item(3).set_cart_id(1).add_tag(tag),
    );
    let error = create.insert(db.conn(), tagged).await.unwrap_err();
    assert!(error.to_string().contains("related models"), "{error}");
    Ok(())
}

async fn a_second_link_to_the_same_model_is_refused(db: &Db) -> Outcome {
    seed(db).await?;
    let stored = cart::Entity::find_by_id(1).one(db.conn()).await?.unwrap();
    let order = order::ActiveModel::builder().set_id(1).set_cart_id(1);
    let linked = order.set_cart_in_reserve(stored.into_active_model().into_ex());
    let create = permit::<order::Entity>("create");
    let error = create.insert(db.conn(), linked).await.unwrap_err();
    assert!(error.to_string().contains("related models"), "{error}");
    Ok(())
}

async fn a_model_that_was_loaded_with_its_relations_is_written(db: &Db) -> Outcome {
    seed(db).await?;
    let db = db.conn();
    for loaded in cart::Entity::load().with(item::Entity).all(db).await? {
        let (id, renamed) = (loaded.id, loaded.into_active_model().set_name("new"));
        let update = permit::<cart::Entity>("update");
        assert_eq!(json!(update.update(db, id, renamed).await?)["name"], "new");
    }
    let loaded = item::Entity::load().with(cart::Entity).one(db).await?;
    let renamed = loaded.unwrap().into_active_model().set_name("new");
    let update = permit::<item::Entity>("update");
    assert_eq!(json!(update.update(db, 2, renamed).await?)["name"], "new");
    Ok(())
}

#[test]
fn stored_denials_and_conditions_are_refused() {
    let load = |key: &str, value| {
        let mut row = json!({"role": "r", "resource": "x", "action": "read"});
        row[key] = value;
        from_value::<Grants>(json!([row]))
    };
    for (key, value) in [
        ("effect", json!("deny")),
        ("Effect", json!("DENY")),
        ("effect", json!(false)),
        ("condition", json!(["$.a", "==", 1])),
        ("conditions", json!("$.a == 1")),
    ] {
        let error = load(key, value).unwrap_err().to_string();
        assert!(error.contains("row 1") && error.contains(key), "{error}");
    }
    let plain = load("id", json!(1)).unwrap();
    assert_eq!(load("effect", json!("grant")).unwrap(), plain);
    assert_eq!(load("effect", json!(null)).unwrap(), plain);
    assert_eq!(load("condition", json!(null)).unwrap(), plain);

    let rule = json!({"attributes": ["*"], "effect": "deny"});
    assert!(from_value::<Grants>(json!({"r": {"x": {"read": [rule]}}})).is_err());
    let inheriting = json!([{"role": "r", "$extend": [], "effect": "deny"}]);
    assert!(from_value::<Grants>(inheriting).is_err());
}
