//! Creating and dropping the database that a DSN names, which takes a connection to another one.

use migrate_plan::Dialect;

use super::connect_error::DsnError;
use super::database::Database;
use super::dialect::dialect_of;
use super::dsn::DsnContext;
use super::traits::Admin;
use crate::error::Result;
use crate::model::DatabaseAddress;

/// Reads the DSN, and does not connect.
pub(crate) fn of(dsn: &str, context: &DsnContext) -> Result<Box<dyn Admin>> {
    let dsn = dsn.trim();
    match dialect_of(dsn)? {
        #[cfg(feature = "sqlite")]
        Dialect::Sqlite => super::sqlite::admin::of(dsn, context),
        #[cfg(feature = "postgres")]
        Dialect::Postgres => super::postgres::admin::of(dsn, context),
        #[cfg(feature = "mysql")]
        Dialect::MySql => super::mysql::admin::of(dsn, context),
        #[allow(unreachable_patterns)]
        dialect => Err(DsnError::FeatureOff(dialect).into()),
    }
}

pub(crate) fn address_of(database: &Database) -> DatabaseAddress {
    match *database {
        #[cfg(feature = "sqlite")]
        Database::Sqlite(ref pool) => super::sqlite::admin::address(&pool.connect_options()),
        #[cfg(feature = "postgres")]
        Database::Postgres(ref pool) => super::postgres::admin::address(&pool.connect_options()),
        #[cfg(feature = "mysql")]
        Database::MySql(ref pool) => super::mysql::admin::address(&pool.connect_options()),
    }
}

/// The DSN with a SQLite file's relative path taken to start from `folder`.
#[cfg_attr(not(feature = "sqlite"), expect(unused_variables))]
pub fn anchored(dsn: &str, folder: &std::path::Path) -> String {
    #[cfg(feature = "sqlite")]
    if dialect_of(dsn).is_ok_and(|dialect| dialect == Dialect::Sqlite) {
        return super::sqlite::anchored(dsn.trim(), folder);
    }
    dsn.to_owned()
}
