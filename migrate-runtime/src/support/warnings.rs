//! The warnings of one command, on their way to its report.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::temporary::without_temporary_paths;

/// Collects warnings from a run and from its backend. Clones share one list.
///
/// This is the only place that logs at the level `warn`, so that nothing reaches `tracing` and
/// misses the report.
#[derive(Clone, Debug, Default)]
pub(crate) struct Warnings(Arc<Mutex<Vec<String>>>);

impl Warnings {
    /// A list that begins with what was noticed, and logged, before the command reached the
    /// database.
    pub fn starting_with(earlier: &[String]) -> Self {
        Self(Arc::new(Mutex::new(earlier.to_vec())))
    }

    /// Adds a warning, unless the same one is there already.
    pub fn add(&self, warning: impl Into<String>) {
        let warning = without_temporary_paths(&warning.into());
        let mut list = self.list();
        if !list.contains(&warning) {
            tracing::warn!("{warning}");
            list.push(warning);
        }
    }

    pub fn to_vec(&self) -> Vec<String> {
        self.list().clone()
    }

    fn list(&self) -> MutexGuard<'_, Vec<String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
