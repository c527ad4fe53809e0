//! The handle on a tree, and the questions it answers.

use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use sea_orm::ConnectionTrait;
use sea_orm::sea_query::{Expr, ExprTrait};

use super::id::{EVERYONE, MAX_TREE_ID_LENGTH, is_storable, validate};
use super::model::graph::Ids;
use super::model::path;
use super::model::times::Instant;
use super::model::walk::{Mode, Walk};
use super::resolve::{self, TARGET};
use super::store::{Db, Store};
use super::{Access, Discrepancy, Editor, Error, Explanation, Kind, Member, Role, System, edit};

/// The id of the tree that the migrations create, and that therefore always exists.
pub(super) const DEFAULT: &str = "default";

/// How often a read of several statements starts over because the tree changed under it.
const ATTEMPTS: usize = 8;

/// A tree of groups. Trees are wholly separate; most applications need only the default one.
///
/// The handle holds no connection and caches nothing, and is cheap to clone. Every call takes a
/// connection or a transaction. Edits go through [`acting_as`](Self::acting_as) or
/// [`system`](Self::system).
#[derive(Clone)]
pub struct Tree {
    id: Arc<str>,
    clock: Arc<dyn Fn() -> DateTime<Utc> + Send + Sync>,
}

/// The tree `default`, which the migrations create.
impl Default for Tree {
    fn default() -> Self {
        Self {
            id: DEFAULT.into(),
            clock: Arc::new(Utc::now),
        }
    }
}

impl fmt::Debug for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tree")
            .field("id", &self.id)
            .finish_non_exhaustive()
    }
}

impl Tree {
    /// The tree with this id, of up to 64 characters. Nobody has access to anything in it until
    /// [`System::declare_tree`] has created it.
    pub fn named(id: &str) -> Result<Self, Error> {
        validate(id, MAX_TREE_ID_LENGTH)?;
        Ok(Self {
            id: id.into(),
            ..Self::default()
        })
    }

    /// Judges deadlines by `clock` instead of the system's time.
    #[must_use]
    pub fn with_clock(self, clock: impl Fn() -> DateTime<Utc> + Send + Sync + 'static) -> Self {
        Self {
            clock: Arc::new(clock),
            ..self
        }
    }

    /// The tree's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Edits with the management rights of a user or token.
    pub fn acting_as(&self, actor: impl Into<String>) -> Editor {
        Editor::new(self.clone(), Some(actor.into()))
    }

    /// Edits that skip management rights, though never invariants.
    pub fn system(&self) -> System {
        System::new(self.clone())
    }

    /// The effective role of `member` in `group`, in one query. An unknown group gives none.
    pub async fn access(
        &self,
        db: &impl ConnectionTrait,
        member: impl Into<Member>,
        group: &str,
    ) -> Result<Access, Error> {
        resolve::access(self.store(db), &member.into(), group, self.now()).await
    }

    /// Whether `member` has any role in `group`, write-only included.
    pub async fn is_member_of(
        &self,
        db: &impl ConnectionTrait,
        member: impl Into<Member>,
        group: &str,
    ) -> Result<bool, Error> {
        Ok(self.access(db, member, group).await?.is_member())
    }

    /// The effective role for each pair of member and group, in order. One query answers 255 pairs.
    pub async fn access_each(
        &self,
        db: &impl ConnectionTrait,
        pairs: impl IntoIterator<Item = (impl Into<Member>, impl AsRef<str>)>,
    ) -> Result<Vec<Access>, Error> {
        let owned: Vec<(Member, String)> = pairs
            .into_iter()
            .map(|(member, group)| (member.into(), group.as_ref().to_owned()))
            .collect();
        let pairs: Vec<_> = owned
            .iter()
            .map(|(member, group)| (member.key(), group.as_str()))
            .collect();
        resolve::access_each(self.store(db), &pairs, self.now()).await
    }

    /// Those of `names` that are groups in which `member` is at least `role`: a user's roles for a
    /// policy, in one query.
    ///
    /// Only groups that the [`system`](Self::system) handle created count. Otherwise anybody could
    /// create the group `ADMIN` while that id is free, and hold the role.
    pub async fn roles_of(
        &self,
        db: &impl ConnectionTrait,
        member: impl Into<Member>,
        role: Role,
        names: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Vec<String>, Error> {
        let names = names
            .into_iter()
            .map(|name| name.as_ref().to_owned())
            .collect();
        self.held_among(db, &member.into(), role, names).await
    }

    /// Why `member` has its effective role in `group`.
    pub async fn explain(
        &self,
        db: &impl ConnectionTrait,
        member: impl Into<Member>,
        group: &str,
    ) -> Result<Explanation, Error> {
        self.explain_on(db, member.into(), group).await
    }

    /// The profile of `user`, if it has one.
    pub async fn profile(
        &self,
        db: &impl ConnectionTrait,
        user: &str,
    ) -> Result<Option<serde_json::Value>, Error> {
        if is_storable(user) {
            self.store(db).profile(user).await
        } else {
            Ok(None)
        }
    }

    /// Derives the whole tree afresh and reports where the tables differ; nothing if all is well.
    ///
    /// It writes nothing and takes no lock. If edits keep landing while it reads, it gives up with
    /// [`Error::Conflict`]; in a `REPEATABLE READ` transaction that cannot happen.
    pub async fn verify(&self, db: &impl ConnectionTrait) -> Result<Vec<Discrepancy>, Error> {
        self.verify_on(db).await
    }

    async fn held_among(
        &self,
        db: &dyn Db,
        member: &Member,
        role: Role,
        mut names: Ids,
    ) -> Result<Vec<String>, Error> {
        names.retain(|name| is_storable(name));
        let mut select = resolve::held_by(&self.id, member, Some(role), self.now());
        let node = resolve::join_node(&mut select, TARGET);
        select.distinct().column(TARGET).expr(node("creator_id"));
        select.and_where(node("kind").ne(Kind::User.as_str()));
        // A longer list would cost more to bind than it saves.
        if names.len() <= 1000 {
            select.and_where(Expr::col(TARGET).is_in(&names));
        }
        let mut held = Ids::new();
        for row in self.store(db).select(&select).await? {
            match (names.take(&row.text(0)?), row.optional_text(1)?) {
                (Some(group), None) => held.extend([group]),
                (Some(group), Some(creator)) => tracing::warn!(
                    target: "rowgate",
                    ?group,
                    ?creator,
                    "a member created this group, so it is no role; delete it and declare it"
                ),
                (None, _) => {}
            }
        }
        Ok(held.into_iter().collect())
    }

    async fn explain_on(
        &self,
        db: &dyn Db,
        member: Member,
        group: &str,
    ) -> Result<Explanation, Error> {
        let store = self.store(db);
        // No group is a member of itself, except as one of everyone.
        let origin = if member.key() == group {
            EVERYONE
        } else {
            member.key()
        };
        let (sources, targets) = (
            Ids::from([origin.to_owned(), EVERYONE.to_owned()]),
            Ids::from([group.to_owned()]),
        );
        for _ in 0..ATTEMPTS {
            let revision = store.head().await?.revision;
            store.node(group).await?;
            let graph = store.graph_between(&sources, &targets).await;
            let (now, settled) = (self.now(), store.head().await?.revision == revision);
            let graph = match graph {
                Err(Error::Cycle { .. }) if !settled => continue,
                graph => graph?,
            };
            let target = graph.rank(group).ok_or_else(|| store.unknown(group))?;
            let walk = Walk::new(&graph, origin, Mode::Exact);
            let access = Access(
                walk.standings(target)
                    .at(now)
                    .fold(0, |all, standing| all | standing.access().0),
            );
            // Edits elsewhere in a busy tree do not matter, as long as a check gives the same answer.
            if settled || access == resolve::access(store, &member, group, now).await? {
                let yielding = |role: Role| {
                    path::shortest(&graph, &walk, target, now, |standing| {
                        standing.access() == role.into()
                    })
                };
                let paths = access.roles().into_iter().filter_map(yielding).collect();
                return Ok(Explanation {
                    member,
                    group: group.to_owned(),
                    access,
                    paths,
                });
            }
        }
        Err(Error::Conflict)
    }

    async fn verify_on(&self, db: &dyn Db) -> Result<Vec<Discrepancy>, Error> {
        let store = self.store(db);
        for _ in 0..ATTEMPTS {
            let head = store.head().await?;
            let found = edit::verify(store, &head.users, self.now()).await?;
            if found.is_empty() || store.head().await?.revision == head.revision {
                return Ok(found);
            }
        }
        Err(Error::Conflict)
    }

    pub(super) fn store<'a>(&'a self, db: &'a dyn Db) -> Store<'a> {
        Store { db, tree: &self.id }
    }

    pub(super) fn now(&self) -> Instant {
        (self.clock)().timestamp_micros()
    }
}
