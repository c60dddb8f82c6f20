//! `backups` and `restore`.

use std::fmt;
use std::path::Path;

use serde::Serialize;

use super::connector::Connector;
use super::error::UsageError;
use crate::api::{Error, Runner};
use crate::db::database::Missing;
use crate::model::DatabaseAddress;
use crate::run::backup::BackupInfo;
use crate::run::restore::Restoration;
use crate::storage::Backup;
use crate::support::wording::{counted, time};

#[derive(Serialize)]
pub(super) struct BackupList {
    backups: Vec<BackupInfo>,
    warnings: Vec<String>,
    /// The database that the list is limited to.
    #[serde(skip)]
    database: Option<DatabaseAddress>,
    #[serde(skip)]
    left_out: usize,
}

/// It does not connect, because the database may be gone.
pub(super) fn list(runner: &Runner, connector: &Connector) -> Result<BackupList, Error> {
    let mut database = None;
    if connector.dsn.is_some() {
        database = Some(connector.admin()?.address());
    }
    let (backups, left_out) = match &database {
        Some(address) => runner.backups_at(address)?,
        None => (runner.backups()?, 0),
    };
    Ok(BackupList {
        backups,
        warnings: runner.unreadable_backups()?,
        database,
        left_out,
    })
}

pub(super) async fn restore(
    mut runner: Runner,
    connector: &mut Connector,
    name: &Path,
    confirmed: bool,
) -> Result<Restoration, Error> {
    let address = connector.admin()?.address();
    let backup = runner.find_backup(name, &address)?;
    if !confirmed {
        return Err(ask_for_consent(&backup, &address));
    }
    let backup = runner.verified(backup.path()).await?;
    let database = connector.open(Missing::Create, &mut runner).await?;
    runner.restore_verified(database, backup).await
}

fn ask_for_consent(backup: &Backup, address: &DatabaseAddress) -> Error {
    let manifest = &backup.manifest;
    let info = BackupInfo::from(backup);
    let mut taken = format!("taken at {}", time(manifest.created_at));
    if let (Some(migration), false) = (&info.precedes, info.precedes_down) {
        taken = format!("{taken}, before {migration}");
    }
    let replaced = match manifest.tables {
        Some(_) => format!("some tables of {address}"),
        None => format!("all of {address}"),
    };
    let refusal = Error::refused(UsageError::UnconfirmedRestore {
        replaced,
        backup: format!("{} ({taken})", backup.path().display()),
    });
    let origin = &manifest.origin.identity;
    if address.is(origin) {
        return refusal;
    }
    refusal.with_warnings(vec![format!(
        "that backup came from another database, {origin}"
    )])
}

impl fmt::Display for BackupList {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<_> = self.backups.iter().map(BackupInfo::to_string).collect();
        if lines.is_empty() {
            lines.push(match &self.database {
                Some(database) => format!("There are no backups of {database}."),
                None => "There are no backups.".into(),
            });
        }
        if self.left_out > 0 {
            lines.push(format!(
                "Not shown: {} of other databases; `cargo migrate backups --all` lists them.",
                counted(self.left_out, "backup")
            ));
        }
        lines.extend(self.warnings.iter().map(|it| format!("warning: {it}")));
        formatter.write_str(&lines.join("\n"))
    }
}
