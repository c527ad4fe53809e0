//! Finds the comparisons of times in a rule for SQLite, at any depth.

use std::ops::Range;

use sea_orm::{
    DbBackend,
    sea_query::{BinOper, ColumnName, ColumnRef, ColumnType, Expr, ExprTrait},
};

use super::{text::Text, times, tree};
use crate::{
    policy::Table,
    sql::{
        Test,
        reader::{self, Comparison, Operand},
        value,
    },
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

/// Raw SQL with its times compared as times, if it has any.
fn in_fragment(sql: &str, parts: &[Expr], typed: &Typed) -> Option<Expr> {
    let comparisons = reader::comparisons(sql);
    // A rule from a file comes with its own comparisons corrected.
    comparisons.first().filter(|_| !times::is_corrected(sql))?;
    let text = Text::new(sql, parts)?;
    let types = |it: &Expr| match it {
        Expr::Custom(path) => {
            let path = path.replace(['"', '`'], "");
            let own = path.strip_prefix(&format!("{}.", typed.table.name));
            typed.of(own.unwrap_or(&path))
        }
        _ => type_of(it, typed, true),
    };
    // From the last to the first, so that a comparison takes in those inside its operands.
    let mut replaced = Vec::<(Range<usize>, Expr)>::new();
    for found in comparisons.iter().rev() {
        let span = found.span();
        let inside = replaced.partition_point(|it| it.0.start < span.end);
        if let Some(new) = times::compared(&as_expr(found, &text, &replaced[..inside]), &types) {
            replaced.splice(..inside, [(span, Expr::Tuple(vec![new]))]);
        }
    }
    (!replaced.is_empty()).then(|| text.with(replaced))
}

fn as_expr(found: &Comparison, text: &Text, replaced: &[(Range<usize>, Expr)]) -> Expr {
    let part = |range: &Range<usize>| text.part(range.clone(), replaced);
    let operand = |it: &Operand| match it.items.is_empty() {
        true => part(&it.span),
        false => Expr::Tuple(it.items.iter().map(part).collect()),
    };
    let right = match &found.upper {
        Some(upper) => operand(&found.right).binary(BinOper::And, operand(upper)),
        None => operand(&found.right),
    };
    operand(&found.left).binary(found.operator, right)
}
