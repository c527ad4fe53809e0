//! What an expression does with the rows of its statement, read from its tokens.

use sea_orm::{
    DbBackend, Value,
    sea_query::{ColumnName, ColumnRef, Expr, SelectExpr, SelectStatement},
};

use super::{
    builtin::is_unknown_call,
    memory,
    token::{Kind, Place, Token, items},
};
use crate::sql::db;

/// Aggregates that give the same for rows in any order.
const COUNTERS: &str = "bit_and bit_or bit_xor bool_and bool_or count every";
/// Those that return the first of several equal values.
const CHOOSERS: &str = "max min mode percentile_disc";
/// Those that round after each row, if they are given floating-point numbers.
const ADDERS: &str = "avg sum total";
/// Those that may compute in floating-point numbers whatever they are given.
const STATISTICS: &str = "corr covar_pop covar_samp percentile_cont std stddev stddev_pop \
    stddev_samp var_pop var_samp variance";
/// Those that take the rows as they come.
const COLLECTORS: &str = "any_value array_agg group_concat json_agg json_arrayagg \
    json_group_array json_group_object json_object_agg json_objectagg jsonb_agg \
    jsonb_group_array jsonb_group_object jsonb_object_agg string_agg xmlagg";
/// Functions that make no floating-point number out of other values.
const EXACT: &str = "abs cast char_length coalesce filter ifnull length nullif";
/// Words that [`Token::may_be_name`] lets pass, and that mean no column in an expression.
const KEYWORDS: &[&str] = &["between", "end", "false", "like", "true"];

/// What becomes of the values that a column has in the rows of a group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::sql) enum Usage {
    /// It is outside any aggregate, so the value of one row stands for all.
    Bare,
    Counted,
    Chosen,
    Added,
}

/// A name that may be a column's.
pub(in crate::sql) struct Mention {
    pub(in crate::sql) table: Option<String>,
    pub(in crate::sql) name: String,
    pub(in crate::sql) usage: Usage,
}

/// What an expression calls and names, outside its subqueries.
#[derive(Default)]
pub(in crate::sql) struct Calls {
    /// An aggregate that has no window, and so makes one row of many.
    pub(in crate::sql) aggregate: bool,
    /// A function that is not built in, and may be such an aggregate.
    pub(in crate::sql) unknown: bool,
    /// An aggregate that takes its rows as they come.
    pub(in crate::sql) collector: bool,
    /// A function with a window.
    pub(in crate::sql) over: bool,
    /// Whether the value may follow the order of the rows, whatever its `mentions` turn out to be.
    pub(in crate::sql) is_unsteady: bool,
    pub(in crate::sql) has_subquery: bool,
    pub(in crate::sql) binds: bool,
    /// Whether it is a raw fragment that starts with `DISTINCT`.
    pub(in crate::sql) distinct: bool,
    /// Whether it has syntax that only `GROUP BY` takes, such as `ROLLUP`.
    pub(in crate::sql) groups_only: bool,
    /// How many items it is, since a raw fragment can hold several. Zero if it cannot be read.
    pub(in crate::sql) width: usize,
    pub(in crate::sql) mentions: Vec<Mention>,
    /// The names that `AS` gives to its items.
    pub(in crate::sql) aliases: Vec<String>,
}

impl Calls {
    pub(in crate::sql) fn of(expr: &Expr, backend: DbBackend) -> Self {
        let Expr::Column(ColumnRef::Column(ColumnName(table, name))) = expr else {
            return Self::of_list(SelectStatement::new().expr(expr.clone()), backend);
        };
        let mention = Mention {
            table: table.as_ref().map(|it| it.1.to_string()),
            name: name.to_string(),
            usage: Usage::Bare,
        };
        Self {
            width: 1,
            mentions: vec![mention],
            ..Self::default()
        }
    }

    pub(in crate::sql) fn of_item(item: &SelectExpr, backend: DbBackend) -> Self {
        let mut calls = Self::of(&item.expr, backend);
        if item.window.is_some() {
            calls = Self::of_list(SelectStatement::new().expr(item.clone()), backend);
        }
        calls
            .aliases
            .extend(item.alias.iter().map(ToString::to_string));
        calls
    }

    fn of_list(select: &SelectStatement, backend: DbBackend) -> Self {
        let Ok(statement) = db::render(select, backend) else {
            return Self::default();
        };
        let values = statement.values.as_ref().map_or(&[][..], |all| &all.0);
        let reading = memory::read(&statement.sql, backend);
        let tokens = reading.tokens.get(1..).unwrap_or_default();
        let mut calls = Self {
            binds: !values.is_empty(),
            distinct: tokens.first().is_some_and(|it| it.is("distinct")),
            width: items(tokens).len(),
            ..Self::default()
        };
        let is_float = |it: &Value| matches!(it, Value::Float(_) | Value::Double(_));
        calls.read(tokens, values.iter().any(is_float), backend);
        calls
    }

    fn read(&mut self, tokens: &[Token], binds_float: bool, backend: DbBackend) {
        let (mut subquery_end, mut aggregate) = (0, (0, Usage::Bare));
        for place in Place::all(tokens) {
            if place.at < subquery_end {
                continue;
            }
            let (end, usage) = aggregate;
            let usage = if place.at < end { usage } else { Usage::Bare };
            self.is_unsteady |= usage == Usage::Added && makes_float(place, binds_float);
            self.groups_only |= is_for_groups(place);
            if place.opens_subquery() {
                (self.has_subquery, self.is_unsteady) = (true, true);
                subquery_end = place.past_parenthesis().at;
            } else if is_call(place) {
                aggregate = self.add_call(place, backend).unwrap_or(aggregate);
            } else {
                self.add_name(place, usage);
            }
        }
    }

    /// For an aggregate, returns where it ends and what it does with the columns in it.
    fn add_call(&mut self, place: Place, backend: DbBackend) -> Option<(usize, Usage)> {
        let (end, arguments) = (end_of_call(place), place.ahead(1).inside());
        if end.token().is("over") {
            self.over = true;
            return None;
        }
        self.unknown |= is_unknown_call(place, backend);
        let is = |names| is_among(place.token(), names);
        let usage = match () {
            // SQLite's `max(a, b)` is a function of one row.
            () if is(CHOOSERS) && items(arguments).len() > 1 => return None,
            () if is(CHOOSERS) => Usage::Chosen,
            () if is(ADDERS) || is(STATISTICS) => Usage::Added,
            () if is(COUNTERS) || is(COLLECTORS) => Usage::Counted,
            () => return None,
        };
        self.aggregate = true;
        self.collector |= is(COLLECTORS);
        // What is computed from a column can have equal spellings where the column has none.
        let is_column = arguments.iter().all(|it| it.may_be_name() || it.is("."));
        self.is_unsteady |= is(STATISTICS) || usage == Usage::Chosen && !is_column;
        Some((end.at, usage))
    }

    fn add_name(&mut self, place: Place, usage: Usage) {
        let (token, before) = (place.token(), place.near(-1));
        self.is_unsteady |= place.is_star() && usage == Usage::Bare;
        if !token.may_be_name() || token.is_any(KEYWORDS) || place.near(1).is(".") {
            return;
        }
        if before.is("as") && token.depth == 0 {
            self.aliases.push(token.text.clone());
        } else if !before.is_any(&["as", "::"]) {
            self.mentions.push(Mention {
                table: before.is(".").then(|| place.near(-2).text.clone()),
                name: token.text.clone(),
                usage,
            });
        }
    }
}

fn is_among(token: &Token, names: &str) -> bool {
    let mut names = names.split(' ');
    names.any(|it| it.eq_ignore_ascii_case(&token.text))
}

fn is_call(place: Place) -> bool {
    place.token().may_be_name() && place.near(1).is("(")
}

/// The place after a call's arguments, its `WITHIN GROUP` and its `FILTER`.
fn end_of_call(name: Place) -> Place {
    let mut end = name.ahead(1).past_parenthesis();
    if end.token().is("within") && end.near(2).is("(") {
        end = end.ahead(2).past_parenthesis();
    }
    if end.token().is("filter") && end.near(1).is("(") {
        end = end.ahead(1).past_parenthesis();
    }
    end
}

fn makes_float(place: Place, binds_float: bool) -> bool {
    let token = place.token();
    match token.kind {
        Kind::Placeholder => binds_float,
        Kind::Constant => !token.text.bytes().all(|it| it.is_ascii_digit()),
        _ if is_call(place) => !is_among(token, EXACT),
        _ => token.is_any(&["/", "^", "double", "float", "float4", "float8", "real"]),
    }
}

fn is_for_groups(place: Place) -> bool {
    let token = place.token();
    let is_empty_set = token.is("(") && place.near(1).is(")") && place.near(-1).is_any(&["", ","]);
    token.depth == 0 && (is_empty_set || token.is_any(&["rollup", "cube", "sets", "asc", "desc"]))
}
