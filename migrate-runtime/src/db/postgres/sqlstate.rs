//! What the server's error codes mean.

use crate::error::RunError;

pub(super) const INTERNAL_ERROR: &str = "XX000";

/// The server reports a failed lookup in its catalogs as an internal error.
pub(super) fn is_about_a_missing_object(problem: &RunError) -> bool {
    matches!(
        problem.code.as_deref(),
        Some(INTERNAL_ERROR | "42P01" | "42704" | "3F000")
    )
}

pub(super) fn is_in_failed_transaction(problem: &RunError) -> bool {
    problem.code.as_deref() == Some("25P02")
}
