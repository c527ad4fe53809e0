//! The pieces of a statement, and how each database compares names.

use std::ops::Range;

use sea_orm::DbBackend;

/// PostgreSQL cuts every name to this many bytes.
const POSTGRES_NAME_BYTES: usize = 63;

/// Without quotes or a dot before them, these are no name on any database.
const RESERVED: &[&str] = &[
    "all", "and", "as", "case", "distinct", "else", "from", "group", "having", "in", "is", "join",
    "limit", "not", "null", "on", "or", "order", "select", "table", "then", "union", "when",
    "where",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// A keyword, or a name without quotes.
    Word,
    /// A name in quotes, or next to a dot: surely no keyword.
    Name,
    /// MySQL's `"x"`, which is a string unless the server runs with `ANSI_QUOTES`.
    NameOrText,
    /// A string.
    Text,
    /// A number or a variable.
    Constant,
    Placeholder,
    /// An operator or punctuation.
    Symbol,
    /// Either end of MySQL's `/*! … */`, whose inside runs or not by the server's version.
    Gate,
}

#[derive(Debug, Clone)]
pub(super) struct Token {
    pub(super) kind: Kind,
    /// Without quotes. A name is [folded](fold).
    pub(super) text: String,
    /// In bytes, with the quotes.
    pub(super) span: Range<usize>,
    /// How many parentheses are open around it.
    pub(super) depth: usize,
    pub(super) is_quoted: bool,
}

impl Token {
    /// Whether it is this keyword, given in lowercase, or this symbol.
    pub(super) fn is(&self, text: &str) -> bool {
        matches!(self.kind, Kind::Word | Kind::Symbol) && self.text.eq_ignore_ascii_case(text)
    }

    pub(super) fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    pub(super) fn may_be_name(&self) -> bool {
        matches!(self.kind, Kind::Word | Kind::Name | Kind::NameOrText) && !self.is_any(RESERVED)
    }

    pub(super) fn is_value(&self) -> bool {
        matches!(self.kind, Kind::Text | Kind::Constant | Kind::Placeholder)
    }
}

/// A place among tokens, from which to look at the neighbours.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub(super) tokens: &'a [Token],
    pub(super) at: usize,
}

/// Stands past either end of the tokens, and is nothing that one could ask for.
static EDGE: Token = Token {
    kind: Kind::Symbol,
    text: String::new(),
    span: 0..0,
    depth: 0,
    is_quoted: false,
};

impl<'a> Place<'a> {
    pub(super) fn all(tokens: &'a [Token]) -> impl Iterator<Item = Self> + Clone {
        (0..tokens.len()).map(move |at| Self { tokens, at })
    }

    pub(super) fn token(self) -> &'a Token {
        self.near(0)
    }

    /// The token at an offset. Past either end it is the symbol `""`.
    pub(super) fn near(self, offset: isize) -> &'a Token {
        let at = self.at.checked_add_signed(offset);
        at.and_then(|at| self.tokens.get(at)).unwrap_or(&EDGE)
    }

    /// The place so many tokens further on.
    pub(super) fn ahead(self, tokens: usize) -> Self {
        Self {
            at: self.at + tokens,
            ..self
        }
    }

    /// Whether it is a `*` that stands for columns or rows, and not for multiplication.
    pub(super) fn is_star(self) -> bool {
        let before = [".", ",", "(", "select", "distinct", "all"];
        self.token().is("*")
            && (self.near(-1).is_any(&before) || self.near(1).is_any(&["", ",", ")", "from"]))
    }

    /// What stands inside the parenthesis that opens here.
    pub(super) fn inside(self) -> &'a [Token] {
        let rest = self.tokens.get(self.at + 1..).unwrap_or_default();
        let depth = self.token().depth;
        let length = rest.iter().take_while(|it| it.depth > depth).count();
        &rest[..length]
    }

    /// The place after the parenthesis that opens here has closed.
    pub(super) fn past_parenthesis(self) -> Self {
        self.ahead(self.inside().len() + 2)
    }

    pub(super) fn opens_subquery(self) -> bool {
        self.token().is("(") && self.near(1).is_any(&["select", "with", "values", "table"])
    }
}

/// The items of a list, split at the commas that are in no further parentheses or brackets.
pub(super) fn items(list: &[Token]) -> Vec<&[Token]> {
    let Some(first) = list.first() else {
        return Vec::new();
    };
    let mut brackets = 0;
    let ends_item = |it: &Token| {
        brackets += i64::from(it.is("[")) - i64::from(it.is("]"));
        it.is(",") && it.depth == first.depth && brackets == 0
    };
    list.split(ends_item).collect()
}

/// A name as the database stores it, given as if in quotes. MySQL's stays as it is, since whether
/// its case counts depends on the server.
pub(super) fn fold(name: &str, backend: DbBackend) -> String {
    match backend {
        DbBackend::Sqlite => name.to_ascii_lowercase(),
        _ => cut(name, backend).to_owned(),
    }
}

fn cut(name: &str, backend: DbBackend) -> &str {
    match backend {
        DbBackend::Postgres => &name[..name.floor_char_boundary(POSTGRES_NAME_BYTES)],
        _ => name,
    }
}

/// Whether two names are the same on some server of this kind.
pub(crate) fn may_be_same(one: &str, other: &str, backend: DbBackend) -> bool {
    match backend {
        DbBackend::MySql if one.is_ascii() && other.is_ascii() => one.eq_ignore_ascii_case(other),
        DbBackend::MySql => one.to_lowercase() == other.to_lowercase(),
        _ => is_same(one, other, backend),
    }
}

/// Whether two names are the same on every server of this kind.
pub(super) fn is_same(one: &str, other: &str, backend: DbBackend) -> bool {
    match backend {
        DbBackend::Sqlite => one.eq_ignore_ascii_case(other),
        _ => cut(one, backend) == cut(other, backend),
    }
}

/// Whether SQL lets the character continue a name that has no quotes.
pub(super) fn is_in_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '$') || !character.is_ascii()
}
