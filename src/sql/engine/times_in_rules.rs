//! Finds the comparisons of times in a rule for SQLite, at any depth.

use sea_orm::{
    DbBackend,
    sea_query::{BinOper, ColumnName, ColumnRef, ColumnType, Expr, ExprTrait},
};

use super::{text::Text, times, tree};
use crate::{
    policy::Table,
    sql::{Test, reader, value},
};

const SQLITE: DbBackend = DbBackend::Sqlite;

/// The columns of a rule's table, less those whose types are best left unknown.
struct Typed<'a> {
    table: &'a Table,
    leaves_key: bool,
}

impl Typed<'_> {
    fn of(&self, column: &str) -> Option<ColumnType> {
        let at = self.table.position(column)?;
        let is_left = self.leaves_key && self.table.key.contains(&at);
        (!is_left).then(|| self.table.columns[at].sql_type.clone())
    }
}

/// The rule with its times compared as times, if it has any.
pub(super) fn corrected(rule: &Expr, table: &Table) -> Option<Expr> {
    // A row that is looked up by its own key has that key's spelling, and a write has to see the `=`.
    let looks_itself_up = |sql: String| {
        let reading = reader::read_rule(&sql, SQLITE, table);
        !reading.own_row_lookups.is_empty()
    };
    let leaves_key = table
        .key_columns()
        .any(|it| value::is_temporal(&it.value_type))
        && Test::Sql(rule.clone())
            .into_sql(SQLITE)
            .is_ok_and(looks_itself_up);
    amended(rule, &Typed { table, leaves_key }, false)
}

fn amended(expr: &Expr, typed: &Typed, is_in_subquery: bool) -> Option<Expr> {
    let is_inner = is_in_subquery || matches!(expr, Expr::SubQuery(..));
    let inner = tree::map_children(expr, SQLITE, &mut |it| amended(it, typed, is_inner));
    let current = inner.as_ref().unwrap_or(expr);
    let outer = match current {
        Expr::Custom(sql) => in_fragment(sql, &[], typed),
        Expr::CustomWithExpr(sql, parts) => in_fragment(sql, parts, typed),
        _ => times::compared(current, &|it| type_of(it, typed, is_in_subquery)),
    };
    outer.or(inner)
}

fn type_of(expr: &Expr, typed: &Typed, is_in_subquery: bool) -> Option<ColumnType> {
    let Expr::Column(ColumnRef::Column(ColumnName(of, name))) = expr else {
        return None;
    };
    let is_ours = of
        .as_ref()
        .map_or(!is_in_subquery, |it| it.1.inner() == typed.table.name);
    typed.of(&name.inner()).filter(|_| is_ours)
}

/// In raw SQL, the comparisons whose operands are each a name, a value or a call.
fn in_fragment(sql: &str, parts: &[Expr], typed: &Typed) -> Option<Expr> {
    let comparisons = reader::simple_comparisons(sql);
    comparisons.first()?;
    let text = Text::new(sql, parts)?;
    let types = |it: &Expr| match it {
        Expr::Custom(path) => {
            let path = path.replace(['"', '`'], "");
            let own = path.strip_prefix(&format!("{}.", typed.table.name));
            typed.of(own.unwrap_or(&path))
        }
        _ => type_of(it, typed, true),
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
