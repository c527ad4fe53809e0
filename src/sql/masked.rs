//! The derived table that stands in for a protected one, under its name.
//!
//! It has the permitted rows alone. A column that some row hides has its own name only in masked
//! form, and only once [`MaskedTable::cell`] has asked for it. So a use of it that was overlooked is
//! an error of the database and not a leak.

use std::{
    collections::BTreeSet,
    sync::{Arc, LazyLock},
};

use sea_orm::{
    DbBackend,
    sea_query::{DynIden, Expr, ExprTrait, SelectStatement},
};

use super::{
    Context, Test, Visibility,
    collation::{needs_collations, with_collations},
    hints,
    lock::Lock,
    planner::{Goal, Reach},
    private,
    visibility::RowTests,
};
use crate::{error::Result, permit::Decision, policy::Table};

/// The first few of the names that every statement has, which then need no copying.
static RAW: LazyLock<Vec<String>> =
    LazyLock::new(|| (0..64).map(|at| private("raw", at)).collect());
static FLAG: LazyLock<Vec<String>> =
    LazyLock::new(|| (0..16).map(|at| private("flag", at)).collect());

fn raw(at: usize) -> DynIden {
    RAW.get(at)
        .map_or_else(|| private("raw", at).into(), |it| it.as_str().into())
}

fn flag(at: usize) -> DynIden {
    FLAG.get(at)
        .map_or_else(|| private("flag", at).into(), |it| it.as_str().into())
}

pub(super) struct MaskedTable {
    pub(super) table: Arc<Table>,
    pub(super) visibility: Visibility,
    tests: RowTests,
    /// The columns that are wanted with their hidden cells as NULL.
    masked: BTreeSet<usize>,
    /// Those of them that the statement may compare, and does not just return.
    pub(super) compared: BTreeSet<usize>,
    /// Whether the statement may sort JSON of a table that is no resource.
    pub(super) meets_open_json: bool,
    /// Whether hidden cells and flags are carried along, for rows that will be picked.
    carries_raw: bool,
    /// Further flags, by their names.
    extra: Vec<(DynIden, Test)>,
}

impl MaskedTable {
    pub(super) fn new(decision: &Decision, context: &mut Context) -> Result<Self> {
        let (visibility, tests) = Visibility::of(decision, context)?;
        Ok(Self {
            table: Arc::clone(decision.table()?),
            visibility,
            tests,
            masked: BTreeSet::new(),
            compared: BTreeSet::new(),
            meets_open_json: false,
            carries_raw: false,
            extra: Vec::new(),
        })
    }

    /// Whether the column is left as it is, which keeps its indexes of use. The key always is.
    pub(super) fn is_plain(&self, column: usize) -> bool {
        self.visibility.everywhere(column) || self.table.key.contains(&column)
    }

    /// Whether it has just the columns of the real table, whatever is asked of it.
    pub(super) fn hides_nothing(&self) -> bool {
        let mut columns = 0..self.table.columns.len();
        self.tests.flags.is_empty() && columns.all(|at| self.visibility.everywhere(at))
    }

    pub(super) fn has_masks(&self) -> bool {
        !self.masked.is_empty()
    }

    /// The column as a query may use it.
    pub(super) fn cell(&mut self, column: usize) -> Expr {
        if !self.is_plain(column) {
            self.compared.insert(column);
        }
        self.returned(column)
    }

    /// [`Self::cell`] for a statement that only returns it, and so needs no collation.
    pub(super) fn returned(&mut self, column: usize) -> Expr {
        if !self.is_plain(column) {
            self.masked.insert(column);
        }
        self.qualified(self.name(column))
    }

    /// The column as a result may show it, which for a key can be less than [`Self::cell`].
    pub(super) fn shown(&mut self, column: usize) -> Expr {
        if !self.visibility.everywhere(column) {
            self.masked.insert(column);
            self.compared.insert(column);
        }
        self.qualified(self.shown_name(column))
    }

    /// The column with its hidden cells, for a result that is picked afterwards.
    pub(super) fn raw(&mut self, column: usize) -> Expr {
        self.carries_raw = true;
        self.qualified(self.raw_name(column))
    }

    /// The flags of the [`Visibility`], each with its name.
    pub(super) fn flags(&mut self) -> Vec<(Expr, DynIden)> {
        self.carries_raw = true;
        let names = (0..self.tests.flags.len()).map(flag);
        names.map(|it| (self.qualified(it.clone()), it)).collect()
    }

    /// A flag for a test that reads the real table.
    pub(super) fn add_flag(&mut self, name: DynIden, test: Test) -> Expr {
        self.extra.push((name.clone(), test));
        self.qualified(name)
    }

    pub(super) fn build(
        mut self,
        mut reach: Reach,
        lock: Option<Lock>,
        context: &mut Context,
    ) -> SelectStatement {
        let (mut rows, mut carried) = (SelectStatement::new(), Vec::new());
        for (at, column) in self.table.columns.iter().enumerate() {
            let is_carried = self.is_plain(at) || self.carries_raw;
            if is_carried || self.masked.contains(&at) {
                rows.expr_as(self.table.qualified(column), self.raw_name(at));
            }
            carried.extend(is_carried.then(|| self.raw_name(at)));
        }
        let needed = self.masked.iter();
        let needed: BTreeSet<_> = needed
            .flat_map(|&column| self.visibility.flags_showing(column))
            .collect();
        let mut flags = Vec::new();
        for (at, test) in self.tests.flags.drain(..).enumerate() {
            if self.carries_raw || needed.contains(&at) {
                flags.push((flag(at), test));
            }
            carried.extend(self.carries_raw.then(|| flag(at)));
        }
        carried.extend(self.extra.iter().map(|(name, _)| name.clone()));
        let (names, flags): (Vec<_>, _) = flags.into_iter().chain(self.extra.drain(..)).unzip();
        let filter = std::mem::replace(&mut self.tests.filter, Test::Never);
        reach.filtered.retain(|&at| self.is_plain(at));
        reach.repeats_flags = self.masked.len() + usize::from(self.carries_raw) > 1;
        let planned = context.plan(self.visibility.decision(), &reach, filter, flags);
        for (name, test) in names.into_iter().zip(planned.flags) {
            rows.expr_as(test.into_flag(), name);
        }
        if planned.is_fenced {
            rows.offset(0);
        }
        rows.from(self.table.table_ref());
        match planned.filter {
            Test::Always => &mut rows,
            filter => rows.and_where(filter.into_expr()),
        };
        let may_sort = !matches!(reach.goal, Goal::Row | Goal::Count);
        let mut columns = self.table.columns.iter();
        if context.backend() == DbBackend::MySql
            && (self.meets_open_json || may_sort && columns.any(|it| it.has_parts()))
        {
            hints::add(&mut rows, hints::ROOM_TO_SORT_JSON);
        }
        if let Some(lock) = &lock {
            lock.put_on(&mut rows);
        }
        if self.masked.is_empty() {
            return rows;
        }
        // A second level, so that a rule is written once however many columns depend on it.
        let mut masked = SelectStatement::new();
        masked.exprs(carried.into_iter().map(|name| self.qualified(name)));
        for &column in &self.masked {
            masked.expr_as(
                self.mask(column, context.backend()),
                self.shown_name(column),
            );
        }
        if lock.is_some() {
            hints::add(&mut masked, hints::MERGE);
        }
        masked.from_subquery(rows, self.table.iden());
        let compared = self.compared.iter();
        let compared = compared.filter_map(|&at| self.table.columns.get(at));
        match needs_collations(compared, self.visibility.decision(), &reach, context) {
            true => with_collations(masked, &self.table, context.backend()),
            false => masked,
        }
    }

    /// The rows that show all of the column. Only a statement that has the [`Self::flags`] can ask.
    pub(super) fn shows(&self, column: usize) -> Test {
        if self.visibility.everywhere(column) {
            return Test::Always;
        }
        let flags = self.visibility.flags_showing(column);
        let flags = flags.map(|at| self.qualified(flag(at)));
        Test::any(flags.map(|flag| Test::Sql(flag.eq(Expr::Constant(1.into())))))
    }

    fn mask(&self, column: usize, backend: DbBackend) -> Expr {
        null_unless(
            self.shows(column),
            self.qualified(self.raw_name(column)),
            backend,
        )
    }

    fn qualified(&self, name: DynIden) -> Expr {
        Expr::col((self.table.iden(), name))
    }

    fn name(&self, column: usize) -> DynIden {
        let column = self.table.columns.get(column);
        column.map_or_else(|| "".into(), |column| column.iden())
    }

    fn raw_name(&self, column: usize) -> DynIden {
        match self.is_plain(column) {
            true => self.name(column),
            false => raw(column),
        }
    }

    fn shown_name(&self, column: usize) -> DynIden {
        match self.is_plain(column) && !self.visibility.everywhere(column) {
            true => private("shown", column).into(),
            false => self.name(column),
        }
    }
}

/// A cell where the test passes, and NULL elsewhere. To be compared, its table has to go through
/// [`with_collations`].
pub(super) fn null_unless(shown: Test, raw: Expr, backend: DbBackend) -> Expr {
    match backend {
        // A CASE would lose the column's affinity, and with it how bound values compare.
        DbBackend::Sqlite => {
            let mut cell = SelectStatement::new();
            cell.expr(raw).and_where(shown.into_expr());
            cell.into()
        }
        _ => Expr::case(shown.into_expr(), raw).into(),
    }
}
