//! The conservative reading, by exact tokens, of whatever the parser did not account for.
//!
//! A name counts as a table and as a column unless its neighbours prove that it is not.

use super::{
    grammar,
    names::{Names, Occurrence, Reference, Role},
    token::{Kind, Place, Token},
};

/// Words that sea-query writes without quotes, and that some database takes as a table's name.
const OPERATORS: &[&str] = &[
    "asc", "between", "by", "desc", "end", "escape", "first", "last", "like", "offset",
];

/// Besides a value, what one of [`OPERATORS`] follows. A table follows none of them.
const BEFORE_OPERATOR: &[&str] = &[
    ")",
    "]",
    "end",
    "false",
    "group",
    "not",
    "null",
    "nulls",
    "order",
    "partition",
    "true",
];

/// Adds the references among the tokens that a parsed statement leaves over.
pub(super) fn add_rest(names: &mut Names, tokens: &[Token], seen: &[bool]) {
    for place in Place::all(tokens).filter(|it| !seen[it.at]) {
        let is_keyword = grammar::is_keyword(place.token()) || is_operator(place);
        names.references.extend(reference(place, is_keyword));
    }
}

/// Adds all that the tokens of a statement which did not parse may name.
pub(super) fn add_all(names: &mut Names, tokens: &[Token]) {
    let mut clauses = Clauses::default();
    for place in Place::all(tokens) {
        let among_tables = clauses.step(place);
        let is_keyword = is_operator(place);
        names.references.extend(reference(place, is_keyword));
        if may_be_table(place, among_tables, is_keyword) {
            // Its schema stays unknown, so it may be a table of that name in any.
            names.tables.push(Occurrence {
                schema: None,
                name: place.token().text.clone(),
                span: place.token().span.clone(),
                has_alias: false,
                is_quoted: false,
            });
        }
    }
}

fn reference(place: Place, is_keyword: bool) -> Option<Reference> {
    let (token, before) = (place.token(), place.near(-1));
    let is_star = place.is_star() && !before.is("(") || token.is("natural");
    let continues = before.is(".") && place.near(-2).may_be_name();
    if !is_star && !token.may_be_name() || continues || before.is_any(&["as", "::"]) {
        return None;
    }
    let (mut reference, length) = Reference::at(place, None);
    let last = place.ahead(length - 1);
    if is_keyword || last.near(1).is("(") {
        reference.role = Role::Keyword;
    } else if token.is("natural") {
        reference.column = None;
    } else if reference.column.is_none()
        && token.depth == 0
        && before.is_any(&["select", "distinct", ","])
        && last.near(1).is_any(&["", ",", "from"])
    {
        reference.role = Role::Output;
    }
    Some(reference)
}

fn is_operator(place: Place) -> bool {
    let before = place.near(-1);
    place.token().is_any(OPERATORS)
        && (before.is_value() || before.kind == Kind::Name || before.is_any(BEFORE_OPERATOR))
}

fn may_be_table(place: Place, among_tables: bool, is_keyword: bool) -> bool {
    let (token, before, after) = (place.token(), place.near(-1), place.near(1));
    // SQLite has `x IN table` and `x IN schema.table`, and takes a string for a name there too.
    let is_expected = among_tables || before.is("in") || before.is(".") && place.near(-3).is("in");
    if token.kind == Kind::Text {
        return is_expected;
    }
    // To PostgreSQL backticks are operators, but whoever wrote them meant a name.
    if before.is("`") && after.is("`") {
        return true;
    }
    let is_something_else = is_keyword || before.is(".") || after.is("(");
    token.may_be_name() && !after.is(".") && !before.is("as") && (is_expected || !is_something_else)
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Clause {
    Tables,
    /// A join's condition, after which a comma leads back to tables.
    On,
    #[default]
    Other,
}

/// Follows which clause the tokens are in, by words that every database reserves.
#[derive(Default)]
struct Clauses {
    current: Clause,
    outer: Vec<Clause>,
    /// Inside `/*! … */`, whose words may not count.
    is_gated: bool,
}

impl Clauses {
    /// Moves on to the token, and tells whether it stands among tables.
    fn step(&mut self, place: Place) -> bool {
        let (token, before) = (place.token(), place.near(-1));
        let compares = before.is("distinct") && place.near(-2).is_any(&["is", "not"]);
        if token.kind == Kind::Gate {
            self.is_gated = !self.is_gated;
        } else if token.is("(") {
            self.outer.push(self.current);
            if self.current == Clause::On {
                self.current = Clause::Other;
            }
        } else if token.is(")") {
            self.current = self.outer.pop().unwrap_or_default();
        } else if token.is_any(&["join", "straight_join", "table", "into", "update"])
            || token.is("from") && !compares
            || token.is(",") && self.current == Clause::On
        {
            self.current = Clause::Tables;
        } else if self.is_gated || before.is("for") {
            // MySQL has `USE INDEX FOR ORDER BY (…)` in the middle of its tables.
        } else if token.is("on") && self.current == Clause::Tables {
            self.current = Clause::On;
        } else if token.is_any(&["select", "where", "group", "having", "order", "limit"]) {
            self.current = Clause::Other;
        }
        self.current == Clause::Tables
    }
}
