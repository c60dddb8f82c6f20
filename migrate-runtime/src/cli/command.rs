//! Carrying out one command: connecting, running it, and printing its result.

use std::path::PathBuf;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::watch;

use super::error::UsageError;
use super::output::{BackupList, CommandOutput, print_result};
use super::signals::stop_on_signal;
use super::terminal::Terminal;
use crate::api::{Error, Runner};
use crate::db::Database;
use crate::db::database::{self, Missing};
use crate::db::dsn::DsnContext;
use crate::support::stop::Stop;
use crate::support::warnings::Warnings;

/// A server that has gone must not hold up the exit for longer than this.
const CLOSE_PATIENCE: Duration = Duration::from_secs(5);

/// What to do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Action {
    Up,
    Status,
    Plan,
    Down { to: String },
    Adopt { through: Option<String> },
    Rehearse { from: PathBuf },
    Backup,
    Backups,
    Restore { backup: PathBuf, confirmed: bool },
}

/// An action, where to take it, and how to tell of it.
#[allow(missing_docs)]
pub struct Command {
    pub action: Action,
    pub runner: Runner,
    pub dsn: Option<String>,
    pub json: bool,
    pub verbose: bool,
    /// What the front end has noticed.
    pub warnings: Vec<String>,
}

impl Command {
    /// Does it, prints the result, and returns the exit code.
    pub fn execute(mut self) -> BoxFuture<'static, u8> {
        Box::pin(async move {
            let terminal = Terminal::new(self.verbose);
            let (request_stop, stop) = watch::channel(false);
            let mut connector = Connector {
                dsn: self.dsn,
                context: DsnContext {
                    history_table: self.runner.history_table(),
                    pool_is_for_application: false,
                    warnings: Warnings::starting_with(&self.warnings),
                },
                stop: Stop(stop),
                opened: None,
            };
            self.runner.options.progress = terminal.progress();
            self.runner.stop = Some(connector.stop.clone());
            let work = async {
                let result = act(self.action, self.runner, &mut connector).await;
                connector.close().await;
                result
            };
            let result = tokio::select! {
                result = work => result,
                never = stop_on_signal(&request_stop, &terminal) => never,
            };
            terminal.clear();
            let warnings = connector.context.warnings.to_vec();
            print_result(
                result.map_err(|error| error.with_warnings(warnings)),
                self.json,
            )
        })
    }
}

/// Whatever can be refused without the database is refused before connecting, which may create a
/// SQLite file.
async fn act(
    action: Action,
    mut runner: Runner,
    connector: &mut Connector,
) -> Result<CommandOutput, Error> {
    runner.options.check_backup_dir().map_err(Error::refused)?;
    Ok(match action {
        Action::Up => {
            let database = connector.open(Missing::Create, &mut runner).await?;
            runner.run(database).await?.into()
        }
        Action::Status => {
            let database = connector.open(Missing::UseEmpty, &mut runner).await?;
            runner.status(database).await?.into()
        }
        Action::Plan => {
            let database = connector.open(Missing::UseEmpty, &mut runner).await?;
            runner.plan(database).await?.into()
        }
        Action::Down { to } => {
            let database = connector.open(Missing::Refuse, &mut runner).await?;
            runner.down_to(database, &to).await?.into()
        }
        Action::Adopt { through } => {
            let database = connector.open(Missing::Refuse, &mut runner).await?;
            runner
                .adopt_history(database, through.as_deref())
                .await?
                .into()
        }
        Action::Rehearse { from } => {
            let database = connector.open(Missing::Create, &mut runner).await?;
            runner.rehearse(database, from).await?.into()
        }
        Action::Backup => {
            let database = connector.open(Missing::Refuse, &mut runner).await?;
            runner.backup(database).await?.into()
        }
        Action::Backups => BackupList {
            backups: runner.backups()?,
        }
        .into(),
        Action::Restore { backup, confirmed } => {
            if !confirmed {
                return Err(Error::refused(UsageError::UnconfirmedRestore));
            }
            let backup = runner.verified(&backup).await?;
            let database = connector.open(Missing::Create, &mut runner).await?;
            runner.restore_verified(database, backup).await?.into()
        }
    })
}

/// Opens the command's database when it is needed, and closes it however the command ends.
struct Connector {
    dsn: Option<String>,
    context: DsnContext,
    stop: Stop,
    opened: Option<Database>,
}

impl Connector {
    /// The warnings about the DSN go to `runner`, for its report.
    async fn open(&mut self, missing: Missing, runner: &mut Runner) -> Result<Database, Error> {
        let Some(dsn) = &self.dsn else {
            return Err(Error::refused(UsageError::NoDatabase));
        };
        let opening = database::open(dsn, missing, &self.context);
        let database = self
            .stop
            .abandoning(opening)
            .await
            .map_err(Error::refused)?;
        runner
            .options
            .warnings
            .extend(self.context.warnings.to_vec());
        self.opened = Some(database.clone());
        Ok(database)
    }

    /// Closing lets SQLite fold its WAL into the file.
    async fn close(&mut self) {
        if let Some(database) = self.opened.take() {
            let _ = tokio::time::timeout(CLOSE_PATIENCE, database.close()).await;
        }
    }
}
