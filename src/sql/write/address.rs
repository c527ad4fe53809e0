//! How the statements of a write name one row.
//!
//! An entity's key need not be unique in its table: partitions by tenant, heirs and views can
//! repeat it. A row's address is then its key and the further columns that tell it from the others.

use sea_orm::{
    DbBackend, QueryResult,
    sea_query::{ArrayType, Expr, SelectStatement},
};

use super::{Cells, Facts, Grants};
use crate::{
    error::{Error, ErrorKind, Result},
    permit::{Decision, Term},
    policy::{Column, Table},
    sql::{Context, Key, Moment, Test, keys, private, reader::read_rule},
};

/// The values of [`Addresses::columns`] in one row, in a form that finds it again.
pub(crate) type Address = Key;

pub(crate) struct Addresses<'a> {
    pub(crate) table: &'a Table,
    backend: DbBackend,
    /// Positions in the table. The key's come first.
    columns: Vec<usize>,
    /// Whether the database sees to it that no two rows have one address.
    is_unique: bool,
    /// The restrictions under which a key that can repeat is looked up, so that a tenant guard
    /// keeps a write off the other tenants' partitions.
    pub(crate) guard: Test,
}

impl<'a> Addresses<'a> {
    /// For a lookup that writes nothing.
    pub(crate) fn by_key(table: &'a Table, backend: DbBackend) -> Self {
        Self {
            table,
            backend,
            columns: table.key.clone(),
            is_unique: true,
            guard: Test::Always,
        }
    }

    pub(crate) fn of(
        write: &'a Grants,
        read: &Grants,
        facts: &Facts,
        backend: DbBackend,
    ) -> Result<Self> {
        let table = write.decision.keyed_table()?;
        let mut addresses = Self::by_key(table, backend);
        let position = |name: &String| {
            let caseless = |it: &Column| it.name.eq_ignore_ascii_case(name);
            let caseless = || table.columns.iter().position(caseless);
            let at = table.position(name);
            let at = at.or_else(|| caseless().filter(|_| backend != DbBackend::Postgres))?;
            // Any number of rows can have NULL in a unique key.
            (table.key.contains(&at) || !table.columns[at].nullable).then_some(at)
        };
        let unique = facts.unique_keys.iter();
        let unique = unique.filter_map(|names| names.iter().map(position).collect());
        let beyond_key = |mut columns: Vec<usize>| {
            columns.retain(|at| !table.key.contains(at));
            columns
        };
        let further = unique.map(beyond_key).min_by_key(Vec::len);
        if further.as_ref().is_some_and(Vec::is_empty) {
            return Ok(addresses);
        }
        let mut context = Context::as_written(backend);
        addresses.is_unique = further.is_some();
        addresses.columns.extend(match further {
            Some(further) => further,
            None => write.decision.telling_columns(&mut context)?,
        });
        let common = Term::common_restrictions(write.terms.iter().chain(&read.terms));
        addresses.guard = context.restrictions(&write.decision, &common, Moment::Before)?;
        Ok(addresses)
    }

    pub(crate) fn positions(&self) -> &[usize] {
        &self.columns
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = &'a Column> + Clone {
        let table = self.table;
        self.columns.iter().map(|&at| &table.columns[at])
    }

    /// Whether the rows at hand have to show that no two of them have one address.
    pub(super) fn may_repeat(&self) -> bool {
        !self.is_unique
    }

    /// Whether the database sees to it that no two rows have one key.
    pub(crate) fn has_unique_key(&self) -> bool {
        self.is_unique && self.columns.len() == self.table.key.len()
    }

    /// Passes the rows that have one of these keys.
    pub(super) fn with_keys(&self, keys: &[Key]) -> Test {
        keys::among(self.table, keys, self.backend)
    }

    /// Passes the rows at these addresses.
    pub(super) fn at(&self, addresses: &[Address]) -> Test {
        keys::among_by(self.table, &self.columns, addresses, self.backend)
    }

    /// A select list for [`Self::read`], which also serves after `RETURNING`.
    pub(super) fn select(&self) -> SelectStatement {
        self.select_from(|_, column| Expr::col(column.iden()))
    }

    /// The same, of whatever stands for each part.
    pub(super) fn select_from(&self, part: impl Fn(usize, &Column) -> Expr) -> SelectStatement {
        let mut select = SelectStatement::new();
        for (at, column) in self.columns().enumerate() {
            select.expr_as((column.select_as)(part(at, column)), private("key", at));
        }
        select
    }

    pub(super) fn read(&self, rows: &[QueryResult]) -> Result<Vec<Address>> {
        let read = |row| self.read_as(row, |at, _| private("key", at));
        rows.iter().map(read).collect()
    }

    pub(super) fn read_as(
        &self,
        row: &QueryResult,
        name: impl Fn(usize, &Column) -> String,
    ) -> Result<Address> {
        let read = |(at, it)| keys::read_exactly(it, row, &name(at, it), self.backend);
        self.columns().enumerate().map(read).collect()
    }

    /// The address among the cells, if all of it is there.
    pub(super) fn within(&self, cells: &Cells) -> Option<Address> {
        let parts = self.columns.iter().map(|at| cells.get(at).cloned());
        parts.collect::<Option<Key>>().map(keys::as_read)
    }

    pub(crate) fn key_of(&self, address: &Address) -> Key {
        address.iter().take(self.table.key.len()).cloned().collect()
    }

    /// Where a row is once these cells are written to it.
    pub(crate) fn after(&self, address: &Address, cells: &Cells) -> Address {
        let parts = self.columns.iter().zip(address);
        let parts = parts.map(|(at, old)| cells.get(at).unwrap_or(old).clone());
        keys::as_read(parts.collect())
    }

    pub(crate) fn shared(&self) -> Error {
        Error::wiring(format!(
            "several rows of {:?} have one key, so a write could reach the wrong one; give the \
             table a primary key, and its entity all of that key's columns",
            self.table.name
        ))
    }

    /// For a row that was written to an address which another has. A unique key lets that happen
    /// only if it is deferred, and would fail the commit.
    pub(crate) fn taken(&self) -> Error {
        match self.is_unique {
            true => Error::new(ErrorKind::Conflict, "a value that must be unique is taken"),
            false => self.shared(),
        }
    }

    pub(crate) fn lost(&self) -> Error {
        Error::wiring(format!(
            "a row of {:?} is not found again under its key, so it cannot be checked; let no \
             trigger or hook move or delete it, and give the key a Rust type that holds it exactly",
            self.table.name
        ))
    }
}

impl Decision {
    /// The columns beyond the key that the rules read and that compare exactly. Where two rows
    /// with one key are permitted differently, these are what is most likely to differ.
    pub(crate) fn telling_columns(&self, context: &mut Context) -> Result<Vec<usize>> {
        use ArrayType as T;
        let table = self.keyed_table()?;
        let backend = context.backend();
        let reading = read_rule(&context.filter(self)?.into_sql(backend)?, backend, table);
        let is_telling = |(at, column): &(usize, &Column)| {
            let is_exact = matches!(
                column.value_type,
                T::Bool
                    | T::TinyInt
                    | T::SmallInt
                    | T::Int
                    | T::BigInt
                    | T::TinyUnsigned
                    | T::SmallUnsigned
                    | T::Unsigned
                    | T::BigUnsigned
                    | T::Uuid
                    | T::String
                    | T::Enum(_)
            );
            let is_list = matches!(column.sql_type, sea_orm::ColumnType::Array(_));
            is_exact && !is_list && !table.key.contains(at) && reading.may_read(&column.name)
        };
        let telling = table.columns.iter().enumerate().filter(is_telling);
        Ok(telling.map(|(at, _)| at).collect())
    }
}
