//! Random writes, and running them.

use rowgate::{Actor, Patch, Picked};
use sea_orm::{
    DatabaseConnection,
    sea_query::{Expr, ExprTrait, sea_value_to_json_value},
};
use serde_json::{Map, Value, json};

use crate::{
    fixture::json,
    model::{
        Case, Dice, Keys, Row, STATUSES, User,
        entities::{Item, number, with_entity},
        shrink::without_one,
        sql::column,
        tables::{COLUMNS, FIRST_SERIAL},
        writes::{Change, Filter, Key, Kind, Plain, Write},
    },
};

/// Each as often as it should be tried.
#[rustfmt::skip]
pub const KINDS: [Kind; 10] = [
    Kind::Insert, Kind::Insert, Kind::Update, Kind::Update, Kind::Update, Kind::Upsert, Kind::Upsert,
    Kind::Delete, Kind::UpdateWhere, Kind::DeleteWhere,
];

/// A write of one of these kinds, whose answer the policy alone decides.
pub fn random_write(dice: &mut Dice, kinds: &[Kind], case: &Case, user: &User) -> Write {
    for _ in 0..100 {
        let kind = dice.pick(kinds);
        let write = any_write(dice, kind, case, user);
        if write.is_decided_by_policy(case, user) {
            return write;
        }
    }
    // The table is full, or has no row to upsert.
    any_write(dice, Kind::Delete, case, user)
}

fn any_write(dice: &mut Dice, kind: Kind, case: &Case, user: &User) -> Write {
    let count = dice.pick(&[1, 1, 1, 2, 3]);
    let mut keys = Vec::from_iter((0..count).map(|nth| match kind {
        Kind::Insert => new_key(dice, case, nth),
        Kind::Upsert if dice.chance(0.4) => new_key(dice, case, nth),
        _ => likely_key(dice, case, user),
    }));
    keys.sort_unstable();
    keys.dedup_by(|a, b| a == b || (a.id == b.id && case.keys != Keys::Composite));
    if dice.chance(0.5) {
        keys.reverse();
    }
    let mut changes = Vec::from_iter(keys.iter().map(|&key| (key, change(dice, case, user))));
    match kind {
        Kind::Insert => Write::Insert(changes),
        Kind::Update => Write::Update(changes),
        Kind::Upsert => Write::Upsert(changes),
        Kind::Delete => Write::Delete(keys),
        Kind::UpdateWhere => Write::UpdateWhere(filter(dice, case.keys), changes.remove(0).1),
        Kind::DeleteWhere => Write::DeleteWhere(filter(dice, case.keys)),
    }
}

fn new_key(dice: &mut Dice, case: &Case, nth: i32) -> Key {
    let free = case.rows.iter().map(|row| row.id + 1).max().unwrap_or(0);
    let id = match case.keys {
        Keys::Composite | Keys::Sharded => dice.roll(1..5),
        Keys::Serial => Ord::max(free, FIRST_SERIAL) + nth,
        _ => free + nth,
    };
    Key {
        id,
        tenant_id: dice.roll(1..4),
    }
}

/// Mostly of a row that the user may update, so that enough writes get past the row's own check.
fn likely_key(dice: &mut Dice, case: &Case, user: &User) -> Key {
    for _ in 0..case.rows.len() {
        let row = dice.pick(&case.rows);
        if dice.chance(0.1) || case.permits(user, "update", &row) {
            return row.key();
        }
    }
    new_key(dice, case, 0)
}

fn change(dice: &mut Dice, case: &Case, user: &User) -> Change {
    // The first ones are what rules link rows by, so they are set more often.
    let settable = &COLUMNS[case.keys.columns().len()..];
    let fields = dice.several(&[settable, &settable[..2]].concat(), 3);
    let mut defaults = dice.several(settable, 2);
    defaults.retain(|it| !fields.contains(it) && !["title", "meta"].contains(it));
    let (tenant_id, owner_id) = (dice.roll(1..4), dice.chance(0.9).then(|| dice.roll(1..4)));
    let row = Row {
        id: 0,
        tenant_id: if dice.chance(0.3) {
            user.tenant
        } else {
            tenant_id
        },
        owner_id: if dice.chance(0.3) { user.id } else { owner_id },
        status: dice.chance(0.7).then(|| dice.pick(&STATUSES)),
        title: format!("t{}", dice.roll(0..4)),
        score: dice.roll(0..5),
        meta: (dice.roll(0..9), dice.roll(0..9)),
    };
    Change {
        row,
        fields,
        defaults,
    }
}

fn filter(dice: &mut Dice, keys: Keys) -> Filter {
    match dice.roll(0..4) {
        0 => Filter::ScoreAbove(dice.roll(0..4)),
        1 if keys.are_numbers() => Filter::IdBelow(dice.roll(0..12)),
        2 => Filter::NoStatus,
        _ => Filter::TitleIsNot(format!("t{}", dice.roll(0..4))),
    }
}

impl Change {
    /// `new` is the key of the row, if the write may create it. Its `id` can be left out.
    fn patch<E: Item>(&self, keys: Keys, new: Option<(Key, bool)>) -> Patch<E> {
        let mut row = self.row.clone();
        if let Some((key, _)) = new {
            row.id = key.id;
            if keys == Keys::Composite {
                row.tenant_id = key.tenant_id;
            }
        }
        let cells = COLUMNS.into_iter().zip(row.values(keys.value(row.id)));
        let (sent, rest): (Vec<_>, Vec<_>) =
            cells.partition(|(name, _)| self.fields.contains(name));
        let sent = sent
            .iter()
            .map(|(name, value)| (name.to_string(), sea_value_to_json_value(value)));
        let patch = Patch::from_json(Map::from_iter(sent).into()).expect("a valid patch");
        let presets = rest.into_iter().filter(|(name, _)| {
            new.is_some_and(|(_, has_id)| has_id || *name != "id") && !self.defaults.contains(name)
        });
        presets.fold(patch, |patch, (name, value)| {
            patch.preset_on_create(E::column(name), value)
        })
    }
}

impl Filter {
    fn expr(&self) -> Expr {
        match self {
            Self::ScoreAbove(score) => column("item", "score").gt(*score),
            Self::TitleIsNot(title) => column("item", "title").ne(title),
            Self::NoStatus => column("item", "status").is_null(),
            Self::IdBelow(id) => column("item", "id").lt(*id),
        }
    }
}

/// What a write gave back.
pub struct Done {
    /// The picked rows, or the count.
    pub answer: Value,
    /// Of the returned rows, shown or not.
    pub ids: Vec<i32>,
}

impl Write {
    /// Not where the table's own key would refuse it, or where the manual leaves it open.
    pub fn is_decided_by_policy(&self, case: &Case, user: &User) -> bool {
        let plain = Plain::new(case, user);
        let is_new = |(key, _): &(Key, Change)| plain.find(*key).is_none();
        let has_plain_keys = match (self, case.keys) {
            (Self::Insert(rows), _) => rows.iter().all(is_new),
            // A key that the client chooses could be the database's next.
            (Self::Upsert(rows), Keys::Serial) => !rows.iter().any(is_new),
            // A key that only another tenant has could mean a hidden row, or a new one.
            (Self::Upsert(rows), Keys::Sharded) => {
                let mut new = rows.iter().filter(|it| is_new(it));
                new.all(|(key, _)| case.rows.iter().all(|row| row.id != key.id))
            }
            _ => true,
        };
        let written = plain.written(self).unwrap_or_default();
        let takes_a_place = written.iter().any(|it| {
            let mut others = case.rows.iter().filter(|&row| Some(row) != it.old);
            others.any(|row| row.place() == it.new.place())
        });
        has_plain_keys && !takes_a_place
    }

    /// The same with one row less.
    pub fn smaller(&self) -> Vec<Self> {
        match self {
            Self::Insert(rows) if rows.len() > 1 => without_one(rows).map(Self::Insert).collect(),
            Self::Update(rows) if rows.len() > 1 => without_one(rows).map(Self::Update).collect(),
            Self::Upsert(rows) if rows.len() > 1 => without_one(rows).map(Self::Upsert).collect(),
            Self::Delete(keys) if keys.len() > 1 => without_one(keys).map(Self::Delete).collect(),
            _ => Vec::new(),
        }
    }

    pub async fn run(
        &self,
        keys: Keys,
        actor: &Actor,
        db: &DatabaseConnection,
    ) -> rowgate::Result<Done> {
        with_entity!(keys, run(self, keys, actor, db))
    }
}

async fn run<E: Item>(
    write: &Write,
    keys: Keys,
    actor: &Actor,
    db: &DatabaseConnection,
) -> rowgate::Result<Done> {
    let permit = |action| actor.permit::<E>(action);
    let new = |rows: &[(Key, Change)], has_id| {
        Vec::from_iter(
            rows.iter()
                .map(|(key, it)| it.patch::<E>(keys, Some((*key, has_id)))),
        )
    };
    let picked = |rows: Vec<Picked<E::Model>>| Done {
        answer: json(&rows),
        ids: rows
            .into_iter()
            .map(|it| number(&json(it.dangerously_unpicked())["id"]))
            .collect(),
    };
    let counted = |count: u64| Done {
        answer: json!(count),
        ids: Vec::new(),
    };
    Ok(match write {
        Write::Insert(rows) => {
            let (create, mut rows) = (permit("create")?, new(rows, keys != Keys::Serial));
            picked(match rows.len() {
                1 => vec![create.insert(db, rows.remove(0)).await?],
                _ => create.insert_many(db, rows).await?,
            })
        }
        Write::Upsert(rows) => {
            let (create, mut rows) = (permit("create")?, new(rows, true));
            picked(match rows.len() {
                1 => vec![create.upsert(db, rows.remove(0)).await?],
                _ => create.upsert_many(db, rows).await?,
            })
        }
        Write::Update(rows) => {
            let update = permit("update")?;
            let row = |(key, it): &(Key, Change)| (E::key(*key), it.patch::<E>(keys, None));
            picked(match rows.as_slice() {
                [only] => vec![update.update(db, row(only).0, row(only).1).await?],
                _ => update.update_many(db, rows.iter().map(row)).await?,
            })
        }
        Write::Delete(rows) => counted(match rows.as_slice() {
            [only] => permit("delete")?
                .delete(db, E::key(*only))
                .await
                .map(|()| 1)?,
            _ => {
                permit("delete")?
                    .delete_many(db, rows.iter().copied().map(E::key))
                    .await?
            }
        }),
        Write::UpdateWhere(filter, it) => counted(
            permit("update")?
                .update_where(db, filter.expr(), it.patch::<E>(keys, None))
                .await?,
        ),
        Write::DeleteWhere(filter) => {
            counted(permit("delete")?.delete_where(db, filter.expr()).await?)
        }
    })
}
