//! The roles, resources and actions that a policy knows.

use std::sync::Arc;

use indexmap::IndexSet;

use super::{ALL, Compiler};
use crate::policy::{
    ActionId, ResourceId, RoleId, action, definition::Target, mistake::Origin, suggestion,
};

impl Compiler<'_> {
    pub(super) fn collect_names(&mut self) {
        self.collect_tables();
        let policy = &mut self.policy;
        policy.actions.extend(action::BUILT_IN.map(str::to_owned));
        let is_name = |name: &&str| *name != ALL && !name.is_empty();
        for definition in &self.written.definitions {
            let roles = definition.values.roles.iter().flatten();
            for role in roles.map(String::as_str).filter(is_name) {
                policy.roles.entry(role.to_owned()).or_default();
            }
            if let Some(Target::Named(name)) = &definition.values.resource
                && is_name(&name.as_str())
            {
                policy.resources.entry(name.clone()).or_default();
            }
            let keys = definition.grants.iter();
            let actions = keys.filter_map(|grant| grant.key.split(':').next());
            policy
                .actions
                .extend(actions.filter(is_name).map(str::to_owned));
        }
        self.collect_computed();
        self.extend_roles();
    }

    fn collect_tables(&mut self) {
        for written in &self.written.tables {
            let name = &written.resource;
            let origin = Origin::Resource(name.clone());
            if !self.check_name(&origin, name) {
                continue;
            }
            let entry = self.policy.resources.entry(name.clone());
            let id = ResourceId(entry.index());
            let computed = self.written.computed.iter();
            let computed = computed.filter(|(of, _)| of == name || of == ALL);
            let table = &computed
                .flat_map(|(_, keys)| keys)
                .fold(Arc::clone(&written.table), |table, key| {
                    table.with_computed(key).map_or(table, Arc::new)
                });
            let named_twice = entry.or_default().table.replace(Arc::clone(table));
            if named_twice.is_some() {
                let fix = "give each table a name of its own";
                self.note(&origin, None, "is declared twice", fix);
            } else if let Some(entity) = written.entity
                && let Some(first) = self.policy.entities.insert(entity, id)
            {
                let first = self.policy.resource_name(first);
                let problem = format!("has the same entity as {first:?}");
                self.note(&origin, None, problem, "declare each entity once");
            }
            self.policy.protected_tables.push(Arc::clone(table));
        }
    }

    fn collect_computed(&mut self) {
        for (name, attributes) in &self.written.computed {
            let origin = Origin::Resource(name.clone());
            let target = Target::Named(name.clone());
            for id in self.resources(&origin, &target) {
                for attribute in attributes {
                    let resource = &mut self.policy.resources[id.0];
                    if resource.fields().flatten().any(|known| known == attribute) {
                        let problem = format!("the computed {attribute:?} is already a field");
                        self.note(&origin, Some(attribute), problem, "remove it");
                    } else {
                        resource.computed.push(attribute.clone());
                    }
                }
            }
        }
    }

    fn extend_roles(&mut self) {
        let declared = &self.written.roles;
        for (role, _) in declared {
            if self.check_name(&Origin::Role(role.clone()), role) {
                self.policy.roles.entry(role.clone()).or_default();
            }
        }
        let mut parents = vec![Vec::new(); self.policy.roles.len()];
        for (role, extended) in declared {
            let origin = Origin::Role(role.clone());
            let extended = extended.iter();
            let extended: Vec<_> = extended.filter_map(|it| self.role(&origin, it)).collect();
            if let Some(at) = self.policy.roles.get_index_of(role) {
                parents[at].extend(extended);
            }
        }
        for (at, direct) in parents.iter().enumerate() {
            let mut reached: IndexSet<RoleId> = direct.iter().copied().collect();
            let mut visited = 0;
            while let Some(role) = reached.get_index(visited) {
                reached.extend(&parents[role.0]);
                visited += 1;
            }
            if !reached.insert(RoleId(at)) {
                let origin = Origin::Role(self.policy.role_name(RoleId(at)).to_owned());
                let problem = "extends itself, directly or through other roles";
                self.note(&origin, None, problem, "remove one link of the cycle");
            }
            self.policy.roles[at] = reached.into_iter().collect();
        }
    }

    fn check_name(&mut self, origin: &Origin, name: &str) -> bool {
        let usable = name != ALL && !name.is_empty();
        if !usable {
            let fix = "choose a name that is not empty and not `*`";
            self.note(origin, Some(name), "is not a usable name", fix);
        }
        usable
    }

    /// One known role; `*` is not one.
    pub(super) fn role(&mut self, origin: &Origin, name: &str) -> Option<RoleId> {
        let found = self.policy.roles.get_index_of(name).map(RoleId);
        if found.is_none() {
            let fix = suggestion(name, self.policy.roles.keys().map(String::as_str));
            self.note(origin, Some(name), format!("no role is {name:?}"), fix);
        }
        found
    }

    pub(super) fn roles(&mut self, origin: &Origin, name: &str) -> Vec<RoleId> {
        if name == ALL {
            return (0..self.policy.roles.len()).map(RoleId).collect();
        }
        Vec::from_iter(self.role(origin, name))
    }

    pub(super) fn actions(&mut self, origin: &Origin, name: &str) -> Vec<ActionId> {
        if name == ALL {
            return (0..self.policy.actions.len()).map(ActionId).collect();
        }
        let found = self.policy.action_id(name);
        if found.is_none() {
            let fix = suggestion(name, self.policy.actions.iter().map(String::as_str));
            self.note(origin, Some(name), format!("no action is {name:?}"), fix);
        }
        Vec::from_iter(found)
    }

    pub(super) fn resources(&mut self, origin: &Origin, target: &Target) -> Vec<ResourceId> {
        let resources = &self.policy.resources;
        let (culprit, problem, fix) = match target {
            Target::Named(name) if name == ALL => {
                return (0..resources.len()).map(ResourceId).collect();
            }
            Target::Named(name) => match resources.get_index_of(name) {
                Some(at) => return vec![ResourceId(at)],
                None => (
                    Some(name.as_str()),
                    format!("no resource is {name:?}"),
                    suggestion(name, resources.keys().map(String::as_str)),
                ),
            },
            Target::Entity(entity, type_name) => match self.policy.entities.get(entity) {
                Some(&id) => return vec![id],
                None => (
                    None,
                    "the entity is not a resource".to_owned(),
                    format!("add `.resource::<{type_name}>(\"name\")` to the builder"),
                ),
            },
        };
        self.note(origin, culprit, problem, fix);
        Vec::new()
    }
}
