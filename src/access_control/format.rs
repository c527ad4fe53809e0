//! The two formats in which grants are stored: a nested object, and flat rows.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::{Map, Value, json};

use super::{
    Action, Grants,
    grants::{Access, Edit},
    names::{self, EXTEND, SEPARATORS},
};
use crate::{
    error::{Error, Result},
    policy::Possession,
};

/// The keys of a row whose absence grants more, so that a misspelt one must not pass as some other
/// column of its table.
const NARROWING: [&str; 3] = ["attributes", "possession", "denied"];

/// The keys by which AccessControl 3 narrows a row. Nothing here has their meaning.
const EFFECT: &str = "effect";
const CONDITION: &str = "condition";

impl Grants {
    /// The grants as flat rows of `role`, `resource`, `action` and `attributes`. A role that extends
    /// others, or has no grant, gets a row of `role` and `$extend`.
    pub fn rows(&self) -> impl Serialize + use<> {
        let mut rows = Vec::new();
        for (name, role) in &self.roles {
            let before = rows.len();
            for (resource, lists) in &role.resources {
                rows.extend(lists.iter().map(|(access, list)| {
                    let action = key_of(*access);
                    json!({"role": name, "resource": resource, "action": action, "attributes": list})
                }));
            }
            if rows.len() == before || !role.extends.is_empty() {
                rows.push(json!({"role": name, EXTEND: role.extends}));
            }
        }
        rows
    }

    fn read(stored: &Value) -> Result<Self> {
        let mut grants = Self::default();
        match stored {
            Value::Object(roles) => {
                for (name, role) in roles {
                    let read = grants.read_role(name, role);
                    read.map_err(|error| within(&format!("role {name:?}"), &error))?;
                }
            }
            Value::Array(rows) => {
                for (number, row) in (1_usize..).zip(rows) {
                    let edit = read_row(row);
                    grants.write(edit.map_err(|error| within(&format!("row {number}"), &error))?);
                }
            }
            _ => {
                return Err(Error::invalid(
                    "grants are an object of roles or a list of rows",
                ));
            }
        }
        grants.check_inheritance()?;
        Ok(grants)
    }

    fn read_role(&mut self, name: &str, role: &Value) -> Result<()> {
        let mut edit = Edit::of(vec![name.to_owned()])?;
        for (resource, lists) in object(role, "a role is an object of resources")? {
            if resource == EXTEND {
                edit.extend(list(lists, EXTEND)?);
                continue;
            }
            names::check("resource", resource)?;
            let role = self.roles.entry(name.to_owned()).or_default();
            role.resources.entry(resource.clone()).or_default();
            let mut seen = Vec::new();
            for (key, patterns) in object(lists, "a resource is an object of actions")? {
                let access = read_access(key, None)?;
                if seen.contains(&access) {
                    let key = key_of(access);
                    let problem = format!("{resource:?} has {key:?} in two spellings; keep one");
                    return Err(Error::invalid(problem));
                }
                seen.push(access);
                edit.set(vec![resource.clone()], access, list(patterns, key)?)?;
            }
        }
        self.write(edit);
        Ok(())
    }
}

fn read_row(row: &Value) -> Result<Edit> {
    let row = object(row, "a row is an object")?;
    refuse_misspellings(row)?;
    refuse_denials_and_conditions(row)?;
    // A database gives NULL for what a row leaves out.
    let get = |key: &str| row.get(key).filter(|value| !value.is_null());
    let many = |key: &str| get(key).map(|value| one_or_many(value, key)).transpose();
    let text = |key: &str| get(key).map(|value| text(value, key)).transpose();

    let mut edit = Edit::of(many("role")?.unwrap_or_default())?;
    if let Some(parents) = many(EXTEND)? {
        edit.extend(parents);
        if get("resource").is_none() && get("action").is_none() {
            return Ok(edit);
        }
    }
    let access = read_access(text("action")?.unwrap_or_default(), text("possession")?)?;
    let patterns = match get("denied") {
        Some(denied) if *denied == true || *denied == 1 => Vec::new(),
        Some(denied) if *denied != false && *denied != 0 => {
            return Err(Error::invalid("\"denied\" is true or false"));
        }
        _ => many("attributes")?.unwrap_or_else(|| vec!["*".to_owned()]),
    };
    edit.set(many("resource")?.unwrap_or_default(), access, patterns)?;
    Ok(edit)
}

fn refuse_misspellings(row: &Map<String, Value>) -> Result<()> {
    for meant in NARROWING.into_iter().filter(|key| !row.contains_key(*key)) {
        if let Some(key) = row.keys().find(|key| is_near(key, meant)) {
            let problem = format!("the key {key:?} is unknown; did you mean {meant:?}?");
            return Err(Error::invalid(problem));
        }
    }
    Ok(())
}

/// Skipping such a row would not do: a denial also takes away what its role inherits.
fn refuse_denials_and_conditions(row: &Map<String, Value>) -> Result<()> {
    for (key, value) in row.iter().filter(|(_, it)| !it.is_null() && *it != "") {
        let fix = if is_near(key, EFFECT) && *value != "grant" {
            "take the access out of the grants, or add a `Restriction` to the policy"
        } else if is_near(key, CONDITION) {
            "make it an `own` grant, and give its role that condition as a rule"
        } else {
            continue;
        };
        let problem = format!("a row with this {key:?} is not supported; {fix}");
        return Err(Error::invalid(problem));
    }
    Ok(())
}

fn is_near(key: &str, meant: &str) -> bool {
    key.len() <= 2 * meant.len()
        && strsim::osa_distance(&key.to_lowercase(), meant) <= meant.len() / 5
}

/// `read`, `read:own`, or `read` with a possession beside it. Case does not matter.
fn read_access(key: &str, beside: Option<&str>) -> Result<Access> {
    let (name, within) = match key.split_once(':') {
        Some((name, possession)) => (name, Some(possession)),
        None => (key, None),
    };
    let mut actions = Action::ALL.into_iter();
    let action = actions.find(|it| it.as_str().eq_ignore_ascii_case(name.trim()));
    let action = action.ok_or_else(|| {
        let fix = "use create, read, update or delete";
        Error::invalid(format!("no action is {name:?}; {fix}"))
    })?;
    let [within, beside] = [within, beside].map(|it| it.map(read_possession).transpose());
    match (within?, beside?) {
        (Some(within), Some(beside)) if within != beside => Err(Error::invalid(format!(
            "the action {key:?} is given the possession `{beside}`; state it once"
        ))),
        (within, beside) => Ok((action, within.or(beside).unwrap_or(Possession::Any))),
    }
}

fn read_possession(text: &str) -> Result<Possession> {
    match text.trim().to_ascii_lowercase().as_str() {
        "own" => Ok(Possession::Own),
        "any" => Ok(Possession::Any),
        _ => Err(Error::invalid(format!(
            "no possession is {text:?}; use own or any"
        ))),
    }
}

fn key_of((action, possession): Access) -> String {
    format!("{action}:{possession}")
}

fn within(place: &str, error: &Error) -> Error {
    Error::invalid(format!("{place}: {error}"))
}

fn object<'a>(value: &'a Value, expected: &'static str) -> Result<&'a Map<String, Value>> {
    value.as_object().ok_or_else(|| Error::invalid(expected))
}

fn text<'a>(value: &'a Value, key: &str) -> Result<&'a str> {
    let text = value.as_str();
    text.ok_or_else(|| Error::invalid(format!("{key:?} is a text")))
}

fn list(value: &Value, key: &str) -> Result<Vec<String>> {
    Vec::deserialize(value).map_err(|_| Error::invalid(format!("{key:?} is a list of texts")))
}

fn one_or_many(value: &Value, key: &str) -> Result<Vec<String>> {
    let Some(text) = value.as_str() else {
        return list(value, key);
    };
    let parts = text.split(SEPARATORS).map(str::trim);
    Ok(parts.map(str::to_owned).collect())
}

impl Serialize for Grants {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.roles.iter().map(|(name, role)| {
            let resources = role.resources.iter().map(|(resource, lists)| {
                let lists = lists.iter().map(|(it, list)| (key_of(*it), json!(list)));
                (resource.clone(), Value::Object(lists.collect()))
            });
            let mut entries: Map<_, _> = resources.collect();
            if !role.extends.is_empty() {
                entries.insert(EXTEND.to_owned(), json!(role.extends));
            }
            (name, entries)
        }))
    }
}

impl<'de> Deserialize<'de> for Grants {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::read(&Value::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
