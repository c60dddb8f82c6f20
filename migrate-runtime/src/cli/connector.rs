//! A command's way to its database.

use std::time::Duration;

use super::error::UsageError;
use crate::api::{Error, Runner};
use crate::db::database::{self, Missing};
use crate::db::dsn::DsnContext;
use crate::db::{Admin, Database, admin};
use crate::error::Result;
use crate::support::stop::Stop;

/// A server that has gone must not hold up the exit for longer than this.
const CLOSE_PATIENCE: Duration = Duration::from_secs(5);

/// Opens the command's database when it is needed, and closes it however the command ends.
pub(super) struct Connector {
    pub dsn: Option<String>,
    pub context: DsnContext,
    pub stop: Stop,
    pub opened: Option<Database>,
}

impl Connector {
    /// The warnings about the DSN go to `runner`, for its report.
    pub async fn open(&mut self, missing: Missing, runner: &mut Runner) -> Result<Database, Error> {
        let Some(dsn) = &self.dsn else {
            return Err(Error::refused(UsageError::NoDatabase));
        };
        let opening = database::open(dsn, missing, &self.context);
        let database = self.unless_stopped(opening).await?;
        runner
            .options
            .warnings
            .extend(self.context.warnings.to_vec());
        self.opened = Some(database.clone());
        Ok(database)
    }

    /// The database as seen from outside. This does not connect.
    pub fn admin(&self) -> Result<Box<dyn Admin>, Error> {
        let dsn = self.dsn.as_ref().ok_or(UsageError::NoDatabase);
        admin::of(dsn.map_err(Error::refused)?, &self.context).map_err(Error::refused)
    }

    /// Waits for `work`, unless a signal comes first.
    pub async fn unless_stopped<T>(
        &self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T, Error> {
        self.stop.abandoning(work).await.map_err(Error::refused)
    }

    /// Closing lets SQLite fold its WAL into the file.
    pub async fn close(&mut self) {
        if let Some(database) = self.opened.take() {
            let _ = tokio::time::timeout(CLOSE_PATIENCE, database.close()).await;
        }
    }
}
