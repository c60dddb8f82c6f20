//! A DSN cannot be used, or its server cannot be reached.
//!
//! No message holds a parameter's value or a part of a DSN that is not understood, because either
//! may be a password.

use migrate_plan::Dialect;

use crate::error::{Diagnosis, ErrorKind, RunError};

#[derive(Debug, thiserror::Error)]
pub(super) enum DsnError {
    #[error("the DSN is not in a form that is understood")]
    UnknownForm,
    #[error("the DSN is for {0}, which this program was built without")]
    FeatureOff(Dialect),
    #[cfg(feature = "postgres")]
    #[error("the DSN's parameter number {position} {problem}")]
    MalformedKeywords {
        position: usize,
        problem: &'static str,
    },
    #[error("the DSN's `{name}` {reason}")]
    RefusedParameter {
        name: String,
        reason: String,
        help: String,
    },
    /// The parameter says where or how statements run, but on another server.
    #[error("the DSN's {label} is not known to this database or its driver")]
    ForeignParameter { label: String },
    #[error("the DSN's {label} is not known to this database or its driver")]
    MistypedParameter { label: String, meant: String },
}

impl Diagnosis for DsnError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Usage
    }

    fn help(&self) -> Option<String> {
        Some(match self {
            Self::UnknownForm => {
                "write postgres://user:password@host/db, mysql://user:password@host/db, \
                 user:password@tcp(host:3306)/db, sqlite://app.db, or the path of a SQLite file"
                    .into()
            }
            Self::FeatureOff(dialect) => format!("turn on migrate-runtime's `{dialect}` feature"),
            #[cfg(feature = "postgres")]
            Self::MalformedKeywords { .. } => {
                "separate parameters with spaces, put a value that is empty or has a space in \
                 single quotes, and write `\\'` and `\\\\` inside it"
                    .into()
            }
            Self::RefusedParameter { help, .. } => help.clone(),
            Self::ForeignParameter { .. } => {
                "remove it, or write the name that this server has for it".into()
            }
            Self::MistypedParameter { meant, .. } => {
                format!("write `{meant}` if that is meant, or else remove it")
            }
        })
    }
}

/// Explains an error that sqlx gave while connecting.
pub(crate) fn connect_failed(error: RunError) -> RunError {
    // sqlx has no error codes for the features that it was built without, so its text must tell.
    let help = if error.message.contains("RSA auth backend disabled") {
        "without TLS, MySQL wants the password under RSA: \
         turn on migrate-runtime's feature `mysql-rsa`, or `rustls` for TLS"
    } else if error.message.contains("without TLS support") {
        "turn on migrate-runtime's feature `rustls`"
    } else if error
        .message
        .contains("startup parameter: extra_float_digits")
    {
        "add `extra_float_digits` to `ignore_startup_parameters` in pgbouncer.ini, or build the \
         pool with `PgConnectOptions::extra_float_digits(None)`"
    } else if error.message.contains("unsupported startup parameter") {
        "the pooler passes no settings on: take them out of the DSN, and set them with \
         `ALTER ROLE … SET`, or connect to the server directly"
    } else if names_no_database(&error) {
        "check the database's name in the DSN; `cargo migrate database create` creates it"
    } else {
        "check that the server is running, and the DSN's host, port, account and database"
    };
    error.during("cannot connect to the database").help(help)
}

/// Whether a server has refused a connection because it has no such database.
pub(super) fn names_no_database(error: &RunError) -> bool {
    matches!(error.code.as_deref(), Some("3D000" | "1049"))
}
