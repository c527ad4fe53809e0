//! The typed layer on sea-orm: reads, relations and writes.

mod attached;
mod decode;
mod entity;
mod explain;
mod models;
mod page;
mod permitted;
mod read;
mod related;
mod values;
mod veil;
mod write;

pub use page::{CursorPage, Page};
pub use permitted::{Permitted, SelectExt};
pub(crate) use read::PrimaryKey;
pub use related::RelatedRows;
pub use values::Values;
pub use write::{Patch, WritableFields};
