//! Putting staging tables in the place of the present ones, and giving renamed tables their old names.
//!
//! Renaming the present table away would take other tables' foreign keys with it, so it is dropped. The `RENAME` that
//! fills its place already waits by then, and the server serves that before the writers that wait too.

use std::time::Duration;

use migrate_plan::{Name, ObjectKind};
use sqlx::MySqlConnection;

use super::Reverter;
use super::programs::Installer;
use super::reshape::Reshaper;
use super::way::Target;
use crate::db::mysql::catalog::{Role, in_creation_order};
use crate::db::mysql::wire::{listed, quoted, send, waits_for_a_table};
use crate::error::Result;
use crate::model::Object;
use crate::support::fault;

/// Ends the name that a renamed table has for a moment, so that two can trade places.
pub(super) const IN_TRANSIT: &str = "_moving";
const QUEUE_POLLS: u32 = 200;
const QUEUE_POLL_PAUSE: Duration = Duration::from_millis(2);

impl Reverter<'_> {
    /// Ends the hold on writers.
    pub(super) async fn swap(&mut self) -> Result<()> {
        let Some(rename) = rename_statement(&self.way.tables) else {
            return self.hold.end(self.holder).await;
        };
        for object in self.way.surplus(&[ObjectKind::View, ObjectKind::Sequence]) {
            if self.way.before.table(&object.id.name).is_some() {
                Installer {
                    connection: self.control,
                    server: self.server,
                }
                .remove(&object.id)
                .await?;
            }
        }
        let mut replaced: Vec<_> = self
            .way
            .tables
            .iter()
            .filter_map(|table| table.copy.and(table.now))
            .collect();
        replaced.sort();
        // The `RENAME` locks names in their order. It has to be waiting before it comes to a staging table, which a
        // `DROP` needs as a child. And MySQL makes a foreign key wait for its parent's lock.
        let early = replaced.partition_point(|table| table.name < self.staging_prefix);
        if self.server.is_mariadb
            && early > 0
            && replaced.iter().all(|table| self.hold.covers(&table.name))
        {
            return self.swap_seamlessly(&replaced, early, &rename).await;
        }
        // Under its lock, the holder can drop only what it has locked.
        let (held, others): (Vec<_>, Vec<_>) = replaced
            .into_iter()
            .partition(|table| self.hold.covers(&table.name));
        if !held.is_empty() {
            send(self.holder, drop_statement(&held)).await?;
        }
        self.hold.end(self.holder).await?;
        if !others.is_empty() {
            send(self.holder, drop_statement(&others)).await?;
        }
        fault::point("revert-replaced-dropped");
        self.equip_staging_tables().await?;
        send(self.control, rename).await.map(drop)
    }

    /// The first `early` of `replaced` go one at a time, each once the `RENAME` has come to wait for it.
    async fn swap_seamlessly(
        &mut self,
        replaced: &[&Name],
        early: usize,
        rename: &str,
    ) -> Result<()> {
        let goes_with_them = |object: &&Object| {
            object
                .part_of
                .as_ref()
                .is_some_and(|table| replaced.binary_search(&table).is_ok())
        };
        for trigger in self
            .way
            .now
            .of_kind(ObjectKind::Trigger)
            .filter(goes_with_them)
        {
            Installer {
                connection: self.holder,
                server: self.server,
            }
            .remove(&trigger.id)
            .await?;
        }
        self.equip_staging_tables().await?;
        let make_way = async {
            let (singly, together) = replaced.split_at(early - 1);
            let (mut dropped, mut can_see) = (Ok(0), true);
            for tables in singly.chunks(1).chain([together]) {
                can_see = can_see && await_queued(self.holder, self.server.control_id).await;
                dropped = send(self.holder, drop_statement(tables)).await;
                if dropped.is_err() {
                    break;
                }
                fault::point("revert-replaced-dropped");
            }
            dropped.and(self.hold.end(self.holder).await)
        };
        let (renamed, made_way) = tokio::join!(send(self.control, rename), make_way);
        made_way?;
        if renamed.is_err() {
            send(self.control, rename).await?;
        }
        Ok(())
    }

    /// Gives them their foreign keys and triggers, so that no write finds them without.
    async fn equip_staging_tables(&mut self) -> Result<()> {
        let triggers = self.way.triggers();
        for table in self.way.tables.iter().filter(|table| table.copy.is_some()) {
            let mut reshaper = Reshaper {
                connection: self.control,
                server: self.server,
                table: &table.staging,
            };
            let mut equipped = reshaper.add_all(Role::ForeignKey, &table.shape).await;
            for (_, program) in
                in_creation_order(triggers.get(table.name).into_iter().flatten().copied())
            {
                let mut installer = Installer {
                    connection: self.control,
                    server: self.server,
                };
                equipped = equipped.and(
                    installer
                        .create(&program, &program.sql_on(&table.staging))
                        .await,
                );
            }
            // Another table may still have one of the names. The last step sees to that, or reports it.
            if let Err(problem) = equipped {
                self.server.warnings.add(format!(
                    "table `{}` is without a foreign key or trigger for a moment: {}",
                    table.name, problem.message
                ));
            }
        }
        Ok(())
    }
}

fn drop_statement(tables: &[&Name]) -> String {
    format!(
        "DROP TABLE {}",
        listed(tables.iter().map(|table| quoted(&table.name)))
    )
}

fn rename_statement(tables: &[Target<'_>]) -> Option<String> {
    let step = |from: &str, to: &str| format!("{} TO {}", quoted(from), quoted(to));
    let (mut first, mut last) = (Vec::new(), Vec::new());
    for table in tables {
        match table.now {
            _ if table.copy.is_some() => last.push(step(&table.staging, &table.name.name)),
            Some(now) if now != table.name => {
                let between = format!("{}{IN_TRANSIT}", table.staging);
                first.push(step(&now.name, &between));
                last.push(step(&between, &table.name.name));
            }
            _ => {}
        }
    }
    (!last.is_empty()).then(|| format!("RENAME TABLE {}", listed(first.into_iter().chain(last))))
}

/// If the wait cannot be seen, all that is lost is that some writers may find a table missing.
async fn await_queued(observer: &mut MySqlConnection, connection_id: u64) -> bool {
    for _ in 0..QUEUE_POLLS {
        match waits_for_a_table(observer, connection_id).await {
            Ok(false) => tokio::time::sleep(QUEUE_POLL_PAUSE).await,
            seen => return seen.is_ok(),
        }
    }
    false
}
