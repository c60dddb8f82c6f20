//! Chooses the checks for a statement, and keeps their cost within bounds.

use migrate_plan::Dialect;
use migrate_plan::sql::{Cursor, Span};

use super::fault::Fault;
#[cfg(feature = "mysql")]
use super::mysql;
use super::parser::{depth_bound, parsed};
#[cfg(feature = "postgres")]
use super::plpgsql;
use super::slips::{added_key, conflict_marker, pasted_character, stray_comma};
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
