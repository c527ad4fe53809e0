//! Finds the comparisons of times in a rule for SQLite, at any depth.

use sea_orm::{
    DbBackend,
    sea_query::{BinOper, ColumnName, ColumnRef, ColumnType, Expr, ExprTrait},
};

use super::{text::Text, times, tree};
use crate::{policy::Table, sql::reader};

const SQLITE: DbBackend = DbBackend::Sqlite;

/// The rule with its times compared as times, if it has any.
pub(super) fn amended(expr: &Expr, table: &Table, is_in_subquery: bool) -> Option<Expr> {
    let is_inner = is_in_subquery || matches!(expr, Expr::SubQuery(..));
    let inner = tree::map_children(expr, SQLITE, &mut |it| amended(it, table, is_inner));
    let current = inner.as_ref().unwrap_or(expr);
    let outer = match current {
        Expr::Custom(sql) => in_fragment(sql, &[], table),
        Expr::CustomWithExpr(sql, parts) => in_fragment(sql, parts, table),
        _ => times::compared(current, &|it| type_of(it, table, is_in_subquery)),
    };
    outer.or(inner)
}

fn type_of(expr: &Expr, table: &Table, is_in_subquery: bool) -> Option<ColumnType> {
    let Expr::Column(ColumnRef::Column(ColumnName(of, name))) = expr else {
        return None;
    };
    let is_ours = of
        .as_ref()
        .map_or(!is_in_subquery, |it| it.1.inner() == table.name);
    let at = table.position(&name.inner()).filter(|_| is_ours)?;
    Some(table.columns[at].sql_type.clone())
}

/// In raw SQL, the comparisons whose operands are each a name, a value or a call.
fn in_fragment(sql: &str, parts: &[Expr], table: &Table) -> Option<Expr> {
    let comparisons = reader::simple_comparisons(sql);
    comparisons.first()?;
    let text = Text::new(sql, parts)?;
    let types = |it: &Expr| match it {
        Expr::Custom(path) => {
            let path = path.replace(['"', '`'], "");
            let own = path.strip_prefix(&format!("{}.", table.name));
            let at = table.position(own.unwrap_or(&path))?;
            Some(table.columns[at].sql_type.clone())
        }
        _ => type_of(it, table, true),
    };
    let replaced = comparisons.into_iter().filter_map(|found| {
        let (left, right) = (
            text.part(found.left.clone()),
            text.part(found.right.clone()),
        );
        let end = found.upper.as_ref().unwrap_or(&found.right).end;
        let right = match found.upper {
            Some(upper) => right.binary(BinOper::And, text.part(upper)),
            None => right,
        };
        let new = times::compared(&left.binary(found.operator, right), &types)?;
        Some((found.left.start..end, Expr::Tuple(vec![new])))
    });
    let replaced: Vec<_> = replaced.collect();
    (!replaced.is_empty()).then(|| text.with(replaced))
}
