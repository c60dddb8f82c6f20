//! Trying again.

use std::time::Duration;

use tokio::time::Instant;

use super::sqlstate;
use crate::error::{ErrorKind, RunError};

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

    /// An undo that gives up needs an operator, so it tries for longer, unless writers are waiting for it meanwhile.
    pub fn for_undo(holds_writers: bool) -> Self {
        Self::within(Duration::from_secs(if holds_writers { 6 } else { 30 }))
    }

    /// For a read of the whole database, which anybody else's change of schema can disturb.
    pub async fn pause_after(&mut self, problem: &RunError) -> bool {
        let is_blocked = matches!(problem.kind, ErrorKind::LockTimeout | ErrorKind::Deadlock);
        // An object that is being dropped is soon gone. An error that lasts has another cause.
        let may_pass =
            sqlstate::is_about_a_missing_object(problem) && self.pause < Self::LONGEST_PAUSE;
        (is_blocked || may_pass) && self.pause().await
    }

    /// Returns whether another attempt is allowed.
    pub async fn pause(&mut self) -> bool {
        if self.started.elapsed() >= self.limit {
            return false;
        }
        tokio::time::sleep(self.pause).await;
        self.pause = Self::LONGEST_PAUSE.min(self.pause * 2);
        true
    }
}
