//! Groups as a row filter.

use sea_orm::sea_query::{ColumnType, Condition, Expr, ExprTrait, IntoColumnRef, Query};
use sea_orm::{ColumnTrait, sea_query::ColumnRef};

use super::resolve::{self, TARGET};
use super::tree::DEFAULT;
use super::{Member, Role, Tree};
use crate::sql::engine::{exact_text, premise};

/// A column that holds the ids of groups. An entity's column converts into one, by its type; the
/// constructors are for columns known only by name.
///
/// The type has to be the column's real one. SQLite and MySQL compare a number with text loosely,
/// so that `7` would equal both `"07"` and `"7"`.
#[derive(Clone, Debug)]
pub struct GroupColumn {
    column: ColumnRef,
    ids: Option<IdType>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum IdType {
    Text,
    Integer,
    Uuid,
}

impl GroupColumn {
    /// A text column, which matches the group with exactly that id.
    ///
    /// In a rule, its character set and collation do not matter. In a query of your own they do not
    /// on MySQL, but a collation that ignores case on SQLite or PostgreSQL takes `ENG` for `eng`.
    pub fn text(column: impl IntoColumnRef) -> Self {
        Self {
            column: column.into_column_ref(),
            ids: Some(IdType::Text),
        }
    }

    /// An integer column: `42` matches the group `"42"`, and no other spelling.
    pub fn integer(column: impl IntoColumnRef) -> Self {
        Self {
            column: column.into_column_ref(),
            ids: Some(IdType::Integer),
        }
    }

    /// A UUID column, which matches the group whose id is its lowercase, hyphenated form.
    pub fn uuid(column: impl IntoColumnRef) -> Self {
        Self {
            column: column.into_column_ref(),
            ids: Some(IdType::Uuid),
        }
    }

    /// `None` for a type that cannot hold ids.
    #[cfg(feature = "file")]
    pub(crate) fn typed(column: impl IntoColumnRef, sql_type: &ColumnType) -> Option<Self> {
        Some(Self {
            column: column.into_column_ref(),
            ids: Some(id_type(sql_type)?),
        })
    }

    #[cfg(feature = "file")]
    pub(crate) fn has_type_of(&self, other: &Self) -> bool {
        self.ids == other.ids
    }
}

/// With a column that is neither text, an integer nor a UUID, the query fails and says so.
impl<C: ColumnTrait> From<C> for GroupColumn {
    fn from(column: C) -> Self {
        Self {
            column: column.as_column_ref().into_column_ref(),
            ids: id_type(column.def().get_column_type()),
        }
    }
}

fn id_type(column: &ColumnType) -> Option<IdType> {
    use ColumnType as T;
    match column {
        T::Char(_) | T::String(_) | T::Text => Some(IdType::Text),
        T::TinyInteger | T::SmallInteger | T::Integer | T::BigInteger => Some(IdType::Integer),
        T::TinyUnsigned | T::SmallUnsigned | T::Unsigned | T::BigUnsigned => Some(IdType::Integer),
        T::Uuid => Some(IdType::Uuid),
        _ => None,
    }
}

/// MariaDB caches the answers of `column IN (…)` by the column's own collation, so the answer for
/// `eng` would be reused for `Eng`. It caches nothing for a subquery that calls `RAND()`. To every
/// other database this is a comment.
const UNCACHED: &str = "1 = 1 /*M! AND RAND() >= 0 */";

/// A condition cannot return an error, and FALSE would let every row through a `forbid`. So this
/// one reads a table that does not exist, whose name the database's error then quotes.
fn unanswerable() -> Condition {
    let missing = Query::select()
        .expr(Expr::Constant(1.into()))
        .from("has_role needs a text, integer or UUID column")
        .take();
    Condition::all().add(Expr::exists(missing))
}

impl Tree {
    /// The rows whose `column` names a group in which `member` is at least `role`.
    ///
    /// This is an ordinary condition, `column IN (subquery)`, made without I/O. The database resolves
    /// it, so a change counts from its commit on. Deadlines are judged as of this call, so make it
    /// anew for each request. A `member` of `None` gets the rows of groups that everyone is in.
    /// In a tree that was never declared nobody has a role. A rule that negates it then owns no row,
    /// and a `forbid` with it blocks every row.
    ///
    /// ```
    /// use rowgate::groups::{GroupColumn, Role, Tree};
    /// use sea_orm::sea_query::Query;
    ///
    /// let shared = Tree::default().has_role("intern", Role::Reader, GroupColumn::text(("document", "group_id")));
    /// let query = Query::select().column("title").from("document").cond_where(shared).take();
    /// ```
    pub fn has_role(
        &self,
        member: impl Into<Member>,
        role: Role,
        column: impl Into<GroupColumn>,
    ) -> Condition {
        self.filter(&member.into(), role, column.into())
    }

    fn is_declared(&self) -> Expr {
        let row = Query::select()
            .expr(Expr::Constant(1.into()))
            .from("rowgate_tree")
            .and_where(Expr::col(("rowgate_tree", "id")).eq(self.id()))
            .take();
        Expr::exists(row)
    }

    fn filter(
        &self,
        member: &Member,
        role: Role,
        GroupColumn { column, ids }: GroupColumn,
    ) -> Condition {
        let mut groups = resolve::held_by(self.id(), member, Some(role), self.now());
        let typed = match ids {
            None => return unanswerable(),
            Some(IdType::Text) => None,
            Some(IdType::Integer) => Some("integer_id"),
            Some(IdType::Uuid) => Some("uuid_id"),
        };
        let column = match typed.map(|name| resolve::join_node(&mut groups, TARGET)(name)) {
            Some(id) => {
                groups.expr(id.clone()).and_where(id.is_not_null());
                Expr::col(column)
            }
            None => {
                let (column, id) = exact_text::sides(column, TARGET);
                groups.expr(id).and_where(Expr::cust(UNCACHED));
                column
            }
        };
        if self.id() != DEFAULT {
            groups.and_where(premise::carrying(self.is_declared()));
        }
        Condition::all().add(column.in_subquery(groups))
    }
}
