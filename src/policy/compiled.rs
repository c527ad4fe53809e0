//! A policy as it is consulted: every name resolved, every `*` expanded, every list compiled.

use std::{
    any::TypeId,
    collections::{HashMap, HashSet},
    sync::{Arc, Mutex},
    time::Duration,
};

use indexmap::{IndexMap, IndexSet};

use super::{
    Effect, Form, Hints, Planning, Possession, Table,
    rule::{Identity, Parent, ParentResource},
};
use crate::attributes::{Coverage, List};

// Positions in the collections of `Compiled`, which hands them out and never shrinks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RoleId(pub(crate) usize);
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ResourceId(pub(crate) usize);
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ActionId(pub(crate) usize);
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RuleId(pub(crate) usize);
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ListId(pub(crate) usize);
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RestrictionId(pub(crate) usize);

#[derive(Default)]
pub(crate) struct Compiled {
    /// Each role, with itself and all that it extends.
    pub(crate) roles: IndexMap<String, Vec<RoleId>>,
    pub(crate) resources: IndexMap<String, Resource>,
    pub(crate) actions: IndexSet<String>,
    pub(crate) entities: HashMap<TypeId, ResourceId>,
    /// By the role that they are defined for, not by those that inherit them.
    pub(crate) grants: HashMap<(RoleId, ResourceId, ActionId), Vec<Grant>>,
    /// Each definition's description, by its position in the builder.
    pub(crate) descriptions: Vec<Option<String>>,
    pub(crate) restrictions: Vec<CompiledRestriction>,
    pub(crate) rules: Vec<Arc<Form>>,
    /// Of each of `rules`.
    pub(super) identities: Vec<Identity>,
    pub(crate) lists: Vec<Arc<List>>,
    /// The table of each resource that has one.
    pub(crate) protected_tables: Vec<Arc<Table>>,
    pub(crate) has_hooks: bool,
    pub(crate) hook_timeout: Duration,
    pub(crate) planning: Planning,
    pub(crate) hints: Hints,
    /// The unknown roles that have been warned of.
    pub(crate) unknown_roles: Mutex<HashSet<String>>,
}

#[derive(Default)]
pub(crate) struct Resource {
    pub(crate) table: Option<Arc<Table>>,
    pub(crate) computed: Vec<String>,
    pub(crate) restrictions: Vec<RestrictionId>,
    /// For each list granted on a table, how much it shows of each of [`Resource::fields`].
    pub(crate) coverage: HashMap<ListId, Vec<Coverage>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Grant {
    pub(crate) definition: usize,
    pub(crate) role: RoleId,
    pub(crate) possession: Possession,
    pub(crate) list: ListId,
    /// The definition's rule, its own or borrowed. An `own` grant always has one.
    pub(crate) rule: Option<RuleId>,
}

pub(crate) struct CompiledRestriction {
    pub(crate) description: Option<String>,
    pub(crate) effect: Effect,
    pub(crate) rule: RuleId,
    pub(crate) actions: Vec<ActionId>,
    pub(crate) except: Vec<RoleId>,
    pub(crate) before_only: bool,
}

impl Compiled {
    pub(crate) fn resource(&self, id: ResourceId) -> &Resource {
        &self.resources[id.0]
    }

    pub(crate) fn restriction(&self, id: RestrictionId) -> &CompiledRestriction {
        &self.restrictions[id.0]
    }

    pub(crate) fn rule(&self, id: RuleId) -> &Arc<Form> {
        &self.rules[id.0]
    }

    pub(crate) fn list(&self, id: ListId) -> &Arc<List> {
        &self.lists[id.0]
    }

    pub(crate) fn role_name(&self, id: RoleId) -> &str {
        self.roles.get_index(id.0).map_or("", |(name, _)| name)
    }

    pub(crate) fn resource_name(&self, id: ResourceId) -> &str {
        self.resources.get_index(id.0).map_or("", |(name, _)| name)
    }

    pub(crate) fn action_name(&self, id: ActionId) -> &str {
        self.actions.get_index(id.0).map_or("", String::as_str)
    }

    pub(crate) fn action_id(&self, name: &str) -> Option<ActionId> {
        self.actions.get_index_of(name).map(ActionId)
    }

    /// The resource and action that a parent rule defers to.
    pub(crate) fn parent(&self, parent: &Parent) -> Option<(ResourceId, ActionId)> {
        Some((
            self.parent_resource(parent)?,
            self.action_id(&parent.action)?,
        ))
    }

    /// `None` also where several resources share the table, as the rule could mean either.
    pub(super) fn parent_resource(&self, parent: &Parent) -> Option<ResourceId> {
        let mut matching = self.resources.iter().enumerate().filter(|(_, (name, it))| {
            it.table
                .as_ref()
                .is_some_and(|table| match &parent.resource {
                    ParentResource::Named(wanted) => wanted == *name,
                    ParentResource::Table(schema, name) => {
                        *schema == table.schema && *name == table.name
                    }
                })
        });
        let (position, _) = matching.next()?;
        matching.next().is_none().then_some(ResourceId(position))
    }
}

impl Resource {
    /// The names of each field of a table: its columns in order, then its computed attributes.
    pub(crate) fn fields(&self) -> impl Iterator<Item = Vec<&str>> {
        let columns = self.table.iter().flat_map(|table| &table.columns);
        columns
            .map(|column| column.names.iter().map(String::as_str).collect())
            .chain(self.computed.iter().map(|name| vec![name.as_str()]))
    }

    pub(crate) fn field_count(&self) -> usize {
        self.table.as_ref().map_or(0, |table| table.columns.len()) + self.computed.len()
    }

    /// How much of a field any one of the lists shows.
    pub(crate) fn covers(&self, lists: &[ListId], field: usize) -> Coverage {
        let mut best = Coverage::Hidden;
        for list in lists {
            match self.coverage.get(list).and_then(|fields| fields.get(field)) {
                Some(Coverage::Whole) => return Coverage::Whole,
                Some(Coverage::Partial) => best = Coverage::Partial,
                _ => {}
            }
        }
        best
    }
}
