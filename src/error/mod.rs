//! The one error type of everything that happens after a policy is built.

mod cause;
mod database;

use std::{borrow::Cow, fmt, sync::Arc};

/// An application's own error, as a rule or a hook returns it.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// A result whose error is rowgate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation was refused or failed. No error ever widens access.
///
/// The message names the cause and the fix, and holds no cell and no bound value. The
/// [`source`](std::error::Error::source), where there is one, may hold both.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: Cow<'static, str>,
    fields: Vec<String>,
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

/// What sort of [`Error`] it is, and so who can do something about it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// There is no user. HTTP 401.
    Unauthenticated,
    /// The policy does not allow it. HTTP 403.
    Forbidden,
    /// The row is missing, or the user may not read it. The two cannot be told apart. HTTP 404.
    NotFound,
    /// The client's input is wrong. HTTP 400.
    Invalid,
    /// The write breaks a constraint, such as a unique or foreign key. HTTP 409.
    Conflict,
    /// Another transaction got in the way. Retrying the whole transaction can help. HTTP 409.
    Contention,
    /// The database or a hook did not answer. Retrying can help. HTTP 503.
    Unavailable,
    /// A mistake in the application, or a failure that retrying will not mend. HTTP 500.
    Internal,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Self {
        Self(Box::new(Details {
            kind,
            message: message.into(),
            fields: Vec::new(),
            source: None,
        }))
    }

    /// A mistake in how the application uses rowgate. The message is for its developer.
    pub(crate) fn wiring(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(ErrorKind::Internal, message)
    }

    /// A mistake in a client's input. The message is for that client.
    pub(crate) fn invalid(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn invalid_field(field: &str, problem: impl fmt::Display) -> Self {
        Self::invalid(format!("field {field:?} {problem}")).with_fields(vec![field.to_owned()])
    }

    /// The error for a row that is missing or unreadable, always the same.
    pub fn not_found() -> Self {
        Self::new(ErrorKind::NotFound, "no such row")
    }

    pub(crate) fn with_fields(mut self, fields: Vec<String>) -> Self {
        self.0.fields = fields;
        self
    }

    pub(crate) fn with_source(mut self, source: impl Into<BoxError>) -> Self {
        self.0.source = Some(Arc::from(source.into()));
        self
    }

    /// What sort of error this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The fields that were refused or invalid, by the names a client sends. Often empty.
    pub fn fields(&self) -> &[String] {
        &self.0.fields
    }

    /// Whether the same request can succeed later without a change.
    pub fn is_retryable(&self) -> bool {
        matches!(self.0.kind, ErrorKind::Contention | ErrorKind::Unavailable)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.0.kind, self.0.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}
