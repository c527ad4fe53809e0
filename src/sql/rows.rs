//! SQL that asks for a whole row of a protected table, and not for its columns by name.
//!
//! The masked table carries hidden cells and flags under private names, which a whole row would show.

use std::sync::Arc;

use sea_orm::sea_query::{ColumnRef, Expr, SelectExpr};

use super::{
    Context, Query,
    draft::{Draft, mentioned, select_list},
    reader::Words,
};
use crate::error::{Error, Result};

impl Draft {
    /// Has the masked table offer the columns that this SQL may read of it.
    pub(super) fn serve(
        &mut self,
        query: &Query,
        words: &Words,
        context: &mut Context,
    ) -> Result<()> {
        let name = &self.table.name;
        if words.uses_row(name, &self.table) && !self.has_plain_rows(query) {
            return Err(whole_row(name));
        }
        for column in mentioned(&self.table, name, &[words]) {
            self.masked.cell(column);
        }
        context.parts.push((words.clone(), Arc::clone(&self.table)));
        Ok(())
    }

    /// Whether a row of the masked table is just a row of the real one.
    pub(super) fn has_plain_rows(&self, query: &Query) -> bool {
        self.masked.hides_nothing() && query.capabilities.is_empty()
    }
}

pub(super) fn whole_row(alias: &str) -> Error {
    Error::wiring(format!(
        "the query uses a whole row of {alias:?} or a column that its entity lacks, and could read \
         hidden cells without a permit; name the entity's columns"
    ))
}

/// The caller's select list, with the columns in the place of `table.*`.
pub(super) fn spelt_out(query: &Query) -> Result<Vec<SelectExpr>> {
    let (table, mut list) = (query.decision.table()?, Vec::new());
    for item in select_list(query) {
        match &item.expr {
            Expr::Column(ColumnRef::Asterisk(Some(of))) if of.1.inner() == table.name => {
                list.extend(table.columns.iter().map(|it| SelectExpr {
                    expr: (it.select_as)(table.qualified(it)),
                    alias: Some(it.iden()),
                    window: None,
                }));
            }
            _ => list.push(item),
        }
    }
    Ok(list)
}
