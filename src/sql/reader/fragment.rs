//! The caller's part of a statement, and which columns of a table it may use.

use std::sync::Arc;

use sea_orm::{
    DbBackend, Value,
    sea_query::{Expr, SelectExpr, SelectStatement},
};

use super::{
    Reading, memory,
    names::{Reference, Role},
    token::may_be_same,
};
use crate::{error::Result, policy::Table, sql::db};

/// Holds the place of the masked table while the caller's query is read.
pub(super) const STAND_IN: &str = "_rg_own";

/// A query, a filter or an expression as it will be rendered, and what that text says.
#[derive(Clone)]
pub(in crate::sql) struct Words {
    pub(super) reading: Arc<Reading>,
    pub(super) has_stand_in: bool,
    /// The last two values that could be a LIMIT or an OFFSET.
    pub(super) last_numbers: [u64; 2],
}

impl Words {
    pub(in crate::sql) fn of(select: &SelectStatement, backend: DbBackend) -> Result<Self> {
        let statement = db::render(select, backend)?;
        let mut last_numbers = [0; 2];
        for value in statement.values.iter().flat_map(|all| &all.0) {
            if let Value::BigUnsigned(Some(number)) = value {
                last_numbers = [last_numbers[1], *number];
            }
        }
        Ok(Self {
            reading: memory::read(&statement.sql, backend),
            has_stand_in: false,
            last_numbers,
        })
    }

    /// For a query that is still to get its FROM. It is left as it was.
    pub(in crate::sql) fn of_query(
        select: &mut SelectStatement,
        backend: DbBackend,
    ) -> Result<Self> {
        let read = Self::of(select.from(STAND_IN), backend);
        select.from_clear();
        Ok(Self {
            has_stand_in: true,
            ..read?
        })
    }

    pub(in crate::sql) fn ends_in_comment(&self) -> bool {
        self.reading.open_comment.is_some()
    }

    pub(in crate::sql) fn of_expr(expr: Expr, backend: DbBackend) -> Result<Self> {
        Self::of(SelectStatement::new().expr(expr), backend)
    }

    /// An item of a select list with its window, and without its name.
    pub(in crate::sql) fn of_item(item: &SelectExpr, backend: DbBackend) -> Result<Self> {
        let unnamed = SelectExpr {
            alias: None,
            ..item.clone()
        };
        Self::of(SelectStatement::new().expr(unnamed), backend)
    }

    pub(super) fn references(&self) -> impl Iterator<Item = &Reference> {
        self.reading.names.references.iter()
    }

    pub(super) fn is(&self, one: &str, other: &str) -> bool {
        may_be_same(one, other, self.reading.backend)
    }

    /// Whether, where the reference stands, `name` may mean a table from outside the text.
    pub(super) fn leads_out(&self, reference: &Reference, name: &str) -> bool {
        let Reading { names, backend, .. } = &*self.reading;
        names
            .meanings(reference.scope, Some(name), *backend, |_| true)
            .is_free
    }

    /// Whether the column may be meant, of the table that goes by `alias`. A subquery's table of
    /// that name does not rule it out: SQLite and MySQL look further if it lacks the column.
    pub(in crate::sql) fn mentions(&self, alias: &str, column: &str) -> bool {
        self.references().any(|it| {
            let is_ours = it
                .qualifier
                .as_ref()
                .is_none_or(|name| self.is(name, alias));
            is_ours && it.column.as_ref().is_some_and(|name| self.is(name, column))
        })
    }

    /// Whether a `*` may stand for the columns of the statement's own tables.
    pub(in crate::sql) fn selects_all(&self) -> bool {
        let names = &self.reading.names;
        let is_outermost = |scope: usize| names.scopes[scope].select.is_none_or(|it| it == 0);
        let mut stars = self.references().filter(|it| it.column.is_none());
        stars.any(|it| {
            it.role == Role::Output || it.qualifier.is_none() && it.scope.is_none_or(is_outermost)
        })
    }

    /// Whether a row of the table that goes by `alias` is used as one value, as in
    /// `row_to_json(alias)` or `alias.*`. An item `alias.*` of the select list is not that.
    pub(in crate::sql) fn uses_row(&self, alias: &str, table: &Table) -> bool {
        self.references().any(|it| self.is_row(it, alias, table))
    }

    fn is_row(&self, reference: &Reference, alias: &str, table: &Table) -> bool {
        let is_column = |name| self.position(name, table).is_some();
        let is_row = match (&reference.qualifier, &reference.column) {
            _ if matches!(reference.role, Role::Keyword | Role::Output) => false,
            (Some(name), None) => self.is(name, alias),
            // PostgreSQL reads `row.f` as `f(row)`.
            (Some(name), Some(column)) => {
                self.reading.backend == DbBackend::Postgres
                    && self.is(name, alias)
                    && !is_column(column)
            }
            // A bare name is a column if there is one, and MySQL's `"name"` a string.
            (None, Some(name)) => {
                reference.role == Role::Plain && self.is(name, alias) && !is_column(name)
            }
            (None, None) => false,
        };
        is_row && self.leads_out(reference, alias)
    }

    /// The columns of `outer` that a subquery over `inner` may read. `None` if it uses the whole row.
    pub(in crate::sql) fn used_from_outside(
        &self,
        inner: &Table,
        outer: &Table,
    ) -> Option<Vec<usize>> {
        let mut used = Vec::new();
        for reference in self
            .references()
            .filter(|it| !self.is_bare_column(it, inner))
        {
            let is_outer = reference
                .qualifier
                .as_ref()
                .is_none_or(|it| self.is(it, &outer.name));
            let is_star = reference.qualifier.is_some() && reference.column.is_none();
            if self.is_row(reference, &outer.name, outer)
                || is_outer && is_star && self.leads_out(reference, &outer.name)
            {
                return None;
            }
            let name = reference.column.as_ref().filter(|_| is_outer);
            used.extend(name.and_then(|it| self.position(it, outer)));
        }
        Some(used)
    }

    /// Whether a query over `table` may name a column that is neither that table's nor its subqueries'.
    pub(in crate::sql) fn may_look_beyond(&self, table: &Table) -> bool {
        self.references().any(|it| match &it.qualifier {
            Some(name) => !self.is(name, &table.name) && self.leads_out(it, name),
            None => {
                it.role == Role::Plain && it.column.is_some() && !self.is_bare_column(it, table)
            }
        })
    }

    fn position(&self, column: &str, table: &Table) -> Option<usize> {
        table
            .columns
            .iter()
            .position(|it| self.is(&it.name, column))
    }

    fn is_bare_column(&self, reference: &Reference, table: &Table) -> bool {
        let name = reference
            .column
            .as_ref()
            .filter(|_| reference.qualifier.is_none());
        name.is_some_and(|it| self.position(it, table).is_some())
    }

    /// Whether a table of the statement's own FROM or joins may go by this name.
    pub(in crate::sql) fn has_source(&self, name: &str) -> bool {
        let names = &self.reading.names;
        let Some(select) = names.selects.first() else {
            return names.tables.iter().any(|it| self.is(&it.name, name));
        };
        let mut sources = select.sources.iter().filter_map(|it| it.name.as_ref());
        sources.any(|it| self.is(it, name))
    }

    /// A column that is qualified by neither `table` nor any table that the text reads itself.
    pub(in crate::sql) fn stray_column(&self, table: &str) -> Option<(String, String)> {
        let Reading { names, backend, .. } = &*self.reading;
        self.references().find_map(|it| {
            let (name, column) = (it.qualifier.as_ref()?, it.column.as_ref()?);
            let meanings = names.meanings(Some(it.scope?), Some(name), *backend, |_| true);
            let is_stray = meanings.sources.is_empty() && !self.is(name, table);
            is_stray.then(|| (name.clone(), column.clone()))
        })
    }
}
