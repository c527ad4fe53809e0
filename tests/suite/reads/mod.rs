//! Reading under a permit.

mod dialects;
mod faults;
mod guard;
mod names;
mod pages;
mod property;
mod relations;
mod restrictions;
mod rows;
mod types;
