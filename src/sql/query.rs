//! A caller's query, with the decision that it runs under.

use std::sync::Arc;

use sea_orm::sea_query::SelectStatement;

use super::{FieldFilter, FieldSort, Key, Link, Purpose, Sort, reader::Unscoped};
use crate::{
    error::{Error, Result},
    permit::Decision,
};

/// Nothing here is checked or evaluated until a statement is made of it.
#[derive(Clone)]
pub(crate) struct Query {
    pub(crate) decision: Decision,
    /// As the caller wrote it, from the real table.
    pub(crate) select: SelectStatement,
    /// Only the rows with these keys.
    pub(crate) keys: Option<Arc<[Key]>>,
    /// A client's filters.
    pub(crate) field_filters: Vec<FieldFilter>,
    /// A client's order, which comes before `sorts`.
    pub(crate) field_sorts: Vec<FieldSort>,
    /// These come after the statement's own `ORDER BY`.
    pub(crate) sorts: Vec<Sort>,
    /// The columns that a partial model does not send as they are, and so a cursor may not hold.
    pub(crate) altered: Vec<usize>,
    pub(crate) links: Vec<(Purpose, Link)>,
    /// The actions of which each row says whether the user may take them.
    pub(crate) capabilities: Vec<Decision>,
    /// The protected tables that the caller may reach without a permit.
    pub(crate) unscoped: Vec<Unscoped>,
    /// The first mistake made in building it, which is reported when it runs.
    pub(crate) mistake: Option<Error>,
}

impl Query {
    pub(crate) fn new(decision: Decision, select: SelectStatement) -> Self {
        Self {
            decision,
            select,
            keys: None,
            field_filters: Vec::new(),
            field_sorts: Vec::new(),
            sorts: Vec::new(),
            altered: Vec::new(),
            links: Vec::new(),
            capabilities: Vec::new(),
            unscoped: Vec::new(),
            mistake: None,
        }
    }

    /// Every permitted row of the decision's table.
    pub(crate) fn of(decision: &Decision) -> Result<Self> {
        let table = decision.table()?;
        let columns = table.columns.iter();
        let select = SelectStatement::new()
            .exprs(columns.map(|column| (column.select_as)(table.qualified(column))))
            .from(table.table_ref())
            .take();
        Ok(Self::new(decision.clone(), select))
    }

    pub(crate) fn fail(&mut self, mistake: Error) {
        self.mistake.get_or_insert(mistake);
    }

    /// Runs the hooks of every decision that a statement of this query evaluates.
    pub(crate) async fn load_hooks(&self) -> Result<()> {
        let (mut decisions, mut pending) = (Vec::new(), vec![self]);
        while let Some(query) = pending.pop() {
            decisions.push(&query.decision);
            decisions.extend(&query.capabilities);
            pending.extend(query.links.iter().flat_map(|(_, link)| link.queries()));
        }
        Decision::load_hooks(&decisions).await
    }
}
