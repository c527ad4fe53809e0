//! Which table a column of a rule surely belongs to.

use sea_orm::DbBackend;

use super::{ROW_IDS, Rule};
use crate::sql::reader::{
    names::{Derived, Meanings, Reference, Role, SourceId},
    token::{is_same, may_be_same},
};

/// Through how many `SELECT *` a name is followed.
const MOST_STARS: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Owner {
    RowUnderCheck,
    Source(SourceId),
}

impl<'a> Rule<'a> {
    pub(super) fn is(&self, one: &str, other: &str) -> bool {
        may_be_same(one, other, self.reading.backend)
    }

    /// The schema and name of the table that a source surely is.
    fn table_of(&self, id: SourceId) -> Option<(&'a Option<String>, &'a String)> {
        let names = &self.reading.names;
        let found = &names.tables[names.source(id).table?];
        let mut common = names.common_tables.iter();
        let is_shadowed = found.schema.is_none() && common.any(|it| self.is(it, &found.name));
        (!is_shadowed).then_some((&found.schema, &found.name))
    }

    /// Whether the source is surely the rule's table.
    pub(super) fn is_table(&self, id: SourceId) -> bool {
        let (backend, default) = (self.reading.backend, &self.catalogued.default_schema);
        self.table_of(id).is_some_and(|(schema, name)| {
            let [found, own] =
                [schema, &self.table.schema].map(|it| it.iter().chain(default).next());
            is_same(name, &self.table.name, backend)
                && match (found, own) {
                    (Some(found), Some(own)) => is_same(found, own, backend),
                    (found, own) => found == own,
                }
        })
    }

    /// The subquery or common table that a source surely is.
    pub(super) fn derived(&self, id: SourceId) -> Option<&'a Derived> {
        let names = &self.reading.names;
        let derived = &names.derived[names.source(id).derived?];
        // The databases differ on which of two common tables a name means.
        let namesakes = derived.name.iter().flat_map(|name| {
            let common = names.common_tables.iter();
            common.filter(move |it| self.is(it, name))
        });
        (namesakes.count() <= 1).then_some(derived)
    }

    pub(super) fn is_own_column(&self, name: &str) -> bool {
        let of_entity = self.table.columns.iter().map(|it| &it.name);
        let mut columns = of_entity.chain(&self.catalogued.columns);
        columns.any(|it| self.is(it, name)) || self.is_row_id(name)
    }

    pub(super) fn is_row_id(&self, name: &str) -> bool {
        self.catalogued.row_ids().any(|it| self.is(it, name))
    }

    /// Whether the source surely has the column.
    fn has_column(&self, mut id: SourceId, name: &str) -> bool {
        for _ in 0..MOST_STARS {
            let Some(derived) = self.derived(id) else {
                return self.table_has_column(id, name);
            };
            if self.position(derived, name).is_some() {
                return true;
            }
            match self
                .first_star(derived)
                .and_then(|it| self.under_star(it).next())
            {
                Some(below) => id = below,
                None => break,
            }
        }
        false
    }

    fn table_has_column(&self, id: SourceId, name: &str) -> bool {
        if self.is_table(id) {
            return self.is_own_column(name);
        }
        let table = self.table_of(id);
        let listed = table.and_then(|it| self.catalogued.others.get(&(it.0.clone(), it.1.clone())));
        let is_row_id = self.reading.backend == DbBackend::Sqlite && ROW_IDS.contains(&name);
        listed.is_some_and(|columns| is_row_id || columns.iter().any(|it| self.is(it, name)))
    }

    /// Where the column of this name stands among those of a subquery, unless a star hides that.
    pub(super) fn position(&self, derived: &Derived, name: &str) -> Option<usize> {
        let names = &self.reading.names;
        if !derived.columns.is_empty() {
            return derived.columns.iter().position(|it| self.is(it, name));
        }
        let items = names.selects[derived.head?].items.iter();
        let mut known = items.take_while(|it| !names.is_star(it));
        known.position(|it| it.name.as_ref().is_some_and(|it| self.is(it, name)))
    }

    /// The first star that gives a subquery columns under their own names.
    pub(super) fn first_star(&self, derived: &Derived) -> Option<&'a Reference> {
        let names = &self.reading.names;
        let head = derived.head.filter(|_| derived.columns.is_empty())?;
        let star = names.selects[head]
            .items
            .iter()
            .find(|it| names.is_star(it));
        Some(&names.references[star?.reference?])
    }

    /// The sources of its own select that a star stands for. A column of the first keeps its name,
    /// whatever the others have.
    pub(super) fn under_star(&self, star: &'a Reference) -> impl Iterator<Item = SourceId> {
        let names = &self.reading.names;
        let is_meant = move |id: &SourceId| match (&star.qualifier, &names.source(*id).name) {
            (Some(wanted), own) => own.as_ref().is_some_and(|it| self.is(it, wanted)),
            (None, _) => true,
        };
        names
            .under_star(star)
            .into_iter()
            .flatten()
            .filter(is_meant)
    }

    pub(super) fn meanings(&self, reference: &Reference) -> Meanings {
        let (qualifier, backend) = (reference.qualifier.as_deref(), self.reading.backend);
        // SQLite and MySQL look further out if the table of that name lacks the column.
        let by_name =
            qualifier.is_some() && backend == DbBackend::Postgres && reference.role == Role::Plain;
        let column = reference.column.as_deref();
        let settles = |id| by_name || column.is_some_and(|it| self.has_column(id, it));
        (self.reading.names).meanings(reference.scope, qualifier, backend, settles)
    }

    /// Whose column a reference surely is.
    pub(super) fn owner(&self, reference: &Reference) -> Option<Owner> {
        let (names, backend) = (&self.reading.names, self.reading.backend);
        let column = reference.column.as_ref()?;
        let select = names.scopes[reference.scope?].select?;
        let Meanings {
            mut sources,
            is_free,
        } = self.meanings(reference);
        let has_it = |id: &SourceId| self.has_column(*id, column);
        // A column that a join merges has the value of each of its sources that is not optional.
        let gives_it = |id: &SourceId| {
            let may_be_null = names.selects[select].merges_columns && names.source(*id).is_optional;
            id.0 == select && has_it(id) && !may_be_null
        };
        let givers = sources.iter().copied().filter(gives_it);
        let giver = givers.min_by_key(|&id| !self.is_table(id));
        if let Some(giver) = giver.filter(|_| reference.qualifier.is_none()) {
            // Any other table of the same select with such a column would make it an error.
            sources.retain(|id| id.0 != select || *id == giver);
        }
        let is_outermost = match &reference.qualifier {
            Some(name) => is_same(name, &self.table.name, backend),
            None => select == 0,
        };
        match sources[..] {
            _ if reference.role != Role::Plain => None,
            [] if is_outermost => Some(Owner::RowUnderCheck),
            [id] if !is_free && has_it(&id) => Some(Owner::Source(id)),
            _ => None,
        }
    }
}
