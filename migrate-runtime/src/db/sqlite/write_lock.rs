//! Keeping writers off a file that runs outside a transaction.
//!
//! A transaction of ours lasts from the file's snapshot through the last statement that can destroy
//! a row. A failure undoes the whole run anyway, so the commits in between are not missed.

use migrate_plan::{Effect, Statement, StatementKind, Verb, Write};

use super::pragma;

/// The pragmas that do the same inside a transaction as outside one.
const TRANSACTION_SAFE_PRAGMAS: &str = "application_id busy_timeout cache_size foreign_key_check \
    ignore_check_constraints legacy_alter_table recursive_triggers user_version";

/// Counts the statements that are still to run inside our transaction.
#[derive(Default)]
pub(super) struct WriteLock {
    statements_left: usize,
    /// Whether the file has begun a transaction of its own, which ours stands in for.
    in_file_transaction: bool,
}

impl WriteLock {
    /// The lock ends before a statement that would fail, or do something else, in our transaction.
    pub fn covering(statements: &[&Statement]) -> Self {
        let file_rolls_back = statements
            .iter()
            .any(|statement| statement.kind == StatementKind::Rollback);
        let mut lock = Self::default();
        for (position, statement) in statements.iter().enumerate() {
            if !can_run_in_transaction(statement, file_rolls_back) {
                break;
            }
            if statement.effects.iter().any(may_destroy) {
                lock.statements_left = position + 1;
            }
        }
        lock
    }

    pub fn is_held(&self) -> bool {
        self.statements_left > 0
    }

    /// Counts a statement that has run. Returns whether the lock has kept it from committing.
    pub fn count(&mut self, statement: &Statement) -> bool {
        if !self.is_held() {
            return false;
        }
        self.statements_left -= 1;
        match statement.kind {
            StatementKind::Begin => self.in_file_transaction = true,
            StatementKind::Commit => self.in_file_transaction = false,
            _ => {}
        }
        !self.in_file_transaction
    }
}

fn may_destroy(effect: &Effect) -> bool {
    match effect {
        Effect::Create { .. } | Effect::Call { .. } => false,
        Effect::Write { how, .. } => *how != Write::Insert,
        _ => true,
    }
}

fn can_run_in_transaction(statement: &Statement, file_rolls_back: bool) -> bool {
    match statement.kind {
        StatementKind::ForeignKeys { .. } => true,
        // The file's `ROLLBACK` would take back all of our transaction, and not only its own.
        StatementKind::Begin | StatementKind::Commit => !file_rolls_back,
        StatementKind::Rollback | StatementKind::OutsideTransaction => false,
        StatementKind::Data | StatementKind::Schema | StatementKind::Session => {
            match statement.facts.verb {
                Verb::Pragma => pragma::setting(&statement.facts)
                    .is_some_and(|(name, _)| pragma::is_one_of(name, TRANSACTION_SAFE_PRAGMAS)),
                // An outermost savepoint commits when it is released, and SQLite does not detach a
                // database that the open transaction has used.
                Verb::Savepoint | Verb::Detach => false,
                _ => true,
            }
        }
    }
}
