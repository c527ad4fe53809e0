//! Learns a [`Recipe`] by decoding rows that differ in one cell at a time.

use sea_orm::{QueryResult, Value, sea_query::ArrayType};
use serde_json::Value as Json;

use super::{
    cell::{self, Cell, Kind, Rejection},
    fidelity, keys,
    places::{Seen, value_at},
    recipe::{Field, Recipe, Slot},
    samples,
    trace::{Node, Origin},
};
use crate::{
    attributes::JsonType,
    policy::{Fidelity, SentAs},
    sql::value,
};

/// How a decoded row is serialized.
pub(super) struct Written {
    /// `None` if the serializer fails.
    pub(super) output: Option<Json>,
    pub(super) keys: Vec<(String, Origin)>,
    pub(super) tree: Vec<Node>,
}

pub(super) type Decode = fn(Vec<(&str, Value)>) -> Result<Written, Rejection>;

/// A value that a slot may take.
#[derive(Clone)]
struct Candidate {
    kind: Kind,
    value: Value,
    is_made_up: bool,
}

struct Lab<'a> {
    slots: &'a [Slot<'a>],
    decode: Decode,
    /// For each slot, made-up values first, and within those the likelier kinds.
    candidates: Vec<Vec<Candidate>>,
    /// The row that is varied.
    base: Vec<Option<Candidate>>,
}

/// The recipe, and whether another row could teach no more.
pub(super) fn learn(
    slots: &[Slot<'_>],
    row: Option<(&QueryResult, &str)>,
    decode: Decode,
) -> Option<(Recipe, bool)> {
    let candidates = Vec::from_iter(slots.iter().map(|slot| candidates(slot, row, decode)));
    // Stored cells are the likeliest to be of the right kind, and to suit the serializer.
    let start = |all: &Vec<Candidate>| {
        all.iter()
            .find(|it| !it.is_made_up)
            .or(all.first())
            .cloned()
    };
    let base = candidates.iter().map(start).collect();
    let mut lab = Lab {
        slots,
        decode,
        candidates,
        base,
    };
    lab.make_decodable()?;
    // A field of a nested `Option` shows only once its neighbours are right, so this goes twice.
    let mut certain = vec![false; slots.len()];
    for at in (0..slots.len()).chain(0..slots.len()) {
        certain[at] = lab.settle(at);
    }
    let had_its_chance = |at: usize| {
        let guess = slots[at].column.map(Kind::of);
        let is_likely = |it: &Candidate| !it.is_made_up || Some(&it.kind) == guess.as_ref();
        lab.candidates[at].iter().any(is_likely)
    };
    let is_final = (0..slots.len()).all(|at| certain[at] || had_its_chance(at));
    Some((lab.recipe(&certain)?, is_final))
}

fn candidates(
    slot: &Slot<'_>,
    row: Option<(&QueryResult, &str)>,
    decode: Decode,
) -> Vec<Candidate> {
    let misfit = |value: Value| match decode(vec![(slot.name, value)]) {
        Err(Rejection::Misfit(complaint)) => Some(complaint),
        _ => None,
    };
    let retype = |json: &Json| misfit(json.clone().into()).map_or(Ok(Json::Null), Err);
    let guess = slot.column.map(Kind::of);
    let others = Kind::all().filter(|it| Some(it) != guess.as_ref());
    let (mut made_up, mut stored) = (Vec::new(), Vec::new());
    for kind in guess.clone().into_iter().chain(others) {
        let mut values = match slot.column.filter(|_| Some(&kind) == guess.as_ref()) {
            Some(column) => samples::of_column(column, JsonType(&retype)),
            None => samples::of_kind(&kind, JsonType(&retype)),
        };
        // An enum is decoded from text, and a `Vec` of structs from one JSON array.
        values.retain(|it| {
            it.is_some()
                && !matches!(it, Value::Enum(_))
                && kind.is_list == matches!(it, Value::Array(..))
        });
        let candidate = |is_made_up| {
            let kind = kind.clone();
            move |value| Candidate {
                kind: kind.clone(),
                value,
                is_made_up,
            }
        };
        made_up.extend(values.into_iter().map(candidate(true)));
        let cell =
            row.and_then(|(row, prefix)| kind.read(row, &format!("{prefix}{}", slot.name))?);
        stored.extend(cell.map(candidate(false)));
    }
    let all = made_up.into_iter().chain(stored);
    all.filter(|it| misfit(it.value.clone()).is_none())
        .collect()
}

impl Lab<'_> {
    fn written(&self, changes: &[(usize, Option<&Value>)]) -> Result<Written, Rejection> {
        let cells =
            self.slots
                .iter()
                .zip(&self.base)
                .enumerate()
                .filter_map(|(at, (slot, base))| {
                    let change = changes.iter().find(|it| it.0 == at);
                    let cell = change.map_or(base.as_ref().map(|it| &it.value), |it| it.1);
                    Some((slot.name, cell?.clone()))
                });
        (self.decode)(cells.collect())
    }

    fn output(&self, changes: &[(usize, Option<&Value>)]) -> Option<Json> {
        self.written(changes).ok()?.output
    }

    /// Changes the slot that the error names until there is none.
    fn make_decodable(&mut self) -> Option<()> {
        for _ in 0..=self.slots.len() {
            let message = match self.written(&[]) {
                Ok(_) => return Some(()),
                Err(Rejection::Missing(message)) => message,
                Err(Rejection::Misfit(_)) => return None,
            };
            // A nested entity's model names its column without the prefix.
            let name = message.split(['"', '\'']).nth(1)?;
            let mut blamed = Vec::from_iter(
                (0..self.slots.len()).filter(|&at| self.slots[at].name.ends_with(name)),
            );
            blamed.sort_by_key(|&at| self.slots[at].name.len());
            let unchanged = Some(Rejection::Missing(message.clone()));
            let (at, better) = blamed.into_iter().find_map(|at| {
                let helps =
                    |it: &&Candidate| self.written(&[(at, Some(&it.value))]).err() != unchanged;
                Some((at, self.candidates[at].iter().find(helps)?.clone()))
            })?;
            self.base[at] = Some(better);
        }
        None
    }

    /// Gives the slot the first value that makes a difference to NULL. False if there is none.
    fn settle(&mut self, at: usize) -> bool {
        let without = self.output(&[(at, None)]);
        let tells = |it: &&Candidate| {
            let with = self.output(&[(at, Some(&it.value))]);
            with.is_some() && with != without
        };
        let found = self.candidates[at].iter().find(tells).cloned();
        found.map(|found| self.base[at] = Some(found)).is_some()
    }

    fn recipe(&self, certain: &[bool]) -> Option<Recipe> {
        let Written { output, keys, tree } = self.written(&[]).ok()?;
        let output = output?;
        let nulled = Vec::from_iter((0..self.slots.len()).map(|at| self.output(&[(at, None)])));
        let (mut fields, mut sent, mut effects) = (Vec::new(), Vec::new(), Vec::new());
        for (at, (slot, base)) in self.slots.iter().zip(&self.base).enumerate() {
            let is_taken_along = |&other: &usize| {
                let both = || self.output(&[(at, None), (other, None)]);
                other != at && certain[other] && nulled[at].is_some() && both() == nulled[at]
            };
            let takes_along = Vec::from_iter((0..self.slots.len()).filter(is_taken_along));
            let takes_null = nulled[at].is_some() && takes_along.is_empty();
            let base = base.as_ref().filter(|_| certain[at]);
            let second = base.and_then(|base| self.second(at, base, &output));
            // A stored value may be hidden from someone, so it teaches nothing about places.
            let first = base.filter(|it| it.is_made_up).map(|it| it.value.clone());
            let others = second.iter().map(|it| &it.1);
            let others = others.chain(nulled[at].iter().filter(|_| takes_null));
            effects.push(match &first {
                Some(first) => self.effects(first, &output, others),
                None => Vec::new(),
            });
            sent.push(SentAs {
                null: takes_null.then_some(Value::Json(None)),
                stand_ins: first.into_iter().chain(second.map(|it| it.0)).collect(),
                ..SentAs::default()
            });
            fields.push(Field {
                name: slot.name.to_owned(),
                kind: base.map(|it| it.kind.clone()).or(slot.column.map(Kind::of)),
                is_certain: certain[at],
                is_required: self.written(&[(at, None)]).is_err(),
                takes_along,
                seen_variant: base
                    .filter(|it| !it.is_made_up && self.is_enum(at, &it.kind))
                    .map(|it| it.value.clone()),
            });
        }
        let names = Vec::from_iter(self.slots.iter().map(|it| it.name));
        let seen = Seen {
            names: &names,
            effects: &effects,
            tree: &tree,
            output: &output,
        };
        seen.place(&mut sent);
        for (at, sent) in sent.iter_mut().enumerate() {
            sent.fidelity = self.fidelity(at, sent, &keys);
        }
        let sent = sent.into();
        Some(Recipe { fields, sent })
    }

    /// The paths at which `others` differ from the `output` that a slot gives with this value. For a
    /// part of its JSON that is the path of the whole.
    fn effects<'j>(
        &self,
        value: &Value,
        output: &Json,
        others: impl Iterator<Item = &'j Json>,
    ) -> Vec<Vec<String>> {
        let again = self.output(&[]).unwrap_or_default();
        let json = cell::json_in(value.clone());
        let paths = others.flat_map(|it| keys::changed(output, it, &again));
        let paths = paths.map(|mut path| {
            let is_part = |&start: &usize| {
                let part = json.as_ref().and_then(|it| value_at(it, &path[start..]));
                part.is_some() && part == value_at(output, &path)
            };
            path.truncate((0..path.len()).find(is_part).unwrap_or(path.len()));
            path
        });
        paths.collect()
    }

    /// A made-up value of the same kind as the base's that changes the output, with that output.
    fn second(&self, at: usize, base: &Candidate, output: &Json) -> Option<(Value, Json)> {
        let mut alike = self.candidates[at]
            .iter()
            .filter(|it| it.is_made_up && it.kind == base.kind);
        alike.find_map(|it| {
            let changed = self
                .output(&[(at, Some(&it.value))])
                .filter(|it| it != output)?;
            Some((it.value.clone(), changed))
        })
    }

    /// Goes by how `DeriveActiveEnum` complains of a value that is no variant.
    fn is_enum(&self, at: usize, kind: &Kind) -> bool {
        let no_variant: Cell = match kind.item {
            ArrayType::String => Some("?".into()),
            _ => value::parse_as(&kind.item, "119"),
        };
        let answer = self.written(&[(at, no_variant.as_ref())]);
        matches!(answer, Err(Rejection::Misfit(it)) if it.contains("unexpected value for"))
    }

    fn fidelity(&self, at: usize, sent: &SentAs, keys: &[(String, Origin)]) -> Fidelity {
        let Some(column) = self.slots[at].column.filter(|_| !sent.path.is_empty()) else {
            return Fidelity::Redacted;
        };
        let is_made = keys.iter().any(|it| it.1 == Origin::Made);
        let own = keys
            .iter()
            .find(|it| sent.key() == Some(&it.0))
            .filter(|_| !is_made);
        let at_path = |value: &Value| {
            let output = self.output(&[(at, Some(value))])?;
            Some(value_at(&output, &sent.path).cloned().unwrap_or_default())
        };
        let origin = (!self.slots[at].is_key).then(|| own.map_or(Origin::Made, |it| it.1));
        fidelity::judge(column, &sent.stand_ins, origin, &at_path)
    }
}
