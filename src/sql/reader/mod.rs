//! Reads SQL text for the tables and columns that it names, as each database would.
//!
//! sea-query keeps most of a statement private and lets raw fragments in anywhere, so the rendered
//! text is what gets read. The `lexer` splits it, `grammar` parses it, and `walk` collects its
//! `names`. What does not parse gets the `loose` reading, in which doubt counts as use.
//!
//! `fragment`, `guard`, `outline` and `calls` put a caller's query to the reading, and `rule` a rule.
//! `stored` reads what the catalogue holds: views, triggers and defaults.

mod builtin;
mod calls;
mod comparisons;
mod decoration;
mod doubts;
mod fragment;
mod grammar;
mod guard;
mod inline;
mod lexer;
mod loose;
mod memory;
mod names;
mod outline;
mod rule;
mod sent;
mod spelling;
mod stored;
#[cfg(test)]
mod tests;
mod token;
mod walk;

pub(crate) use builtin::Redefined;
pub(super) use calls::{Calls, Mention, Usage};
pub(super) use comparisons::{Comparison, Operand, comparisons, is_row};
pub(super) use doubts::Doubts;
pub(super) use fragment::Words;
pub(crate) use guard::Unscoped;
pub(crate) use inline::inlined;
pub(crate) use names::Occurrence;
pub(crate) use rule::{Catalogued, RuleReading, read_rule, read_rule_knowing, without_own_schema};
use sea_orm::DbBackend;
pub(crate) use sent::Sent;
pub(crate) use spelling::{bare_names, bare_quoted_names, placeholders};
pub(crate) use stored::{Routine, is_constant, resolves_conflicts, tables_of_view};
pub(crate) use token::may_be_same;

use self::{
    lexer::{Flaw, Lexed, lex},
    names::Names,
    token::{Kind, Place, Token},
};
use super::PRIVATE;

/// What one text says. It depends on nothing but the text and the kind of database.
struct Reading {
    backend: DbBackend,
    /// If there is one, nothing else is known.
    flaw: Option<Flaw>,
    tokens: Vec<Token>,
    /// The places of the keywords and stars that are outside all parentheses.
    outermost: Vec<usize>,
    /// See [`Lexed::open_comment`].
    open_comment: Option<String>,
    /// How many names start as rowgate's own do.
    private_names: usize,
    is_parsed: bool,
    names: Names,
    /// Whether it calls a function or an operator that may read tables.
    calls_unknown: bool,
    /// The strings that such a function is given, in lowercase. It may run them as SQL.
    passed_texts: Vec<String>,
}

impl Reading {
    fn new(sql: &str, backend: DbBackend) -> Self {
        let (lexed, otherwise) = lex_both_ways(sql, backend);
        let flaw = lexed.as_ref().err().copied();
        let Lexed {
            tokens,
            open_comment,
            ..
        } = lexed.unwrap_or_default();
        let parse = || grammar::with_tree(&tokens, backend, |it| walk::walk(it, &tokens, backend));
        let parsed = otherwise.is_empty().then(parse).flatten();
        let is_parsed = parsed.is_some();
        let names = match parsed {
            Some((mut names, seen)) => {
                loose::add_rest(&mut names, &tokens, &seen);
                names
            }
            None => {
                let mut names = Names::default();
                loose::add_all(&mut names, &tokens);
                loose::add_all(&mut names, &otherwise);
                names
            }
        };
        let (mut calls_unknown, mut passed_texts, mut call_end) = (false, Vec::new(), 0);
        for place in Place::all(&tokens) {
            calls_unknown |= builtin::is_unknown_operator(place, backend);
            if place.at < call_end {
                let token = place.token();
                passed_texts.extend((token.kind == Kind::Text).then(|| token.text.to_lowercase()));
            } else if builtin::is_unknown_call(place, backend)
                && !names.definitions.contains(&place.at)
            {
                let open = place.ahead(1);
                call_end = open.at + 1 + open.inside().len();
                calls_unknown = true;
            }
        }
        let is_private = |it: &&Token| {
            let start = it.text.get(..PRIVATE.len());
            it.may_be_name() && start.is_some_and(|it| it.eq_ignore_ascii_case(PRIVATE))
        };
        let private_names = |tokens: &[Token]| tokens.iter().filter(is_private).count();
        let is_outermost = |it: &Token| it.depth == 0 && (it.kind == Kind::Word || it.is("*"));
        Self {
            backend,
            flaw,
            outermost: (0..tokens.len())
                .filter(|&at| is_outermost(&tokens[at]))
                .collect(),
            private_names: private_names(&tokens).max(private_names(&otherwise)),
            tokens,
            open_comment,
            is_parsed,
            names,
            calls_unknown,
            passed_texts,
        }
    }
}

/// Whether a backslash escapes a quote is a setting of the server. Returns the text's tokens under
/// the default, and under the other setting too if they differ and could run.
fn lex_both_ways(sql: &str, backend: DbBackend) -> (Result<Lexed, Flaw>, Vec<Token>) {
    let by_default = backend == DbBackend::MySql;
    let usual = lex(sql, backend, by_default);
    let is_settled = usual.as_ref().is_ok_and(|it| !it.depends_on_backslashes);
    if is_settled || backend == DbBackend::Sqlite {
        return (usual, Vec::new());
    }
    // Outside a string, a backslash is valid only in MySQL's `\N`.
    let is_stray = |it: Place| it.token().is("\\") && !it.near(1).text.starts_with('N');
    let other = lex(sql, backend, !by_default).ok();
    match (
        usual,
        other.filter(|it| !Place::all(&it.tokens).any(is_stray)),
    ) {
        (Ok(usual), Some(other)) => (Ok(usual), other.tokens),
        (Err(Flaw::Unclosed), Some(other)) => (Ok(other), Vec::new()),
        (usual, _) => (usual, Vec::new()),
    }
}
