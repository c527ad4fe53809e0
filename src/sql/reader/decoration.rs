//! Syntax that sqlparser lacks, and that has no bearing on which rows a query reads.
//!
//! The grammar leaves these tokens out. Any name among them still gets the loose reading.

use sea_orm::{
    DatabaseBackend::{MySql, Postgres, Sqlite},
    DbBackend,
};

use super::token::{Kind, Place, Token};

/// What a group rule has in comments that MySQL or MariaDB runs, less the names of columns. Each
/// comes with the length of its opening, `/*!` or `/*M!`, which a version would add to.
const OWN_GATES: [(usize, &str); 3] = [
    (3, ", convert ( using utf8mb4 )"),
    (3, "convert ( using utf8mb4 ) collate utf8mb4_bin ,"),
    (4, "and rand ( ) >= 0"),
];

/// How many tokens from here on can be left out, if any.
pub(super) fn ignored(place: Place, backend: DbBackend) -> Option<usize> {
    let (before, token, next) = (place.near(-1), place.token(), place.near(1));
    if backend != MySql {
        return None;
    }
    if token.kind == Kind::Gate {
        // The grammar has given up before it reaches the end of any other gate.
        return (token.span.len() == "*/".len() || opens_own_gate(place)).then_some(1);
    }
    if token.kind == Kind::Word && token.text.starts_with('_') && next.kind == Kind::Text {
        return Some(1);
    }
    // The shape that `JSON_TABLE` gives to its rows.
    if token.is("columns") && before.kind == Kind::Text && next.is("(") {
        return Some(place.ahead(1).inside().len() + 3);
    }
    character_set(place).filter(|_| before.is_any(&["char", ")"]))
}

/// The length of what follows the type in `CAST(… AS CHAR CHARACTER SET x COLLATE y)`.
fn character_set(place: Place) -> Option<usize> {
    let mut length = match place.token() {
        it if it.is("charset") => 2,
        it if it.is("character") && place.near(1).is("set") => 3,
        _ => return None,
    };
    if place.ahead(length).token().is("collate") {
        length += 2;
    }
    place.ahead(length).token().is(")").then_some(length)
}

fn opens_own_gate(gate: Place) -> bool {
    let rest = gate.tokens.iter().skip(gate.at + 1);
    let inside = rest.take_while(|it| it.kind != Kind::Gate);
    let words = inside.filter(|it| it.kind != Kind::Name && !it.is("."));
    let is_spelt = |(length, shape): &(usize, &str)| {
        let words = words.clone().map(|it| it.text.to_ascii_lowercase());
        *length == gate.token().span.len() && words.eq(shape.split(' '))
    };
    OWN_GATES.iter().any(is_spelt)
}

/// The length of an operator that stands after its operand, if one starts here.
pub(super) fn postfix(place: Place, backend: DbBackend) -> Option<usize> {
    let (token, next) = (place.token(), place.near(1));
    let is_name = |it: &Token| it.may_be_name() || it.kind == Kind::Text;
    if token.is("collate") && is_name(next) {
        let has_schema = backend == Postgres && place.near(2).is(".");
        Some(if has_schema { 4 } else { 2 })
    } else if backend != MySql && token.is_any(&["isnull", "notnull"]) {
        (!place.near(-1).is("as") && !next.is("(")).then_some(1)
    } else {
        (backend == Sqlite && token.is("not") && next.is("null")).then_some(2)
    }
}
