//! Whether a statement can be SQL at all. SQLite and PostgreSQL are judged by parsers of their own grammars; MySQL,
//! which has no such crate, only by what is certainly wrong. Each is built only with its feature.

#[cfg(feature = "mysql")]
mod mysql;
mod parser;
#[cfg(feature = "postgres")]
mod plpgsql;
#[cfg(feature = "postgres")]
mod postgres;
mod slips;
#[cfg(feature = "sqlite")]
mod sqlite;

use migrate_plan::Dialect;
use migrate_plan::sql::{Cursor, Span};

use self::parser::{depth_bound, parsed};
pub(crate) use self::slips::pasted_character;
use self::slips::{added_key, conflict_marker, stray_comma};
use crate::diagnostic::Finding;
use crate::limits;

/// Whether this build has a dialect's own checks.
pub(crate) fn is_built_for(dialect: Dialect) -> bool {
    match dialect {
        Dialect::Sqlite => cfg!(feature = "sqlite"),
        Dialect::Postgres => cfg!(feature = "postgres"),
        Dialect::MySql => cfg!(feature = "mysql"),
    }
}

/// Checks the statements of one script.
#[derive(Default)]
pub(crate) struct Syntax {
    parsed_insert_bytes: usize,
}

/// What is wrong, at a place in the file.
pub(crate) struct Fault {
    pub span: Span,
    pub message: String,
    pub help: String,
}

impl Fault {
    fn new(span: Span, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            span,
            message: message.into(),
            help: help.into(),
        }
    }
}

impl Syntax {
    /// `sql` is the text of `statement`, and starts at `start` in the file.
    pub fn check(
        &mut self,
        statement: Cursor<'_>,
        sql: &str,
        start: usize,
        unpaired: Option<Span>,
    ) -> Option<Finding> {
        let unpaired = unpaired.map(|span| {
            Fault::new(
                span,
                "this bracket has no partner",
                "add the other one, or remove this",
            )
        });
        let fault = conflict_marker(statement)
            .or_else(|| pasted_character(statement))
            .or(unpaired)
            .or_else(|| stray_comma(statement))
            .or_else(|| match statement.dialect {
                #[cfg(feature = "mysql")]
                Dialect::MySql => mysql::check(statement),
                _ if self.is_too_much(statement, sql) => None,
                #[cfg(feature = "postgres")]
                Dialect::Postgres => {
                    parsed(statement, sql, start).or_else(|| plpgsql::check(statement))
                }
                Dialect::Sqlite => parsed(statement, sql, start).or_else(|| added_key(statement)),
                #[cfg(not(all(feature = "postgres", feature = "mysql")))]
                _ => None,
            })?;
        Some(Finding::error(
            "syntax",
            fault.span,
            fault.message,
            fault.help,
        ))
    }

    fn is_too_much(&mut self, statement: Cursor<'_>, sql: &str) -> bool {
        if statement.at("insert") && statement.has("values") {
            self.parsed_insert_bytes += sql.len();
            if self.parsed_insert_bytes > limits::PARSED_INSERT_BYTES {
                return true;
            }
        }
        sql.len() > limits::PARSED_STATEMENT_BYTES
            || (sql.len() > limits::PARSED_OPERATORS && depth_bound(sql) > limits::PARSED_OPERATORS)
    }
}
