//! The references and subqueries in expressions, and the equalities among them.

use sqlparser::ast::{
    AccessExpr, BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArgumentClause, FunctionArguments, Query, Subscript, WindowSpec, WindowType,
};

use super::Walk;
use crate::sql::reader::{
    grammar::token_of,
    names::{Reference, Tie, Tied},
    token::Place,
};

impl Walk<'_> {
    /// A WHERE, or the ON of an inner join: every row of the select passes each of its conjuncts.
    pub(super) fn condition(
        &mut self,
        condition: &Expr,
        select: usize,
        scope: usize,
    ) -> Option<()> {
        let mut pending = vec![condition];
        while let Some(expr) = pending.pop() {
            match bare(expr) {
                Expr::BinaryOp {
                    left,
                    op: BinaryOperator::And,
                    right,
                } => pending.extend([&**right, &**left]),
                Expr::BinaryOp {
                    left,
                    op: BinaryOperator::Eq,
                    right,
                } => {
                    let (left, right) = (self.row(left, scope)?, self.row(right, scope)?);
                    self.tie(select, &left, &right);
                    self.tie(select, &right, &left);
                }
                other => self.exprs([other], scope)?,
            }
        }
        Some(())
    }

    fn tie(&mut self, select: usize, inner: &[Option<usize>], other: &[Option<usize>]) {
        let pairs = inner
            .iter()
            .zip(other)
            .filter(|_| inner.len() == other.len());
        self.names.ties.extend(pairs.filter_map(|(inner, other)| {
            Some(Tie {
                select,
                inner: Tied::Reference((*inner)?),
                other: (*other)?,
            })
        }));
    }

    /// Walks `(a, b)` or a single operand, and tells which parts are references.
    fn row(&mut self, expr: &Expr, scope: usize) -> Option<Vec<Option<usize>>> {
        match bare(expr) {
            Expr::Tuple(parts) => parts.iter().map(|it| self.operand(it, scope)).collect(),
            single => Some(vec![self.operand(single, scope)?]),
        }
    }

    /// Walks an expression, and tells the reference that it is, if it is nothing more.
    pub(super) fn operand(&mut self, expr: &Expr, scope: usize) -> Option<Option<usize>> {
        let first = match bare(expr) {
            Expr::Identifier(name) => name,
            Expr::CompoundIdentifier(names) => names.first()?,
            other => return self.exprs([other], scope).map(|()| None),
        };
        let place = Place {
            tokens: self.tokens,
            at: token_of(&first.value)?,
        };
        if !place.token().may_be_name() && !place.token().is_any(&["*", "table"]) {
            return None;
        }
        let (reference, length) = Reference::at(place, Some(scope));
        self.seen.get_mut(place.at..place.at + length)?.fill(true);
        // The star of `count(*)` stands for no column, and what follows `(row).` for a field.
        let is_count = place.token().is("*") && place.near(-1).is("(");
        if is_count || place.near(-1).is(".") {
            return Some(None);
        }
        self.names.references.push(reference);
        Some(Some(self.names.references.len() - 1))
    }

    fn membership(&mut self, left: &Expr, query: &Query, scope: usize) -> Option<()> {
        let left = self.row(left, scope)?;
        for select in self.query(query, Some(scope))?.arms {
            let ties = left.iter().enumerate().filter_map(|(at, other)| {
                Some(Tie {
                    select,
                    inner: Tied::Output(at),
                    other: (*other)?,
                })
            });
            self.names.ties.extend(ties);
        }
        Some(())
    }

    /// Without recursion along a chain of operators, which is as deep as it is long.
    pub(super) fn exprs<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        scope: usize,
    ) -> Option<()> {
        let mut pending: Vec<_> = exprs.into_iter().collect();
        while let Some(expr) = pending.pop() {
            match expr {
                Expr::Identifier(_) | Expr::CompoundIdentifier(_) => {
                    self.operand(expr, scope)?;
                }
                Expr::InSubquery { expr, subquery, .. } => {
                    self.membership(expr, subquery, scope)?
                }
                Expr::AnyOp {
                    left,
                    compare_op: BinaryOperator::Eq,
                    right,
                    ..
                } if let Some(query) = rows_of(right) => {
                    self.membership(left, query, scope)?;
                }
                Expr::Subquery(query)
                | Expr::Exists {
                    subquery: query, ..
                } => {
                    self.query(query, Some(scope))?;
                }
                Expr::Function(function) => {
                    self.dotted(&function.name)?;
                    self.calls += 1;
                    self.windows += usize::from(function.over.is_some());
                    if let FunctionArguments::Subquery(query) = &function.args {
                        self.query(query, Some(scope))?;
                    }
                    pending.extend(of_call(function)?);
                }
                other => parts(other, &mut pending)?,
            }
        }
        Some(())
    }
}

fn bare(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// The subquery of `ANY(SELECT …)` or of `ANY(ARRAY(SELECT …))`.
fn rows_of(expr: &Expr) -> Option<&Query> {
    match expr {
        Expr::Subquery(query)
        | Expr::Function(Function {
            args: FunctionArguments::Subquery(query),
            ..
        }) => Some(query),
        _ => None,
    }
}

/// Adds the operands of an expression that has no meaning of its own here.
fn parts<'e>(expr: &'e Expr, all: &mut Vec<&'e Expr>) -> Option<()> {
    match expr {
        Expr::Value(_) | Expr::TypedString(_) => {}
        Expr::Nested(expr)
        | Expr::IsNotNull(expr)
        | Expr::UnaryOp { expr, .. }
        | Expr::Cast { expr, .. }
        | Expr::Convert { expr, .. }
        | Expr::Extract { expr, .. }
        | Expr::Collate { expr, .. } => all.push(expr),
        Expr::Interval(interval) => all.push(&interval.value),
        Expr::BinaryOp { left, right, .. }
        | Expr::AnyOp { left, right, .. }
        | Expr::AllOp { left, right, .. }
        | Expr::AtTimeZone {
            timestamp: left,
            time_zone: right,
        }
        | Expr::Position {
            expr: left,
            r#in: right,
        } => all.extend([&**left, &**right]),
        Expr::Between {
            expr, low, high, ..
        } => all.extend([&**expr, &**low, &**high]),
        Expr::InList { expr, list, .. } => all.extend(list.iter().chain([&**expr])),
        Expr::Tuple(parts) => all.extend(parts),
        Expr::Array(array) => all.extend(&array.elem),
        Expr::Substring {
            expr,
            substring_from,
            substring_for,
            ..
        } => {
            all.push(expr);
            all.extend(substring_from.iter().chain(substring_for).map(Box::as_ref));
        }
        Expr::Trim {
            expr,
            trim_what,
            trim_characters,
            ..
        } => {
            all.push(expr);
            all.extend(trim_characters.iter().flatten().chain(trim_what.as_deref()));
        }
        Expr::Overlay {
            expr,
            overlay_what,
            overlay_from,
            overlay_for,
        } => {
            all.extend([&**expr, &**overlay_what, &**overlay_from]);
            all.extend(overlay_for.as_deref());
        }
        Expr::Case {
            operand,
            conditions,
            else_result,
            ..
        } => {
            all.extend(operand.iter().chain(else_result).map(Box::as_ref));
            all.extend(conditions.iter().flat_map(|it| [&it.condition, &it.result]));
        }
        Expr::CompoundFieldAccess { root, access_chain } => {
            all.push(root);
            for access in access_chain {
                match access {
                    AccessExpr::Dot(expr)
                    | AccessExpr::Subscript(Subscript::Index { index: expr }) => all.push(expr),
                    AccessExpr::Subscript(Subscript::Slice { .. }) => return None,
                }
            }
        }
        _ => return None,
    }
    Some(())
}

fn of_call(function: &Function) -> Option<Vec<&Expr>> {
    let mut all = Vec::new();
    if let FunctionArguments::List(list) = &function.args {
        all = of_arguments(&list.args)?;
        for clause in &list.clauses {
            match clause {
                FunctionArgumentClause::OrderBy(order) => {
                    all.extend(order.iter().map(|it| &it.expr))
                }
                FunctionArgumentClause::Separator(_) => {}
                _ => return None,
            }
        }
    }
    all.extend(function.filter.as_deref());
    all.extend(function.within_group.iter().map(|it| &it.expr));
    if let Some(WindowType::WindowSpec(spec)) = &function.over {
        all.extend(of_window(spec));
    }
    Some(all)
}

pub(super) fn of_arguments(arguments: &[FunctionArg]) -> Option<Vec<&Expr>> {
    let exprs = arguments.iter().map(|argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr))
        | FunctionArg::Named {
            arg: FunctionArgExpr::Expr(expr),
            ..
        } => Some(expr),
        _ => None,
    });
    exprs.collect()
}

pub(super) fn of_window(spec: &WindowSpec) -> impl Iterator<Item = &Expr> {
    let order = spec.order_by.iter().map(|it| &it.expr);
    spec.partition_by.iter().chain(order)
}
