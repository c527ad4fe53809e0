//! Keeps a written row from being evidence for itself.
//!
//! "A project's admins add its members" reads the table that is written. Checked after the write
//! alone, it would pass a stranger who has just made themselves an admin. So a rule that can see
//! the write is also asked before it, on the real tables, about an [`Image`] of the row as it is
//! expected to be stored. The answer counts only for a row that is then stored with that very image.

mod image;
mod judge;
mod reach;

use std::collections::HashMap;

use sea_orm::{DbBackend, QueryResult};

use image::Image;
pub(crate) use image::Trial;
use reach::Reach;

use super::{Extra, Facts, Grants, Schema, schema::StoredColumn};
use crate::{
    error::{Error, Result},
    policy::Table,
    sql::{Context, Moment, Test, picker::is_set, private, reader::Catalogued},
};

/// For each image that was asked about, which of [`Earlier::tests`] passed.
pub(crate) type Verdicts = HashMap<Image, Vec<bool>>;

/// What the terms of one write ask of the tables as they were before it.
pub(crate) struct Earlier<'a> {
    table: &'a Table,
    backend: DbBackend,
    is_mariadb: bool,
    /// For each term, what has to hold beyond its holding after the write.
    terms: Vec<Need>,
    /// The tests that can see the write.
    tests: Vec<Test>,
    /// Tests that cannot, beside one that can in an OR. They are asked of the row as stored.
    later_tests: Vec<Test>,
    /// The columns of an image: those that `tests` read.
    columns: Vec<StoredColumn>,
    /// How often `tests` look the row under check up by its key.
    own_row_lookups: usize,
    catalogued: Catalogued,
    /// The names of the tables that the terms read, in lowercase, if they are all known.
    read_tables: Option<Vec<String>>,
}

enum Need {
    /// By its position in [`Earlier::tests`].
    Earlier(usize),
    /// By its position in [`Earlier::later_tests`].
    Later(usize),
    All(Vec<Need>),
    Any(Vec<Need>),
}

impl<'a> Earlier<'a> {
    /// `hooks_write` says that the entity's hooks change tables that the rules read.
    pub(crate) async fn of(
        (grants, when): (&'a Grants, Moment),
        (schema, facts): (Schema<'_>, &Facts),
        hooks_write: bool,
    ) -> Result<Self> {
        let (table, backend) = (grants.decision.keyed_table()?, schema.db.backend());
        let mut context = Context::as_written(backend);
        let terms = grants.terms.iter();
        let terms = terms.map(|term| context.term(&grants.decision, term, when));
        let terms = terms.collect::<Result<Vec<_>>>()?;
        let changes_all = hooks_write || facts.changes_others(table);
        let mut reach = Reach::of(&terms, table, (schema, facts), changes_all).await?;
        let mut earlier = Self {
            table,
            backend,
            is_mariadb: backend == DbBackend::MySql && facts.has_returning,
            terms: Vec::new(),
            tests: Vec::new(),
            later_tests: Vec::new(),
            columns: Vec::new(),
            own_row_lookups: reach.own_row_lookups(),
            catalogued: std::mem::take(&mut reach.catalogued),
            read_tables: reach.tables(),
        };
        for term in terms {
            // What a term ANDs on has held after the write, or the term is out already.
            let parts = match term {
                Test::All(parts) => parts,
                test => vec![test],
            };
            let parts = parts.into_iter().filter(|it| reach.sees_write(it));
            let needs = parts.map(|it| earlier.need(it, &reach)).collect();
            earlier.terms.push(Need::All(needs));
        }
        if !earlier.tests.is_empty() {
            let columns = schema.columns(table).await?;
            let read = columns.iter().filter(|it| reach.reads_column(&it.name));
            earlier.columns = read.cloned().collect();
        }
        Ok(earlier)
    }

    fn need(&mut self, test: Test, reach: &Reach) -> Need {
        let mut each =
            |parts: Vec<Test>| parts.into_iter().map(|it| self.need(it, reach)).collect();
        match test {
            test if !reach.sees_write(&test) => Need::Later(test.add_once(&mut self.later_tests)),
            Test::All(parts) => Need::All(each(parts)),
            Test::Any(parts) => Need::Any(each(parts)),
            test => Need::Earlier(test.add_once(&mut self.tests)),
        }
    }

    /// Whether any rule can see the write. If none can, there is nothing to ask.
    pub(crate) fn is_needed(&self) -> bool {
        !self.tests.is_empty()
    }

    /// What a survey has to select for [`Self::image_of`] and [`Self::holding`].
    pub(crate) fn extras(&self) -> Vec<Extra> {
        let flags = self.later_tests.iter().enumerate();
        let flags = flags.map(|(at, test)| (test.clone().into_flag(), private("later", at)));
        self.image_cells().chain(flags).collect()
    }

    /// What the survey before an update has to select for [`Self::image_of`] and [`Self::as_before`].
    pub(crate) fn extras_of_old_rows(&self) -> impl Iterator<Item = Extra> {
        let asked = self.tests.iter().filter(|_| !self.later_tests.is_empty());
        let flags = asked
            .enumerate()
            .map(|(at, it)| (it.clone().into_flag(), private("earlier", at)));
        self.image_cells().chain(flags)
    }

    /// The verdict on a row whose update changes nothing that the tests read, from the `old` row.
    /// That a term held on it says as much, unless it may have held by another side of an OR.
    pub(crate) fn as_before(&self, old: &QueryResult) -> Result<Vec<bool>> {
        let passed = |at| Ok(self.later_tests.is_empty() || is_set(old, &private("earlier", at))?);
        (0..self.tests.len()).map(passed).collect()
    }

    /// Which terms a stored row keeps. Without a verdict on its image, no earlier test has passed.
    pub(crate) fn holding(&self, row: &QueryResult, verdict: Option<&[bool]>) -> Result<Vec<bool>> {
        let later = (0..self.later_tests.len()).map(|at| is_set(row, &private("later", at)));
        let later = later.collect::<Result<Vec<_>>>()?;
        let holds = |need: &Need| need.holds(verdict.unwrap_or_default(), &later);
        Ok(self.terms.iter().map(holds).collect())
    }

    pub(crate) fn unsettled(&self) -> Error {
        Error::wiring(format!(
            "a rule that can see a write to {:?} reads a column that a trigger or a hook sets anew \
             each time, so it cannot be asked before the write; keep that column in a restriction \
             of its own",
            self.table.name
        ))
    }
}

impl Need {
    fn holds(&self, earlier: &[bool], later: &[bool]) -> bool {
        match self {
            Self::Earlier(at) => earlier.get(*at) == Some(&true),
            Self::Later(at) => later.get(*at) == Some(&true),
            Self::All(needs) => needs.iter().all(|it| it.holds(earlier, later)),
            Self::Any(needs) => needs.iter().any(|it| it.holds(earlier, later)),
        }
    }
}
