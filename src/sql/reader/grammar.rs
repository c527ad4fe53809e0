//! Has sqlparser build the tree of a query from our tokens, in bounded time and stack.
//!
//! The tree is only searched for names and never printed, so the parser gets a simpler statement of
//! the same structure. Every name and string is spelt as its token's number, most operators as `+`,
//! and only the words in [`KEYWORDS`] are keywords. That one grammar serves all three databases.

use std::{any::TypeId, cell::Cell};

use sea_orm::{
    DatabaseBackend::{MySql, Postgres, Sqlite},
    DbBackend,
};
use sqlparser::{
    ast::{Expr, Query},
    dialect::{Dialect, GenericDialect},
    keywords::Keyword,
    parser::{Parser, ParserError},
    tokenizer::{Token as Parsed, Word},
};

use super::{
    decoration,
    token::{Kind, Place, Token},
};

/// How many tokens are parsed at most. A list of values after `IN` counts as one.
const MOST_TOKENS: usize = 50_000;
/// How deep expressions and subqueries may nest.
const MOST_DEPTH: usize = 160;
/// Room for a tree of that depth, or for a chain of that many tokens, in a debug build. Only the
/// pages that are used cost memory.
const STACK_BYTES: usize = 64 << 20;
/// The parser backtracks, which on some input would take exponential time.
const TRIES_PER_TOKEN: usize = 4;

const KEYWORDS: &str = "all and any array as asc at between both by case cast char character \
    collate convert cross current date day day_hour day_minute day_second desc distinct double else \
    end except exists extract false fetch filter first following for force from full group groups \
    having hour hour_minute hour_second ignore in index inner integer intersect interval join last \
    lateral leading left limit locked materialized microsecond minute minute_second month natural \
    next not nowait null nulls of offset on only or order ordinality outer over overlay partition \
    placing position preceding precision quarter range recursive right row rows second select \
    separator set share signed skip some substring then ties time timestamp trailing trim true \
    unbounded union unsigned update use using values varying week when where window with within \
    without year year_month zone";

/// Calls `read` with the tree, unless the tokens are no query that parses within the bounds.
pub(super) fn with_tree<T>(
    tokens: &[Token],
    backend: DbBackend,
    read: impl FnOnce(&Query) -> Option<T>,
) -> Option<T> {
    let simplified = simplify(tokens, backend)?;
    let grammar = Grammar {
        backend,
        tries: Cell::new(simplified.len() * TRIES_PER_TOKEN),
    };
    // Dropping the tree recurses too, so it never leaves this stack.
    stacker::grow(STACK_BYTES, || {
        let parser = Parser::new(&grammar).with_recursion_limit(MOST_DEPTH);
        let mut parser = parser.with_tokens(simplified);
        let query = parser.parse_query().ok()?;
        (parser.peek_token_ref().token == Parsed::EOF).then(|| read(&query))?
    })
}

/// The number of the token that a name, a string or a constant in the tree stands for.
pub(super) fn token_of(spelling: &str) -> Option<usize> {
    spelling.parse().ok()
}

pub(super) fn is_keyword(token: &Token) -> bool {
    token.kind == Kind::Word && KEYWORDS.split(' ').any(|it| token.is(it))
}

fn keyword(word: &str) -> Parsed {
    Parsed::make_keyword(word)
}

fn name(place: Place) -> Parsed {
    let keyword = match is_keyword(place.token()).then(|| keyword(&place.token().text)) {
        Some(Parsed::Word(word)) => word.keyword,
        _ => Keyword::NoKeyword,
    };
    Parsed::Word(Word {
        value: place.at.to_string(),
        quote_style: None,
        keyword,
    })
}

fn value() -> Parsed {
    Parsed::Number("0".to_owned(), false)
}

fn simplify(tokens: &[Token], backend: DbBackend) -> Option<Vec<Parsed>> {
    let (mut out, mut at) = (Vec::new(), 0);
    while at < tokens.len() {
        let place = Place { tokens, at };
        at += match phrase(place, backend) {
            Some((length, simpler)) => {
                out.extend(simpler);
                length
            }
            None => {
                out.push(single(place, backend)?);
                1
            }
        };
        if out.len() > MOST_TOKENS || place.token().depth > MOST_DEPTH {
            return None;
        }
    }
    Some(out)
}

/// The tokens from here on that are replaced together: how many, and by what.
fn phrase(place: Place, backend: DbBackend) -> Option<(usize, Vec<Parsed>)> {
    if let Some(length) = decoration::ignored(place, backend) {
        return Some((length, Vec::new()));
    }
    if let Some(length) = decoration::postfix(place, backend) {
        return Some((length, vec![Parsed::Plus, value()]));
    }
    let (token, next) = (place.token(), place.near(1));
    let starts = |words: &[&str]| (0..).zip(words).all(|(at, it)| place.near(at).is(it));
    let operator = |length: usize| {
        let after = place.ahead(length);
        // The parser takes only a comparison before these.
        let is_quantified = after.token().is_any(&["any", "all", "some"]);
        let operator = if is_quantified {
            Parsed::Lt
        } else {
            Parsed::Plus
        };
        Some((length, vec![operator]))
    };
    if token.is("(") && place.near(-1).is("in") {
        let inside = place.inside();
        let is_list = (inside.iter()).all(|it| it.is_value() || it.is_any(&[",", "(", ")"]));
        let list = || {
            (
                inside.len() + 2,
                vec![Parsed::LParen, value(), Parsed::RParen],
            )
        };
        return is_list.then(list);
    }
    if token.kind == Kind::Symbol {
        let is_plain = token.is_any(&["(", ")", "[", "]", ",", ".", "::", "=", "==", "=>"])
            || token.is_any(&["\\", "{", "}"])
            || backend == MySql && token.is_any(&["||", "&&", ":="]);
        return (!is_plain && !place.is_star()).then(|| operator(1))?;
    }
    if token.kind != Kind::Word {
        return None;
    }
    let phrases: [&[&str]; 8] = [
        &["is", "not", "distinct", "from"],
        &["is", "distinct", "from"],
        &["is", "not"],
        &["is"],
        &["not", "similar", "to"],
        &["similar", "to"],
        &["sounds", "like"],
        &["member", "of", "("],
    ];
    if let Some(words) = phrases.into_iter().find(|it| starts(it)) {
        return operator(words.iter().filter(|&&it| it != "(").count());
    }
    let operators: &[&str] = match backend {
        Postgres => &["like", "ilike", "escape", "overlaps"],
        MySql => &["like", "escape", "regexp", "rlike", "div", "mod"],
        _ => &["like", "escape", "regexp", "glob", "match"],
    };
    if token.is_any(operators) {
        operator(1)
    } else if token.is("not") && next.is_any(operators) {
        operator(2)
    } else if backend == MySql && token.is("binary") && !next.is_any(&["(", ")"]) {
        operator(1)
    } else if token.is("select") && next.is_any(&["", "from", "where"]) {
        Some((1, vec![keyword("SELECT"), value()]))
    } else if token.is("table") {
        Some((1, vec![keyword("SELECT"), name(place), keyword("FROM")]))
    } else if backend == MySql && starts(&["lock", "in", "share", "mode"]) {
        Some((4, Vec::new()))
    } else if starts(&["for", "no", "key"]) {
        Some((3, vec![keyword("FOR")]))
    } else if starts(&["for", "key"]) {
        Some((2, vec![keyword("FOR")]))
    } else if backend == Postgres && token.is("only") && !place.near(-1).is_any(&["row", "rows"]) {
        Some((1, Vec::new()))
    } else {
        // `jsonb '{}'` is a constant of that type.
        let is_type = backend == Postgres && next.kind == Kind::Text && !is_keyword(token);
        is_type.then(|| (1, Vec::new()))
    }
}

fn single(place: Place, backend: DbBackend) -> Option<Parsed> {
    let token = place.token();
    Some(match token.kind {
        Kind::Gate => return None,
        Kind::Text => Parsed::SingleQuotedString(place.at.to_string()),
        Kind::Constant => Parsed::Number(place.at.to_string(), false),
        Kind::Placeholder => value(),
        // These bind more loosely than AND, or may by the server's settings.
        _ if backend == MySql && token.is_any(&["||", "xor", ":="]) => keyword("OR"),
        _ if backend == MySql && token.is("straight_join") => keyword("JOIN"),
        // Another database's way to bring in a table, which would be taken for an alias here.
        _ if token.is("straight_join") => return None,
        _ if token.is("only") && !place.near(-1).is_any(&["row", "rows"]) => return None,
        // SQLite has no such syntax, and `f(x IN y)` there reads the table `y`.
        _ if backend == Sqlite && token.is("position") && place.near(1).is("(") => return None,
        Kind::Word | Kind::Name | Kind::NameOrText => name(place),
        Kind::Symbol => match token.text.as_str() {
            "*" => name(place),
            "(" => Parsed::LParen,
            ")" => Parsed::RParen,
            "[" => Parsed::LBracket,
            "]" => Parsed::RBracket,
            "," => Parsed::Comma,
            "." => Parsed::Period,
            "::" => Parsed::DoubleColon,
            "=" | "==" => Parsed::Eq,
            "=>" => Parsed::RArrow,
            "&&" => keyword("AND"),
            _ => return None,
        },
    })
}

#[derive(Debug)]
struct Grammar {
    backend: DbBackend,
    /// How many more operands the parser may start on.
    tries: Cell<usize>,
}

macro_rules! supports {
    ($($feature:ident)*) => { $(fn $feature(&self) -> bool { true })* };
}

impl Dialect for Grammar {
    fn dialect(&self) -> TypeId {
        TypeId::of::<GenericDialect>()
    }

    fn is_identifier_start(&self, _: char) -> bool {
        false
    }

    fn is_identifier_part(&self, _: char) -> bool {
        false
    }

    fn parse_prefix(&self, _: &mut Parser) -> Option<Result<Expr, ParserError>> {
        let left = self.tries.get().checked_sub(1);
        self.tries.set(left.unwrap_or(0));
        // The one error after which the parser tries nothing else.
        left.is_none()
            .then_some(Err(ParserError::RecursionLimitExceeded))
    }

    fn require_interval_qualifier(&self) -> bool {
        self.backend == MySql
    }

    fn supports_table_hints(&self) -> bool {
        self.backend == MySql
    }

    supports! {
        allow_extract_custom
        allow_extract_single_quotes
        supports_array_typedef_with_brackets
        supports_filter_during_aggregation
        supports_limit_comma
        supports_window_clause_named_window_reference
    }
}
