//! Reading a copy's files back into the database.

use super::Postgres;
use super::catalog::{Class, Recipe};
use super::quote::qualified;
use crate::ErrorKind;
use crate::catalog::Object;
use crate::problem::{Problem, Result};
use crate::store::{Backup, FileEntry};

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
            return Err(Problem::new(
                ErrorKind::BadBackup,
                format!("{} does not hold its rows", copy.path().display()),
            ));
        };
        if recipe.class == Class::LargeObjects {
            return self.load_statements(copy, file).await;
        }
        if recipe.class == Class::ExtensionTable {
            self.wire
                .run(format!(
                    "DELETE FROM ONLY {} {}",
                    qualified(&table.id.name),
                    recipe.suffix
                ))
                .await?;
        }
        let mut reader = copy.read(file)?;
        let first = reader.next_chunk().await?.unwrap_or_default();
        let (command, rows) = split_command(&first)
            .ok_or_else(|| damaged(copy, file, "it does not begin with COPY"))?;
        // Frozen rows need no second visit, and older transactions do not see the table as empty.
        let freeze = if is_fresh && recipe.class == Class::Table {
            " FREEZE"
        } else {
            ""
        };
        let loaded = self
            .wire
            .copy_in(&format!("{command}{freeze}"), rows, Some(&mut reader))
            .await?;
        if loaded != file.content.rows {
            return Err(damaged(
                copy,
                file,
                &format!("it gave {loaded} rows in place of {}", file.content.rows),
            ));
        }
        Ok(())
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

fn damaged(copy: &Backup, file: &FileEntry, why: &str) -> Problem {
    Problem::new(
        ErrorKind::BadBackup,
        format!(
            "{} is damaged: {why}",
            copy.path().join(&file.name).display()
        ),
    )
}
