//! What a statement selects of each row that will be picked.

use std::{
    ops::Range,
    sync::{Arc, OnceLock},
};

use sea_orm::sea_query::{Expr, IntoIden, SelectExpr};

use super::{
    Context, Output, Picker, Projection, Purpose, Query,
    draft::{Draft, beyond_columns, column_of, select_list},
    private,
};
use crate::{
    attributes::Coverage,
    error::{Error, Result},
    permit::Decision,
};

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
            let joined = self.joined().find_map(|(alias, decision)| {
                let table = decision.table().ok()?;
                let at = table.columns.iter().position(|column| {
                    let cell = Expr::col((alias.to_owned(), column.iden()));
                    item.expr == cell || item.expr == (column.select_as)(cell)
                })?;
                Some((Arc::clone(table), at, may_hide(decision, at..at + 1)))
            });
            let may_be_masked = match &joined {
                Some((.., may_hide)) => *may_hide,
                None => column.is_none() && self.may_hide_any(),
            };
            if column.is_none() {
                item.alias = Some(name.clone());
                computed.push(item);
            }
            let name = name.to_string();
            outputs.push(Output {
                name,
                column,
                joined: joined.map(|(table, at, _)| (table, at)),
                may_be_masked,
            });
        }
        Ok((computed, outputs))
    }

    /// The select list of a partial model.
    pub(crate) fn outputs(&self) -> Result<Vec<Output>> {
        let of = Projection {
            partial: true,
            ..Projection::default()
        };
        Ok(self.split_list(of)?.1)
    }

    /// The alias and the decision of each table that is joined under a permit.
    fn joined(&self) -> impl Iterator<Item = (&str, &Decision)> {
        let links = self.links.iter();
        links.filter_map(|(purpose, link)| Some((purpose.alias()?.as_str(), &link.other.decision)))
    }

    fn may_hide_any(&self) -> bool {
        let mut decisions = self.joined().map(|it| it.1).chain([&self.decision]);
        decisions.any(|it| may_hide(it, 0..it.resource().field_count()))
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

/// Whether some grant of the decision shows less than all of these fields.
fn may_hide(decision: &Decision, mut fields: Range<usize>) -> bool {
    let (resource, terms) = (decision.resource(), decision.terms());
    fields.any(|at| {
        terms
            .iter()
            .any(|it| resource.covers(&it.lists, at) != Coverage::Whole)
    })
}
