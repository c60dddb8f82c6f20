//! Replacing the whole database with a backup.

use async_trait::async_trait;
use migrate_plan::{Name, ObjectKind};

use super::backend::Postgres;
use super::client::Client;
use super::converge::{Converger, Copies, Goal};
use super::counters;
use super::ddl::{Class, ObjectDdl};
use super::dump::Dumper;
use super::error::PostgresError;
use super::lock_budget::fits_one_transaction;
use super::rows::rows_match;
use crate::db::traits::{Load, Rescue, Restore, Session};
use crate::error::Result;
use crate::model::{Catalog, ObjectId};
use crate::storage::Backup;
use crate::support::fault;

#[async_trait]
impl Load for Postgres {
    async fn restores_in_pieces(&mut self, present: &Catalog, wanted: &Catalog) -> Result<bool> {
        let objects = present.objects().chain(wanted.objects());
        let ids = objects.map(|object| &object.id).collect();
        Ok(!fits_one_transaction(&mut self.client, ids).await?)
    }

    async fn restore(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        refuse_hypertables_as_plain_tables(restore.backup)?;
        let present = self.catalog_reader.catalog(&mut self.client).await?;
        let restorer = Restorer::new(&mut self.client, restore, present).await?;
        let result = restorer.restore(self, rescue).await;
        if result.is_err() && self.client.transaction.is_open() {
            // The first error is the one to report. A connection that cannot roll back is gone, and
            // so has rolled back.
            let _ = self.rollback().await;
        }
        result
    }
}

struct Restorer<'a> {
    restore: &'a Restore<'a>,
    present: Catalog,
    /// The present tables that writers are kept off.
    tables_to_lock: Vec<Name>,
    /// The backup's tables whose rows are loaded.
    copies: Copies<'a>,
}

impl<'a> Restorer<'a> {
    async fn new(client: &mut Client, restore: &'a Restore<'a>, present: Catalog) -> Result<Self> {
        let backup = restore.backup;
        let mut copies = Copies::new();
        for (name, _) in restore.wanted.tables() {
            // A table whose rows were knowingly left out of the backup keeps those it has.
            if backup.file_of(name).is_some() {
                copies.insert(name, backup);
            }
        }
        let mut tables_to_lock = Vec::new();
        for table in present.of_kind(ObjectKind::Table) {
            if (restore.spares)(table) {
                continue;
            }
            let name = &table.id.name;
            // An extension's table often belongs to whoever installed it, so it is left alone if
            // its rows are right already.
            let is_left_alone = ObjectDdl::of(table)?.class == Class::ExtensionTable
                && (backup.file_of(name).is_none() || rows_match(client, table, backup).await?);
            if is_left_alone {
                copies.remove(name);
            } else {
                tables_to_lock.push(name.clone());
            }
        }
        Ok(Self {
            restore,
            present,
            tables_to_lock,
            copies,
        })
    }

    async fn restore(
        mut self,
        backend: &mut Postgres,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        let Restore { backup, wanted, .. } = *self.restore;
        backend
            .undo
            .begin_undo(&mut backend.client, &self.tables_to_lock)
            .await?;
        if let Some(rescue) = rescue {
            let dumper = Dumper::new(&mut backend.client, rescue.draft());
            self.present = dumper.back_up(&mut backend.catalog_reader).await?;
            rescue.keep(&self.present).await?;
        }
        fault::point("restore-rescued");

        let goal = Goal::of_restore(&self.present, self.restore, self.copies.clone());
        let views = wanted.of_kind(ObjectKind::MaterializedView);
        let refresh = views.map(|view| view.id.clone()).collect();
        Converger::new(backend, goal, refresh)
            .converge(self.present.clone())
            .await?;

        let client = &mut backend.client;
        self.compare_generated_columns(client).await?;
        for omitted in &backup.manifest.omitted {
            client
                .warnings
                .add(format!("the backup leaves out {omitted}"));
        }
        if may_have_sequences(wanted) {
            counters::load_file(client, backup, wanted, &self.present).await?;
        }
        fault::point("restore-loaded");
        backend.undo.commit(client).await
    }

    /// Their values are computed on loading. The restore goes on if they differ, since no copy has
    /// the old ones.
    async fn compare_generated_columns(&self, client: &mut Client) -> Result<()> {
        for (name, copy) in &self.copies {
            let Some(table) = self.restore.wanted.get(&ObjectId::table(name)) else {
                continue;
            };
            let has_generated_columns = ObjectDdl::of(table)?.computed_columns().next().is_some();
            if has_generated_columns && !rows_match(client, table, copy).await? {
                client.warnings.add(format!(
                    "the generated columns of `{name}` now hold other values than when the backup \
                     was taken"
                ));
            }
        }
        Ok(())
    }
}

/// An extension's sequences are not listed as objects, so any extension counts.
fn may_have_sequences(catalog: &Catalog) -> bool {
    catalog
        .objects()
        .any(|object| matches!(object.id.kind, ObjectKind::Sequence | ObjectKind::Extension))
}

/// The first release copied TimescaleDB's own tables, and each chunk as a plain table.
fn refuse_hypertables_as_plain_tables(backup: &Backup) -> Result<()> {
    let hypertables = backup.file_of(&Name::qualified("_timescaledb_catalog", "hypertable"));
    if hypertables.is_some_and(|file| file.content.rows > 0) {
        return Err(PostgresError::HypertablesAsPlainTables.into());
    }
    Ok(())
}
