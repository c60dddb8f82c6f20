//! The connection that files run on.
//!
//! No statement resets a session, and its temporary tables cannot even be listed. So a session serves one file after
//! another only while none of them can have left a trace in it, and is otherwise replaced.

use migrate_plan::{Effect, Script, Statement, StatementKind};
use sqlx::{MySqlConnection, MySqlPool};

use super::errors::{NOT_IN_TRANSACTION, is_one_of};
use super::lock::Locks;
use super::server::{STAY_CONNECTED, Server};
use super::wire::{first_row, listed, literal, one_row, rows, send, take_connection};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::Row;

/// Whatever `completion_type` a file has set.
pub(super) const COMMIT: &str = "COMMIT AND NO CHAIN NO RELEASE";

/// A statement that waits for a table makes everybody else wait behind it, so it must give up soon.
const LOCK_WAIT_SECONDS: u64 = 15;
/// The default of `lock_wait_timeout` is this on MariaDB, and more on MySQL. Anything less was somebody's choice.
const DEFAULT_LOCK_WAIT_SECONDS: u64 = 86_400;
const MODES_SQLX_ADDS: [&str; 3] = ["IGNORE_SPACE", "PIPES_AS_CONCAT", "NO_ENGINE_SUBSTITUTION"];
/// What reading a table's rows depends on, or sets.
const COPY_VARIABLES: [&str; 5] = [
    "sql_mode",
    "time_zone",
    "character_set_results",
    "sql_select_limit",
    "net_write_timeout",
];

pub(super) struct Session {
    pub connection: MySqlConnection,
    pub id: u64,
    sql_mode: String,
    /// Whether anything has run on it.
    used: bool,
    /// Whether it may differ from a new one in more than what its last statements returned.
    pub spent: bool,
    pub transaction: Transaction,
}

/// Our own transaction around an atomic stage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Transaction {
    None,
    /// Put off, since some settings cannot be changed inside one.
    Wanted,
    /// Open to hold writers off. The stage has not begun, so the journal is not written through it.
    Held,
    /// The stage has begun, but its transaction holds nothing but those locks.
    Locking,
    Open,
}

impl Session {
    pub async fn open(pool: &MySqlPool, server: &Server, locks: &Locks) -> Result<Self> {
        let mut connection = take_connection(pool).await?;
        locks.admit(&mut connection, server).await?;
        let sql = "SELECT CONNECTION_ID(), @@session.sql_mode, @@global.sql_mode, @@lock_wait_timeout, \
                   @@character_set_client, @migrate_sql_mode_is_chosen LIMIT 1";
        let row = one_row(&mut connection, sql).await?;
        // A mode that the DSN sets has replaced what sqlx adds.
        let is_chosen = row.get(5).is_some();
        let is_wanted = |mode: &&str| {
            is_chosen
                || !MODES_SQLX_ADDS.contains(mode)
                || row.text(2).split(',').any(|own| own == *mode)
        };
        let sql_mode = row
            .text(1)
            .split(',')
            .filter(is_wanted)
            .collect::<Vec<_>>()
            .join(",");
        let lock_wait =
            Some(row.number(3)?).filter(|&seconds: &u64| seconds < DEFAULT_LOCK_WAIT_SECONDS);
        // The files are UTF-8, whatever the application speaks.
        let names = if row.text(4) == "utf8mb4" {
            ""
        } else {
            "NAMES utf8mb4, "
        };
        let settings = format!(
            "SET {names}sql_mode = '{sql_mode}', lock_wait_timeout = {}, autocommit = 1, completion_type = 0, \
             {STAY_CONNECTED}; {}",
            lock_wait.unwrap_or(LOCK_WAIT_SECONDS),
            server.go_home()
        );
        send(&mut connection, settings).await?;
        Ok(Self {
            connection,
            id: row.number(0)?,
            sql_mode,
            used: false,
            spent: false,
            transaction: Transaction::None,
        })
    }

    /// Whether `statements` would behave here as on a new connection.
    pub fn suits(&self, statements: &[&Statement]) -> bool {
        let looks_back = |statement: &&Statement| {
            let sql = statement.sql.to_ascii_lowercase();
            let words = [
                "last_insert_id",
                "@@identity",
                "row_count",
                "found_rows",
                "lastval",
                "currval",
                "previous",
            ];
            words.iter().any(|word| sql.contains(word))
        };
        !(self.spent || self.used && statements.iter().any(looks_back))
    }

    /// Refuses a file that this session would cut into other statements than were checked.
    pub fn check_quoting(&self, script: &Script) -> Result<()> {
        let hazards = [
            (
                "NO_BACKSLASH_ESCAPES",
                script.differs_without_backslash_escapes,
            ),
            ("ANSI_QUOTES", script.differs_with_ansi_quotes),
        ];
        let Some((mode, _)) = hazards
            .iter()
            .find(|(mode, differs)| *differs && self.sql_mode.contains(mode))
        else {
            return Ok(());
        };
        let message = format!(
            "the server's sql_mode has {mode}, under which the quotes in {} end elsewhere than where they were read",
            script.file
        );
        Err(RunError::new(ErrorKind::Unsupported, message).help(
            "double a quote inside a string instead of putting a backslash before it, \
             or state the mode the files are written for: `session_sql = [\"SET sql_mode = '…'\"]` in migrate.toml",
        ))
    }

    /// Takes note of a statement that is about to run. Stored programs can set anything.
    pub async fn prepare_for(
        &mut self,
        statement: &Statement,
        may_run_programs: bool,
    ) -> Result<()> {
        let runs_others = |effect: &Effect| match effect {
            Effect::Call { name } => may_run_programs || name.schema.is_some(),
            Effect::Write { table, .. } => may_run_programs || table.schema.is_some(),
            _ => *effect == Effect::Unknown,
        };
        self.used = true;
        self.spent |= !matches!(statement.kind, StatementKind::Data | StatementKind::Schema)
            || statement.effects.is_empty()
            || statement.effects.iter().any(runs_others)
            || statement.sql.contains('@');
        if statement.kind != StatementKind::Session || !statement.effects.is_empty() {
            self.open_wanted_transaction().await?;
        }
        Ok(())
    }

    /// Plain `SET`s do the same each time they run, so the next file gets the same from them.
    pub fn note_session_sql(&mut self, sql: &str) {
        let is_set = sql
            .trim_start()
            .get(..4)
            .is_some_and(|start| start.eq_ignore_ascii_case("set "));
        self.spent |=
            !is_set || sql.contains(['@', ';']) || sql.to_ascii_lowercase().contains("autocommit");
    }

    async fn open_wanted_transaction(&mut self) -> Result<()> {
        if self.transaction == Transaction::Wanted {
            send(&mut self.connection, "START TRANSACTION").await?;
        }
        if self.transaction != Transaction::None {
            self.transaction = Transaction::Open;
        }
        Ok(())
    }

    /// If only our hold on writers made the server refuse the setting `sql`, gives up the hold and runs it again.
    pub async fn retry_setting(
        &mut self,
        sql: &str,
        outcome: Result<u64>,
        server: &Server,
    ) -> Result<u64> {
        match outcome {
            Err(problem)
                if self.transaction == Transaction::Locking
                    && is_one_of(&problem, NOT_IN_TRANSACTION) =>
            {
                server.warnings.add(format!(
                    "writers are not held off after the snapshot: {}",
                    problem.message
                ));
                self.transaction = Transaction::Wanted;
                send(&mut self.connection, COMMIT).await?;
                send(&mut self.connection, sql).await
            }
            outcome => outcome,
        }
    }

    /// A function that the query calls may write. Inside our transaction that is taken back; outside it is an error.
    pub async fn verify(&mut self, sql: &str) -> Result<Option<Row>> {
        self.open_wanted_transaction().await?;
        self.spent = true;
        let (enter, leave) = match self.transaction {
            Transaction::Open => (
                "SAVEPOINT migrate_verify",
                "ROLLBACK TO SAVEPOINT migrate_verify",
            ),
            _ => (
                "START TRANSACTION READ ONLY",
                "ROLLBACK AND NO CHAIN NO RELEASE",
            ),
        };
        send(&mut self.connection, enter).await?;
        let row = first_row(&mut self.connection, sql).await?;
        send(&mut self.connection, leave).await?;
        Ok(row)
    }

    /// Runs the engine's statements inside our transaction, past a file's `USE` and `SET timestamp`.
    pub async fn execute(&mut self, server: &Server, statements: &[String]) -> Result<()> {
        self.open_wanted_transaction().await?;
        if self.spent {
            let reset = "SET NAMES utf8mb4, timestamp = DEFAULT, sql_safe_updates = 0";
            send(
                &mut self.connection,
                format!("{reset}; {}", server.go_home()),
            )
            .await?;
        }
        for statement in statements {
            send(&mut self.connection, statement).await?;
        }
        Ok(())
    }

    /// Makes it fit for reading rows while it holds their table, and returns the statement that ends that.
    pub async fn lend(&mut self, server: &Server) -> Result<String> {
        let time_limit = if server.is_mariadb {
            "max_statement_time"
        } else {
            "max_execution_time"
        };
        let variables: Vec<_> = COPY_VARIABLES.into_iter().chain([time_limit]).collect();
        let ask = format!(
            "SELECT {} LIMIT 1",
            listed(variables.iter().map(|name| format!("@@session.{name}")))
        );
        let values = rows(&mut self.connection, ask)
            .await?
            .pop()
            .unwrap_or_default();
        let assignment = |(name, value): (&&str, &Option<String>)| match value.as_deref() {
            None => format!("{name} = NULL"),
            Some("") => format!("{name} = ''"),
            Some(number) if number.parse::<f64>().is_ok() => format!("{name} = {number}"),
            Some(text) => format!("{name} = {}", literal(text)),
        };
        let for_copying = format!(
            "SET sql_mode = '', time_zone = '+00:00', sql_select_limit = 18446744073709551615, \
             net_write_timeout = 3600, {time_limit} = 0"
        );
        send(&mut self.connection, for_copying).await?;
        Ok(format!(
            "SET {}",
            listed(variables.iter().zip(&values.0).map(assignment))
        ))
    }
}
