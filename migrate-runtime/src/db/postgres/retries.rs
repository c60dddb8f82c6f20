//! Trying again after another session was in the way.

use std::time::Duration;

use tokio::time::Instant;

use super::error::is_about_a_missing_object;
use crate::error::RunError;

/// Growing pauses between attempts, in which the application gets its turn.
pub(super) struct Retries {
    started: Instant,
    limit: Duration,
    pause: Duration,
}

impl Retries {
    const LONGEST_PAUSE: Duration = Duration::from_secs(4);

    pub fn within(limit: Duration) -> Self {
        Self {
            started: Instant::now(),
            limit,
            pause: Duration::from_millis(100),
        }
    }

    pub fn for_statement() -> Self {
        Self::within(Duration::from_secs(15))
    }

    /// An undo that gives up needs an operator, so it tries for longer, unless writers are waiting
    /// for it meanwhile.
    pub fn for_undo(holds_writers: bool) -> Self {
        Self::within(Duration::from_secs(if holds_writers { 6 } else { 30 }))
    }

    /// Like [`Self::pause`], but only if `error` may pass. Anybody else's change of schema can
    /// disturb a read of the whole database.
    pub async fn pause_after(&mut self, error: &RunError) -> bool {
        // An object that is being dropped is soon gone. An error that lasts has another cause.
        let may_pass = is_about_a_missing_object(error) && self.pause < Self::LONGEST_PAUSE;
        (error.is_lock_conflict() || may_pass) && self.pause().await
    }

    /// Pauses, and returns whether another attempt is allowed.
    pub async fn pause(&mut self) -> bool {
        if self.started.elapsed() >= self.limit {
            return false;
        }
        tokio::time::sleep(self.pause).await;
        self.pause = Self::LONGEST_PAUSE.min(self.pause * 2);
        true
    }
}
