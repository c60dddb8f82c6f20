//! What a file changes about its connection, and how that ends with the file.

use std::collections::BTreeSet;

use super::connection::Connection;
use super::{quoted, text};
use crate::error::Result;

/// The pragmas that belong to a connection, and that can be read without doing anything.
pub(super) const CONNECTION_PRAGMAS: &str = "analysis_limit automatic_index busy_timeout cache_size cache_spill cell_size_check \
    checkpoint_fullfsync count_changes defer_foreign_keys full_column_names fullfsync ignore_check_constraints \
    journal_mode journal_size_limit legacy_alter_table locking_mode max_page_count mmap_size query_only read_uncommitted \
    recursive_triggers reverse_unordered_selects secure_delete short_column_names synchronous temp_store threads \
    trusted_schema wal_autocheckpoint writable_schema";

const TEMPORARY_OBJECTS: &str =
    "SELECT type, name FROM temp.sqlite_schema WHERE name NOT LIKE 'sqlite\\_%' ESCAPE '\\'";
const ATTACHED_DATABASES: &str =
    "SELECT 'database', name FROM pragma_database_list WHERE name NOT IN ('main', 'temp')";

/// A pragma that sets something: its name in lower case, and its value.
pub(super) fn pragma_setting(sql: &str) -> Option<(String, &str)> {
    let (keyword, rest) = sql.trim_start().split_at_checked("PRAGMA".len())?;
    let (name, value) = rest
        .split_once(['=', '('])
        .filter(|_| keyword.eq_ignore_ascii_case("PRAGMA"))?;
    let is_padding = |letter: char| letter.is_whitespace() || "'\"`[]();".contains(letter);
    Some((
        name.rsplit('.')
            .next()?
            .trim_matches(is_padding)
            .to_ascii_lowercase(),
        value.trim_matches(is_padding),
    ))
}

#[derive(Default)]
pub(super) struct Session {
    /// Each pragma that was set, with its value from before.
    pragmas: Vec<(String, String)>,
    /// The temporary objects and attached databases from before the first statement that could add one.
    extras: Option<BTreeSet<(String, String)>>,
    /// Whether it has ended but for a database that cannot be detached before the transaction ends.
    pub awaits_commit: bool,
}

impl Session {
    /// Notes what is needed to take `sql` back, before it runs.
    pub async fn prepare_for(&mut self, connection: &Connection, sql: &str) -> Result<()> {
        if let Some((name, _)) = pragma_setting(sql)
            && self.pragmas.iter().all(|(known, _)| *known != name)
        {
            let reading = match name.as_str() {
                "case_sensitive_like" => "SELECT 'a' NOT LIKE 'A'".to_owned(),
                name if CONNECTION_PRAGMAS.split(' ').any(|known| known == name) => {
                    format!("PRAGMA {name}")
                }
                _ => return Ok(()),
            };
            self.pragmas.push((name, connection.value(reading).await?));
        }
        let opening = sql[..sql.floor_char_boundary(200)].to_ascii_lowercase();
        if self.extras.is_none() && (opening.contains("temp") || opening.starts_with("attach")) {
            self.extras = Some(extras(connection).await?);
        }
        Ok(())
    }

    pub async fn set(&mut self, connection: &Connection, pragma: &str) -> Result<()> {
        self.prepare_for(connection, pragma).await?;
        connection.execute(pragma).await.map(drop)
    }

    /// Takes everything back. A database that the open transaction has used stays until this is called after it.
    pub async fn end(&mut self, connection: &Connection) -> Result<()> {
        self.awaits_commit = false;
        while let Some((name, value)) = self.pragmas.pop() {
            // Being in WAL mode or not is a property of the database, which a file may mean to change.
            let is_stored = name == "journal_mode"
                && (value == "wal" || connection.value("PRAGMA journal_mode").await? == "wal");
            if !is_stored {
                connection
                    .execute(format!("PRAGMA {name} = {}", text(&value)))
                    .await?;
            }
        }
        let Some(earlier) = self.extras.take() else {
            return Ok(());
        };
        for (kind, name) in extras(connection).await?.difference(&earlier) {
            if kind != "database" {
                connection
                    .execute(format!("DROP {kind} IF EXISTS temp.{}", quoted(name)))
                    .await?;
            } else if let Err(problem) =
                connection.execute(format!("DETACH {}", quoted(name))).await
            {
                if !connection.in_transaction().await? {
                    return Err(problem);
                }
                self.extras = Some(earlier.clone());
                self.awaits_commit = true;
            }
        }
        Ok(())
    }
}

async fn extras(connection: &Connection) -> Result<BTreeSet<(String, String)>> {
    let rows = connection
        .query(format!(
            "{TEMPORARY_OBJECTS} UNION ALL {ATTACHED_DATABASES}"
        ))
        .await?;
    Ok(rows
        .iter()
        .map(|row| (row.text(0).to_owned(), row.text(1).to_owned()))
        .collect())
}
