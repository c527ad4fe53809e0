//! Looks into every part of an expression, and replaces parts of it.
//!
//! sea-query keeps the insides of subqueries, `CASE`s and function calls private, but hands each to
//! the builder that writes the SQL. So a builder of our own finds them.

use std::{cell::RefCell, fmt};

use sea_orm::{
    DbBackend, Value,
    sea_query::{
        BinOper, CommonTableExpression, EscapeBuilder, ExplainStatement, Expr, Func, JoinType,
        LockClause, MysqlQueryBuilder, Oper, OperLeftAssocDecider, OrderExpr, PostgresQueryBuilder,
        PrecedenceDecider, QueryBuilder, Quote, QuotedBuilder, SelectDistinct, SelectInto,
        SelectStatement, SqlWriter, SqliteQueryBuilder, SubQueryStatement, TableRef,
        TableRefBuilder, UnionType, WithClause,
    },
};

/// Calls `each` with the expressions directly inside this one, but those of an `ORDER BY`.
pub(crate) fn children(expr: &Expr, backend: DbBackend, each: &mut dyn FnMut(&Expr)) {
    match expr {
        Expr::Unary(_, inner) | Expr::AsEnum(_, inner) => each(inner),
        Expr::Binary(left, _, right) => {
            each(left);
            each(right);
        }
        Expr::Tuple(parts) => parts.iter().for_each(each),
        // Without a placeholder the parts are only carried along, and never written.
        Expr::CustomWithExpr(text, parts) if text.contains(['?', '$']) => {
            parts.iter().for_each(each);
        }
        Expr::FunctionCall(_) | Expr::Case(_) | Expr::SubQuery(..) => {
            trace(expr, backend, &mut |piece| {
                if let Piece::Child(child) = piece {
                    each(child);
                }
            });
        }
        _ => {}
    }
}

/// Whether the expression or anything inside it passes.
pub(crate) fn any(expr: &Expr, backend: DbBackend, passes: &dyn Fn(&Expr) -> bool) -> bool {
    let mut found = passes(expr);
    if !found {
        children(expr, backend, &mut |it| {
            found = found || any(it, backend, passes)
        });
    }
    found
}

/// The expression with those [`children`] replaced for which `replace` has something. `None` if it
/// has nothing, since a subquery that is changed becomes text, of which the planner can use less.
pub(super) fn map_children(
    expr: &Expr,
    backend: DbBackend,
    replace: &mut dyn FnMut(&Expr) -> Option<Expr>,
) -> Option<Expr> {
    let mut new = Vec::new();
    children(expr, backend, &mut |child| new.push(replace(child)));
    new.iter().find(|it| it.is_some())?;
    let mut new = new.into_iter();
    let mut next = |old: &Expr| new.next().flatten().unwrap_or_else(|| old.clone());
    Some(match expr {
        Expr::Unary(op, inner) => Expr::Unary(*op, next(inner).into()),
        Expr::AsEnum(name, inner) => Expr::AsEnum(name.clone(), next(inner).into()),
        Expr::Binary(left, op, right) => Expr::Binary(next(left).into(), *op, next(right).into()),
        Expr::Tuple(parts) => Expr::Tuple(parts.iter().map(next).collect()),
        Expr::CustomWithExpr(text, parts) => {
            Expr::CustomWithExpr(text.clone(), parts.iter().map(next).collect())
        }
        Expr::SubQuery(oper, _) => {
            let select = as_select(pieces(expr, backend, &mut next), backend);
            Expr::SubQuery(*oper, Box::new(select.into()))
        }
        _ => joined(pieces(expr, backend, &mut next), backend),
    })
}

/// Expressions written one after another, with nothing but spaces between.
pub(super) fn joined(pieces: Vec<Expr>, backend: DbBackend) -> Expr {
    let place = |number| match backend {
        DbBackend::Postgres => format!("${number}"),
        _ => "?".to_owned(),
    };
    let places: Vec<_> = (1..=pieces.len()).map(place).collect();
    Expr::cust_with_exprs(places.join(" "), pieces)
}

/// The text of what was [`joined`] for SQLite, with a `?` for each piece that is no raw text.
pub(super) fn joined_text(expr: &Expr) -> Option<String> {
    let Expr::CustomWithExpr(template, pieces) = expr else {
        return None;
    };
    let texts = pieces.iter().map(|it| match it {
        Expr::Custom(text) => text.as_ref(),
        _ => "?",
    });
    let is_joined = template.split(' ').all(|it| it == "?");
    is_joined.then(|| Vec::from_iter(texts).join(" "))
}

/// The text of a raw fragment.
pub(crate) fn fragment(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::Custom(text) | Expr::CustomWithExpr(text, _) => Some(text),
        _ => None,
    }
}

/// A statement that is written as these pieces.
fn as_select(mut pieces: Vec<Expr>, backend: DbBackend) -> SelectStatement {
    let first = pieces.first().and_then(fragment);
    match first.and_then(|it| it.strip_prefix("SELECT ")) {
        Some(rest) => pieces[0] = Expr::cust(rest.to_owned()),
        None => {
            pieces.insert(0, Expr::cust("* FROM ("));
            pieces.push(Expr::cust(") AS rowgate_rows"));
        }
    }
    SelectStatement::new().expr(joined(pieces, backend)).take()
}

fn pieces(expr: &Expr, backend: DbBackend, child: &mut dyn FnMut(&Expr) -> Expr) -> Vec<Expr> {
    let (mut pieces, mut text) = (Vec::new(), String::new());
    trace(expr, backend, &mut |piece| {
        let next = match piece {
            Piece::Text(more) => return text.push_str(more),
            Piece::Value(value) => Expr::Value(value),
            Piece::Child(expr) => child(expr),
        };
        pieces.extend([Expr::cust(std::mem::take(&mut text)), next]);
    });
    pieces.push(Expr::cust(text));
    pieces
}

enum Piece<'a> {
    Text(&'a str),
    Value(Value),
    Child(&'a Expr),
}

/// Goes through the SQL of one level of an expression. A subquery comes without its parentheses.
fn trace(expr: &Expr, backend: DbBackend, sink: &mut dyn FnMut(Piece)) {
    fn with(dialect: impl QueryBuilder, backend: DbBackend, expr: &Expr, sink: Sink) {
        let (tracer, mut sql) = (Tracer(dialect, backend, sink), sink);
        match expr {
            Expr::SubQuery(_, query) => tracer.prepare_query_statement(query, &mut sql),
            _ => tracer.prepare_expr_common(expr, &mut sql),
        }
    }
    let sink = RefCell::new(sink);
    let sink = Sink(&|piece| sink.borrow_mut()(piece));
    match backend {
        DbBackend::Postgres => with(PostgresQueryBuilder, backend, expr, sink),
        DbBackend::MySql => with(MysqlQueryBuilder, backend, expr, sink),
        _ => with(SqliteQueryBuilder, backend, expr, sink),
    }
}

#[derive(Clone, Copy)]
struct Sink<'a>(&'a dyn Fn(Piece));

impl fmt::Write for Sink<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        (self.0)(Piece::Text(text));
        Ok(())
    }
}

/// `SqlWriter` asks for it, and nothing here calls it.
impl fmt::Display for Sink<'_> {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ok(())
    }
}

impl SqlWriter for Sink<'_> {
    fn push_param<T: QueryBuilder>(&mut self, value: Value, _: &T) {
        (self.0)(Piece::Value(value));
    }

    fn as_writer(&mut self) -> &mut dyn fmt::Write {
        self
    }
}

/// Writes as the dialect does, but hands each expression over unwritten.
struct Tracer<'a, B>(B, DbBackend, Sink<'a>);

macro_rules! as_the_dialect_does {
    ($($method:ident($($argument:ident: $type:ty),*);)*) => {$(
        fn $method(&self, $($argument: $type,)* sql: &mut impl SqlWriter) {
            self.0.$method($($argument,)* sql);
        }
    )*};
}

impl<B: QueryBuilder> QueryBuilder for Tracer<'_, B> {
    fn prepare_expr(&self, expr: &Expr, _: &mut impl SqlWriter) {
        (self.2.0)(Piece::Child(expr));
    }

    fn prepare_query_statement(&self, query: &SubQueryStatement, sql: &mut impl SqlWriter) {
        match query {
            SubQueryStatement::SelectStatement(it) => self.prepare_select_statement(it, sql),
            SubQueryStatement::WithStatement(it) => self.prepare_with_query(it, sql),
            write => self.0.prepare_query_statement(write, sql),
        }
    }

    fn prepare_union_statement(
        &self,
        kind: UnionType,
        arm: &SelectStatement,
        sql: &mut impl SqlWriter,
    ) {
        let operator = match kind {
            UnionType::Intersect => " INTERSECT ",
            UnionType::Distinct => " UNION ",
            UnionType::Except => " EXCEPT ",
            UnionType::All => " UNION ALL ",
            _ => return self.0.prepare_union_statement(kind, arm, sql),
        };
        let [open, close] = if self.1 == DbBackend::Sqlite {
            ["", ""]
        } else {
            ["(", ")"]
        };
        let write = |text| (self.2.0)(Piece::Text(text));
        write(operator);
        write(open);
        self.prepare_select_statement(arm, sql);
        write(close);
    }

    fn values_list_tuple_prefix(&self) -> &str {
        self.0.values_list_tuple_prefix()
    }

    as_the_dialect_does! {
        prepare_constant(value: &Value);
        prepare_explain_statement(explain: &ExplainStatement);
        prepare_function_name(function: &Func);
        prepare_index_hints(table: &TableRef, select: &SelectStatement);
        prepare_join_type(join: &JoinType);
        prepare_order_expr(order: &OrderExpr);
        prepare_select_distinct(distinct: &SelectDistinct);
        prepare_select_into(into: &SelectInto);
        prepare_select_lock(lock: &LockClause);
        prepare_table_sample(select: &SelectStatement);
        prepare_value(value: Value);
        prepare_with_clause_recursive_options(with: &WithClause);
        prepare_with_query_clause_materialization(table: &CommonTableExpression);
    }
}

impl<B: QueryBuilder> QuotedBuilder for Tracer<'_, B> {
    fn quote(&self) -> Quote {
        self.0.quote()
    }
}

impl<B: QueryBuilder> EscapeBuilder for Tracer<'_, B> {}

impl<B: QueryBuilder> TableRefBuilder for Tracer<'_, B> {}

impl<B: QueryBuilder> OperLeftAssocDecider for Tracer<'_, B> {
    fn well_known_left_associative(&self, op: &BinOper) -> bool {
        self.0.well_known_left_associative(op)
    }
}

impl<B: QueryBuilder> PrecedenceDecider for Tracer<'_, B> {
    fn inner_expr_well_known_greater_precedence(&self, inner: &Expr, outer: &Oper) -> bool {
        self.0
            .inner_expr_well_known_greater_precedence(inner, outer)
    }
}
