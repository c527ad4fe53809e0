//! The writes that a permit offers.

use sea_orm::{EntityTrait, IntoActiveModel, IntoDatabaseExecutor, sea_query::IntoCondition};
use serde::Serialize;

use super::{Patch, behavior::Typed, job::Job, patch::Changes};
use crate::{
    attributes::Picked,
    error::{Error, Result},
    orm::read::{PrimaryKey, key_of},
    permit::Permit,
    sql::keys::as_read,
};

/// Writes. Each takes a connection or a reference to a transaction, and is all or nothing: a
/// refusal changes no row and leaves the caller's transaction usable.
///
/// A refusal is [`NotFound`](crate::ErrorKind::NotFound) for a row that the user cannot `read`, and
/// otherwise [`Forbidden`](crate::ErrorKind::Forbidden) with the [`fields`](Error::fields). Written
/// rows come back as the user's `read` permit picks them.
impl<E> Permit<E>
where
    E: EntityTrait<Model: Serialize + IntoActiveModel<E::ActiveModel>, ActiveModel: Send>,
{
    /// Lets the permit of a custom action, which the caller names again here, guard writes. Each
    /// then obeys the restrictions on its own kind (create, update or delete) too.
    pub fn writing_as(&self, action: &str) -> Result<Self> {
        if self.action() != action {
            return Err(Error::wiring(format!(
                "`writing_as({action:?})` was called on a permit for {:?}",
                self.action()
            )));
        }
        Ok(Self::new(self.decision().clone().for_writes()))
    }

    /// Inserts a row, under a permit for `create`. Each field needs a grant that names it and holds
    /// on the row as stored.
    pub async fn insert<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        patch: impl Into<Patch<E>>,
    ) -> Result<Picked<E::Model>> {
        only(self.insert_many(db, [patch.into()]).await?)
    }

    /// [`insert`](Self::insert) for many rows, which come back in the same order.
    pub async fn insert_many<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        patches: impl IntoIterator<Item = impl Into<Patch<E>>>,
    ) -> Result<Vec<Picked<E::Model>>> {
        Ok(self.run(db, Job::Insert(changes(patches))).await?.1)
    }

    /// Updates the row with this key, under a permit for `update`. Each field needs one grant that
    /// names it and holds on the row both before and after. The key cannot be changed.
    pub async fn update<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        key: impl Into<PrimaryKey<E>>,
        patch: impl Into<Patch<E>>,
    ) -> Result<Picked<E::Model>> {
        let row = (as_read(key_of::<E>(key)), patch.into().changes);
        only(self.run(db, Job::Update(vec![row])).await?.1)
    }

    /// [`update`](Self::update) with a patch for each key. The rows come back in the same order.
    pub async fn update_many<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        patches: impl IntoIterator<Item = (impl Into<PrimaryKey<E>>, impl Into<Patch<E>>)>,
    ) -> Result<Vec<Picked<E::Model>>> {
        let row = |(key, patch)| {
            (
                as_read(key_of::<E>(key)),
                Into::<Patch<E>>::into(patch).changes,
            )
        };
        let job = Job::Update(patches.into_iter().map(row).collect());
        Ok(self.run(db, job).await?.1)
    }

    /// Updates the permitted rows that match, and returns their number. The filter sees the cells
    /// that the user cannot `read` as NULL. A field that is forbidden on one row refuses them all.
    pub async fn update_where<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        filter: impl IntoCondition,
        patch: impl Into<Patch<E>>,
    ) -> Result<u64> {
        let job = Job::UpdateWhere(filter.into_condition(), patch.into().changes);
        Ok(self.run(db, job).await?.0)
    }

    /// Updates the row that has the patch's key by the user's `update` rules, or, if there is none,
    /// inserts it by their `create` rules. The permit may be for either action.
    pub async fn upsert<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        patch: impl Into<Patch<E>>,
    ) -> Result<Picked<E::Model>> {
        only(self.upsert_many(db, [patch.into()]).await?)
    }

    /// [`upsert`](Self::upsert) for many rows, which come back in the same order.
    pub async fn upsert_many<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        patches: impl IntoIterator<Item = impl Into<Patch<E>>>,
    ) -> Result<Vec<Picked<E::Model>>> {
        Ok(self.run(db, Job::Upsert(changes(patches))).await?.1)
    }

    /// Deletes the row with this key, under a permit for `delete`.
    pub async fn delete<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        key: impl Into<PrimaryKey<E>>,
    ) -> Result<()> {
        let job = Job::Delete(vec![as_read(key_of::<E>(key))]);
        self.run(db, job).await.map(drop)
    }

    /// [`delete`](Self::delete) for many keys, each of which has to be permitted. Returns the
    /// number of rows.
    pub async fn delete_many<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        keys: impl IntoIterator<Item = impl Into<PrimaryKey<E>>>,
    ) -> Result<u64> {
        let job = Job::Delete(keys.into_iter().map(key_of::<E>).map(as_read).collect());
        Ok(self.run(db, job).await?.0)
    }

    /// Deletes the permitted rows that match, and returns their number. The filter sees the cells
    /// that the user cannot `read` as NULL.
    pub async fn delete_where<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        filter: impl IntoCondition,
    ) -> Result<u64> {
        let job = Job::DeleteWhere(filter.into_condition());
        Ok(self.run(db, job).await?.0)
    }

    async fn run<'c>(
        &self,
        db: impl IntoDatabaseExecutor<'c>,
        job: Job,
    ) -> Result<(u64, Vec<Picked<E::Model>>)> {
        job.refuse_nested()?;
        let (db, mut typed) = (db.into_database_executor(), Typed::<E>::default());
        let count = job.run(self.decision(), db, &mut typed).await?;
        Ok((count, typed.saved))
    }
}

fn changes<E>(patches: impl IntoIterator<Item = impl Into<Patch<E>>>) -> Vec<Changes> {
    patches.into_iter().map(|it| it.into().changes).collect()
}

fn only<T>(mut rows: Vec<T>) -> Result<T> {
    rows.pop().ok_or_else(Error::not_found)
}
