//! Splits SQL into tokens exactly where each database does.
//!
//! sqlparser's own tokenizer differs from the servers on comments, escapes and names. Text that one
//! takes for a string and the other for code could hide a table, so the parser gets these tokens.

mod strings;

use sea_orm::{
    DatabaseBackend::{MySql, Postgres, Sqlite},
    DbBackend,
};

use super::token::{Kind, Token, fold, is_in_word};

/// The longest first. PostgreSQL has a rule in place of a list.
const OPERATORS: &[&str] = &[
    "<=>", "->>", "->", "<=", ">=", "<>", "!=", "==", "<<", ">>", "||", "&&", ":=",
];
const POSTGRES_OPERATOR: &str = "+-*/<>=~!@#%^&|`?";

/// Why text is not one whole statement whose names can be told.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Flaw {
    /// A string, a quoted name or a `/*` has no end.
    Unclosed,
    Unbalanced,
    /// A `;` or a NUL, either of which ends a statement.
    Terminator,
    /// `U&"…"`.
    EscapedName,
}

#[derive(Default)]
pub(super) struct Lexed {
    pub(super) tokens: Vec<Token>,
    /// A line comment that runs to the end of the text, and would take in what is appended.
    pub(super) open_comment: Option<String>,
    /// Whether a string would end elsewhere if the server had the other setting for backslashes.
    pub(super) depends_on_backslashes: bool,
}

/// `backslashes` says whether they escape in an ordinary string.
pub(super) fn lex(sql: &str, backend: DbBackend, backslashes: bool) -> Result<Lexed, Flaw> {
    if sql.contains('\0') {
        return Err(Flaw::Terminator);
    }
    let mut lexer = Lexer {
        sql,
        backend,
        backslashes,
        at: 0,
        depth: 0,
        lexed: Lexed::default(),
    };
    lexer.run()?;
    Ok(lexer.lexed)
}

struct Lexer<'a> {
    sql: &'a str,
    backend: DbBackend,
    backslashes: bool,
    at: usize,
    depth: usize,
    lexed: Lexed,
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        self.sql.get(self.at..).unwrap_or_default()
    }

    fn take(&mut self, length: usize) -> &'a str {
        let taken = self.rest().get(..length).unwrap_or(self.rest());
        self.at += taken.len();
        taken
    }

    fn take_while(&mut self, test: impl Fn(char) -> bool) -> &'a str {
        self.take(self.rest().find(|it| !test(it)).unwrap_or(usize::MAX))
    }

    fn run(&mut self) -> Result<(), Flaw> {
        let outer = self.depth;
        while let Some(first) = self.rest().chars().next() {
            if self.skip_blank(first)? {
                continue;
            }
            let start = self.at;
            let (kind, text) = self.token(first)?;
            if first == ')' {
                self.depth = (self.depth.checked_sub(1))
                    .filter(|&depth| depth >= outer)
                    .ok_or(Flaw::Unbalanced)?;
            }
            self.push(kind, text, start);
            self.depth += usize::from(first == '(');
        }
        (self.depth == outer).then_some(()).ok_or(Flaw::Unbalanced)
    }

    fn push(&mut self, kind: Kind, text: String, start: usize) {
        let mut token = Token {
            kind,
            text,
            span: start..self.at,
            depth: self.depth,
            is_quoted: kind == Kind::Name,
        };
        if let Some(last) = self.lexed.tokens.last_mut() {
            // Next to a dot a word is a name, and on SQLite so is a string.
            let is_name = |it: &Token| it.kind == Kind::Text && self.backend == Sqlite;
            if last.is(".") && (token.kind == Kind::Word || is_name(&token)) {
                token.kind = Kind::Name;
            } else if token.is(".")
                && (last.kind == Kind::Word && last.span.end == start || is_name(last))
            {
                last.kind = Kind::Name;
            }
        }
        self.lexed.tokens.push(token);
    }

    /// Skips white space or a comment, if one starts here.
    fn skip_blank(&mut self, first: char) -> Result<bool, Flaw> {
        let (rest, backend) = (self.rest(), self.backend);
        let is_line_comment = match rest.strip_prefix("--") {
            Some(after) => backend != MySql || !after.starts_with(|it| it > ' ' && it != '\x7f'),
            None => backend == MySql && first == '#',
        };
        if matches!(first, ' ' | '\t'..='\r') || backend == Sqlite && first == '\u{feff}' {
            self.take(first.len_utf8());
        } else if is_line_comment {
            self.take_while(|it| it != '\n' && (it != '\r' || backend != Postgres));
            self.lexed.open_comment = self.rest().is_empty().then(|| rest.to_owned());
        } else if backend == MySql && (rest.starts_with("/*!") || rest.starts_with("/*M!")) {
            self.gated()?;
        } else if rest.starts_with("/*") {
            self.block_comment()?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn block_comment(&mut self) -> Result<(), Flaw> {
        self.take(2);
        let mut open = 1_usize;
        while open > 0 {
            self.take_while(|it| it != '*' && it != '/');
            let length = match self.rest().as_bytes() {
                [] => return Err(Flaw::Unclosed),
                [b'*', b'/', ..] => {
                    open -= 1;
                    2
                }
                [b'/', b'*', ..] if self.backend == Postgres => {
                    open += 1;
                    2
                }
                _ => 1,
            };
            self.take(length);
        }
        Ok(())
    }

    /// The inside has to be whole by itself. Then what follows reads the same whether it runs or not.
    fn gated(&mut self) -> Result<(), Flaw> {
        let (whole, start) = (self.sql, self.at);
        self.take_while(|it| it != '!');
        self.take(1);
        // A version has five or six digits. Fewer are a number, which names nothing either.
        self.take_while(|it| it.is_ascii_digit());
        self.push(Kind::Gate, String::new(), start);
        let end = self.at + self.rest().find("*/").ok_or(Flaw::Unclosed)?;
        self.sql = &whole[..end];
        self.run()?;
        if self.lexed.open_comment.is_some() {
            return Err(Flaw::Unclosed);
        }
        self.sql = whole;
        self.take(2);
        self.push(Kind::Gate, String::new(), end);
        Ok(())
    }

    fn token(&mut self, first: char) -> Result<(Kind, String), Flaw> {
        let (rest, backend) = (self.rest(), self.backend);
        let then_digit = rest.as_bytes().get(1).is_some_and(u8::is_ascii_digit);
        let (kind, text) = match (first, backend) {
            (';', _) => return Err(Flaw::Terminator),
            ('\'', _) => return Ok((Kind::Text, self.string('\'')?)),
            ('"', MySql) => return Ok((Kind::NameOrText, self.string('"')?)),
            ('"', _) | ('`', MySql | Sqlite) => {
                return Ok((Kind::Name, fold(&self.quoted(first, false)?, backend)));
            }
            ('[', Sqlite) => {
                let end = rest.find(']').ok_or(Flaw::Unclosed)?;
                return Ok((Kind::Name, fold(&self.take(end + 1)[1..end], backend)));
            }
            ('$', Postgres) if !then_digit => self.dollar_quoted()?,
            ('$', Postgres) | ('?', MySql | Sqlite) => {
                self.take(1);
                let number = self.take_while(|it| backend != MySql && it.is_ascii_digit());
                (Kind::Placeholder, number)
            }
            ('$' | ':' | '@' | '#', Sqlite) => (Kind::Placeholder, self.named_placeholder()),
            ('@', MySql) => {
                let name = self.take_while(|it| is_in_word(it) || matches!(it, '@' | '.'));
                (Kind::Constant, name)
            }
            ('0'..='9', _) => self.number(),
            ('.', _) if then_digit && !self.touches(Token::may_be_name) => self.number(),
            _ if is_in_word(first) => return self.word(),
            _ => (Kind::Symbol, self.take(symbol_length(rest, backend))),
        };
        Ok((kind, text.to_owned()))
    }

    /// Whether the last token passes the test and ends right here.
    fn touches(&self, test: impl Fn(&Token) -> bool) -> bool {
        let last = self.lexed.tokens.last();
        last.is_some_and(|it| it.span.end == self.at && test(it))
    }

    fn word(&mut self) -> Result<(Kind, String), Flaw> {
        let is_qualified = self.touches(|it| it.is("."));
        let word = self.take_while(is_in_word);
        let lower = word.to_ascii_lowercase();
        if lower == "u" && self.rest().starts_with("&\"") {
            return Err(Flaw::EscapedName);
        }
        if self.rest().starts_with('\'') {
            match (lower.as_str(), self.backend) {
                ("e", Postgres) => return Ok((Kind::Text, self.escape_string()?)),
                (_, MySql) if is_qualified => {}
                ("x", _) | ("b" | "n", Postgres | MySql) => {
                    return Ok((Kind::Text, self.string('\'')?));
                }
                _ => {}
            }
        }
        Ok(match self.backend {
            MySql => (Kind::Word, word.to_owned()),
            backend => (Kind::Word, fold(&lower, backend)),
        })
    }

    fn number(&mut self) -> (Kind, &'a str) {
        let (rest, start) = (self.rest(), self.at);
        if self.backend == MySql && self.touches(|it| it.is(".")) {
            return (Kind::Word, self.take_while(is_in_word));
        }
        let digits = self.take_while(|it| it.is_ascii_digit()).len();
        if self.rest().starts_with('.') {
            self.take(1);
            self.take_while(|it| it.is_ascii_digit());
        }
        if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] =
            self.rest().as_bytes()
        {
            self.take(2);
            self.take_while(|it| it.is_ascii_digit());
        }
        // MySQL lets a name start with digits.
        let is_name = self.backend == MySql
            && self.at == start + digits
            && !self.take_while(is_in_word).is_empty();
        let kind = if is_name { Kind::Word } else { Kind::Constant };
        (kind, &rest[..self.at - start])
    }

    /// SQLite's `:name`, which may end in `(anything)`.
    fn named_placeholder(&mut self) -> &'a str {
        self.take(1);
        let name = self.take_while(|it| is_in_word(it) || it == ':');
        if self.rest().starts_with('(') {
            self.take_while(|it| !matches!(it, ')' | ' ' | '\t'..='\r'));
            self.take(1);
        }
        name
    }
}

fn symbol_length(rest: &str, backend: DbBackend) -> usize {
    if backend != Postgres {
        let mut known = OPERATORS.iter();
        return known
            .find(|it| rest.starts_with(*it))
            .map_or(1, |it| it.len());
    }
    if rest.starts_with("::") || rest.starts_with(":=") {
        return 2;
    }
    // The server refuses an operator that is longer than a name.
    let ends = |&at: &usize| {
        let after = &rest[at..];
        !after.starts_with(|it| POSTGRES_OPERATOR.contains(it))
            || after.starts_with("--")
            || after.starts_with("/*")
    };
    let operator = &rest[..(0..64).find(ends).unwrap_or(64)];
    // `=-` is two operators, and `@-` is one.
    match operator.contains(|it| !"+-*/<>=".contains(it)) {
        true => operator.len(),
        false => operator.trim_end_matches(['+', '-']).len().max(1),
    }
}
