//! Where strings and quoted names end.

use sea_orm::DbBackend;

use super::{Flaw, Kind, Lexer, is_in_word};

impl<'a> Lexer<'a> {
    /// An ordinary string, in which the server's settings decide whether a backslash escapes.
    pub(super) fn string(&mut self, quote: char) -> Result<String, Flaw> {
        let rest = self.rest();
        let start = self.at;
        let text = self.quoted(quote, self.backslashes);
        let read = &rest[..self.at - start];
        let is_escaped = |part: &str| (part.len() - part.trim_end_matches('\\').len()) % 2 == 1;
        self.lexed.depends_on_backslashes |=
            self.backend != DbBackend::Sqlite && read.split(quote).any(is_escaped);
        text
    }

    /// What stands between the quote here and its match. A doubled quote stands for one.
    pub(super) fn quoted(&mut self, quote: char, backslashes: bool) -> Result<String, Flaw> {
        let mut text = String::new();
        self.take(1);
        loop {
            text.push_str(self.take_while(|it| it != quote && !(backslashes && it == '\\')));
            let stop = self.take(1);
            match self.rest().chars().next() {
                Some(next) if stop == "\\" || next == quote => {
                    // `\n` and the like are read as a break between words.
                    text.push(if next.is_ascii_alphabetic() {
                        ' '
                    } else {
                        next
                    });
                    self.take(next.len_utf8());
                }
                _ if stop.starts_with(quote) => return Ok(text),
                _ => return Err(Flaw::Unclosed),
            }
        }
    }

    /// PostgreSQL's `E'…'`. A string on a later line continues it, with escapes still on.
    pub(super) fn escape_string(&mut self) -> Result<String, Flaw> {
        let mut text = self.quoted('\'', true)?;
        loop {
            let end = self.at;
            while let Some(first) = self.rest().chars().next()
                && self.skip_blank(first)?
            {}
            if !self.rest().starts_with('\'') {
                self.at = end;
                return Ok(text);
            }
            text += &self.quoted('\'', true)?;
        }
    }

    /// PostgreSQL's `$tag$…$tag$`.
    pub(super) fn dollar_quoted(&mut self) -> Result<(Kind, &'a str), Flaw> {
        let rest = self.rest();
        self.take(1);
        let tag = self.take_while(|it| is_in_word(it) && it != '$');
        if !self.rest().starts_with('$') {
            return Err(Flaw::Unclosed);
        }
        self.take(1);
        let quote = &rest[..tag.len() + 2];
        let text = self.take(self.rest().find(quote).ok_or(Flaw::Unclosed)?);
        self.take(quote.len());
        Ok((Kind::Text, text))
    }
}
