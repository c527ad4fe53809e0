//! The questions that the planner puts to the database. Each reads a bounded number of rows through
//! indexes, and its answer is kept for a while.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
    time::{SystemTime, UNIX_EPOCH},
};

use sea_orm::{
    DbBackend, Order, QueryResult, Statement, Value,
    sea_query::{Asterisk, Expr, ExprTrait, SelectStatement},
};
use tracing::Instrument;

use super::{
    PROBE_MARK, Planner, Subject,
    catalogue::{Catalogue, SMALL},
    collations::Uncollated,
    recognise::Filter,
    shape::Shape,
};
use crate::{
    error::Result,
    permit::Decision,
    policy::{Column, Hint, Planning},
    sql::{Db, Test, db, private, value, with::with_tables},
};

/// How many rows at each end of the key are tested.
pub(super) const SAMPLE: u64 = 128;
/// How far the rows of a subquery are counted.
const MOST_MEMBERS: u64 = 10_000;

type Reader = Box<dyn FnOnce(Result<Vec<QueryResult>>) -> Result<Hint> + Send>;

pub(in crate::sql) struct Question {
    hash: u64,
    statement: Statement,
    read: Reader,
    decision: Decision,
}

/// How much of a table one filter passes.
pub(super) struct Extent {
    /// The rows of each branch, added up.
    pub(super) rows: u64,
    /// Whether there are more than were counted.
    pub(super) is_capped: bool,
    /// The rows of each of the branches' subqueries. Only on PostgreSQL.
    pub(super) members: Vec<u64>,
}

/// One filter of one table, about which questions can be asked. Each is `None` until it is answered.
pub(super) struct Probes<'a> {
    planner: &'a mut Planner,
    subject: Subject<'a>,
    filter: &'a Filter,
    hash: Option<u64>,
}

impl Planner {
    pub(super) fn probes<'a>(&'a mut self, subject: Subject<'a>, filter: &'a Filter) -> Probes<'a> {
        Probes {
            planner: self,
            subject,
            filter,
            hash: None,
        }
    }

    /// Whether SQLite compares each of these columns as bytes.
    pub(in crate::sql) fn compares_bytes(
        &mut self,
        decision: &Decision,
        columns: &[&Column],
    ) -> Option<bool> {
        let (table, planning) = (decision.table().ok()?, decision.policy().planning);
        if planning == Planning::Off {
            return None;
        }
        let subject = Subject {
            decision,
            table,
            backend: DbBackend::Sqlite,
            planning,
        };
        let statement = |_: &Probes| Some(Uncollated::statement(table));
        let question = ("collations", &table.schema, &table.name);
        let filter = Filter::of(Test::Always);
        let mut probes = self.probes(subject, &filter);
        let plain = probes.ask(question, statement, |rows| Ok(Uncollated::read(&rows?)))?;
        Some(columns.iter().all(|it| plain.has(&it.name)))
    }

    /// Answers the open question, and says whether there was one.
    pub(in crate::sql) async fn learn(&mut self, db: &dyn Db) -> Result<bool> {
        let Some(mut question) = self.question.take() else {
            return Ok(false);
        };
        question.statement.sql += PROBE_MARK;
        let rows = db.rows(question.statement);
        let hint = (question.read)(rows.instrument(question.decision.span()).await)?;
        let hints = &question.decision.policy().hints;
        hints.insert(question.hash, Arc::clone(&hint));
        self.answers.insert(question.hash, hint);
        Ok(true)
    }
}

impl Probes<'_> {
    pub(super) fn catalogue(&mut self) -> Option<Arc<Catalogue>> {
        let table = self.subject.table;
        let real = self.catalogue_of(table.schema.as_deref(), &table.name)?;
        Some(match self.subject.planning {
            Planning::Probing => Arc::new(Catalogue::imagined(table)),
            _ => real,
        })
    }

    pub(super) fn catalogue_of(
        &mut self,
        schema: Option<&str>,
        name: &str,
    ) -> Option<Arc<Catalogue>> {
        let backend = self.subject.backend;
        let statement = |_: &Self| Some(Catalogue::statement(backend, schema, name));
        self.ask(("catalogue", schema, name), statement, |rows| {
            // A server that only speaks the protocol may have another catalogue.
            let read = rows.and_then(|rows| Catalogue::read(&rows));
            Ok(read.unwrap_or_else(|error| {
                tracing::warn!(target: "rowgate", %error, "the planner cannot read the catalogue");
                Catalogue::default()
            }))
        })
    }

    /// For SQLite, which keeps no count of rows.
    pub(super) fn is_large(&mut self) -> Option<bool> {
        let table = self.subject.table;
        let statement = |it: &Self| it.numbers([count(it.rows(Test::Always), SMALL)]);
        let question = ("size", &table.schema, &table.name);
        let rows = self.ask(question, statement, numbers)?;
        Some(rows.contains(&SMALL) || self.subject.planning == Planning::Probing)
    }

    /// Counts each branch's rows up to `cap`.
    pub(super) fn extent(&mut self, cap: u64) -> Option<Arc<Extent>> {
        let (subject, filter) = (self.subject, self.filter);
        let statement = |it: &Self| {
            let rows = filter.apart().map(|branch| count(it.rows(branch), cap));
            let sets = subject.sets(&filter.branches);
            let sets = sets.filter(|_| subject.backend == DbBackend::Postgres);
            it.numbers(rows.chain(sets.map(|set| {
                let mut members = SelectStatement::new();
                members.from_subquery(set.select.clone(), private("set", 0));
                count(members, MOST_MEMBERS)
            })))
        };
        let (hash, branches) = (self.hash()?, filter.branches.len());
        self.ask(("extent", hash, branches), statement, move |rows| {
            let mut rows = numbers(rows)?;
            let members = rows.split_off(Ord::min(branches, rows.len()));
            Ok(Extent {
                is_capped: rows.contains(&cap),
                rows: rows.iter().sum(),
                members,
            })
        })
    }

    /// How many of [`SAMPLE`] rows pass, at the end of the key where fewer do.
    pub(super) fn density(&mut self) -> Option<u64> {
        let (subject, table, filter) = (self.subject, self.subject.table, self.filter);
        let end = |order: Order| {
            let (mut rows, flag) = (SelectStatement::new(), private("flag", 0));
            let passes = subject.with_lists(filter.clone().into_test());
            rows.expr_as(passes.into_flag(), flag.clone());
            rows.from(table.table_ref()).limit(SAMPLE);
            for column in table.key_columns() {
                rows.order_by_expr(table.qualified(column), order.clone());
            }
            SelectStatement::new()
                .expr(Expr::col(Asterisk).count())
                .from_subquery(rows, private("rows", 0))
                .and_where(Expr::col(flag).eq(Expr::Constant(1.into())))
                .take()
        };
        let ends = || [Order::Asc, Order::Desc].map(end);
        let question = ("density", self.hash()?);
        let statement = |it: &Self| it.numbers(ends());
        let found: Arc<Vec<u64>> = self.ask(question, statement, numbers)?;
        found.iter().copied().min()
    }

    /// Whether PostgreSQL would give every array to an index. Otherwise it searches the array from
    /// its start for every row.
    pub(super) fn indexes_take_arrays(&mut self) -> Option<bool> {
        let statement = |it: &Self| {
            let arrays = Shape::Arrays { is_fenced: false };
            let mut rows = it.rows(arrays.of_filter(it.subject, it.filter.clone()));
            let mut statement = it.finish(rows.column(Asterisk).take())?;
            statement.sql.insert_str(0, "EXPLAIN ");
            Some(statement)
        };
        let question = ("arrays", self.hash()?);
        let answer = self.ask(question, statement, |rows| {
            let lines = rows?.into_iter().map(|row| row.try_get_by_index(0));
            let lines = lines.collect::<Result<Vec<String>, _>>()?;
            let arrays = ["ANY ($", "ANY ((InitPlan", "ANY ((SubPlan"];
            let mut filters = lines.iter().filter(|it| it.contains("Filter: "));
            Ok(!filters.any(|line| arrays.iter().any(|it| line.contains(it))))
        });
        answer.map(|it| *it)
    }

    fn ask<T: Send + Sync + 'static>(
        &mut self,
        question: impl Hash,
        statement: impl FnOnce(&Self) -> Option<Statement>,
        read: impl FnOnce(Result<Vec<QueryResult>>) -> Result<T> + Send + 'static,
    ) -> Option<Arc<T>> {
        let (decision, mut hasher) = (self.subject.decision, DefaultHasher::new());
        (self.subject.backend.as_str(), question).hash(&mut hasher);
        let hash = hasher.finish();
        let known = self.planner.answers.get(&hash).cloned();
        if let Some(known) = known.or_else(|| decision.policy().hints.get(hash)) {
            return known.downcast().ok();
        }
        if self.planner.may_ask && self.planner.question.is_none() {
            self.planner.question = Some(Question {
                hash,
                statement: statement(self)?,
                read: Box::new(|rows| Ok(Arc::new(read(rows)?))),
                decision: decision.clone(),
            });
        }
        None
    }

    /// The same for the same rules and user, at any time.
    fn hash(&mut self) -> Option<u64> {
        if self.hash.is_none() {
            let (table, mut hasher) = (self.subject.table, DefaultHasher::new());
            (&table.schema, &table.name).hash(&mut hasher);
            let tests = self.filter.common.iter().chain(&self.filter.branches);
            let mut texts = vec![db::render_each(
                tests.flat_map(Test::leaves),
                self.subject.backend,
            )?];
            let lists = self.planner.lists.all();
            if !lists.is_empty() {
                let lists = with_tables(SelectStatement::new(), lists.iter().cloned());
                texts.push(db::render(&lists, self.subject.backend).ok()?);
            }
            let now = SystemTime::now().duration_since(UNIX_EPOCH).ok()?.as_secs();
            for text in texts {
                text.sql.hash(&mut hasher);
                let values = text.values.iter().flat_map(|all| &all.0);
                values
                    .filter(|it| !is_clock(it, now))
                    .for_each(|it| it.hash(&mut hasher));
            }
            self.hash = Some(hasher.finish());
        }
        self.hash
    }

    fn rows(&self, filter: Test) -> SelectStatement {
        SelectStatement::new()
            .from(self.subject.table.table_ref())
            .and_where(self.subject.with_lists(filter).into_expr())
            .take()
    }

    fn numbers(&self, counts: impl IntoIterator<Item = SelectStatement>) -> Option<Statement> {
        let (table, mut select) = (self.subject.table, SelectStatement::new());
        for (at, count) in counts.into_iter().enumerate() {
            select.expr_as(count, private("probe", at));
        }
        // A subquery that is counted on its own may refer to the row that it tests.
        if self.subject.backend == DbBackend::Postgres {
            select.from(table.table_ref()).limit(1);
        }
        self.finish(select)
    }

    fn finish(&self, select: SelectStatement) -> Option<Statement> {
        let backend = self.subject.backend;
        let lists = self.planner.lists.needed_by(&select, backend).ok()?;
        db::sendable(&with_tables(select, lists), backend).ok()
    }
}

fn count(mut rows: SelectStatement, cap: u64) -> SelectStatement {
    rows.expr_as(Expr::Constant(1.into()), private("one", 0));
    SelectStatement::new()
        .expr(Expr::col(Asterisk).count())
        .from_subquery(rows.limit(cap).take(), private("rows", 0))
        .take()
}

fn numbers(rows: Result<Vec<QueryResult>>) -> Result<Vec<u64>> {
    let Some(row) = rows?.pop() else {
        return Ok(Vec::new());
    };
    let read = |at| Ok(row.try_get_by_index::<i64>(at)?.unsigned_abs());
    (0..row.column_names().len()).map(read).collect()
}

/// A rule that binds the time would never ask the same question twice.
fn is_clock(value: &Value, now: u64) -> bool {
    const DAY: u64 = 86_400;
    match value {
        Value::BigInt(Some(number)) => [1, 1_000, 1_000_000, 1_000_000_000]
            .iter()
            .any(|per_second| (number.unsigned_abs() / per_second).abs_diff(now) < DAY),
        other => other.is_some() && value::is_temporal(&other.array_type()),
    }
}
