//! Lending a file's session to our own statements, and giving it back as it was.

use sqlx::MySqlConnection;

use super::connection::{execute, fetch_row};
use super::quote::{comma_separated, literal, quoted};
use super::server::{LENIENT_MODE, Server};
use crate::error::Result;

/// The statements that give a session its file's settings back.
#[must_use]
pub(super) struct FileSettings(String);

impl FileSettings {
    /// Makes `session` fit for reading rows exactly, and for writing the history and the journal.
    pub async fn set_aside(session: &mut MySqlConnection, server: &Server) -> Result<Self> {
        let time_limit = if server.is_mariadb() {
            "max_statement_time"
        } else {
            "max_execution_time"
        };
        let ours = [
            ("character_set_client", "utf8mb4"),
            ("collation_connection", "utf8mb4_general_ci"),
            ("character_set_results", "utf8mb4"),
            ("sql_mode", &format!("'{LENIENT_MODE}'")),
            ("time_zone", "'+00:00'"),
            ("sql_select_limit", "18446744073709551615"),
            ("sql_safe_updates", "0"),
            ("sql_big_selects", "1"),
            ("net_write_timeout", "3600"),
            (time_limit, "0"),
        ];
        let selected = ours.map(|(name, _)| format!("CAST(@@session.{name} AS BINARY)"));
        let sql = format!(
            "SELECT {}, CAST(DATABASE() AS BINARY) LIMIT 1",
            comma_separated(selected)
        );
        let theirs = fetch_row(session, sql).await?;
        let assignments = comma_separated(ours.map(|(name, value)| format!("{name} = {value}")));
        execute(session, format!("SET {assignments}")).await?;

        let mut restore = String::new();
        let database = theirs.get(ours.len());
        if database != Some(&server.database) {
            execute(session, server.use_statement()).await?;
            restore.extend(database.map(|database| format!("USE {};", quoted(database))));
        }
        let names = ours.iter().map(|(name, _)| name).enumerate();
        let assignments = names.map(|(at, name)| format!("{name} = {}", value(theirs.get(at))));
        Ok(Self(format!(
            "{restore}SET {}",
            comma_separated(assignments)
        )))
    }

    pub async fn restore(self, session: &mut MySqlConnection) -> Result<()> {
        execute(session, self.0).await?;
        Ok(())
    }
}

fn value(text: Option<&str>) -> String {
    match text {
        None => "NULL".to_owned(),
        Some("") => "''".to_owned(),
        Some(number) if number.parse::<f64>().is_ok() => number.to_owned(),
        Some(text) => literal(text),
    }
}
