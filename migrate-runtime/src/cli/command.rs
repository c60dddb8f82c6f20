//! Carrying out one command: connecting, running it, and printing its result.

use std::path::PathBuf;

use futures_util::future::BoxFuture;
use tokio::sync::watch;

use super::connector::Connector;
use super::output::{CommandOutput, print_result};
use super::signals::stop_on_signal;
use super::terminal::Terminal;
use super::{backups, database};
use crate::api::{Error, Runner};
use crate::db::database::Missing;
use crate::db::dsn::DsnContext;
use crate::support::stop::Stop;
use crate::support::warnings::Warnings;

/// What to do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Action {
    Up,
    Status,
    /// As `Status`, with the exit code 1 unless the database is up to date.
    CheckStatus,
    Plan,
    Down {
        to: String,
    },
    DownOne,
    Redo,
    CreateDatabase,
    /// Creates the database if it is missing, and migrates it.
    SetUpDatabase,
    DropDatabase {
        confirmed: bool,
        force: bool,
    },
    ResetDatabase {
        confirmed: bool,
    },
    Adopt {
        through: Option<String>,
    },
    Rehearse {
        from: PathBuf,
    },
    Backup,
    Backups,
    Restore {
        backup: PathBuf,
        confirmed: bool,
    },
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
                never = terminal.mention_long_waits() => never,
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
        Action::Status | Action::CheckStatus => {
            let database = connector.open(Missing::UseEmpty, &mut runner).await?;
            let status = runner.status(database).await?;
            CommandOutput::of_status(&status, action == Action::CheckStatus)
        }
        Action::Plan => {
            let database = connector.open(Missing::UseEmpty, &mut runner).await?;
            runner.plan(database).await?.into()
        }
        Action::Down { to } => {
            let database = connector.open(Missing::Refuse, &mut runner).await?;
            runner.down_to(database, &to).await?.into()
        }
        Action::DownOne => {
            let database = connector.open(Missing::Refuse, &mut runner).await?;
            runner.down(database).await?.into()
        }
        Action::Redo => {
            let database = connector.open(Missing::Refuse, &mut runner).await?;
            runner.redo(database).await?.into()
        }
        Action::CreateDatabase => database::create(connector).await?.into(),
        Action::SetUpDatabase => database::set_up(runner, connector).await?.into(),
        Action::DropDatabase { confirmed, force } => {
            database::check_consent("drop", confirmed, connector)?;
            database::drop(runner, connector, force).await?.into()
        }
        Action::ResetDatabase { confirmed } => {
            database::check_consent("empty", confirmed, connector)?;
            database::reset(runner, connector).await?.into()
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
        Action::Backups => backups::list(&runner, connector)?.into(),
        Action::Restore { backup, confirmed } => {
            let restoring = backups::restore(runner, connector, &backup, confirmed);
            restoring.await?.into()
        }
    })
}
