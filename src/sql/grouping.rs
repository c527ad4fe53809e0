//! `GROUP BY` a table's key lets a statement use its other columns. A derived table has no key, so
//! those that are used are added to the groups, which they cannot split.

use sea_orm::{
    DbBackend,
    sea_query::{ColumnName, ColumnRef, ColumnType, Expr, ExprTrait, SelectExpr, SelectStatement},
};

use super::{
    clauses::sorted_by,
    draft::{Draft, mentioned},
    reader::{Calls, Words},
};
use crate::{
    error::Result,
    policy::{Column, Table},
};

/// The place of an item in the select list, as `GROUP BY` and `ORDER BY` take it.
pub(super) fn position(at: usize) -> Expr {
    Expr::Constant((at as u64 + 1).into())
}

pub(super) fn is_column(expr: &Expr, alias: &str, column: &str) -> bool {
    match expr {
        Expr::Column(ColumnRef::Column(ColumnName(of, name))) => {
            name.inner() == column && of.as_ref().is_none_or(|it| it.1.inner() == alias)
        }
        Expr::Custom(sql) => {
            let name = sql.trim().replace(['"', '`'], "");
            let qualified = name.strip_prefix(alias).and_then(|it| it.strip_prefix('.'));
            qualified.unwrap_or(&name) == column
        }
        _ => false,
    }
}

fn is_json(column: &Column) -> bool {
    matches!(column.sql_type, ColumnType::Json)
}

impl Draft {
    pub(super) fn is_grouped_by(&self, alias: &str, column: &str) -> bool {
        let mut groups = self.clauses.groups.iter();
        groups.any(|it| is_column(it, alias, column))
    }

    pub(super) fn is_grouped_by_key(&self, alias: &str, table: &Table) -> bool {
        let mut key = table.key_columns();
        key.all(|it| self.is_grouped_by(alias, &it.name))
    }

    /// Runs once the joins are known.
    pub(super) fn complete_groups(&mut self) -> Result<()> {
        if self.backend == DbBackend::Sqlite || !self.takes_more_groups()? {
            return Ok(());
        }
        let is_keyed = |alias, table| self.is_grouped_by_key(alias, table);
        let mut keyed = self
            .joined
            .iter()
            .filter(|it| is_keyed(&it.alias, &it.table));
        let has_one_row =
            is_keyed(&self.table.name, &self.table) || keyed.any(|it| it.has_one_origin);
        let joined = self.joined.iter();
        let joined =
            joined.filter(|it| is_keyed(&it.alias, &it.table) || has_one_row && it.is_single);
        let mut tables: Vec<_> = joined
            .map(|it| (it.alias.clone(), it.table.clone()))
            .collect();
        if has_one_row {
            tables.push((self.table.name.clone(), self.table.clone()));
            for sort in &self.sorts {
                self.select.add_group_by([self.masked.cell(sort.column)]);
            }
        }
        for (alias, table) in tables {
            self.group_by_used_columns(&alias, &table)?;
        }
        Ok(())
    }

    /// Whether there is a `GROUP BY`, and its last item ends it with no `WITH ROLLUP` or raw clause.
    fn takes_more_groups(&self) -> Result<bool> {
        let Some(last) = self.clauses.groups.last() else {
            return Ok(false);
        };
        let words = Words::of_expr(last.clone(), self.backend)?;
        let rolls_up = self.backend == DbBackend::MySql && words.has_clause(&["rollup"]);
        Ok(!rolls_up && words.late_clauses() == 0)
    }

    /// What is computed from the groups outside the select list.
    fn items_beyond_list(&self) -> Vec<SelectExpr> {
        let (clauses, mut select, mut items) = (&self.clauses, SelectStatement::new(), Vec::new());
        select.exprs(clauses.order.iter().filter_map(sorted_by));
        select.exprs(clauses.having.clone().map(Expr::from));
        select.columns(clauses.distinct_on.iter().cloned());
        if let Some(window) = &clauses.window {
            select.expr_window(Expr::cust("rank()"), window.clone());
        }
        select.exprs_mut_for_each(|item| items.push(item.clone()));
        items
    }

    fn group_by_used_columns(&mut self, alias: &str, table: &Table) -> Result<()> {
        let (backend, mut groups) = (self.backend, Vec::new());
        let cell = |column: &Column| Expr::col((alias.to_owned(), column.iden()));
        let read_by = |words: &Words| {
            let columns = mentioned(table, alias, &[words]).into_iter();
            columns.filter_map(|at| table.columns.get(at))
        };
        // PostgreSQL's `json` and some custom types have no equality, so they are grouped by only
        // where the statement could not run otherwise.
        let is_awkward = |column: &Column| {
            backend == DbBackend::Postgres
                && (is_json(column) || matches!(column.sql_type, ColumnType::Custom(_)))
        };
        let mut list = self.list();
        for (at, item) in list.iter_mut().enumerate() {
            let is_it = |column: &&Column| item.expr == (column.select_as)(cell(column));
            if let Some(column) = table.columns.iter().find(is_it) {
                if is_awkward(column) && is_json(column) {
                    item.expr = item.expr.clone().cast_as("jsonb");
                    item.alias.get_or_insert_with(|| column.iden());
                }
                groups.push(position(at));
                continue;
            }
            let (words, calls) = (
                Words::of_item(item, backend)?,
                Calls::of_item(item, backend),
            );
            let (awkward, plain): (Vec<_>, Vec<_>) = read_by(&words).partition(|it| is_awkward(it));
            groups.extend(plain.into_iter().map(cell));
            match awkward.is_empty() || calls.aggregate {
                true => {}
                false if words.selects_all() || calls.over => {
                    groups.extend(awkward.into_iter().map(cell))
                }
                false => groups.push(position(at)),
            }
        }
        for item in self.items_beyond_list() {
            let has_aggregate = Calls::of_item(&item, backend).aggregate;
            let read = read_by(&Words::of_item(&item, backend)?);
            groups.extend(
                read.filter(|it| !(has_aggregate && is_awkward(it)))
                    .map(cell),
            );
        }
        self.select.clear_selects().exprs(list).add_group_by(groups);
        Ok(())
    }
}
