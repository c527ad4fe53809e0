//! Finds the comparisons in raw SQL for SQLite, so that those of times can be written anew.

use std::{collections::HashSet, ops::Range};

use sea_orm::{DbBackend, sea_query::BinOper};

use super::{
    spelling::tokens,
    token::{Place, Token, items},
};

/// What a comparison can follow, and still have all of its left operand.
const BEFORE: &str = "( , and by case distinct else having not on or select then when where";
/// Operators that bind as tightly as `=`, and so less than `<`.
const EQUALS: &str = "= == <> != is";
/// What else can follow a comparison, and leave it all of its right operand.
const AFTER: &str = ") , and as asc between cross desc else end except from full group having in \
    inner intersect isnull join left limit natural not notnull or order right then union when \
    where window";
const OPERATORS: [(&str, BinOper); 9] = [
    ("=", BinOper::Equal),
    ("==", BinOper::Equal),
    ("<>", BinOper::NotEqual),
    ("!=", BinOper::NotEqual),
    ("<", BinOper::SmallerThan),
    ("<=", BinOper::SmallerThanOrEqual),
    (">", BinOper::GreaterThan),
    (">=", BinOper::GreaterThanOrEqual),
    ("between", BinOper::Between),
];

/// `left < right` or `left BETWEEN right AND upper`.
pub(crate) struct Comparison {
    pub(crate) left: Operand,
    pub(crate) operator: BinOper,
    pub(crate) right: Operand,
    pub(crate) upper: Option<Operand>,
}

pub(crate) struct Operand {
    /// In bytes.
    pub(crate) span: Range<usize>,
    /// The bytes of `a` and `b` if it is `(a, b)`, and of `a` if it is `(a)`.
    pub(crate) items: Vec<Range<usize>>,
}

impl Comparison {
    pub(crate) fn span(&self) -> Range<usize> {
        self.left.span.start..self.upper.as_ref().unwrap_or(&self.right).span.end
    }
}

/// The comparisons whose operands have no arithmetic outside parentheses, in the order in which
/// they start. One may lie inside an operand of another, and no two overlap otherwise.
pub(crate) fn comparisons(sql: &str) -> Vec<Comparison> {
    let tokens = tokens(sql, DbBackend::Sqlite).unwrap_or_default();
    let (mut found, mut uppers) = (Vec::new(), HashSet::new());
    for place in Place::all(&tokens) {
        // The AND of a BETWEEN starts no test.
        if let Some(it) = comparison(place).filter(|it| !uppers.contains(&it.left.span.start)) {
            uppers.extend(it.upper.as_ref().map(|upper| upper.span.start));
            found.push(it);
        }
    }
    found
}

/// Whether the text may be several values, as `(a, b)` and `SELECT a, b` are.
pub(crate) fn is_row(sql: &str) -> bool {
    let tokens = tokens(sql, DbBackend::Sqlite).unwrap_or_default();
    is_several(&tokens)
}

fn is_several(mut tokens: &[Token]) -> bool {
    while let [open, inside @ .., _] = tokens
        && open.is("(")
        && inside.iter().all(|it| it.depth > open.depth)
    {
        tokens = inside;
    }
    let depth = tokens.first().map_or(0, |it| it.depth);
    let ends_list = |it: &Place| it.token().is("from") && !it.near(-1).is("distinct");
    let outermost = Place::all(tokens).filter(|it| it.token().depth == depth);
    // The commas of a WITH clause are between tables.
    let has_with = tokens.first().is_some_and(|it| it.is("with"));
    let body = outermost.skip_while(|it| has_with && !it.token().is_any(&["select", "values"]));
    let mut list = body.take_while(|it| !ends_list(it));
    list.any(|it| it.token().is_any(&[",", "values"]) || it.is_star())
}

/// The edge of the text is among any words.
fn is_among(token: &Token, words: &str) -> bool {
    token.is("") || words.split(' ').any(|it| token.is(it))
}

fn comparison(start: Place) -> Option<Comparison> {
    let starts_test = is_among(start.near(-1), BEFORE);
    let (left, place) =
        (starts_test || is_among(start.near(-1), EQUALS)).then(|| operand(start))??;
    let is_order = place.token().is_any(&["<", "<=", ">", ">="]);
    let (operator, place) = match OPERATORS.into_iter().find(|it| place.token().is(it.0)) {
        Some((_, operator)) => (operator, place.ahead(1)),
        None if place.token().is("not") && place.near(1).is("between") => {
            (BinOper::NotBetween, place.ahead(2))
        }
        None => return None,
    };
    let (right, mut place) = operand(place)?;
    let mut upper = None;
    if matches!(operator, BinOper::Between | BinOper::NotBetween) {
        let (bound, after) = operand(place.ahead(1)).filter(|_| place.token().is("and"))?;
        (upper, place) = (Some(bound), after);
    }
    let is_ended = is_among(place.token(), AFTER) || is_among(place.token(), EQUALS);
    ((starts_test || is_order) && is_ended).then_some(Comparison {
        left,
        operator,
        right,
        upper,
    })
}

/// The operand that starts here, and the place after it.
fn operand(start: Place) -> Option<(Operand, Place)> {
    let mut end = past_term(start)?;
    let is_list = start.token().is("(") && !start.opens_subquery();
    let mut listed = if is_list {
        items(start.inside())
    } else {
        Vec::new()
    };
    while end.token().is_any(&["||", "->", "->>"]) {
        end = past_term(end.ahead(1))?;
        listed.clear();
    }
    let span = |it: &[Token]| Some(it.first()?.span.start..it.last()?.span.end);
    let operand = Operand {
        span: start.token().span.start..end.near(-1).span.end,
        items: listed.into_iter().map(span).collect::<Option<_>>()?,
    };
    Some((operand, end))
}

/// The place after the name, value, call, parenthesis or `CASE` that starts here.
fn past_term(start: Place) -> Option<Place> {
    let token = start.token();
    if token.is("(") {
        let is_row = start.opens_subquery() && is_several(start.inside());
        return (!is_row).then(|| start.past_parenthesis());
    }
    if token.is("case") {
        return past_case(start);
    }
    (token.may_be_name() || token.is_value()).then_some(())?;
    let mut end = start.ahead(1);
    while end.token().is(".") && end.near(1).may_be_name() {
        end = end.ahead(2);
    }
    Some(if end.token().is("(") {
        end.past_parenthesis()
    } else {
        end
    })
}

fn past_case(case: Place) -> Option<Place> {
    let rest = Place::all(case.tokens).skip(case.at);
    let (depth, mut open) = (case.token().depth, 0);
    let rest = rest.take_while(|it| it.token().depth >= depth);
    let end = rest.filter(|it| it.token().depth == depth).find(|it| {
        open += i64::from(it.token().is("case")) - i64::from(ends_case(*it));
        open == 0
    });
    Some(end?.ahead(1))
}

/// Where no operand has just ended, SQLite takes `end` for the name of a column.
fn ends_case(place: Place) -> bool {
    let before = place.near(-1);
    let is_name = before.may_be_name() && !before.is_any(&["between", "glob", "like"]);
    place.token().is("end") && (is_name || before.is_value() || before.is_any(&[")", "null"]))
}
