//! The clauses of a statement, read from its tokens so that it need not parse.
//!
//! Of what the planner asks, only [`Words::is_closed`] has to be right: the rest decides between
//! shapes that mean the same.

use super::{
    Words,
    names::{Reference, Role},
    token::{Kind, Place, Token},
};

const AFTER_WHERE: &[&str] = &[
    "group", "having", "order", "limit", "offset", "union", "for",
];
/// What can follow the expression of an item of `ORDER BY`.
const AFTER_SORT: &[&str] = &[
    "", ",", "asc", "desc", "using", "collate", "nulls", "limit", "offset", "fetch", "for", "lock",
];

/// Some of these words can also name a column, so the next token decides.
fn starts_late_clause(place: Place) -> bool {
    let (word, next) = (place.token(), place.near(1));
    word.is_any(&["having", "limit"])
        || word.is_any(&["group", "order"]) && next.is("by")
        || word.is("window") && place.near(2).is("as")
        || word.is("offset") && (next.is_value() || next.is("("))
        || word.is("fetch") && next.is_any(&["first", "next"])
        || word.is("for") && next.is_any(&["update", "share", "no", "key"])
        || word.is("lock") && next.is("in") && place.near(2).is("share")
}

impl Words {
    fn places(&self) -> impl Iterator<Item = Place<'_>> + Clone {
        Place::all(&self.reading.tokens)
    }

    fn outermost(&self) -> impl Iterator<Item = Place<'_>> {
        let tokens = &self.reading.tokens;
        self.reading
            .outermost
            .iter()
            .map(|&at| Place { tokens, at })
    }

    /// Where one of these keywords stands outside all parentheses.
    fn clause(&self, keywords: &[&str]) -> Option<Place<'_>> {
        self.outermost().find(|it| it.token().is_any(keywords))
    }

    /// How many clauses follow the place of WHERE.
    pub(in crate::sql) fn late_clauses(&self) -> usize {
        self.outermost()
            .filter(|it| starts_late_clause(*it))
            .count()
    }

    /// Whether it is `SELECT DISTINCT`, be the keyword in a raw fragment.
    pub(in crate::sql) fn is_distinct(&self) -> bool {
        let distinct = self.clause(&["distinct"]);
        distinct.is_some_and(|it| it.near(-1).is("select") && !it.near(1).is("on"))
    }

    pub(in crate::sql) fn has_clause(&self, keywords: &[&str]) -> bool {
        self.clause(keywords).is_some()
    }

    /// Whether a row of the result can stand for several of the table, or for none.
    pub(in crate::sql) fn merges_rows(&self) -> bool {
        self.has_clause(&["group", "having", "union", "intersect", "except"])
    }

    /// `ORDER BY 3` would sort by a hidden cell that is selected in order to be picked out.
    /// PostgreSQL's `DISTINCT ON (3)` would compare it.
    pub(in crate::sql) fn orders_by_position(&self) -> bool {
        let order = self.clause(&["order"]).map(|it| &it.tokens[it.at..]);
        let distinct = self.clause(&["distinct"]).filter(|it| it.near(1).is("on"));
        let distinct = distinct.map(|it| it.ahead(2).inside());
        let has_position = |list: &[Token], depth| {
            let mut items = list.split(|it| it.depth == depth && it.is_any(&["by", ","]));
            items.any(|item| self.is_position(item))
        };
        order.is_some_and(|it| has_position(it, 0))
            || distinct.is_some_and(|it| has_position(it, 1))
    }

    /// The databases see through signs and parentheses, and MySQL through a placeholder.
    fn is_position(&self, item: &[Token]) -> bool {
        let is_filler = |it: &&Token| it.kind == Kind::Gate || it.is_any(&["(", ")", "+", "-"]);
        let mut rest = item.iter().filter(|it| !is_filler(it));
        let Some(number) = rest.next() else {
            return false;
        };
        let is_number = match number.kind {
            Kind::Constant => number.text.starts_with(|it: char| it.is_ascii_digit()),
            Kind::Placeholder => self.reading.backend != sea_orm::DbBackend::Postgres,
            _ => false,
        };
        // `0x6` is a number and a word that touch.
        let mut rest =
            rest.skip_while(|it| it.kind == Kind::Word && it.span.start == number.span.end);
        is_number && rest.next().is_none_or(|it| it.is_any(AFTER_SORT))
    }

    /// The tokens of the statement's own WHERE.
    fn filter(&self) -> impl Iterator<Item = Place<'_>> + Clone {
        let at = |keywords| self.clause(keywords).map_or(usize::MAX, |it| it.at);
        self.places().take(at(AFTER_WHERE)).skip(at(&["where"]))
    }

    fn names(&self, token: &Token, name: &str) -> bool {
        self.is(&token.text, name) && token.may_be_name()
    }

    pub(in crate::sql) fn filters_by(&self, column: &str) -> bool {
        self.filter().any(|it| self.names(it.token(), column))
    }

    /// Whether the filter requires `table.column = value`.
    pub(in crate::sql) fn pins(&self, table: &str, column: &str) -> bool {
        let mut top = self.filter().filter(|it| it.token().depth == 0);
        !top.clone().any(|it| it.token().is_any(&["or", "not"]))
            && top.any(|it| {
                self.names(it.token(), column)
                    && self.names(it.near(-2), table)
                    && it.near(1).is("=")
                    && it.near(2).kind == Kind::Placeholder
            })
    }

    /// The LIMIT and the OFFSET together.
    pub(in crate::sql) fn most_rows(&self) -> Option<u64> {
        let skipped = self.has_clause(&["offset"]).then_some(self.last_numbers[1]);
        let limit = self.last_numbers[usize::from(skipped.is_none())];
        let rows = limit.saturating_add(skipped.unwrap_or(0));
        self.has_clause(&["limit"]).then_some(rows)
    }

    /// The first word of the order, after any `table.`.
    pub(in crate::sql) fn first_order(&self, table: &str) -> Option<&str> {
        let order = self.clause(&["order"])?;
        let is_ours = self.names(order.near(2), table) && order.near(3).is(".");
        Some(&order.near(if is_ours { 4 } else { 2 }).text)
    }

    /// Whether it names columns of a table that it does not read itself.
    pub(in crate::sql) fn refers_out_to(&self, table: &str) -> bool {
        self.references().any(|it| {
            it.qualifier
                .as_ref()
                .is_some_and(|name| self.is(name, table))
                && self.leads_out(it, table)
        })
    }

    /// Whether a subquery surely cannot refer to the row of `table` that it is a test of: it never
    /// names that table, and qualifies every column by a table of its own.
    pub(in crate::sql) fn is_closed(&self, table: &str) -> bool {
        let is_inner = |it: &Reference| match (&it.qualifier, &it.column) {
            (Some(name), _) => !self.is(name, table) && !self.leads_out(it, name),
            (None, Some(_)) => it.role == Role::Keyword,
            (None, None) => true,
        };
        let mut tables = self.reading.names.tables.iter();
        self.reading.is_parsed
            && self.references().all(is_inner)
            && !tables.any(|it| self.is(&it.name, table))
    }
}
