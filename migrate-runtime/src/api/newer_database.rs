//! The variable with which an operator lets an old binary start.

use crate::error::HistoryError;

const VARIABLE: &str = "MIGRATE_ALLOW_NEWER_DATABASE";

/// `None` if the variable is not set, or is empty as a template leaves it.
pub(super) fn from_environment() -> Result<Option<bool>, HistoryError> {
    let value = std::env::var_os(VARIABLE).unwrap_or_default();
    match value.to_string_lossy().trim().to_lowercase().as_str() {
        "" => Ok(None),
        "1" | "true" | "yes" | "on" => Ok(Some(true)),
        "0" | "false" | "no" | "off" => Ok(Some(false)),
        _ => Err(HistoryError::NotASwitch(VARIABLE)),
    }
}
