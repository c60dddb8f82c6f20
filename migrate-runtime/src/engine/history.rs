//! The history table.

/// A row of the history.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Applied {
    pub filename: String,
    pub checksum: String,
    pub applied_at: String,
}
