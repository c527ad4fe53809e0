//! Conditions of which only "TRUE or not" matters, with their constants folded away.

use sea_orm::{
    DbBackend, Value,
    sea_query::{
        BinOper, ColumnName, ColumnRef, Expr, ExprTrait, SelectStatement, TableName, UnOper,
    },
};

use super::{db, reader::Words};
use crate::error::{Error, Result};

/// A test of a row. NULL counts as FALSE, so a test is never negated except by [`Test::fails`].
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Test {
    Always,
    Never,
    Sql(Expr),
    /// Two or more, none of them constant or itself `All`.
    All(Vec<Test>),
    /// Two or more, none of them constant or itself `Any`.
    Any(Vec<Test>),
}

impl Test {
    /// A rule's answer. sea-query writes an empty `all()` as a constant, and a bound TRUE as a
    /// value, which tells a list that came out empty from an author who means every row.
    pub(crate) fn of_rule(answer: Expr) -> Result<Self> {
        match Self::parse(answer) {
            Self::Always => Err(Error::wiring(
                "a rule came out as an empty `Condition::all()`, which is every row; return \
                 `None` for no rows, or `Expr::value(true)` if every row is meant",
            )),
            Self::Sql(Expr::Value(Value::Bool(Some(true)))) => Ok(Self::Always),
            test => Ok(test),
        }
    }

    fn parse(expr: Expr) -> Self {
        match expr {
            Expr::Constant(Value::Bool(Some(true))) => Self::Always,
            Expr::Constant(Value::Bool(_)) | Expr::Value(Value::Bool(Some(false) | None)) => {
                Self::Never
            }
            Expr::Binary(_, BinOper::Or, _) => Self::any(Self::operands(expr, BinOper::Or)),
            Expr::Binary(_, BinOper::And, _) => Self::all(Self::operands(expr, BinOper::And)),
            Expr::Binary(_, BinOper::In, list) if *list == Expr::Tuple(Vec::new()) => Self::Never,
            Expr::Unary(UnOper::Not, inner) if *inner == Expr::Constant(false.into()) => {
                Self::Always
            }
            other => Self::Sql(other),
        }
    }

    /// Without recursion along the chain, which is as deep as a `Condition` is long.
    fn operands(chain: Expr, joint: BinOper) -> Vec<Self> {
        let (mut operands, mut pending) = (Vec::new(), vec![chain]);
        while let Some(expr) = pending.pop() {
            match expr {
                Expr::Binary(left, op, right) if op == joint => pending.extend([*right, *left]),
                operand => operands.push(Self::parse(operand)),
            }
        }
        operands
    }

    pub(crate) fn all(tests: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for test in tests {
            match test {
                Self::Always => {}
                Self::Never => return Self::Never,
                Self::All(inner) => parts.extend(inner),
                test => parts.push(test),
            }
        }
        match parts.len() {
            0 | 1 => parts.pop().unwrap_or(Self::Always),
            _ => Self::All(parts),
        }
    }

    pub(crate) fn any(tests: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for test in tests {
            match test {
                Self::Never => {}
                Self::Always => return Self::Always,
                Self::Any(inner) => parts.extend(inner),
                test => parts.push(test),
            }
        }
        match parts.len() {
            0 | 1 => parts.pop().unwrap_or(Self::Never),
            _ => Self::Any(parts),
        }
    }

    /// A column of another table, outside any subquery. Inside a relation or a parent rule the
    /// database would take it from the enclosing query, and not refuse it.
    pub(crate) fn stray_column(&self, table: &str, backend: DbBackend) -> Option<(String, String)> {
        let mut pending = match self {
            Self::Always | Self::Never => return None,
            Self::All(parts) | Self::Any(parts) => {
                return parts.iter().find_map(|it| it.stray_column(table, backend));
            }
            Self::Sql(expr) => vec![expr],
        };
        while let Some(expr) = pending.pop() {
            match expr {
                Expr::Column(ColumnRef::Column(ColumnName(Some(TableName(_, of)), column)))
                    if !of.inner().eq_ignore_ascii_case(table) =>
                {
                    return Some((of.to_string(), column.to_string()));
                }
                // sea-query keeps these closed, so they are rendered and read.
                Expr::Custom(text) if !text.contains('.') => {}
                Expr::CustomWithExpr(text, parts) if !text.contains('.') => pending.extend(parts),
                Expr::Case(_) | Expr::Custom(_) | Expr::CustomWithExpr(..) => {
                    let words = Words::of_expr(expr.clone(), backend).ok();
                    if let Some(stray) = words.and_then(|it| it.stray_column(table)) {
                        return Some(stray);
                    }
                }
                Expr::Binary(left, _, right) => pending.extend([&**left, &**right]),
                Expr::Unary(_, inner) | Expr::AsEnum(_, inner) => pending.push(inner),
                Expr::Tuple(parts) => pending.extend(parts),
                Expr::FunctionCall(call) => pending.extend(call.get_args()),
                _ => {}
            }
        }
        None
    }

    /// What stands under nothing but AND and OR, so that only its being TRUE matters.
    pub(crate) fn leaves(&self) -> impl Iterator<Item = &Expr> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            loop {
                match pending.pop()? {
                    Self::Sql(expr) => return Some(expr),
                    Self::All(parts) | Self::Any(parts) => pending.extend(parts.iter().rev()),
                    Self::Always | Self::Never => {}
                }
            }
        })
    }

    /// As `SELECT <test>`, which is how the reader takes a rule.
    pub(crate) fn into_sql(self, backend: DbBackend) -> Result<String> {
        Ok(db::render(SelectStatement::new().expr(self.into_expr()), backend)?.sql)
    }

    /// Its position in the list, to which it is added unless it is there already.
    pub(super) fn add_once(self, tests: &mut Vec<Self>) -> usize {
        let known = tests.iter().position(|known| *known == self);
        known.unwrap_or_else(|| {
            tests.push(self);
            tests.len() - 1
        })
    }

    /// With each of its expressions replaced.
    pub(super) fn map(self, replace: &impl Fn(Expr) -> Self) -> Self {
        match self {
            Self::Sql(expr) => replace(expr),
            Self::All(parts) => Self::all(parts.into_iter().map(|it| it.map(replace))),
            Self::Any(parts) => Self::any(parts.into_iter().map(|it| it.map(replace))),
            constant => constant,
        }
    }

    /// Passes where this one is FALSE or NULL.
    pub(crate) fn fails(self) -> Self {
        match self {
            Self::Always => Self::Never,
            Self::Never => Self::Always,
            test => Self::Sql(test.into_expr().is_not(Expr::Constant(true.into()))),
        }
    }

    pub(crate) fn into_expr(self) -> Expr {
        match self {
            Self::Always => Expr::Constant(true.into()),
            Self::Never => Expr::Constant(false.into()),
            Self::Sql(expr) => expr,
            Self::All(parts) => balanced(parts, BinOper::And),
            Self::Any(parts) => balanced(parts, BinOper::Or),
        }
    }

    /// 1 where it passes and 0 elsewhere, which every driver reads as an `i32`.
    pub(crate) fn into_flag(self) -> Expr {
        let case = Expr::case(self.into_expr(), Expr::Constant(1.into()));
        case.finally(Expr::Constant(0.into())).into()
    }
}

/// A plain chain when short, and a tree when long: SQLite refuses a depth of 1,000.
fn balanced(mut parts: Vec<Test>, joint: BinOper) -> Expr {
    const CHAIN: usize = 16;
    if parts.len() > CHAIN {
        let right = parts.split_off(parts.len() / 2);
        return balanced(parts, joint).binary(joint, balanced(right, joint));
    }
    let parts = parts.into_iter().map(Test::into_expr);
    let chain = parts.reduce(|left, right| left.binary(joint, right));
    chain.unwrap_or_else(|| Test::Never.into_expr())
}
