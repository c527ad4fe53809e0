//! Puts a subquery in the place of a table's name, in a statement that is rendered already.

use sea_orm::{Statement, Values};

use super::{memory, token::Kind};

/// For a database whose placeholders go by their order. `None` unless each of them has its value.
pub(crate) fn inlined(outer: &Statement, name: &str, subquery: &Statement) -> Option<Statement> {
    let own = |it: &Statement| it.values.clone().map(|it| it.0).unwrap_or_default();
    let reading = memory::read(&outer.sql, outer.db_backend);
    let (mut sql, mut values, mut at) = (String::new(), Vec::new(), 0);
    let mut left = own(outer).into_iter();
    for token in &reading.tokens {
        if token.kind == Kind::Placeholder {
            token.text.is_empty().then_some(())?;
            values.push(left.next()?);
        } else if token.may_be_name() && token.text == name {
            sql.extend([&outer.sql[at..token.span.start], "(", &subquery.sql, ")"]);
            values.extend(own(subquery));
            at = token.span.end;
        }
    }
    (reading.flaw.is_none() && left.next().is_none()).then(|| Statement {
        sql: sql + &outer.sql[at..],
        values: Some(Values(values)),
        db_backend: outer.db_backend,
    })
}
