//! Going back to an earlier state, on a server where each change of schema commits by itself.
//!
//! 1. Each table whose rows come from a copy is built and checked under a staging name.
//! 2. With writers held off, whatever holds data that must go is dropped, and the staging tables take their places.
//! 3. What is left differs only in definitions. Each is read again and changed until it is as wanted.

mod alter;
mod checks;
mod histograms;
mod load;
mod programs;
mod reshape;
mod swap;
mod way;

use migrate_plan::{Name, ObjectKind};
use sqlx::{MySqlConnection, MySqlPool};

use self::load::{Loaded, OTHER_DERIVED_VALUES};
use self::programs::Installer;
use self::reshape::Reshaper;
use self::way::RELATIONS;
pub(super) use self::way::Way;
use super::catalog::{Item, Reader, Role, STAGING_PREFIX};
use super::hold::Hold;
use super::lock::Locks;
use super::server::Server;
use super::undoable::ACCEPT_GAPS;
use super::wire::{literal, quoted, rows, send};
use crate::error::{ErrorKind, Result, RunError};
use crate::format::Content;
use crate::model::ObjectId;
use crate::support::fault;

pub(super) struct Reverter<'a> {
    pool: &'a MySqlPool,
    server: &'a Server,
    control: &'a mut MySqlConnection,
    /// The session that holds the writers off, or would.
    holder: &'a mut MySqlConnection,
    hold: &'a mut Hold,
    way: Way<'a>,
    staging_prefix: String,
}

/// Drops the staging tables of this history's earlier attempts.
pub(super) async fn drop_staging_tables(
    control: &mut MySqlConnection,
    locks: &Locks,
) -> Result<()> {
    drop_tables_starting_with(control, &staging_prefix(locks)).await
}

/// The name for a table that is created only to see whether it can be. The next run drops it after a crash.
pub(super) fn trial_name(locks: &Locks) -> String {
    format!("{}trial", staging_prefix(locks))
}

fn staging_prefix(locks: &Locks) -> String {
    format!("{STAGING_PREFIX}{:.12}_", locks.key)
}

async fn drop_tables_starting_with(control: &mut MySqlConnection, prefix: &str) -> Result<()> {
    let sql = format!(
        "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND LEFT(table_name, {}) = {}",
        prefix.len(),
        literal(prefix)
    );
    // One that stands for a table with rows of its own, halfway through a rename, is never dropped.
    for table in rows(control, sql)
        .await?
        .iter()
        .filter(|row| !row.text(0).ends_with(swap::IN_TRANSIT))
    {
        send(
            control,
            format!("DROP TABLE IF EXISTS {}", quoted(table.text(0))),
        )
        .await?;
    }
    Ok(())
}

impl<'a> Reverter<'a> {
    pub fn new(
        pool: &'a MySqlPool,
        server: &'a Server,
        locks: &Locks,
        (control, holder, hold): (
            &'a mut MySqlConnection,
            &'a mut MySqlConnection,
            &'a mut Hold,
        ),
        mut way: Way<'a>,
    ) -> Self {
        let staging_prefix = staging_prefix(locks);
        for (number, table) in way.tables.iter_mut().enumerate() {
            table.staging = format!("{staging_prefix}{number}");
        }
        way.spare_external_tables();
        Self {
            pool,
            server,
            control,
            holder,
            hold,
            way,
            staging_prefix,
        }
    }

    /// Step 1. If it fails, the database is as it was.
    pub async fn prepare(&mut self) -> Result<()> {
        let prepared = self.build_staging_tables().await;
        if prepared.is_err() {
            self.abandon().await;
        }
        prepared
    }

    /// Takes back [`Self::prepare`]. What is left after a broken connection goes with the next run.
    pub async fn abandon(&mut self) {
        let mut outcome = self.hold.end(self.holder).await;
        outcome = outcome.and(drop_tables_starting_with(self.control, &self.staging_prefix).await);
        for sequence in self
            .way
            .sequences()
            .0
            .into_iter()
            .chain(&self.way.stand_in_sequences())
        {
            let mut installer = Installer {
                connection: self.control,
                server: self.server,
            };
            outcome = outcome.and(installer.remove(&sequence.id).await);
        }
        if let Err(problem) = outcome {
            let warning = format!(
                "the staging tables and sequences were not all removed: {}",
                problem.message
            );
            self.server.warnings.add(warning);
        }
    }

    /// The tables that were reloaded and seen to hold just these rows.
    pub fn exactly_loaded(&self) -> impl Iterator<Item = (Name, Content)> {
        let exact = self
            .way
            .tables
            .iter()
            .filter(|table| table.loaded == Some(Loaded::Exactly));
        exact.filter_map(|table| {
            Some((
                table.name.clone(),
                table.copy?.file_of(table.name)?.content.clone(),
            ))
        })
    }

    /// Refuses to go on from step 1 with a table that would not be as its copy has it.
    pub fn demand_exact_loads(&self) -> Result<()> {
        let mut tables = self.way.tables.iter();
        let Some(table) = tables.find(|table| table.loaded == Some(Loaded::WithOtherDerivedValues))
        else {
            return Ok(());
        };
        let message = format!("table `{}` {OTHER_DERIVED_VALUES}", table.name);
        Err(RunError::new(ErrorKind::Unsupported, message).help(ACCEPT_GAPS))
    }

    async fn build_staging_tables(&mut self) -> Result<()> {
        drop_tables_starting_with(self.control, &self.staging_prefix).await?;
        // A column's default may need one.
        for sequence in self
            .way
            .sequences()
            .0
            .into_iter()
            .chain(&self.way.stand_in_sequences())
        {
            Installer {
                connection: self.control,
                server: self.server,
            }
            .sequence(sequence, false)
            .await?;
        }
        let check_names = self.way.check_names_in_use()?;
        for table in &mut self.way.tables {
            let Some(copy) = table.copy else { continue };
            let mut counter = table.counter;
            if let Some(now) = table.now.filter(|_| self.way.keeps_counters) {
                let connection = if self.hold.covers(&now.name) {
                    &mut *self.holder
                } else {
                    &mut *self.control
                };
                counter = counter.max(
                    Reader::new(connection, self.server)
                        .await?
                        .shape(&now.name)
                        .await?
                        .1,
                );
            }
            // The names of constraints are unique in a database, and the old table still has them.
            let mut bare = table.shape.clone();
            bare.items.retain(|item| item.role != Role::ForeignKey);
            let is_taken = |check: &Item| check_names.contains(&check.name.to_lowercase());
            if !self.server.is_mariadb && bare.all(Role::Check).any(is_taken) {
                bare.items.retain(|item| item.role != Role::Check);
            }
            let built = async {
                send(self.control, bare.create(&table.staging, counter)).await?;
                if let Some(statement) = bare.drop_defaults(&table.staging) {
                    send(self.control, statement).await?;
                }
                fault::point("revert-staging-created");
                load::load(self.pool, self.control, self.server, table, copy).await
            };
            let loaded = built.await.map_err(|problem| {
                problem.during(format_args!("loading table `{}`", table.name))
            })?;
            table.loaded = Some(loaded);
            fault::point("revert-staging-loaded");
        }
        Ok(())
    }

    /// Returns the control connection, and the session that holds the writers off if the server lets it.
    pub async fn hold_writers(
        &mut self,
    ) -> Result<(&mut MySqlConnection, Option<&mut MySqlConnection>)> {
        self.hold.take(self.holder, self.server).await?;
        Ok((self.control, self.hold.is_in_force().then_some(self.holder)))
    }

    /// Steps 2 and 3.
    pub async fn apply(&mut self) -> Result<()> {
        self.drop_added().await?;
        self.move_checks_to_staging_tables().await?;
        self.swap().await?;
        fault::point("revert-swapped");
        self.converge_tables().await?;
        self.converge_the_rest().await
    }

    /// Drops the tables and columns that the run has added, and what stands in the way of that or of the swap.
    async fn drop_added(&mut self) -> Result<()> {
        for trigger in self.way.surplus(&[ObjectKind::Trigger]) {
            if trigger
                .part_of
                .as_ref()
                .is_some_and(|table| self.hold.covers(&table.name))
            {
                Installer {
                    connection: self.holder,
                    server: self.server,
                }
                .remove(&trigger.id)
                .await?;
            }
        }
        for table in &self.way.tables {
            let unwanted = self.way.unwanted_foreign_keys(table)?;
            let Some(now) = table.now.filter(|_| !unwanted.is_empty()) else {
                continue;
            };
            let connection = match self.hold.covers(&now.name) {
                true => &mut *self.holder,
                // It refers to nothing that is about to go, and the server may have locked it along with the others.
                false if self.hold.is_in_force() && table.copy.is_none() => continue,
                false => &mut *self.control,
            };
            let mut reshaper = Reshaper {
                connection,
                server: self.server,
                table: &now.name,
            };
            reshaper
                .drop_all(Role::ForeignKey, |key| unwanted.contains(&key.name))
                .await?;
        }
        for table in &self.way.created {
            let connection = if self.hold.covers(&table.name) {
                &mut *self.holder
            } else {
                &mut *self.control
            };
            Installer {
                connection,
                server: self.server,
            }
            .remove(&ObjectId::table(table))
            .await?;
        }
        for table in self
            .way
            .tables
            .iter_mut()
            .filter(|table| table.copy.is_none())
        {
            let Some(now) = table.now.filter(|now| self.hold.covers(&now.name)) else {
                continue;
            };
            let mut reshaper = Reshaper {
                connection: self.holder,
                server: self.server,
                table: &now.name,
            };
            reshaper
                .rename_columns(std::mem::take(&mut table.columns))
                .await?;
            reshaper.converge(&table.shape).await?;
        }
        Ok(())
    }

    async fn converge_tables(&mut self) -> Result<()> {
        let server = self.server;
        for table in self.way.tables.iter().filter(|table| table.copy.is_none()) {
            Reshaper {
                connection: self.control,
                server,
                table: &table.name.name,
            }
            .rename_columns(table.columns)
            .await?;
        }
        let mut differing = Vec::new();
        for table in &self.way.tables {
            let mut reshaper = Reshaper {
                connection: self.control,
                server,
                table: &table.name.name,
            };
            if reshaper.shape().await? != table.shape {
                reshaper
                    .drop_all(Role::ForeignKey, |key| !table.shape.items.contains(key))
                    .await?;
                differing.push(table);
            }
        }
        for table in differing.iter().filter(|table| table.copy.is_none()) {
            Reshaper {
                connection: self.control,
                server,
                table: &table.name.name,
            }
            .converge(&table.shape)
            .await?;
        }
        for table in &differing {
            let mut reshaper = Reshaper {
                connection: self.control,
                server,
                table: &table.name.name,
            };
            reshaper.add_all(Role::ForeignKey, &table.shape).await?;
            match table.copy {
                None => reshaper.converge(&table.shape).await?,
                Some(_) => reshaper.add_all(Role::Check, &table.shape).await?,
            }
        }
        Ok(())
    }

    async fn converge_the_rest(&mut self) -> Result<()> {
        use ObjectKind::{Database, Event, Routine, Sequence, View};
        let way = &self.way;
        let mut installer = Installer {
            connection: self.control,
            server: self.server,
        };
        for object in way.surplus(&[Event, View, Routine, Sequence]) {
            // One that had a table's name has made way already.
            if !RELATIONS.contains(&object.id.kind) || way.before.table(&object.id.name).is_none() {
                installer.remove(&object.id).await?;
            }
        }
        for stand_in in way.stand_in_sequences() {
            installer.remove(&stand_in.id).await?;
        }
        for database in way.wanted(&[Database]) {
            send(installer.connection, &database.definition).await?;
        }
        for sequence in way.sequences().1 {
            installer.sequence(sequence, way.keeps_counters).await?;
        }
        installer.programs(way.wanted(&[Routine, View])).await?;
        installer.triggers(&way.triggers()).await?;
        for (table, wanted) in way.histograms() {
            histograms::converge(installer.connection, self.server, table, &wanted).await?;
        }
        installer.programs(way.wanted(&[Event])).await
    }
}
