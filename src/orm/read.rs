//! Runs a permitted query.

use futures_util::{Stream, StreamExt};
use sea_orm::{
    ConnectionTrait, EntityTrait, FromQueryResult, PrimaryKeyTrait, Statement, StreamTrait,
    sea_query::IntoValueTuple,
};
use serde::Serialize;
use tracing::Instrument;

use super::{
    CursorPage, Page, Permitted,
    decode::{Decoder, Shape},
    veil::PartialVeil,
};
use crate::{
    attributes::{Mask, Picked},
    error::{Error, Result},
    sql::{Cursor, Db, Key, Projection, Query, Rows},
};

/// An entity's primary key, or a tuple of its columns.
pub(crate) type PrimaryKey<E> = <<E as EntityTrait>::PrimaryKey as PrimaryKeyTrait>::ValueType;

pub(crate) fn key_of<E: EntityTrait>(key: impl Into<PrimaryKey<E>>) -> Key {
    key.into().into_value_tuple().into_iter().collect()
}

impl<E: EntityTrait, M: FromQueryResult + Serialize + Send> Permitted<E, M> {
    /// Every row.
    pub async fn all(self, db: &impl ConnectionTrait) -> Result<Vec<Picked<M>>> {
        let projection = self.prepare(db).await?;
        let rows = self.query.all(db, projection).await?;
        self.pick(db, rows).await
    }

    /// The first row, if there is one.
    pub async fn one(self, db: &impl ConnectionTrait) -> Result<Option<Picked<M>>> {
        let projection = self.prepare(db).await?;
        let rows = self.query.first(db, projection).await?;
        Ok(self.pick(db, rows).await?.pop())
    }

    /// The row with this primary key. One that is missing and one that is not permitted give the
    /// same [`NotFound`](crate::ErrorKind::NotFound).
    pub async fn by_key(
        mut self,
        db: &impl ConnectionTrait,
        key: impl Into<PrimaryKey<E>>,
    ) -> Result<Picked<M>> {
        self.query.keys = Some([key_of::<E>(key)].into());
        self.one(db).await?.ok_or_else(Error::not_found)
    }

    /// How many rows there are, whatever the query's `limit` and `offset`.
    pub async fn count(self, db: &impl ConnectionTrait) -> Result<u64> {
        let projection = self.prepare(db).await?;
        self.query.count(db, projection).await
    }

    /// Whether there is a row.
    pub async fn exists(self, db: &impl ConnectionTrait) -> Result<bool> {
        self.prepare(db).await?;
        self.query.exists(db).await
    }

    /// The page with this number, from 1. The primary key ends the order, so pages never overlap.
    ///
    /// The total takes a second statement unless the page is the last. Pass a transaction with
    /// repeatable reads if the two must agree while others write.
    pub async fn page(
        self,
        db: &impl ConnectionTrait,
        page: u64,
        per_page: u64,
    ) -> Result<Page<M>> {
        let projection = self.prepare(db).await?;
        let (rows, total) = self.query.page(db, projection, page, per_page).await?;
        Ok(Page {
            items: self.pick(db, rows).await?,
            total,
            page,
            per_page,
        })
    }

    /// The page after a cursor, or the first, in the order of [`sort_asc`](Self::sort_asc) and
    /// [`sort_desc`](Self::sort_desc) and then of the primary key.
    pub async fn page_after(
        mut self,
        db: &impl ConnectionTrait,
        cursor: Option<&Cursor>,
        per_page: u64,
    ) -> Result<CursorPage<M>> {
        self.learn_keys(db).await?;
        if let Shape::Partial = self.shape {
            self.query.altered = self.altered_columns(db).await?;
        }
        let page = self
            .query
            .page_after(db, self.projection(), cursor, per_page);
        let (rows, next) = page.await?;
        let items = self.pick(db, rows).await?;
        Ok(CursorPage { items, next })
    }

    /// The rows one by one, in constant memory. The stream holds a connection until it is dropped,
    /// and so cannot load related rows.
    pub async fn stream<'a, C: ConnectionTrait + StreamTrait>(
        self,
        db: &'a C,
    ) -> Result<impl Stream<Item = Result<Picked<M>>> + Send + Unpin + use<'a, C, E, M>> {
        if !self.loads.is_empty() {
            return Err(Error::wiring(
                "a stream cannot load related rows; read keyset pages with `page_after` instead",
            ));
        }
        let projection = self.prepare(db).await?;
        let (statement, picker) = self.query.statement(db, projection).await?;
        let rows = db
            .stream_raw(statement)
            .instrument(self.query.decision.span());
        let mut decoder = Decoder::new(picker, self.shape);
        Ok(Box::pin(rows.await?).map(move |row| decoder.decode(&row?, &[])))
    }

    /// The statement that [`all`](Self::all) would send, with its values.
    pub async fn statement(&self, db: &impl ConnectionTrait) -> Result<Statement> {
        let projection = self.prepare(db).await?;
        Ok(self.query.statement(db, projection).await?.0)
    }

    pub(super) fn projection(&self) -> Projection {
        Projection {
            partial: matches!(self.shape, Shape::Partial),
            with_key: !self.loads.is_empty(),
        }
    }

    pub(super) async fn prepare(&self, db: &dyn Db) -> Result<Projection> {
        if !self.query.field_filters.is_empty() || !self.query.field_sorts.is_empty() {
            self.learn_keys(db).await?;
        }
        Ok(self.projection())
    }

    /// A client may use only the columns that the model serializes. Where no model could be made
    /// up to find those, the first that is read tells.
    async fn learn_keys(&self, db: &dyn Db) -> Result<()> {
        let decision = &self.query.decision;
        let table = decision.table()?;
        if table.serial_keys.get().is_none() {
            let first = Query::of(decision)?
                .first(db, Projection::default())
                .await?;
            if let Some(row) = first.rows.first() {
                // Only the model's shape is wanted, so any cell may be made up.
                let hidden = || vec![Mask::hidden(); table.columns.len()];
                let model = self
                    .entity
                    .decode(table, (row, first.picker.prefix), &[], hidden)?;
                self.entity.sent(table, &model);
            }
        }
        Ok(())
    }

    /// The columns that the partial model does not send as they are. Where none can be made up to
    /// find those, the first that is read tells.
    async fn altered_columns(&self, db: &dyn Db) -> Result<Vec<usize>> {
        let (table, outputs) = (self.query.decision.table()?, self.query.outputs()?);
        if let Some(altered) = PartialVeil::altered::<M>(table, &outputs, None) {
            return Ok(altered);
        }
        let Rows { rows, picker } = self.query.first(db, self.projection()).await?;
        let row = rows.first().map(|row| (row, picker.prefix));
        Ok(PartialVeil::altered::<M>(table, &outputs, row).unwrap_or_default())
    }

    /// Decodes the rows, and loads their related ones.
    pub(super) async fn pick(
        &self,
        db: &dyn Db,
        Rows { rows, picker }: Rows,
    ) -> Result<Vec<Picked<M>>> {
        let mut decoder = Decoder::new(picker, self.shape);
        let (mut picked, mut keys) = (Vec::with_capacity(rows.len()), Vec::new());
        for row in &rows {
            picked.push(decoder.decode(row, &rows)?);
            if !self.loads.is_empty() {
                keys.push(decoder.picker.key(row)?);
            }
        }
        for load in self.loads.iter().filter(|_| !keys.is_empty()) {
            load.run(db, &self.query.decision, &keys, &mut picked)
                .await?;
        }
        Ok(picked)
    }
}
