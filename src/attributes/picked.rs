//! A value bound to its mask.

use std::any::Any;
use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer, de::DeserializeOwned};

use super::filter::Masked;
use super::mask::{Coverage, Mask};
use super::scope::{Extra, Scope};

/// A value that serializes as its own serde output less the hidden keys.
///
/// Hidden keys are absent, not null, and `Debug` leaves them out too. A value of which nothing is
/// shown serializes as `{}`. The only way to the hidden parts is
/// [`dangerously_unpicked`](Self::dangerously_unpicked).
///
/// ```
/// use rowgate::Attributes;
/// use serde_json::json;
///
/// let row = json!({"title": "Plan", "secret": "s3"});
/// let picked = Attributes::parse(["*", "!secret"])?.pick(row);
///
/// assert_eq!(serde_json::to_string(&picked)?, r#"{"title":"Plan"}"#);
/// assert_eq!(format!("{picked:?}"), r#"Picked({"title":"Plan"})"#);
/// assert!(!picked.shows("secret"));
/// assert_eq!(picked.get::<String>("title").as_deref(), Some("Plan"));
/// assert_eq!(picked.get::<String>("secret"), None);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Picked<T> {
    value: T,
    /// A copy of a row without its hidden cells, which is serialized in its place.
    twin: Option<Box<T>>,
    mask: Mask,
    extras: Vec<Extra>,
}

impl<T> Picked<T> {
    pub(crate) fn new(value: T, mask: Mask) -> Self {
        Self::with_twin(value, None, mask)
    }

    pub(crate) fn with_twin(value: T, twin: Option<T>, mask: Mask) -> Self {
        Self {
            value,
            twin: twin.map(Box::new),
            mask,
            extras: Vec::new(),
        }
    }

    /// Whether the top-level key of this serialized name is shown with nothing taken out of it.
    pub fn shows(&self, key: &str) -> bool {
        self.extras.iter().any(|(extra, _)| extra == key)
            || self.mask.child(key).coverage() == Coverage::Whole
    }

    /// The value with its hidden parts. Never send it to the user it was picked for.
    ///
    /// A row has a made-up value in the place of a hidden cell that its type could not decode.
    pub fn dangerously_unpicked(self) -> T {
        self.value
    }

    pub(crate) fn raw(&self) -> &T {
        &self.value
    }

    /// Adds a top-level key, unmasked, after the value's own. It replaces any key of that name.
    pub(crate) fn attach<V>(&mut self, key: impl Into<Cow<'static, str>>, value: V)
    where
        V: Serialize + Send + Sync + 'static,
    {
        self.attach_shared(key, Arc::new(value));
    }

    pub(crate) fn attach_shared<V>(&mut self, key: impl Into<Cow<'static, str>>, value: Arc<V>)
    where
        V: Serialize + Send + Sync + 'static,
    {
        let key = key.into();
        self.extras.retain(|(extra, _)| *extra != key);
        self.extras.push((key, value));
    }

    pub(crate) fn attached<V: Any>(&self, key: &str) -> Option<&V> {
        let (_, value) = self.extras.iter().find(|(extra, _)| extra == key)?;
        (value.as_ref() as &dyn Any).downcast_ref()
    }
}

impl<T: Serialize> Picked<T> {
    /// What is shown under a top-level key, such as a new row's id for a `Location` header. `None`
    /// if the key is hidden or absent, or holds no `V`. It serializes the whole value to find out.
    pub fn get<V: DeserializeOwned>(&self, key: &str) -> Option<V> {
        V::deserialize(serde_json::to_value(self).ok()?.get(key)?).ok()
    }
}

impl<T: Serialize> Serialize for Picked<T> {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Masked {
            value: self.twin.as_deref().unwrap_or(&self.value),
            scope: Scope::top(&self.mask, &self.extras),
        }
        .serialize(serializer)
    }
}

impl<T: Serialize> fmt::Debug for Picked<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A serializer's error may quote the value, so it is not shown.
        let json = serde_json::to_string(self);
        write!(
            f,
            "Picked({})",
            json.as_deref().unwrap_or("<not serializable>")
        )
    }
}
