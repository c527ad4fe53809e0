//! Makes a misspelt column an error on SQLite, which takes a `"name"` that is no column for a string.

use sea_orm::{DbBackend, sea_query::Expr};

use super::text::Text;
use crate::{
    error::{Error, Result},
    sql::{db, reader},
};

/// The SQL with each such name in backticks, where it is always a name. `None` if it has none.
pub(super) fn in_backticks(sql: &str) -> Result<Option<String>> {
    let names = reader::bare_quoted_names(sql).ok_or_else(not_one_statement)?;
    let (mut changed, mut at) = (String::new(), 0);
    for span in &names {
        let name = &sql[span.start + 1..span.end - 1];
        let name = name.replace("\"\"", "\"").replace('`', "``");
        changed.extend([&sql[at..span.start], "`", &name, "`"]);
        at = span.end;
    }
    Ok((!names.is_empty()).then(|| changed + &sql[at..]))
}

/// [`in_backticks`] for a condition that goes into a statement which is not ours.
pub(super) fn condition_in_backticks(condition: Expr) -> Result<Expr> {
    let rendered = db::render_each([&condition].into_iter(), DbBackend::Sqlite);
    // What cannot be written for SQLite fails in the caller's statement too.
    let Some(rendered) = rendered else {
        return Ok(condition);
    };
    let Some(sql) = in_backticks(&rendered.sql)? else {
        return Ok(condition);
    };
    let values = rendered.values.into_iter().flatten();
    let values: Vec<_> = values.map(Expr::Value).collect();
    let text = Text::new(&sql, &values).ok_or_else(not_one_statement)?;
    Ok(Expr::Tuple(vec![text.with(Vec::new())]))
}

fn not_one_statement() -> Error {
    Error::wiring(
        "raw SQL in a rule or a query is not whole; check it for a `;`, an unclosed quote, comment \
         or parenthesis, and a placeholder without a value",
    )
}
