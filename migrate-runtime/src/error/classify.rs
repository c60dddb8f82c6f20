//! From an error of sqlx to its kind.

use super::kind::ErrorKind;

/// Tells what kind of error a query met, on any of the three databases.
///
/// It goes by the error's number, never by its text. SQLite has one number for bad syntax and for
/// unknown names, so there these are [`ErrorKind::Other`].
///
/// ```
/// use migrate_runtime::{ErrorKind, classify};
///
/// fn http_status(error: &sqlx::Error) -> u16 {
///     match classify(error) {
///         ErrorKind::RowNotFound => 404,
///         ErrorKind::DuplicateKey => 409,
///         _ => 500,
///     }
/// }
/// assert_eq!(http_status(&sqlx::Error::RowNotFound), 404);
/// ```
pub fn classify(error: &sqlx::Error) -> ErrorKind {
    use sqlx::Error::{
        Configuration, Database, Io, PoolClosed, PoolTimedOut, RowNotFound, Tls, WorkerCrashed,
    };
    match error {
        RowNotFound => ErrorKind::RowNotFound,
        Io(_) | Tls(_) | PoolTimedOut | PoolClosed | WorkerCrashed => ErrorKind::Connection,
        Configuration(_) => ErrorKind::Usage,
        Database(refusal) => numbered(refusal.as_ref()).map_or(ErrorKind::Other, |(_, kind)| kind),
        _ => ErrorKind::Other,
    }
}

pub(crate) fn error_code(error: &sqlx::Error) -> Option<String> {
    numbered(error.as_database_error()?).map(|(code, _)| code)
}

fn numbered(error: &dyn sqlx::error::DatabaseError) -> Option<(String, ErrorKind)> {
    #[cfg(feature = "mysql")]
    if let Some(error) = error.try_downcast_ref::<sqlx::mysql::MySqlDatabaseError>() {
        return Some((
            error.number().to_string(),
            super::codes::mysql::error_kind(error.number()),
        ));
    }
    #[cfg(feature = "postgres")]
    if let Some(error) = error.try_downcast_ref::<sqlx::postgres::PgDatabaseError>() {
        return Some((
            error.code().to_owned(),
            super::codes::postgres::error_kind(error.code()),
        ));
    }
    let code = error.code()?.into_owned();
    #[cfg(feature = "sqlite")]
    if error
        .try_downcast_ref::<sqlx::sqlite::SqliteError>()
        .is_some()
    {
        let kind = super::codes::sqlite::error_kind(code.parse().ok()?);
        return Some((code, kind));
    }
    Some((code, ErrorKind::Other))
}
