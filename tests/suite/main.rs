//! The behaviour of rowgate through its public API, on SQLite, PostgreSQL and MySQL.

#[path = "../support/mod.rs"]
mod support;

mod access_control;
mod attributes;
#[cfg(feature = "axum")]
mod axum;
mod databases;
mod engines;
#[cfg(feature = "axum")]
mod example;
mod explain;
#[cfg(feature = "file")]
mod file;
mod fixture;
mod hooks;
mod in_memory;
mod introspection;
#[cfg(feature = "axum")]
mod list_params;
mod model;
mod planner;
mod policy;
mod reads;
mod serializers;
mod superawesome;
mod writes;
