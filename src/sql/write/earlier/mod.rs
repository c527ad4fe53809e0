//! Keeps a written row from being evidence for itself.
//!
//! "A project's admins add its members" reads the table that is written. Checked after the write
//! alone, it would pass a stranger who has just made themselves an admin. So a rule that can see
//! the write is also asked before it, on the real tables, about an [`Image`] of the row as it is
//! expected to be stored. The answer counts only for a row that is then stored with that very image.

mod image;
mod judge;
mod reach;
mod redirect;
mod trial;

use std::collections::HashMap;

use sea_orm::DbBackend;

use image::Image;
use reach::{Reach, Written};
pub(crate) use trial::Trial;

use super::{
    Extras, Facts, Grants, Schema, Surveyed,
    schema::{Keep, StoredColumn},
};
use crate::{
    error::Result,
    policy::Table,
    sql::{Context, Moment, Test, reader::Catalogued},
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
    /// For each of `columns`, what becomes of the value that a new row had in its trial.
    keeps: Vec<Keep>,
    /// How often each of `tests` looks the row under check up by its key.
    own_row_lookups: Vec<usize>,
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
        let written = Written {
            table,
            facts,
            schema,
            hooks_write,
        };
        let reach = Reach::of(&terms, written).await?;
        let mut earlier = Self {
            table,
            backend,
            is_mariadb: backend == DbBackend::MySql && facts.has_returning,
            terms: Vec::new(),
            tests: Vec::new(),
            later_tests: Vec::new(),
            columns: Vec::new(),
            keeps: Vec::new(),
            own_row_lookups: Vec::new(),
            catalogued: Catalogued::default(),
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
        if earlier.is_needed() {
            earlier.prepare(reach, schema).await?;
        }
        Ok(earlier)
    }

    /// Works out what it takes to ask the tests.
    async fn prepare(&mut self, reach: Reach, schema: Schema<'_>) -> Result<()> {
        self.columns = schema.columns(self.table).await?;
        self.columns.retain(|it| reach.reads_column(&it.name));
        self.columns
            .extend(reach.row_ids().map(StoredColumn::row_id));
        let effects = schema.effects(self.table).await?;
        let keeps = self.columns.iter().map(|it| effects.keep(it, self.backend));
        self.keeps = keeps.collect();
        let lookups = self.tests.iter().map(|it| reach.own_row_lookups(it));
        self.own_row_lookups = lookups.collect();
        self.catalogued = reach.catalogued;
        Ok(())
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

    /// What a survey has to read for [`Self::image_of`] and [`Self::holding`].
    pub(crate) fn extras(&self) -> Extras {
        Extras {
            cells: self.image_cells().collect(),
            tests: self.later_tests.clone(),
        }
    }

    /// What the survey before an update has to read for [`Self::image_of`] and [`Self::as_before`].
    pub(crate) fn extras_of_old_rows(&self) -> Extras {
        let asked = self.tests.iter().filter(|_| !self.later_tests.is_empty());
        Extras {
            cells: self.image_cells().collect(),
            tests: asked.cloned().collect(),
        }
    }

    /// The verdict on a row whose update changes nothing that the tests read, from the `old` row.
    /// That a term held on it says as much, unless it may have held by another side of an OR.
    pub(crate) fn as_before(&self, old: &Surveyed) -> Vec<bool> {
        match self.later_tests.is_empty() {
            true => vec![true; self.tests.len()],
            false => old.passed.clone(),
        }
    }

    /// Which terms a stored row keeps. Without a verdict on its image, no earlier test has passed.
    pub(crate) fn holding(&self, stored: &Surveyed, verdict: Option<&[bool]>) -> Vec<bool> {
        let holds = |need: &Need| need.holds(verdict.unwrap_or_default(), &stored.passed);
        self.terms.iter().map(holds).collect()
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
