//! Finding the backups of one database.

use std::path::Path;

use super::error::Error;
use super::runner::Runner;
use crate::db::{Database, admin};
use crate::error::{RestoreError, Result};
use crate::format::BackupKind;
use crate::model::DatabaseAddress;
use crate::planning::comparison::Comparison;
use crate::run::backup::BackupInfo;
use crate::storage::Backup;

impl Runner {
    /// As [`backups`](Self::backups), but only those of this database. It does not connect.
    ///
    /// # Errors
    ///
    /// If the folder cannot be read.
    pub fn backups_of(&self, database: impl Into<Database>) -> Result<Vec<BackupInfo>, Error> {
        let (own, _) = self.backups_at(&admin::address_of(&database.into()))?;
        Ok(own)
    }

    /// The database's backups, and how many others there are.
    pub(crate) fn backups_at(
        &self,
        address: &DatabaseAddress,
    ) -> Result<(Vec<BackupInfo>, usize), Error> {
        let all = self.options.store().and_then(|store| store.list());
        let all = all.map_err(Error::refused)?;
        let plan = self.plan_or_error().ok();
        let mut own = Vec::new();
        for backup in &all {
            let origin = &backup.manifest.origin;
            if !address.is(&origin.identity) {
                continue;
            }
            let mut info = BackupInfo::from(backup);
            // A copy that no run took precedes the first migration that it lacks.
            if let (None, None, Some(plan)) = (&info.precedes, &backup.manifest.tables, &plan)
                && plan.settings.table.name == origin.history_table.name
            {
                let comparison = Comparison::new(plan, &origin.history);
                info.precedes = comparison.pending().next().map(|it| it.name.clone());
            }
            own.push(info);
        }
        let others = all.len() - own.len();
        Ok((own, others))
    }

    /// The backup that `name` stands for. A copy that is really called `latest` comes first.
    pub(crate) fn find_backup(
        &self,
        name: &Path,
        address: &DatabaseAddress,
    ) -> Result<Backup, Error> {
        let store = self.options.store().map_err(Error::refused)?;
        let opened = store.open(name);
        if opened.is_err() && is_dsn(name) {
            return Err(Error::refused(RestoreError::DsnForBackup));
        }
        if opened.is_ok() || name != Path::new("latest") {
            return opened.map_err(Error::refused);
        }
        let mut listing = store.survey().map_err(Error::refused)?;
        // With rescue copies among them, restoring twice would undo the first restore.
        listing.backups.retain(|backup| {
            let manifest = &backup.manifest;
            let run = manifest.origin.precedes.as_ref();
            address.is(&manifest.origin.identity)
                && manifest.kind != BackupKind::Rescue
                && manifest.tables.is_none()
                && !run.is_some_and(|run| run.follows_emptying)
        });
        let missing = || Error::refused(RestoreError::NoneOfThisDatabase(address.to_string()));
        let newest = listing.backups.pop().ok_or_else(missing)?;
        match listing.unreadable_after(&newest) {
            None => Ok(newest),
            Some(error) => Err(Error::refused(
                error
                    .during("the newest backup cannot be read")
                    .replace_help(format!(
                        "to restore the one before it, name {}",
                        newest.path().display()
                    )),
            )),
        }
    }

    /// A warning for each copy that the lists pass over.
    pub(crate) fn unreadable_backups(&self) -> Result<Vec<String>, Error> {
        let listing = self.options.store().and_then(|store| store.survey());
        let unreadable = listing.map_err(Error::refused)?.unreadable.into_iter();
        Ok(unreadable
            .map(|(_, error)| format!("a copy is not listed: {error}"))
            .collect())
    }
}

/// No message may repeat such a name, which can hold a password.
fn is_dsn(name: &Path) -> bool {
    let text = name.to_string_lossy().to_ascii_lowercase();
    text.contains("password=") || (text.contains("://") && text.contains('@'))
}
