//! Collects what a policy says. Nothing is checked until `build`.

use std::{any::TypeId, fmt, marker::PhantomData, sync::Arc, time::Duration};

use super::{
    BuildError, Defaults, Definition, Planning, Policy, Restriction, Subject, Table,
    compile::compile,
    definition::{WrittenDefinition, strings},
    restriction::WrittenRestriction,
};

const DEFAULT_HOOK_TIMEOUT: Duration = Duration::from_secs(10);

/// Collects resources, definitions, roles and restrictions, in any order, into a [`Policy`].
#[must_use]
pub struct PolicyBuilder<U> {
    written: Written,
    user: PhantomData<fn(&U)>,
}

#[derive(Clone)]
pub(super) struct Written {
    pub(super) tables: Vec<WrittenTable>,
    /// Resources, each with attributes that are not columns.
    pub(super) computed: Vec<(String, Vec<String>)>,
    /// Roles, each with some that it extends.
    pub(super) roles: Vec<(String, Vec<String>)>,
    pub(super) definitions: Vec<WrittenDefinition>,
    pub(super) restrictions: Vec<WrittenRestriction>,
    pub(super) hook_timeout: Duration,
    pub(super) planning: Planning,
}

#[derive(Clone)]
pub(super) struct WrittenTable {
    pub(super) resource: String,
    pub(super) entity: Option<TypeId>,
    pub(super) table: Arc<Table>,
}

impl<U: Subject> PolicyBuilder<U> {
    pub(super) fn new() -> Self {
        let written = Written {
            tables: Vec::new(),
            computed: Vec::new(),
            roles: Vec::new(),
            definitions: Vec::new(),
            restrictions: Vec::new(),
            hook_timeout: DEFAULT_HOOK_TIMEOUT,
            planning: Planning::On,
        };
        Self {
            written,
            user: PhantomData,
        }
    }

    pub(crate) fn table(mut self, resource: String, entity: Option<TypeId>, table: Table) -> Self {
        self.written.tables.push(WrittenTable {
            resource,
            entity,
            table: Arc::new(table),
        });
        self
    }

    /// A table that has no entity.
    #[cfg(feature = "file")]
    pub(crate) fn shared_table(mut self, resource: &str, table: Arc<Table>) -> Self {
        self.written.tables.push(WrittenTable {
            resource: resource.to_owned(),
            entity: None,
            table,
        });
        self
    }

    /// The tables so far, each with its resource.
    #[cfg(feature = "file")]
    pub(crate) fn tables(&self) -> impl Iterator<Item = (&str, &Arc<Table>)> {
        let tables = self.written.tables.iter();
        tables.map(|it| (it.resource.as_str(), &it.table))
    }

    /// How many definitions there are so far, and how many restrictions.
    #[cfg(feature = "file")]
    pub(crate) fn counts(&self) -> (usize, usize) {
        let written = &self.written;
        (written.definitions.len(), written.restrictions.len())
    }

    /// Declares keys that a table's rows serialize and that are not columns, so that patterns can
    /// name them. An undeclared one is never sent, unless it is all that is sent of one column: it
    /// is then a name of that column, and a grant of it grants the column.
    pub fn computed(
        mut self,
        resource: impl Into<String>,
        attributes: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        let computed = (resource.into(), strings(attributes));
        self.written.computed.push(computed);
        self
    }

    /// Adds a definition.
    pub fn define(mut self, definition: Definition<U>) -> Self {
        self.written.definitions.push(definition.written);
        self
    }

    /// Adds a batch of definitions, which take from `defaults` what they do not say themselves.
    pub fn define_all(
        mut self,
        defaults: Defaults,
        definitions: impl IntoIterator<Item = Definition<U>>,
    ) -> Self {
        for mut definition in definitions {
            definition.written.values = definition.written.values.or(&defaults);
            self = self.define(definition);
        }
        self
    }

    /// Makes a role known that no definition names, so that it has what role `*` has.
    pub fn role(mut self, role: impl Into<String>) -> Self {
        self.written.roles.push((role.into(), Vec::new()));
        self
    }

    /// Gives `role` everything that each of `parents` has, directly or by extending in turn.
    pub fn extend_role(
        mut self,
        role: impl Into<String>,
        parents: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        self.written.roles.push((role.into(), strings(parents)));
        self
    }

    /// Adds a restriction.
    pub fn restrict(mut self, restriction: Restriction<U>) -> Self {
        self.written.restrictions.push(restriction.written);
        self
    }

    /// How long one call of an ownership hook may take. The default is 10 seconds.
    pub fn hook_timeout(mut self, timeout: Duration) -> Self {
        self.written.hook_timeout = timeout;
        self
    }

    /// Whether rules are rewritten into the SQL that the database runs fastest, as they are by
    /// default. Without the planner they are ORed as written, and no probe is sent. The results are
    /// the same.
    pub fn planner(self, is_on: bool) -> Self {
        self.planning(if is_on { Planning::On } else { Planning::Off })
    }

    #[doc(hidden)]
    pub fn planning(mut self, planning: Planning) -> Self {
        self.written.planning = planning;
        self
    }

    /// Checks everything and builds the policy, or reports every mistake at once.
    pub fn build(self) -> Result<Policy<U>, BuildError> {
        Ok(Policy {
            compiled: Arc::new(compile(&self.written)?),
            user: PhantomData,
        })
    }
}

impl<U> Clone for PolicyBuilder<U> {
    fn clone(&self) -> Self {
        Self {
            written: self.written.clone(),
            user: PhantomData,
        }
    }
}

impl<U> fmt::Debug for PolicyBuilder<U> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PolicyBuilder")
            .field("definitions", &self.written.definitions.len())
            .field("restrictions", &self.written.restrictions.len())
            .finish_non_exhaustive()
    }
}
