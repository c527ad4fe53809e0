//! Proves that a row which stands for several is the same in whatever order they were met.
//!
//! Whatever cannot be proven so costs only a sort of the tables.

use sea_orm::{
    DbBackend,
    sea_query::{ColumnType, Expr, SelectExpr},
};

use super::{
    Query,
    draft::Draft,
    grouping::is_column,
    merging::{Merging, Parts},
    reader::{Calls, Mention, Usage, may_be_same},
};
use crate::{
    error::Result,
    policy::{Column, Table},
};

/// A statement whose rows merge.
struct Merged<'a> {
    draft: &'a Draft,
    list: &'a [SelectExpr],
    parts: &'a Parts,
    /// The permitted tables by their aliases, the query's own first.
    tables: Vec<(&'a str, &'a Table)>,
}

impl Draft {
    pub(super) fn is_steady(
        &self,
        query: &Query,
        list: &[SelectExpr],
        parts: &Parts,
    ) -> Result<bool> {
        let mut tables = vec![(self.table.name.as_str(), &*self.table)];
        for (purpose, link) in &query.links {
            let table = &**link.other.decision.table()?;
            tables.extend(purpose.alias().map(|alias| (alias.as_str(), table)));
        }
        let merged = Merged {
            draft: self,
            list,
            parts,
            tables,
        };
        Ok(merged.is_steady())
    }
}

impl Merged<'_> {
    fn is_steady(&self) -> bool {
        let (draft, parts) = (self.draft, self.parts);
        let mut shown = parts.list.iter().chain(&parts.having);
        let mut order = parts.order.iter();
        let mut sorts = draft
            .sorts
            .iter()
            .map(|it| draft.table.columns.get(it.column));
        let is_settled = |it: Option<&Column>| {
            it.is_some_and(|column| self.is_settled(&draft.table.name, &draft.table, column))
        };
        match draft.merging {
            Merging::None | Merging::Unknown => false,
            // One row has no order.
            Merging::All => shown.all(|it| self.holds(it)),
            Merging::Groups => shown.chain(order).all(|it| self.holds(it)) && sorts.all(is_settled),
            // These merge twice, first into groups.
            Merging::Distinct if draft.words.merges_rows() || parts.sums_up() => false,
            // A picked row shows its own columns, or is told from others by `distinct`.
            Merging::Distinct if parts.is_picked => order.all(|it| self.holds(it)),
            // `ties` sorts by the least of the values that are merged.
            Merging::Distinct => shown.chain(order).all(|it| self.holds(it)),
        }
    }

    fn holds(&self, calls: &Calls) -> bool {
        !calls.unknown && !calls.is_unsteady && calls.mentions.iter().all(|it| self.is_safe(it))
    }

    fn is_safe(&self, mention: &Mention) -> bool {
        match (mention.usage, self.column(mention)) {
            (Usage::Counted, _) => true,
            (Usage::Bare, Some((alias, table, column))) => self.is_settled(alias, table, column),
            // The item of that name has to hold by itself.
            (Usage::Bare, None) => self.is_alias(mention),
            (Usage::Chosen, Some((.., column))) => has_one_spelling(column),
            (Usage::Added, Some((.., column))) => adds_exactly(column, self.draft.backend),
            (Usage::Chosen | Usage::Added, None) => false,
        }
    }

    fn column(&self, mention: &Mention) -> Option<(&str, &Table, &Column)> {
        let same = |one: &str, other: &str| may_be_same(one, other, self.draft.backend);
        let is_meant = |alias| mention.table.as_ref().is_none_or(|it| same(it, alias));
        let mut meant = self.tables.iter().filter(|it| is_meant(it.0));
        meant.find_map(|&(alias, table)| {
            let column = table
                .columns
                .iter()
                .find(|it| same(&it.name, &mention.name));
            Some((alias, table, column?))
        })
    }

    fn is_alias(&self, mention: &Mention) -> bool {
        let is_it = |name: &String| may_be_same(name, &mention.name, self.draft.backend);
        // In `min(x) AS x`, `x` could also be a column of a table that is not known.
        let names_itself = |item: &Calls| item.mentions.iter().any(|it| is_it(&it.name));
        let list = || self.parts.list.iter();
        mention.table.is_none()
            && list().any(|item| item.aliases.iter().any(is_it))
            && !list().any(names_itself)
    }

    /// Whether all the rows that are merged into one have the very same value in the column.
    fn is_settled(&self, alias: &str, table: &Table, column: &Column) -> bool {
        table.key_columns().all(|it| self.is_compared(alias, it))
            || self.is_compared(alias, column) && has_one_spelling(column)
    }

    /// Whether rows merge only if the database finds them equal in the column.
    fn is_compared(&self, alias: &str, column: &Column) -> bool {
        let draft = self.draft;
        if draft.merging != Merging::Distinct {
            return draft.is_grouped_by(alias, &column.name);
        }
        let own = draft
            .table
            .position(&column.name)
            .filter(|_| alias == draft.table.name);
        let cell = (column.select_as)(Expr::col((alias.to_owned(), column.iden())));
        let is_it = |it: &SelectExpr| it.expr == cell || is_column(&it.expr, alias, &column.name);
        // A hidden key is NULL in the select list, and not in ORDER BY.
        let is_hidden_key =
            |at| draft.table.key.contains(&at) && !draft.masked.visibility.everywhere(at);
        own.is_some() && self.parts.is_picked
            || !own.is_some_and(is_hidden_key) && self.list.iter().any(is_it)
    }
}

/// Whether values that are equal to the database are the same. `Bob` and `bob` may be equal on any
/// of them, and so are `1.0` and `1.00`.
fn has_one_spelling(column: &Column) -> bool {
    use ColumnType as T;
    let is_time = matches!(
        column.sql_type,
        T::Date | T::Time | T::DateTime | T::Timestamp | T::TimestampWithTimeZone | T::Year
    );
    is_time
        || is_integer(column)
        || matches!(
            column.sql_type,
            T::Uuid | T::Enum { .. } | T::Binary(_) | T::VarBinary(_) | T::Blob
        )
}

fn is_integer(column: &Column) -> bool {
    use ColumnType as T;
    matches!(
        column.sql_type,
        T::Boolean
            | T::TinyInteger
            | T::SmallInteger
            | T::Integer
            | T::BigInteger
            | T::TinyUnsigned
            | T::SmallUnsigned
            | T::Unsigned
            | T::BigUnsigned
    )
}

/// Whether a sum that reads the column is sure not to round.
fn adds_exactly(column: &Column, backend: DbBackend) -> bool {
    use ColumnType as T;
    match column.sql_type {
        T::Decimal(_) | T::Money(_) => backend != DbBackend::Sqlite,
        // The others turn text into floating-point numbers unasked.
        T::Char(_) | T::String(_) | T::Text => backend == DbBackend::Postgres,
        _ => has_one_spelling(column),
    }
}
