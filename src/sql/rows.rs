//! SQL that asks for a whole row of a protected table, and not for its columns by name.
//!
//! The masked table carries hidden cells and flags under private names, which a whole row would show.

use sea_orm::sea_query::{ColumnRef, Expr, SelectExpr};

use super::{
    Query,
    draft::{Draft, mentioned, select_list},
    reader::Words,
};
use crate::error::{Error, Result};

impl Draft {
    /// Has the masked table offer the columns that this SQL may read of it.
    pub(super) fn serve(&mut self, query: &Query, words: &Words) -> Result<()> {
        let name = &self.table.name;
        if words.uses_row(name, &self.table)
            && !(self.masked.hides_nothing() && query.capabilities.is_empty())
        {
            return Err(whole_row(name));
        }
        for column in mentioned(&self.table, name, &[words]) {
            self.masked.cell(column);
        }
        Ok(())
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
