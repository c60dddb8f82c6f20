//! Reading a copy's files back into the database.

use super::Postgres;
use super::catalog::{Class, Ids, Recipe};
use super::quote::{literal, qualified};
use super::rows::RowFormat;
use crate::error::{ErrorKind, Result, RunError};
use crate::format::FileEntry;
use crate::model::Object;
use crate::storage::Backup;

impl Postgres {
    /// `is_fresh` says that the table was made or emptied in this very subtransaction.
    pub(super) async fn load_rows(
        &mut self,
        table: &Object,
        copy: &Backup,
        is_fresh: bool,
    ) -> Result<()> {
        let recipe = Recipe::of(table)?;
        let Some(file) = copy.file_of(&table.id.name) else {
            return Err(RunError::new(
                ErrorKind::BadBackup,
                format!("{} does not hold its rows", copy.path().display()),
            ));
        };
        if recipe.class == Class::LargeObjects {
            return self.load_statements(copy, file).await;
        }
        if recipe.class == Class::ExtensionTable {
            return self.load_extension_table(table, &recipe, copy, file).await;
        }
        // Frozen rows need no second visit, and older transactions do not see the table as empty.
        let may_freeze = is_fresh && !recipe.is_hypertable();
        let loaded = self
            .copy_from(copy, file, if may_freeze { "FREEZE" } else { "" })
            .await?;
        check_count(copy, file, loaded)
    }

    /// Such a table stays in place, with the keys and triggers that its extension gave it.
    async fn load_extension_table(
        &mut self,
        table: &Object,
        recipe: &Recipe,
        copy: &Backup,
        file: &FileEntry,
    ) -> Result<()> {
        let name = qualified(&table.id.name);
        let unfiltered = RowFormat::of(&file.content).unfiltered;
        let is_other_version =
            unfiltered && self.extension_version(&name).await? != Ids::of(table).facts.version;
        if is_other_version {
            self.warnings.add(format!(
                "the extension of {} has another version than in the backup, so only the rows that it marks as \
                 configuration are restored",
                table.id
            ));
            // Only configuration tables were listed in revision 0.
            if table.revision > 0 {
                return Ok(());
            }
        } else if self.has_rows_of(table, copy).await? {
            return Ok(());
        }
        let filter = if unfiltered && !is_other_version {
            ""
        } else {
            &recipe.suffix
        };

        // Its foreign keys must neither refuse nor cascade, which only a superuser can arrange.
        let is_superuser = self.baseline().await?.is_superuser;
        let role = self
            .wire
            .row("SHOW session_replication_role")
            .await?
            .unwrap_or_default();
        if is_superuser {
            self.wire
                .run("SET LOCAL session_replication_role = replica")
                .await?;
        } else {
            self.refuse_to_cascade(&name).await?;
        }
        self.wire
            .run(format!("DELETE FROM ONLY {name} {filter}"))
            .await?;
        if is_other_version {
            self.copy_from(copy, file, filter).await?;
        } else {
            let loaded = self.copy_from(copy, file, "").await?;
            check_count(copy, file, loaded)?;
        }
        if is_superuser {
            // That also silenced the statement triggers by which an extension learns of a change, as pg_cron's
            // scheduler does. A statement that changes no row fires them.
            self.wire
                .run(format!(
                    "SET LOCAL session_replication_role = origin; DELETE FROM ONLY {name} WHERE false; \
                     SET LOCAL session_replication_role = {}",
                    literal(role.text(0))
                ))
                .await?;
        }
        Ok(())
    }

    async fn extension_version(&mut self, table: &str) -> Result<Option<String>> {
        let sql = format!(
            "SELECT extversion FROM pg_catalog.pg_depend JOIN pg_catalog.pg_extension x ON x.oid = refobjid \
             WHERE classid = 'pg_catalog.pg_class'::pg_catalog.regclass AND objid = pg_catalog.to_regclass({}) \
                 AND deptype = 'e'",
            literal(table)
        );
        Ok(self.wire.row(sql).await?.map(|row| row.text(0).to_owned()))
    }

    async fn refuse_to_cascade(&mut self, table: &str) -> Result<()> {
        let children = format!(
            "SELECT conrelid::pg_catalog.regclass FROM pg_catalog.pg_constraint \
             WHERE confrelid = {}::pg_catalog.regclass AND conrelid <> confrelid AND confdeltype NOT IN ('a', 'r')",
            literal(table)
        );
        for row in self.wire.rows(children).await? {
            let child = row.text(0);
            if self
                .wire
                .holds(format!("SELECT EXISTS (SELECT FROM {child})"))
                .await?
            {
                let message = format!("emptying it would change the rows of {child}");
                return Err(
                    RunError::new(ErrorKind::Permission, message).help("run as a superuser")
                );
            }
        }
        Ok(())
    }

    /// Runs the `COPY` that `file` holds, with `options` after it, and returns how many rows it stored.
    async fn copy_from(&mut self, copy: &Backup, file: &FileEntry, options: &str) -> Result<u64> {
        let mut reader = copy.read(file)?;
        let first = reader.next_chunk().await?.unwrap_or_default();
        let (command, rows) = split_command(&first)
            .ok_or_else(|| damaged(copy, file, "it does not begin with COPY"))?;
        self.wire
            .copy_in(&format!("{command} {options}"), rows, Some(&mut reader))
            .await
    }

    /// Runs a file that has one statement on each line.
    pub(super) async fn load_statements(&mut self, copy: &Backup, file: &FileEntry) -> Result<()> {
        let mut reader = copy.read(file)?;
        let mut pending = Vec::new();
        while let Some(chunk) = reader.next_chunk().await? {
            pending.extend(chunk);
            let whole = pending
                .windows(2)
                .rposition(|pair| pair == b";\n")
                .map_or(0, |end| end + 2);
            let rest = pending.split_off(whole);
            let statements = String::from_utf8(std::mem::replace(&mut pending, rest));
            self.wire
                .run(statements.map_err(|_| damaged(copy, file, "it is not UTF-8"))?)
                .await?;
        }
        if pending.is_empty() {
            Ok(())
        } else {
            Err(damaged(copy, file, "it ends in the middle of a statement"))
        }
    }
}

fn check_count(copy: &Backup, file: &FileEntry, loaded: u64) -> Result<()> {
    if loaded == file.content.rows {
        return Ok(());
    }
    let why = format!("it gave {loaded} rows in place of {}", file.content.rows);
    Err(damaged(copy, file, &why))
}

/// A file's `COPY`, without its semicolon, and the rows after it. A quoted name may hold a line break.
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

fn damaged(copy: &Backup, file: &FileEntry, why: &str) -> RunError {
    RunError::new(
        ErrorKind::BadBackup,
        format!(
            "{} is damaged: {why}",
            copy.path().join(&file.name).display()
        ),
    )
}
