//! A rule and one user's values, as a sea-query expression.

use std::cell::RefCell;

use sea_orm::{
    ColumnType, DbBackend,
    sea_query::{
        BinOper, Expr, ExprTrait, IntoIden, JoinType, Query, SelectStatement, SubQueryOper,
    },
};

use super::{
    Fault,
    scope::{Scope, fold, table_name},
    tree::{Name, Operand, Select, SqlRule, Term, Test},
    typing::{Side, among, compare},
};
use crate::{
    error::{Error, Result},
    file::{
        catalogue::Known,
        user::{Datum, UserValues},
    },
    policy::Column,
    sql::{engine::times, negated_in, value},
};

/// Whether a row gains or loses by matching the rule.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Allow,
    Forbid,
}

pub(crate) struct Lowering<'a> {
    scope: Scope<'a>,
    backend: DbBackend,
    values: &'a UserValues,
    /// The columns so far whose types are known, on SQLite.
    types: RefCell<Vec<(Expr, ColumnType)>>,
}

enum Truth {
    Known(bool),
    Sql(Expr),
}

impl<'a> Lowering<'a> {
    /// `None` where the rule allows this user nothing.
    pub(crate) fn run(
        rule: &SqlRule,
        purpose: Purpose,
        scope: Scope<'a>,
        backend: DbBackend,
        values: &'a UserValues,
    ) -> Result<Option<Expr>> {
        let mut lowering = Self {
            scope,
            backend,
            values,
            types: RefCell::default(),
        };
        let forbids = purpose == Purpose::Forbid;
        let lacks_a_value = rule.values.iter().any(|name| values.get(name).is_none());
        let truth = lowering.test(&rule.test, forbids).map_err(|fault| {
            let Fault { message, help, .. } = fault;
            Error::wiring(format!("in the rule {:?}, {message}; {help}", rule.text))
        })?;
        Ok(match truth {
            Truth::Known(false) if !forbids => None,
            Truth::Sql(expr) if forbids && lacks_a_value => {
                Some(expr.is_not(Expr::Constant(false.into())))
            }
            truth => Some(truth.into_expr()),
        })
    }

    /// A test that uses a missing value is unknown. Only AND, OR and NOT stand above it, and only
    /// one outcome of the whole is asked for, so `unknown` can stand in for it: whichever of TRUE
    /// and FALSE gives the user less.
    fn test(&mut self, test: &Test, unknown: bool) -> Result<Truth, Fault> {
        Ok(match self.as_written(test, unknown)? {
            Truth::Sql(expr) if self.backend == DbBackend::Sqlite => {
                let types = self.types.borrow();
                let type_of =
                    |it: &Expr| Some(types.iter().rfind(|known| known.0 == *it)?.1.clone());
                Truth::Sql(times::compared(&expr, &type_of).unwrap_or(expr))
            }
            truth => truth,
        })
    }

    fn as_written(&mut self, test: &Test, unknown: bool) -> Result<Truth, Fault> {
        let (backend, values) = (self.backend, self.values);
        Ok(Truth::Sql(match test {
            Test::All(tests) => return self.join(tests, BinOper::And, unknown),
            Test::Any(tests) => return self.join(tests, BinOper::Or, unknown),
            Test::Not(test) => return Ok(self.test(test, !unknown)?.negated()),
            _ if test.uses(&|name| values.get(name).is_none()) => return Ok(Truth::Known(unknown)),
            Test::IsNull(operand) => match &operand.term {
                Term::User(name) => return Ok(Truth::Known(values.get(name).is_none())),
                _ => self.side(operand)?.alone(backend).is_null(),
            },
            Test::Holds(operand) => match self.side(operand)? {
                Side::Boolean(value) => return Ok(Truth::Known(value)),
                Side::Null => Expr::val(None::<bool>),
                side => side.alone(backend),
            },
            Test::Compare(left, op, right) => {
                compare(&self.side(left)?, *op, &self.side(right)?, backend)
            }
            Test::Between(operand, bounds) => {
                let [low, high] = bounds.as_ref();
                let (side, low, high) = (self.side(operand)?, self.side(low)?, self.side(high)?);
                if backend == DbBackend::Postgres {
                    // Its own definition, in which each bound is typed on its own.
                    let above = compare(&side, BinOper::GreaterThanOrEqual, &low, backend);
                    above.and(compare(&side, BinOper::SmallerThanOrEqual, &high, backend))
                } else {
                    (side.alone(backend)).between(low.alone(backend), high.alone(backend))
                }
            }
            Test::Like(text, pattern, escape) => {
                let mut pattern = self.side(pattern)?.alone(backend);
                if let Some(escape) = escape {
                    let escape = Side::Quoted(escape.clone()).alone(backend);
                    pattern = pattern.binary(BinOper::Escape, escape);
                }
                let text = self.side(text)?.alone(backend);
                text.binary(BinOper::Like, pattern)
            }
            Test::InList(operand, list) => return self.in_list(operand, list),
            Test::InQuery(operand, select) => self.in_query(operand, select)?,
            Test::Exists(select) => {
                let (mut query, items) = self.select(select)?;
                if items.is_empty() {
                    query.expr(Expr::Constant(1.into()));
                }
                for (item, (_, alias)) in items.iter().zip(&select.items) {
                    self.project(&mut query, item.alone(backend), alias.as_ref());
                }
                Expr::SubQuery(Some(SubQueryOper::Exists), Box::new(query.into()))
            }
        }))
    }

    fn join(&mut self, tests: &[Test], joint: BinOper, unknown: bool) -> Result<Truth, Fault> {
        let decisive = joint == BinOper::Or;
        let mut parts = Vec::new();
        for test in tests {
            match self.test(test, unknown)? {
                Truth::Known(value) if value == decisive => return Ok(Truth::Known(value)),
                Truth::Known(_) => {}
                Truth::Sql(expr) => parts.push(expr),
            }
        }
        Ok(balanced(parts, joint).map_or(Truth::Known(!decisive), Truth::Sql))
    }

    fn in_list(&self, operand: &Operand, list: &[Operand]) -> Result<Truth, Fault> {
        let backend = self.backend;
        let left = self.side(operand)?;
        let mut members = Vec::new();
        for item in list {
            match &item.term {
                Term::User(name) => {
                    let data = self.values.get(name).unwrap_or_default();
                    members.extend(data.iter().map(Side::from));
                }
                _ => members.push(self.side(item)?),
            }
        }
        if members.is_empty() {
            return Ok(Truth::Known(false));
        }
        let as_one_list = match left {
            Side::Column(..) => true,
            Side::Uuid(_) => false,
            _ => backend != DbBackend::Postgres,
        };
        let forms = members.iter().map(|member| member.forms(&left, backend));
        if let Some(forms) = forms.collect::<Option<Vec<_>>>().filter(|_| as_one_list) {
            return Ok(Truth::Sql(among(
                left.alone(backend),
                forms.concat(),
                backend,
            )));
        }
        let each = members.iter();
        let each = each.map(|member| compare(&left, BinOper::Equal, member, backend));
        Ok(balanced(each.collect(), BinOper::Or).map_or(Truth::Known(false), Truth::Sql))
    }

    fn in_query(&mut self, operand: &Operand, select: &Select) -> Result<Expr, Fault> {
        let backend = self.backend;
        let left = self.side(operand)?;
        let (mut query, items) = self.select(select)?;
        let item = items.first().unwrap_or(&Side::Null);
        let alias = select.items.first().and_then(|(_, alias)| alias.as_ref());
        let (left, item) = match left.against(item, backend) {
            Some(typed) => (
                typed,
                item.against(&left, backend).unwrap_or(item.alone(backend)),
            ),
            // The same in all three truth values, and it puts the value next to its column.
            None => (
                Expr::val(true),
                compare(&left, BinOper::Equal, item, backend),
            ),
        };
        self.project(&mut query, item, alias);
        Ok(left.in_subquery(query))
    }

    fn project(&self, query: &mut SelectStatement, item: Expr, alias: Option<&Name>) {
        match alias {
            Some(alias) => query.expr_as(item, self.name(alias)),
            None => query.expr(item),
        };
    }

    /// The subquery without its columns, and those.
    fn select(&mut self, select: &Select) -> Result<(SelectStatement, Vec<Side<'a>>), Fault> {
        let mut query = Query::select();
        self.scope.enter();
        for relation in &select.from {
            self.scope.add(relation);
            let mut table = table_name(&relation.table, Some(self.backend)).table_ref();
            if let Some(alias) = &relation.alias {
                table = table.alias(self.name(alias).into_iden());
            }
            let on = relation.on.as_ref().map(|on| self.condition(on));
            match (relation.join, on.transpose()?) {
                (Some(join), Some(on)) => query.join(join, table, on),
                (Some(JoinType::CrossJoin), None) => query.cross_join(table),
                _ => query.from(table),
            };
        }
        let items = select.items.iter().map(|(item, _)| self.side(item));
        let items = items.collect::<Result<_, _>>()?;
        if let Some(filter) = &select.filter {
            query.and_where(self.condition(filter)?);
        }
        self.scope.leave();
        Ok((query, items))
    }

    /// A subquery's ON or WHERE, which the SQL layer cannot see into.
    fn condition(&mut self, test: &Test) -> Result<Expr, Fault> {
        // A subquery that uses a missing value is not lowered, so nothing here is unknown.
        let condition = self.test(test, false)?.into_expr();
        Ok(match self.backend {
            DbBackend::MySql => negated_in::spell_out(condition),
            _ => condition,
        })
    }

    fn side(&self, operand: &Operand) -> Result<Side<'a>, Fault> {
        Ok(match &operand.term {
            Term::Column(table, column) => {
                table.iter().try_for_each(|it| self.scope.check_table(it))?;
                let known = self.scope.resolve(table.as_ref(), column).ok().flatten();
                let expr = self.column(table.as_ref(), column);
                // Time keys are equated as spelt, so that a write sees a row look itself up.
                let is_typed = |(of, column): &(&Known, &Column)| {
                    let mut key = of.table.key_columns();
                    let is_time_key = value::is_temporal(&column.value_type)
                        && key.any(|it| it.name == column.name);
                    self.backend == DbBackend::Sqlite && !is_time_key
                };
                if let Some((_, known)) = known.filter(is_typed) {
                    self.types
                        .borrow_mut()
                        .push((expr.clone(), known.sql_type.clone()));
                }
                Side::Column(expr, known.map(|(_, column)| column))
            }
            Term::User(name) => match self.values.get(name) {
                Some([datum]) => Side::from(datum),
                _ => Side::Null,
            },
            Term::Quoted(text) => Side::Quoted(text.clone()),
            Term::Integer(value) => Side::Integer(*value),
            Term::Fraction { value, exponent } => Side::Fraction(*value, *exponent),
            Term::Boolean(value) => Side::Boolean(*value),
            Term::Null => Side::Null,
            Term::Now(clock) => Side::Now(*clock),
        })
    }

    fn column(&self, table: Option<&Name>, column: &Name) -> Expr {
        let column = self.name(column);
        match table {
            _ if !self.scope.in_subquery() => Expr::col((self.scope.resource.iden(), column)),
            Some(table) => Expr::col((self.name(table), column)),
            // SQLite reads a bare "name" that is no column as text, so `"statsu" <> 'x'` would
            // hold. In backticks, which no name contains, it is an error.
            None if self.backend == DbBackend::Sqlite => Expr::cust(format!("`{column}`")),
            None => Expr::col(column),
        }
    }

    fn name(&self, name: &Name) -> String {
        fold(name, Some(self.backend))
    }
}

impl From<&Datum> for Side<'_> {
    fn from(datum: &Datum) -> Self {
        match datum {
            Datum::Integer(value) => Self::Integer(*value),
            Datum::Text(value) => Self::Text(value.clone()),
            Datum::Uuid(value) => Self::Uuid(*value),
            Datum::Boolean(value) => Self::Boolean(*value),
        }
    }
}

impl Truth {
    fn into_expr(self) -> Expr {
        match self {
            Self::Known(value) => Expr::val(value),
            Self::Sql(expr) => expr,
        }
    }

    fn negated(self) -> Self {
        Self::Sql(match self {
            Self::Known(value) => return Self::Known(!value),
            Self::Sql(Expr::Binary(left, op, right)) if let Some(op) = opposite(op) => {
                Expr::Binary(left, op, right)
            }
            Self::Sql(expr) => expr.not(),
        })
    }
}

fn opposite(op: BinOper) -> Option<BinOper> {
    match op {
        BinOper::In => Some(BinOper::NotIn),
        BinOper::Is => Some(BinOper::IsNot),
        BinOper::Like => Some(BinOper::NotLike),
        BinOper::Between => Some(BinOper::NotBetween),
        _ => None,
    }
}

/// Joins in pairs, so that a long chain is shallow for sea-query's recursion and for SQLite's.
fn balanced(mut parts: Vec<Expr>, joint: BinOper) -> Option<Expr> {
    if parts.len() < 2 {
        return parts.pop();
    }
    let second = parts.split_off(parts.len().div_ceil(2));
    Some(balanced(parts, joint)?.binary(joint, balanced(second, joint)?))
}
