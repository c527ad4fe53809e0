//! Definitions, roles and restrictions, validated and built into an immutable [`Policy`].

mod builder;
mod compile;
mod compiled;
mod definition;
mod difference;
mod hooks;
mod introspect;
mod mistake;
mod planning;
mod resolved;
mod restriction;
mod rule;
mod table;

use std::{fmt, marker::PhantomData, sync::Arc};

pub use builder::PolicyBuilder;
pub(crate) use compiled::{
    ActionId, Compiled, Grant, ListId, Resource, ResourceId, RestrictionId, RoleId, RuleId,
};
pub use definition::{Defaults, Definition, Possession};
pub use difference::{Change, ChangeKind, Difference};
pub(crate) use hooks::{AnyHooks, Id, Unasked};
pub use hooks::{LimitHooks, OwnershipHooks};
#[cfg(feature = "file")]
pub(crate) use mistake::Origin;
pub(crate) use mistake::suggestion;
pub use mistake::{BuildError, Mistake};
pub use planning::Planning;
pub(crate) use planning::{Hint, Hints};
pub use resolved::{ResolvedDefinition, ResolvedGrant, ResolvedRestriction, ResolvedRule};
pub(crate) use restriction::Effect;
pub use restriction::Restriction;
pub(crate) use rule::{AnyUser, Form, Parent, ParentResource, RuleContext};
pub use rule::{Rule, RuleAnswer};
pub(crate) use table::{Column, Fidelity, Footprint, Sent, SentAs, Table};

/// The actions that every policy knows.
pub(crate) mod action {
    pub(crate) const CREATE: &str = "create";
    pub(crate) const READ: &str = "read";
    pub(crate) const UPDATE: &str = "update";
    pub(crate) const DELETE: &str = "delete";
    pub(crate) const BUILT_IN: [&str; 4] = [CREATE, READ, UPDATE, DELETE];
}

/// The application's own user. rowgate asks it only for its roles; rules read the rest.
///
/// ```
/// struct User {
///     id: i64,
///     roles: Vec<String>,
/// }
///
/// impl rowgate::Subject for User {
///     fn roles(&self) -> impl IntoIterator<Item = impl AsRef<str>> {
///         &self.roles
///     }
/// }
/// ```
pub trait Subject: Send + Sync + 'static {
    /// The names of the user's roles, in any order. A name the policy does not know grants nothing.
    /// With more than 10,000, every permit is an error.
    fn roles(&self) -> impl IntoIterator<Item = impl AsRef<str>>;
}

/// Who may do what to which rows and fields, for users of type `U`. Immutable and cheap to clone.
pub struct Policy<U> {
    compiled: Arc<Compiled>,
    user: PhantomData<fn(&U)>,
}

impl<U: Subject> Policy<U> {
    /// Starts an empty policy, which grants nothing.
    pub fn builder() -> PolicyBuilder<U> {
        PolicyBuilder::new()
    }
}

impl<U> Policy<U> {
    pub(crate) fn compiled(&self) -> &Arc<Compiled> {
        &self.compiled
    }
}

impl<U> Clone for Policy<U> {
    fn clone(&self) -> Self {
        Self {
            compiled: Arc::clone(&self.compiled),
            user: PhantomData,
        }
    }
}

impl<U> fmt::Debug for Policy<U> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy")
            .field("roles", &self.compiled.roles.keys())
            .field("resources", &self.compiled.resources.keys())
            .field("actions", &self.compiled.actions)
            .finish_non_exhaustive()
    }
}
