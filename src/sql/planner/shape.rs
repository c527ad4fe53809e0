//! The ways to write an OR of subqueries. All pass the same rows, whatever the data.

use sea_orm::{
    DbBackend, Value,
    sea_query::{
        ArrayType, Asterisk, ColumnType, Expr, ExprTrait, Func, SelectStatement, UnionType,
    },
};

use super::{
    Subject,
    recognise::{Filter, Member, Set, is_integer, rewritten},
};
use crate::sql::{Test, engine::exact_text::collated_like, keys, private};

/// Bounds how far a shape or a probe can grow a statement.
pub(super) const MOST_BRANCHES: usize = 32;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Shape {
    /// `c = $1 OR c IN (subquery)`: reads each subquery whole, and then tests rows.
    Written,
    /// `c = $1 OR EXISTS (…)`: looks one row up in each subquery. PostgreSQL and SQLite.
    Lookups,
    /// The same for a few rows, in these subqueries, which PostgreSQL would hash. PostgreSQL.
    EachRow(Vec<SelectStatement>),
    /// `c IN (SELECT $1 UNION ALL subquery)`: one join. PostgreSQL and SQLite.
    Merged,
    /// `c = $1 OR c = ANY(ARRAY(subquery))`: an index for each branch. PostgreSQL.
    Arrays { is_fenced: bool },
    /// `key IN (SELECT key … WHERE a UNION SELECT key … WHERE b)`: a plan for each branch.
    /// PostgreSQL and MySQL.
    Keys { is_fenced: bool },
    /// `CASE WHEN … THEN 1 ELSE 0 END = 1`: keeps the database off the rules' indexes. SQLite.
    Walk,
}

impl Shape {
    pub(super) fn is_fenced(&self) -> bool {
        matches!(
            self,
            Self::Arrays { is_fenced: true } | Self::Keys { is_fenced: true }
        )
    }

    /// Whether each subquery runs to its end, so that sharing its rows loses nothing.
    pub(super) fn reads_whole_sets(&self) -> bool {
        matches!(self, Self::Written | Self::Arrays { .. } | Self::Walk)
    }

    pub(super) fn of_flag(&self, subject: Subject, flag: Test) -> Test {
        match self {
            Self::Lookups => rewritten(flag, &|it| subject.lookup(subject.set(it)?, false)),
            Self::EachRow(large) => rewritten(flag, &|it| {
                let set = subject.set(it).filter(|it| large.contains(it.select))?;
                subject.lookup(set, true)
            }),
            _ => flag,
        }
    }

    pub(super) fn of_filter(&self, subject: Subject, mut filter: Filter) -> Test {
        let any = match self {
            Self::Lookups => return self.of_flag(subject, filter.into_test()),
            _ if filter.branches.is_empty() => return filter.into_test(),
            Self::Merged => subject.merged(&filter.branches).map(Test::Sql),
            Self::Keys { .. } => subject.among_keys(&filter).map(Test::Sql),
            _ => None,
        };
        let any = any.unwrap_or_else(|| Test::any(filter.branches));
        filter.common.push(match self {
            Self::Arrays { .. } => rewritten(any, &|it| {
                let set = subject.set(it)?;
                Some(in_array(set.left.clone(), set.select.clone()))
            }),
            Self::Walk => {
                let flag = subject.with_lists(any).into_flag();
                Test::Sql(flag.eq(Expr::Constant(1.into())))
            }
            _ => self.of_flag(subject, any),
        });
        Test::all(filter.common)
    }
}

fn in_array(left: Expr, select: SelectStatement) -> Expr {
    left.eq(Func::cust("ANY").arg(Func::cust("ARRAY").arg(select)))
}

impl Subject<'_> {
    /// FALSE where the IN would be NULL, which no test tells apart.
    fn lookup(self, set: Set, is_fenced: bool) -> Option<Expr> {
        // SQLite takes a UNION's affinity from another arm in FROM than in IN. An integer column's
        // own affinity prevails over both.
        let is_exact = self.backend == DbBackend::Postgres
            || is_integer(&set.column.value_type)
            || self.is_simple(set.select);
        let mut select = is_exact.then(|| set.select.clone())?;
        let (member, name) = (Member::of(&mut select)?, private("set", 0));
        let ours = collated_like(set.left, self.table.qualified(set.column));
        let mut found = SelectStatement::new();
        found.expr(Expr::Constant(1.into()));
        found.from_subquery(select, name.clone());
        found.and_where(ours.equals((name, member.name)));
        if is_fenced {
            found.offset(0);
        }
        Some(Expr::exists(found))
    }

    /// The whole OR as one IN, where it is all on one column. It is NULL where the OR is.
    ///
    /// A UNION converts its arms to one type, which must not change how any of them compares. UUIDs
    /// compare only with UUIDs. An integer column may meet a subquery of floats, so it gets one
    /// subquery, and values that a float holds exactly.
    pub(super) fn merged(self, branches: &[Test]) -> Option<Expr> {
        const EXACT_IN_A_FLOAT: u64 = 1 << 24;
        let sets: Vec<_> = self.sets(branches).collect();
        let first = sets.first().filter(|_| branches.len() <= MOST_BRANCHES)?;
        let is_uuid = self.backend == DbBackend::Postgres
            && first.column.value_type == ArrayType::Uuid
            && first.column.sql_type == ColumnType::Uuid;
        if !(is_uuid || is_integer(&first.column.value_type) && sets.len() == 1) {
            return None;
        }
        let is_exact = |value: &Value| match value {
            Value::Uuid(_) => is_uuid,
            Value::SmallInt(_) => !is_uuid,
            Value::Int(Some(it)) => !is_uuid && u64::from(it.unsigned_abs()) <= EXACT_IN_A_FLOAT,
            Value::BigInt(Some(it)) => !is_uuid && it.unsigned_abs() <= EXACT_IN_A_FLOAT,
            _ => false,
        };
        let mut arms = Vec::new();
        for branch in branches {
            let Test::Sql(expr) = branch else {
                return None;
            };
            if self.set(expr).is_none() {
                let (column, value) = self.equality(expr)?;
                (column.name == first.column.name && is_exact(&value)).then_some(())?;
                arms.push(SelectStatement::new().expr(value).take());
            }
        }
        // The subqueries come last, as SQLite takes the affinity of the last arm.
        for set in &sets {
            (set.column.name == first.column.name && self.is_simple(set.select)).then_some(())?;
            set.member()?;
            arms.push(set.select.clone());
        }
        Some(first.left.clone().in_subquery(union(arms, UnionType::All)?))
    }

    /// Rests on the key being one, as writes and hooks do.
    fn among_keys(self, filter: &Filter) -> Option<Expr> {
        let table = self.table;
        let keeps_its_type = table.key_columns().all(|it| {
            is_integer(&it.value_type)
                || matches!(
                    it.sql_type,
                    ColumnType::Uuid
                        | ColumnType::String(_)
                        | ColumnType::Text
                        | ColumnType::Unsigned
                        | ColumnType::BigUnsigned
                )
        });
        if !keeps_its_type || table.key.is_empty() || filter.branches.len() > MOST_BRANCHES {
            return None;
        }
        let arms = filter.apart().map(|branch| {
            SelectStatement::new()
                .exprs(table.key_columns().map(|it| table.qualified(it)))
                .from(table.table_ref())
                .and_where(self.with_lists(branch).into_expr())
                .take()
        });
        if self.backend == DbBackend::Postgres && table.key.len() == 1 {
            return Some(in_array(keys::of(table), union(arms, UnionType::All)?));
        }
        // Only as a derived table does MySQL start from a UNION, and not run it for each row.
        let mut found = SelectStatement::new();
        found.column(Asterisk);
        found.from_subquery(union(arms, UnionType::Distinct)?, private("keys", 0));
        Some(keys::of(table).in_subquery(found))
    }
}

fn union(
    arms: impl IntoIterator<Item = SelectStatement>,
    kind: UnionType,
) -> Option<SelectStatement> {
    let mut arms = arms.into_iter();
    Some(arms.next()?.unions(arms.map(|arm| (kind, arm))).take())
}
