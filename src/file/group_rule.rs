//! The rule "has a role in the group that this column names".

use sea_orm::{ColumnType, DatabaseConnection};
use serde::Serialize;

use super::{
    FileError,
    assemble::Assembly,
    document::{GroupEntry, RuleForm},
    language::Purpose,
    problem::Problems,
    user::{Datum, Scalar, UserValues},
};
use crate::{
    Error, Rule, Subject,
    groups::{self, GroupColumn, Member, Tree},
    policy::{Table, suggestion},
};

impl GroupEntry {
    pub(super) fn text(&self) -> String {
        let (column, role, member) = (&self.column.value, self.role, &self.member.value);
        let tree = self
            .tree
            .as_ref()
            .map(|it| format!(", tree = {:?}", it.value));
        let id_type = self.id_type.as_ref().map(|it| format!(", type = {it:?}"));
        let rest = String::from_iter(tree.into_iter().chain(id_type));
        format!("{{ group = {column:?}, role = \"{role}\", member = {member:?}{rest} }}")
    }
}

impl<U: Subject + Serialize> Assembly<'_, U> {
    pub(super) fn group(
        &self,
        entry: &GroupEntry,
        known_as: String,
        purpose: Purpose,
        on: &[&Table],
        problems: &mut Problems,
    ) -> Rule<U> {
        self.check_member(entry, problems);
        for table in on {
            self.check_group_column(entry, table, problems);
        }
        let tree = self.tree(entry, problems);
        let (catalogue, declared) = (self.catalogue.clone(), self.declared.clone());
        let (column, member) = (entry.column.value.clone(), entry.member.value.clone());
        let (role, stated) = (entry.role, entry.id_type.clone());
        Rule::compiled_from(known_as, move |user, context| {
            let member = match UserValues::of(user, &declared, [&member])?.get(&member) {
                Some([Datum::Integer(id)]) => Member::from(*id),
                Some([Datum::Text(id)]) => Member::from(id),
                Some([Datum::Uuid(id)]) => Member::from(*id),
                _ if purpose == Purpose::Forbid => return Ok(None),
                _ => Member::Everyone,
            };
            let known = catalogue.column(context.table, &column);
            let id_type = stated.as_ref().or(known.map(|it| &it.sql_type));
            let named = (context.table.iden(), column.clone());
            let column = id_type.and_then(|it| GroupColumn::typed(named, it)).ok_or_else(|| {
                Error::wiring(format!(
                    "the type of the group column {column:?} is not known; add `type` to the rule"
                ))
            })?;
            Ok(Some(tree.has_role(member, role, column).into()))
        })
    }

    pub(super) async fn verify_trees(
        &self,
        db: &DatabaseConnection,
        problems: &mut Problems<'_>,
    ) -> Result<(), FileError> {
        for (rule, _) in self.document.rules() {
            let RuleForm::Group(entry) = &rule.value else {
                continue;
            };
            let span = entry.tree.as_ref().map_or(&rule.span, |it| &it.span);
            let (message, help) = match self.tree(entry, problems).group(db, "").await {
                Ok(_) => continue,
                Err(groups::Error::UnknownTree { tree }) => (
                    format!("the database has no tree of groups {tree:?}"),
                    "correct `tree`, or declare it",
                ),
                Err(groups::Error::NotMigrated) => (
                    "the tables of groups are missing or out of date".to_owned(),
                    "run `rowgate groups migrate`, or rowgate's migrations",
                ),
                Err(error) => return Err(FileError::database(error)),
            };
            problems.error(span, message, help);
        }
        Ok(())
    }

    fn check_member(&self, entry: &GroupEntry, problems: &mut Problems) {
        let (name, span) = (&entry.member.value, &entry.member.span);
        match self.declared.get(name) {
            Some(Some(kind)) if kind.list || kind.scalar == Scalar::Boolean => {
                let help = "name a value that is one integer, text or uuid";
                problems.error(span, format!("{name:?} cannot be the id of a member"), help);
            }
            Some(_) => {}
            None => {
                let help = suggestion(name, self.declared.keys().map(String::as_str));
                problems.error(span, format!("{name:?} is not declared under [user]"), help);
            }
        }
    }

    fn check_group_column(&self, entry: &GroupEntry, table: &Table, problems: &mut Problems) {
        let Some(known) = self.catalogue.get(&table.into()) else {
            return;
        };
        let (name, span) = (&entry.column.value, &entry.column.span);
        let Some(column) = self.catalogue.column(table, name) else {
            let help = suggestion(name, known.table.columns.iter().map(|it| it.name.as_str()));
            let message = format!("there is no column {name:?} in {:?}", table.name);
            return problems.error(span, message, help);
        };
        let typed = |kind: &ColumnType| GroupColumn::typed(name.clone(), kind);
        match (
            typed(&column.sql_type),
            entry.id_type.as_ref().and_then(typed),
        ) {
            (None, None) => {
                let help = "use a column of text, integers or UUIDs";
                problems.error(
                    span,
                    format!("{name:?} cannot hold the ids of groups"),
                    help,
                );
            }
            (Some(real), Some(stated)) if !real.has_type_of(&stated) => {
                let message = format!("{name:?} does not have the rule's `type`");
                problems.error(span, message, "correct the type, or leave it out");
            }
            _ => {}
        }
    }

    fn tree(&self, entry: &GroupEntry, problems: &mut Problems) -> Tree {
        let tree = entry.tree.as_ref().and_then(|name| {
            let refuse = |error: &_| problems.error(&name.span, format!("{error}"), "rename it");
            Tree::named(&name.value).inspect_err(refuse).ok()
        });
        let tree = tree.unwrap_or_default();
        let given = self.loader.trees.iter().find(|it| it.id() == tree.id());
        given.cloned().unwrap_or(tree)
    }
}
