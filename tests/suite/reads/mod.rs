//! Reading under a permit.

mod derived;
mod dialects;
mod faults;
mod guard;
mod keyed;
mod names;
mod pages;
mod property;
mod questions;
mod relations;
mod restrictions;
mod rows;
mod twins;
mod types;
