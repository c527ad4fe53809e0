//! A patch from JSON, read by the model's own `Deserialize`.
//!
//! That wants a whole model, so the fields that the client left out are made up, and then dropped.

use std::{
    any::{TypeId, type_name},
    cell::Cell,
    collections::{BTreeMap, HashMap},
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, LazyLock, PoisonError, RwLock},
};

use sea_orm::{ColumnTrait, EntityTrait, IdenStatic, Iterable, ModelTrait, Value};
use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, MapAccess, Visitor},
};
use serde_json::Value as Json;

use super::{
    Patch,
    feed::{Fault, Feed, Food},
    filler::{Choices, Filler},
    patch::Given,
};
use crate::{
    error::{Error, Result},
    orm::veil::alike,
};

/// How much of an unknown name an error repeats.
const LONGEST_NAME: usize = 100;

impl<E: EntityTrait<Model: DeserializeOwned>> Patch<E> {
    /// Reads a JSON object as the model's own `Deserialize` does, except that any field may be
    /// absent. A field goes by its serde name, a serde alias or its column's name.
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::ErrorKind::Invalid) for what is not an object, and, naming the field, for
    /// one that is unknown, given twice or of the wrong type.
    pub fn from_json(json: Json) -> Result<Self> {
        match json {
            Json::Object(fields) => Self::from_entries(fields.into_iter().collect()),
            _ => Err(Error::invalid("the fields to write must be a JSON object")),
        }
    }

    /// The outer error is the format's. The inner one keeps its kind and the field's name.
    pub(crate) fn read<'de, D: Deserializer<'de>>(from: D) -> Result<Result<Self>, D::Error> {
        from.deserialize_map(Entries).map(Self::from_entries)
    }

    fn from_entries(entries: Vec<(String, Json)>) -> Result<Self> {
        let reader = Reader::cached(TypeId::of::<E>(), || {
            let columns = E::Column::iter().map(|it| (it.as_str(), it.json_key()));
            Reader::new(type_name::<E::Model>(), columns.collect(), |feed| {
                let model = E::Model::deserialize(feed)?;
                Ok(E::Column::iter().map(|it| model.get(it)).collect())
            })
        })?;
        reader.read(entries).map(Self::of)
    }
}

/// As [`Patch::from_json`], whose error keeps the kind and the field's name apart from the message.
impl<'de, E: EntityTrait<Model: DeserializeOwned>> Deserialize<'de> for Patch<E> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::read(deserializer)?.map_err(de::Error::custom)
    }
}

/// Keeps a key that is repeated, which a map would not.
struct Entries;

impl<'de> Visitor<'de> for Entries {
    type Value = Vec<(String, Json)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of the fields to write")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

/// Deserializes a model, and returns its cells.
type Parse = fn(&mut Feed<'_>) -> Result<Vec<Value>, Fault>;

/// What has been learnt about one model's `Deserialize`.
struct Reader {
    model: &'static str,
    parse: Parse,
    /// Every name and alias that serde takes.
    names: &'static [&'static str],
    /// Each column's name, with its serde name unless serde skips it.
    columns: Vec<(&'static str, Option<&'static str>)>,
    /// By serde name, for the fields that take a made-up value.
    fillers: Vec<(&'static str, Choices)>,
}

impl Reader {
    fn cached(entity: TypeId, learn: fn() -> Result<Self>) -> Result<Arc<Self>> {
        static KNOWN: LazyLock<RwLock<HashMap<TypeId, Arc<Reader>>>> =
            LazyLock::new(RwLock::default);
        let known = KNOWN.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(reader) = known.get(&entity) {
            return Ok(Arc::clone(reader));
        }
        drop(known);
        let reader = Arc::new(learn()?);
        let mut known = KNOWN.write().unwrap_or_else(PoisonError::into_inner);
        Ok(Arc::clone(known.entry(entity).or_insert(reader)))
    }

    /// `columns` has each column's name and the serde name that sea-orm knows for it.
    fn new(
        model: &'static str,
        columns: Vec<(&'static str, &'static str)>,
        parse: Parse,
    ) -> Result<Self> {
        let mut nothing = Feed::new(&[]);
        drop(parse(&mut nothing));
        let names = nothing.names.ok_or_else(|| {
            Error::wiring(format!(
                "a patch cannot be read as {model}, which does not deserialize as a plain struct; \
                 remove `#[serde(flatten)]`, or fill an `ActiveModel` instead"
            ))
        })?;
        // Without `DeriveEntityModel`, sea-orm does not see `rename_all`.
        let serde_name = |key: &str| {
            let is_free = |name: &&str| columns.iter().all(|(_, key)| key != name);
            let mut near = names.iter().copied().filter(is_free);
            let exact = names.iter().copied().find(|name| *name == key);
            exact.or_else(|| near.find(|name| alike(name, key)))
        };
        let fillers = names.iter().filter_map(|&name| {
            let takes = |filler: Filler<'_>| {
                // A custom deserializer may panic on a made-up value.
                let ask = || own_name(parse, name, Food::MadeUp(filler));
                matches!(catch_unwind(AssertUnwindSafe(ask)), Ok(Ok(own)) if own == name)
            };
            Some((name, Choices::search(takes)?))
        });
        Ok(Self {
            model,
            parse,
            names,
            fillers: fillers.collect(),
            columns: Vec::from_iter(columns.iter().map(|&(name, key)| (name, serde_name(key)))),
        })
    }

    fn read(&self, entries: Vec<(String, Json)>) -> Result<BTreeMap<usize, Given>> {
        let mut found: Vec<(usize, &str)> = Vec::new();
        for (name, json) in &entries {
            let field = self.field(name, json)?;
            if found.contains(&field) {
                let problem = "is given twice; send it once, under one name";
                return Err(Error::invalid_field(name, problem));
            }
            found.push(field);
        }
        let steps = vec![Cell::new(0); self.fillers.len()];
        let absent = self.fillers.iter().zip(&steps);
        let absent = absent.filter(|((name, _), _)| found.iter().all(|(_, it)| it != name));
        let made_up = absent.map(|((name, it), steps)| (*name, Food::MadeUp(it.filler(steps))));
        let sent = found.iter().zip(&entries);
        let sent = sent.map(|((_, name), (_, json))| (*name, Food::Sent(json)));
        let food: Vec<_> = sent.chain(made_up).collect();

        let cells = (self.parse)(&mut Feed::new(&food)).map_err(|fault| match fault {
            Fault::Value(at, error) if at < entries.len() => wrong_value(&entries[at].0, error),
            Fault::Missing(field) => Error::wiring(format!(
                "a patch of {} cannot leave out {field:?}, whose deserializer takes no stand-in \
                 value; give the field `#[serde(default)]`",
                self.model
            )),
            fault => Error::invalid("the fields do not fit together").with_source(fault),
        })?;
        let given = found
            .into_iter()
            .zip(entries)
            .map(|((at, _), (name, json))| {
                let value = cells[at].clone();
                // PostgreSQL cannot store it, and SQLite's functions stop at it.
                if matches!(&value, Value::String(Some(text)) if text.contains('\0')) {
                    return Err(Error::invalid_field(&name, "cannot hold a NUL character"));
                }
                let given = Given {
                    sent: matches!(value, Value::Json(_)).then_some(json),
                    name,
                    value,
                    is_unchanged: false,
                };
                Ok((at, given))
            });
        given.collect()
    }

    /// The column that a client's name means, and its serde name.
    fn field(&self, name: &str, json: &Json) -> Result<(usize, &'static str)> {
        let columns = self.columns.iter().enumerate();
        let mut columns = columns.filter_map(|(at, (column, own))| Some((at, *column, (*own)?)));
        let found = if !self.names.contains(&name) {
            columns.find(|(_, column, _)| *column == name)
        } else if let Some(found) = columns.clone().find(|(.., own)| *own == name) {
            Some(found)
        } else {
            match own_name(self.parse, name, Food::Sent(json)) {
                Ok(aliased) => columns.find(|(.., own)| *own == aliased),
                Err(Some(error)) => return Err(wrong_value(name, error)),
                Err(None) => None,
            }
        };
        found.map(|(at, _, own)| (at, own)).ok_or_else(|| {
            let name = &name[..name.floor_char_boundary(LONGEST_NAME)];
            Error::invalid_field(name, "is unknown; check its spelling, or leave it out")
        })
    }
}

/// The field that a name or an alias stands for, which serde tells when it is given twice.
fn own_name(
    parse: Parse,
    name: &str,
    food: Food<'_>,
) -> Result<&'static str, Option<serde_json::Error>> {
    match parse(&mut Feed::new(&[(name, food), (name, food)])) {
        Err(Fault::Duplicate(own)) => Ok(own),
        Err(Fault::Value(_, error)) => Err(Some(error)),
        _ => Err(None),
    }
}

/// serde's message quotes the value, so only what it expected is passed on.
fn wrong_value(name: &str, error: serde_json::Error) -> Error {
    const SERDES_OWN: [&str; 4] = [
        "invalid type",
        "invalid value",
        "invalid length",
        "unknown variant",
    ];
    let message = error.to_string();
    let is_serdes = SERDES_OWN.iter().any(|start| message.starts_with(start));
    let problem = match message.rsplit_once(", expected ") {
        Some((_, expected)) if is_serdes => format!("has a wrong value; expected {expected}"),
        _ if message.starts_with("missing field") => format!("has a wrong value: {message}"),
        _ => "has a value that its type does not take".to_owned(),
    };
    Error::invalid_field(name, problem).with_source(error)
}
