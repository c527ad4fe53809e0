//! A `Select` under a permit, and what can be added to it before it runs.

use std::fmt;

use sea_orm::{
    EntityTrait, FromQueryResult, PartialModelTrait, QueryFilter, QueryOrder, QuerySelect,
    QueryTrait, Select, TryGetableMany, sea_query::SelectStatement,
};
use serde::Serialize;

use super::{Values, decode::Shape, entity, related::Load, veil::Access};
use crate::{
    error::Error,
    permit::Permit,
    sql::{Listing, Query, Sort},
};

/// Puts a sea-orm query under a permit.
pub trait SelectExt<E: EntityTrait>: sealed::Sealed {
    /// This query, on the rows and fields that the permit allows.
    fn permitted(self, permit: &Permit<E>) -> Permitted<E>;
}

impl<E: EntityTrait<Model: Serialize>> SelectExt<E> for Select<E> {
    fn permitted(self, permit: &Permit<E>) -> Permitted<E> {
        Permitted {
            query: Query::new(permit.decision().clone(), self.into_query()),
            shape: Shape::Model(Access::of::<E>()),
            entity: Access::of::<E>(),
            loads: Vec::new(),
        }
    }
}

mod sealed {
    pub trait Sealed {}
    impl<E: sea_orm::EntityTrait> Sealed for sea_orm::Select<E> {}
}

impl<E: EntityTrait<Model: Serialize>> Permit<E> {
    /// Every permitted row: short for `Entity::find().permitted(&permit)`.
    pub fn find(&self) -> Permitted<E> {
        E::find().permitted(self)
    }
}

/// A query of the entity `E` that sees only what a permit allows, and returns picked `M`s.
///
/// It takes sea-orm's `filter`, `order_by`, `limit` and the like, before or after the permit. They
/// see hidden cells as NULL, except for the primary key. Running it fails as
/// [`Forbidden`](crate::ErrorKind::Forbidden) if the permit grants nothing, and as
/// [`Internal`](crate::ErrorKind::Internal) if it reaches a protected table without a permit.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/sample.rs"));
/// # use sea_orm::{ColumnTrait, QueryFilter};
/// # #[tokio::main] async fn main() -> Result<(), rowgate::BoxError> {
/// # let (db, policy, user) = sample().await?;
/// // Authors read only the id and the title of others' documents.
/// let permit = policy.permit::<document::Entity>(&user, "read")?;
/// let theirs = permit.find().by_key(&db, 2).await?;
/// assert_eq!(serde_json::to_string(&theirs)?, r#"{"id":2,"title":"Theirs"}"#);
///
/// // Both are drafts, but the status of the second is hidden.
/// let drafts = permit.find().filter(document::Column::Status.eq("draft"));
/// assert_eq!(drafts.count(&db).await?, 1);
/// # Ok(()) }
/// ```
#[must_use]
pub struct Permitted<E: EntityTrait, M = <E as EntityTrait>::Model> {
    pub(crate) query: Query,
    pub(super) shape: Shape<M>,
    pub(super) loads: Vec<Load<M>>,
    pub(super) entity: Access<E::Model>,
}

impl<E: EntityTrait, M> Permitted<E, M> {
    /// Sorts ascending, in the same way on every database: NULLs and hidden cells last, enums as
    /// declared, and ties by the primary key. It comes after any `order_by`.
    pub fn sort_asc(self, column: E::Column) -> Self {
        self.sort(column, false)
    }

    /// As [`sort_asc`](Self::sort_asc), but descending. NULLs are still last.
    pub fn sort_desc(self, column: E::Column) -> Self {
        self.sort(column, true)
    }

    fn sort(mut self, column: E::Column, descending: bool) -> Self {
        let column = entity::position(column);
        self.query.sorts.push(Sort { column, descending });
        self
    }

    /// Applies a client's filters and sorts. Its sorts come before [`sort_asc`](Self::sort_asc) and
    /// [`sort_desc`](Self::sort_desc), which then give the default order.
    pub fn with_listing(mut self, listing: Listing) -> Self {
        self.query.narrow(listing);
        self
    }

    /// Asks, in the same statement, which of these actions the user may take on each row. A row
    /// then serializes with `"_can": {"update": true, …}`, and answers [`can`](crate::Picked::can).
    pub fn with_can(mut self, actions: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let query = &mut self.query;
        for action in actions {
            let action = action.as_ref();
            if query
                .capabilities
                .iter()
                .any(|it| it.action_name() == action)
            {
                continue;
            }
            match query
                .decision
                .actor()
                .decide(query.decision.resource_id(), action)
            {
                Ok(decision) => query.capabilities.push(decision),
                Err(mistake) => query.fail(mistake),
            }
        }
        self
    }

    /// Lets joins, subqueries and fragments of this query read all of a protected table, with no
    /// filter and no mask. Whatever they do with it can show in the result.
    pub fn dangerously_unscoped<R: EntityTrait>(mut self) -> Self {
        self.query.unscoped.push(crate::sql::reader::Unscoped {
            schema: R::default().schema_name().map(str::to_owned),
            name: R::default().table_name().to_owned(),
        });
        self
    }

    /// Reads a partial model, picked as the columns that it is made of are.
    pub fn into_partial_model<P: PartialModelTrait + Serialize>(self) -> Permitted<E, P> {
        Permitted {
            entity: self.entity,
            query: P::select_cols(self.select_only()).without_loads(),
            shape: Shape::Partial,
            loads: Vec::new(),
        }
    }

    /// Reads the query's own select list into a struct, for groupings and aggregates. Hidden cells
    /// are NULL in it, so give their fields an `Option`.
    pub fn into_model<T: FromQueryResult>(self) -> Values<T> {
        Values::new(self.without_loads(), |row| T::from_query_result(row, ""))
    }

    /// As [`into_model`](Self::into_model), into a tuple or a single value.
    pub fn into_tuple<T: TryGetableMany>(self) -> Values<T> {
        Values::new(self.without_loads(), |row| row.try_get_many_by_index())
    }

    fn without_loads(mut self) -> Query {
        if !self.loads.is_empty() {
            self.query.fail(Error::wiring(
                "related rows are loaded into picked rows only; call `with_one` and `with_many` \
                 after `into_partial_model`, and not with `into_model` or `into_tuple`",
            ));
        }
        self.query
    }
}

macro_rules! takes_clauses_of {
    ($($clauses:ident),+) => {$(
        impl<E: EntityTrait, M> $clauses for Permitted<E, M> {
            type QueryStatement = SelectStatement;

            fn query(&mut self) -> &mut SelectStatement {
                &mut self.query.select
            }
        }
    )+};
}
takes_clauses_of!(QueryFilter, QueryOrder, QuerySelect);

impl<E: EntityTrait, M> Clone for Permitted<E, M> {
    fn clone(&self) -> Self {
        Self {
            query: self.query.clone(),
            shape: self.shape,
            loads: self.loads.clone(),
            entity: self.entity,
        }
    }
}

impl<E: EntityTrait, M> fmt::Debug for Permitted<E, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permitted")
            .field("action", &self.query.decision.action_name())
            .field("resource", &self.query.decision.resource_name())
            .finish_non_exhaustive()
    }
}
