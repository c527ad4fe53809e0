//! Notices the related models that an `ActiveModelEx` carries, since a write would drop them.
//!
//! sea-orm has no way to ask a model for them. `is_changed` tells whether one has a changed field,
//! but attaching an unchanged one is a change too if it sets a foreign key. Only `Debug` shows those.

use std::any::type_name;

use sea_orm::{ActiveModelTrait, EntityTrait, Iterable, RelationTrait, RelationType};

use super::{job::Job, patch::Changes};
use crate::error::{Error, Result};

/// Whether saving the model with sea-orm could write more than its own columns.
pub(super) fn has_nested_changes<A: ActiveModelTrait>(model: &A) -> bool {
    if type_name::<A>() == type_name::<<A::Entity as EntityTrait>::ActiveModel>() {
        return false;
    }
    let mut related = model.clone();
    for column in <A::Entity as EntityTrait>::Column::iter() {
        related.not_set(column);
    }
    related.is_changed() || !are_all_linked::<A::Entity>(&format!("{model:#?}"))
}

/// Whether each attached model already has the keys that join it to this one, as when both were
/// loaded together. Whatever cannot be shown to be linked counts as not linked.
fn are_all_linked<E: EntityTrait>(printed: &str) -> bool {
    let lines: Vec<_> = printed.lines().collect();
    let model = Printed(&lines);
    let fields = Vec::from_iter(model.fields().map(|(field, _)| field));
    model.fields().all(|(field, body)| {
        // A many-to-many field has no relation of its own, and must not pass by that of a parent.
        let is_list = body.first().is_some_and(|it| it.ends_with("Append("));
        attached(body).all(|other| {
            let relations = relations_of::<E>(field, is_list, &fields);
            let joins = relations.iter().filter_map(|it| model.joins(&other, it));
            let mut joins = joins.peekable();
            let has_its_own = attached(&other.0[1..]).next().is_some();
            !has_its_own && joins.peek().is_some() && joins.all(|holds| holds)
        })
    })
}

/// The relations that a field may stand for. sea-orm does not say which, so names are the only clue.
fn relations_of<E: EntityTrait>(field: &str, is_list: bool, fields: &[&str]) -> Vec<E::Relation> {
    let fitting =
        || E::Relation::iter().filter(|it| (it.def().rel_type == RelationType::HasMany) == is_list);
    let Some(named) = fitting().find(|it| is_named_after(field, it)) else {
        return fitting().collect();
    };
    // Of several relations to one entity, a field can have the name of another than its own.
    let target = named.def().to_tbl;
    let alike = Vec::from_iter(fitting().filter(|it| it.def().to_tbl == target));
    let has_field = |it: &E::Relation| fields.iter().any(|field| is_named_after(field, it));
    match alike.iter().all(has_field) {
        true => vec![named],
        false => alike,
    }
}

/// Whether the field has the relation's name, or its plural.
fn is_named_after(field: &str, relation: &impl RelationTrait) -> bool {
    let plain = |name: &str| name.replace('_', "").to_lowercase();
    let (field, name) = (plain(field), plain(&format!("{relation:?}")));
    matches!(field.strip_prefix(&name), Some("" | "s" | "es"))
}

/// The lines of one model in the `{:#?}` format, which escapes line ends and indents each level.
struct Printed<'a>(&'a [&'a str]);

impl<'a> Printed<'a> {
    /// Each field's name and lines.
    fn fields(&self) -> impl Iterator<Item = (&'a str, &'a [&'a str])> {
        let body = self.0.get(1..).unwrap_or_default();
        let level = body.first().map_or(0, |line| indent(line));
        let fields = body.chunk_by(move |_, next| indent(next) > level || !next.contains(':'));
        fields.filter_map(|lines| Some((lines.first()?.trim().split_once(':')?.0, lines)))
    }

    /// A field's value, less the `Set`, `Unchanged` and `Some` around it.
    fn value(&self, name: &str) -> Option<String> {
        let (_, lines) = self.fields().find(|(field, _)| *field == name)?;
        let inner = lines.iter().skip(1).map(|line| line.trim());
        Some(
            inner
                .filter(|it| !matches!(*it, "Some(" | ")," | "}" | "},"))
                .collect(),
        )
    }

    /// Whether the relation's columns are equal in the two. `None` if `other` is not of its entity.
    fn joins(&self, other: &Self, relation: &impl RelationTrait) -> Option<bool> {
        let relation = relation.def();
        let mut holds = true;
        for (from, to) in relation.from_col.iter().zip(relation.to_col.iter()) {
            let theirs = other.value(&to.inner())?;
            holds &= !theirs.is_empty() && self.value(&from.inner()) == Some(theirs);
        }
        Some(holds)
    }
}

fn attached<'a>(lines: &'a [&'a str]) -> impl Iterator<Item = Printed<'a>> {
    let starts = (0..lines.len()).filter(|&at| lines[at].trim() == "ActiveModelEx {");
    starts.map(|at| {
        let inside = lines[at + 1..].iter();
        let length = inside
            .take_while(|it| indent(it) > indent(lines[at]))
            .count();
        Printed(&lines[at..=at + length])
    })
}

fn indent(line: &str) -> usize {
    line.len() - line.trim_start().len()
}

impl Job {
    pub(super) fn refuse_nested(&self) -> Result<()> {
        let is_nested = |changes: &Changes| changes.is_nested;
        let has_one = match self {
            Self::Insert(rows) | Self::Upsert(rows) => rows.iter().any(is_nested),
            Self::Update(rows) => rows.iter().any(|(_, changes)| is_nested(changes)),
            Self::UpdateWhere(_, changes) => is_nested(changes),
            Self::Delete(_) | Self::DeleteWhere(_) => false,
        };
        match has_one {
            true => Err(Error::wiring(
                "the model holds related models, and a permit writes only its own table; pass a \
                 plain `ActiveModel`, and write each related one with its own permit, in one \
                 transaction",
            )),
            false => Ok(()),
        }
    }
}
