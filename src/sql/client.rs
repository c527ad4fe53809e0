//! Resolves a client's filters and sorts against a table and what the permit shows of it.

use std::slice;

use sea_orm::{
    DbBackend,
    sea_query::{ArrayType, BinOper, ColumnType, Expr, ExprTrait, Func},
};

use super::{
    FieldFilter, FieldSort, Query, Sort, Test,
    draft::Draft,
    listing::Comparison,
    order::{in_utc, ordinal},
    value,
};
use crate::{
    error::{Error, Result},
    policy::{Column, Fidelity, SentAs},
};

impl Draft {
    pub(super) fn add_listing(&mut self, query: &Query) -> Result<()> {
        let table = self.table.clone();
        for filter in &query.field_filters {
            let at = self.client_field(&filter.field)?;
            // A few dozen filters would spell out what the serializer holds back.
            if self
                .sent_as(at)
                .is_some_and(|it| it.fidelity == Fidelity::Redacted)
            {
                let problem = "is not sent as it is stored, so it cannot be filtered";
                return Err(Error::invalid_field(&filter.field, problem));
            }
            let test = filter.test(&table.columns[at], self.masked.cell(at), self.backend)?;
            self.restrict(Test::Sql(test));
            self.reach.filtered.push(at);
        }
        for FieldSort { field, descending } in &query.field_sorts {
            let column = self.client_field(field)?;
            if value::expected(&table.columns[column]).is_none() {
                return Err(Error::invalid_field(field, "has no order to sort by"));
            }
            let descending = *descending;
            self.sorts.push(Sort { column, descending });
        }
        Ok(())
    }

    /// Whether a client may be told what the query sees of the column, as a cursor does. That is
    /// so only if the rows send the same.
    pub(super) fn is_open_to_clients(&self, column: usize) -> bool {
        self.is_sent(column)
            && self
                .sent_as(column)
                .is_none_or(|it| it.fidelity == Fidelity::Verbatim)
            && !self.altered.contains(&column)
    }

    /// False for a column that the model never serializes, and for a hidden key, which the query
    /// sees unmasked.
    fn is_sent(&self, column: usize) -> bool {
        let is_key = self.table.key.contains(&column);
        self.sent_as(column).is_none_or(|it| it.key().is_some())
            && (!is_key || self.masked.visibility.everywhere(column))
    }

    /// `None` for a table that has no model.
    fn sent_as(&self, column: usize) -> Option<&SentAs> {
        self.table.serial_keys.get()?.get(column)
    }

    /// A field that no row shows gets the answer of one that does not exist.
    fn client_field(&self, name: &str) -> Result<usize> {
        let usable = |at: &usize| self.is_sent(*at) && self.masked.visibility.somewhere(*at);
        let sent = self
            .table
            .serial_keys
            .get()
            .into_iter()
            .flat_map(|it| it.iter());
        let as_sent = sent.enumerate().filter(|(_, it)| it.key() == Some(name));
        let columns = self.table.columns.iter().enumerate();
        let named = columns.filter(|(_, column)| column.names.iter().any(|it| it == name));
        let mut found = as_sent.map(|it| it.0).chain(named.map(|it| it.0));
        found.find(usable).ok_or_else(|| {
            Error::invalid_field(name, "is unknown; name a column that the rows show")
        })
    }
}

impl FieldFilter {
    fn test(&self, column: &Column, cell: Expr, backend: DbBackend) -> Result<Expr> {
        let invalid = |problem: &str| Error::invalid_field(&self.field, problem);
        let parse = |text: &String| {
            let respelt = column.spellings.iter().find(|(written, _)| written == text);
            value::parse(column, respelt.map_or(text, |(_, stored)| stored))
        };
        let bound = |text: &String| match (value::expected(column), parse(text)) {
            (Some(_), Some(value)) => Ok(column.bind(value)),
            (Some(expected), None) => Err(invalid(&format!("takes {expected}"))),
            (None, _) => Err(invalid("can be filtered only with `null`")),
        };
        let ordered = |op, text| {
            let sides = [cell.clone(), bound(text)?];
            let [left, right] = sides.map(|side| match is_spelt(column, backend) {
                true => in_utc(side),
                false => ordinal(column, side, backend),
            });
            Ok(left.binary(op, right))
        };
        let among = |texts: &[String]| {
            let values = texts.iter().map(bound).collect::<Result<_>>()?;
            Ok(equals_any(column, cell.clone(), values, backend))
        };
        match &self.comparison {
            Comparison::Eq(text) => among(slice::from_ref(text)),
            Comparison::Ne(text) => among(slice::from_ref(text)).map(ExprTrait::not),
            Comparison::In(texts) => among(texts),
            Comparison::Lt(text) => ordered(BinOper::SmallerThan, text),
            Comparison::Lte(text) => ordered(BinOper::SmallerThanOrEqual, text),
            Comparison::Gt(text) => ordered(BinOper::GreaterThan, text),
            Comparison::Gte(text) => ordered(BinOper::GreaterThanOrEqual, text),
            Comparison::Null(true) => Ok(cell.is_null()),
            Comparison::Null(false) => Ok(cell.is_not_null()),
            Comparison::Contains(text) => {
                let is_text = matches!(column.value_type, ArrayType::String | ArrayType::Enum(_));
                if !is_text || value::expected(column).is_none() {
                    return Err(invalid("is not text, so `contains` cannot search it"));
                }
                if text.contains('\0') {
                    return Err(invalid("takes text without a NUL character"));
                }
                Ok(contains(cell, text.to_ascii_lowercase(), backend))
            }
        }
    }
}

/// SQLite keeps a date and time as text, and its own defaults spell one differently from the driver.
fn is_spelt(column: &Column, backend: DbBackend) -> bool {
    use ArrayType as T;
    let kind = &column.value_type;
    let is_half = matches!(
        kind,
        T::ChronoDate | T::ChronoTime | T::TimeDate | T::TimeTime
    );
    backend == DbBackend::Sqlite && value::is_temporal(kind) && !is_half
}

fn equals_any(column: &Column, cell: Expr, values: Vec<Expr>, backend: DbBackend) -> Expr {
    use ColumnType::{Char, String, Text};
    let among = |cell: Expr, values: Vec<Expr>| match <[Expr; 1]>::try_from(values) {
        Ok([only]) => cell.eq(only),
        Err(values) => cell.is_in(values),
    };
    let converted = |convert: fn(Expr) -> Expr| {
        let values = values.iter().cloned().map(convert);
        among(convert(cell.clone()), values.collect())
    };
    match backend {
        // Its usual collations ignore case, accents and trailing spaces. The loose test is kept
        // for the index.
        DbBackend::MySql if matches!(column.sql_type, Char(_) | String(_) | Text) => {
            let exact = converted(mysql_bytes);
            among(cell, values).and(exact)
        }
        // MariaDB matches a TIMESTAMP with only the first bound value of an IN.
        DbBackend::MySql if value::is_temporal(&column.value_type) => {
            let each = values.into_iter().map(|it| Test::Sql(cell.clone().eq(it)));
            Test::any(each).into_expr()
        }
        _ if is_spelt(column, backend) => converted(in_utc),
        _ => among(cell, values),
    }
}

fn mysql_bytes(text: Expr) -> Expr {
    Expr::cust_with_expr("CONVERT(? USING utf8mb4)", text).cast_as("BINARY")
}

/// Each database's own idea of case goes beyond ASCII in another way, so none of them is used.
fn contains(cell: Expr, needle: String, backend: DbBackend) -> Expr {
    let position = match backend {
        DbBackend::Postgres => {
            let text = Expr::cust_with_expr(r#"CAST($1 AS text) COLLATE "C""#, cell);
            Func::cust("strpos").arg(Func::lower(text)).arg(needle)
        }
        DbBackend::MySql => {
            let lower = ('A'..='Z').fold(mysql_bytes(cell), |text, letter| {
                let letters = [letter, letter.to_ascii_lowercase()];
                let letters = letters.map(|it| Expr::Constant(it.to_string().into()));
                Func::cust("REPLACE")
                    .args([text].into_iter().chain(letters))
                    .into()
            });
            Func::cust("INSTR").arg(lower).arg(needle.into_bytes())
        }
        _ => Func::cust("instr").arg(Func::lower(cell)).arg(needle),
    };
    position.gt(Expr::Constant(0.into()))
}
