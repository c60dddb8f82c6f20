//! What kind of server this is, and the settings under which our own statements run.

use std::ops::RangeInclusive;

use sqlx::{MySqlConnection, MySqlPool};

use super::wire::{each, listed, one_row, quoted, rows, send, take_connection};
use crate::error::{ErrorKind, Result, RunError};
use crate::support::warnings::Warnings;

/// Takes whatever a table can already hold: id 0, zero dates, an `ENUM`'s error value.
pub(super) const LENIENT_MODE: &str =
    "NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES,NO_ENGINE_SUBSTITUTION";

/// How long our own statements wait for a table that somebody else is using.
const LOCK_WAIT_SECONDS: u32 = 30;

/// Keeps an idle connection, and so its locks. Without the cast MySQL makes the value a decimal, and refuses that.
pub(super) const STAY_CONNECTED: &str =
    "wait_timeout = CAST(GREATEST(@@wait_timeout, 86400) AS UNSIGNED)";

/// With these on, MySQL refuses or changes tables that it already holds. Not every version and account can set them.
const RULES_FOR_NEW_TABLES: [&str; 4] = [
    "innodb_strict_mode",
    "restrict_fk_on_non_standard_key",
    "sql_generate_invisible_primary_key",
    "sql_require_primary_key",
];

/// The release series whose kinds of objects are known.
const KNOWN_MYSQL: RangeInclusive<[u32; 2]> = [8, 0]..=[9, 7];
const KNOWN_MARIADB: RangeInclusive<[u32; 2]> = [10, 6]..=[11, 8];

#[derive(Clone, Debug)]
pub(super) struct Server {
    pub database: String,
    pub version: String,
    pub is_mariadb: bool,
    pub collation: String,
    pub ignores_case: bool,
    pub max_packet: usize,
    /// The id of the connection that asked.
    pub control_id: u64,
    /// Those of [`RULES_FOR_NEW_TABLES`] that are on, and that this account cannot turn off.
    pub rules_for_new_tables: Vec<&'static str>,
    pub warnings: Warnings,
}

impl Server {
    pub async fn ask(connection: &mut MySqlConnection, warnings: &Warnings) -> Result<Self> {
        let sql = "SELECT DATABASE(), VERSION(), @@collation_database, @@lower_case_table_names, \
                   @@max_allowed_packet, CONNECTION_ID() LIMIT 1";
        let row = one_row(connection, sql).await?;
        let Some(database) = row.get(0) else {
            return Err(RunError::new(ErrorKind::Usage, "the DSN names no database")
                .help("put its name after the host, as in mysql://user@host/database"));
        };
        Ok(Self {
            database: database.into(),
            version: row.text(1).into(),
            is_mariadb: row.text(1).contains("MariaDB"),
            collation: row.text(2).into(),
            ignores_case: row.text(3) != "0",
            max_packet: row.number(4)?,
            control_id: row.number(5)?,
            rules_for_new_tables: Vec::new(),
            warnings: warnings.clone(),
        })
    }

    /// Finds out which rules are still on in a session that [`Self::configure`] has set up.
    pub async fn learn_rules_for_new_tables(
        &mut self,
        connection: &mut MySqlConnection,
    ) -> Result<()> {
        if self.is_mariadb {
            return Ok(());
        }
        let names = listed(RULES_FOR_NEW_TABLES.map(|rule| format!("'{rule}'")));
        let settings = rows(
            connection,
            format!("SHOW SESSION VARIABLES WHERE variable_name IN ({names})"),
        )
        .await?;
        let is_on = |rule: &&str| {
            settings
                .iter()
                .any(|row| row.text(0) == *rule && row.text(1) == "ON")
        };
        self.rules_for_new_tables = RULES_FOR_NEW_TABLES.into_iter().filter(is_on).collect();
        Ok(())
    }

    pub fn requires_primary_key(&self) -> bool {
        self.rules_for_new_tables
            .contains(&"sql_require_primary_key")
    }

    fn release(&self) -> [u32; 3] {
        let mut numbers = self.version.split(|letter: char| !letter.is_ascii_digit());
        std::array::from_fn(|_| {
            numbers
                .next()
                .and_then(|number| number.parse().ok())
                .unwrap_or(0)
        })
    }

    fn series(&self) -> [u32; 2] {
        let [major, minor, _] = self.release();
        [major, minor]
    }

    fn known_series(&self) -> RangeInclusive<[u32; 2]> {
        if self.is_mariadb {
            KNOWN_MARIADB
        } else {
            KNOWN_MYSQL
        }
    }

    pub fn is_mysql_since(&self, release: [u32; 3]) -> bool {
        !self.is_mariadb && self.release() >= release
    }

    pub fn is_newer_than_known(&self) -> bool {
        self.series() > *self.known_series().end()
    }

    pub fn warn_if_unknown(&self) {
        let version = &self.version;
        if self.is_newer_than_known() {
            self.warnings.add(format!(
                "the server ({version}) is newer than this release knows: \
                 a backup or an undo leaves out any new kind of object that it has"
            ));
        } else if !self.known_series().contains(&self.series()) {
            self.warnings.add(format!(
                "the server ({version}) is older than MySQL 8.0 and MariaDB 10.6: a crash can leave its DDL half done"
            ));
        }
    }

    /// Whether the history of a system-versioned table can be inserted.
    pub fn loads_row_history(&self) -> bool {
        self.is_mariadb && self.series() >= [10, 11]
    }

    /// A table or database name in the form in which the server compares it.
    pub fn fold(&self, name: &str) -> String {
        if self.ignores_case {
            name.to_lowercase()
        } else {
            name.to_owned()
        }
    }

    pub fn is_home(&self, database: &str) -> bool {
        self.fold(database) == self.fold(&self.database)
    }

    pub fn go_home(&self) -> String {
        format!("USE {}", quoted(&self.database))
    }

    /// A further connection for our own work.
    pub async fn connect(&self, pool: &MySqlPool) -> Result<MySqlConnection> {
        let mut connection = take_connection(pool).await?;
        self.configure(&mut connection).await?;
        Ok(connection)
    }

    /// Makes a session fit for our own work, whatever the pool or the server's defaults have set.
    pub async fn configure(&self, connection: &mut MySqlConnection) -> Result<()> {
        let of_this_server = if self.is_mariadb {
            "max_statement_time = 0, innodb_strict_mode = 0 /*M!100304 , system_versioning_alter_history = KEEP */"
        } else {
            "max_execution_time = 0 /*!80003 , information_schema_stats_expiry = 0 */ \
             /*!80030 , show_gipk_in_create_table_and_information_schema = 1 */"
        };
        // Autocommit comes first: it ends an open transaction, in which MySQL refuses some of the rest.
        let settings = format!(
            "SET autocommit = 1; {}; SET completion_type = 0, sql_quote_show_create = 1, sql_safe_updates = 0, \
             sql_select_limit = 18446744073709551615, sql_big_selects = 1, sql_auto_is_null = 0, \
             lock_wait_timeout = {LOCK_WAIT_SECONDS}, net_read_timeout = 3600, net_write_timeout = 3600, \
             {STAY_CONNECTED}, {of_this_server}; SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ; {}",
            load_settings(),
            self.go_home()
        );
        send(connection, settings).await?;
        // A refusal here shows in `rules_for_new_tables`, which is checked before any table is at stake.
        if !self.is_mariadb {
            each(
                connection,
                &RULES_FOR_NEW_TABLES.map(|rule| format!("SET {rule} = 0")),
            )
            .await?;
        }
        Ok(())
    }
}

/// What the statements of a backup rely on. Each server runs only the comments that are meant for it.
pub(super) fn load_settings() -> String {
    format!(
        "SET NAMES utf8mb4, sql_mode = '{LENIENT_MODE}', time_zone = '+00:00', foreign_key_checks = 0 \
         /*M!101000 , explicit_defaults_for_timestamp = 1 */ /*!80000 , explicit_defaults_for_timestamp = 1 */"
    )
}
