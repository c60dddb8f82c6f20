//! Numbers, times and names as people read them.

use chrono::{DateTime, Utc};
use migrate_plan::Name;

/// "1 table", "2 tables".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// "312 B", "4.2 MiB".
pub(crate) fn size(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(4);
    let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
    let decimals = if power > 0 { 1 } else { 0 };
    let amount = bytes as f64 / 1024_f64.powi(power as i32);
    format!("{amount:.decimals$} {unit}")
}

/// "2026-01-02 03:04:05 UTC".
pub(crate) fn time(at: DateTime<Utc>) -> String {
    at.format("%F %T UTC").to_string()
}

/// A table's name without its schema where that is `public`.
pub(crate) fn table_label(table: &Name) -> String {
    if table.schema.as_deref() == Some("public") {
        table.name.clone()
    } else {
        table.to_string()
    }
}

/// The warning for a stage beside which the application's writes to `tables` are not safe.
pub(crate) fn unprotected_writes(tables: &[Name], obstacle: &str) -> String {
    format!(
        "writers are not held off {}, because {obstacle}: a row that is written meanwhile and that \
         the migration then changes is in no copy, and an undo moves what was written meanwhile \
         to a rescue copy",
        table_list(tables)
    )
}

/// `tables` in backquotes, with commas between them.
pub(crate) fn table_list(tables: &[Name]) -> String {
    let quoted = |table| format!("`{}`", table_label(table));
    tables.iter().map(quoted).collect::<Vec<_>>().join(", ")
}
