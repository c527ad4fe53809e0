//! What a rule reads: which tables, and which columns of the row that it is asked about.
//!
//! A written row is no evidence for itself, so a write has to know whether a rule can reach the
//! table that is written. An occurrence of that table whose whole key is equated with the key of
//! the row under check is no such reach: it is that row, looked up again.

mod lookup;
mod meaning;
mod own_schema;

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    sync::Arc,
};

pub(crate) use own_schema::without_own_schema;
use sea_orm::DbBackend;

use super::{
    Occurrence, Reading, Redefined, memory,
    names::{Meanings, Reference, Role, SourceId},
    token::may_be_same,
};
use crate::policy::Table;

/// SQLite's names for the number of a row. A column can take any of them for itself.
const ROW_IDS: [&str; 3] = ["rowid", "oid", "_rowid_"];

#[derive(Debug, Clone)]
pub(crate) struct RuleReading {
    /// Each table or view as its schema and name, less the own-row lookups. Compare them by
    /// [`may_be_same`]. Where the rule does not parse, every name that could be a table.
    pub(crate) tables: BTreeSet<(Option<String>, String)>,
    /// The occurrences of the rule's table that are the row under check, in the text's order.
    pub(crate) own_row_lookups: Vec<Occurrence>,
    pub(crate) is_parsed: bool,
    /// Whether it may read tables that it does not name.
    pub(crate) is_opaque: bool,
    pub(crate) reads_whole_row: bool,
    columns: BTreeSet<String>,
    backend: DbBackend,
}

impl RuleReading {
    /// Whether it may read this column of the row under check, directly or by a lookup.
    pub(crate) fn may_read(&self, column: &str) -> bool {
        self.reads_whole_row || self.may_name(column)
    }

    /// The same, but not as a part of the whole row.
    pub(crate) fn may_name(&self, column: &str) -> bool {
        let mut read = self.columns.iter();
        read.any(|it| may_be_same(it, column, self.backend))
    }
}

/// `sql` is `SELECT <condition>` with no FROM, in which the row under check goes by the table's name.
pub(crate) fn read_rule(sql: &str, backend: DbBackend, table: &Table) -> RuleReading {
    read_rule_knowing(sql, backend, table, &Catalogued::default())
}

/// What the database says of a table and its rules, beyond what the entity does.
#[derive(Default)]
pub(crate) struct Catalogued {
    pub(crate) columns: Vec<String>,
    /// The schema in which its name is found when it is written without one.
    pub(crate) default_schema: Option<String>,
    /// On SQLite, if its rows have numbers: the column that holds them, or else `rowid`.
    pub(crate) row_id: Option<String>,
    /// The columns of [`RuleReading::tables`].
    pub(crate) others: BTreeMap<(Option<String>, String), Vec<String>>,
    pub(crate) redefined: Arc<Redefined>,
}

impl Catalogued {
    /// The names that mean the number of a row without being a column.
    pub(crate) fn row_ids(&self) -> impl Iterator<Item = &'static str> {
        let is_column = |name| self.columns.iter().any(|it| it.eq_ignore_ascii_case(name));
        let is_free = move |name: &&'static str| self.row_id.is_some() && !is_column(*name);
        ROW_IDS.into_iter().filter(is_free)
    }
}

/// As [`read_rule`], with less left in doubt.
pub(crate) fn read_rule_knowing(
    sql: &str,
    backend: DbBackend,
    table: &Table,
    catalogued: &Catalogued,
) -> RuleReading {
    let reading = memory::read(sql, backend);
    let mut rule = Rule {
        reading: &reading,
        table,
        catalogued,
        lookups: HashSet::new(),
    };
    rule.lookups = rule.find_lookups();
    let names = &reading.names;
    let looked_up = rule.lookups.iter().filter_map(|&id| names.source(id).table);
    let looked_up: BTreeSet<_> = looked_up.collect();
    let mut result = RuleReading {
        tables: BTreeSet::new(),
        own_row_lookups: Vec::new(),
        is_parsed: reading.is_parsed,
        is_opaque: !reading.is_parsed
            || reading.calls_unknown
            || reading.open_comment.is_some()
            || catalogued.redefined.is_called_in(&reading.tokens),
        reads_whole_row: reading.flaw.is_some(),
        columns: BTreeSet::new(),
        backend,
    };
    for (at, it) in names.tables.iter().enumerate() {
        if looked_up.contains(&at) {
            result.own_row_lookups.push(it.clone());
        } else {
            result.tables.insert((it.schema.clone(), it.name.clone()));
        }
    }
    result.own_row_lookups.sort_by_key(|it| it.span.start);
    for reference in &names.references {
        rule.note(reference, &mut result);
    }
    result
}

struct Rule<'a> {
    reading: &'a Reading,
    table: &'a Table,
    catalogued: &'a Catalogued,
    lookups: HashSet<SourceId>,
}

impl Rule<'_> {
    /// Whether any of the meanings is the row under check, given the name that was looked for.
    fn includes_row(&self, meanings: &Meanings, name: Option<&str>) -> bool {
        let is_own = |name| may_be_same(name, &self.table.name, self.reading.backend);
        meanings.is_free && name.is_none_or(is_own)
            || meanings.sources.iter().any(|id| self.lookups.contains(id))
    }

    fn note(&self, reference: &Reference, result: &mut RuleReading) {
        let (names, backend) = (&self.reading.names, self.reading.backend);
        let qualifier = reference.qualifier.as_deref();
        let is_row = |name| {
            let meanings = names.meanings(reference.scope, Some(name), backend, |_| true);
            self.includes_row(&meanings, Some(name))
        };
        let Some(column) = &reference.column else {
            result.reads_whole_row |= match (qualifier, names.under_star(reference)) {
                (Some(name), _) => is_row(name),
                (None, Some(mut sources)) => sources.any(|id| self.lookups.contains(&id)),
                (None, None) => true,
            };
            return;
        };
        let is_ours = self.includes_row(&self.meanings(reference), qualifier);
        if is_ours {
            result.columns.insert(column.clone());
        }
        if backend != DbBackend::Postgres || reference.role == Role::Keyword {
            return;
        }
        // PostgreSQL reads a table's bare name as its row, and `row.f` as `f(row)`.
        if !self.is_own_column(column) {
            let is_call = is_ours && qualifier.is_some();
            result.is_opaque |= is_call;
            result.reads_whole_row |= is_call || qualifier.is_none() && is_row(column);
        }
        result.is_opaque |= !is_ours
            && qualifier.is_some()
            && self.catalogued.redefined.has(column)
            && self.owner(reference).is_none();
    }
}
