//! Next steps for the failures that files written for another tool typically meet.

use migrate_plan::{Dialect, Statement, StatementKind};

use crate::error::{ErrorKind, RunError};

const MYSQL_FOREIGN_KEY_REFUSALS: [&str; 9] = [
    "1005", "1215", "1217", "1451", "1822", "1824", "1832", "1833", "3730",
];

const FOREIGN_KEY_CHECKS: &str = "if the file was written to run with foreign key checks off, \
    add `session_sql = [\"SET foreign_key_checks = 0\"]` to migrate.toml";
const TABLE_MADE_ELSEWHERE: &str = "if another tool or program makes this table, \
    create it first, or in `session_sql` in migrate.toml";
const NEW_ENUM_VALUE: &str =
    "move `ALTER TYPE … ADD VALUE` to a migration of its own, before this one";
const NOT_REGISTERED: &str = "register it on the pool's connections and migrate from the \
    application; `cargo migrate` has only SQLite's own";

pub(super) fn with_advice(error: RunError, dialect: Dialect, statement: &Statement) -> RunError {
    match advice(&error, dialect, statement) {
        Some(advice) => error.help(advice),
        None => error,
    }
}

fn advice(error: &RunError, dialect: Dialect, statement: &Statement) -> Option<&'static str> {
    if error.kind == ErrorKind::UnknownTable {
        return Some(TABLE_MADE_ELSEWHERE);
    }
    match dialect {
        Dialect::Postgres if error.is_use_of_uncommitted_enum_value() => Some(NEW_ENUM_VALUE),
        Dialect::MySql
            if statement.kind != StatementKind::Data
                && MYSQL_FOREIGN_KEY_REFUSALS.contains(&error.code.as_deref()?) =>
        {
            Some(FOREIGN_KEY_CHECKS)
        }
        // SQLite has one number for all of these, so only its words can pick the advice.
        Dialect::Sqlite => match error.message.split(':').next()? {
            "no such table" => Some(TABLE_MADE_ELSEWHERE),
            "no such function" | "no such collation sequence" | "no such module" => {
                Some(NOT_REGISTERED)
            }
            _ => None,
        },
        _ => None,
    }
}
