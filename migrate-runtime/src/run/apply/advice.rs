//! Next steps for the failures that files written for another tool typically meet.

use migrate_plan::{Dialect, Statement, StatementKind};

use crate::error::{ErrorKind, RunError};

pub(super) fn with_advice(error: RunError, dialect: Dialect, statement: &Statement) -> RunError {
    const REFUSED_FOR_A_FOREIGN_KEY: [&str; 9] = [
        "1005", "1215", "1217", "1451", "1822", "1824", "1832", "1833", "3730",
    ];

    let is_for_a_key = error
        .code
        .as_deref()
        .is_some_and(|code| REFUSED_FOR_A_FOREIGN_KEY.contains(&code));
    // SQLite has one number for all of these, so only its words can pick the advice.
    let says = |words: &str| dialect == Dialect::Sqlite && error.message.starts_with(words);
    let advice =
        if dialect == Dialect::MySql && is_for_a_key && statement.kind != StatementKind::Data {
            "if the file was written to run with foreign key checks off, add \
         `session_sql = [\"SET foreign_key_checks = 0\"]` to migrate.toml"
        } else if error.kind == ErrorKind::UnknownTable || says("no such table") {
            "if another tool or program makes this table, create it first, or in `session_sql` \
         in migrate.toml"
        } else if error.is_use_of_uncommitted_enum_value() {
            "move `ALTER TYPE … ADD VALUE` to a migration of its own, before this one"
        } else if says("no such function") || says("no such collation") || says("no such module") {
            "register it on the pool's connections and migrate from the application; `cargo \
         migrate` has only SQLite's own"
        } else {
            return error;
        };
    error.help(advice)
}
