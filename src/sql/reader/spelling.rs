//! Where some kinds of token stand, for those who respell SQL.

use std::ops::Range;

use sea_orm::DbBackend;

use super::{Kind, Place, Token, lex, may_be_same};

pub(super) fn tokens(sql: &str, backend: DbBackend) -> Option<Vec<Token>> {
    Some(lex(sql, backend, backend == DbBackend::MySql).ok()?.tokens)
}

/// Whether it could be a column without its table.
fn is_bare_name(place: Place) -> bool {
    let before = place.near(-1);
    let follows_from = before.is("from") && !place.near(-2).is("distinct");
    place.token().may_be_name()
        && !follows_from
        && !before.is_any(&[".", "as", "into", "join", "update"])
        && !place.near(1).is_any(&[".", "("])
}

/// Each name that could be a column without its table, once.
pub(crate) fn bare_names(sql: &str, backend: DbBackend) -> Vec<String> {
    let (tokens, mut names) = (
        tokens(sql, backend).unwrap_or_default(),
        Vec::<String>::new(),
    );
    for token in Place::all(&tokens)
        .filter(|it| is_bare_name(*it))
        .map(Place::token)
    {
        let is_known = names.iter().any(|it| may_be_same(it, &token.text, backend));
        if !is_known && !token.is_any(&["true", "false"]) {
            names.push(token.text.clone());
        }
    }
    names
}

/// The bytes of those that are in double quotes, on SQLite. `None` if the text is not whole.
pub(crate) fn bare_quoted_names(sql: &str) -> Option<Vec<Range<usize>>> {
    let tokens = tokens(sql, DbBackend::Sqlite)?;
    let bare = Place::all(&tokens).filter(|it| is_bare_name(*it));
    let spans = bare.map(|it| it.token().span.clone());
    Some(
        spans
            .filter(|it| sql[it.clone()].starts_with('"'))
            .collect(),
    )
}

/// The bytes of each `?`, on SQLite.
pub(crate) fn placeholders(sql: &str) -> Vec<Range<usize>> {
    let tokens = tokens(sql, DbBackend::Sqlite)
        .unwrap_or_default()
        .into_iter();
    let places = tokens.filter(|it| it.kind == Kind::Placeholder);
    places.map(|it| it.span).collect()
}
