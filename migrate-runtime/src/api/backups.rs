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
        if opened.is_ok() || name != Path::new("latest") {
            return opened.map_err(Error::refused);
        }
        let mut backups = store.list().map_err(Error::refused)?;
        // With rescue copies among them, restoring twice would undo the first restore.
        backups.retain(|backup| {
            let manifest = &backup.manifest;
            address.is(&manifest.origin.identity)
                && manifest.kind != BackupKind::Rescue
                && manifest.tables.is_none()
        });
        let missing = || Error::refused(RestoreError::NoneOfThisDatabase(address.to_string()));
        backups.pop().ok_or_else(missing)
    }
}
