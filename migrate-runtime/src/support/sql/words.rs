//! Comparing words of SQL, in any letter case.

/// Whether `wanted` is among `columns`, in any letter case.
pub(crate) fn has_column(columns: &[String], wanted: &str) -> bool {
    columns
        .iter()
        .any(|column| column.eq_ignore_ascii_case(wanted))
}
