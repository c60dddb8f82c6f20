//! How the databases differ, as far as planning and running care.

use migrate_plan::Dialect;

/// What a database can do. Shared code asks these, and not which database it has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capabilities {
    /// Whether objects live in schemas inside the database. If not, a qualified name points to another database.
    pub has_schemas: bool,
    /// Whether a rollback takes back schema changes. If not, each commits by itself, and may fail halfway.
    pub has_transactional_ddl: bool,
    /// Whether a file's own `COMMIT` can matter to its later statements.
    pub commit_is_observable: bool,
    /// Whether a table can be locked against writers only inside a transaction.
    pub locks_need_transaction: bool,
    /// Whether a lock that was not granted is worth another attempt. SQLite has already waited its busy timeout.
    pub retries_locks: bool,
    /// Whether the server shows which tables a transaction wrote.
    pub observes_changes: bool,
    /// Whether a write that fails may keep the rows it had changed, as with SQLite's `OR FAIL`.
    pub failed_write_may_keep_rows: bool,
}

impl Capabilities {
    pub fn of(dialect: Dialect) -> Self {
        match dialect {
            Dialect::Sqlite => Self {
                has_schemas: false,
                has_transactional_ddl: true,
                commit_is_observable: false,
                locks_need_transaction: false,
                retries_locks: false,
                observes_changes: false,
                failed_write_may_keep_rows: true,
            },
            Dialect::Postgres => Self {
                has_schemas: true,
                has_transactional_ddl: true,
                commit_is_observable: true,
                locks_need_transaction: true,
                retries_locks: true,
                observes_changes: true,
                failed_write_may_keep_rows: false,
            },
            Dialect::MySql => Self {
                has_schemas: false,
                has_transactional_ddl: false,
                commit_is_observable: false,
                locks_need_transaction: false,
                retries_locks: true,
                observes_changes: false,
                failed_write_may_keep_rows: false,
            },
        }
    }
}
