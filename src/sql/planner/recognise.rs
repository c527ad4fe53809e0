//! The forms of test that the planner knows. It leaves any other as it is written.

use sea_orm::{
    Value,
    sea_query::{
        ArrayType, BinOper, ColumnName, ColumnRef, ColumnType, DynIden, Expr, SelectStatement,
        SubQueryOper, SubQueryStatement, TableName,
    },
};

use super::Subject;
use crate::{
    policy::Column,
    sql::{Test, engine::exact_text::uncollated, reader::Words},
};

/// A row filter as the OR that is worth planning, and what is ANDed with that.
#[derive(Clone)]
pub(super) struct Filter {
    pub(super) common: Vec<Test>,
    /// Empty where no OR holds a subquery. A database does well with such a filter by itself.
    pub(super) branches: Vec<Test>,
}

impl Filter {
    pub(super) fn of(test: Test) -> Self {
        let mut common = match test {
            Test::All(parts) => parts,
            test => vec![test],
        };
        // The rules come after the restrictions.
        let is_slow = |it: &Test| matches!(it, Test::Any(_)) && it.leaves().any(is_subquery);
        let slow = common.iter().rposition(is_slow);
        let branches = match slow.map(|at| common.remove(at)) {
            Some(Test::Any(branches)) => branches,
            _ => Vec::new(),
        };
        Self { common, branches }
    }

    pub(super) fn into_test(self) -> Test {
        let any = (!self.branches.is_empty()).then(|| Test::any(self.branches));
        Test::all(self.common.into_iter().chain(any))
    }

    /// The rows of each branch.
    pub(super) fn apart(&self) -> impl Iterator<Item = Test> {
        let whole = |branch| Test::all(self.common.iter().chain([branch]).cloned());
        self.branches.iter().map(whole)
    }
}

/// Replaces those of the [`Test::leaves`] for which `rewrite` has something.
pub(super) fn rewritten(test: Test, rewrite: &impl Fn(&Expr) -> Option<Expr>) -> Test {
    let each = |parts: Vec<Test>| parts.into_iter().map(|it| rewritten(it, rewrite));
    match test {
        Test::Sql(expr) => Test::Sql(rewrite(&expr).unwrap_or(expr)),
        Test::All(parts) => Test::All(each(parts).collect()),
        Test::Any(parts) => Test::Any(each(parts).collect()),
        constant => constant,
    }
}

pub(super) fn is_exists(expr: &Expr) -> bool {
    matches!(expr, Expr::SubQuery(Some(SubQueryOper::Exists), _))
}

pub(super) fn is_subquery(expr: &Expr) -> bool {
    match expr {
        Expr::Binary(_, BinOper::In, set) => matches!(**set, Expr::SubQuery(None, _)),
        other => is_exists(other),
    }
}

pub(super) fn is_integer(kind: &ArrayType) -> bool {
    use ArrayType as T;
    matches!(kind, T::SmallInt | T::Int | T::BigInt)
}

/// `column IN (subquery)`, on a column of a plain type.
#[derive(Clone, Copy)]
pub(super) struct Set<'a> {
    pub(super) left: &'a Expr,
    pub(super) column: &'a Column,
    pub(super) select: &'a SelectStatement,
}

/// The one column that a subquery selects.
pub(super) struct Member {
    pub(super) table: Option<TableName>,
    pub(super) column: DynIden,
    /// Its name from outside.
    pub(super) name: DynIden,
}

impl Set<'_> {
    pub(super) fn member(&self) -> Option<Member> {
        Member::of(&mut self.select.clone())
    }
}

impl Member {
    /// sea-query lends a select list only mutably.
    pub(super) fn of(select: &mut SelectStatement) -> Option<Self> {
        let mut members = Vec::new();
        select.exprs_mut_for_each(|item| {
            members.push(match &item.expr {
                Expr::Column(ColumnRef::Column(ColumnName(table, column))) => Some(Member {
                    table: table.clone(),
                    column: column.clone(),
                    name: item.alias.clone().unwrap_or_else(|| column.clone()),
                }),
                _ => None,
            });
        });
        members.pop().filter(|_| members.is_empty())?
    }
}

impl<'a> Subject<'a> {
    pub(super) fn column(self, expr: &Expr) -> Option<&'a Column> {
        let Expr::Column(ColumnRef::Column(ColumnName(table, name))) = expr else {
            return None;
        };
        let is_ours = |it: &TableName| it.1.inner() == self.table.name;
        let name = table.as_ref().is_none_or(is_ours).then(|| name.inner())?;
        self.table.columns.iter().find(|it| it.name == name)
    }

    pub(super) fn set<'e>(self, expr: &'e Expr) -> Option<Set<'e>>
    where
        'a: 'e,
    {
        let Expr::Binary(left, BinOper::In, right) = expr else {
            return None;
        };
        let Expr::SubQuery(None, query) = right.as_ref() else {
            return None;
        };
        let SubQueryStatement::SelectStatement(select) = query.as_ref() else {
            return None;
        };
        let column = self.column(uncollated(left))?;
        let is_plain = !column.has_parts() && !matches!(column.sql_type, ColumnType::Array(_));
        is_plain.then_some(Set {
            left,
            column,
            select,
        })
    }

    pub(super) fn sets(self, tests: &'a [Test]) -> impl Iterator<Item = Set<'a>> {
        let all = tests.iter().flat_map(Test::leaves);
        all.filter_map(move |it| self.set(it))
    }

    /// `column = value`.
    pub(super) fn equality(self, expr: &Expr) -> Option<(&'a Column, Value)> {
        match expr {
            Expr::Binary(left, BinOper::Equal, right) => match right.as_ref() {
                Expr::Value(value) if value.is_some() => Some((self.column(left)?, value.clone())),
                _ => None,
            },
            _ => None,
        }
    }

    /// The column whose index could find the rows that pass.
    pub(super) fn searched(self, expr: &Expr) -> Option<&'a Column> {
        use BinOper as B;
        match expr {
            Expr::Binary(_, _, right) if matches!(**right, Expr::Column(_)) => None,
            Expr::Binary(
                left,
                B::Equal
                | B::In
                | B::Is
                | B::Between
                | B::SmallerThan
                | B::SmallerThanOrEqual
                | B::GreaterThan
                | B::GreaterThanOrEqual,
                _,
            ) => match left.as_ref() {
                Expr::Tuple(parts) => self.column(parts.first()?),
                single => self.column(uncollated(single)),
            },
            other => self.column(other),
        }
    }

    pub(super) fn words(self, select: &SelectStatement) -> Option<Words> {
        Words::of(select, self.backend).ok()
    }

    /// Whether the subquery can be an arm of a UNION without parentheses.
    pub(super) fn is_simple(self, select: &SelectStatement) -> bool {
        const CLAUSES: &[&str] = &[
            "with",
            "union",
            "intersect",
            "except",
            "order",
            "limit",
            "offset",
            "for",
        ];
        self.words(select).is_some_and(|it| !it.has_clause(CLAUSES))
    }
}
