//! How the databases differ, as far as planning and running care.

use migrate_plan::Dialect;

/// What a database can do. Shared code asks these, and not which database it has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capabilities {
    /// Whether objects live in schemas inside the database. If not, a qualified name points to
    /// another database.
    pub has_schemas: bool,
    /// Whether a rollback takes back schema changes. If not, each commits by itself, and may fail
    /// halfway.
    pub has_transactional_ddl: bool,
    /// Whether a file's own `COMMIT` can matter to its later statements.
    pub commit_is_observable: bool,
    /// Whether a lock that was not granted is worth another attempt. SQLite has already waited its
    /// busy timeout.
    pub retries_locks: bool,
    /// Whether the server shows which tables a transaction wrote.
    pub observes_changes: bool,
    /// Whether a write that fails may keep the rows it had changed, as with SQLite's `OR FAIL`.
    pub failed_write_may_keep_rows: bool,
    /// Whether stored code can use the routines and tables of another database.
    pub calls_other_databases: bool,
    /// Whether a routine can be written in any language that is installed.
    pub has_pluggable_languages: bool,
    /// Whether a table can become another's partition or heir, and take over its triggers.
    pub has_table_inheritance: bool,
    /// Whether there are large objects, which functions write and no statement names.
    pub has_large_objects: bool,
    /// Whether the catalog lists constraints as objects of their own.
    pub lists_constraints: bool,
    /// Whether a virtual table keeps its rows in other tables, which are renamed with it.
    pub has_shadow_tables: bool,
    /// Whether `DROP TABLE` first deletes the rows, which sets off foreign key actions.
    pub drop_table_deletes_rows: bool,
    /// Whether a constraint can say `ON CONFLICT REPLACE`, so that an insert deletes rows.
    pub constraints_can_replace: bool,
}

impl Capabilities {
    pub fn of(dialect: Dialect) -> Self {
        match dialect {
            Dialect::Sqlite => Self {
                has_schemas: false,
                has_transactional_ddl: true,
                commit_is_observable: false,
                retries_locks: false,
                observes_changes: false,
                failed_write_may_keep_rows: true,
                calls_other_databases: false,
                has_pluggable_languages: false,
                has_table_inheritance: false,
                has_large_objects: false,
                lists_constraints: false,
                has_shadow_tables: true,
                drop_table_deletes_rows: true,
                constraints_can_replace: true,
            },
            Dialect::Postgres => Self {
                has_schemas: true,
                has_transactional_ddl: true,
                commit_is_observable: true,
                retries_locks: true,
                observes_changes: true,
                failed_write_may_keep_rows: false,
                calls_other_databases: false,
                has_pluggable_languages: true,
                has_table_inheritance: true,
                has_large_objects: true,
                lists_constraints: true,
                has_shadow_tables: false,
                drop_table_deletes_rows: false,
                constraints_can_replace: false,
            },
            Dialect::MySql => Self {
                has_schemas: false,
                has_transactional_ddl: false,
                commit_is_observable: false,
                retries_locks: true,
                observes_changes: false,
                failed_write_may_keep_rows: false,
                calls_other_databases: true,
                has_pluggable_languages: false,
                has_table_inheritance: false,
                has_large_objects: false,
                lists_constraints: false,
                has_shadow_tables: false,
                drop_table_deletes_rows: false,
                constraints_can_replace: false,
            },
        }
    }
}
