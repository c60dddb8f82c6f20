//! The commands for a database that is being worked on, or that a test owns.

use super::error::Error;
use super::migrations::Migrations;
use super::report::Report;
use super::runner::{Done, Runner};
use crate::db::Database;
use crate::planning::work::Goal;
use crate::run::redo::take_back_newest;
use crate::run::reset::{empty, reset};

impl Migrations {
    /// Migrates a database that a test owns. It takes no backup, and takes over the history that
    /// `#[sqlx::test]` leaves when it applies the same folder first.
    ///
    /// # Errors
    ///
    /// As [`run`](Self::run).
    pub async fn run_for_test(&self, database: impl Into<Database>) -> Result<Report, Error> {
        let runner = self.runner().no_backup(true).adopt(true);
        runner.run(database).await
    }
}

impl Runner {
    /// Lets [`down`](Self::down) and [`redo`](Self::redo) take back a migration that has no down
    /// script, by restoring the whole database as it was before. What has been written since moves
    /// to a rescue copy.
    pub fn allow_restore(mut self, allow: bool) -> Self {
        self.options.allow_restore = allow;
        self
    }

    /// Takes back the newest applied migration. Its file may have been edited, unless it is locked.
    ///
    /// # Errors
    ///
    /// If it has no down script, and no restore is allowed or possible; otherwise as
    /// [`run`](Self::run).
    pub async fn down(self, database: impl Into<Database>) -> Result<Report, Error> {
        self.take_back(database.into(), Goal::DownOne).await
    }

    /// Takes back the newest applied migration, and applies its file as it is now. If that fails,
    /// the database is put back as it was before both.
    ///
    /// # Errors
    ///
    /// As [`down`](Self::down), and if nothing is applied or backups are turned off.
    pub async fn redo(self, database: impl Into<Database>) -> Result<Report, Error> {
        self.take_back(database.into(), Goal::Redo).await
    }

    /// Takes a backup, removes all that the database holds, and applies every migration. If that
    /// fails, the database is put back as it was.
    ///
    /// # Errors
    ///
    /// If backups are turned off or would be incomplete; otherwise as [`run`](Self::run).
    pub async fn reset(self, database: impl Into<Database>) -> Result<Report, Error> {
        self.reset_database(database.into()).await
    }

    fn take_back(self, database: Database, goal: Goal) -> Done<Report> {
        Box::pin(async move {
            self.load_backup_key()?;
            let plan = self.plan_to_run()?;
            let probe = self.connect(database).await?;
            let running = self.spawn(probe, |job| {
                Box::pin(async move { take_back_newest(job, &plan, &goal).await })
            });
            Ok(running.await?.1)
        })
    }

    fn reset_database(self, database: Database) -> Done<Report> {
        Box::pin(async move {
            self.load_backup_key()?;
            let plan = self.plan_to_run()?;
            let goal = Goal::Up(self.up_to.clone());
            let probe = self.connect(database).await?;
            let running = self.spawn(probe, |job| {
                Box::pin(async move { reset(job, &plan, &goal).await })
            });
            Ok(running.await?.1)
        })
    }

    /// Takes a backup, and removes all that the database holds.
    pub(crate) async fn empty(self, database: Database) -> Result<Report, Error> {
        self.load_backup_key()?;
        let probe = self.connect(database).await?;
        Ok(self.spawn(probe, |job| Box::pin(empty(job))).await?.1)
    }
}
