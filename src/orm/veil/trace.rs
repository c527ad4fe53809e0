//! Watches a serializer write a value's keys, without writing their values.

use std::{any::type_name, fmt, ops::Range, ptr};

use serde::{
    Serialize, Serializer,
    ser::{Impossible, SerializeMap, SerializeStruct},
};
use serde_json::Value as Json;

use super::guarded;

/// Where the value under a key comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// It is a field of the struct, as its address shows, or it is left out this time.
    Field,
    /// It is one field, on its way through `#[serde(serialize_with)]`.
    Wrapped,
    /// The serializer made it, of who knows what.
    Made,
}

/// Reports each key in turn. False if the value is not written as a struct or a map.
pub(super) fn trace(value: &impl Serialize, mut report: impl FnMut(&str, Origin)) -> bool {
    watch(value, Report::Keys(&mut report))
}

fn watch<T: Serialize + ?Sized>(value: &T, report: Report<'_>) -> bool {
    let start = ptr::from_ref(value).addr();
    let tracer = Tracer {
        fields: start..start + size_of_val(value),
        tag: None,
        report,
    };
    guarded(|| value.serialize(tracer).is_ok()).unwrap_or(false)
}

/// A key, with the keys below it if its value is a struct that is written field by field.
pub(super) struct Node {
    pub(super) key: String,
    pub(super) origin: Origin,
    pub(super) below: Vec<Node>,
}

/// The keys of a value at every depth. Here the fields of a flattened struct count as fields, since
/// whoever asks goes on to compare their keys with known ones.
pub(super) fn tree(value: &(impl Serialize + ?Sized)) -> Vec<Node> {
    let mut nodes = Vec::new();
    if !watch(value, Report::Tree(&mut nodes)) {
        nodes.clear();
    }
    nodes
}

/// Whether the serializer made none of these values.
pub(super) fn are_fields(nodes: &[Node]) -> bool {
    nodes.iter().all(|it| it.origin != Origin::Made)
}

/// The top-level keys that a value writes, with those that it leaves out only this time.
pub(super) fn in_order(value: &impl Serialize) -> Option<Vec<String>> {
    let mut keys = Vec::new();
    trace(value, |key, _| keys.push(key.to_owned())).then_some(keys)
}

/// Whether the value is written as `#[derive(Serialize)]` does it, with one field under each key.
pub(super) fn is_field_by_field(value: &impl Serialize) -> bool {
    let mut is_made = false;
    trace(value, |_, origin| is_made |= origin == Origin::Made) && !is_made
}

enum Report<'a> {
    Keys(&'a mut dyn FnMut(&str, Origin)),
    Tree(&'a mut Vec<Node>),
}

struct Tracer<'a> {
    /// The addresses that the value's own fields have.
    fields: Range<usize>,
    /// The struct's name, until its first key is written. `#[serde(tag)]` puts the name there.
    tag: Option<&'static str>,
    report: Report<'a>,
}

impl Tracer<'_> {
    fn origin_of<T: Serialize + ?Sized>(&mut self, value: &T) -> Origin {
        let is_tag = |name| {
            type_name::<T>() == "str" && serde_json::to_value(value).is_ok_and(|it| it == name)
        };
        let tag = self.tag.take();
        if self.fields.contains(&ptr::from_ref(value).addr()) || tag.is_some_and(is_tag) {
            Origin::Field
        } else if type_name::<T>().contains("::__SerializeWith") {
            Origin::Wrapped
        } else {
            Origin::Made
        }
    }

    fn report(&mut self, key: &str, origin: Origin, below: impl FnOnce() -> Vec<Node>) {
        match &mut self.report {
            Report::Keys(report) => report(key, origin),
            Report::Tree(nodes) => {
                let below = (origin == Origin::Field).then(below);
                let below = below.filter(|it| are_fields(it)).unwrap_or_default();
                let key = key.to_owned();
                nodes.push(Node { key, origin, below });
            }
        }
    }
}

type NotAnObject = Impossible<(), fmt::Error>;

macro_rules! not_an_object {
    ($($method:ident($($argument:ty),*) -> $answer:ty;)+) => {$(
        fn $method(self, $(_: $argument),*) -> Result<$answer, fmt::Error> {
            Err(fmt::Error)
        }
    )+};
}

impl Serializer for Tracer<'_> {
    type Ok = ();
    type Error = fmt::Error;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeSeq = NotAnObject;
    type SerializeTuple = NotAnObject;
    type SerializeTupleStruct = NotAnObject;
    type SerializeTupleVariant = NotAnObject;
    type SerializeStructVariant = NotAnObject;

    fn serialize_map(self, _: Option<usize>) -> Result<Self, fmt::Error> {
        Ok(self)
    }

    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Self, fmt::Error> {
        let tag = Some(name);
        Ok(Self { tag, ..self })
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Self::Ok, fmt::Error> {
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        value: &T,
    ) -> Result<Self::Ok, fmt::Error> {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        _: &'static str,
        _: &T,
    ) -> Result<Self::Ok, fmt::Error> {
        Err(fmt::Error)
    }

    not_an_object! {
        serialize_bool(bool) -> Self::Ok;
        serialize_i8(i8) -> Self::Ok;
        serialize_i16(i16) -> Self::Ok;
        serialize_i32(i32) -> Self::Ok;
        serialize_i64(i64) -> Self::Ok;
        serialize_u8(u8) -> Self::Ok;
        serialize_u16(u16) -> Self::Ok;
        serialize_u32(u32) -> Self::Ok;
        serialize_u64(u64) -> Self::Ok;
        serialize_f32(f32) -> Self::Ok;
        serialize_f64(f64) -> Self::Ok;
        serialize_char(char) -> Self::Ok;
        serialize_str(&str) -> Self::Ok;
        serialize_bytes(&[u8]) -> Self::Ok;
        serialize_none() -> Self::Ok;
        serialize_unit() -> Self::Ok;
        serialize_unit_struct(&'static str) -> Self::Ok;
        serialize_unit_variant(&'static str, u32, &'static str) -> Self::Ok;
        serialize_seq(Option<usize>) -> NotAnObject;
        serialize_tuple(usize) -> NotAnObject;
        serialize_tuple_struct(&'static str, usize) -> NotAnObject;
        serialize_tuple_variant(&'static str, u32, &'static str, usize) -> NotAnObject;
        serialize_struct_variant(&'static str, u32, &'static str, usize) -> NotAnObject;
    }
}

impl SerializeStruct for Tracer<'_> {
    type Ok = ();
    type Error = fmt::Error;

    fn serialize_field<T>(&mut self, key: &'static str, value: &T) -> fmt::Result
    where
        T: Serialize + ?Sized,
    {
        let origin = self.origin_of(value);
        self.report(key, origin, || tree(value));
        Ok(())
    }

    fn skip_field(&mut self, key: &'static str) -> fmt::Result {
        self.report(key, Origin::Field, Vec::new);
        Ok(())
    }

    fn end(self) -> fmt::Result {
        Ok(())
    }
}

impl SerializeMap for Tracer<'_> {
    type Ok = ();
    type Error = fmt::Error;

    fn serialize_entry<K, T>(&mut self, key: &K, value: &T) -> fmt::Result
    where
        K: Serialize + ?Sized,
        T: Serialize + ?Sized,
    {
        let origin = match self.report {
            // A map's keys are data too, so nothing in it counts as a field.
            Report::Keys(_) => Origin::Made,
            Report::Tree(_) => self.origin_of(value),
        };
        self.report(&text_of(key)?, origin, || tree(value));
        Ok(())
    }

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> fmt::Result {
        self.report(&text_of(key)?, Origin::Made, Vec::new);
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, _: &T) -> fmt::Result {
        Ok(())
    }

    fn end(self) -> fmt::Result {
        Ok(())
    }
}

fn text_of(key: &(impl Serialize + ?Sized)) -> Result<String, fmt::Error> {
    Ok(match serde_json::to_value(key).map_err(|_| fmt::Error)? {
        Json::String(key) => key,
        key => key.to_string(),
    })
}
