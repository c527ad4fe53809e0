//! The errors of a write, and the audit log's record of them.

use std::error::Error as _;

use sea_orm::{DbErr, RuntimeErr, sqlx};

use crate::{
    error::{Error, ErrorKind},
    permit::Decision,
    policy::Table,
    sql::write::Assignments,
};

/// How many fields a message lists. The paths inside a JSON column are as many as the client likes.
const MOST_LISTED: usize = 20;

pub(super) fn forbidden(decision: &Decision, fields: Vec<String>) -> Error {
    let (action, resource) = (decision.action_name(), decision.resource_name());
    let row = format!("this row of {resource:?}");
    let message = match &fields[..fields.len().min(MOST_LISTED)] {
        [] => format!("the user may not {action:?} {row}"),
        listed => format!("the user may not {action:?} {row} with the fields {listed:?}"),
    };
    Error::new(ErrorKind::Forbidden, message).with_fields(fields)
}

/// Tells the audit log, if the error is a refusal.
pub(super) fn audit(decision: &Decision, operation: &str, error: &Error) {
    let outcome = match error.kind() {
        ErrorKind::Forbidden => "forbidden",
        ErrorKind::NotFound => "not_found",
        _ => return,
    };
    // The keys inside a JSON column are part of its value.
    let fields = error.fields().iter();
    let mut fields: Vec<_> = fields
        .filter_map(|it| it.split(['.', '[']).next())
        .collect();
    fields.dedup();
    tracing::info!(
        target: "rowgate::audit",
        action = decision.action_name(),
        resource = decision.resource_name(),
        roles = ?decision.actor().roles().collect::<Vec<_>>(),
        outcome,
        operation,
        ?fields,
        "refusal"
    );
}

/// Names the field, if an insert failed for want of one. Only the database knows which columns
/// have defaults, so it is asked first.
pub(super) fn name_missing(
    error: Error,
    table: &Table,
    names: &[&str],
    rows: &[Assignments],
) -> Error {
    let Some(message) = not_null_violation(&error) else {
        return error;
    };
    let mut columns = table.columns.iter().zip(names).enumerate();
    let missing = columns.find(|(at, (column, _))| {
        let name = &column.name;
        let is_named = message.ends_with(&format!(".{name}"))
            || message.contains(&format!("column \"{name}\""))
            || message.contains(&format!("'{name}'"));
        let is_set = |row: &Assignments| row.cells.get(at).is_some_and(sea_orm::Value::is_some);
        is_named && !rows.iter().all(is_set)
    });
    match missing {
        Some((_, (_, name))) => Error::invalid_field(name, "is required").with_source(error),
        None => error,
    }
}

fn not_null_violation(error: &Error) -> Option<&str> {
    let (DbErr::Exec(RuntimeErr::SqlxError(cause)) | DbErr::Query(RuntimeErr::SqlxError(cause))) =
        error.source()?.downcast_ref()?
    else {
        return None;
    };
    let cause = cause.as_database_error()?;
    (cause.kind() == sqlx::error::ErrorKind::NotNullViolation).then(|| cause.message())
}
