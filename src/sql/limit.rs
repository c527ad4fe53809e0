//! A permit's rows as a condition, for queries written by hand.

use sea_orm::{Condition, DbBackend};

use super::{Context, engine, planner::Goal};
use crate::{
    error::Result,
    permit::{Permit, Term},
};

impl<R> Permit<R> {
    /// The rows that the user owns: the OR of the rules of their definitions that name the action,
    /// with the restrictions ANDed on. With no rule it is FALSE, also under an `any` grant.
    ///
    /// It filters rows and hides no field. The table has to be in the query under its own name.
    ///
    /// # Errors
    ///
    /// A denied permit, a rule that fails, or hooks that [`load_hooks`](Self::load_hooks) has not run.
    pub fn limit_own(&self, backend: DbBackend) -> Result<Condition> {
        self.limit(self.decision().own_terms(), backend)
    }

    /// Every permitted row: as [`limit_own`](Self::limit_own), but widened by `any` grants.
    pub fn limit_permitted(&self, backend: DbBackend) -> Result<Condition> {
        self.limit(self.decision().terms(), backend)
    }

    fn limit(&self, terms: Vec<Term>, backend: DbBackend) -> Result<Condition> {
        self.decision().require()?;
        let mut context = Context::standalone(backend);
        let filter = context.evaluate(self.decision(), terms)?.filter();
        let filter = context.plan_filter(self.decision(), Goal::Unknown, filter);
        Ok(engine::standalone(filter.into_expr(), backend)?.into())
    }
}
