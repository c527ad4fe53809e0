//! Finds the keys in a pattern that a type does not have.

use serde_json::{Value as Json, json};

use super::{Filling, JsonType, each_object};
use crate::attributes::Mask;

impl JsonType<'_> {
    /// The first key of the path that a struct on the way neither reads nor writes, with the keys
    /// that it does write. Maps, enums, flattened structs and untyped JSON may hold any key.
    pub(crate) fn unknown_key(self, path: &[String]) -> Option<(&str, Vec<String>)> {
        // For each step so far, whether the struct is in an array.
        let mut in_arrays = Vec::new();
        for (depth, key) in path.iter().enumerate() {
            let above = &path[..depth];
            let is_struct = |is_array: &bool| {
                let steps = [&in_arrays[..], &[*is_array]].concat();
                self.is_struct(|inner| nest(above, &steps, inner))
            };
            let is_array = [false, true].into_iter().find(is_struct)?;
            in_arrays.push(is_array);

            let empty = nest(above, &in_arrays, json!({}));
            let fillings = self.complete(&empty, &Mask::hidden())?;
            let [least, _] = Filling::both(&fillings, empty);
            let written = self.0(&least).ok()?;
            let mut keys = Vec::new();
            each_object(&mut written.clone(), above, &mut |object| {
                keys.extend(object.keys().cloned());
            });
            let is_read = [json!(true), json!("?")].into_iter().any(|probe| {
                let mut json = least.clone();
                each_object(&mut json, above, &mut |object| {
                    object.insert(key.clone(), probe.clone());
                });
                match self.0(&json) {
                    Ok(changed) => changed != written,
                    Err(complaint) => !complaint.starts_with("unknown field"),
                }
            });
            if !is_read && !keys.contains(key) {
                return Some((key, keys));
            }
        }
        None
    }

    /// A derived struct names itself when it is given a boolean. Unless it flattens another type,
    /// whose keys it then cannot tell, it also takes its fields as an array.
    fn is_struct(self, around: impl Fn(Json) -> Json) -> bool {
        let complaint = |inner| self.0(&around(inner)).err().unwrap_or_default();
        let scalar = complaint(json!(true));
        scalar.starts_with("invalid type: boolean `true`, expected struct ")
            && !complaint(json!([])).starts_with("invalid type: sequence")
    }
}

/// `inner` at the end of the path. `in_arrays` has an entry for the top and for each key.
fn nest(path: &[String], in_arrays: &[bool], inner: Json) -> Json {
    let inner = match (path.split_first(), in_arrays.get(1..)) {
        (Some((key, path)), Some(in_arrays)) => json!({key: nest(path, in_arrays, inner)}),
        _ => inner,
    };
    match in_arrays.first() {
        Some(true) => json!([inner]),
        _ => inner,
    }
}
