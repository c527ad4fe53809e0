//! Reads rows with the terms that hold on each.

use sea_orm::{
    DbBackend, QueryResult,
    sea_query::{Expr, LockType, SelectStatement},
};

use super::{Address, Addresses, By, in_batches};
use crate::{
    attributes::Mask,
    error::Result,
    permit::{Decision, Term},
    policy::{Column, ListId},
    sql::{
        Context, Db, Key, Moment, Test, keys,
        picker::is_set,
        planner::{Goal, Reach},
        private,
    },
};

/// A decision with its terms, whose positions the flags of a row go by.
pub(crate) struct Grants {
    pub(crate) decision: Decision,
    pub(crate) terms: Vec<Term>,
}

impl Grants {
    pub(crate) fn new(decision: Decision) -> Self {
        let terms = decision.terms();
        Self { decision, terms }
    }

    /// Each field's mask on a row where these terms hold.
    pub(crate) fn masks(&self, holding: &[bool]) -> Vec<Mask> {
        let terms = self.terms.iter().zip(holding).filter(|(_, holds)| **holds);
        let lists: Vec<ListId> = terms.flat_map(|(term, _)| &term.lists).copied().collect();
        self.decision.field_masks(&lists)
    }
}

/// A row with all its cells, hidden ones too.
pub(crate) struct Surveyed {
    /// As the entity's types read it.
    pub(crate) key: Key,
    pub(crate) address: Address,
    pub(crate) row: QueryResult,
    /// Which terms of the write hold.
    pub(crate) writable: Vec<bool>,
    /// Which terms of the read permit hold.
    pub(crate) readable: Vec<bool>,
}

impl Surveyed {
    pub(crate) fn is_writable(&self) -> bool {
        self.writable.contains(&true)
    }

    pub(crate) fn is_readable(&self) -> bool {
        self.readable.contains(&true)
    }
}

/// Something more to select of each row, and its name.
pub(crate) type Extra = (Expr, String);

pub(crate) struct Survey<'a> {
    pub(crate) addresses: &'a Addresses<'a>,
    pub(crate) write: &'a Grants,
    pub(crate) read: &'a Grants,
    pub(crate) when: Moment,
    /// Whether this transaction holds the rows' locks.
    pub(crate) locked: bool,
    pub(crate) extras: Vec<Extra>,
}

impl Survey<'_> {
    /// A statement of its own after the lock, since one that waits for a lock goes on to evaluate
    /// its subqueries on the data from before the wait.
    pub(crate) async fn of(&self, db: &dyn Db, (by, keys): (By, &[Key])) -> Result<Vec<Surveyed>> {
        let (table, backend) = (self.addresses.table, db.backend());
        let mut found = Vec::with_capacity(keys.len());
        for batch in in_batches(keys, backend) {
            let (mut context, mut flags) = (Context::new(backend), Flags::default());
            let goal = Goal::of_keys(batch.len());
            context.expect(goal);
            let write = flags.add(self.write, self.when, &mut context)?;
            let read = flags.add(self.read, Moment::Before, &mut context)?;

            let mut select = SelectStatement::new();
            for column in &table.columns {
                select.expr_as((column.select_as)(table.qualified(column)), column.iden());
            }
            for (extra, name) in &self.extras {
                select.expr_as(extra.clone(), name.clone());
            }
            let decision = &self.write.decision;
            let (names, _) = flags.select(
                &mut select,
                decision,
                &goal.into(),
                Test::Always,
                &mut context,
            );
            select.from(table.table_ref());
            select.and_where(self.addresses.test(by, batch).into_expr());
            if self.locked && backend == DbBackend::MySql {
                // A plain read would come from the snapshot of the caller's transaction.
                select.lock(LockType::Update);
            }
            for row in db.rows(context.finish(select)?).await? {
                let set = names.iter().map(|name| is_set(&row, name));
                let set = set.collect::<Result<Vec<_>>>()?;
                let holds = |needs: &Needs| {
                    let needs = needs.as_ref();
                    needs.is_some_and(|it| it.iter().all(|&at| set.get(at) == Some(&true)))
                };
                let name = |_, column: &Column| column.name.clone();
                found.push(Surveyed {
                    key: keys::read(table, &row, name)?,
                    address: self.addresses.read_as(&row, name)?,
                    writable: write.iter().map(holds).collect(),
                    readable: read.iter().map(holds).collect(),
                    row,
                });
            }
        }
        Ok(found)
    }
}

/// The flags that all have to be set for a term to hold. `None` if it never does.
pub(super) type Needs = Option<Vec<usize>>;

/// A flag for each rule and restriction, so that one is written once however many terms share it.
#[derive(Default)]
pub(super) struct Flags(Vec<Test>);

impl Flags {
    pub(super) fn add(
        &mut self,
        grants: &Grants,
        when: Moment,
        context: &mut Context,
    ) -> Result<Vec<Needs>> {
        let terms = grants.terms.iter();
        terms
            .map(|term| self.add_term(&grants.decision, term, when, context))
            .collect()
    }

    pub(super) fn add_term(
        &mut self,
        decision: &Decision,
        term: &Term,
        when: Moment,
        context: &mut Context,
    ) -> Result<Needs> {
        let mut unrestricted = term.clone();
        let restrictions = std::mem::take(&mut unrestricted.restrictions);
        let mut tests = vec![context.term(decision, &unrestricted, when)?];
        for restriction in restrictions {
            tests.push(context.restrictions(decision, &[restriction], when)?);
        }
        if tests.contains(&Test::Never) {
            return Ok(None);
        }
        let tests = tests.into_iter().filter(|test| *test != Test::Always);
        Ok(Some(tests.map(|test| test.add_once(&mut self.0)).collect()))
    }

    /// Adds the flags to a select list, planned with its filter. Returns their names and the filter.
    pub(super) fn select(
        self,
        select: &mut SelectStatement,
        decision: &Decision,
        reach: &Reach,
        filter: Test,
        context: &mut Context,
    ) -> (Vec<String>, Test) {
        let planned = context.plan(decision, reach, filter, self.0);
        let flags = planned.flags.into_iter().enumerate().map(|(at, test)| {
            select.expr_as(test.into_flag(), private("flag", at));
            private("flag", at)
        });
        (flags.collect(), planned.filter)
    }
}
