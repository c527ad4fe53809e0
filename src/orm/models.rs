//! Ownership and picking for models that are already in memory, decided by their stored rows.

use std::{collections::HashMap, slice};

use sea_orm::{ConnectionTrait, EntityTrait, Iterable, ModelTrait, Value};
use serde::Serialize;

use super::{
    read::{PrimaryKey, key_of},
    veil::{Access, Veil},
};
use crate::{
    attributes::{Attributes, Picked},
    error::{Error, Result},
    permit::{Batch, Permit, RowFacts, masks},
    policy::ListId,
    sql::Db,
};

impl<E: EntityTrait> Permit<E> {
    /// Whether [`limit_own`](Self::limit_own) passes the stored row with this key. An `any` grant
    /// does not make it so, and a denied permit owns nothing.
    pub async fn is_own(
        &self,
        db: &impl ConnectionTrait,
        key: impl Into<PrimaryKey<E>>,
    ) -> Result<bool> {
        let rows = self.decision().owned_keys(db, Some(key_of::<E>(key)));
        Ok(!rows.await?.is_empty())
    }

    /// The keys of all rows that [`limit_own`](Self::limit_own) passes, in order. A denied permit
    /// is [`Forbidden`](crate::ErrorKind::Forbidden).
    ///
    /// The keys are for the application's code: no attribute list hides them.
    pub async fn list_own(&self, db: &impl ConnectionTrait) -> Result<Vec<PrimaryKey<E>>> {
        self.decision().require()?;
        let rows = self.decision().owned_keys(db, None).await?;
        let keys = rows.iter().map(|row| Ok(row.try_get_many_by_index()?));
        keys.collect()
    }

    /// The attributes of the stored row with this key. A key that is not stored is not owned and
    /// passes no restriction.
    pub async fn attributes_of(
        &self,
        db: &impl ConnectionTrait,
        key: impl Into<PrimaryKey<E>>,
    ) -> Result<Attributes> {
        let (terms, mut facts) = (self.decision().terms(), None);
        if RowFacts::needed_by(&terms) != RowFacts::default() {
            let key = [key_of::<E>(key)];
            facts = self.decision().stored_facts(db, &terms, &key).await?.pop();
        }
        let lists = facts.flatten().unwrap_or_default().lists(&terms);
        Ok(self.decision().attributes(&lists))
    }

    /// Of models, each given as all of its cells. No statement is sent if every row is alike.
    async fn facts(&self, db: &dyn Db, models: Vec<Vec<Value>>) -> Result<Vec<RowFacts>> {
        let terms = self.decision().terms();
        if models.is_empty() || RowFacts::needed_by(&terms) == RowFacts::default() {
            return Ok(vec![RowFacts::default(); models.len()]);
        }
        let facts = self.decision().facts_of_models(db, &terms, &models).await?;
        Ok(facts.into_iter().map(Option::unwrap_or_default).collect())
    }
}

impl<E: EntityTrait<Model: Serialize>> Permit<E> {
    /// The model with only its permitted fields, or as `{}` if it is not permitted.
    ///
    /// The stored row with the model's key decides, restrictions included, and not the model's own
    /// fields. A key that is not stored is not owned and passes no restriction.
    pub async fn pick(
        &self,
        db: &impl ConnectionTrait,
        model: E::Model,
    ) -> Result<Picked<E::Model>> {
        let cells = cells_of(slice::from_ref(&model));
        let facts = self.facts(db, cells).await?.pop().unwrap_or_default();
        let lists = facts.lists(&self.decision().terms());
        self.pick_under(lists, model, &mut HashMap::new())
    }

    /// The permitted models, in their order, each [picked](Self::pick). One statement decides for
    /// them all. Where they come from a query, [`permitted`](crate::SelectExt::permitted) is better.
    pub async fn filter_pick(
        &self,
        db: &impl ConnectionTrait,
        models: impl IntoIterator<Item = E::Model>,
    ) -> Result<Vec<Picked<E::Model>>> {
        let models = Vec::from_iter(models);
        let facts = self.facts(db, cells_of(&models)).await?;
        let (terms, mut veils) = (self.decision().terms(), HashMap::new());
        let lists = facts.iter().map(|facts| facts.lists(&terms));
        let permitted = lists.zip(models).filter(|(lists, _)| !lists.is_empty());
        let picked = permitted.map(|(lists, model)| self.pick_under(lists, model, &mut veils));
        picked.collect()
    }

    /// Every model projected and then picked, so `{}` for those that are not permitted. Ownership
    /// follows the original model, whatever the projection does to its key.
    ///
    /// A projection's key is shown if it is a permitted column's name or serde name, or a permitted
    /// [`computed`](crate::PolicyBuilder::computed) attribute. The projection is given the whole
    /// model, so what it puts under such a key is sent, whatever it made that of.
    pub async fn map_pick<P: Serialize>(
        &self,
        db: &impl ConnectionTrait,
        models: impl IntoIterator<Item = E::Model>,
        project: impl FnMut(E::Model) -> P,
    ) -> Result<Vec<Picked<P>>> {
        let batch = self.to_project(db, Vec::from_iter(models)).await?;
        Ok(batch.map_pick(project))
    }

    /// As [`map_pick`](Self::map_pick), with a projection that is async and may fail. Up to 32 run
    /// at a time, and the order is kept.
    pub async fn map_pick_async<P: Serialize, Failure: From<Error>, F>(
        &self,
        db: &impl ConnectionTrait,
        models: impl IntoIterator<Item = E::Model>,
        project: impl FnMut(E::Model) -> F,
    ) -> Result<Vec<Picked<P>>, Failure>
    where
        F: Future<Output = Result<P, Failure>>,
    {
        let batch = self.to_project(db, Vec::from_iter(models)).await?;
        batch.map_pick_async(project).await
    }

    async fn to_project(&self, db: &dyn Db, models: Vec<E::Model>) -> Result<Batch<E::Model>> {
        let decision = self.decision();
        let facts = self.facts(db, cells_of(&models)).await?;
        let mask_of = |lists: &[ListId]| decision.attributes(lists).mask();
        Ok(Batch::new(models, masks(&decision.terms(), facts, mask_of)))
    }

    /// `veils` keeps what models with the same lists have in common.
    fn pick_under(
        &self,
        lists: Vec<ListId>,
        model: E::Model,
        veils: &mut HashMap<Vec<ListId>, Veil>,
    ) -> Result<Picked<E::Model>> {
        let (decision, access) = (self.decision(), Access::of::<E>());
        let table = decision.table()?;
        let new =
            |lists: &Vec<_>| access.veil(decision, table, decision.field_masks(lists), &model);
        access.pick(
            veils.entry(lists).or_insert_with_key(new),
            table,
            model,
            None,
        )
    }
}

fn cells_of<M: ModelTrait>(models: &[M]) -> Vec<Vec<Value>> {
    let columns = <M::Entity as EntityTrait>::Column::iter;
    let cells = |model: &M| columns().map(|column| model.get(column)).collect();
    models.iter().map(cells).collect()
}
