//! Inserts, updates, deletes and upserts under a permit.

mod audit;
mod basics;
mod bulk;
mod evidence;
mod faults;
mod hidden;
mod hooks;
mod json_columns;
mod odd_keys;
mod patches;
mod property;
mod races;
mod random;
mod repeated_keys;
mod row_security;
mod tables;
mod types;
mod verdict;

use std::fmt::Debug;

use rowgate::{Definition, ErrorKind, Patch, Permit, Policy, Restriction};
use sea_orm::{ColumnTrait, EntityTrait, Iterable, PrimaryKeyToColumn, QueryOrder};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{
    fixture::{User, doc, mine, on_docs, user},
    support::Db,
};

const CRUD: [&str; 4] = ["create", "read", "update", "delete"];

/// May do anything to their own documents.
fn owner() -> Definition<User> {
    on_docs("OWNER").limit_owned(mine).own(CRUD, ["*"])
}

/// May retitle any document, and reads all but the secrets.
fn editor() -> Definition<User> {
    on_docs("EDITOR")
        .any(["read"], ["*", "!secret"])
        .any(["update"], ["title"])
}

fn tenant_guard() -> Restriction<User> {
    Restriction::require(|user: &User| doc::Column::TenantId.eq(user.tenant)).on::<doc::Entity>()
}

/// User 1's permit on documents.
fn may(policy: &Policy<User>, roles: &[&str], action: &str) -> Permit<doc::Entity> {
    policy.permit(&user(roles), action).expect("a permit")
}

#[track_caller]
fn patch<E: EntityTrait<Model: DeserializeOwned>>(json: Value) -> Patch<E> {
    Patch::from_json(json).expect("a valid patch")
}

fn set(json: Value) -> Patch<doc::Entity> {
    patch(json)
}

/// The whole table, by key.
async fn stored<E: EntityTrait>(db: &Db) -> Vec<E::Model> {
    let keys = E::PrimaryKey::iter().map(PrimaryKeyToColumn::into_column);
    let rows = keys.fold(E::find(), QueryOrder::order_by_asc);
    rows.all(db.conn()).await.expect("the table is read")
}

#[track_caller]
fn assert_fails(result: rowgate::Result<impl Debug>, kind: ErrorKind, fields: &[&str]) -> String {
    let error = result.expect_err("the write fails");
    assert_eq!(error.kind(), kind, "{error}");
    assert_eq!(error.fields(), fields, "{error}");
    error.to_string()
}

#[track_caller]
fn assert_forbidden(result: rowgate::Result<impl Debug>, fields: &[&str]) {
    assert_fails(result, ErrorKind::Forbidden, fields);
}

#[track_caller]
fn assert_not_found(result: rowgate::Result<impl Debug>) {
    let message = assert_fails(result, ErrorKind::NotFound, &[]);
    assert_eq!(message, rowgate::Error::not_found().to_string());
}

#[track_caller]
fn assert_miswired(result: rowgate::Result<impl Debug>, words: &str) {
    let message = assert_fails(result, ErrorKind::Internal, &[]);
    assert!(message.contains(words), "{message}");
}
