//! Takes what is hidden out of a row before the application's serializer sees it.
//!
//! A serializer is arbitrary code, so no mask over its output can be trusted to catch a hidden
//! cell. A row that hides something is therefore serialized from a *twin*: a copy in which hidden
//! cells are NULL or made-up *stand-ins*, and JSON lacks its hidden parts. What is learnt about
//! which key stands for which cell only keeps the stand-ins out of the output.
//!
//! An entity's twin is a clone with some columns set (`model`). A partial model cannot be changed,
//! so its twin is decoded from a row that is made in memory (`partial`).

mod cell;
mod draw;
mod fidelity;
mod keys;
mod learn_model;
mod learn_recipe;
mod likeness;
mod model;
mod outcome;
mod partial;
mod parts;
mod places;
mod probe;
mod recipe;
mod samples;
mod trace;
mod unpruned;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub(super) use draw::Veil;
pub(super) use keys::alike;
pub(super) use learn_model::describe;
use learn_model::learn;
pub(super) use model::{Access, repair};
pub(super) use partial::PartialVeil;
use serde::Serialize;
use serde_json::Value as Json;

/// Runs the application's code on made-up values, on which it may panic.
pub(super) fn guarded<T>(run: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(run)).ok()
}

/// `None` if the serializer fails or panics.
fn json_of(value: &impl Serialize) -> Option<Json> {
    guarded(|| serde_json::to_value(value).ok())?
}
