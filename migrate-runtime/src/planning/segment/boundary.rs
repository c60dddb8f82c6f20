//! What cutting a file gives.

use std::ops::Range;

/// How many transactions one file may be cut into before neighbours share one. Each costs a
/// checkpoint, and a file with more is a seed and not a series of careful steps.
pub(super) const MOST_ISOLATED_STATEMENTS: usize = 64;

/// Statements of one file that fall into the same stage.
pub(crate) struct Segment {
    pub range: Range<usize>,
    pub atomic: bool,
    /// Whether the file does not ask for that transaction, which only serves to capture its rows.
    pub is_isolated: bool,
    /// Whether it must not share a transaction with what comes before it.
    pub commit_before: bool,
    /// Whether it must not share a transaction with what comes after it.
    pub commit_after: bool,
}

impl Segment {
    pub(super) fn alone(range: Range<usize>, atomic: bool) -> Self {
        Self {
            range,
            atomic,
            is_isolated: false,
            commit_before: true,
            commit_after: true,
        }
    }

    pub(super) fn isolated(range: Range<usize>) -> Self {
        Self {
            is_isolated: true,
            ..Self::alone(range, true)
        }
    }
}
