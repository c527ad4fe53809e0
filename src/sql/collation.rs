//! Keeps the collation of a masked column on SQLite, where only a plain column has one.

use sea_orm::{
    DbBackend,
    sea_query::{ArrayType, ColumnName, ColumnRef, Expr, SelectExpr, SelectStatement, UnionType},
};

use super::{
    Context,
    draft::Draft,
    planner::{Goal, Reach},
    private,
    reader::Words,
};
use crate::{
    error::Result,
    permit::Decision,
    policy::{Column, Table},
};

impl Draft {
    /// The caller's SQL without the columns that its select list just returns. `None` if that is
    /// all of it, or makes no difference.
    pub(super) fn comparing_words(&self, list: &[SelectExpr]) -> Result<Option<Words>> {
        let is_column = |it: &SelectExpr| {
            matches!(it.expr, Expr::Column(ColumnRef::Column(_))) && it.window.is_none()
        };
        if self.backend != DbBackend::Sqlite
            || !list.iter().any(is_column)
            || self.words.has_clause(&["distinct"])
            || self.words.merges_rows()
            || self.words.orders_by_position()
        {
            return Ok(None);
        }
        // The other clauses can reach an item by its alias.
        let is_named = |it: &SelectExpr| {
            let mut alias = it.alias.iter();
            alias.any(|name| self.words.mentions("", &name.inner()))
        };
        let mut rest = self.select.clone();
        rest.exprs_mut_for_each(|item| {
            if is_column(item) && !is_named(item) {
                item.expr = Expr::null();
            }
        });
        Words::of_query(&mut rest, self.backend).map(Some)
    }
}

/// Whether a statement that compares these masked columns needs [`with_collations`]. It is best
/// avoided: SQLite often copies all the rows of a UNION before it joins or sorts them.
pub(super) fn needs_collations<'a>(
    compared: impl Iterator<Item = &'a Column>,
    decision: &Decision,
    reach: &Reach,
    context: &mut Context,
) -> bool {
    if context.backend() != DbBackend::Sqlite {
        return false;
    }
    let text: Vec<_> = compared.filter(|it| is_text(it)).collect();
    // Copying one row costs less than asking.
    !text.is_empty() && (reach.goal == Goal::Row || !context.compares_bytes(decision, &text))
}

/// The same rows as `masked`, a derived table whose items are the table's columns by their own or
/// their private names, and flags.
///
/// A column of a UNION has the collation of its first arm. So that is the real table, without rows.
pub(super) fn with_collations(
    mut masked: SelectStatement,
    table: &Table,
    backend: DbBackend,
) -> SelectStatement {
    if backend != DbBackend::Sqlite {
        return masked;
    }
    let (mut real, mut masks_text) = (SelectStatement::new(), false);
    masked.exprs_mut_for_each(|item| {
        let name = match (&item.alias, &item.expr) {
            (Some(name), _) | (_, Expr::Column(ColumnRef::Column(ColumnName(_, name)))) => name,
            _ => return,
        };
        let column = column_named(table, &name.inner());
        masks_text |= column.is_some_and(|it| is_masked_text(it, item));
        let value = column.map_or(Expr::Constant(0.into()), |it| table.qualified(it));
        real.expr_as(value, name.clone());
    });
    if !masks_text {
        return masked;
    }
    real.from(table.table_ref())
        .and_where(Expr::Constant(0.into()))
        .union(UnionType::All, masked)
        .take()
}

fn column_named<'a>(table: &'a Table, name: &str) -> Option<&'a Column> {
    let is_private = |&at: &usize| name == private("raw", at) || name == private("shown", at);
    let at = table.position(name);
    table
        .columns
        .get(at.or_else(|| (0..table.columns.len()).find(is_private))?)
}

fn is_text(column: &Column) -> bool {
    matches!(
        column.value_type,
        ArrayType::String | ArrayType::Char | ArrayType::Enum(_)
    )
}

fn is_masked_text(column: &Column, item: &SelectExpr) -> bool {
    is_text(column) && !matches!(item.expr, Expr::Column(_))
}
