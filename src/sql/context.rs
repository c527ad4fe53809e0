//! Evaluates rules for one statement.

use std::{
    collections::HashMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use sea_orm::{
    DbBackend, Statement,
    sea_query::{Expr, ExprTrait, SelectStatement},
};

use super::{
    Db, Test,
    correlation::Part,
    db,
    engine::{self, nesting::Nesting, premise},
    keys,
    planner::{Goal, Planned, Planner, Reach},
    reader::Doubts,
    with::with_tables,
};
use crate::{
    error::{Error, Result},
    permit::{Decision, Term},
    policy::{Column, Effect, Form, Parent, ResourceId, RestrictionId, RuleContext},
};

const MAX_RULES: usize = 1_000;
/// Parent rules multiply: each is expanded wherever it is used.
const MAX_EXPANDED_RULES: usize = 20_000;
/// For one statement. What is still unknown after them is asked for the next.
const MOST_PROBES: usize = 6;

/// Which state of a row is being tested. Only an update has an after.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Moment {
    Before,
    After,
}

pub(crate) struct Context {
    backend: DbBackend,
    /// Whether the ids that hooks list go in a `WITH` clause, which [`Self::finish`] writes.
    shares_lists: bool,
    /// Whether the tests are for a statement of the application's.
    is_standalone: bool,
    planner: Planner,
    /// Whether the caller's SQL has to be written just once, since the statement could not be sent
    /// with parts of it repeated: a long list would be bound twice.
    pub(super) binds_once: bool,
    was_unsendable: bool,
    pub(super) doubts: Doubts,
    /// Of the queries that have been drafted so far, in that order.
    pub(super) parts: Vec<Part>,
    /// By actor, resource and rule, so that a rule runs once and every use of it agrees.
    answers: HashMap<(usize, ResourceId, usize), Option<Test>>,
    expanded: usize,
    nesting: Nesting,
}

/// The terms of a decision, evaluated.
pub(crate) struct Evaluated {
    /// The restrictions that bind every term.
    pub(crate) common: Test,
    /// Each term that can hold, with the rest of its test.
    pub(crate) terms: Vec<(Term, Test)>,
}

impl Evaluated {
    /// The rows on which some term holds.
    pub(crate) fn filter(self) -> Test {
        let terms = self.terms.into_iter().map(|(_, test)| test);
        Test::all([self.common, Test::any(terms)])
    }
}

impl Context {
    /// For a statement that goes through [`Self::finish`], and is planned with what is known.
    pub(crate) fn new(backend: DbBackend) -> Self {
        Self {
            is_standalone: false,
            shares_lists: true,
            ..Self::standalone(backend)
        }
    }

    /// For a condition that has to work in any statement.
    pub(crate) fn standalone(backend: DbBackend) -> Self {
        Self {
            backend,
            is_standalone: true,
            shares_lists: false,
            planner: Planner::default(),
            binds_once: false,
            was_unsendable: false,
            doubts: Doubts::default(),
            parts: Vec::new(),
            answers: HashMap::new(),
            expanded: 0,
            nesting: Nesting::default(),
        }
    }

    /// For tests that go into several of rowgate's statements, and are read as the rules have them.
    pub(crate) fn as_written(backend: DbBackend) -> Self {
        let mut context = Self::new(backend);
        context.planner.withdraw();
        context.shares_lists = false;
        context
    }

    /// Makes a statement, and makes it again whenever the planner has had to ask the database
    /// something. Each rule still runs once.
    pub(crate) async fn planned<T: Send>(
        db: &dyn Db,
        make: impl Fn(&mut Self) -> Result<T> + Send,
    ) -> Result<T> {
        let mut context = Self::new(db.backend());
        let mut probes = if db.is_mock() { MOST_PROBES } else { 0 };
        loop {
            context.planner.may_ask = probes < MOST_PROBES;
            context.expanded = 0;
            context.nesting = Nesting::default();
            let made = match make(&mut context) {
                Err(_) if context.doubts.learn(db).await? => continue,
                // A shape can bind more values than the rules as written, and so too many.
                Err(_) if context.planner.withdraw() => continue,
                Err(_) if context.was_unsendable && !context.binds_once => {
                    context.binds_once = true;
                    continue;
                }
                made => made?,
            };
            if !context.planner.learn(db).await? {
                return Ok(made);
            }
            probes += 1;
        }
    }

    pub(crate) fn backend(&self) -> DbBackend {
        self.backend
    }

    /// Says that the statement is about one row, before its rules are evaluated.
    pub(crate) fn expect(&mut self, goal: Goal) {
        self.planner.is_lookup |= goal == Goal::Row;
    }

    /// A filter, and flags for the rows that pass it, in their fastest shape.
    pub(crate) fn plan(
        &mut self,
        decision: &Decision,
        reach: &Reach,
        filter: Test,
        flags: Vec<Test>,
    ) -> Planned {
        self.planner
            .plan(decision, self.backend, reach, filter, flags)
    }

    /// Whether SQLite is known to give none of these columns a collation.
    pub(super) fn compares_bytes(&mut self, decision: &Decision, columns: &[&Column]) -> bool {
        self.planner.compares_bytes(decision, columns) == Some(true)
    }

    pub(crate) fn plan_filter(&mut self, decision: &Decision, goal: Goal, filter: Test) -> Test {
        self.plan(decision, &goal.into(), filter, Vec::new()).filter
    }

    pub(crate) fn finish(&mut self, select: SelectStatement) -> Result<Statement> {
        let lists = self.planner.lists.needed_by(&select, self.backend)?;
        let tables = lists.into_iter().chain(self.planner.sets.drain(..));
        let statement = db::sendable(&with_tables(select, tables), self.backend);
        self.was_unsendable = statement.is_err();
        self.doubts.refuse_commented_out(statement?)
    }

    /// Puts a query in the statement's `WITH` clause, and returns one for its rows.
    pub(super) fn share(&mut self, rows: SelectStatement) -> SelectStatement {
        self.planner.lists.add(rows)
    }

    /// The permitted rows. Hooks must have been loaded.
    pub(crate) fn filter(&mut self, decision: &Decision) -> Result<Test> {
        Ok(self.evaluate(decision, decision.terms())?.filter())
    }

    pub(crate) fn evaluate(&mut self, decision: &Decision, terms: Vec<Term>) -> Result<Evaluated> {
        if terms.len() > MAX_RULES {
            return Err(Error::wiring(format!(
                "the user has more than {MAX_RULES} rules for one action on {:?}; let one rule \
                 cover many roles, with a list or a subquery",
                decision.resource_name()
            )));
        }
        self.nesting.meet(decision);
        let common = Term::common_restrictions(&terms);
        let mut evaluated = Evaluated {
            common: self.restrictions(decision, &common, Moment::Before)?,
            terms: Vec::new(),
        };
        for mut term in terms {
            term.restrictions.retain(|id| !common.contains(id));
            let test = self.term(decision, &term, Moment::Before)?;
            if test != Test::Never && evaluated.common != Test::Never {
                evaluated.terms.push((term, test));
            }
        }
        Ok(evaluated)
    }

    /// The rows on which one term holds.
    pub(crate) fn term(&mut self, decision: &Decision, term: &Term, when: Moment) -> Result<Test> {
        let owned = match term.rule {
            Some(rule) => self.rule(decision, decision.policy().rule(rule))?,
            None => Some(Test::Always),
        };
        let restrictions = self.restrictions(decision, &term.restrictions, when)?;
        Ok(Test::all([owned.unwrap_or(Test::Never), restrictions]))
    }

    /// The rows that all of these let through.
    pub(crate) fn restrictions(
        &mut self,
        decision: &Decision,
        ids: &[RestrictionId],
        when: Moment,
    ) -> Result<Test> {
        let (policy, mut tests) = (decision.policy(), Vec::new());
        for restriction in ids.iter().map(|&id| policy.restriction(id)) {
            if restriction.before_only && when == Moment::After {
                continue;
            }
            let answer = self.rule(decision, policy.rule(restriction.rule))?;
            tests.push(match (answer, restriction.effect) {
                (None, _) => Test::Never,
                (Some(test), Effect::Require) => test,
                (Some(test), Effect::Forbid) => premise::blocked_by(test, self.backend).fails(),
            });
        }
        Ok(Test::all(tests))
    }

    /// `None` where the rule has no answer for this user.
    fn rule(&mut self, decision: &Decision, form: &Arc<Form>) -> Result<Option<Test>> {
        self.nesting.meet(decision);
        let answers = form.leaves().into_iter().map(|leaf| {
            Ok(match (self.leaf(decision, leaf)?, leaf.as_ref()) {
                (Some(test), Form::Condition(_)) => {
                    Some(self.nesting.fenced(test, decision.table()?, self.backend))
                }
                (answer, _) => answer,
            })
        });
        let answers = answers.collect::<Result<Vec<_>>>()?;
        Ok(Option::<Vec<_>>::from_iter(answers).map(Test::all))
    }

    fn leaf(&mut self, decision: &Decision, form: &Arc<Form>) -> Result<Option<Test>> {
        self.expanded += 1;
        if self.expanded > MAX_EXPANDED_RULES {
            return Err(Error::wiring(format!(
                "one statement would hold more than {MAX_EXPANDED_RULES} rules; let fewer \
                 definitions defer to parents"
            )));
        }
        let actor = decision.actor();
        let address = Arc::as_ptr(form).addr();
        let known = (actor.identity(), decision.resource_id(), address);
        if let Some(answer) = self.answers.get(&known) {
            return Ok(answer.clone());
        }
        let answer = match form.as_ref() {
            Form::Parent(parent) => return self.parent(decision, parent).map(Some),
            Form::Condition(condition) => {
                let context = RuleContext {
                    backend: self.backend,
                    table: decision.table()?,
                };
                let ask = AssertUnwindSafe(|| condition(actor.any_user(), &context));
                let answer = catch_unwind(ask).map_err(|_| Error::wiring("a rule panicked"))??;
                let test = answer.map(Test::of_rule).transpose()?;
                let own = &context.table.name;
                let stray = test
                    .as_ref()
                    .and_then(|it| it.stray_column(own, self.backend));
                if let Some((table, column)) = stray {
                    return Err(Error::wiring(format!(
                        "a rule for {:?} on {:?} reads {table}.{column}, which is not of the table \
                         {own:?}; use its own columns, a subquery or `Rule::parent`",
                        decision.action_name(),
                        decision.resource_name(),
                    )));
                }
                let amend = |it| engine::rule(it, context.table, self.backend, self.is_standalone);
                test.map(amend).transpose()?
            }
            Form::Hooks(_) | Form::Both(..) => Some(self.hooks(decision, form)?),
        };
        self.answers.insert(known, answer.clone());
        Ok(answer)
    }

    fn parent(&mut self, child: &Decision, parent: &Parent) -> Result<Test> {
        let Some((resource, action)) = child.policy().parent(parent) else {
            return Ok(Test::Never);
        };
        let decision = Decision::new(child.actor().clone(), resource, action);
        let outer = self.nesting.enter_parent();
        let filter = self.filter(&decision)?;
        let fences = self.nesting.leave_parent(outer);
        if filter == Test::Never {
            return Ok(Test::Never);
        }
        let goal = if self.is_standalone {
            Goal::Unknown
        } else {
            Goal::Parent
        };
        let filter = self.plan_filter(&decision, goal, filter);
        let (table, child) = (decision.table()?, child.table()?);
        let mut permitted = SelectStatement::new();
        match parent.to.as_slice() {
            [] => permitted.exprs(table.key_columns().map(|it| table.qualified(it))),
            named => permitted.columns(named.iter().map(|it| (table.iden(), it.clone()))),
        };
        permitted.from(table.table_ref());
        permitted.and_where(Test::all([filter, fences]).into_expr());
        let from = parent.from.iter();
        let from = from.map(|name| Expr::col((child.iden(), name.clone())));
        let test = keys::row(from).in_subquery(permitted);
        Ok(Test::Sql(match self.is_standalone {
            true => engine::standalone_parent(test, child, self.backend),
            false => test,
        }))
    }

    fn hooks(&mut self, decision: &Decision, form: &Arc<Form>) -> Result<Test> {
        let ids = decision.actor().hook(form).listed().ok_or_else(|| {
            Error::wiring("a rule's hooks have not run yet; await `permit.load_hooks()` first")
        })??;
        let table = decision.table()?;
        let owned = ids.iter().map(|id| keys::from_id(table, id));
        let owned = owned.collect::<Result<Vec<_>>>()?;
        if !self.shares_lists || owned.is_empty() {
            return Ok(keys::among(table, &owned, self.backend));
        }
        let rows = keys::as_rows(table, &owned, self.backend);
        let listed = self.planner.lists.add(rows);
        Ok(Test::Sql(keys::of(table).in_subquery(listed)))
    }
}
