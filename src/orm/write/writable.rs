//! What a permit allows on one row, asked before any write.

use std::fmt;

use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, Iterable};
use serde::{Serialize, Serializer};

use super::{
    job::{for_write, other},
    refusal::{audit, forbidden},
};
use crate::{
    attributes::{Coverage, Mask},
    error::{Error, Result},
    orm::read::{PrimaryKey, key_of},
    permit::{Decision, Permit},
    policy::action::{CREATE, READ, UPDATE},
    sql::{
        Db, Key, Moment,
        write::{Addresses, By, Extras, Grants, Survey},
    },
};

/// The fields that a form may offer, by their serde names. It serializes as a list of those.
///
/// A write can still be refused for its values, such as an owner that is someone else.
#[derive(Clone)]
pub struct WritableFields(Vec<(&'static str, Mask)>);

impl WritableFields {
    fn of<E: EntityTrait>(masks: Vec<Mask>) -> Self {
        let fields = E::Column::iter().map(|it| it.json_key()).zip(masks);
        let open = fields.filter(|(_, mask)| mask.coverage() != Coverage::Hidden);
        Self(open.collect())
    }

    /// The fields of which all or a part may be written, in the order of their columns.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| *name)
    }

    /// Whether all of a field may be written, or all of a dotted path inside a JSON column.
    pub fn allows(&self, path: &str) -> bool {
        self.0.iter().any(|(name, mask)| {
            let mask = match path.strip_prefix(name).map(|it| it.split_at_checked(1)) {
                Some(None) if path == *name => mask.clone(),
                Some(Some((".", keys))) => {
                    keys.split('.').fold(mask.clone(), |it, key| it.child(key))
                }
                _ => return false,
            };
            mask.coverage() == Coverage::Whole
        })
    }
}

impl Serialize for WritableFields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.names())
    }
}

impl fmt::Debug for WritableFields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.names()).finish()
    }
}

impl<E: EntityTrait> Permit<E> {
    /// Passes if the permit's action, built in or custom, is allowed on the row with this key. If
    /// not, it fails as a write would: as not found unless the user can `read` the row.
    ///
    /// It locks nothing. For an action that changes the row, let the write do the check.
    pub async fn require_row(
        &self,
        db: &impl ConnectionTrait,
        key: impl Into<PrimaryKey<E>>,
    ) -> Result<()> {
        let grants = Grants::new(self.decision().clone());
        let refusal = match holding(db, &grants, key_of::<E>(key)).await {
            Ok(holding) if holding.contains(&true) => return Ok(()),
            Ok(_) => forbidden(self.decision(), Vec::new()),
            Err(error) => error,
        };
        audit(self.decision(), "require_row", &refusal);
        Err(refusal)
    }

    /// The fields that an [`update`](Self::update) of this row may set: none if the user can only
    /// read the row, and not found if they cannot even do that.
    pub async fn writable_fields(
        &self,
        db: &impl ConnectionTrait,
        key: impl Into<PrimaryKey<E>>,
    ) -> Result<WritableFields> {
        let grants = for_write(self.decision(), UPDATE)?;
        let mut masks = grants.masks(&holding(db, &grants, key_of::<E>(key)).await?);
        for &at in &self.decision().table()?.key {
            masks[at] = Mask::hidden();
        }
        Ok(WritableFields::of::<E>(masks))
    }

    /// The fields that some grant lets an [`insert`](Self::insert) set. Which grants hold is known
    /// only once there is a row.
    pub fn insertable_fields(&self) -> Result<WritableFields> {
        let grants = for_write(self.decision(), CREATE)?;
        let masks = grants.masks(&vec![true; grants.terms.len()]);
        Ok(WritableFields::of::<E>(masks))
    }
}

/// Which terms hold on a row that these grants or the read permit allow.
async fn holding(db: &dyn Db, write: &Grants, key: Key) -> Result<Vec<bool>> {
    let read = &other(&write.decision, READ)?;
    Decision::load_hooks(&[&write.decision, &read.decision]).await?;
    let survey = Survey {
        addresses: &Addresses::by_key(write.decision.table()?, db.backend()),
        write,
        read,
        when: Moment::Before,
        locked: false,
        extras: Extras::default(),
    };
    let mut rows = survey.of(db, (By::Key, &[key])).await?;
    // As in a write, a key that several rows have means the one that is permitted.
    rows.retain(|it| it.is_writable() || it.is_readable());
    rows.sort_by_key(|it| it.is_writable());
    if rows.iter().filter(|it| it.is_writable()).count() > 1 {
        return Err(survey.addresses.shared());
    }
    rows.pop()
        .map(|it| it.writable)
        .ok_or_else(Error::not_found)
}
