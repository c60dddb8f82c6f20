//! Replacing the whole database with a backup.

use std::collections::BTreeSet;

use async_trait::async_trait;
use migrate_plan::{Name, ObjectKind};

use super::backend::Postgres;
use super::client::Client;
use super::converge::{Converger, Copies, Goal};
use super::ddl::{Class, ObjectDdl, with_owner};
use super::dump::Dumper;
use super::error::PostgresError;
use super::lock_budget::fits_one_transaction;
use super::restore::{Share, reshape_in_place};
use super::rows::rows_match;
use super::{counters, large_objects};
use crate::db::traits::{Load, Rescue, Restore, Session};
use crate::error::Result;
use crate::model::{Catalog, ObjectId};
use crate::storage::Backup;
use crate::support::fault;
use crate::support::wording::table_list;

#[async_trait]
impl Load for Postgres {
    async fn restores_in_pieces(&mut self, present: &Catalog, wanted: &Catalog) -> Result<bool> {
        let objects = present.objects().chain(wanted.objects());
        let own = objects.filter(|object| !present.has_other_owner(&object.id));
        let ids = own.map(|object| &object.id).collect();
        Ok(!fits_one_transaction(&mut self.client, ids).await?)
    }

    async fn restore(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        refuse_hypertables_as_plain_tables(restore.backup)?;
        let own_role = self.client.roles.as_ref().map(|roles| roles.acting.clone());
        let mut roles: Vec<_> = self
            .client
            .secondary_roles()
            .into_iter()
            .map(Some)
            .collect();
        roles.push(own_role.clone());
        let restorer = Restorer {
            backend: self,
            restore,
            roles,
            restored: BTreeSet::new(),
        };
        let result = restorer.restore(rescue).await;
        set_acting_role(&mut self.client, own_role);
        if result.is_err() && self.client.transaction.is_open() {
            // The first error is the one to report. A connection that cannot roll back is gone, and
            // so has rolled back.
            let _ = self.rollback().await;
        }
        result
    }
}

struct Restorer<'a> {
    backend: &'a mut Postgres,
    restore: &'a Restore<'a>,
    /// Each of these restores what it owns. The last is the role of our other work.
    roles: Vec<Option<String>>,
    /// The backup's tables that one of them has seen to.
    restored: BTreeSet<Name>,
}

impl Restorer<'_> {
    async fn restore(mut self, rescue: Option<&mut dyn Rescue>) -> Result<()> {
        self.begin().await?;
        let backend = &mut *self.backend;
        if let Some(rescue) = rescue {
            let dumper = Dumper::new(&mut backend.client, rescue.draft());
            let present = dumper.back_up(&mut backend.catalog_reader).await?;
            rescue.keep(&present).await?;
        }
        fault::point("restore-rescued");

        let roles = self.roles.clone();
        for (number, role) in (1..).zip(&roles) {
            self.act_as(role.clone()).await?;
            self.restore_share(number == roles.len()).await?;
        }
        self.account_for_other_tables().await?;
        fault::point("restore-loaded");
        self.backend.undo.commit(&mut self.backend.client).await
    }

    /// Opens the transaction, and keeps writers off the tables that may be replaced.
    async fn begin(&mut self) -> Result<()> {
        let mut locks = Vec::new();
        for role in self.roles.clone() {
            set_acting_role(&mut self.backend.client, role.clone());
            locks.push((role, self.tables_to_lock().await?));
        }
        let (own_role, own_tables) = locks.pop().unwrap_or_default();
        let Postgres { undo, client, .. } = &mut *self.backend;
        undo.begin_undo(client, &own_tables).await?;
        for (role, tables) in locks {
            self.act_as(role).await?;
            let client = &mut self.backend.client;
            let statements = client.write_lock.statements(&tables);
            client.run_with_retries(&statements).await?;
        }
        self.act_as(own_role).await
    }

    async fn tables_to_lock(&mut self) -> Result<Vec<Name>> {
        let present = self.read_catalog().await?;
        let mut tables = Vec::new();
        for table in present.of_kind(ObjectKind::Table) {
            if table.has_other_owner || (self.restore.spares)(table) {
                continue;
            }
            // An extension's table is left alone if its rows are right already.
            let backup = self.restore.backup;
            let is_left_alone = ObjectDdl::of(table)?.class == Class::ExtensionTable
                && (backup.file_of(&table.id.name).is_none()
                    || rows_match(&mut self.backend.client, table, backup).await?);
            if !is_left_alone {
                tables.push(table.id.name.clone());
            }
        }
        Ok(tables)
    }

    async fn restore_share(&mut self, is_own_role: bool) -> Result<()> {
        let backup = self.restore.backup;
        let mut present = self.read_catalog().await?;
        let backend = &mut *self.backend;
        let mut share = Share::of(&mut backend.client, self.restore, &present).await?;
        if !is_own_role {
            share.spare(ObjectId::table(&large_objects::table()));
        }
        share.check_remaining_routines(&present)?;
        if is_own_role {
            refuse_tables_out_of_reach(self.restore.wanted, &present, &share)?;
        }
        let reader = &mut backend.catalog_reader;
        reshape_in_place(&mut backend.client, reader, &mut present, &mut share.wanted).await?;

        let wanted = &share.wanted;
        let mut copies = Copies::new();
        for (name, _) in wanted.tables() {
            self.restored.insert(name.clone());
            // A table whose rows were knowingly left out of the backup keeps those it has.
            if backup.file_of(name).is_some() && !self.restore.kept.contains(&ObjectId::table(name))
            {
                copies.insert(name, backup);
            }
        }
        let part = Restore {
            wanted,
            spares: &|object| share.spared.contains(&object.id),
            ..*self.restore
        };
        let goal = Goal::of_restore(&present, &part, copies.clone());
        let views = wanted.of_kind(ObjectKind::MaterializedView);
        let refresh = views.map(|view| view.id.clone()).collect();
        Converger::new(backend, goal, refresh)
            .converge(present.clone())
            .await?;

        let client = &mut backend.client;
        compare_generated_columns(client, self.restore.wanted, &copies).await?;
        if may_have_sequences(wanted) {
            counters::load_file(client, &part, &present).await?;
        }
        Ok(())
    }

    /// Warns of the backup's tables that stay as they are. It refuses if the history would then
    /// describe another schema.
    async fn account_for_other_tables(&mut self) -> Result<()> {
        let Restore { backup, wanted, .. } = *self.restore;
        let mut others: Vec<_> = wanted.of_kind(ObjectKind::Table).collect();
        others.retain(|table| !self.restored.contains(&table.id.name));
        if others.is_empty() {
            return Ok(());
        }
        let now = self.read_catalog().await?;
        let mut left_alone = Vec::new();
        for table in others {
            let name = &table.id.name;
            let is_vital = *name == backup.manifest.origin.history_table
                || (self.restored.is_empty() && !table.has_other_owner);
            match now.get(&table.id) {
                Some(present) if is_vital && present.has_other_owner => {
                    return Err(PostgresError::NotOwnerOfRestored(with_owner(present)).into());
                }
                Some(_) => left_alone.extend(backup.file_of(name).map(|_| name.clone())),
                None => {}
            }
        }
        if !left_alone.is_empty() {
            self.backend.client.warnings.add(format!(
                "these tables belong to other roles, and keep the rows that they have: {}",
                table_list(&left_alone)
            ));
        }
        Ok(())
    }

    /// Changes the role for the rest of the open transaction.
    async fn act_as(&mut self, role: Option<String>) -> Result<()> {
        let client = &mut self.backend.client;
        set_acting_role(client, role);
        client.run_with_retries(&client.switch_to_own_role()).await
    }

    async fn read_catalog(&mut self) -> Result<Catalog> {
        let backend = &mut *self.backend;
        backend.catalog_reader.catalog(&mut backend.client).await
    }
}

/// Refuses if one of the application's tables is missing, and the last role cannot make it either.
fn refuse_tables_out_of_reach(wanted: &Catalog, present: &Catalog, share: &Share) -> Result<()> {
    for table in wanted.of_kind(ObjectKind::Table) {
        let id = &table.id;
        if !table.has_other_owner && present.get(id).is_none() && share.wanted.get(id).is_none() {
            let why = format!("{id}: it, or something it needs, is another role's");
            return Err(PostgresError::NotOwnerOfRestored(why).into());
        }
    }
    Ok(())
}

fn set_acting_role(client: &mut Client, role: Option<String>) {
    if let (Some(roles), Some(role)) = (&mut client.roles, role) {
        roles.acting = role;
    }
}

/// Their values are computed on loading. The restore goes on if they differ, since no copy has the
/// old ones.
async fn compare_generated_columns(
    client: &mut Client,
    wanted: &Catalog,
    copies: &Copies<'_>,
) -> Result<()> {
    for (name, copy) in copies {
        let Some(table) = wanted.get(&ObjectId::table(name)) else {
            continue;
        };
        let has_generated_columns = ObjectDdl::of(table)?.computed_columns().next().is_some();
        if has_generated_columns && !rows_match(client, table, copy).await? {
            client.warnings.add(format!(
                "the generated columns of `{name}` now hold other values than when the backup was \
                 taken"
            ));
        }
    }
    Ok(())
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
