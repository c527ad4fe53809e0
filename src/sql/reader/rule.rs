//! What a rule reads: which tables, and which columns of the row that it is asked about.
//!
//! A written row is no evidence for itself, so a write has to know whether a rule can reach the
//! table that is written. An occurrence of that table whose whole key is equated with the key of
//! the row under check is no such reach: it is that row, looked up again.

use std::collections::{BTreeSet, HashMap, HashSet};

use sea_orm::DbBackend;

use super::{
    Occurrence, Reading, memory,
    names::{Meanings, Reference, Role, SourceId, Tie},
    token::{is_same, may_be_same},
};
use crate::policy::Table;

#[derive(Debug, Clone)]
pub(crate) struct RuleReading {
    /// Each table or view as its schema and name, less the own-row lookups. Compare them by
    /// [`may_be_same`]. Where the rule does not parse, every name that could be a table.
    pub(crate) tables: BTreeSet<(Option<String>, String)>,
    /// The occurrences of the rule's table that are the row under check, in the text's order.
    pub(crate) own_row_lookups: Vec<Occurrence>,
    /// Whether it may read tables that it does not name.
    pub(crate) is_opaque: bool,
    pub(crate) reads_whole_row: bool,
    columns: BTreeSet<String>,
    backend: DbBackend,
}

impl RuleReading {
    /// Whether it may read this column of the row under check, directly or by a lookup.
    pub(crate) fn may_read(&self, column: &str) -> bool {
        let mut read = self.columns.iter();
        self.reads_whole_row || read.any(|it| may_be_same(it, column, self.backend))
    }
}

/// `sql` is `SELECT <condition>` with no FROM, in which the row under check goes by the table's name.
pub(crate) fn read_rule(sql: &str, backend: DbBackend, table: &Table) -> RuleReading {
    read_rule_knowing(sql, backend, table, &Catalogued::default())
}

/// What the database says of a table, beyond what its entity does.
#[derive(Default)]
pub(crate) struct Catalogued {
    pub(crate) columns: Vec<String>,
    /// The schema in which its name is found when it is written without one.
    pub(crate) default_schema: Option<String>,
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
    rule.find_lookups();
    let names = &reading.names;
    let looked_up = rule.lookups.iter().filter_map(|&id| names.source(id).table);
    let looked_up: BTreeSet<_> = looked_up.collect();
    let mut result = RuleReading {
        tables: BTreeSet::new(),
        own_row_lookups: Vec::new(),
        is_opaque: !reading.is_parsed || reading.calls_unknown || reading.open_comment.is_some(),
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

/// Whose column a reference surely is.
#[derive(Clone, Copy)]
enum Owner {
    RowUnderCheck,
    Source(SourceId),
}

impl Rule<'_> {
    /// Whether the source is surely the rule's table.
    fn is_table(&self, id: SourceId) -> bool {
        let (names, backend) = (&self.reading.names, self.reading.backend);
        let Some(found) = names.source(id).table.map(|at| &names.tables[at]) else {
            return false;
        };
        let mut common = names.common_tables.iter();
        let is_shadowed = common.any(|it| may_be_same(it, &found.name, backend));
        let default = self.catalogued.default_schema.as_ref();
        is_same(&found.name, &self.table.name, backend)
            && !(found.schema.is_none() && is_shadowed)
            && match (
                found.schema.as_ref().or(default),
                self.table.schema.as_ref().or(default),
            ) {
                (Some(found), Some(own)) => is_same(found, own, backend),
                (found, own) => found == own,
            }
    }

    fn column(&self, name: &str) -> Option<usize> {
        let mut columns = self.table.columns.iter();
        columns.position(|it| may_be_same(&it.name, name, self.reading.backend))
    }

    fn meanings(&self, reference: &Reference) -> Meanings {
        let (qualifier, backend) = (reference.qualifier.as_deref(), self.reading.backend);
        let is_known = (reference.column.as_ref()).is_some_and(|it| self.column(it).is_some());
        // SQLite and MySQL look further out if the table of that name lacks the column.
        let by_name =
            qualifier.is_some() && backend == DbBackend::Postgres && reference.role == Role::Plain;
        let settles = |id| by_name || is_known && self.is_table(id);
        (self.reading.names).meanings(reference.scope, qualifier, backend, settles)
    }

    /// The column of the rule's table that a reference surely is, and of which row.
    fn owner(&self, reference: usize) -> Option<(Owner, usize)> {
        let (names, backend) = (&self.reading.names, self.reading.backend);
        let reference = &names.references[reference];
        let column = self.column(reference.column.as_ref()?)?;
        let select = names.scopes[reference.scope?].select?;
        let Meanings {
            mut sources,
            is_free,
        } = self.meanings(reference);
        if reference.qualifier.is_none() && !is_free && !names.selects[select].merges_columns {
            // Another table of the same select with such a column would make it an error.
            sources.retain(|&id| id.0 != select || self.is_table(id));
        }
        let is_outermost = match &reference.qualifier {
            Some(name) => is_same(name, &self.table.name, backend),
            None => select == 0,
        };
        let owner = match sources[..] {
            _ if reference.role != Role::Plain => return None,
            [] if is_outermost => Owner::RowUnderCheck,
            [id] if !is_free && self.is_table(id) => Owner::Source(id),
            _ => return None,
        };
        Some((owner, column))
    }

    /// The source and the column that a tie binds to the same column of another row.
    fn binding(&self, tie: &Tie) -> Option<(SourceId, usize, Owner)> {
        let (Owner::Source(id), column) = self.owner(tie.inner)? else {
            return None;
        };
        let (other, other_column) = self.owner(tie.other)?;
        let is_optional = |id| self.reading.names.source(id).is_optional;
        let may_be_null = is_optional(id) || matches!(other, Owner::Source(it) if is_optional(it));
        let binds =
            id.0 == tie.select && column == other_column && !(tie.is_membership && may_be_null);
        binds.then_some((id, column, other))
    }

    /// Starts from the row under check, and goes on to what is tied to a lookup that is known.
    fn find_lookups(&mut self) {
        let ties = self.reading.names.ties.iter();
        let (mut ready, mut waiting) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        for (id, column, other) in ties.filter_map(|it| self.binding(it)) {
            match other {
                Owner::RowUnderCheck => ready.push((id, column)),
                Owner::Source(other) => waiting.entry(other).or_default().push((id, column)),
            }
        }
        let (key, mut bound) = (&self.table.key, HashSet::new());
        while let Some((id, column)) = ready.pop() {
            bound.insert((id, column));
            if !key.is_empty() && key.iter().all(|&part| bound.contains(&(id, part))) {
                self.lookups.insert(id);
                ready.extend(waiting.remove(&id).unwrap_or_default());
            }
        }
    }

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
        // PostgreSQL reads a table's bare name as its row, and `row.f` as `f(row)`.
        if backend == DbBackend::Postgres
            && reference.role != Role::Keyword
            && self.column(column).is_none()
            && !self.catalogued.columns.contains(column)
        {
            let is_call = is_ours && qualifier.is_some();
            result.is_opaque |= is_call;
            result.reads_whole_row |= is_call || qualifier.is_none() && is_row(column);
        }
    }
}
