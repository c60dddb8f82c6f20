//! Keeping writers off tables.

use std::collections::BTreeSet;

use migrate_plan::Name;

use super::connection::Connection;
use super::large_objects;
use super::quote::{list, literal, qualified};
use crate::error::{ErrorKind, Result, RunError};

const TABLES_PER_LOCK: usize = 500;

/// The table locks of the open stage or undo. The server releases them when the transaction ends.
#[derive(Default)]
pub(super) struct WriteLock {
    tables: Vec<Name>,
    /// Whether keeping writers off has led to a deadlock, so that later locks must be stricter.
    has_deadlocked: bool,
    /// The ids of the tables that an undo was altering when it met a deadlock.
    contested: BTreeSet<u32>,
}

impl WriteLock {
    /// The statements that take the lock. Readers go on, unless there has been a deadlock: a
    /// session that reads and then writes would cause it each time.
    pub fn statements(&self, tables: &[Name]) -> String {
        let mode = if self.has_deadlocked {
            "ACCESS EXCLUSIVE"
        } else {
            "EXCLUSIVE"
        };
        lock_statements(tables, mode)
    }

    /// After a deadlock, an undo also locks the tables that it was altering, and those at the other
    /// end of each foreign key. Were it to ask for them later, a writer would have them again.
    pub async fn statements_for_undo(
        &self,
        connection: &mut Connection,
        tables: &[Name],
    ) -> Result<String> {
        if !self.has_deadlocked {
            return Ok(self.statements(tables));
        }
        let mut locked = neighbours(connection, tables, &self.contested).await?;
        locked.extend_from_slice(tables);
        Ok(self.statements(&locked))
    }

    pub fn is_held(&self) -> bool {
        !self.tables.is_empty()
    }

    pub fn note_locked(&mut self, tables: &[Name]) {
        self.tables = tables.to_vec();
    }

    pub fn note_failure(&mut self, error: &RunError) {
        self.has_deadlocked |= self.is_held() && error.kind == ErrorKind::Deadlock;
    }

    pub fn note_deadlock_in_altering(&mut self, table_ids: impl IntoIterator<Item = u32>) {
        self.has_deadlocked = true;
        self.contested.extend(table_ids);
    }

    pub fn release(&mut self) {
        self.tables.clear();
    }
}

/// The statements that keep `tables` from being dropped, emptied or rewritten while they are read.
pub(super) fn read_lock_statements<'a>(tables: impl IntoIterator<Item = &'a Name>) -> String {
    lock_statements(tables, "ACCESS SHARE")
}

fn lock_statements<'a>(tables: impl IntoIterator<Item = &'a Name>, mode: &str) -> String {
    let unlockable = large_objects::table();
    let mut targets = Vec::new();
    for table in tables {
        if *table != unlockable {
            targets.push(format!("ONLY {}", qualified(table)));
        }
    }
    targets
        .chunks(TABLES_PER_LOCK)
        .map(|batch| format!("LOCK TABLE {} IN {mode} MODE;", batch.join(", ")))
        .collect()
}

/// The account's tables among `others`, or at either end of a foreign key into or out of `tables`.
async fn neighbours(
    connection: &mut Connection,
    tables: &[Name],
    others: &BTreeSet<u32>,
) -> Result<Vec<Name>> {
    let id_of = |table| format!("pg_catalog.to_regclass({})", literal(&qualified(table)));
    let ids = format!(
        "ARRAY[{}]::pg_catalog.oid[]",
        list(tables.iter().map(id_of))
    );
    let others = list(others.iter().map(u32::to_string));
    let sql = format!(
        "SELECT nspname, relname \
         FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace \
         WHERE pg_catalog.pg_has_role(relowner, 'USAGE') AND relkind IN ('r', 'p') AND c.oid IN ( \
             SELECT unnest(ARRAY[conrelid, confrelid]) FROM pg_catalog.pg_constraint \
             WHERE contype = 'f' AND ARRAY[conrelid, confrelid] && {ids} \
             UNION ALL SELECT unnest(ARRAY[{others}]::pg_catalog.oid[]))"
    );
    connection.names(sql).await
}
