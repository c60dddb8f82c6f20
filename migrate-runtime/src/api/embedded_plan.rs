//! The plan as the macro embeds it.

use std::sync::Arc;

use migrate_plan::Plan;
use once_cell::sync::OnceCell;

use crate::error::{HistoryError, Result};

/// One JSON string, which costs the compiler almost nothing where thousands of struct literals
/// would slow every rebuild. It is decoded once, and only when there is work.
pub struct EmbeddedPlan {
    json: &'static str,
    decoded: OnceCell<Arc<Plan>>,
}

impl EmbeddedPlan {
    /// For `embed_migrations!`.
    pub const fn new(json: &'static str) -> Self {
        Self {
            json,
            decoded: OnceCell::new(),
        }
    }

    pub(super) fn decoded(&self) -> Result<Arc<Plan>> {
        let decode = || serde_json::from_str(self.json).map_err(HistoryError::UnreadablePlan);
        Ok(self.decoded.get_or_try_init(decode)?.clone())
    }
}
