//! Writes a row filter in the form that the database runs fastest.
//!
//! A filter is `tidy`d, and its OR is then given a `Shape`. Every shape passes the same rows, so
//! what `choose` goes by, the statement's [`Reach`] and the answers to `probe`s, decides only speed.
//! Planning does no I/O: it leaves a `Question`, which its caller answers before planning again.

mod catalogue;
mod choose;
mod collations;
mod probe;
mod reach;
mod recognise;
mod shape;
mod share;
mod tidy;

use std::collections::HashMap;

use sea_orm::{DbBackend, sea_query::CommonTableExpression};

pub(crate) use reach::{Goal, Order, Reach};

use super::{Test, with::Lists};
use crate::{
    permit::Decision,
    policy::{Hint, Planning, Table},
};
use probe::Question;
use recognise::Filter;

/// Ends each probe, for those who read the database's log.
pub(super) const PROBE_MARK: &str = " /* rowgate probe */";

/// The planner's state while one statement is made.
#[derive(Default)]
pub(super) struct Planner {
    /// The statement's `WITH` clause: the ids that hooks listed.
    pub(super) lists: Lists,
    /// The rest of that clause: subqueries that several tests read.
    pub(super) sets: Vec<CommonTableExpression>,
    /// Leaves every rule as it is written.
    is_off: bool,
    has_planned: bool,
    /// Whether someone will answer a question.
    pub(super) may_ask: bool,
    /// Whether the statement is about one row, and so about one row of each parent.
    pub(super) is_lookup: bool,
    question: Option<Question>,
    /// Kept here too, since the policy may forget them at any time.
    answers: HashMap<u64, Hint>,
}

/// The tests of one table in one statement.
pub(crate) struct Planned {
    pub(crate) filter: Test,
    pub(crate) flags: Vec<Test>,
    /// Whether the filter has to run before the enclosing query's order and limit apply.
    pub(crate) is_fenced: bool,
}

/// What is being planned.
#[derive(Clone, Copy)]
struct Subject<'a> {
    decision: &'a Decision,
    table: &'a Table,
    backend: DbBackend,
    planning: Planning,
}

impl Planner {
    /// Switches off, and says whether that can change the statement.
    pub(super) fn withdraw(&mut self) -> bool {
        (self.is_off, self.question) = (true, None);
        self.sets.clear();
        std::mem::take(&mut self.has_planned)
    }

    /// `flags` are tests of the rows that pass `filter`.
    pub(super) fn plan(
        &mut self,
        decision: &Decision,
        backend: DbBackend,
        reach: &Reach,
        filter: Test,
        flags: Vec<Test>,
    ) -> Planned {
        let planning = decision.policy().planning;
        let is_on = planning != Planning::Off && !self.is_off && !reach.locks;
        let Some(table) = decision.resource().table.as_deref().filter(|_| is_on) else {
            return Planned {
                filter,
                flags,
                is_fenced: false,
            };
        };
        self.has_planned = true;
        let subject = Subject {
            decision,
            table,
            backend,
            planning,
        };
        let mut filter = Filter::of(subject.without_repeats(filter));
        let flags = flags.into_iter().map(|it| subject.without_repeats(it));
        let mut flags: Vec<_> = flags.collect();
        let shape = self.choose(subject, reach, &filter);
        if shape.reads_whole_sets() && !matches!(reach.goal, Goal::Unknown | Goal::Parent) {
            self.share(
                subject,
                &mut filter.branches,
                &mut flags,
                reach.repeats_flags,
            );
        }
        let flags = flags.into_iter().map(|it| shape.of_flag(subject, it));
        Planned {
            flags: flags.map(|it| subject.with_lists(it)).collect(),
            filter: subject.with_lists(shape.of_filter(subject, filter)),
            is_fenced: shape.is_fenced(),
        }
    }
}
