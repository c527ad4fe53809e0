//! Compares times as times on SQLite, which has them as text in many spellings.
//!
//! sea-orm writes `2030-01-01T09:00:00+02:00` and the clock gives `2030-01-01 08:00:00`, so as text
//! an hour ago is later than now. Both sides are brought to one spelling in UTC, with every digit
//! of the fraction. Where either side turns out to be no time, the comparison is as written.

use sea_orm::{
    DbBackend, Value,
    sea_query::{BinOper, ColumnType, Expr, ExprTrait, Func, Keyword},
};

use super::tree;
use crate::sql::reader::{self, Calls};

const SQLITE: DbBackend = DbBackend::Sqlite;

/// The one spelling of the text `@`, or NULL. The fraction goes around `datetime`, which drops it.
const OF_TEXT: &str = "CASE WHEN typeof(@) = 'text' AND @ LIKE '____-__-__%' THEN \
    datetime(upper(substr(@, 1, 19) || ltrim(substr(@, 20), '.0123456789'))) || \
    rtrim(substr(@, 20, length(substr(@, 20)) - length(ltrim(substr(@, 20), '.0123456789'))), '.0')";
/// As sqlx reads a number that stands for a time.
const OF_NUMBER: &str = "WHEN typeof(@) = 'integer' THEN datetime(@, 'unixepoch') \
    WHEN typeof(@) = 'real' THEN datetime(@)";
/// `CURRENT_TIMESTAMP` would be up to a second behind.
const NOW: &str = "rtrim(rtrim(strftime('%Y-%m-%d %H:%M:%f', 'now'), '0'), '.')";

/// Takes both sides as they are read and then as they are written. `@` is the operator.
const COMPARISON: &str = "COALESCE((?) @ (?), (?) @ (?))";
/// Functions whose result is never text.
const NUMERIC: &str = "abs avg count julianday length round sum total unixepoch";

/// The type of a column, where it is known.
pub(crate) type Types<'a> = &'a dyn Fn(&Expr) -> Option<ColumnType>;

/// What is known of an operand, from the least likely to be a time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    NoTime,
    /// A number, or text like `09:00`. It counts as a time only beside one.
    Undated,
    /// The result of a function or a fragment.
    Computed,
    TextColumn,
    Unknown,
    /// A value of text that starts like a time.
    Spelled,
    Instant,
    TimeOfDay,
}

/// How both sides of a comparison are read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reading {
    /// Neither is sure to be a time, so only text that spells one counts.
    Text,
    Instant,
    TimeOfDay,
}

/// One comparison, `BETWEEN` or `IN`, if it may be of times. It does not look into its operands.
pub(crate) fn compared(expr: &Expr, types: Types) -> Option<Expr> {
    let of_times = as_times(expr, types)?;
    // Unless an operand is known to be a time, times are compared only if all `sides` are text.
    let (sides, bounds): (&[&Expr], &[&Expr]) = match expr {
        Expr::Binary(left, BinOper::Between, bounds)
            if let Expr::Binary(low, _, high) = bounds.as_ref() =>
        {
            (&[left], &[low, high])
        }
        Expr::Binary(left, op, right) if sign(*op).is_some() => (&[left, right], &[]),
        _ => return Some(of_times),
    };
    let kind = |it: &Expr| Kind::of(it, types);
    let columns = Vec::from_iter(sides.iter().filter(|it| kind(it) == Kind::Unknown));
    let has_time = sides
        .iter()
        .chain(bounds)
        .any(|it| kind(it) >= Kind::Instant);
    if has_time || columns.is_empty() {
        return Some(of_times);
    }
    // Columns of unknown types may well be numbers, which sort before any text. In this form an
    // index serves them as it does the comparison that was written.
    let is_text = |it: &Expr| it.clone().gte(Expr::Constant("".into()));
    let are_text = columns
        .iter()
        .map(|it| is_text(it))
        .reduce(ExprTrait::and)?;
    let of_numbers = expr.clone().and(are_text.clone().not());
    Some(Expr::Tuple(vec![of_numbers.or(are_text.and(of_times))]))
}

fn as_times(expr: &Expr, types: Types) -> Option<Expr> {
    let Expr::Binary(left, op, right) = expr else {
        return None;
    };
    let kind = |expr: &Expr| Kind::of(expr, types);
    let (left, right) = (left.as_ref(), right.as_ref());
    let test = match (op, right) {
        (BinOper::Between | BinOper::NotBetween, Expr::Binary(low, BinOper::And, high)) => {
            let above = left.clone().gte(low.as_ref().clone());
            let below = left.clone().lte(high.as_ref().clone());
            match (as_times(&above, types), as_times(&below, types)) {
                (None, None) => return None,
                (one, other) => one.unwrap_or(above).and(other.unwrap_or(below)),
            }
        }
        (BinOper::In | BinOper::NotIn, Expr::Tuple(members)) => {
            let readings = members
                .iter()
                .map(|it| Reading::of(kind(left), kind(it), false));
            let reading = readings.max()??;
            let read = members.iter().map(|it| reading.apply(it)).collect();
            among(reading, left, Expr::Tuple(read), right)
        }
        (BinOper::In | BinOper::NotIn, Expr::SubQuery(None, _)) => {
            let reading = Reading::of(kind(left), kind(right), false)?;
            among(reading, left, reading.of_rows(right), right)
        }
        (_, Expr::Tuple(others)) if others.len() > 1 => rows_as_times(left, *op, others, types)?,
        _ => {
            let (sign, is_order) = sign(*op)?;
            let reading = Reading::of(kind(left), kind(right), is_order)?;
            let sides = [
                reading.apply(left),
                reading.apply(right),
                left.clone(),
                right.clone(),
            ];
            Expr::cust_with_exprs(COMPARISON.replace('@', sign), sides)
        }
    };
    let is_negated = matches!(op, BinOper::NotBetween | BinOper::NotIn);
    Some(if is_negated { test.not() } else { test })
}

/// `(a, b) < (c, d)` as `a < c OR a <= c AND b < d`, if some pair may be of times.
fn rows_as_times(left: &Expr, op: BinOper, others: &[Expr], types: Types) -> Option<Expr> {
    use BinOper as B;
    let pairs = match left {
        Expr::Tuple(own) if own.len() == others.len() => own.iter().zip(others),
        _ => return None,
    };
    let (strictly, or_equal) = match op {
        B::SmallerThan | B::SmallerThanOrEqual => (B::SmallerThan, B::SmallerThanOrEqual),
        B::GreaterThan | B::GreaterThanOrEqual => (B::GreaterThan, B::GreaterThanOrEqual),
        B::Equal | B::NotEqual => (op, op),
        _ => return None,
    };
    let mut has_times = false;
    let mut test = |(one, other): (&Expr, &Expr), op| {
        let written = Expr::Binary(one.clone().into(), op, other.clone().into());
        let of_times = as_times(&written, types);
        has_times |= of_times.is_some();
        of_times.unwrap_or(written)
    };
    let mut pairs = pairs.rev();
    let last = test(pairs.next()?, op);
    let whole = pairs.fold(last, |rest, pair| match op {
        B::Equal => test(pair, op).and(rest),
        B::NotEqual => test(pair, op).or(rest),
        _ => test(pair, strictly).or(test(pair, or_equal).and(rest)),
    });
    has_times.then(|| Expr::Tuple(vec![whole]))
}

/// Whether the fragment is one that [`compared`] wrote.
pub(super) fn is_corrected(sql: &str) -> bool {
    let sign = sql.split(' ').nth(1);
    sign.is_some_and(|sign| sql == COMPARISON.replace('@', sign))
}

fn among(reading: Reading, left: &Expr, read: Expr, written: &Expr) -> Expr {
    let parts = [reading.apply(left), read, left.clone(), written.clone()];
    Expr::cust_with_exprs("COALESCE((?) IN ?, (?) IN ?)", parts)
}

/// The operator, and whether it asks for an order.
fn sign(op: BinOper) -> Option<(&'static str, bool)> {
    Some(match op {
        BinOper::Equal => ("=", false),
        BinOper::NotEqual => ("<>", false),
        BinOper::SmallerThan => ("<", true),
        BinOper::SmallerThanOrEqual => ("<=", true),
        BinOper::GreaterThan => (">", true),
        BinOper::GreaterThanOrEqual => (">=", true),
        _ => return None,
    })
}

impl Kind {
    fn of(expr: &Expr, types: Types) -> Self {
        if let Some(known) = types(expr) {
            return Self::of_type(&known);
        }
        match expr {
            Expr::Column(_) => Self::Unknown,
            Expr::Value(value) | Expr::Constant(value) => Self::of_value(value),
            Expr::Keyword(Keyword::CurrentDate | Keyword::CurrentTimestamp) => Self::Instant,
            Expr::Keyword(Keyword::CurrentTime) => Self::TimeOfDay,
            _ if let Some(text) = tree::joined_text(expr) => Self::of_fragment(&text),
            Expr::Custom(text) | Expr::CustomWithExpr(text, _) => Self::of_fragment(text),
            Expr::FunctionCall(call) => match call.get_func() {
                Func::Coalesce
                | Func::IfNull
                | Func::Max
                | Func::Min
                | Func::Greatest
                | Func::Least => {
                    let kinds = call.get_args().iter().map(|it| Self::of(it, types));
                    kinds.max().unwrap_or(Self::NoTime)
                }
                Func::Abs
                | Func::Avg
                | Func::CharLength
                | Func::Count
                | Func::Round
                | Func::Sum => Self::Undated,
                Func::Custom(name) => Self::of_fragment(&format!("{name}(")),
                _ => Self::Computed,
            },
            Expr::SubQuery(None, _) => {
                let mut first = None;
                tree::children(expr, SQLITE, &mut |item| {
                    first.get_or_insert_with(|| Self::of(item, types));
                });
                first.unwrap_or(Self::Unknown).max(Self::Undated)
            }
            Expr::Tuple(parts) if let [only] = parts.as_slice() => Self::of(only, types),
            // These operators include `||` and `->>`.
            Expr::Case(_) | Expr::Binary(_, BinOper::Custom(_) | BinOper::SqliteOperator(_), _) => {
                Self::Computed
            }
            _ => Self::NoTime,
        }
    }

    fn of_type(column: &ColumnType) -> Self {
        use ColumnType as T;
        match column {
            T::Date | T::DateTime | T::Timestamp | T::TimestampWithTimeZone => Self::Instant,
            T::Time => Self::TimeOfDay,
            T::Char(_) | T::String(_) | T::Text => Self::TextColumn,
            T::Custom(_) => Self::Unknown,
            _ => Self::Undated,
        }
    }

    fn of_value(value: &Value) -> Self {
        use Value as V;
        match value {
            _ if !value.is_some() => Self::NoTime,
            V::ChronoDate(_) | V::ChronoDateTime(_) | V::ChronoDateTimeUtc(_) => Self::Instant,
            V::ChronoDateTimeLocal(_) | V::ChronoDateTimeWithTimeZone(_) => Self::Instant,
            V::TimeDate(_) | V::TimeDateTime(_) | V::TimeDateTimeWithTimeZone(_) => Self::Instant,
            V::ChronoTime(_) | V::TimeTime(_) => Self::TimeOfDay,
            V::String(Some(text)) => match text.as_bytes() {
                [b'0'..=b'9', _, _, _, b'-', _, _, b'-', ..] => Self::Spelled,
                [b'0'..=b'9', _, b':', ..] => Self::Undated,
                _ => Self::NoTime,
            },
            _ => Self::NoTime,
        }
    }

    fn of_fragment(text: &str) -> Self {
        if reader::is_row(text) {
            return Self::NoTime;
        }
        let lower = text.to_ascii_lowercase();
        let mut text = lower.trim();
        while let Some(inside) = text.strip_prefix('(').and_then(|it| it.strip_suffix(')')) {
            text = inside.trim();
        }
        let calls = |names: &str| {
            text.split_once('(')
                .is_some_and(|(name, _)| names.split(' ').any(|it| it == name))
        };
        let is_name = |it: char| it.is_alphanumeric() || matches!(it, '_' | '.' | '`' | '"');
        match text {
            "current_timestamp" | "current_date" => Self::Instant,
            "current_time" => Self::TimeOfDay,
            quoted if let Some(text) = quoted.strip_prefix('\'') => Self::of_value(&text.into()),
            _ if calls("date datetime") => Self::Instant,
            _ if calls("strftime") => Self::Spelled,
            _ if calls(NUMERIC) || text.starts_with(char::is_numeric) => Self::Undated,
            name if name.chars().all(is_name) => Self::Unknown,
            _ => Self::Computed,
        }
    }
}

impl Reading {
    fn of(left: Kind, right: Kind, is_order: bool) -> Option<Self> {
        match (left.min(right), left.max(right)) {
            (Kind::NoTime, _) => None,
            (_, Kind::TimeOfDay) => Some(Self::TimeOfDay),
            (_, Kind::Instant) => Some(Self::Instant),
            (Kind::Undated, _) => None,
            // Two columns that are equated are mostly keys, whose indexes have to stay of use.
            pair => (is_order || pair == (Kind::Unknown, Kind::Spelled)).then_some(Self::Text),
        }
    }

    /// The SQL that reads `@`.
    fn sql(self) -> String {
        match self {
            Self::Text => format!("{OF_TEXT} END"),
            Self::Instant => format!("{OF_TEXT} {OF_NUMBER} END"),
            Self::TimeOfDay => format!("{OF_TEXT} END").replace('@', "('2000-01-01 ' || @)"),
        }
    }

    fn apply(self, operand: &Expr) -> Expr {
        let is_now = |text: &str| text.trim().eq_ignore_ascii_case("current_timestamp");
        match operand {
            Expr::Keyword(Keyword::CurrentTimestamp) => Expr::cust(NOW),
            Expr::Custom(text) if is_now(text) => Expr::cust(NOW),
            Expr::Tuple(parts) if let [only] = parts.as_slice() => self.apply(only),
            _ if is_written_once(operand) => {
                let read = self.sql().replace('@', "moment");
                let sql = format!("(SELECT {read} FROM (SELECT ? AS moment) AS rowgate_moment)");
                Expr::cust_with_expr(sql, operand.clone())
            }
            _ => {
                let sql = self.sql();
                let each = sql.matches('@').map(|_| operand.clone());
                Expr::cust_with_exprs(sql.replace('@', "(?)"), each)
            }
        }
    }

    /// A subquery's rows, read in this way.
    fn of_rows(self, subquery: &Expr) -> Expr {
        let read = self.sql().replace('@', "moment");
        let sql =
            format!("(WITH rowgate_moments (moment) AS ? SELECT {read} FROM rowgate_moments)");
        Expr::cust_with_expr(sql, subquery.clone())
    }
}

/// Whether the operand goes in a subquery of its own, so that it is not bound or run a dozen times.
/// An aggregate cannot, since it would lose its rows there, and a bare name may be the alias of one.
fn is_written_once(operand: &Expr) -> bool {
    let calls = Calls::of(operand, SQLITE);
    let is_costly =
        calls.binds || calls.has_subquery || matches!(operand, Expr::CustomWithExpr(..));
    // Corrections inside corrections would multiply, which is worse than that doubt.
    let is_nested = || {
        tree::any(operand, SQLITE, &|it| {
            tree::fragment(it).is_some_and(is_corrected)
        })
    };
    let has_bare_name = calls.mentions.iter().any(|it| it.table.is_none());
    let may_be_alias = has_bare_name && !calls.has_subquery && !is_nested();
    is_costly && !calls.aggregate && !calls.unknown && !calls.over && !may_be_alias
}
