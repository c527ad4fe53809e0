//! The cells of a row that the earlier tests read, in a form that can be compared and bound again.

use sea_orm::{
    DbBackend, QueryResult, Value,
    sea_query::{Expr, ExprTrait},
};

use super::{Earlier, Trial};
use crate::{
    error::Result,
    sql::{
        private, value,
        write::{
            Cells, Extra, Surveyed,
            schema::{StoredColumn, Unset},
        },
    },
};

/// One value for each of [`Earlier::columns`], as the database prints it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Image(pub(super) Vec<Value>);

/// One value for each of [`Earlier::columns`], as an attempt expects it to be stored.
#[derive(PartialEq)]
pub(crate) struct Expected(pub(super) Vec<Expr>);

impl Earlier<'_> {
    pub(super) fn image_cells(&self) -> impl Iterator<Item = Extra> {
        self.columns.iter().enumerate().map(|(at, column)| {
            let cell = Expr::col((self.table.iden(), column.name.clone()));
            (self.printed(column, cell), private("image", at))
        })
    }

    /// Of a row that was selected with [`Self::extras`].
    pub(crate) fn image_of(&self, row: &QueryResult) -> Result<Image> {
        let read = |at| value::read_untyped(row, &private("image", at));
        Ok(Image(
            (0..self.columns.len()).map(read).collect::<Result<_>>()?,
        ))
    }

    /// Without loss, and whatever the column's type.
    fn printed(&self, column: &StoredColumn, cell: Expr) -> Expr {
        let is = |kinds: &[&str]| kinds.iter().any(|it| column.sql_type.starts_with(it));
        match self.backend {
            DbBackend::Postgres => cell.cast_as("text"),
            DbBackend::MySql if is(&["bit"]) => cell.cast_as("UNSIGNED"),
            DbBackend::MySql if is(&["float", "double"]) => cell.cast_as("DOUBLE"),
            // Only the table itself prints the leading zeros.
            DbBackend::MySql if column.sql_type.ends_with("zerofill") => {
                cell.add(Expr::Constant(0.into())).cast_as("CHAR")
            }
            DbBackend::MySql if is(MYSQL_BYTES) => cell.cast_as("BINARY"),
            DbBackend::MySql => Expr::cust_with_expr("CONVERT(? USING utf8mb4)", cell),
            _ => cell,
        }
    }

    /// A printed cell, bound again. The driver keeps a statement of PostgreSQL under its text, with
    /// the types of its first run, so text has to look different from a value of the column's type.
    pub(super) fn bound(&self, printed: &Value) -> Expr {
        match self.backend {
            DbBackend::Postgres => Expr::Value(printed.clone()).cast_as("text"),
            _ => Expr::Value(printed.clone()),
        }
    }

    /// How a row will be stored, unless a trigger has its say. `None` where there is nothing to ask:
    /// an update changes none of the columns, or only the database knows a default.
    pub(crate) fn expected(
        &self,
        given: &Cells,
        old: Option<&Surveyed>,
        trial: Option<&Trial>,
    ) -> Result<Option<Expected>> {
        let old = old.map(|it| self.image_of(&it.row)).transpose()?;
        let (mut cells, mut is_changed) = (Vec::new(), old.is_none() || trial.is_some());
        for (at, stored) in self.columns.iter().enumerate() {
            let position = self.position_of(stored);
            let cell_of = |cells: &Cells| position.and_then(|it| cells.get(&it)).cloned();
            let given = cell_of(given);
            let known = |image: &Image| image.0.get(at).map(|it| self.bound(it));
            let repeated = trial.filter(|it| cell_of(&it.cells) == given);
            is_changed |= given.is_some();
            let cell = match (repeated, position.zip(given), &old) {
                (Some(trial), ..) => known(&trial.image),
                (_, Some((position, given)), _) => Some(self.table.columns[position].bind(given)),
                (.., Some(old)) => known(old),
                _ => (stored.unset == Unset::Null).then(|| self.bound(&Value::String(None))),
            };
            let Some(cell) = cell else {
                return Ok(None);
            };
            cells.push(cell);
        }
        Ok(is_changed.then_some(Expected(cells)))
    }

    pub(super) fn position_of(&self, stored: &StoredColumn) -> Option<usize> {
        let mut columns = self.table.columns.iter();
        columns.position(|it| stored.is_named(&it.name, self.backend))
    }
}

const MYSQL_BYTES: &[&str] = &[
    "binary",
    "varbinary",
    "tinyblob",
    "blob",
    "mediumblob",
    "longblob",
    "geom",
    "point",
    "linestring",
    "polygon",
    "multi",
    "vector",
];
