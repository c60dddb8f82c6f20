//! Putting objects back from their own SQL, so that `sqlite_schema` ends up with the very same
//! text.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use super::connection::Connection;
use super::connector::Connector;
use super::copy::{UnpackedCopies, copy_rows};
use super::counters::{counters, raise_counters};
use super::error::SqliteError;
use super::quote::{identifier, literal};
use super::reversal::{
    Goal, objects_to_recreate, remade_tables, remakes_shadow_table, tables_that_stay,
};
use super::schema::{
    Detail, STATISTICS_TABLES, Storage, has_no_shadows, reconnect_virtual_tables, settings_id,
};
use super::temporary_triggers::TemporaryTriggers;
use crate::db::traits::{Reversal, Rows};
use crate::error::Result;
use crate::model::{Counters, Object, ObjectId};
use crate::support::warnings::Warnings;

/// Carries out one reversal, inside the transaction and the settings of `Revert::begin_undo`.
pub(super) struct Reverter<'a> {
    pub live: &'a Connection,
    pub connector: &'a Connector,
    pub copies: &'a mut UnpackedCopies,
    pub warnings: &'a Warnings,
    pub reversal: &'a Reversal<'a>,
}

impl<'a> Reverter<'a> {
    pub async fn revert(mut self) -> Result<()> {
        let goal = Goal::of(self.reversal);
        let recreated = objects_to_recreate(self.reversal);
        let mut counter_floor = counters(self.live).await?;

        let staying = tables_that_stay(self.reversal);
        let temporary = TemporaryTriggers::remove(self.live, &staying).await?;
        self.drop_objects(&recreated).await?;
        // Every table makes way before any comes back, since one may have taken another's name.
        self.remove_virtual_tables().await?;
        self.remove_plain_tables(&mut counter_floor).await?;
        self.create_tables().await?;
        self.make_edits().await?;
        self.create_objects(&recreated, &goal).await?;
        temporary.put_back(self.live).await?;
        self.restore_statistics(&goal).await?;
        if remakes_shadow_table(self.reversal) {
            reconnect_virtual_tables(self.live).await?;
        }
        raise_counters(self.live, &counter_floor).await
    }

    async fn drop_objects(&self, ids: &BTreeSet<&ObjectId>) -> Result<()> {
        for id in ids {
            if self.reversal.now.get(id).is_none() {
                continue;
            }
            let kind = match id.kind {
                ObjectKind::View => "VIEW",
                ObjectKind::Index => "INDEX",
                _ => "TRIGGER",
            };
            let sql = format!("DROP {kind} IF EXISTS main.{}", identifier(&id.name.name));
            self.live.execute(sql).await?;
        }
        Ok(())
    }

    async fn remove_virtual_tables(&self) -> Result<()> {
        let created = &self.reversal.created;
        for name in created {
            if let Some(table) = self.present_table(name)
                && has_no_shadows(table, Storage::Unknown)
            {
                self.warnings.add(format!(
                    "the virtual {} is removed, \
                     but not what its module has stored outside the database",
                    table.id
                ));
            }
        }
        let mut deletions = String::new();
        let changed = remade_tables(self.reversal).filter_map(|table| table.now.as_ref());
        for name in changed.chain(created) {
            if let Some(table) = self.present_table(name)
                && Detail::of(table).is_virtual
            {
                deletions += &format!(
                    "DELETE FROM main.sqlite_schema WHERE type = 'table' AND name = {};",
                    literal(&table.id.name.name)
                );
            }
        }
        edit_schema(self.live, &deletions).await
    }

    /// A table whose rows stay is only renamed out of the way. Counters move to the names from
    /// before.
    async fn remove_plain_tables(&self, counter_floor: &mut Counters) -> Result<()> {
        for name in &self.reversal.created {
            if self.is_plain_table(name) {
                let sql = format!("DROP TABLE main.{}", identifier(&name.name));
                self.live.execute(sql).await?;
            }
        }
        for (number, table) in remade_tables(self.reversal).enumerate() {
            let Some(name) = table.now.as_ref().filter(|name| self.is_plain_table(name)) else {
                continue;
            };
            if let Some(counter) = counter_floor.remove(&name.name) {
                counter_floor.insert(table.before.name.clone(), counter);
            }
            let name = identifier(&name.name);
            let sql = match table.rows {
                Rows::Kept { .. } => format!("ALTER TABLE main.{name} RENAME TO {}", aside(number)),
                Rows::Reloaded(_) => format!("DROP TABLE main.{name}"),
            };
            self.live.execute(sql).await?;
        }
        Ok(())
    }

    async fn create_tables(&mut self) -> Result<()> {
        let reversal = self.reversal;
        let mut virtual_tables = String::new();
        for (number, table) in remade_tables(reversal).enumerate() {
            let Some(before) = reversal.before.get(&ObjectId::table(&table.before)) else {
                continue;
            };
            let detail = Detail::of(before);
            if detail.is_virtual {
                let name = literal(&table.before.name);
                let sql = literal(&before.definition);
                virtual_tables += &format!(
                    "INSERT INTO main.sqlite_schema VALUES ('table', {name}, {name}, 0, {sql});"
                );
                continue;
            }
            self.live.execute(&before.definition).await?;
            match &table.rows {
                Rows::Reloaded(backup) => {
                    let copy = self.copies.open(backup, self.connector).await?;
                    copy_rows(self.live, copy, &table.before, &detail).await?;
                }
                Rows::Kept { columns } => {
                    let now = table.now.as_ref().and_then(|name| self.present_table(name));
                    let mapping = ColumnMapping::new(detail, now, columns);
                    self.move_rows(&aside(number), &table.before, mapping)
                        .await?;
                }
            }
        }
        edit_schema(self.live, &virtual_tables).await
    }

    /// Fills `table` from the one that was set `aside`, and drops that.
    async fn move_rows(&self, aside: &str, table: &Name, mapping: ColumnMapping) -> Result<()> {
        let ColumnMapping { before, now } = mapping;
        let name = identifier(&table.name);
        let insert = format!(
            "INSERT OR ABORT INTO main.{name} ({}) SELECT {} FROM main.{aside}",
            before.column_list(),
            now.column_list()
        );
        self.live.execute(insert).await?;
        // SQLite takes no values for computed columns. They come out differently if one of the
        // application's functions has changed its answers.
        if !before.computed.is_empty() {
            let changed = format!(
                "SELECT {} FROM main.{aside} EXCEPT SELECT {} FROM main.{name} LIMIT 1",
                now.with_computed().column_list(),
                before.with_computed().column_list()
            );
            if !self.live.query(changed).await?.is_empty() {
                self.warnings.add(format!(
                    "the stored generated columns of `{table}` were computed again, \
                     and came out with other values"
                ));
            }
        }
        self.live
            .execute(format!("DROP TABLE main.{aside}"))
            .await?;
        Ok(())
    }

    /// Foreign keys and triggers are off, so the order of the tables does not matter.
    async fn make_edits(&self) -> Result<()> {
        for edits in &self.reversal.edits {
            let statements = [&edits.delete, &edits.update, &edits.insert];
            for sql in statements.into_iter().flatten() {
                self.live.execute(sql).await?;
            }
        }
        for edits in &self.reversal.edits {
            if self.live.first_row(&edits.check).await?.is_some() {
                return Err(SqliteError::EditsDidNotHold(edits.table.clone()).into());
            }
        }
        Ok(())
    }

    async fn create_objects(&self, ids: &BTreeSet<&ObjectId>, goal: &Goal<'_>) -> Result<()> {
        let mut objects: Vec<_> = ids.iter().filter_map(|id| goal.get(id)).collect();
        objects.sort_by_cached_key(|object| (object.id.kind, Detail::of(object).position));
        objects.extend(goal.get(&settings_id()));
        for object in objects {
            self.live.execute(&object.definition).await?;
        }
        Ok(())
    }

    /// Dropping a table or an index has deleted its rows from the statistics tables.
    async fn restore_statistics(&self, goal: &Goal<'_>) -> Result<()> {
        let is_any_wanted = STATISTICS_TABLES
            .iter()
            .any(|table| goal.get(&table.id()).is_some());
        if is_any_wanted {
            // This creates the statistics tables, and gathers nothing.
            self.live.execute("ANALYZE main.sqlite_schema").await?;
        }
        for table in &STATISTICS_TABLES {
            let sql = match goal.get(&table.id()) {
                Some(wanted) => {
                    let samples = Detail::of(wanted).samples;
                    let inserts = samples.as_ref().unwrap_or(&wanted.definition);
                    format!("DELETE FROM main.{}; {inserts}", table.name)
                }
                None => format!("DROP TABLE IF EXISTS main.{}", table.name),
            };
            self.live.execute(sql).await?;
        }
        Ok(())
    }

    fn present_table(&self, name: &Name) -> Option<&'a Object> {
        self.reversal.now.get(&ObjectId::table(name))
    }

    fn is_plain_table(&self, name: &Name) -> bool {
        self.present_table(name)
            .is_some_and(|table| !Detail::of(table).is_virtual)
    }
}

/// The same columns of a table whose rows stay, under their names from before and from now.
struct ColumnMapping {
    before: Detail,
    now: Detail,
}

impl ColumnMapping {
    fn new(mut before: Detail, table_now: Option<&Object>, names: &[(String, String)]) -> Self {
        let name_now = |column: &String| {
            let (_, now) = names.iter().find(|(before, _)| before == column)?;
            Some(now.clone())
        };
        let mut now = Detail {
            rowid: table_now.and_then(|table| Detail::of(table).rowid),
            stored: before.stored.iter().filter_map(name_now).collect(),
            computed: before.computed.iter().filter_map(name_now).collect(),
            ..Detail::default()
        };
        if before.rowid.is_none() || now.rowid.is_none() {
            before.rowid = None;
            now.rowid = None;
        }
        Self { before, now }
    }
}

/// The name under which the reversal's `number`th table waits for its rows to be moved.
fn aside(number: usize) -> String {
    format!("migrate_undo_aside_{number}")
}

/// Adds or removes virtual tables as bare rows of `sqlite_schema`. Their shadow tables are handled
/// as plain ones, and `CREATE` or `DROP` would have the module make or empty those.
async fn edit_schema(live: &Connection, statements: &str) -> Result<()> {
    if statements.is_empty() {
        return Ok(());
    }
    let next_version = match live.query("PRAGMA schema_version").await?.first() {
        Some(row) => row.number::<i64>(0)? + 1,
        None => 1,
    };
    let edit =
        format!("PRAGMA writable_schema = ON; {statements} PRAGMA schema_version = {next_version}");
    let edited = live.execute(edit).await;
    live.execute("PRAGMA writable_schema = RESET").await?;
    edited.map(drop)
}
