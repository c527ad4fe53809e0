//! Where some kinds of token stand, for those who respell SQL.

use std::ops::Range;

use sea_orm::{DbBackend, sea_query::BinOper};

use super::{Kind, Place, Token, lex, may_be_same};

/// `left < right` or `left BETWEEN right AND upper`, by the bytes of the operands.
pub(crate) struct Comparison {
    pub(crate) left: Range<usize>,
    pub(crate) operator: BinOper,
    pub(crate) right: Range<usize>,
    pub(crate) upper: Option<Range<usize>>,
}

fn tokens(sql: &str, backend: DbBackend) -> Option<Vec<Token>> {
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

/// The comparisons that are whole tests, and whose operands are names, values or calls, on SQLite.
pub(crate) fn simple_comparisons(sql: &str) -> Vec<Comparison> {
    const BEFORE: &[&str] = &[
        "", "(", "and", "or", "not", "where", "on", "when", "having", ",", "then", "else", "select",
    ];
    let tokens = tokens(sql, DbBackend::Sqlite).unwrap_or_default();
    let (mut found, mut end) = (Vec::new(), 0);
    for place in Place::all(&tokens).filter(|it| it.near(-1).is_any(BEFORE)) {
        if let Some((comparison, after)) = comparison(place).filter(|_| place.at >= end) {
            found.push(comparison);
            end = after.at;
        }
    }
    found
}

/// The comparison that starts here, and the place after it.
fn comparison(start: Place) -> Option<(Comparison, Place)> {
    const AFTER: &[&str] = &[
        "",
        ")",
        "and",
        "or",
        "then",
        "where",
        "group",
        "order",
        "limit",
        ",",
        "union",
        "except",
        "intersect",
        "join",
        "left",
        "right",
        "full",
        "inner",
        "cross",
        "natural",
        "having",
        "when",
        "else",
        "end",
        "as",
        "from",
        "window",
    ];
    const OPERATORS: [(&str, BinOper); 9] = [
        ("=", BinOper::Equal),
        ("==", BinOper::Equal),
        ("<>", BinOper::NotEqual),
        ("!=", BinOper::NotEqual),
        ("<", BinOper::SmallerThan),
        ("<=", BinOper::SmallerThanOrEqual),
        (">", BinOper::GreaterThan),
        (">=", BinOper::GreaterThanOrEqual),
        ("between", BinOper::Between),
    ];
    let (left, place) = operand(start)?;
    let (operator, place) = match OPERATORS.into_iter().find(|it| place.token().is(it.0)) {
        Some((_, operator)) => (operator, place.ahead(1)),
        None if place.token().is("not") && place.near(1).is("between") => {
            (BinOper::NotBetween, place.ahead(2))
        }
        None => return None,
    };
    let (right, mut place) = operand(place)?;
    let mut upper = None;
    if matches!(operator, BinOper::Between | BinOper::NotBetween) {
        let (bound, after) = operand(place.ahead(1)).filter(|_| place.token().is("and"))?;
        (upper, place) = (Some(bound), after);
    }
    let comparison = Comparison {
        left,
        operator,
        right,
        upper,
    };
    place.token().is_any(AFTER).then_some((comparison, place))
}

/// The bytes of the name, value or call that starts here, and the place after it.
fn operand(start: Place) -> Option<(Range<usize>, Place)> {
    (start.token().may_be_name() || start.token().is_value()).then_some(())?;
    let mut last = start;
    while last.near(1).is(".") && last.near(2).may_be_name() {
        last = last.ahead(2);
    }
    if last.near(1).is("(") {
        last = last.ahead(last.ahead(1).inside().len() + 2);
    }
    Some((
        start.token().span.start..last.token().span.end,
        last.ahead(1),
    ))
}
