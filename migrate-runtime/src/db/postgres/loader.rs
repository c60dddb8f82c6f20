//! Reading a copy's files back into the database.

use super::client::Client;
use super::connection::Connection;
use super::ddl::{Class, ObjectDdl, ServerIds};
use super::error::{Damage, PostgresError};
use super::quote::{literal, qualified};
use super::rows::{RowFormat, rows_match};
use crate::error::{Result, RunError};
use crate::format::FileEntry;
use crate::model::Object;
use crate::storage::Backup;

/// Loads one file of a copy.
struct Loader<'a> {
    client: &'a mut Client,
    copy: &'a Backup,
    file: &'a FileEntry,
    /// The table that the file names, and the one to load in its place.
    redirection: Option<(String, &'a str)>,
}

/// Fills `table` from `copy`. `is_fresh` says that the table was made or emptied in this very
/// subtransaction.
pub(super) async fn load_table(
    client: &mut Client,
    table: &Object,
    copy: &Backup,
    is_fresh: bool,
) -> Result<()> {
    let ddl = ObjectDdl::of(table)?;
    let Some(file) = copy.file_of(&table.id.name) else {
        return Err(PostgresError::TableNotInCopy(copy.path().to_owned()).into());
    };
    let mut loader = Loader::new(client, copy, file);
    match ddl.class {
        Class::LargeObjects => loader.run_statements().await,
        Class::ExtensionTable => loader.load_extension_table(table, &ddl).await,
        // Frozen rows need no second visit, and older transactions do not see the table as empty.
        _ if is_fresh && !ddl.is_hypertable() => loader.copy_all_rows("FREEZE").await,
        _ => loader.copy_all_rows("").await,
    }
}

/// Inserts the rows that `copy` holds for `table` into `target`, which has the same columns.
pub(super) async fn load_into(
    client: &mut Client,
    target: &str,
    table: &Object,
    copy: &Backup,
) -> Result<()> {
    let Some(file) = copy.file_of(&table.id.name) else {
        return Err(PostgresError::TableNotInCopy(copy.path().to_owned()).into());
    };
    let mut loader = Loader::new(client, copy, file);
    loader.redirection = Some((qualified(&table.id.name), target));
    loader.copy_all_rows("").await
}

impl<'a> Loader<'a> {
    fn new(client: &'a mut Client, copy: &'a Backup, file: &'a FileEntry) -> Self {
        Self {
            client,
            copy,
            file,
            redirection: None,
        }
    }

    /// Runs a file that has one statement on each line.
    async fn run_statements(&mut self) -> Result<()> {
        let mut reader = self.copy.read(self.file)?;
        let mut pending = Vec::new();
        while let Some(chunk) = reader.next_chunk().await? {
            pending.extend(chunk);
            let last_terminator = pending.windows(2).rposition(|pair| pair == b";\n");
            let incomplete = pending.split_off(last_terminator.map_or(0, |at| at + 2));
            let statements =
                String::from_utf8(pending).map_err(|_| self.damaged(Damage::NotUtf8))?;
            self.client.connection.run(statements).await?;
            pending = incomplete;
        }
        if !pending.is_empty() {
            return Err(self.damaged(Damage::Truncated));
        }
        Ok(())
    }

    /// Such a table stays in place, with the keys and triggers that its extension gave it.
    async fn load_extension_table(&mut self, table: &Object, ddl: &ObjectDdl) -> Result<()> {
        let name = qualified(&table.id.name);
        let has_all_rows = RowFormat::of(&self.file.content).unfiltered;
        let copied_version = ServerIds::of(table).facts.version;
        let is_other_version = has_all_rows
            && extension_version(&mut self.client.connection, &name).await? != copied_version;
        if is_other_version {
            self.client.warnings.add(format!(
                "the extension of {} has another version than in the backup, so only the rows that \
                 it marks as configuration are restored",
                table.id
            ));
            // Revision 0 listed only configuration tables, so a table of a later one is none.
            if table.revision > 0 {
                return Ok(());
            }
        } else if rows_match(self.client, table, self.copy).await? {
            return Ok(());
        }

        let replication_role = suspend_foreign_keys(self.client, &name).await?;
        let filter = if has_all_rows && !is_other_version {
            ""
        } else {
            &ddl.suffix
        };
        self.client
            .connection
            .run(format!("DELETE FROM ONLY {name} {filter}"))
            .await?;
        if is_other_version {
            self.copy_rows(filter).await?;
        } else {
            self.copy_all_rows("").await?;
        }
        if let Some(role) = replication_role {
            resume_foreign_keys(&mut self.client.connection, &name, &role).await?;
        }
        Ok(())
    }

    async fn copy_all_rows(&mut self, options: &str) -> Result<()> {
        let loaded = self.copy_rows(options).await?;
        let expected = self.file.content.rows;
        if loaded != expected {
            return Err(self.damaged(Damage::WrongRowCount { loaded, expected }));
        }
        Ok(())
    }

    /// Runs the file's `COPY` with `options` after it, and returns how many rows it stored.
    async fn copy_rows(&mut self, options: &str) -> Result<u64> {
        let mut reader = self.copy.read(self.file)?;
        let first = reader.next_chunk().await?.unwrap_or_default();
        let Some((command, rows)) = split_command(&first) else {
            return Err(self.damaged(Damage::NoCopyCommand));
        };
        let mut sql = format!("{command} {options}");
        if let Some((table, target)) = &self.redirection {
            let Some(rest) = sql.strip_prefix(&format!("COPY {table}")) else {
                return Err(self.damaged(Damage::NoCopyCommand));
            };
            sql = format!("COPY {target}{rest}");
        }
        self.client
            .connection
            .copy_in(&sql, rows, Some(&mut reader))
            .await
    }

    fn damaged(&self, damage: Damage) -> RunError {
        let path = self.copy.path().join(&self.file.name);
        PostgresError::DamagedFile { path, damage }.into()
    }
}

async fn extension_version(connection: &mut Connection, table: &str) -> Result<Option<String>> {
    let sql = format!(
        "SELECT extversion \
         FROM pg_catalog.pg_depend JOIN pg_catalog.pg_extension x ON x.oid = refobjid \
         WHERE classid = 'pg_catalog.pg_class'::pg_catalog.regclass \
             AND objid = pg_catalog.to_regclass({}) AND deptype = 'e'",
        literal(table)
    );
    connection.value(sql).await
}

/// Keeps the foreign keys into `table` from refusing or cascading, and returns the replication role
/// to go back to. Only a superuser can do that, so anybody else is refused if a key would cascade.
async fn suspend_foreign_keys(client: &mut Client, table: &str) -> Result<Option<String>> {
    if !client.baseline().await?.is_superuser {
        refuse_to_cascade(&mut client.connection, table).await?;
        return Ok(None);
    }
    let connection = &mut client.connection;
    let role = connection.value("SHOW session_replication_role").await?;
    connection
        .run("SET LOCAL session_replication_role = replica")
        .await?;
    Ok(Some(role.unwrap_or_default()))
}

/// The replica role has also silenced the statement triggers by which an extension learns of a
/// change, as pg_cron's scheduler does. A statement that changes no row fires them.
async fn resume_foreign_keys(connection: &mut Connection, table: &str, role: &str) -> Result<()> {
    let sql = format!(
        "SET LOCAL session_replication_role = origin; DELETE FROM ONLY {table} WHERE false; \
         SET LOCAL session_replication_role = {}",
        literal(role)
    );
    connection.run(sql).await.map(drop)
}

async fn refuse_to_cascade(connection: &mut Connection, table: &str) -> Result<()> {
    let children = format!(
        "SELECT conrelid::pg_catalog.regclass FROM pg_catalog.pg_constraint \
         WHERE confrelid = {}::pg_catalog.regclass AND conrelid <> confrelid \
             AND confdeltype NOT IN ('a', 'r')",
        literal(table)
    );
    for child in connection.values(children).await? {
        let has_rows = format!("SELECT EXISTS (SELECT FROM {child})");
        if connection.is_true(has_rows).await? {
            return Err(PostgresError::WouldCascade { child }.into());
        }
    }
    Ok(())
}

/// Splits the start of a file into its `COPY`, without the semicolon, and the rows after it. A
/// quoted name may hold a semicolon or a line break.
fn split_command(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let mut quoted = false;
    let end = bytes.iter().position(|&byte| {
        quoted ^= byte == b'"';
        byte == b';' && !quoted
    })?;
    let command = std::str::from_utf8(&bytes[..end])
        .ok()
        .filter(|command| command.starts_with("COPY "))?;
    Some((command, bytes[end..].strip_prefix(b";\n")?))
}
