//! Which database a command works on, and how it reads names.

use migrate_plan::{Dialect, Name};

use super::capabilities::Capabilities;
use super::database_address::DatabaseAddress;

#[derive(Clone, Debug)]
pub(crate) struct DatabaseInfo {
    pub dialect: Dialect,
    /// The database's name, or its file's stem.
    pub database: String,
    /// Tells databases apart: server and name, or the canonical path. It never holds a password.
    pub identity: String,
    pub server_version: String,
    pub collation: String,
    /// On PostgreSQL, the schemas searched for a bare name, also those that do not exist yet.
    /// Elsewhere empty.
    pub search_path: Vec<String>,
    /// Whether table names that differ only in letter case are the same table.
    pub ignores_case: bool,
}

impl DatabaseInfo {
    pub fn capabilities(&self) -> Capabilities {
        Capabilities::of(self.dialect)
    }

    pub fn address(&self) -> DatabaseAddress {
        DatabaseAddress(self.identity.clone())
    }

    /// Whether the database ends with this process.
    pub fn is_in_memory(&self) -> bool {
        self.identity == ":memory:"
    }

    pub fn is_same_table(&self, left: &Name, right: &Name) -> bool {
        left.schema == right.schema && self.is_same_name(&left.name, &right.name)
    }

    /// `name` as the catalog has it: without the part that only names this database.
    pub fn catalog_name(&self, name: &Name) -> Name {
        match &name.schema {
            Some(qualifier) if self.is_this_database(qualifier) => Name::bare(&name.name),
            _ => name.clone(),
        }
    }

    /// Whether the first part of a qualified name stands for this database, and not for a schema or
    /// another database.
    pub fn is_this_database(&self, qualifier: &str) -> bool {
        match self.dialect {
            Dialect::Postgres => false,
            Dialect::MySql => self.is_same_name(qualifier, &self.database),
            Dialect::Sqlite => qualifier.eq_ignore_ascii_case("main"),
        }
    }

    fn is_same_name(&self, left: &str, right: &str) -> bool {
        if self.ignores_case {
            left.eq_ignore_ascii_case(right)
        } else {
            left == right
        }
    }
}
