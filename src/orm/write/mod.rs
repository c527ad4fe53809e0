//! Inserts, updates, deletes and upserts under a permit.
//!
//! The methods of `Permit` turn their arguments into a `Job`, which knows columns by position alone
//! and reaches the entity's own code through a `Behavior`. So most of a write is compiled once.

mod admit;
mod attempt;
mod behavior;
mod feed;
mod filler;
mod find;
mod job;
mod json;
mod methods;
mod nested;
mod patch;
mod pending;
mod refusal;
mod save;
mod settle;
mod writable;

pub use patch::Patch;
pub use writable::WritableFields;
