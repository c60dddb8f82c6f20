//! `database create`, `drop` and `reset`, which need a DSN where other commands take a pool.

use std::fmt;
use std::path::PathBuf;

use serde::Serialize;

use super::connector::Connector;
use crate::api::{Error, Report, Runner};
use crate::db::database::{Missing, open};
use crate::db::dsn::DsnContext;
use crate::error::{RunError, StartOverError};
use crate::model::RescueCopy;
use crate::run::status::MigrationState;

/// What `create` or `drop` did.
#[derive(Serialize)]
pub(super) struct DatabaseChange {
    outcome: Change,
    database: String,
    backup: Option<PathBuf>,
    rescue_copies: Vec<RescueCopy>,
    warnings: Vec<String>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Change {
    Created,
    Exists,
    Dropped,
    Missing,
}

pub(super) fn check_consent(
    verb: &'static str,
    confirmed: bool,
    connector: &Connector,
) -> Result<(), Error> {
    let database = connector.admin()?.address().to_string();
    if confirmed {
        return Ok(());
    }
    Err(Error::refused(StartOverError::Unconfirmed {
        verb,
        database,
    }))
}

pub(super) async fn create(connector: &Connector) -> Result<DatabaseChange, Error> {
    let admin = connector.admin()?;
    if connector.unless_stopped(admin.exists()).await? {
        return DatabaseChange::new(Change::Exists, connector);
    }
    if let Err(error) = admin.create().await {
        // Another process may have been quicker.
        if admin.exists().await.unwrap_or(false) {
            return DatabaseChange::new(Change::Exists, connector);
        }
        let error = error.during(format_args!("cannot create {}", admin.address()));
        let help = "use an account that may create databases, or have this one created";
        return Err(Error::refused(error.help(help)));
    }
    DatabaseChange::new(Change::Created, connector)
}

pub(super) async fn set_up(mut runner: Runner, connector: &mut Connector) -> Result<Report, Error> {
    create(connector).await?;
    let database = connector.open(Missing::Create, &mut runner).await?;
    runner.run(database).await
}

pub(super) async fn reset(mut runner: Runner, connector: &mut Connector) -> Result<Report, Error> {
    create(connector).await?;
    let database = connector.open(Missing::Create, &mut runner).await?;
    runner.reset(database).await
}

/// The database is emptied first, since only that saves the rows that are written meanwhile.
pub(super) async fn drop(
    mut runner: Runner,
    connector: &mut Connector,
    force: bool,
) -> Result<DatabaseChange, Error> {
    let admin = connector.admin()?;
    if !connector.unless_stopped(admin.exists()).await? {
        return DatabaseChange::new(Change::Missing, connector);
    }
    connector.unless_stopped(admin.check_drop(force)).await?;
    let database = connector.open(Missing::Refuse, &mut runner).await?;
    let emptied = runner.clone().empty(database).await?;
    connector.close().await;
    let mut change = DatabaseChange::new(Change::Dropped, connector)?;
    if let Err(error) = admin.drop_database(force).await {
        let error = error.during(format_args!("cannot drop {}", change.database));
        return Err(put_back(runner, connector, &emptied, error).await);
    }
    change.backup = emptied.backup;
    change.rescue_copies = emptied.rescue_copies;
    change.warnings = emptied.warnings;
    Ok(change)
}

/// Fills a database again that was emptied, and that `cause` then kept from being dropped.
async fn put_back(
    mut runner: Runner,
    connector: &mut Connector,
    emptied: &Report,
    cause: RunError,
) -> Error {
    let Some(copy) = emptied.rescue_copies.last() else {
        return Error::refused(cause);
    };
    let restored = match connector.open(Missing::Refuse, &mut runner).await {
        Ok(database) => runner.restore(database, &copy.path).await,
        Err(error) => Err(error),
    };
    match restored {
        Ok(restoration) => {
            let note = format!(
                "it had been emptied, and was restored from {}",
                copy.path.display()
            );
            Error::refused(cause).with_warnings([vec![note], restoration.warnings].concat())
        }
        Err(error) => {
            let failure = error.report().failed.as_ref();
            Error::needs_operator(StartOverError::NotPutBack {
                cause: cause.message,
                obstacle: failure.map(ToString::to_string).unwrap_or_default(),
                copy: copy.path.clone(),
            })
        }
    }
}

/// For `init`: whether the history table of `runner` has rows, and none of them is of its files. A
/// database that cannot be read shows nothing.
pub async fn holds_another_set(runner: Runner, dsn: &str) -> bool {
    let context = DsnContext::without_folder();
    let Ok(database) = open(dsn, Missing::Refuse, &context).await else {
        return false;
    };
    let status = runner.status(&database).await;
    database.close().await;
    let lines = status.map(|status| status.migrations).unwrap_or_default();
    let has = |state| lines.iter().any(|line| line.state == state);
    has(MigrationState::Unknown) && !has(MigrationState::Applied)
}

impl DatabaseChange {
    fn new(outcome: Change, connector: &Connector) -> Result<Self, Error> {
        Ok(Self {
            outcome,
            database: connector.admin()?.address().to_string(),
            backup: None,
            rescue_copies: Vec::new(),
            warnings: connector.context.warnings.to_vec(),
        })
    }
}

impl fmt::Display for DatabaseChange {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let database = &self.database;
        match self.outcome {
            Change::Created => write!(formatter, "Created {database}.")?,
            Change::Exists => write!(formatter, "{database} exists already.")?,
            Change::Dropped => write!(formatter, "Dropped {database}.")?,
            Change::Missing => write!(formatter, "{database} does not exist.")?,
        }
        if let Some(backup) = &self.backup {
            write!(formatter, "\n  backup       {}", backup.display())?;
        }
        for copy in &self.rescue_copies {
            write!(formatter, "\n  rescue copy  {}", copy.path.display())?;
        }
        for warning in &self.warnings {
            write!(formatter, "\n  warning      {warning}")?;
        }
        Ok(())
    }
}
