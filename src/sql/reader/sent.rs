//! What a statement that a hook has sent may have changed.

use sea_orm::DbBackend;

use super::{
    Redefined, builtin, memory,
    token::{Kind, Place},
};

pub(crate) enum Sent {
    Query,
    /// It inserts into the table with this schema and name, or updates it.
    Change(Option<String>, String),
    /// Anything else, or it calls a function that may write.
    Unknown,
}

impl Sent {
    pub(crate) fn read(sql: &str, backend: DbBackend, known: &Redefined) -> Self {
        let reading = memory::read(sql, backend);
        let (tokens, at) = (&reading.tokens[..], 0);
        let first = Place { tokens, at };
        let target = match first.token() {
            it if it.is("insert") && first.near(1).is("into") => Some(first.ahead(2)),
            it if it.is("update") => Some(first.ahead(1)),
            _ => None,
        };
        let name = target.map(|it| it.ahead(if it.near(1).is(".") { 2 } else { 0 }));
        // The table's name calls nothing by the list of columns after it.
        let rest = name.and_then(|it| tokens.get(it.at + 1..));
        let calls = match rest {
            Some(rest) => Place::all(rest).any(|it| {
                builtin::is_unknown_call(it, backend) || builtin::is_unknown_operator(it, backend)
            }),
            None => reading.calls_unknown,
        };
        let is_gated = || tokens.iter().any(|it| it.kind == Kind::Gate);
        match target.zip(name) {
            _ if calls || known.is_called_in(rest.unwrap_or(tokens)) => Self::Unknown,
            None if reading.is_parsed => Self::Query,
            // On MySQL an update that goes on otherwise can be of several tables.
            Some((_, name)) if first.token().is("update") && !name.near(1).is("set") => {
                Self::Unknown
            }
            Some((target, name)) if !is_gated() => {
                let schema = (name.at > target.at).then(|| target.token().text.clone());
                Self::Change(schema, name.token().text.clone())
            }
            _ => Self::Unknown,
        }
    }
}
