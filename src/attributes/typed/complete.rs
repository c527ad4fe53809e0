//! Makes up the keys that a type requires and a mask hides, guided by serde's "missing field".

use std::{collections::BTreeSet, sync::LazyLock};

use serde_json::{Value as Json, json};

use super::{JsonType, each_object};
use crate::attributes::Mask;

/// Bounds the search in a type that requires itself.
const MOST_FILLINGS: usize = 128;

/// Two of each sort, so that it can be told afterwards where a made-up value went.
static SAMPLES: LazyLock<Vec<[Json; 2]>> = LazyLock::new(|| {
    let texts = [
        ["2001-02-03", "2002-03-04"],
        ["01:02:03", "02:03:04"],
        ["2001-02-03T01:02:03", "2002-03-04T02:03:04"],
        ["2001-02-03T01:02:03Z", "2002-03-04T02:03:04Z"],
        [
            "00000000-0000-4000-8000-000000000001",
            "00000000-0000-4000-8000-000000000002",
        ],
        ["one@example.com", "two@example.org"],
        ["https://example.com/", "https://example.org/"],
        ["192.0.2.1", "192.0.2.2"],
    ];
    let shapes = [
        [json!("1"), json!("2")],
        [json!(1), json!(2)],
        [json!(false), json!(true)],
        [json!({}), json!({})],
        [json!([]), json!([])],
        [json!([1, 1]), json!([2, 2])],
        [json!(["1", "1"]), json!(["2", "2"])],
        [json!(null), json!(null)],
    ];
    let texts = texts.map(|pair| pair.map(Json::from));
    shapes.into_iter().chain(texts).collect()
});

/// A made-up value for a key that the objects at some path cannot do without.
#[derive(Clone)]
pub(crate) struct Filling {
    path: Vec<String>,
    key: String,
    values: [Json; 2],
}

impl Filling {
    /// The JSON with the fillings' first values, and with their second.
    pub(crate) fn both(fillings: &[Self], json: Json) -> [Json; 2] {
        let mut both = [json.clone(), json];
        for filling in fillings {
            for (json, value) in both.iter_mut().zip(&filling.values) {
                filling.put(json, value);
            }
        }
        both
    }

    fn put(&self, json: &mut Json, value: &Json) {
        each_object(json, &self.path, &mut |object| {
            object.entry(&self.key).or_insert_with(|| value.clone());
        });
    }
}

impl JsonType<'_> {
    /// What has to be added for the type to take `json`. `None` if that is more than keys which
    /// `mask` hides, or if no sample will do.
    pub(crate) fn complete(self, json: &Json, mask: &Mask) -> Option<Vec<Filling>> {
        let (mut json, mut fillings) = (json.clone(), Vec::new());
        while let Err(complaint) = self.0(&json) {
            let key = missing_field(&complaint).filter(|_| fillings.len() < MOST_FILLINGS)?;
            let mut lacking = BTreeSet::new();
            find_lacking(&json, key, mask, &mut Vec::new(), &mut lacking);
            // serde does not say which object it means, so each is tried, inner ones first.
            let mut paths = lacking.into_iter().rev();
            let filling = paths.find_map(|path| self.fill(&json, path, key, &complaint))?;
            filling.put(&mut json, &filling.values[0]);
            fillings.push(filling);
        }
        Some(fillings)
    }

    fn fill(self, json: &Json, path: Vec<String>, key: &str, complaint: &str) -> Option<Filling> {
        let mut filling = Filling {
            path,
            key: key.to_owned(),
            values: Default::default(),
        };
        let answer = |value: &Json| {
            let mut json = json.clone();
            filling.put(&mut json, value);
            self.0(&json).err()
        };
        // An object that ignores the key draws the same complaint whatever the value is.
        let mut first_few = SAMPLES.iter().take(2);
        if first_few.all(|[value, _]| answer(value).as_deref() == Some(complaint)) {
            return None;
        }
        let variants = answer(&json!("?")).map_or_else(Vec::new, |it| variants_in(&it));
        let mut samples = variants.iter().chain(SAMPLES.iter());
        let is_taken = |value| answer(value).is_none_or(|it| missing_field(&it).is_some());
        let values = samples.find(|[value, _]| is_taken(value))?.clone();
        filling.values = values;
        Some(filling)
    }
}

/// Collects the paths of the objects that lack `key` where the mask hides it.
fn find_lacking(
    json: &Json,
    key: &str,
    mask: &Mask,
    path: &mut Vec<String>,
    found: &mut BTreeSet<Vec<String>>,
) {
    match json {
        Json::Array(items) => {
            for item in items {
                find_lacking(item, key, mask, path, found);
            }
        }
        Json::Object(object) => {
            if !object.contains_key(key) && !mask.child(key).allows_leaf() {
                found.insert(path.clone());
            }
            for (name, inner) in object {
                path.push(name.clone());
                find_lacking(inner, key, &mask.child(name), path, found);
                path.pop();
            }
        }
        _ => {}
    }
}

fn missing_field(complaint: &str) -> Option<&str> {
    complaint.strip_prefix("missing field `")?.split('`').next()
}

/// The variants that an enum lists when it is given an unknown one, each paired with the next.
fn variants_in(complaint: &str) -> Vec<[Json; 2]> {
    let listed = complaint.strip_prefix("unknown variant `?`").unwrap_or("");
    let names = listed.split('`').skip(1).step_by(2).map(Json::from);
    let next = names.clone().cycle().skip(1);
    names.zip(next).map(Into::into).collect()
}
