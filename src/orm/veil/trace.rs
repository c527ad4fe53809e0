//! Watches a serializer write a value's top-level keys, without writing their values.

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
pub(super) fn trace<T: Serialize>(value: &T, report: impl FnMut(&str, Origin)) -> bool {
    let start = ptr::from_ref(value).addr();
    let fields = start..start + size_of::<T>();
    guarded(|| value.serialize(Tracer { fields, report }).is_ok()).unwrap_or(false)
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

struct Tracer<F> {
    /// The addresses that the value's own fields have.
    fields: Range<usize>,
    report: F,
}

type NotAnObject = Impossible<(), fmt::Error>;

macro_rules! not_an_object {
    ($($method:ident($($argument:ty),*) -> $answer:ty;)+) => {$(
        fn $method(self, $(_: $argument),*) -> Result<$answer, fmt::Error> {
            Err(fmt::Error)
        }
    )+};
}

impl<F: FnMut(&str, Origin)> Serializer for Tracer<F> {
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

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Self, fmt::Error> {
        Ok(self)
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

impl<F: FnMut(&str, Origin)> SerializeStruct for Tracer<F> {
    type Ok = ();
    type Error = fmt::Error;

    fn serialize_field<T>(&mut self, key: &'static str, value: &T) -> fmt::Result
    where
        T: Serialize + ?Sized,
    {
        let is_inside = self.fields.contains(&ptr::from_ref(value).addr());
        let origin = if is_inside {
            Origin::Field
        } else if type_name::<T>().contains("::__SerializeWith") {
            Origin::Wrapped
        } else {
            Origin::Made
        };
        (self.report)(key, origin);
        Ok(())
    }

    fn skip_field(&mut self, key: &'static str) -> fmt::Result {
        (self.report)(key, Origin::Field);
        Ok(())
    }

    fn end(self) -> fmt::Result {
        Ok(())
    }
}

/// A map's keys are data too, so nothing in it counts as a field.
impl<F: FnMut(&str, Origin)> SerializeMap for Tracer<F> {
    type Ok = ();
    type Error = fmt::Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> fmt::Result {
        match serde_json::to_value(key).map_err(|_| fmt::Error)? {
            Json::String(key) => (self.report)(&key, Origin::Made),
            key => (self.report)(&key.to_string(), Origin::Made),
        }
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, _: &T) -> fmt::Result {
        Ok(())
    }

    fn end(self) -> fmt::Result {
        Ok(())
    }
}
