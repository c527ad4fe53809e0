//! Refuses the caller's SQL where it reaches a protected table, or could disturb what rowgate adds.

use super::{
    Doubts, Flaw, Occurrence, Words,
    fragment::STAND_IN,
    token::{Place, is_in_word, is_same},
};
use crate::{
    error::{Error, Result},
    policy::{Compiled, Table},
    sql::PRIVATE,
};

/// A protected table that the caller has opted out of guarding.
#[derive(Clone)]
pub(crate) struct Unscoped {
    pub(crate) schema: Option<String>,
    pub(crate) name: String,
}

impl Words {
    /// Refuses every way to a protected table that is not `exempt`.
    pub(in crate::sql) fn refuse_unscoped(
        &self,
        policy: &Compiled,
        exempt: &[Unscoped],
        doubts: &mut Doubts,
    ) -> Result<()> {
        self.refuse_disturbance()?;
        doubts.expect_ending(self.reading.open_comment.as_deref());
        let Some(table) = self.first_unscoped(policy, exempt, doubts) else {
            return Ok(());
        };
        let doubt = match self.reading.is_parsed {
            true => {
                "a table of that name in another schema has to be written with its schema in quotes"
            }
            false => "the query does not parse, so a column of that name has to be qualified",
        };
        Err(Error::wiring(format!(
            "the query reaches the protected table {:?} without a permit; go through `with_many`, \
             `has` or `join_related`, or opt out with `dangerously_unscoped` ({doubt})",
            table.name
        )))
    }

    /// A protected table that the text may read and that is not `exempt`.
    pub(in crate::sql) fn first_unscoped<'a>(
        &self,
        policy: &'a Compiled,
        exempt: &[Unscoped],
        doubts: &mut Doubts,
    ) -> Option<&'a Table> {
        let reading = &*self.reading;
        let is_named = |it: &&Occurrence| it.name != STAND_IN && !self.is_exempt(it, exempt);
        let named: Vec<_> = reading.names.tables.iter().filter(is_named).collect();
        if named.is_empty() && reading.passed_texts.is_empty() {
            return None;
        }
        let mut protected = policy.protected_tables.iter().map(AsRef::as_ref);
        protected.find(|table: &&Table| {
            let mut passed = reading.passed_texts.iter();
            !exempt
                .iter()
                .any(|it| it.schema == table.schema && it.name == table.name)
                && (named.iter().any(|it| self.may_be(it, table, doubts))
                    || passed.any(|text| has_word(text, &table.name.to_lowercase())))
        })
    }

    /// Whether it is written just as an exempt table is, whatever resource that turns out to be.
    fn is_exempt(&self, found: &Occurrence, exempt: &[Unscoped]) -> bool {
        let same = |one: &str, other: &str| is_same(one, other, self.reading.backend);
        let schema = found.schema.as_deref().unwrap_or_default();
        let is_it = |it: &Unscoped| {
            same(&it.name, &found.name) && same(it.schema.as_deref().unwrap_or_default(), schema)
        };
        self.reading.is_parsed && exempt.iter().any(is_it)
    }

    fn may_be(&self, found: &Occurrence, table: &Table, doubts: &mut Doubts) -> bool {
        self.is(&found.name, &table.name)
            && match (&found.schema, &table.schema) {
                (None, None) => true,
                (Some(one), Some(other)) => self.is(one, other),
                // Only the database knows where it looks for a bare name. It is asked about names
                // that are written as an entity's are, and any other is refused with no round trip.
                (Some(schema), None) | (None, Some(schema)) => {
                    !found.is_quoted || doubts.may_be_default(schema, &found.name)
                }
            }
    }

    fn refuse_disturbance(&self) -> Result<()> {
        let reading = &*self.reading;
        let stands_in = |it: Place| {
            it.token().depth == 0 && it.token().text == STAND_IN && it.near(-1).is("from")
        };
        let problem = match reading.flaw {
            Some(Flaw::Unclosed) => "leaves a string, a name or a comment open; close it",
            Some(Flaw::Unbalanced) => "has a parenthesis without its match; balance each fragment",
            Some(Flaw::Terminator) => {
                "has a `;` or a NUL in its text; remove it, or bind it as a value"
            }
            Some(Flaw::EscapedName) => "cannot use Unicode escapes in a name; spell the name out",
            None if reading.tokens.first().is_some_and(|it| it.is("with")) => {
                "cannot have a WITH clause, which could rename the tables that rules read; use a subquery"
            }
            None if self.has_stand_in && !Place::all(&reading.tokens).any(stands_in) => {
                "has a select list that takes in its FROM; end each comment and parenthesis in the fragment that starts it"
            }
            None if reading.private_names > usize::from(self.has_stand_in) => {
                return Err(Error::wiring(format!(
                    "a permitted query cannot use names that start with {PRIVATE:?}; choose another"
                )));
            }
            None => return Ok(()),
        };
        Err(Error::wiring(format!("a permitted query {problem}")))
    }
}

fn has_word(text: &str, word: &str) -> bool {
    text.match_indices(word).any(|(at, _)| {
        !text[..at].ends_with(is_in_word) && !text[at + word.len()..].starts_with(is_in_word)
    })
}
