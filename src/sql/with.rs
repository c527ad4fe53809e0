//! A statement's `WITH` clause.

use sea_orm::{
    DbBackend,
    sea_query::{Asterisk, CommonTableExpression, SelectStatement, WithClause},
};

use super::{db, private};
use crate::error::Result;

/// Rows that are bound once however often they are read, such as the ids that hooks listed.
#[derive(Default)]
pub(super) struct Lists(Vec<CommonTableExpression>);

impl Lists {
    /// Returns a query for the list's rows.
    pub(super) fn add(&mut self, rows: SelectStatement) -> SelectStatement {
        let name = name(self.0.len());
        let mut list = CommonTableExpression::new();
        list.table_name(name.clone()).query(rows);
        self.0.push(list);
        SelectStatement::new().column(Asterisk).from(name).take()
    }

    pub(super) fn all(&self) -> &[CommonTableExpression] {
        &self.0
    }

    /// MySQL does not count the placeholders of a common table that nothing reads, and the
    /// statement then fails. The other databases ignore such a table.
    pub(super) fn needed_by(
        &self,
        select: &SelectStatement,
        backend: DbBackend,
    ) -> Result<Vec<CommonTableExpression>> {
        if backend != DbBackend::MySql || self.0.is_empty() {
            return Ok(self.0.clone());
        }
        let (mut sql, mut needed) = (db::render(select, backend)?.sql, Vec::new());
        for (at, list) in self.0.iter().enumerate().rev() {
            if !sql.contains(&format!("`{}`", name(at))) {
                continue;
            }
            // It can read those before it.
            if at > 0 {
                sql += &db::render(
                    &with_tables(SelectStatement::new(), [list.clone()]),
                    backend,
                )?
                .sql;
            }
            needed.insert(0, list.clone());
        }
        Ok(needed)
    }
}

fn name(at: usize) -> String {
    private("ids", at)
}

pub(super) fn with_tables(
    mut select: SelectStatement,
    tables: impl IntoIterator<Item = CommonTableExpression>,
) -> SelectStatement {
    let mut tables = tables.into_iter().peekable();
    if tables.peek().is_some() {
        let mut with = WithClause::new();
        for table in tables {
            with.cte(table);
        }
        select.with_cte(with);
    }
    select
}
