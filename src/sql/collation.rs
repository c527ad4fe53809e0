//! Keeps the collation of a masked column on SQLite, where only a plain column has one.

use sea_orm::{
    DbBackend,
    sea_query::{ArrayType, ColumnName, ColumnRef, Expr, SelectExpr, SelectStatement, UnionType},
};

use super::private;
use crate::policy::{Column, Table};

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

fn is_masked_text(column: &Column, item: &SelectExpr) -> bool {
    let is_text = matches!(
        column.value_type,
        ArrayType::String | ArrayType::Char | ArrayType::Enum(_)
    );
    is_text && !matches!(item.expr, Expr::Column(_))
}
