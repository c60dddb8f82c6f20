//! Describing a table for the row merge, from the definitions in a catalog. No I/O.

mod expression;
mod survivors;
mod table;
mod types;
mod unique_key;

pub(super) use survivors::Survivors;
pub(super) use table::{keeps_rows_in_place, of_table};
pub(super) use types::{TEXT, is_built_in, split_collation};
