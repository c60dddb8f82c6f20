//! The server that a run talks to, and the settings under which our own statements run on it.

use sqlx::{MySqlConnection, MySqlPool};

use super::cluster_lock::LockTable;
use super::connection::{detach_connection, execute, fetch_each, fetch_row, fetch_rows};
use super::error::MySqlError;
use super::quote::{comma_separated, quoted};
use super::topology::Topology;
use super::version::Version;
use crate::error::Result;
use crate::support::warnings::Warnings;

/// Accepts whatever a table can already hold: id 0, zero dates, an `ENUM`'s error value.
pub(super) const LENIENT_MODE: &str =
    "NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES,NO_ENGINE_SUBSTITUTION";

/// Keeps an idle connection, and so its locks. Without the cast MySQL makes the value a decimal,
/// and refuses that.
pub(super) const STAY_CONNECTED: &str =
    "wait_timeout = CAST(GREATEST(@@wait_timeout, 86400) AS UNSIGNED)";

/// How long our own statements wait for a table that somebody else is using.
pub(super) const LOCK_WAIT_SECONDS: u32 = 30;

/// With these on, MySQL refuses or changes tables that it already holds. Not every version and
/// account can set them.
const RULES_FOR_NEW_TABLES: [&str; 4] = [
    "innodb_strict_mode",
    "restrict_fk_on_non_standard_key",
    "sql_generate_invisible_primary_key",
    "sql_require_primary_key",
];

#[derive(Clone, Debug)]
pub(super) struct Server {
    pub pool: MySqlPool,
    pub database: String,
    pub version: Version,
    pub collation: String,
    pub ignores_case: bool,
    pub max_packet: usize,
    /// The id of the connection that this was read through.
    pub control_id: u64,
    /// Those of [`RULES_FOR_NEW_TABLES`] that are on, and that this account cannot turn off.
    pub rules_for_new_tables: Vec<&'static str>,
    pub topology: Topology,
    /// Only a Galera cluster has this table.
    pub lock_table: LockTable,
    pub warnings: Warnings,
}

impl Server {
    pub async fn read(
        connection: &mut MySqlConnection,
        pool: &MySqlPool,
        warnings: &Warnings,
    ) -> Result<Self> {
        let sql = "SELECT DATABASE(), VERSION(), @@collation_database, @@lower_case_table_names, \
                   @@max_allowed_packet, CONNECTION_ID() LIMIT 1";
        let row = fetch_row(connection, sql).await?;
        Ok(Self {
            pool: pool.clone(),
            database: row.get(0).ok_or(MySqlError::NoDatabase)?.into(),
            version: Version::parse(row.text(1)),
            collation: row.text(2).into(),
            ignores_case: row.text(3) != "0",
            max_packet: row.number(4)?,
            control_id: row.number(5)?,
            rules_for_new_tables: Vec::new(),
            topology: Topology::default(),
            lock_table: LockTable::default(),
            warnings: warnings.clone(),
        })
    }

    /// Finds out which rules are still on in a session that [`Self::configure`] has set up.
    pub async fn read_rules_for_new_tables(
        &mut self,
        connection: &mut MySqlConnection,
    ) -> Result<()> {
        if self.is_mariadb() {
            return Ok(());
        }
        let names = comma_separated(RULES_FOR_NEW_TABLES.map(|rule| format!("'{rule}'")));
        let sql = format!("SHOW SESSION VARIABLES WHERE variable_name IN ({names})");
        let settings = fetch_rows(connection, sql).await?;
        for rule in RULES_FOR_NEW_TABLES {
            if settings
                .iter()
                .any(|row| row.text(0) == rule && row.text(1) == "ON")
            {
                self.rules_for_new_tables.push(rule);
            }
        }
        Ok(())
    }

    pub fn is_mariadb(&self) -> bool {
        self.version.is_mariadb()
    }

    pub fn requires_primary_key(&self) -> bool {
        self.rules_for_new_tables
            .contains(&"sql_require_primary_key")
    }

    /// A table or database name in the form in which the server compares it.
    pub fn fold(&self, name: &str) -> String {
        if self.ignores_case {
            name.to_lowercase()
        } else {
            name.to_owned()
        }
    }

    pub fn is_same_name(&self, one: &str, other: &str) -> bool {
        self.fold(one) == self.fold(other)
    }

    pub fn is_own_database(&self, database: &str) -> bool {
        self.is_same_name(database, &self.database)
    }

    pub fn use_statement(&self) -> String {
        format!("USE {}", quoted(&self.database))
    }

    /// Opens a further connection for our own work.
    pub async fn connect(&self) -> Result<MySqlConnection> {
        let mut connection = detach_connection(&self.pool).await?;
        self.configure(&mut connection).await?;
        Ok(connection)
    }

    /// Makes a session fit for our own work, whatever the pool or the server's defaults have set.
    pub async fn configure(&self, connection: &mut MySqlConnection) -> Result<()> {
        let vendor_settings = if self.is_mariadb() {
            "max_statement_time = 0, innodb_strict_mode = 0 \
             /*M!100304 , system_versioning_alter_history = KEEP */"
        } else {
            "max_execution_time = 0 /*!80003 , information_schema_stats_expiry = 0 */ \
             /*!80030 , show_gipk_in_create_table_and_information_schema = 1 */"
        };
        // Autocommit comes first: it ends an open transaction, in which MySQL refuses some of the
        // other settings.
        let settings = format!(
            "SET autocommit = 1; {}; SET completion_type = 0, sql_quote_show_create = 1, \
             sql_safe_updates = 0, sql_select_limit = 18446744073709551615, sql_big_selects = 1, \
             sql_auto_is_null = 0, lock_wait_timeout = {LOCK_WAIT_SECONDS}, \
             net_read_timeout = 3600, net_write_timeout = 3600, {STAY_CONNECTED}, \
             {vendor_settings}; SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ; {}",
            load_settings(),
            self.use_statement()
        );
        execute(connection, settings).await?;
        if !self.is_mariadb() {
            // A refusal shows in `rules_for_new_tables`, which is checked before any table changes.
            let turn_off = RULES_FOR_NEW_TABLES.map(|rule| format!("SET {rule} = 0"));
            fetch_each(connection, &turn_off).await?;
        }
        Ok(())
    }
}

/// The settings that a backup's statements rely on. Each vendor runs only its own comments.
pub(super) fn load_settings() -> String {
    format!(
        "SET NAMES utf8mb4, sql_mode = '{LENIENT_MODE}', time_zone = '+00:00', \
         foreign_key_checks = 0 /*M!101000 , explicit_defaults_for_timestamp = 1 */ \
         /*!80000 , explicit_defaults_for_timestamp = 1 */"
    )
}
