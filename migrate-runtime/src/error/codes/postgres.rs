//! PostgreSQL's SQLSTATE codes.

use crate::error::kind::ErrorKind;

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
