//! Glob lists, and picking as a serde adapter. Knows no SQL.

mod compound;
mod filter;
mod key;
mod list;
mod mask;
mod merge;
mod pattern;
mod picked;
mod position;
mod scope;
mod survey;
#[cfg(test)]
mod tests;
mod typed;
mod union;

pub(crate) use list::List;
pub(crate) use mask::{Coverage, Mask};
pub use pattern::PatternError;
pub use picked::Picked;
pub(crate) use typed::{Completion, Distance, Filling, JsonType, SAMPLES, variants_in};
pub use union::Attributes;
pub(crate) use union::path_keys;

/// How deep arrays, options and newtypes may nest in a partly allowed value. Objects need no
/// limit of their own: below the last segment of every pattern a value is whole or hidden.
const MAX_NESTING: u16 = 128;
