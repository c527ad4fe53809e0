//! A Rust type that is stored as JSON, known only by what its decoding answers.

mod choose;
mod complete;
mod keys;
mod samples;

pub(crate) use choose::{Completion, Distance};
pub(crate) use complete::Filling;
pub(crate) use samples::{SAMPLES, variants_in};
use serde_json::Value as Json;

/// Decodes JSON as the type. It answers with the JSON that the result is written as, or with
/// serde's message.
#[derive(Clone, Copy)]
pub(crate) struct JsonType<'a>(pub(crate) &'a dyn Fn(&Json) -> Result<Json, String>);

/// Visits the objects at the end of a path. As in a pattern, the path passes through arrays.
fn each_object(
    json: &mut Json,
    path: &[String],
    visit: &mut dyn FnMut(&mut serde_json::Map<String, Json>),
) {
    match (json, path.split_first()) {
        (Json::Array(items), _) => items.iter_mut().for_each(|it| each_object(it, path, visit)),
        (Json::Object(object), None) => visit(object),
        (Json::Object(object), Some((key, rest))) => {
            if let Some(inner) = object.get_mut(key) {
                each_object(inner, rest, visit);
            }
        }
        _ => {}
    }
}
