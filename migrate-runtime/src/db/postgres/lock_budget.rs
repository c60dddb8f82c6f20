//! The server's lock table has a fixed size, which one large transaction can fill.

use migrate_plan::{Effect, ObjectKind, Statement};

use super::client::Client;
use crate::error::Result;
use crate::model::ObjectId;

/// Reading the lock table takes a while, so it is done only after this many statements.
const STATEMENTS_BETWEEN_CHECKS: usize = 50;
/// How many ordinary statements one is worth that may lock any number of objects.
const UNBOUNDED_WEIGHT: usize = 25;
/// A table takes a lock for itself, its type, its indexes and its TOAST table.
const LOCKS_PER_TABLE: usize = 4;

#[derive(Default)]
pub(super) struct LockBudget {
    statements_since_check: usize,
}

impl LockBudget {
    pub fn count_statement(&mut self, statement: &Statement) {
        let is_unbounded = statement
            .effects
            .iter()
            .any(|effect| matches!(effect, Effect::Unknown | Effect::Drop { cascade: true, .. }));
        self.statements_since_check += if is_unbounded {
            UNBOUNDED_WEIGHT
        } else {
            statement.effects.len().max(1)
        };
    }

    /// Counts a statement of our own, which is about one object.
    pub fn count_step(&mut self) {
        self.statements_since_check += 1;
    }

    /// Whether the open transaction should end before the lock table fills.
    pub async fn is_running_out(&mut self, client: &mut Client) -> Result<bool> {
        if self.statements_since_check < STATEMENTS_BETWEEN_CHECKS {
            return Ok(false);
        }
        self.statements_since_check = 0;
        // The table is shared. Others' locks count, but are no reason to commit a transaction that
        // holds few.
        let capacity = client.baseline().await?.lock_capacity;
        let sql = format!(
            "SELECT count(*) > {} \
                 AND count(*) FILTER (WHERE pid = pg_catalog.pg_backend_pid()) > {} \
             FROM pg_catalog.pg_locks",
            capacity / 2,
            capacity / 8
        );
        client.connection.is_true(sql).await
    }
}

/// Whether one transaction can lock all these objects.
pub(super) async fn fits_one_transaction(
    client: &mut Client,
    objects: Vec<&ObjectId>,
) -> Result<bool> {
    let mut needed = 0;
    for id in objects {
        needed += if id.kind == ObjectKind::Table {
            LOCKS_PER_TABLE
        } else {
            1
        };
    }
    Ok(needed < client.baseline().await?.lock_capacity)
}
