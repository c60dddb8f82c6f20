//! A fingerprint of a table's rows that does not depend on their order.

use std::fmt;

use crate::format::Content;

/// The sum of the rows' 128-bit hashes. A sum, unlike an exclusive or, keeps equal rows from
/// cancelling out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RowDigest {
    rows: u64,
    sum: u128,
}

impl fmt::Display for RowDigest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} {:032x}", self.rows, self.sum)
    }
}

impl RowDigest {
    pub fn add(&mut self, row: &[u8]) {
        self.rows += 1;
        self.sum = self.sum.wrapping_add(xxhash_rust::xxh3::xxh3_128(row));
    }

    /// Describes a file that holds these rows of `table`.
    #[cfg_attr(not(any(feature = "postgres", feature = "mysql")), expect(dead_code))]
    pub fn content(self, table: &migrate_plan::Name) -> Content {
        Content {
            table: Some(table.clone()),
            rows: self.rows,
            row_digest: Some(format!("{:032x}", self.sum)),
            ..Content::default()
        }
    }
}
