//! Reads the SQL that the catalogue holds: views, triggers, functions and defaults.
//!
//! It goes by tokens, and where it is in doubt gives the answer that calls for more care.

use sea_orm::DbBackend;

use super::{
    Redefined, builtin, lex, memory,
    token::{Place, Token},
};

/// Words with which a routine changes something, or runs what cannot be seen.
const CHANGING: &[&str] = &[
    "alter",
    "call",
    "copy",
    "create",
    "delete",
    "drop",
    "execute",
    "grant",
    "insert",
    "merge",
    "refresh",
    "replace",
    "revoke",
    "set_config",
    "truncate",
    "update",
];
/// Functions that have a `FROM` among their arguments.
const WITH_FROM: &[&str] = &["extract", "overlay", "substring", "trim"];

/// The tokens of any number of statements.
fn tokens(sql: &str, backend: DbBackend) -> Option<Vec<Token>> {
    let lexed = lex(&sql.replace(';', ","), backend, backend == DbBackend::MySql).ok()?;
    (!lexed.depends_on_backslashes).then_some(lexed.tokens)
}

/// What the body of a trigger or a function may do.
#[derive(Clone, Default)]
pub(crate) struct Routine {
    pub(crate) writes: bool,
    /// Whether it does more with tables than to update the one that it is for.
    pub(crate) uses_tables: bool,
    /// Whether it may update the table that it is for.
    pub(crate) updates: bool,
    /// The columns of the new row that it may assign to. MySQL.
    pub(crate) assigned: Vec<String>,
}

impl Routine {
    pub(crate) const UNKNOWN: Self = Self {
        writes: true,
        uses_tables: true,
        updates: true,
        assigned: Vec::new(),
    };

    /// On PostgreSQL the functions that it calls have to be read too.
    pub(crate) fn read(body: &str, table: &str, backend: DbBackend, known: &Redefined) -> Self {
        let Some(tokens) = tokens(body, backend) else {
            return Self::UNKNOWN;
        };
        // SQLite keeps the whole `CREATE TRIGGER`, whose head names the event.
        let head = tokens.iter().position(|it| it.is("begin"));
        let head = head.filter(|_| backend == DbBackend::Sqlite).unwrap_or(0);
        let mut routine = Self::default();
        for place in Place::all(&tokens) {
            let is_change = place.at >= head && is_change(place, backend);
            let is_update = is_change && place.token().is("update");
            let is_own = is_update && place.near(1).text == table && place.near(2).is("set");
            routine.writes |= is_change;
            // The name may follow `ONLY`, `OR IGNORE` and a schema.
            let names_table = (1..=5).any(|at| place.near(at).text.eq_ignore_ascii_case(table));
            routine.updates |=
                is_update && names_table || place.token().is_any(&["call", "execute"]);
            routine.uses_tables |= is_change && !is_own || is_read(place);
            routine.assigned.extend(assigned(place));
        }
        let mut places = Place::all(&tokens);
        if backend == DbBackend::MySql
            && (places.any(|it| builtin::is_unknown_call(it, backend))
                || known.is_called_in(&tokens))
        {
            (routine.writes, routine.uses_tables) = (true, true);
        }
        routine
    }
}

fn is_change(place: Place, backend: DbBackend) -> bool {
    let token = place.token();
    let is_function = token.is_any(&["replace", "insert", "truncate"]) && place.near(1).is("(");
    // A setting of PostgreSQL can be what a rule reads.
    let is_setting = backend == DbBackend::Postgres
        && token.is_any(&["set", "reset"])
        && !place.near(-2).is("update");
    token.is_any(CHANGING) && !is_function || is_setting
}

fn is_read(place: Place) -> bool {
    // A subquery has a FROM of its own, and a function such as `generate_series` is no table.
    let is_table = !place.near(1).is("(") && !place.near(2).is("(");
    if !place.token().is_any(&["from", "join"]) || place.near(-1).is("distinct") || !is_table {
        return false;
    }
    let before = &place.tokens[..place.at];
    let open = before.iter().rposition(|it| it.depth < place.token().depth);
    !open.is_some_and(|at| Place { at, ..place }.near(-1).is_any(WITH_FROM))
}

fn assigned(place: Place) -> Option<String> {
    let is_new = place.token().text.eq_ignore_ascii_case("new") && place.near(1).is(".");
    let is_target = place.near(-1).is_any(&["set", "into", ",", "("]);
    (is_new && is_target).then(|| place.near(2).text.clone())
}

/// Whether a default is the same for every row: it calls nothing, and reads no clock.
pub(crate) fn is_constant(default: &str, backend: DbBackend) -> bool {
    let varies = |it: Place| {
        let name = it.token().text.to_ascii_lowercase();
        let is_clock = name.starts_with("current_") || name.starts_with("localtime");
        let is_type = it.near(-1).is_any(&["::", "character", "bit"]);
        it.token().may_be_name() && !is_type && (is_clock || it.near(1).is("("))
    };
    tokens(default, backend).is_some_and(|all| !Place::all(&all).any(varies))
}

/// Whether these definitions of SQLite's tables, views and triggers answer a broken constraint
/// by deleting another row, or by ending the transaction.
pub(crate) fn resolves_conflicts(definitions: &str) -> bool {
    let Some(tokens) = tokens(definitions, DbBackend::Sqlite) else {
        return true;
    };
    // A trigger's `OR REPLACE` matters for the tables that a view shows, and not for a log.
    let is_shown = |name: &Token| {
        let mut names =
            Place::all(&tokens).filter(|it| it.near(-1).is_any(&["from", "join", ",", ".", "("]));
        names.any(|it| it.token().text.eq_ignore_ascii_case(&name.text))
    };
    Place::all(&tokens).any(|it| {
        let is_clause = it.near(-1).is("conflict") && it.near(-2).is("on");
        // After `NOT NULL` it only puts the default in the place of a NULL.
        let is_default = it.token().is("replace") && it.near(-3).is("null");
        let target = it.near(if it.near(1).is("into") { 2 } else { 1 });
        it.token().is_any(&["replace", "rollback"])
            && if is_clause {
                !is_default
            } else {
                is_shown(target)
            }
    })
}

/// The schema and name of each table in the definition of a view of MySQL.
pub(crate) fn tables_of_view(definition: &str) -> Vec<(Option<String>, String)> {
    let reading = memory::read(definition, DbBackend::MySql);
    if reading.is_parsed {
        let tables = reading.names.tables.iter();
        return Vec::from_iter(tables.map(|it| (it.schema.clone(), it.name.clone())));
    }
    // The server prints each table with its schema, and a `JOIN` for a comma.
    let is_table = |it: &Place| {
        let mut before = it.tokens[..it.at].iter().rev().skip_while(|it| it.is("("));
        let is_listed = |it: &Token| it.is_any(&["from", "join", "straight_join"]);
        it.near(1).is(".") && !it.near(3).is(".") && before.next().is_some_and(is_listed)
    };
    let tables = Place::all(&reading.tokens).filter(is_table);
    Vec::from_iter(tables.map(|it| (Some(it.token().text.clone()), it.near(2).text.clone())))
}
