//! Choosing, for each virtual table, how the application's writes get past the reload.

use migrate_plan::{Name, ObjectKind};

use super::external_index::ExternalIndex;
use super::module::{Module, RowSource};
use super::own_rows::OwnRows;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::db::sqlite::copy::{UnpackedCopies, rows_match};
use crate::db::sqlite::scratch::ScratchDatabase;
use crate::db::traits::Reloads;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};
use crate::support::warnings::Warnings;

#[derive(Default)]
pub(in crate::db::sqlite) struct LaterWrites {
    own_rows: Vec<OwnRows>,
    external_indexes: Vec<ExternalIndex>,
}

/// The parts of the backend that setting writes aside needs.
pub(in crate::db::sqlite) struct Surroundings<'a> {
    pub live: &'a Connection,
    pub connector: &'a Connector,
    pub copies: &'a mut UnpackedCopies,
    pub scratch: &'a mut ScratchDatabase,
}

impl LaterWrites {
    /// Returns the shadow tables that lose nothing of the application's by their reload.
    pub async fn set_aside(
        &mut self,
        mut backend: Surroundings<'_>,
        reloads: &Reloads<'_>,
    ) -> Result<Vec<Name>> {
        let mut safe = Vec::new();
        for table in reloads.before.of_kind(ObjectKind::Table) {
            let shadows = shadows_of(table, reloads.before);
            let is_reloaded = |shadow: &&Object| reloads.tables.contains(&shadow.id.name);
            if shadows.is_empty() {
                continue;
            }
            let Some(module) = Module::of(&table.definition) else {
                continue;
            };
            let is_safe = match module.rows {
                RowSource::ExternalContent {
                    table: content,
                    is_fts5,
                } => {
                    let index =
                        ExternalIndex::new(reloads.before, &table.id.name, content, is_fts5);
                    let is_safe = !index.is_partial;
                    if shadows.iter().any(is_reloaded)
                        || index.loses_track(reloads.before, reloads.now, reloads.tables)
                    {
                        self.external_indexes.push(index);
                    }
                    is_safe
                }
                _ if shadows.iter().any(is_reloaded) => {
                    self.set_rows_aside(&mut backend, reloads, table, &module)
                        .await?
                }
                _ => false,
            };
            if is_safe {
                let reloaded = shadows.into_iter().filter(is_reloaded);
                safe.extend(reloaded.map(|shadow| shadow.id.name.clone()));
            }
        }
        Ok(safe)
    }

    /// Returns whether that was possible, or needless.
    async fn set_rows_aside(
        &mut self,
        backend: &mut Surroundings<'_>,
        reloads: &Reloads<'_>,
        table: &Object,
        module: &Module,
    ) -> Result<bool> {
        let (Some(after), Some(present)) = (reloads.after, reloads.now.get(&table.id)) else {
            return Ok(false);
        };
        let shadows = shadows_of(present, reloads.now);
        let is_copied = |shadow: &&Object| after.has_table(&shadow.id.name);
        if present.definition != table.definition || !shadows.iter().all(is_copied) {
            return Ok(false);
        }
        let Surroundings {
            live,
            connector,
            copies,
            scratch,
        } = backend;
        let mut is_as_left = true;
        for shadow in &shadows {
            is_as_left = is_as_left && rows_match(live, connector, copies, shadow, after).await?;
        }
        if is_as_left {
            return Ok(true);
        }
        scratch.attach(live).await?;
        let number = self.own_rows.len();
        let Some(rows) = OwnRows::new(live, &table.id.name, module, number).await? else {
            return Ok(false);
        };
        let after = copies.open(after, connector).await?;
        rows.set_aside(live, &shadows, after).await?;
        self.own_rows.push(rows);
        Ok(true)
    }

    pub async fn reapply(&self, live: &Connection, warnings: &Warnings) -> Result<()> {
        for rows in &self.own_rows {
            rows.reapply(live, warnings).await?;
        }
        for index in &self.external_indexes {
            index.bring_up_to_date(live, warnings).await?;
        }
        Ok(())
    }
}

fn shadows_of<'a>(table: &Object, catalog: &'a Catalog) -> Vec<&'a Object> {
    let names = table.table.iter().flat_map(|table| &table.children);
    let shadows = names.filter_map(|name| catalog.get(&ObjectId::table(name)));
    shadows.collect()
}
