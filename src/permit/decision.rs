//! The grants that one user has for one action on one resource, whatever the resource's type.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use super::{
    Actor,
    hook_calls::{self, Hook},
};
use crate::{
    error::{Error, ErrorKind, Result},
    policy::{
        ActionId, Compiled, Form, Grant, ListId, Possession, Resource, ResourceId, RestrictionId,
        RuleId, Table,
    },
};

#[derive(Clone)]
pub(crate) struct Decision {
    actor: Actor,
    resource: ResourceId,
    action: ActionId,
    /// The kind of write that a custom action stands in for, whose restrictions bind it too.
    kind: Option<ActionId>,
    /// Whether the caller has let this custom action guard writes.
    may_write: bool,
    grants: Vec<Grant>,
}

/// Grants that hold on the same rows: those that the rule owns and the restrictions let through.
#[derive(Debug, Clone)]
pub(crate) struct Term {
    /// `None` for every row.
    pub(crate) rule: Option<RuleId>,
    pub(crate) restrictions: Vec<RestrictionId>,
    /// Sorted, and never empty.
    pub(crate) lists: Vec<ListId>,
}

impl Term {
    /// The restrictions that bind every one of these terms.
    pub(crate) fn common_restrictions<'a>(
        terms: impl IntoIterator<Item = &'a Self>,
    ) -> Vec<RestrictionId> {
        let mut terms = terms.into_iter();
        let mut common = terms
            .next()
            .map_or(Vec::new(), |it| it.restrictions.clone());
        terms.for_each(|term| common.retain(|id| term.restrictions.contains(id)));
        common
    }
}

impl Decision {
    pub(crate) fn new(actor: Actor, resource: ResourceId, action: ActionId) -> Self {
        let (policy, mut grants) = (actor.policy(), Vec::new());
        for &role in actor.role_ids() {
            if let Some(of_role) = policy.grants.get(&(role, resource, action)) {
                grants.extend(of_role);
            }
        }
        Self {
            actor,
            resource,
            action,
            kind: None,
            may_write: false,
            grants,
        }
    }

    /// This decision under the restrictions of `kind` as well as its own.
    pub(crate) fn bound_by(mut self, kind: ActionId) -> Self {
        self.kind = Some(kind);
        self
    }

    pub(crate) fn for_writes(mut self) -> Self {
        self.may_write = true;
        self
    }

    pub(crate) fn may_write(&self) -> bool {
        self.may_write
    }

    pub(crate) fn actor(&self) -> &Actor {
        &self.actor
    }

    pub(crate) fn policy(&self) -> &Compiled {
        self.actor.policy()
    }

    pub(crate) fn resource_id(&self) -> ResourceId {
        self.resource
    }

    pub(crate) fn resource(&self) -> &Resource {
        self.policy().resource(self.resource)
    }

    pub(crate) fn resource_name(&self) -> &str {
        self.policy().resource_name(self.resource)
    }

    pub(crate) fn action_id(&self) -> ActionId {
        self.action
    }

    pub(crate) fn action_name(&self) -> &str {
        self.policy().action_name(self.action)
    }

    pub(crate) fn grants(&self) -> &[Grant] {
        &self.grants
    }

    pub(crate) fn granted(&self) -> bool {
        !self.grants.is_empty()
    }

    pub(crate) fn require(&self) -> Result<()> {
        if self.granted() {
            return Ok(());
        }
        let (action, resource) = (self.action_name(), self.resource_name());
        let message = format!("no role of the user may {action:?} the resource {resource:?}");
        Err(Error::new(ErrorKind::Forbidden, message))
    }

    pub(crate) fn table(&self) -> Result<&Arc<Table>> {
        self.resource().table.as_ref().ok_or_else(|| {
            Error::wiring(format!(
                "the resource {:?} is not a table; declare its entity with `.resource`",
                self.resource_name()
            ))
        })
    }

    /// The restrictions that bind a grant.
    pub(crate) fn restrictions_of(&self, grant: &Grant) -> Vec<RestrictionId> {
        let binds = |id: &RestrictionId| {
            let restriction = self.policy().restriction(*id);
            let names = |action: ActionId| restriction.actions.contains(&action);
            (names(self.action) || self.kind.is_some_and(names))
                && !restriction.except.contains(&grant.role)
        };
        let restrictions = self.resource().restrictions.iter().copied();
        restrictions.filter(binds).collect()
    }

    /// A cell is permitted exactly when a term holds on its row and has a list that names it.
    pub(crate) fn terms(&self) -> Vec<Term> {
        self.group(|grant| match grant.possession {
            Possession::Any => Some(None),
            Possession::Own => grant.rule.map(Some),
        })
    }

    /// The terms of what the user owns: each definition's rule, also where its grant is `any`.
    pub(crate) fn own_terms(&self) -> Vec<Term> {
        self.group(|grant| grant.rule.map(Some))
    }

    fn group(&self, rule_of: impl Fn(&Grant) -> Option<Option<RuleId>>) -> Vec<Term> {
        let mut terms = BTreeMap::<_, Vec<ListId>>::new();
        for grant in &self.grants {
            if let Some(rule) = rule_of(grant) {
                let rows = (rule, self.restrictions_of(grant));
                terms.entry(rows).or_default().push(grant.list);
            }
        }
        let terms = terms.into_iter().map(|((rule, restrictions), mut lists)| {
            lists.sort_unstable();
            lists.dedup();
            Term {
                rule,
                restrictions,
                lists,
            }
        });
        terms.collect()
    }

    /// Runs, side by side, the list hooks that the terms of these decisions need.
    pub(crate) async fn load_hooks(decisions: &[&Self]) -> Result<()> {
        let hooked = decisions.iter().filter(|it| it.policy().has_hooks);
        let hooks = hooked.flat_map(|decision| decision.hooks_of(&decision.terms()));
        hook_calls::load(hooks.collect()).await
    }

    /// The list hooks that these terms reach, through restrictions and parents too.
    pub(crate) fn hooks_of(&self, terms: &[Term]) -> Vec<Hook> {
        let policy = self.policy();
        let (mut hooks, mut seen, mut pending) = (Vec::new(), HashSet::new(), terms.to_vec());
        while let Some(term) = pending.pop() {
            let restrictions = term.restrictions.iter();
            let rules = restrictions.map(|&id| policy.restriction(id).rule);
            let rules = rules.chain(term.rule).filter(|&rule| seen.insert(rule));
            for form in rules.flat_map(|rule| policy.rule(rule).leaves()) {
                match form.as_ref() {
                    Form::Hooks(it) if it.lists() => hooks.push(self.actor.hook(form)),
                    Form::Parent(parent) => {
                        if let Some((resource, action)) = policy.parent(parent) {
                            pending.extend(Self::new(self.actor.clone(), resource, action).terms());
                        }
                    }
                    _ => {}
                }
            }
        }
        hooks
    }

    /// What the statements and refusals of this decision are logged within.
    pub(crate) fn span(&self) -> tracing::Span {
        tracing::info_span!(
            target: "rowgate",
            "permit",
            action = self.action_name(),
            resource = self.resource_name(),
            roles = ?self.actor.roles().collect::<Vec<_>>(),
        )
    }

    pub(super) fn audit(&self) {
        tracing::info!(
            target: "rowgate::audit",
            action = self.action_name(),
            resource = self.resource_name(),
            roles = ?self.actor.roles().collect::<Vec<_>>(),
            outcome = if self.granted() { "granted" } else { "denied" },
            "decision"
        );
    }
}
