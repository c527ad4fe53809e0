//! Reads a table that has no entity, through the same statements as one that has.

use std::{collections::HashMap, fmt, sync::Arc};

use futures_util::{Stream, StreamExt};
use sea_orm::{
    ConnectionTrait, DbBackend, QueryResult, Statement, StreamTrait, sea_query::TableRef,
};
use serde::{Serialize, Serializer};
use serde_json::Value as Json;

use super::catalogue;
use crate::{
    Error, Listing, Permit, Result,
    attributes::{Coverage, Mask},
    sql::{Picker, Projection, Query, Sort},
};

/// The permitted rows of a resource whose table was described by the database, with their
/// permitted cells as JSON. Its policy comes from [`Loader::load_with`](super::Loader::load_with).
///
/// Filters and sorts see hidden cells as NULL. Rows that tie come in the order of their key.
#[must_use]
#[derive(Clone)]
pub struct TableQuery {
    query: Query,
    columns: Arc<[String]>,
    limit: Option<u64>,
}

/// One row of a [`TableQuery`]. It serializes as an object of the cells that may be seen.
#[derive(Clone)]
pub struct TableRow {
    columns: Arc<[String]>,
    cells: Vec<Option<Json>>,
    key: Vec<Json>,
}

impl Permit {
    /// The resource's table, to select from in a query that is written by hand. A resource that is
    /// not a table is an error.
    pub fn table(&self) -> Result<TableRef> {
        Ok(self.decision().table()?.table_ref())
    }
}

impl TableQuery {
    /// Every permitted row. A permit that grants nothing is refused when the query runs.
    pub fn new(permit: &Permit) -> Result<Self> {
        let decision = permit.decision();
        let table = decision.table()?;
        let mut entities = decision.policy().entities.values();
        if table.columns.is_empty() || entities.any(|it| *it == decision.resource_id()) {
            return Err(Error::wiring(format!(
                "the database did not describe the table of {:?}; query its entity, or load the \
                 policy with `Loader::load_with`",
                permit.resource()
            )));
        }
        let mut query = Query::of(decision)?;
        let descending = false;
        query
            .sorts
            .extend(table.key.iter().map(|&column| Sort { column, descending }));
        let lists = Vec::from_iter(decision.grants().iter().map(|grant| grant.list));
        let columns = table.columns.iter().enumerate();
        let shown =
            columns.filter(|(at, _)| decision.resource().covers(&lists, *at) != Coverage::Hidden);
        Ok(Self {
            query,
            columns: shown.map(|(_, column)| column.name.clone()).collect(),
            limit: None,
        })
    }

    /// The columns that some grant shows, in the order of [`TableRow::cells`].
    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(String::as_str)
    }

    /// Filters and sorts as a client would, by the names of columns.
    pub fn with_listing(mut self, listing: Listing) -> Self {
        self.query.narrow(listing);
        self
    }

    /// Reads at most so many rows.
    pub fn limit(mut self, limit: u64) -> Self {
        self.limit = Some(limit);
        self.query.select.limit(limit.min(i64::MAX.unsigned_abs()));
        self
    }

    /// How many rows [`stream`](Self::stream) would give.
    pub async fn count(&self, db: &impl ConnectionTrait) -> Result<u64> {
        let all = self.query.count(db, Projection::default()).await?;
        Ok(self.limit.map_or(all, |limit| limit.min(all)))
    }

    /// The statement that [`stream`](Self::stream) sends. Its rows hold hidden cells too.
    pub async fn statement(&self, db: &impl ConnectionTrait) -> Result<Statement> {
        Ok(self.query.statement(db, Projection::default()).await?.0)
    }

    /// The rows, as the database sends them.
    pub async fn stream<'a, C: ConnectionTrait + StreamTrait>(
        &self,
        db: &'a C,
    ) -> Result<impl Stream<Item = Result<TableRow>> + use<'a, C>> {
        let backend = ConnectionTrait::get_database_backend(db);
        let (statement, picker) = self.query.statement(db, Projection::default()).await?;
        let rows = db.stream_raw(statement).await?;
        let (columns, mut masks) = (Arc::clone(&self.columns), HashMap::new());
        Ok(rows.map(move |row| TableRow::pick(&row?, &columns, &picker, &mut masks, backend)))
    }
}

impl TableRow {
    /// `masks` keeps the mask of each combination of flags that has come up.
    fn pick(
        row: &QueryResult,
        columns: &Arc<[String]>,
        picker: &Picker,
        masks: &mut HashMap<Vec<bool>, Mask>,
        backend: DbBackend,
    ) -> Result<Self> {
        let table = &picker.table;
        let mut flags = Vec::new();
        picker.read_flags(row, &mut flags)?;
        let mask = masks.entry(flags).or_insert_with_key(|flags| {
            let names = table.columns.iter().map(|column| column.name.clone());
            Mask::record(names.zip(picker.visibility.masks(flags)))
        });
        let mut whole = serde_json::Map::new();
        for column in &table.columns {
            let name = format!("{}{}", picker.prefix, column.name);
            whole.insert(
                column.name.clone(),
                catalogue::cell(row, &name, column, backend)?,
            );
        }
        let mut picked = serde_json::to_value(mask.apply(&whole))
            .map_err(|error| Error::wiring("a row cannot be picked").with_source(error))?;
        let cells = columns
            .iter()
            .map(|name| picked.get_mut(name).map(Json::take));
        Ok(Self {
            cells: cells.collect(),
            key: table
                .key_columns()
                .filter_map(|it| whole.remove(&it.name))
                .collect(),
            columns: Arc::clone(columns),
        })
    }

    /// One for each of [`TableQuery::columns`], and `None` where it is hidden. Dates and times are
    /// in ISO 8601, exact numbers with a fraction may be strings, and bytes are hexadecimal.
    pub fn cells(&self) -> &[Option<Json>] {
        &self.cells
    }

    /// The row's key, even if the permit hides it.
    pub fn dangerously_unpicked_key(&self) -> &[Json] {
        &self.key
    }

    fn shown(&self) -> impl Iterator<Item = (&String, &Json)> {
        let cells = self.columns.iter().zip(&self.cells);
        cells.filter_map(|(column, cell)| Some((column, cell.as_ref()?)))
    }
}

impl Serialize for TableRow {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(Vec::from_iter(self.shown()))
    }
}

impl fmt::Debug for TableRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.shown()).finish()
    }
}

impl fmt::Debug for TableQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TableQuery").field(&self.columns).finish()
    }
}
