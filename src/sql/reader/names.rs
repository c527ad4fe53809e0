//! What a statement names: its tables, its references to columns, and the scopes that tie the two.

use std::ops::Range;

use sea_orm::DbBackend;

use super::token::{Kind, Place, is_same, may_be_same};

/// They stand where a column could, and are none on any database.
const CLOCKS: &[&str] = &["current_date", "current_time", "current_timestamp"];

#[derive(Debug, Default)]
pub(super) struct Names {
    pub(super) tables: Vec<Occurrence>,
    pub(super) references: Vec<Reference>,
    /// The names that `WITH` clauses define.
    pub(super) common_tables: Vec<String>,
    /// The outermost comes first.
    pub(super) selects: Vec<Select>,
    pub(super) scopes: Vec<Scope>,
    pub(super) ties: Vec<Tie>,
    pub(super) derived: Vec<Derived>,
    /// The tokens that name an alias or a common table, and so call nothing by a `(` after them.
    pub(super) definitions: Vec<usize>,
}

/// A place where a table or a view is read.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Occurrence {
    pub(crate) schema: Option<String>,
    pub(crate) name: String,
    /// The bytes of the name, with its schema and quotes.
    pub(crate) span: Range<usize>,
    pub(crate) has_alias: bool,
    /// Whether it starts with a quote, as all that sea-query writes does.
    pub(super) is_quoted: bool,
}

/// `column`, `qualifier.column`, `*` or `qualifier.*`. A bare name may also be a whole row.
#[derive(Debug, Clone)]
pub(super) struct Reference {
    pub(super) qualifier: Option<String>,
    /// `None` for a star.
    pub(super) column: Option<String>,
    /// `None` where the parser did not place it, so that it could mean any table.
    pub(super) scope: Option<usize>,
    pub(super) role: Role,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// Surely a reference, by a name or by two.
    Plain,
    /// A star that is an item of the statement's own select list.
    Output,
    /// It has a schema, or may be a string.
    Unusual,
    /// Most likely a keyword, and surely no whole row.
    Keyword,
}

#[derive(Debug, Default)]
pub(super) struct Select {
    pub(super) sources: Vec<Source>,
    /// Whether `USING` or `NATURAL` makes one column of two.
    pub(super) merges_columns: bool,
    pub(super) items: Vec<Item>,
    /// If it has a `GROUP BY`, the references that are listed there.
    pub(super) groups: Option<Vec<usize>>,
}

/// An item of a select list.
#[derive(Debug)]
pub(super) struct Item {
    /// Its alias, or else the name of its column.
    pub(super) name: Option<String>,
    /// The reference that it is, if it is nothing more.
    pub(super) reference: Option<usize>,
}

/// The rows of a subquery or of a common table.
#[derive(Debug, Default)]
pub(super) struct Derived {
    /// That of a common table.
    pub(super) name: Option<String>,
    /// The names that are listed for its columns, if any are.
    pub(super) columns: Vec<String>,
    /// The select that otherwise names its columns.
    pub(super) head: Option<usize>,
    /// Its selects in which a row, or a group of rows, gives one row whatever the others hold.
    pub(super) arms: Vec<usize>,
}

/// An item of a FROM clause.
#[derive(Debug)]
pub(super) struct Source {
    /// Its alias, or else its own name.
    pub(super) name: Option<String>,
    /// Its place in [`Names::tables`], if it is a table whose columns go by their own names.
    pub(super) table: Option<usize>,
    /// Its place in [`Names::derived`].
    pub(super) derived: Option<usize>,
    /// Whether an outer join can make a row of NULLs of it.
    pub(super) is_optional: bool,
}

#[derive(Debug)]
pub(super) struct Scope {
    pub(super) parent: Option<usize>,
    /// `None` around the body of a common table, which SQLite resolves wherever it is used.
    pub(super) select: Option<usize>,
    /// The sources that every database lets it see. Some also let it see the others.
    pub(super) visible: Range<usize>,
}

/// Only those rows of `select` count in which `inner` equals the reference `other`.
#[derive(Debug)]
pub(super) struct Tie {
    pub(super) select: usize,
    pub(super) inner: Tied,
    pub(super) other: usize,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Tied {
    /// By `inner = other` in a condition of the select.
    Reference(usize),
    /// The select's column at this position, by `other IN (SELECT …)`. A NULL there counts too.
    Output(usize),
}

/// A source, by its select and its place there.
pub(super) type SourceId = (usize, usize);

/// What a reference may mean.
#[derive(Default)]
pub(super) struct Meanings {
    pub(super) sources: Vec<SourceId>,
    /// Whether it may mean a row from outside the statement.
    pub(super) is_free: bool,
}

impl Reference {
    /// Reads the dotted name that starts here, and tells how many tokens it has.
    pub(super) fn at(place: Place, scope: Option<usize>) -> (Self, usize) {
        let mut last = place;
        while last.near(1).is(".") && (last.near(2).may_be_name() || last.near(2).is("*")) {
            last.at += 2;
        }
        let length = last.at - place.at + 1;
        let is_star = last.token().is_any(&["*", "table"]);
        let is_plain = length <= 3 && last.token().kind != Kind::NameOrText;
        let reference = Self {
            qualifier: (length > 1).then(|| last.near(-2).text.clone()),
            column: (!is_star).then(|| last.token().text.clone()),
            scope,
            role: match is_plain {
                _ if last.token().is_any(CLOCKS) => Role::Keyword,
                true => Role::Plain,
                false => Role::Unusual,
            },
        };
        (reference, length)
    }
}

impl Names {
    pub(super) fn source(&self, (select, at): SourceId) -> &Source {
        &self.selects[select].sources[at]
    }

    pub(super) fn is_star(&self, item: &Item) -> bool {
        let reference = item.reference.map(|at| &self.references[at]);
        reference.is_some_and(|it| it.column.is_none())
    }

    pub(super) fn sources_of(&self, select: usize) -> impl Iterator<Item = SourceId> + use<> {
        (0..self.selects[select].sources.len()).map(move |at| (select, at))
    }

    /// The sources that may go by `name`, or all of them without one, from the scope outwards. The
    /// search ends with a scope in which one surely goes by the name and `settles` the matter.
    pub(super) fn meanings(
        &self,
        mut scope: Option<usize>,
        name: Option<&str>,
        backend: DbBackend,
        settles: impl Fn(SourceId) -> bool,
    ) -> Meanings {
        let is_named = |id, same: fn(&str, &str, DbBackend) -> bool| {
            let own = self.source(id).name.as_deref();
            name.is_none_or(|name| own.is_some_and(|own| same(own, name, backend)))
        };
        let mut sources = Vec::new();
        loop {
            let Some((Some(select), here)) =
                scope.map(|at| (self.scopes[at].select, &self.scopes[at]))
            else {
                let all = (0..self.selects.len()).flat_map(|it| self.sources_of(it));
                sources.extend(all.filter(|&id| is_named(id, may_be_same)));
                break;
            };
            let found = sources.len();
            sources.extend((self.sources_of(select)).filter(|&id| is_named(id, may_be_same)));
            let is_sure = |&id: &SourceId| here.visible.contains(&id.1) && is_named(id, is_same);
            if sources[found..]
                .iter()
                .any(|id| is_sure(id) && settles(*id))
            {
                let is_free = false;
                return Meanings { sources, is_free };
            }
            scope = here.parent;
            if scope.is_none() {
                break;
            }
        }
        let is_free = true;
        Meanings { sources, is_free }
    }

    /// The sources whose columns a bare `*` stands for. `None` if it could be any.
    pub(super) fn under_star(&self, star: &Reference) -> Option<impl Iterator<Item = SourceId>> {
        Some(self.sources_of(self.scopes[star.scope?].select?))
    }
}
