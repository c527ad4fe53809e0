//! Where a database, sea-orm or a stored format would fail open if it were left to itself.

mod caches;
mod errors;
#[cfg(feature = "groups")]
mod groups;
mod names;
mod nested;
mod times;

use rowgate::{Definition, Permit, Policy, Restriction, Rule};
use sea_orm::{EntityTrait, QueryFilter, QueryOrder};

use crate::{
    fixture::{User, builder, doc, ids, on_docs, user},
    support::Db,
};

const ACTIONS: [&str; 3] = ["read", "update", "delete"];

fn owning(rule: impl Into<Rule<User>>) -> Policy<User> {
    let owned = on_docs("R").limit_owned(rule).own(ACTIONS, ["*"]);
    builder().define(owned).build().unwrap()
}

fn forbidding(rule: impl Into<Rule<User>>) -> Policy<User> {
    let all: Definition<User> = on_docs("R").any(ACTIONS, ["*"]);
    let forbid = Restriction::forbid(rule).on::<doc::Entity>();
    builder().define(all).restrict(forbid).build().unwrap()
}

fn permit(policy: &Policy<User>, action: &str) -> Permit<doc::Entity> {
    policy.permit(&user(&["R"]), action).unwrap()
}

async fn readable(db: &Db, policy: &Policy<User>) -> rowgate::Result<Vec<i64>> {
    let rows = permit(policy, "read").find().order_by_asc(doc::Column::Id);
    Ok(ids(rows.all(db.conn()).await?))
}

/// The same rows, by a query that is not rowgate's.
async fn limited(db: &Db, policy: &Policy<User>) -> rowgate::Result<Vec<i64>> {
    let rows = doc::Entity::find().filter(permit(policy, "read").limit_permitted(db.backend())?);
    Ok(ids(rows
        .order_by_asc(doc::Column::Id)
        .all(db.conn())
        .await?))
}
