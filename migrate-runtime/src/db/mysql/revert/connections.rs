//! The two connections of a revert, and which of them may touch a table.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use super::installer::Installer;
use super::table_alterer::TableAlterer;
use super::target::Target;
use crate::db::mysql::row_loader::{Fidelity, RowLoad, load_rows};
use crate::db::mysql::server::Server;
use crate::db::mysql::write_lock::WriteLock;
use crate::error::Result;
use crate::storage::Backup;

pub(super) struct Connections<'a> {
    pub server: &'a Server,
    pub control: &'a mut MySqlConnection,
    /// The session that holds `write_lock`, if the server grants that.
    pub holder: &'a mut MySqlConnection,
    pub write_lock: &'a mut WriteLock,
}

impl Connections<'_> {
    /// Only the holder can use a locked table, and it can use no other.
    pub fn for_table(&mut self, table: &Name) -> &mut MySqlConnection {
        if self.write_lock.covers(table) {
            self.holder
        } else {
            self.control
        }
    }

    /// The present name of `table`, if its constraints are to be dropped before the swap.
    ///
    /// A table that is not locked for writing has to wait. It refers to nothing that is about to
    /// go, and it may be locked for reading.
    pub fn alterable_before_swap<'t>(&self, table: &Target<'t>) -> Option<&'t Name> {
        let now = table.now?;
        let is_outside_lock = self.write_lock.is_held() && !self.write_lock.covers(now);
        if is_outside_lock { None } else { Some(now) }
    }

    /// Whether the staging table of `table` is under the write lock.
    pub fn has_locked_staging(&self, table: &Target<'_>) -> bool {
        self.write_lock.covers(&Name::bare(&table.staging_name))
    }

    pub fn for_staging(&mut self, table: &Target<'_>) -> &mut MySqlConnection {
        self.for_table(&Name::bare(&table.staging_name))
    }

    /// Fills the empty staging table of `table` from `copy`.
    pub async fn load_rows(&mut self, table: &Target<'_>, copy: &Backup) -> Result<Fidelity> {
        let load = RowLoad {
            name: table.name,
            definition: &table.definition,
            staging_name: &table.staging_name,
            condition: None,
            is_shared: !self.has_locked_staging(table),
        };
        let server = self.server;
        load_rows(self.for_staging(table), server, &load, copy).await
    }

    /// Alters the table that has this name at the moment, which may be locked.
    pub fn alterer<'s>(&'s mut self, table: &'s str) -> TableAlterer<'s> {
        let server = self.server;
        TableAlterer::new(self.for_table(&Name::bare(table)), server, table)
    }

    pub fn installer(&mut self) -> Installer<'_> {
        Installer::new(self.control, self.server)
    }

    /// Drops a table that may be locked, or drops or creates its triggers.
    pub fn installer_under_lock(&mut self, table: &Name) -> Installer<'_> {
        let server = self.server;
        Installer::new(self.for_table(table), server)
    }

    pub async fn release_writers(&mut self) -> Result<()> {
        self.write_lock.release(self.holder).await
    }
}
