//! Which shape suits a statement. Where something is not known, the rules stay as they are written.

use std::sync::Arc;

use sea_orm::DbBackend;

use super::{
    Goal, Order, Planner, Reach, Subject,
    catalogue::{Catalogue, SMALL},
    probe::{Extent, Probes, SAMPLE},
    recognise::{Filter, is_exists, is_subquery},
    shape::{MOST_BRANCHES, Shape},
};
use crate::{policy::Planning, sql::Test};

/// Fetching a row through a rule's index costs about as much as testing this many in a scan.
const FETCH: u64 = 5;
/// Looking a row up in a subquery costs about as much as hashing this many of the subquery's rows.
const LOOKUP: u64 = 16;
/// An array of this length is searched about as fast as a hash table.
const SHORT_ARRAY: u64 = 100;
/// Rows are counted as far as it takes to plan a page of this length.
const LONGEST_PAGE: u64 = 250;

impl Planner {
    pub(super) fn choose(&mut self, subject: Subject, reach: &Reach, filter: &Filter) -> Shape {
        if let Some(forced) = forced(subject, filter) {
            return forced;
        }
        let is_mysql = subject.backend == DbBackend::MySql;
        let is_mergeable = || !is_mysql && subject.merged(&filter.branches).is_some();
        match reach.goal {
            // MySQL turns an IN into a lookup by itself.
            Goal::Row if !is_mysql => return Shape::Lookups,
            Goal::Parent if self.is_lookup && !is_mysql => return Shape::Lookups,
            Goal::Row | Goal::Found => return Shape::Written,
            Goal::Parent if is_mysql => return Shape::Written,
            _ if !(1..=MOST_BRANCHES).contains(&filter.branches.len()) => return Shape::Written,
            Goal::Count | Goal::Unknown if is_mergeable() => return Shape::Merged,
            Goal::Unknown => return Shape::Written,
            _ => {}
        }
        let mut choice = Choice {
            probes: self.probes(subject, filter),
            subject,
            reach,
            filter,
        };
        let chosen = match subject.backend {
            DbBackend::Postgres => choice.on_postgres(),
            DbBackend::MySql => choice.on_mysql(),
            _ => choice.on_sqlite(),
        };
        chosen.unwrap_or(Shape::Written)
    }
}

fn forced(subject: Subject, filter: &Filter) -> Option<Shape> {
    use sea_orm::DatabaseBackend::{MySql, Postgres, Sqlite};
    Some(match (subject.planning, subject.backend) {
        (Planning::On | Planning::Probing, _) => return None,
        (Planning::Lookups, Postgres | Sqlite) => Shape::Lookups,
        (Planning::EachRow, Postgres) => {
            let sets = subject.sets(&filter.branches);
            Shape::EachRow(sets.map(|it| it.select.clone()).collect())
        }
        (Planning::Merged, Postgres | Sqlite) => Shape::Merged,
        (Planning::Arrays, Postgres) => Shape::Arrays { is_fenced: false },
        (Planning::Fenced, Postgres) => Shape::Arrays { is_fenced: true },
        (Planning::Keys, Postgres | MySql) => Shape::Keys {
            is_fenced: subject.backend == Postgres,
        },
        (Planning::Walk, Sqlite) => Shape::Walk,
        _ => Shape::Written,
    })
}

struct Choice<'a> {
    probes: Probes<'a>,
    subject: Subject<'a>,
    reach: &'a Reach,
    filter: &'a Filter,
}

impl Choice<'_> {
    /// PostgreSQL serves no OR with a subquery in it from indexes.
    fn on_postgres(&mut self) -> Option<Shape> {
        let catalogue = self.probes.catalogue().filter(|it| self.is_indexed(it))?;
        let extent = self.extent(&catalogue)?;
        let page = self.stops_after(&catalogue);
        let has_other_way = self.has_other_way(&catalogue);
        let is_few = is_few(&extent, page, &catalogue);
        if !is_few && has_other_way {
            return None;
        }
        if !is_few && page.is_some() {
            return self.each_row(&extent);
        }
        let is_short = extent.members.iter().sum::<u64>() <= SHORT_ARRAY;
        let is_fenced = page.is_some() && !has_other_way;
        let may_be_long = !has_other_way && (is_few || catalogue.has_exact_bitmaps);
        if self.fits_arrays() && (is_short || may_be_long && self.probes.indexes_take_arrays()?) {
            return Some(Shape::Arrays { is_fenced });
        }
        let fits_keys = is_few && !has_other_way && catalogue.has_key_of(self.subject.table);
        fits_keys.then_some(Shape::Keys { is_fenced })
    }

    /// Nor does MySQL, which has no arrays.
    fn on_mysql(&mut self) -> Option<Shape> {
        let catalogue = self.probes.catalogue().filter(|it| {
            self.is_indexed(it) && it.has_key_of(self.subject.table) && !self.has_other_way(it)
        })?;
        let extent = self.extent(&catalogue)?;
        is_few(&extent, self.stops_after(&catalogue), &catalogue)
            .then_some(Shape::Keys { is_fenced: false })
    }

    /// SQLite always goes through the rules' indexes, however much of the table they find.
    fn on_sqlite(&mut self) -> Option<Shape> {
        let enough = match self.reach.goal {
            Goal::Page(..=LONGEST_PAGE, order) if self.is_by_key(order) => SAMPLE / 32,
            Goal::Page(..) | Goal::All => SAMPLE / 4,
            _ => return None,
        };
        let is_dense = self.probes.is_large()? && self.probes.density()? >= enough;
        is_dense.then_some(Shape::Walk)
    }

    /// For a page that is found after a few rows, looking those up beats reading a large subquery.
    fn each_row(&mut self, extent: &Extent) -> Option<Shape> {
        let Goal::Page(rows, order) = self.reach.goal else {
            return None;
        };
        if !self.is_by_key(order) || !self.reach.filtered.is_empty() {
            return None;
        }
        let mut large = Vec::new();
        let sets = self.subject.sets(&self.filter.branches);
        for (set, &members) in sets.zip(&extent.members) {
            let least = rows.saturating_mul(LOOKUP);
            if members <= least || least * SAMPLE >= members * self.probes.density()? {
                continue;
            }
            let Some((member, table)) = set.member().and_then(|it| Some((it.column, it.table?)))
            else {
                continue;
            };
            let (schema, name) = (table.0.map(|it| it.1.inner()), table.1.inner());
            let catalogue = self.probes.catalogue_of(schema.as_deref(), &name)?;
            let is_given = |column: &str| {
                let words = self.subject.words(set.select);
                words.is_some_and(|it| it.mentions(&name, column))
            };
            if catalogue.serves(&member.inner(), is_given) {
                large.push(set.select.clone());
            }
        }
        (!large.is_empty()).then_some(Shape::EachRow(large))
    }

    fn extent(&mut self, catalogue: &Catalogue) -> Option<Arc<Extent>> {
        self.probes.extent(break_even(LONGEST_PAGE, catalogue))
    }

    /// Whether the table is large, and an index can find the rows of each branch.
    fn is_indexed(&self, catalogue: &Catalogue) -> bool {
        let mut branches = self.filter.branches.iter();
        catalogue.rows >= SMALL && branches.all(|it| self.is_searchable(it, it, catalogue))
    }

    fn is_searchable(&self, test: &Test, branch: &Test, catalogue: &Catalogue) -> bool {
        let part = |it| self.is_searchable(it, branch, catalogue);
        match test {
            // As a join, from the rows of the subquery.
            Test::Sql(expr) if is_exists(expr) => true,
            Test::Sql(expr) => self.subject.searched(expr).is_some_and(|column| {
                let is_given = |name: &str| self.tests(branch, name) || self.is_given(name);
                catalogue.serves(&column.name, is_given)
            }),
            Test::All(parts) => parts.iter().any(part),
            Test::Any(parts) => parts.iter().all(part),
            Test::Always | Test::Never => false,
        }
    }

    fn tests(&self, test: &Test, name: &str) -> bool {
        let mut searched = test.leaves().filter_map(|it| self.subject.searched(it));
        searched.any(|it| it.name == name)
    }

    /// Whether a restriction tests the column, as a tenant guard does.
    fn is_given(&self, name: &str) -> bool {
        self.filter.common.iter().any(|it| self.tests(it, name))
    }

    /// Whether every subquery can become an array that is made once.
    fn fits_arrays(&self) -> bool {
        let (subject, branches) = (self.subject, &self.filter.branches);
        let is_once = |select| {
            let words = subject.words(select);
            words.is_some_and(|it| !it.refers_out_to(&subject.table.name))
        };
        let mut leaves = branches.iter().flat_map(Test::leaves);
        leaves.all(|it| match subject.set(it) {
            Some(set) => is_once(set.select),
            None => !is_subquery(it),
        })
    }

    /// Whether the caller's own filter or join may find fewer rows than the rules would.
    fn has_other_way(&self, catalogue: &Catalogue) -> bool {
        let mut filtered = self.reach.filtered.iter();
        self.reach.is_joined
            || self.reach.goal == Goal::Parent
            || filtered.any(|&at| self.has_index(at, catalogue))
    }

    fn has_index(&self, column: usize, catalogue: &Catalogue) -> bool {
        let column = self.subject.table.columns.get(column);
        column.is_some_and(|it| catalogue.serves(&it.name, |name| self.is_given(name)))
    }

    /// The length of a page that the database may fill by walking the table in its order.
    fn stops_after(&self, catalogue: &Catalogue) -> Option<u64> {
        match self.reach.goal {
            Goal::Page(rows, Order::None | Order::Unknown) => Some(rows),
            Goal::Page(rows, Order::Column(at)) if self.has_index(at, catalogue) => Some(rows),
            _ => None,
        }
    }

    fn is_by_key(&self, order: Order) -> bool {
        let first = self.subject.table.key.first();
        first.is_some_and(|&at| order == Order::Column(at))
    }
}

/// Whether to fetch all the permitted rows, and not to walk the table.
fn is_few(extent: &Extent, page: Option<u64>, catalogue: &Catalogue) -> bool {
    !extent.is_capped && page.is_none_or(|rows| extent.rows <= break_even(rows, catalogue))
}

/// A walk tests `page * table / permitted` rows, and a fetch reads `permitted`.
fn break_even(page: u64, catalogue: &Catalogue) -> u64 {
    (page.saturating_mul(catalogue.rows) / FETCH).isqrt()
}
