//! Giving staging tables their `CHECK`s before they go live.
//!
//! On MySQL a check's name is unique in the database, and cannot be changed. So the table that is replaced has to give
//! up its own first, which it does only once its replacement is loaded.

use super::Reverter;
use super::load::load;
use super::reshape::Reshaper;
use crate::db::mysql::catalog::{Item, Role};
use crate::db::mysql::dump::depends_on_zone;
use crate::db::mysql::wire::{quoted, send};
use crate::error::Result;

impl Reverter<'_> {
    pub(super) async fn move_checks_to_staging_tables(&mut self) -> Result<()> {
        let server = self.server;
        let reloaded = self.way.tables.iter().filter(|table| table.copy.is_some());
        let needed: Vec<_> = reloaded
            .flat_map(|table| table.shape.all(Role::Check))
            .collect();
        if server.is_mariadb || needed.is_empty() {
            return Ok(());
        }
        let is_needed = |check: &Item| {
            needed
                .iter()
                .any(|wanted| wanted.name.eq_ignore_ascii_case(&check.name))
        };
        for table in &self.way.tables {
            let Some(now) = table.now else { continue };
            let connection = if self.hold.covers(&now.name) {
                &mut *self.holder
            } else if self.hold.is_in_force() && table.copy.is_none() {
                // The server may have locked it along with the others.
                continue;
            } else {
                &mut *self.control
            };
            let mut reshaper = Reshaper {
                connection,
                server,
                table: &now.name,
            };
            reshaper.drop_all(Role::Check, is_needed).await?;
        }
        for table in &mut self.way.tables {
            let Some(copy) = table.copy else { continue };
            if table.shape.all(Role::Check).next().is_none() {
                continue;
            }
            let mut reshaper = Reshaper {
                connection: self.control,
                server,
                table: &table.staging,
            };
            if reshaper.shape().await?.all(Role::Check).next().is_some() {
                continue;
            }
            // Adding a check copies the table, and would compute all its rows again in one time zone.
            let must_reload = depends_on_zone(&table.shape);
            if must_reload {
                send(
                    reshaper.connection,
                    format!("DELETE FROM {}", quoted(&table.staging)),
                )
                .await?;
            }
            let added = reshaper.add_all(Role::Check, &table.shape).await;
            if must_reload {
                table.loaded = Some(load(self.pool, self.control, server, table, copy).await?);
            }
            // Another table may still have one of the names. The last step adds them then, or fails.
            if let Err(problem) = added {
                let (name, why) = (table.name, problem.message);
                server.warnings.add(format!(
                    "table `{name}` is without its checks for a moment: {why}"
                ));
                if must_reload {
                    table.loaded = None;
                }
            }
        }
        Ok(())
    }
}
