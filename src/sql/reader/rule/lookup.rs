//! Finds the occurrences of a rule's table whose whole key is tied to that of the row under check.

use std::collections::{HashMap, HashSet};

use super::{Rule, meaning::Owner};
use crate::sql::reader::names::{Derived, Reference, SourceId, Tie, Tied};

/// A column of the rule's table.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Column(usize),
    /// SQLite's number of the row, where that is not the key already.
    RowId,
}

/// A column of any source. A subquery's can be known by its position alone.
#[derive(Clone, Copy)]
enum Column<'a> {
    Named(&'a str),
    At(usize),
}

type Cell<'a> = (SourceId, Column<'a>);

impl<'a> Rule<'a> {
    /// Starts from the row under check, and goes on to what is tied to a lookup that is known.
    pub(super) fn find_lookups(&self) -> HashSet<SourceId> {
        let (mut ready, mut waiting) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        for tie in &self.reading.names.ties {
            let Some((other, part)) = self.other_end(tie) else {
                continue;
            };
            let bound = self.origins(tie).into_iter().filter(|it| it.1 == part);
            match other {
                Owner::RowUnderCheck => ready.extend(bound),
                Owner::Source(other) => waiting.entry(other).or_default().extend(bound),
            }
        }
        let (key, mut bound, mut lookups) = (&self.table.key, HashSet::new(), HashSet::new());
        while let Some((id, part)) = ready.pop() {
            bound.insert((id, part));
            let is_bound = |&at: &usize| bound.contains(&(id, Part::Column(at)));
            if part == Part::RowId || !key.is_empty() && key.iter().all(is_bound) {
                lookups.insert(id);
                ready.extend(waiting.remove(&id).unwrap_or_default());
            }
        }
        lookups
    }

    fn part(&self, name: &str) -> Option<Part> {
        let position = |name: &str| {
            let mut columns = self.table.columns.iter();
            columns.position(|it| self.is(&it.name, name))
        };
        if !self.is_row_id(name) {
            return position(name).map(Part::Column);
        }
        let holder = self.catalogued.row_id.as_deref().and_then(position);
        let key = holder.filter(|&at| self.table.key == [at]);
        Some(key.map_or(Part::RowId, Part::Column))
    }

    /// The row and the column that a tie leads to, if that is a row of the rule's table.
    fn other_end(&self, tie: &Tie) -> Option<(Owner, Part)> {
        let reference = &self.reading.names.references[tie.other];
        let part = self.part(reference.column.as_ref()?)?;
        match self.owner(reference)? {
            Owner::Source(id) if !self.is_table(id) || self.lets_null_in(tie, id) => None,
            owner => Some((owner, part)),
        }
    }

    /// Whether the other rows of a source would still count, by the NULLs that an outer join makes.
    fn lets_null_in(&self, tie: &Tie, id: SourceId) -> bool {
        matches!(tie.inner, Tied::Output(_)) && self.reading.names.source(id).is_optional
    }

    /// The columns of the rule's table that a tie binds, through any subqueries that pass them on.
    fn origins(&self, tie: &Tie) -> Vec<(SourceId, Part)> {
        let first = match tie.inner {
            Tied::Reference(at) => self.cell(&self.reading.names.references[at]),
            Tied::Output(at) => self.output(tie.select, at),
        };
        let mut pending = Vec::from_iter(first.filter(|(id, _)| id.0 == tie.select));
        let mut found = Vec::new();
        while let Some((id, column)) = pending.pop() {
            match (self.derived(id), column) {
                _ if self.lets_null_in(tie, id) => {}
                (Some(derived), _) if self.is_read_once(id) => {
                    pending.extend(self.inside(derived, column));
                }
                (None, Column::Named(name)) if self.is_table(id) => {
                    found.extend(self.part(name).map(|part| (id, part)));
                }
                _ => {}
            }
        }
        found
    }

    /// A common table that is also read elsewhere, or by itself, has to keep all of its rows.
    fn is_read_once(&self, id: SourceId) -> bool {
        let names = &self.reading.names;
        let own = names.source(id).derived;
        let Some(name) = own.and_then(|at| names.derived[at].name.as_ref()) else {
            return true;
        };
        let sources = names.selects.iter().flat_map(|it| &it.sources);
        sources.filter(|it| it.derived == own).count() == 1
            && !names.tables.iter().any(|it| self.is(&it.name, name))
    }

    fn cell(&self, reference: &'a Reference) -> Option<Cell<'a>> {
        match self.owner(reference)? {
            Owner::Source(id) => Some((id, Column::Named(reference.column.as_ref()?))),
            Owner::RowUnderCheck => None,
        }
    }

    /// What each arm of a subquery puts in one of its columns.
    fn inside(&self, derived: &Derived, column: Column<'a>) -> Vec<Cell<'a>> {
        let at = match column {
            Column::At(at) => at,
            Column::Named(name) => match self.position(derived, name) {
                Some(at) => at,
                None => return Vec::from_iter(self.under_first_star(derived, name)),
            },
        };
        let arms = derived.arms.iter();
        arms.filter_map(|&arm| self.output(arm, at)).collect()
    }

    fn under_first_star(&self, derived: &Derived, name: &'a str) -> Option<Cell<'a>> {
        let head = derived.head.filter(|it| derived.arms.contains(it))?;
        let source = self.under_star(self.first_star(derived)?).next()?;
        self.passed_on(head, (source, Column::Named(name)))
    }

    /// What a select puts in its column at this position.
    fn output(&self, select: usize, at: usize) -> Option<Cell<'a>> {
        let names = &self.reading.names;
        let cell = match &names.selects[select].items[..] {
            [only] if names.is_star(only) => {
                let mut sources = self.under_star(&names.references[only.reference?]);
                let source = sources.next().filter(|_| sources.next().is_none())?;
                (source, Column::At(at))
            }
            items if items.iter().take(at).any(|it| names.is_star(it)) => return None,
            items => self.cell(&names.references[items.get(at)?.reference?])?,
        };
        self.passed_on(select, cell)
    }

    /// The cell, if it is of the select's own sources and no group mixes rows that differ in it.
    fn passed_on(&self, select: usize, cell: Cell<'a>) -> Option<Cell<'a>> {
        let names = &self.reading.names;
        let is_cell = |&at: &usize| match (self.cell(&names.references[at]), cell.1) {
            (Some((id, Column::Named(one))), Column::Named(other)) => {
                id == cell.0 && self.is(one, other)
            }
            _ => false,
        };
        let groups = names.selects[select].groups.as_ref();
        (cell.0.0 == select && groups.is_none_or(|it| it.iter().any(is_cell))).then_some(cell)
    }
}
