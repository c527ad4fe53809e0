//! The one rule, by brute force: a cell is permitted when one grant of one role names it, is `any`
//! or owns its row, and no restriction stands in the way.

use serde_json::{Map, Value, json};

use super::{Case, Definition, Grant, Restriction, Row, Table, User, truth::Judged};

/// A grant as one role holds it.
#[derive(Clone, Copy)]
pub struct Held<'a> {
    pub role: &'static str,
    pub definition: &'a Definition,
    pub grant: &'a Grant,
}

impl Case {
    pub fn held(&self, user: &User, action: &str) -> Vec<Held<'_>> {
        self.held_on(Table::Item, user, action)
    }

    pub fn held_on(&self, table: Table, user: &User, action: &str) -> Vec<Held<'_>> {
        let mut roles = user.roles.clone();
        for _ in &self.extends {
            let inherited = self.extends.iter().filter(|(role, _)| roles.contains(role));
            roles.extend(inherited.map(|link| link.1).collect::<Vec<_>>());
        }
        let mut held = Vec::new();
        for definition in self.definitions.iter().filter(|it| it.table == table) {
            for &role in definition.roles.iter().filter(|role| roles.contains(role)) {
                let grants = definition.grants.iter().filter(|grant| {
                    grant.action == action && grant.patterns.iter().any(|it| !it.starts_with('!'))
                });
                held.extend(grants.map(|grant| Held {
                    role,
                    definition,
                    grant,
                }));
            }
        }
        held
    }

    /// Whether the grant holds on the row, as it is or as an update has left it.
    pub fn holds(&self, user: &User, held: Held, row: Judged, after: bool) -> bool {
        (held.grant.any || self.owns(user, held, row)) && self.unrestricted(user, held, row, after)
    }

    pub fn owns(&self, user: &User, held: Held, row: Judged) -> bool {
        self.answer(&held.definition.rule, user, row) == Some(Some(true))
    }

    pub fn binding(&self, held: Held, after: bool) -> impl Iterator<Item = &Restriction> {
        self.restrictions.iter().filter(move |it| {
            it.table == held.definition.table
                && (it.actions.is_empty() || it.actions.contains(&held.grant.action))
                && !it.except.contains(&held.role)
                && !(after && it.before_only)
        })
    }

    pub fn unrestricted(&self, user: &User, held: Held, row: Judged, after: bool) -> bool {
        self.binding(held, after).all(|restriction| {
            let answer = self.answer(&restriction.rule, user, row);
            answer.is_some_and(|truth| (truth == Some(true)) != restriction.forbid)
        })
    }

    pub fn permits(&self, user: &User, action: &str, row: &Row) -> bool {
        self.permits_on(Table::Item, user, action, row.into())
    }

    pub fn permits_on(&self, table: Table, user: &User, action: &str, row: Judged) -> bool {
        self.held_on(table, user, action)
            .into_iter()
            .any(|held| self.holds(user, held, row, false))
    }

    /// What the user sees of the row, or `None` if it is not permitted.
    pub fn picked(&self, user: &User, action: &str, row: &Row) -> Option<Value> {
        self.picked_on(Table::Item, user, action, row)
    }

    pub fn picked_on(&self, table: Table, user: &User, action: &str, row: &Row) -> Option<Value> {
        let mut held = self.held_on(table, user, action);
        held.retain(|&held| self.holds(user, held, row.into(), false));
        let shown = |path: &str| held.iter().any(|held| allows(&held.grant.patterns, path));
        let parts = [("a", row.meta.0), ("b", row.meta.1)].into_iter();
        let parts = parts.filter(|(key, _)| shown(&format!("meta.{key}")));
        let meta: Map<_, _> = parts
            .map(|(key, value)| (key.to_owned(), json!(value)))
            .collect();
        let cells = [
            ("id", json!(row.id)),
            ("tenant_id", json!(row.tenant_id)),
            ("owner_id", json!(row.owner_id)),
            ("status", json!(row.status)),
            ("title", json!(row.title)),
            ("score", json!(row.score)),
        ];
        let cells = cells.into_iter().filter(|(key, _)| shown(key));
        let mut picked: Map<_, _> = cells.map(|(key, value)| (key.to_owned(), value)).collect();
        if shown("meta") || !meta.is_empty() {
            picked.insert("meta".to_owned(), meta.into());
        }
        (!held.is_empty()).then(|| picked.into())
    }
}

/// For the generator's patterns only: names, `*`, `*_id`, and paths into `meta`.
pub fn allows(patterns: &[&str], path: &str) -> bool {
    let matches = |pattern: &str| match pattern.strip_prefix('*') {
        Some(end) => path.ends_with(end),
        None => path == pattern || path.starts_with(&format!("{pattern}.")),
    };
    let positive: Vec<_> = patterns
        .iter()
        .filter(|it| !it.starts_with('!') && matches(it))
        .collect();
    let mut negations = patterns
        .iter()
        .filter_map(|it| it.strip_prefix('!'))
        .filter(|it| matches(it));
    !positive.is_empty()
        && negations.all(|negation| {
            positive
                .iter()
                .any(|it| it.starts_with(&format!("{negation}.")))
        })
}
