//! A command from start to exit code. The application's flags and `cargo migrate` both come here.

mod flags;
mod foreign_arguments;
mod terminal;

use std::fmt::Display;
use std::io::Write;
use std::path::PathBuf;

use futures_util::future::BoxFuture;
use serde::Serialize;
use tokio::sync::watch;

#[cfg(feature = "clap")]
pub use self::flags::MigrateArgs;
pub use self::terminal::wants_colour;

use self::terminal::Terminal;
use crate::api::{Error, Runner};
use crate::db::database::{self, Missing};
use crate::db::dsn::DsnContext;
use crate::error::{ErrorKind, RunError};
use crate::run::backup::BackupInfo;
use crate::storage::Store;
use crate::support::stop::Stop;
use crate::support::warnings::Warnings;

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

/// What a command has to say, for people and as JSON.
struct Said {
    text: String,
    json: serde_json::Result<String>,
}

impl<T: Display + Serialize> From<T> for Said {
    fn from(value: T) -> Self {
        Self {
            text: value.to_string(),
            json: serde_json::to_string_pretty(&value),
        }
    }
}

impl Command {
    /// Does it, prints the result, and returns the exit code.
    pub fn execute(mut self) -> BoxFuture<'static, u8> {
        Box::pin(async move {
            let (terminal, json) = (Terminal::new(self.verbose), self.json);
            let (stop, stopped) = watch::channel(false);
            self.runner.options.progress = terminal.progress();
            self.runner.stop = Some(Stop(stopped));
            let context = DsnContext {
                history_table: self.runner.history_table(),
                warnings: Warnings::starting_with(&self.warnings),
            };
            let result = tokio::select! {
                result = self.act(&context) => result,
                never = stop_on_signal(&stop, &terminal) => never,
            };
            terminal.clear();
            let warnings = context.warnings.to_vec();
            conclude(result.map_err(|error| error.with_warnings(warnings)), json)
        })
    }

    async fn act(self, context: &DsnContext) -> Result<Said, Error> {
        let Self {
            action,
            mut runner,
            dsn,
            ..
        } = self;
        let usage = |message: &str, help: &str| {
            Error::refused(RunError::new(ErrorKind::Usage, message).help(help))
        };
        // Checked before connecting, which may create a file. Other trouble with the folder matters only if it is used.
        let options = &runner.options;
        if let Err(problem) = Store::locate(options.backup_dir.as_deref(), options.progress.clone())
            && problem.kind == ErrorKind::Usage
        {
            return Err(Error::refused(problem));
        }
        let mut backup = None;
        let missing = match &action {
            Action::Backups => {
                return Ok(BackupList {
                    backups: runner.backups()?,
                }
                .into());
            }
            Action::Restore {
                confirmed: false, ..
            } => {
                return Err(usage(
                    "a restore replaces what the database holds",
                    "pass --yes to go ahead; a rescue copy is saved first",
                ));
            }
            // Checked before connecting, which may create a file.
            Action::Restore { backup: path, .. } => {
                backup = Some(runner.verified(path).await?);
                Missing::Create
            }
            Action::Up | Action::Rehearse { .. } => Missing::Create,
            Action::Status | Action::Plan => Missing::Imagine,
            Action::Down { .. } | Action::Adopt { .. } | Action::Backup => Missing::Refuse,
        };
        let dsn =
            dsn.ok_or_else(|| usage("no database is named", "pass --dsn, or set DATABASE_URL"))?;
        let stop = runner.stop.clone();
        let opening = database::open(&dsn, missing, context);
        let database = match &stop {
            Some(stop) => stop.abandoning(opening).await,
            None => opening.await,
        }
        .map_err(Error::refused)?;
        runner.options.warnings.extend(context.warnings.to_vec());
        let said = match (action, backup) {
            (_, Some(backup)) => runner
                .restore_verified(database.clone(), backup)
                .await
                .map(Said::from),
            (Action::Status, _) => runner.status(&database).await.map(Said::from),
            (Action::Plan, _) => runner.plan(&database).await.map(Said::from),
            (Action::Down { to }, _) => runner.down_to(&database, &to).await.map(Said::from),
            (Action::Adopt { through }, _) => runner
                .adopt_history(&database, through.as_deref())
                .await
                .map(Said::from),
            (Action::Rehearse { from }, _) => {
                runner.rehearse(&database, from).await.map(Said::from)
            }
            (Action::Backup, _) => runner.backup(&database).await.map(Said::from),
            (Action::Up | Action::Backups | Action::Restore { .. }, _) => {
                runner.run(&database).await.map(Said::from)
            }
        };
        // Closing lets SQLite fold its WAL into the file. A server that has gone must not hold up the exit.
        let _ = tokio::time::timeout(std::time::Duration::from_secs(5), database.close()).await;
        said
    }
}

/// JSON goes to standard output whatever the outcome. A reader that has gone away changes no exit code.
fn conclude(result: Result<Said, Error>, json: bool) -> u8 {
    let (said, code) = match result {
        Ok(said) => (said, 0),
        Err(error) => (Said::from(error.report()), error.exit_code()),
    };
    if code != 0 {
        terminal::print_error(&said.text);
    }
    if json {
        let _ = writeln!(
            std::io::stdout(),
            "{}",
            said.json.unwrap_or_else(
                |error| serde_json::json!({ "error": error.to_string() }).to_string()
            )
        );
    } else if code == 0 {
        let _ = writeln!(std::io::stdout(), "{}", said.text);
    }
    code
}

/// The first Ctrl-C or SIGTERM stops the run in good order. The second leaves the undo to the next start.
async fn stop_on_signal<Never>(stop: &watch::Sender<bool>, terminal: &Terminal) -> Never {
    #[cfg(unix)]
    let mut terminate =
        tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate()).ok();
    loop {
        #[cfg(unix)]
        tokio::select! {
            Ok(()) = tokio::signal::ctrl_c() => {}
            Some(()) = async { terminate.as_mut()?.recv().await } => {}
            else => std::future::pending().await,
        }
        #[cfg(not(unix))]
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending::<()>().await;
        }
        if stop.send_replace(true) {
            terminal.clear();
            terminal::print_error("stopped at once; the next start undoes what is left");
            std::process::exit(3);
        }
        terminal.line(
            "stopping, and undoing what was done; a second signal leaves that to the next start",
        );
    }
}

#[derive(Serialize)]
struct BackupList {
    backups: Vec<BackupInfo>,
}

impl Display for BackupList {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let lines: Vec<_> = self.backups.iter().map(BackupInfo::to_string).collect();
        if lines.is_empty() {
            formatter.write_str("There are no backups.")
        } else {
            formatter.write_str(&lines.join("\n"))
        }
    }
}
