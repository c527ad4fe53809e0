//! `column IN (ids)`, character for character, whatever the column's character set and collation.
//!
//! Such a condition is made without knowing the database. So it has MySQL's part in comments that
//! only MySQL and MariaDB run, and gets the part of the others once a rule has returned it.

use sea_orm::{
    DbBackend,
    sea_query::{BinOper, Expr, ExprTrait, IntoIden, Keyword, SubQueryStatement},
};

use super::tree;

const START: &str = "/*! CONVERT(";
const COLLATE: BinOper = BinOper::Custom("COLLATE");
/// Joins a column and the comment after it.
const BESIDE: BinOper = BinOper::Custom("");

/// The two sides of the IN, for a column of `ids` that on MySQL holds the bytes of UTF-8.
///
/// There each side is a pair. The first halves compare as text, which the index on `column` can
/// serve. The second halves compare as bytes, which is exact, and which the index on `ids` can serve.
#[cfg(feature = "groups")]
pub(crate) fn sides(
    column: sea_orm::sea_query::ColumnRef,
    ids: (&'static str, &'static str),
) -> (Expr, Expr) {
    use sea_orm::sea_query::{MysqlQueryBuilder, QueryBuilder};

    let mut name = String::new();
    MysqlQueryBuilder.prepare_column_ref(&column, &mut name);
    // No name may end the comment, or open another.
    let name = name.replace('*', " * ");
    let converted = format!("/*! , CONVERT({name} USING utf8mb4) */");
    let converted = Expr::Keyword(Keyword::Custom(converted.into_iden()));
    let id = format!("{}.{}", ids.0, ids.1);
    let item = format!("{START}{id} USING utf8mb4) COLLATE utf8mb4_bin, */ {id}");
    (
        Expr::col(column).binary(BESIDE, converted),
        Expr::cust_with_exprs(item, [Expr::col(ids)]),
    )
}

/// The plain column behind the ids of [`sides`].
pub(super) fn plain_ids(item: &Expr) -> Option<&Expr> {
    match item {
        Expr::CustomWithExpr(text, carried) if text.starts_with(START) => carried.first(),
        _ => None,
    }
}

/// Overrides the collation of each column that is tested against such ids, on PostgreSQL or SQLite.
pub(super) fn collated(expr: &Expr, backend: DbBackend) -> Option<Expr> {
    let Expr::Binary(column, BinOper::In, set) = expr else {
        return tree::map_children(expr, backend, &mut |it| collated(it, backend));
    };
    if let Expr::SubQuery(None, query) = set.as_ref()
        && let SubQueryStatement::SelectStatement(select) = query.as_ref()
    {
        let (mut select, mut is_of_ids) = (select.clone(), false);
        select.exprs_mut_for_each(|item| {
            if let Some(plain) = plain_ids(&item.expr) {
                (item.expr, is_of_ids) = (plain.clone(), true);
            }
        });
        if is_of_ids {
            // PostgreSQL's default is always deterministic, and is that of most indexes.
            let name = if backend == DbBackend::Postgres {
                "\"default\""
            } else {
                "BINARY"
            };
            let name = Expr::Keyword(Keyword::Custom(name.into_iden()));
            let column = uncollated(column).clone().binary(COLLATE, name);
            return Some(column.in_subquery(select));
        }
    }
    tree::map_children(expr, backend, &mut |it| collated(it, backend))
}

/// A value without the collation or the conversion that stands after it.
pub(crate) fn uncollated(expr: &Expr) -> &Expr {
    match expr {
        Expr::Binary(value, op, _) if *op == COLLATE || *op == BESIDE => value,
        other => other,
    }
}

/// `value` with the collation that `model` states, if any.
pub(crate) fn collated_like(model: &Expr, value: Expr) -> Expr {
    match model {
        Expr::Binary(_, op, name) if *op == COLLATE => value.binary(COLLATE, name.as_ref().clone()),
        _ => value,
    }
}
