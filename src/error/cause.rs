//! What is wrong with a statement that the database rejected, without the database's own words.
//!
//! Those can quote a cell or a bound value under any code: PostgreSQL files a bad `to_tsquery($1)`
//! under syntax errors, and SQLite has one code for nearly everything.

use sea_orm::{DbErr, RuntimeErr, sqlx::error::DatabaseError};

use super::{Error, database::mysql_number};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    UnknownColumn,
    AmbiguousColumn,
    UnknownTable,
    UnknownFunction,
    Other,
}

impl Cause {
    /// `None` where the fault is not in the statement.
    pub(super) fn of(error: &dyn DatabaseError) -> Option<Self> {
        const AMBIGUOUS_COLUMN: u16 = 1052;
        const UNKNOWN_FUNCTION: u16 = 1305;
        Some(match (error.code()?.as_ref(), mysql_number(error)) {
            ("42703" | "42S22", _) => Self::UnknownColumn,
            ("42702", _) | (_, Some(AMBIGUOUS_COLUMN)) => Self::AmbiguousColumn,
            ("42P01" | "42S02", _) => Self::UnknownTable,
            ("42883", _) | (_, Some(UNKNOWN_FUNCTION)) => Self::UnknownFunction,
            // The wording only picks one of our own sentences, and SQLite never translates it.
            ("1", _) => match error.message().split_once(": ").unwrap_or_default().0 {
                "no such column" => Self::UnknownColumn,
                "ambiguous column name" => Self::AmbiguousColumn,
                "no such table" => Self::UnknownTable,
                "no such function" => Self::UnknownFunction,
                _ => Self::Other,
            },
            (code, _) if code.len() == 5 && code.starts_with("42") => Self::Other,
            _ => return None,
        })
    }

    pub(super) fn describe(self, code: &str, name: Option<&str>) -> String {
        let name = name.map(|it| format!(" {it:?}")).unwrap_or_default();
        let what = match self {
            Self::UnknownColumn => format!("no such column{name}"),
            Self::AmbiguousColumn => {
                format!("the column{name} is in several tables, or not in that of its rule")
            }
            Self::UnknownTable => format!("no such table{name}"),
            Self::UnknownFunction => format!("no such function or operator{name}"),
            Self::Other => format!("code {code}"),
        };
        format!(
            "the database rejected the statement ({what}); check the rules and the query against \
             the schema, and see this error's source for the details"
        )
    }
}

impl Error {
    /// The error of running `sql`. It also tells the unknown name, but only one that `sql` spells
    /// out as such a name, which therefore is no cell and no bound value.
    pub(crate) fn of_statement(error: DbErr, sql: &str) -> Self {
        let message = server_error(&error).and_then(|error| {
            let cause = Cause::of(error).filter(|it| *it != Cause::Other)?;
            let name = names_in(error.message()).find(|name| has_name(sql, name, cause))?;
            Some(cause.describe("", Some(name)))
        });
        match message {
            Some(message) => Self::wiring(message).with_source(error),
            None => error.into(),
        }
    }
}

fn server_error(error: &DbErr) -> Option<&dyn DatabaseError> {
    match error {
        DbErr::Exec(RuntimeErr::SqlxError(it)) | DbErr::Query(RuntimeErr::SqlxError(it)) => {
            it.as_database_error()
        }
        _ => None,
    }
}

/// What may be the name in `column "x" …`, `no such column: t.x`, `column t.x …` or `function f(…)`.
fn names_in(message: &str) -> impl Iterator<Item = &str> {
    let quoted = message.split(['"', '\'', '«', '»']).nth(1);
    let after_colon = message.split_once(": ").map(|(_, rest)| rest);
    let bare = message.split(' ').find(|word| word.contains(['.', '(']));
    let bare = bare.and_then(|word| word.split('(').next());
    let paths = [quoted, after_colon, bare].into_iter().flatten();
    paths.filter_map(|path| Some(path.rsplit('.').next()?.trim()))
}

/// PostgreSQL also looks tables and functions up by a value, which may happen to spell a column.
fn has_name(sql: &str, name: &str, cause: Cause) -> bool {
    let is_in_word = |it: char| it.is_alphanumeric() || it == '_';
    let is_whole = |(at, _): (usize, &str)| {
        let (before, after) = (&sql[..at], &sql[at + name.len()..]);
        let is_in_place = match cause {
            Cause::UnknownTable => {
                let word = before
                    .rsplit(char::is_whitespace)
                    .nth(1)
                    .unwrap_or_default();
                let introduces = ["from", "join", "into", "update"];
                introduces.iter().any(|it| word.eq_ignore_ascii_case(it))
                    || after.trim_start_matches(['"', '`']).starts_with('.')
            }
            Cause::UnknownFunction => after.trim_start_matches(['"', '`', ' ']).starts_with('('),
            _ => true,
        };
        is_in_place && !before.ends_with(is_in_word) && !after.starts_with(is_in_word)
    };
    !name.is_empty() && sql.match_indices(name).any(is_whole)
}
