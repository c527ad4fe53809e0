//! What the functions of an expression do with the rows of its statement.

use sea_orm::{
    DbBackend, Value,
    sea_query::{Expr, Token, Tokenizer},
};

use super::db;

/// Aggregates that give the same for rows in any order, but for spelling and rounding.
const AGGREGATES: &str = "avg bit_and bit_or bit_xor bool_and bool_or corr count covar_pop \
    covar_samp every max min mode percentile_cont percentile_disc std stddev stddev_pop \
    stddev_samp sum total var_pop var_samp variance";
/// Those of them that return the first of several equal values.
const CHOOSERS: &str = "max min mode percentile_disc";
/// Those that round after each row, if they are given floating-point numbers.
const ADDERS: &str = "avg sum total";
/// Those that neither choose nor round.
const EXACT: &str = "bit_and bit_or bit_xor bool_and bool_or count every";
/// Aggregates that take the rows as they come.
const COLLECTORS: &str = "any_value array_agg group_concat json_agg json_arrayagg \
    json_group_array json_group_object json_object_agg json_objectagg jsonb_agg \
    jsonb_group_array jsonb_group_object jsonb_object_agg string_agg xmlagg";
/// Common functions of one row, and keywords that stand before a parenthesis.
const SCALARS: &str = "abs all and any between case cast char_length coalesce concat date_trunc \
    else exists extract filter greatest ifnull in least length like lower not nullif or round \
    substr substring then to_char trim upper when where";

/// What an expression calls, outside its subqueries.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Calls {
    /// An aggregate, which makes one row of many unless it is `over` a window.
    pub(super) aggregate: bool,
    /// An aggregate whose value depends on the order of its rows.
    pub(super) collector: bool,
    /// One of [`CHOOSERS`].
    pub(super) chooses: bool,
    /// An aggregate that does arithmetic.
    pub(super) adds: bool,
    /// Whether floating-point numbers may arise even from columns that hold none.
    pub(super) makes_floats: bool,
    pub(super) has_subquery: bool,
    pub(super) over: bool,
    /// A function that may be an aggregate of the application's own.
    pub(super) unknown: bool,
    /// Not a call: a raw fragment that starts with `DISTINCT`.
    pub(super) distinct: bool,
}

impl Calls {
    pub(super) fn of(expr: &Expr, backend: DbBackend) -> Self {
        let mut calls = Self::default();
        if matches!(expr, Expr::Column(_)) {
            return calls;
        }
        let sql = db::render_each([expr].into_iter(), backend);
        let mut values = sql.iter().flat_map(|it| &it.values).flat_map(|it| &it.0);
        calls.makes_floats = values.any(|it| matches!(it, Value::Float(_) | Value::Double(_)));
        let sql = sql.map(|it| it.sql.to_lowercase()).unwrap_or_default();
        let tokens = Tokenizer::new(&sql).iter().filter(|it| !it.is_space());
        let (mut previous, mut depth_in_subquery) = (None::<Token>, 0_usize);
        for token in tokens {
            match (token.as_str(), depth_in_subquery) {
                ("(", 1..) => depth_in_subquery += 1,
                (")", 1..) => depth_in_subquery -= 1,
                (_, 1..) => {}
                ("select", _) => (depth_in_subquery, calls.has_subquery) = (1, true),
                ("/" | "double" | "float" | "float4" | "float8" | "real", _) => {
                    calls.makes_floats = true;
                }
                (".", _) => {
                    let is_number = |it: &Token| it.as_str().parse::<u64>().is_ok();
                    calls.makes_floats |= previous.as_ref().is_some_and(is_number);
                }
                ("over", _) => calls.over = true,
                ("distinct", _) if previous.is_none() => calls.distinct = true,
                ("(", _) => {
                    if let Some(name) = previous.filter(|it| !it.is_punctuation()) {
                        calls.add(name.as_str());
                    }
                }
                _ => {}
            }
            previous = Some(token);
        }
        calls
    }

    fn add(&mut self, name: &str) {
        let is_among = |names: &str| names.split(' ').any(|it| it == name);
        self.collector |= is_among(COLLECTORS);
        self.aggregate |= is_among(COLLECTORS) || is_among(AGGREGATES);
        let is_statistic =
            is_among(AGGREGATES) && ![CHOOSERS, ADDERS, EXACT].into_iter().any(is_among);
        self.chooses |= is_among(CHOOSERS);
        self.adds |= is_among(ADDERS) || is_statistic;
        self.makes_floats |= is_statistic;
        self.unknown |= ![AGGREGATES, COLLECTORS, SCALARS].into_iter().any(is_among);
    }

    /// Whether it turns a statement without `GROUP BY` into one row.
    pub(super) fn sums_up(self) -> bool {
        self.aggregate && !self.over
    }
}
