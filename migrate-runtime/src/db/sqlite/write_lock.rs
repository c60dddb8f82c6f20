//! Keeping writers off a stage that is not atomic, such as a file with a `ROLLBACK` of its own.
//!
//! SQLite has no lock outside a transaction. So one of ours lasts from the snapshot to the stage's
//! end, and a savepoint stands in for each of the file's. A failure undoes the whole run anyway, so
//! the commits in between are not missed.

use migrate_plan::sql::SqlText;
use migrate_plan::{Dialect, Name, Statement, StatementKind, Verb};

use super::connection::Connection;
use super::pragma;
use crate::error::Result;
use crate::model::{Catalog, StageOutline};

/// The pragmas that do the same inside a transaction as outside one.
const TRANSACTION_SAFE_PRAGMAS: &str = "application_id busy_timeout cache_size foreign_key_check \
    foreign_keys ignore_check_constraints integrity_check legacy_alter_table quick_check \
    recursive_triggers table_info user_version";

const STAND_IN: &str = "\"migrate~transaction\"";

/// Why the lock cannot last for all of `stage`.
pub(super) fn obstacle_to_holding(
    catalog: &Catalog,
    tables: &[Name],
    stage: &StageOutline<'_>,
) -> Option<String> {
    if stage.atomic {
        return None;
    }
    if let Some(table) = table_that_ignores_rollback(catalog, tables) {
        return Some(format!(
            "the module of `{table}` keeps its rows outside the database"
        ));
    }
    let mut lock = WriteLock::default();
    for statement in &stage.statements {
        if lock.must_end_before(statement) {
            return Some(format!(
                "the statement on line {} cannot run inside a transaction",
                statement.line
            ));
        }
        lock.follow(statement);
    }
    None
}

/// The checkpoint for such a table must commit before it changes, which rules out the lock.
pub(super) fn table_that_ignores_rollback<'a>(
    catalog: &Catalog,
    tables: &'a [Name],
) -> Option<&'a Name> {
    let ignores = |name: &&Name| catalog.table(name).is_some_and(|own| own.ignores_rollback);
    tables.iter().find(ignores)
}

/// The transaction that the file believes it has, while ours is open.
#[derive(Default)]
pub(super) struct WriteLock {
    has_begun: bool,
    savepoints: Vec<String>,
}

impl WriteLock {
    /// Whether `statement` would fail, or do something else, in our transaction.
    pub fn must_end_before(&self, statement: &Statement) -> bool {
        if self.file_has_transaction() {
            return false;
        }
        // SQLite does not detach a database that the open transaction has used.
        statement.kind == StatementKind::OutsideTransaction
            || statement.facts.verb == Verb::Detach
            || statement
                .facts
                .pragma
                .as_ref()
                .is_some_and(|pragma| !pragma::is_one_of(&pragma.name, TRANSACTION_SAFE_PRAGMAS))
    }

    /// Called before `statement`, which is not to run if it controls the transaction.
    pub async fn before(&self, live: &Connection, statement: &Statement) -> Result<()> {
        let opens =
            statement.kind == StatementKind::Begin || statement.facts.verb == Verb::Savepoint;
        if opens && !self.file_has_transaction() {
            live.execute(format!("SAVEPOINT {STAND_IN}")).await?;
        }
        if statement.kind == StatementKind::Rollback && self.file_has_transaction() {
            live.execute(format!("ROLLBACK TO {STAND_IN}")).await?;
        }
        Ok(())
    }

    /// Does what the commit that `statement` would have made does, but for ending the lock.
    pub async fn after(&mut self, live: &Connection, statement: &Statement) -> Result<()> {
        let had_transaction = self.file_has_transaction();
        self.follow(statement);
        if self.file_has_transaction() {
            return Ok(());
        }
        // Committing with a broken deferred key makes the file fail where it would by itself.
        if live.has_deferred_violations().await? {
            live.execute("COMMIT").await?;
        }
        if had_transaction {
            let end = format!("RELEASE {STAND_IN}; PRAGMA defer_foreign_keys = OFF");
            live.execute(end).await?;
        }
        Ok(())
    }

    fn file_has_transaction(&self) -> bool {
        self.has_begun || !self.savepoints.is_empty()
    }

    fn follow(&mut self, statement: &Statement) {
        match (statement.kind, statement.facts.verb) {
            (StatementKind::Begin, _) => self.has_begun = true,
            (StatementKind::Commit | StatementKind::Rollback, _) => *self = Self::default(),
            (_, Verb::Savepoint) => self.savepoints.push(savepoint_name(statement)),
            (_, verb @ (Verb::Release | Verb::Rollback)) => {
                let name = savepoint_name(statement);
                if let Some(position) = self.savepoints.iter().rposition(|own| *own == name) {
                    let stays = usize::from(verb == Verb::Rollback);
                    self.savepoints.truncate(position + stays);
                }
            }
            _ => {}
        }
    }
}

fn savepoint_name(statement: &Statement) -> String {
    let text = SqlText::new(&statement.sql, Dialect::Sqlite);
    let name = text.tokens().last().map(|token| token.unquoted());
    name.unwrap_or_default().to_ascii_lowercase()
}
