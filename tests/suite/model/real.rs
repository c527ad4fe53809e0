//! A case as a policy.

use async_trait::async_trait;
use rowgate::{BoxError, OwnershipHooks, Policy, PolicyBuilder, Subject};
use sea_orm::{EntityTrait, Identity, RelationDef, sea_query::IntoIden};

use super::{
    Case, Keys, ROLES, Rule, Table, User,
    entities::{by_pair, by_text, by_time, item, org},
    sql::Dialect,
};
use crate::support::Db;

impl Subject for User {
    fn roles(&self) -> impl IntoIterator<Item = impl AsRef<str>> {
        &self.roles
    }
}

impl Case {
    pub fn builder(&self, db: &Db) -> PolicyBuilder<User> {
        let builder = Policy::builder().resource::<org::Entity>("org");
        let mut builder = match self.keys {
            Keys::Given | Keys::Serial | Keys::Sharded => builder.resource::<item::Entity>("item"),
            Keys::Composite => builder.resource::<by_pair::Entity>("item"),
            Keys::Time => builder.resource::<by_time::Entity>("item"),
            Keys::Padded | Keys::Caseless => builder.resource::<by_text::Entity>("item"),
        };
        for role in ROLES {
            builder = builder.role(role);
        }
        for (role, extended) in &self.extends {
            builder = builder.extend_role(*role, [extended]);
        }
        for written in &self.definitions {
            let mut definition = rowgate::Definition::roles(&written.roles)
                .on_named(written.table.name())
                .limit_owned(self.rule(&written.rule, written.table, db));
            for grant in &written.grants {
                definition = match grant.any {
                    true => definition.any([grant.action], &grant.patterns),
                    false => definition.own([grant.action], &grant.patterns),
                };
            }
            builder = builder.define(definition);
        }
        for written in &self.restrictions {
            let rule = self.rule(&written.rule, written.table, db);
            let restriction = match written.forbid {
                true => rowgate::Restriction::forbid(rule),
                false => rowgate::Restriction::require(rule),
            };
            let restriction = restriction
                .on_named(written.table.name())
                .actions(&written.actions)
                .except(&written.except);
            builder = builder.restrict(match written.before_only {
                true => restriction.before_only(),
                false => restriction,
            });
        }
        builder
    }

    fn rule(&self, rule: &Rule, table: Table, db: &Db) -> rowgate::Rule<User> {
        match rule.clone() {
            Rule::Listed(ids) => rowgate::Rule::hooks(Listed(ids)),
            Rule::Condition(condition) => {
                let dialect = Dialect::of(db);
                rowgate::Rule::from(move |user: &User| dialect.expr(&condition, user, table.name()))
            }
            Rule::Parent(parent, columns, action) => {
                let relation = relation((table, columns), (parent, self.key_of(parent)));
                rowgate::Rule::parent(relation, action)
            }
            Rule::Both(a, b) => self.rule(&a, table, db).and(self.rule(&b, table, db)),
        }
    }
}

type End<'a> = (Table, &'a [&'static str]);

/// A relation goes by names alone, so it serves every entity of its tables.
pub fn relation(from: End, to: End) -> RelationDef {
    let table = |end: End| sea_orm::sea_query::IntoTableRef::into_table_ref(end.0.name());
    let columns = |end: End| match *end.1 {
        [a, b] => Identity::Binary(a.into_iden(), b.into_iden()),
        _ => Identity::Unary(end.1[0].into_iden()),
    };
    let any = item::Entity::belongs_to(org::Entity)
        .from(item::Column::Id)
        .to(org::Column::Id);
    RelationDef {
        from_tbl: table(from),
        from_col: columns(from),
        to_tbl: table(to),
        to_col: columns(to),
        ..any.into()
    }
}

struct Listed(Vec<i32>);

#[async_trait]
impl OwnershipHooks<User> for Listed {
    type Id = i32;

    async fn is_owner(&self, _: &User, id: &i32) -> Result<bool, BoxError> {
        Ok(self.0.contains(id))
    }

    async fn list_owned(&self, _: &User) -> Result<Vec<i32>, BoxError> {
        Ok(self.0.clone())
    }
}
