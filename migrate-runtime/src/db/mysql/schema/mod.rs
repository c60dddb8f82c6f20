//! The database's objects, as the server's `SHOW CREATE` statements describe them.

mod cache;
mod collations;
mod creation_order;
mod detail;
mod element;
mod histogram;
mod incoming_keys;
mod literals;
mod objects;
mod program;
mod qualifier;
mod reader;
mod table_definition;
mod table_reader;
mod time_zone;
mod view_text;

pub(super) use cache::CatalogCache;
pub(super) use creation_order::in_creation_order;
pub(super) use detail::{ObjectDetail, is_readable, with_sequence_positions};
pub(super) use element::{Element, ElementKind};
pub(super) use incoming_keys::IncomingKeys;
pub(super) use objects::{
    default_collation, default_collation_statement, drop_statement, is_hidden_routine, is_package,
    lists_histograms,
};
pub(super) use program::Program;
pub(super) use reader::{CatalogReader, list_relations, read_histograms};
pub(super) use table_definition::{Storage, TableDefinition};
pub(super) use table_reader::{read_table, table_object};
pub(super) use time_zone::{
    UTC, depends_on_zone, select_common_zone, select_zone, stores_zoned_values, zoned_key_values,
};
pub(super) use view_text::is_renamed_by_ddl_on;
