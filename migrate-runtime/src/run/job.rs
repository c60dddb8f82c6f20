//! What every step of one command has to hand.

use std::time::Duration;

use super::activity::Activity;
use super::options::Options;
use super::probe::HistoryProbe;
use super::target::Target;
use crate::error::Result;
use crate::support::progress::Event;
use crate::support::stop::Stop;
use crate::support::warnings::Warnings;

/// A wait for the lock that lasts longer than this is announced.
const WORTH_MENTIONING: Duration = Duration::from_secs(1);

pub(crate) const WAITING_FOR_LOCK: &str =
    "waiting for another run to end, which holds the migration lock";

/// One command on one database. It only holds things: the work is in the functions and types that
/// borrow it.
pub(crate) struct Job {
    pub target: Target,
    pub options: Options,
    pub stop: Stop,
    pub warnings: Warnings,
    pub activity: Activity,
    is_locked: bool,
    may_write: bool,
}

impl Job {
    pub async fn new(probe: HistoryProbe, options: Options, stop: Stop) -> Result<Self> {
        let warnings = probe.warnings.clone();
        Ok(Self {
            target: Target::open(probe, &options.session_sql).await?,
            options,
            stop,
            warnings,
            activity: Activity::default(),
            is_locked: false,
            may_write: false,
        })
    }

    /// Takes the migration lock for the rest of a command that changes the database, unless it has
    /// it already.
    pub async fn lock(&mut self) -> Result<()> {
        self.lock_for_reading().await?;
        if !self.may_write {
            let timeout = self.options.lock_timeout;
            let preparing = self.target.backend()?.prepare_to_write(timeout);
            wait_for_lock(preparing, &self.options, &self.stop).await?;
            self.may_write = true;
        }
        Ok(())
    }

    /// As [`Self::lock`], for a command that also works on a replica.
    pub async fn lock_for_reading(&mut self) -> Result<()> {
        if !self.is_locked {
            let locking = self.target.backend()?.lock(self.options.lock_timeout);
            wait_for_lock(locking, &self.options, &self.stop).await?;
            self.is_locked = true;
        }
        Ok(())
    }

    /// Tells whoever watches that something which takes a while begins.
    pub fn announce(&self, phase: &str) {
        self.options.progress.emit(Event::Phase(phase));
    }
}

async fn wait_for_lock(
    locking: impl Future<Output = Result<()>>,
    options: &Options,
    stop: &Stop,
) -> Result<()> {
    let announce_wait = async {
        tokio::time::sleep(WORTH_MENTIONING).await;
        options.progress.emit(Event::Phase(WAITING_FOR_LOCK));
        std::future::pending().await
    };
    tokio::select! {
        locked = stop.abandoning(locking) => locked,
        never = announce_wait => never,
    }
}
