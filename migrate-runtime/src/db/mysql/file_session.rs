//! The connection that files run on.
//!
//! No statement resets a session, and its temporary tables cannot even be listed. So a session
//! serves one file after another only while none of them can have left a trace in it.

use migrate_plan::{Dialect, Effect, Fact, Facts, Name, Script, Statement, StatementKind, Verb};
use sqlx::MySqlConnection;

use super::connection::{
    COMMIT, ROLLBACK, detach_connection, execute, execute_each, fetch_optional, fetch_row,
};
use super::error::MySqlError;
use super::error_codes::{NOT_IN_TRANSACTION, failed_with};
use super::migration_lock::MigrationLock;
use super::quote::quoted;
use super::server::{STAY_CONNECTED, Server};
use super::session_settings::FileSettings;
use crate::error::Result;
use crate::model::Row;

/// A statement that waits for a table makes everybody else wait behind it, so it must give up soon.
const LOCK_WAIT_SECONDS: u64 = 15;
/// This is MariaDB's default `lock_wait_timeout`, and MySQL's is higher. A lower one was chosen.
const DEFAULT_LOCK_WAIT_SECONDS: u64 = 86_400;
const MODES_SQLX_ADDS: [&str; 3] = ["IGNORE_SPACE", "PIPES_AS_CONCAT", "NO_ENGINE_SUBSTITUTION"];

pub(super) struct FileSession {
    pub connection: MySqlConnection,
    pub id: u64,
    sql_mode: String,
    has_run_statements: bool,
    /// Whether a file has started in it and not finished. The file keeps it across its stages.
    pub is_in_file: bool,
    /// Whether it may differ from a new one in more than what its last statements returned.
    is_dirty: bool,
    transaction: Transaction,
}

/// Our own transaction around an atomic stage.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Transaction {
    None,
    /// The stage has begun, but starting is put off: some settings cannot be changed inside one.
    Deferred,
    /// It holds row locks. The stage has not begun, so the journal is not written through it.
    LockedBeforeStage,
    /// The stage has begun, but the transaction holds nothing but those locks.
    LockedInStage,
    Open,
}

impl FileSession {
    pub async fn open(server: &Server, migration_lock: &MigrationLock) -> Result<Self> {
        let mut connection = detach_connection(&server.pool).await?;
        migration_lock.admit(&mut connection, server).await?;
        let sql = "SELECT CONNECTION_ID(), @@session.sql_mode, @@global.sql_mode, \
                   @@lock_wait_timeout, @@character_set_client, \
                   @migrate_sql_mode_is_chosen LIMIT 1";
        let row = fetch_row(&mut connection, sql).await?;
        // A mode that the DSN sets has replaced what sqlx adds.
        let is_mode_from_dsn = row.get(5).is_some();
        let sql_mode = if is_mode_from_dsn {
            row.text(1).to_owned()
        } else {
            without_modes_of_sqlx(row.text(1), row.text(2))
        };
        let mut lock_wait: u64 = row.number(3)?;
        if lock_wait >= DEFAULT_LOCK_WAIT_SECONDS {
            lock_wait = LOCK_WAIT_SECONDS;
        }
        // The files are UTF-8, whatever character set the application uses.
        let names = if row.text(4) == "utf8mb4" {
            ""
        } else {
            "NAMES utf8mb4, "
        };
        // Under snapshot isolation a transaction of ours would fail on a row that the application
        // has changed since its first read.
        let settings = format!(
            "SET {names}sql_mode = '{sql_mode}', lock_wait_timeout = {lock_wait}, autocommit = 1, \
             completion_type = 0, {STAY_CONNECTED} /*M!110602 , innodb_snapshot_isolation = 0 */; {}",
            server.use_statement()
        );
        execute(&mut connection, settings).await?;
        Ok(Self {
            connection,
            id: row.number(0)?,
            sql_mode,
            has_run_statements: false,
            is_in_file: false,
            is_dirty: false,
            transaction: Transaction::None,
        })
    }

    /// Whether the file with these `statements` is its own, or would behave as on a new connection.
    pub fn can_run(&self, statements: &[Statement]) -> bool {
        if self.is_in_file {
            return true;
        }
        let sees_traces = self.has_run_statements && statements.iter().any(reads_earlier_result);
        !self.is_dirty && !sees_traces
    }

    pub fn is_in_atomic_stage(&self) -> bool {
        !matches!(
            self.transaction,
            Transaction::None | Transaction::LockedBeforeStage
        )
    }

    /// Starts a transaction that has locked every row of `tables`, and every gap between them.
    pub async fn lock_rows(&mut self, tables: &[Name], server: &Server) -> Result<()> {
        self.transaction = Transaction::LockedBeforeStage;
        let start = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; START TRANSACTION";
        execute(&mut self.connection, start).await?;
        for table in tables {
            let table = format!("{}.{}", quoted(&server.database), quoted(&table.name));
            let sql = format!("SELECT COUNT(*) FROM {table} USE INDEX () FOR UPDATE");
            execute(&mut self.connection, sql).await?;
        }
        Ok(())
    }

    pub fn begin(&mut self, is_atomic: bool) {
        self.transaction = if self.transaction == Transaction::LockedBeforeStage {
            Transaction::LockedInStage
        } else if is_atomic {
            Transaction::Deferred
        } else {
            Transaction::None
        };
    }

    /// Refuses a file that this session would cut into other statements than were checked.
    pub fn check_quoting(&self, script: &Script) -> Result<()> {
        for (mode, differs) in [
            (
                "NO_BACKSLASH_ESCAPES",
                script.differs_without_backslash_escapes,
            ),
            ("ANSI_QUOTES", script.differs_with_ansi_quotes),
        ] {
            if differs && self.sql_mode.contains(mode) {
                let file = script.file.clone();
                return Err(MySqlError::QuotesDiffer { mode, file }.into());
            }
        }
        Ok(())
    }

    /// A plain `SET` leaves the session clean, because the next file gets the same from it.
    pub fn note_session_sql(&mut self, sql: &str) {
        let facts = Facts::of_sql(sql, Dialect::MySql);
        let is_plain_set = facts.verb == Verb::Set
            && !facts.has(Fact::UsesVariables)
            && !facts.has(Fact::Compound)
            && !facts.has(Fact::SetsAutocommit);
        self.is_dirty |= !is_plain_set;
    }

    /// Takes note of a statement that is about to run, and starts the transaction if it needs one.
    pub async fn prepare_for(
        &mut self,
        statement: &Statement,
        may_have_programs: bool,
    ) -> Result<()> {
        self.has_run_statements = true;
        self.is_dirty |= may_change_session(statement, may_have_programs);
        let only_sets = statement.kind == StatementKind::Session && statement.effects.is_empty();
        if !only_sets {
            self.start_deferred_transaction().await?;
        }
        Ok(())
    }

    /// If only our row locks made the server refuse a setting, gives them up. Returns whether the
    /// setting is worth another try.
    pub async fn unlock_rows_for_setting(&mut self, outcome: &Result<u64>) -> Result<bool> {
        let holds_only_locks = self.transaction == Transaction::LockedInStage;
        if !holds_only_locks || !failed_with(outcome, NOT_IN_TRANSACTION) {
            return Ok(false);
        }
        self.transaction = Transaction::Deferred;
        execute(&mut self.connection, COMMIT).await?;
        Ok(true)
    }

    /// A function that the query calls may write. Inside our transaction that is taken back, and
    /// outside it is an error.
    pub async fn first_row(&mut self, sql: &str) -> Result<Option<Row>> {
        self.start_deferred_transaction().await?;
        self.is_dirty = true;
        let (enter, leave) = if self.transaction == Transaction::Open {
            (
                "SAVEPOINT migrate_verify",
                "ROLLBACK TO SAVEPOINT migrate_verify",
            )
        } else {
            ("START TRANSACTION READ ONLY", ROLLBACK)
        };
        execute(&mut self.connection, enter).await?;
        let row = fetch_optional(&mut self.connection, sql).await?;
        execute(&mut self.connection, leave).await?;
        Ok(row)
    }

    /// Runs our own statements inside our transaction, whatever the file has set.
    pub async fn execute(&mut self, server: &Server, statements: &[String]) -> Result<()> {
        self.start_deferred_transaction().await?;
        if !self.is_dirty {
            return execute_each(&mut self.connection, statements).await;
        }
        if !self.is_in_file {
            execute(&mut self.connection, "SET timestamp = DEFAULT").await?;
        }
        let settings = FileSettings::set_aside(&mut self.connection, server).await?;
        execute_each(&mut self.connection, statements).await?;
        settings.restore(&mut self.connection).await
    }

    pub async fn finish_file(&mut self) -> Result<()> {
        self.is_in_file = false;
        if self.is_dirty && self.transaction == Transaction::None {
            // A lock of the file's own could keep the history from being written.
            execute(&mut self.connection, format!("{COMMIT}; UNLOCK TABLES")).await?;
        }
        Ok(())
    }

    pub async fn commit(&mut self) -> Result<()> {
        if self.transaction != Transaction::None {
            self.transaction = Transaction::None;
            execute(&mut self.connection, COMMIT).await?;
        }
        Ok(())
    }

    /// After this no file can run on it.
    pub async fn configure_for_own_work(&mut self, server: &Server) -> Result<()> {
        self.is_dirty = true;
        server.configure(&mut self.connection).await
    }

    async fn start_deferred_transaction(&mut self) -> Result<()> {
        if self.transaction == Transaction::Deferred {
            execute(&mut self.connection, "START TRANSACTION").await?;
        }
        if self.transaction != Transaction::None {
            self.transaction = Transaction::Open;
        }
        Ok(())
    }
}

/// Leaves out the modes that sqlx adds to each session, unless the server has them too.
fn without_modes_of_sqlx(session_modes: &str, global_modes: &str) -> String {
    let global_modes: Vec<_> = global_modes.split(',').collect();
    let mut modes: Vec<_> = session_modes.split(',').collect();
    modes.retain(|mode| !MODES_SQLX_ADDS.contains(mode) || global_modes.contains(mode));
    modes.join(",")
}

fn reads_earlier_result(statement: &Statement) -> bool {
    statement.facts.has(Fact::ReadsEarlierResult)
}

fn may_change_session(statement: &Statement, may_have_programs: bool) -> bool {
    // A stored program can set anything, and those of another database are not known.
    let may_run_program = statement.effects.iter().any(|effect| match effect {
        Effect::Call { name } => may_have_programs || name.schema.is_some(),
        Effect::Write { table, .. } => may_have_programs || table.schema.is_some(),
        _ => *effect == Effect::Unknown,
    });
    let is_data_or_schema = matches!(statement.kind, StatementKind::Data | StatementKind::Schema);
    let may_set_variable = statement.facts.has(Fact::UsesVariables);
    !is_data_or_schema || statement.effects.is_empty() || may_run_program || may_set_variable
}
