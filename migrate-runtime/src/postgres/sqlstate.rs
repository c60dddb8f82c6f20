//! What the server's error codes mean.

use crate::ErrorKind;
use crate::problem::Problem;

pub(super) const INTERNAL_ERROR: &str = "XX000";

pub(crate) fn error_kind(code: &str) -> ErrorKind {
    match code {
        "23505" => ErrorKind::DuplicateKey,
        "23503" | "23001" => ErrorKind::ForeignKey,
        "23502" => ErrorKind::NotNull,
        "23514" | "44000" => ErrorKind::CheckViolation,
        "P0002" | "02000" => ErrorKind::RowNotFound,
        "42601" => ErrorKind::Syntax,
        "42P01" => ErrorKind::UnknownTable,
        "42703" => ErrorKind::UnknownColumn,
        "42701" | "42710" | "42712" | "42723" | "42P04" | "42P05" | "42P06" | "42P07" => {
            ErrorKind::AlreadyExists
        }
        "55P03" => ErrorKind::LockTimeout,
        "40001" | "40P01" => ErrorKind::Deadlock,
        "42501" | "28000" | "28P01" | "25006" => ErrorKind::Permission,
        "57P01" | "57P02" | "57P03" | "57P04" | "57P05" | "25P03" | "25P04" | "53300" | "3D000" => {
            ErrorKind::Connection
        }
        _ if code.starts_with("08") => ErrorKind::Connection,
        _ if code.starts_with("22") => ErrorKind::InvalidValue,
        _ => ErrorKind::Other,
    }
}

/// The server reports a failed lookup in its catalogs as an internal error.
pub(super) fn is_about_a_missing_object(problem: &Problem) -> bool {
    matches!(
        problem.code.as_deref(),
        Some(INTERNAL_ERROR | "42P01" | "42704" | "3F000")
    )
}

pub(super) fn is_in_failed_transaction(problem: &Problem) -> bool {
    problem.code.as_deref() == Some("25P02")
}
