//! Reads rows with the terms that hold on each.

use std::collections::HashMap;

use sea_orm::{
    DbBackend, QueryResult, Statement,
    sea_query::{Expr, LockType, SelectStatement},
};

use super::{Address, Addresses, By, in_batches};
use crate::{
    attributes::Mask,
    error::Result,
    permit::{Decision, Term},
    policy::{Column, ListId},
    sql::{
        Context, Db, Key, Moment, Test, db, keys,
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
    /// Which of [`Extras::tests`] it passes.
    pub(crate) passed: Vec<bool>,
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

/// What a survey reads beyond the entity's columns and the terms.
#[derive(Default)]
pub(crate) struct Extras {
    pub(crate) cells: Vec<Extra>,
    pub(crate) tests: Vec<Test>,
}

pub(crate) struct Survey<'a> {
    pub(crate) addresses: &'a Addresses<'a>,
    pub(crate) write: &'a Grants,
    pub(crate) read: &'a Grants,
    pub(crate) when: Moment,
    /// Whether this transaction holds the rows' locks.
    pub(crate) locked: bool,
    pub(crate) extras: Extras,
}

/// A statement of a survey, and how to read its flags.
struct Asked {
    statement: Statement,
    flags: Vec<String>,
    write: Vec<Needs>,
    read: Vec<Needs>,
}

impl Survey<'_> {
    /// A statement of its own after the lock, since one that waits for a lock goes on to evaluate
    /// its subqueries on the data from before the wait.
    pub(crate) async fn of(&self, db: &dyn Db, (by, keys): (By, &[Key])) -> Result<Vec<Surveyed>> {
        let (backend, tests) = (db.backend(), &self.extras.tests[..]);
        let mut found = Vec::with_capacity(keys.len());
        for batch in in_batches(keys, backend) {
            match self.asked((by, batch), tests, backend) {
                Ok(asked) => found.extend(self.rows(db, asked, tests.len()).await?),
                // The extra tests repeat parts of the terms, whose long lists may fit only once.
                Err(_) if !tests.is_empty() => {
                    let mut rows = self
                        .rows(db, self.asked((by, batch), &[], backend)?, 0)
                        .await?;
                    self.ask_tests_apart(db, (by, batch), &mut rows).await?;
                    found.extend(rows);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(found)
    }

    /// The rows with their own cells and the results of these tests.
    fn select(
        &self,
        (by, keys): (By, &[Key]),
        tests: &[Test],
        backend: DbBackend,
    ) -> SelectStatement {
        let (table, mut select) = (self.addresses.table, SelectStatement::new());
        for column in &table.columns {
            select.expr_as((column.select_as)(table.qualified(column)), column.iden());
        }
        for (at, test) in tests.iter().enumerate() {
            select.expr_as(test.clone().into_flag(), private("passed", at));
        }
        select.from(table.table_ref());
        select.and_where(self.addresses.test(by, keys).into_expr());
        if self.locked && backend == DbBackend::MySql {
            // A plain read would come from the snapshot of the caller's transaction.
            select.lock(LockType::Update);
        }
        select
    }

    fn asked(&self, wanted: (By, &[Key]), tests: &[Test], backend: DbBackend) -> Result<Asked> {
        let (mut context, mut flags) = (Context::new(backend), Flags::default());
        let goal = Goal::of_keys(wanted.1.len());
        context.expect(goal);
        let write = flags.add(self.write, self.when, &mut context)?;
        let read = flags.add(self.read, Moment::Before, &mut context)?;
        let mut select = self.select(wanted, tests, backend);
        for (extra, name) in &self.extras.cells {
            select.expr_as(extra.clone(), name.clone());
        }
        let (decision, reach) = (&self.write.decision, goal.into());
        let (flags, _) = flags.select(&mut select, decision, &reach, Test::Always, &mut context);
        Ok(Asked {
            statement: context.finish(select)?,
            flags,
            write,
            read,
        })
    }

    async fn rows(&self, db: &dyn Db, asked: Asked, tests: usize) -> Result<Vec<Surveyed>> {
        let mut found = Vec::new();
        for row in db.rows(asked.statement).await? {
            let set = asked.flags.iter().map(|name| is_set(&row, name));
            let set = set.collect::<Result<Vec<_>>>()?;
            let holds = |needs: &Needs| {
                let needs = needs.as_ref();
                needs.is_some_and(|it| it.iter().all(|&at| set.get(at) == Some(&true)))
            };
            found.push(Surveyed {
                key: keys::read(self.addresses.table, &row, own_name)?,
                address: self.addresses.read_as(&row, own_name)?,
                writable: asked.write.iter().map(holds).collect(),
                readable: asked.read.iter().map(holds).collect(),
                passed: passed(&row, tests)?,
                row,
            });
        }
        Ok(found)
    }

    /// Rows that share an address are refused further on, so it does not matter whose results they get.
    async fn ask_tests_apart(
        &self,
        db: &dyn Db,
        wanted: (By, &[Key]),
        rows: &mut [Surveyed],
    ) -> Result<()> {
        let (tests, mut results) = (&self.extras.tests, HashMap::new());
        let select = self.select(wanted, tests, db.backend());
        for row in db.rows(db::sendable(&select, db.backend())?).await? {
            let address = self.addresses.read_as(&row, own_name)?;
            results.insert(address, passed(&row, tests.len())?);
        }
        for row in rows {
            row.passed = results.get(&row.address).cloned().unwrap_or_default();
        }
        Ok(())
    }
}

fn own_name(_: usize, column: &Column) -> String {
    column.name.clone()
}

fn passed(row: &QueryResult, tests: usize) -> Result<Vec<bool>> {
    let results = (0..tests).map(|at| is_set(row, &private("passed", at)));
    results.collect()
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
