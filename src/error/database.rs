//! Sorts a database's errors by what the caller can do about them.

use sea_orm::{
    DbErr, RuntimeErr,
    sqlx::{
        self,
        error::{DatabaseError, ErrorKind as Violation},
    },
};

use super::{Error, ErrorKind, cause::Cause};

impl From<DbErr> for Error {
    fn from(error: DbErr) -> Self {
        let sorted = match &error {
            DbErr::ConnectionAcquire(_) => unavailable(),
            DbErr::Conn(cause) | DbErr::Exec(cause) | DbErr::Query(cause) => match cause {
                RuntimeErr::SqlxError(cause) => from_driver(cause),
                _ if matches!(error, DbErr::Conn(_)) => unavailable(),
                _ => failed(),
            },
            DbErr::RecordNotFound(_) => Self::not_found(),
            DbErr::Type(_) | DbErr::Json(_) | DbErr::TryIntoErr { .. } => mismatch(),
            _ => failed(),
        };
        sorted.with_source(error)
    }
}

fn from_driver(error: &sqlx::Error) -> Error {
    match error {
        sqlx::Error::Database(error) => from_server(error.as_ref()),
        sqlx::Error::Io(_)
        | sqlx::Error::Tls(_)
        | sqlx::Error::Protocol(_)
        | sqlx::Error::PoolTimedOut
        | sqlx::Error::PoolClosed
        | sqlx::Error::WorkerCrashed => unavailable(),
        sqlx::Error::ColumnDecode { .. }
        | sqlx::Error::ColumnNotFound(_)
        | sqlx::Error::Decode(_) => mismatch(),
        _ => failed(),
    }
}

fn from_server(error: &dyn DatabaseError) -> Error {
    let conflict = |message| Error::new(ErrorKind::Conflict, message);
    match error.kind() {
        Violation::UniqueViolation => return conflict("a value that must be unique is taken"),
        Violation::ForeignKeyViolation => {
            return conflict("the row refers to a missing row, or another row refers to it");
        }
        Violation::NotNullViolation => return Error::invalid("a required value is missing"),
        Violation::CheckViolation => return Error::invalid("a value breaks a check of the table"),
        _ => {}
    }
    let code = error.code().unwrap_or_default();
    let cause = Cause::of(error);
    let kind = kind_of_mysql_number(error).or_else(|| match code.len() {
        // MySQL files an ambiguous column under broken constraints.
        _ if cause.is_some() => None,
        5 => kind_of_sqlstate(&code),
        _ => kind_of_sqlite_code(&code),
    });
    match kind {
        Some(ErrorKind::Contention) => Error::new(
            ErrorKind::Contention,
            "another transaction got in the way; retry the whole transaction",
        ),
        Some(ErrorKind::Unavailable) => unavailable(),
        Some(ErrorKind::Invalid) => Error::invalid("a value does not fit its column"),
        Some(ErrorKind::Conflict) => conflict("the write breaks a constraint of the table"),
        _ if let Some(cause) = cause => Error::wiring(cause.describe(&code, None)),
        _ => Error::wiring(format!(
            "the database failed with code {code:?}; this error's source has the details"
        )),
    }
}

/// What MySQL and MariaDB file under a general or misleading state. Their messages are translated,
/// so only the number tells.
fn kind_of_mysql_number(error: &dyn DatabaseError) -> Option<ErrorKind> {
    const RECORD_CHANGED: u16 = 1020;
    const DISK_FULL: u16 = 1021;
    const TOO_MANY_CONNECTIONS: u16 = 1040;
    const TABLE_FULL: u16 = 1114;
    const TOO_MANY_USER_CONNECTIONS: u16 = 1203;
    const LOCK_WAIT_TIMEOUT: u16 = 1205;
    const USER_LIMIT_REACHED: u16 = 1226;
    const READ_ONLY_OPTION: u16 = 1290;
    const TOO_MANY_PREPARED_STATEMENTS: u16 = 1461;
    const READ_ONLY_MODE: u16 = 1836;
    const QUERY_TIMEOUT: u16 = 3024;
    const LOCK_NOWAIT: u16 = 3572;
    const IDLE_FOR_TOO_LONG: u16 = 4031;

    match mysql_number(error)? {
        RECORD_CHANGED | LOCK_WAIT_TIMEOUT | LOCK_NOWAIT => Some(ErrorKind::Contention),
        DISK_FULL
        | TOO_MANY_CONNECTIONS
        | TABLE_FULL
        | TOO_MANY_USER_CONNECTIONS
        | USER_LIMIT_REACHED
        | READ_ONLY_OPTION
        | TOO_MANY_PREPARED_STATEMENTS
        | READ_ONLY_MODE
        | QUERY_TIMEOUT => Some(ErrorKind::Unavailable),
        // MariaDB has this number for a trigger that does not exist.
        IDLE_FOR_TOO_LONG if error.message().contains("disconnected") => {
            Some(ErrorKind::Unavailable)
        }
        _ => None,
    }
}

pub(super) fn mysql_number(error: &dyn DatabaseError) -> Option<u16> {
    // The driver's type is not linked in here, but it prints as `1205 (HY000): …`. An error from
    // before the handshake has no state.
    let state = error.code().map(|code| format!(" ({code})"));
    let printed = error.to_string();
    let number = printed.strip_suffix(&format!(
        "{}: {}",
        state.unwrap_or_default(),
        error.message()
    ))?;
    number.parse().ok()
}

/// PostgreSQL, MySQL and MariaDB.
fn kind_of_sqlstate(code: &str) -> Option<ErrorKind> {
    Some(match (code.get(..2)?, code) {
        (_, "55P03") | ("40", _) => ErrorKind::Contention,
        (_, "25006" | "25P03" | "70100") | ("08" | "53" | "57", _) => ErrorKind::Unavailable,
        (_, "01000") | ("22", _) => ErrorKind::Invalid,
        ("23", _) => ErrorKind::Conflict,
        _ => return None,
    })
}

fn kind_of_sqlite_code(code: &str) -> Option<ErrorKind> {
    const BUSY: u8 = 5;
    const LOCKED: u8 = 6;
    const INTERRUPT: u8 = 9;
    const FULL: u8 = 13;
    const CONSTRAINT: u8 = 19;
    // The low byte of an extended result code is its primary code.
    let [primary, ..] = code.parse::<u32>().ok()?.to_le_bytes();
    match primary {
        BUSY | LOCKED => Some(ErrorKind::Contention),
        INTERRUPT | FULL => Some(ErrorKind::Unavailable),
        CONSTRAINT => Some(ErrorKind::Conflict),
        _ => None,
    }
}

fn unavailable() -> Error {
    Error::new(
        ErrorKind::Unavailable,
        "the database did not answer in time or is out of reach; retry later",
    )
}

fn mismatch() -> Error {
    Error::wiring(
        "a row does not fit its Rust type; make the type match the table, with `Option` for \
         whatever can be NULL or hidden (this error's source names the column)",
    )
}

fn failed() -> Error {
    Error::wiring("the database operation failed; this error's source has the details")
}
