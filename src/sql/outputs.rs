//! What a statement selects of each row that will be picked.

use std::sync::{Arc, OnceLock};

use sea_orm::sea_query::{IntoIden, SelectExpr};

use super::{
    Context, Output, Picker, Projection, Purpose, Query,
    draft::{Draft, beyond_columns, column_of, select_list},
    private,
};
use crate::error::{Error, Result};

/// Keeps the caller's `ORDER BY secret` from meaning the raw cell that is selected under that name.
const OUTPUT_PREFIX: &str = "_rg__";

impl Query {
    /// The select list as what the database computes, and what is read from the table as it is.
    pub(super) fn split_list(&self, of: Projection) -> Result<(Vec<SelectExpr>, Vec<Output>)> {
        let (table, list) = (self.decision.table()?, select_list(self));
        if !of.partial {
            let beyond = beyond_columns(table, list).ok_or_else(|| {
                Error::wiring(
                    "the query does not select whole models; read it with `into_partial_model`, \
                     `into_model` or `into_tuple`",
                )
            })?;
            return Ok((beyond, Vec::new()));
        }
        let (mut computed, mut outputs) = (Vec::new(), Vec::new());
        for mut item in list {
            let column = column_of(table, &item.expr);
            let own_name = column
                .and_then(|at| table.columns.get(at))
                .map(|it| it.iden());
            let name = item.alias.clone().or(own_name).ok_or_else(|| {
                Error::wiring("a partial model selects an expression without a name; give it one")
            })?;
            if column.is_none() {
                item.alias = Some(name.clone());
                computed.push(item);
            }
            let name = name.to_string();
            outputs.push(Output { name, column });
        }
        Ok((computed, outputs))
    }

    pub(super) fn add_outputs(
        &self,
        draft: &mut Draft,
        of: Projection,
        outputs: Vec<Output>,
        context: &mut Context,
    ) -> Result<Picker> {
        let table = Arc::clone(&draft.table);
        let needs_prefix = of.partial || draft.masked.has_masks();
        let prefix = if needs_prefix { OUTPUT_PREFIX } else { "" };
        let mut raw: Vec<(usize, &str)> = Vec::new();
        if of.partial {
            draft.select.exprs_mut_for_each(|item| {
                let name = item
                    .alias
                    .as_ref()
                    .map(ToString::to_string)
                    .unwrap_or_default();
                if outputs.iter().any(|output| output.name == name) {
                    item.alias = Some(format!("{prefix}{name}").into_iden());
                }
            });
            raw.extend(
                outputs
                    .iter()
                    .filter_map(|it| Some((it.column?, it.name.as_str()))),
            );
        } else {
            raw.extend(table.columns.iter().map(|it| it.name.as_str()).enumerate());
        }
        for (at, name) in raw {
            let cell = (table.columns[at].select_as)(draft.masked.raw(at));
            match prefix {
                "" => draft.select.expr_as(cell, table.columns[at].iden()),
                _ => draft.select.expr_as(cell, format!("{prefix}{name}")),
            };
        }
        for (part, column) in table.key_columns().enumerate().filter(|_| of.with_key) {
            let key = (column.select_as)(table.qualified(column));
            draft.select.expr_as(key, private("key", part));
        }
        let mut picker = Picker {
            visibility: draft.masked.visibility.clone(),
            flags: Vec::new(),
            positions: OnceLock::new(),
            capabilities: Vec::new(),
            counts: Vec::new(),
            origin: None,
            table,
            prefix,
            outputs,
        };
        for (flag, name) in draft.masked.flags() {
            draft.select.expr_as(flag, name.clone());
            picker.flags.push(name);
        }
        for (at, decision) in self.capabilities.iter().enumerate() {
            let name = private("can", at).into_iden();
            let flag = draft
                .masked
                .add_flag(name.clone(), context.filter(decision)?);
            draft.select.expr_as(flag, name.clone());
            picker.flags.push(name);
            picker.capabilities.push(decision.action_name().into());
        }
        for (at, (purpose, link)) in self.links.iter().enumerate() {
            match purpose {
                Purpose::Count(key) => picker.counts.push((key.clone(), private("count", at))),
                Purpose::Origin => picker.origin = Some(Arc::clone(link.other.decision.table()?)),
                Purpose::Has(_) | Purpose::Join(..) => {}
            }
        }
        Ok(picker)
    }
}
