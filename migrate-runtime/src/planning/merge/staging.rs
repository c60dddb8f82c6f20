//! The staging tables of one table's merge.

use super::table::MergeTable;
use crate::db::StagingTable;
use crate::model::{Column, ColumnKind, TableShape};

/// What is to happen to the row, as an [`Action`].
pub(super) const ACTION: &str = "migrate~action";
/// 1 if undo could not do for the row what it would have done without the application.
pub(super) const CONFLICT: &str = "migrate~conflict";
/// 1 if the row has a value that is not from before the stage. The other rows were all there
/// together once, and so cannot break a check or collide with each other.
pub(super) const MIXED: &str = "migrate~mixed";
/// 1 once a live value has had to give way to an old one, and 2 once to NULL or to nothing.
pub(super) const OVERRULED: &str = "migrate~overruled";
/// The row's number among the old rows, if it is one of them.
pub(super) const OLD_ROW: &str = "migrate~old";
/// The row's number among the new rows, if it is one of them.
pub(super) const NEW_ROW: &str = "migrate~new";
const FLAGS: [&str; 6] = [ACTION, CONFLICT, MIXED, OVERRULED, OLD_ROW, NEW_ROW];

/// The first three leave the row in the table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Insert = 1,
    Update = 2,
    /// An update that has to be a delete and an insert.
    Replace = 3,
    /// The stage inserted the row.
    Delete = 4,
    /// The row cannot exist in the old schema.
    Evict = 5,
    /// The stage deleted the row, and it does not come back.
    Skip = 6,
}

/// The column of the targets that holds the `position`th part of the live row's key.
pub(super) fn live_key_column(position: usize) -> String {
    format!("migrate~key{position}")
}

/// A staging table for the old or the new rows of a table of this shape.
pub(crate) fn rows_staging(number: usize, shape: &TableShape, key: Vec<String>) -> StagingTable {
    let columns = shape.stored_columns();
    StagingTable {
        number,
        columns: columns
            .map(|column| plain_column(&column.name, &column.data_type))
            .collect(),
        indexes: if key.is_empty() {
            Vec::new()
        } else {
            vec![key]
        },
    }
}

/// The staging table for the targets of `table`, if its rows are merged. `lookups` has the columns
/// of each constraint that will be checked.
pub(crate) fn targets_staging(
    number: usize,
    table: &MergeTable,
    lookups: Vec<Vec<String>>,
) -> Option<StagingTable> {
    let before = &table.before;
    let key = table.rows.as_ref()?.key.iter();
    let live_key: Vec<_> = key
        .filter_map(|&at| Some(&table.columns[at].present.as_ref()?.now))
        .collect();
    let mut columns: Vec<_> = FLAGS.map(|flag| plain_column(flag, "integer")).into();
    let key_names: Vec<_> = (0..live_key.len()).map(live_key_column).collect();
    for (name, column) in key_names.iter().zip(live_key) {
        columns.push(plain_column(name, &column.data_type));
    }
    for column in &before.columns {
        let mut staged = plain_column(&column.name, &column.data_type);
        staged.default.clone_from(&column.default);
        if !column.is_stored() {
            staged.kind = column.kind.clone();
        }
        columns.push(staged);
    }
    let spelled = |name: &String| Some(before.column(name)?.name.clone());
    let mut lookups: Vec<Vec<_>> = lookups
        .iter()
        .map(|lookup| lookup.iter().filter_map(spelled).collect())
        .collect();
    if !lookups.is_empty() {
        lookups.push(key_names);
    }
    lookups.retain(|lookup| !lookup.is_empty());
    lookups.sort();
    lookups.dedup();
    Some(StagingTable {
        number,
        columns,
        indexes: lookups,
    })
}

fn plain_column(name: &str, data_type: &str) -> Column {
    Column {
        name: name.to_owned(),
        data_type: data_type.to_owned(),
        is_nullable: true,
        default: None,
        kind: ColumnKind::Plain,
    }
}
