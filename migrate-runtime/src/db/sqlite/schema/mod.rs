//! Reading `sqlite_schema` and the pragmas into a catalog.

mod cache;
mod detail;
mod functions;
mod reader;
mod statistics;
mod tables;
mod virtual_tables;

pub(super) use detail::{Detail, Storage, has_no_shadows};
pub(super) use reader::{CatalogReader, settings_id};
pub(super) use statistics::{STATISTICS_TABLES, samples_id};
pub(super) use tables::ROWID_NAMES;
pub(super) use virtual_tables::reconnect_virtual_tables;
