//! Loading a table's rows from its file into a table of another name, and proving that they arrived.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use crate::ErrorKind;
use crate::mysql::dump::Layout;
use crate::mysql::server::Server;
use crate::mysql::wire::{quoted, send};
use crate::problem::{Problem, Result};
use crate::store::{Backup, FileEntry};

pub(super) struct Loader<'a> {
    pub connection: &'a mut MySqlConnection,
    pub copy: &'a Backup,
    /// The name it has in the copy.
    pub table: &'a Name,
    pub layout: Layout,
    /// The empty table to fill.
    pub target: &'a str,
}

impl Loader<'_> {
    /// MariaDB fills an empty table much faster in one transaction, by sorting in its temporary folder. As that
    /// folder may be too small, the plain way is there to fall back on.
    pub async fn load(&mut self, server: &Server) -> Result<()> {
        let file = self.copy.file_of(self.table).ok_or_else(|| self.damaged("does not hold its rows"))?;
        if file.content.rows == 0 {
            return Ok(());
        }
        if server.is_mariadb {
            match self.load_and_check(file, true).await {
                Err(problem) if problem.kind != ErrorKind::Connection => tracing::debug!("{}", problem.message),
                loaded => return loaded,
            }
            let target = quoted(self.target);
            let history =
                if self.layout.with_history { format!("; DELETE HISTORY FROM {target}") } else { String::new() };
            send(self.connection, format!("DELETE FROM {target}{history}")).await?;
        }
        self.load_and_check(file, false).await
    }

    async fn load_and_check(&mut self, file: &FileEntry, in_bulk: bool) -> Result<()> {
        let history = |on: u8| {
            if self.layout.with_history { format!(", system_versioning_insert_history = {on}") } else { String::new() }
        };
        let plain = u8::from(!in_bulk);
        let enter = format!(
            "SET autocommit = {plain}, unique_checks = {plain} /*M!100201 , check_constraint_checks = 0 */{}",
            history(1)
        );
        let leave = format!(
            "ROLLBACK; SET autocommit = 1, unique_checks = 1 /*M!100201 , check_constraint_checks = 1 */{}",
            history(0)
        );
        send(self.connection, enter).await?;
        let loaded = self.send_statements(file).await;
        loaded.and(send(self.connection, leave).await)?;

        let stored = self.layout.read(self.connection, self.target, None).await?.content(self.table);
        if stored == file.content || self.layout.has_native_json && stored.rows == file.content.rows {
            return Ok(());
        }
        Err(Problem::new(ErrorKind::BadBackup, "the server did not store the rows as the copy has them").help(
            "check that it is of the same kind and version as the one that was backed up, with as high a max_allowed_packet",
        ))
    }

    async fn send_statements(&mut self, file: &FileEntry) -> Result<()> {
        let [head, new_head] = [&self.table.name, self.target].map(|table| format!("INSERT INTO {} ", quoted(table)));
        let (mut reader, mut lines) = (self.copy.read(file)?, Lines::default());
        while let Some(chunk) = reader.next_chunk().await? {
            lines.push(&chunk);
            while let Some(line) = lines.next() {
                let line = std::str::from_utf8(line).map_err(|_| self.damaged("holds text that is not UTF-8"))?;
                if let Some(rest) = line.strip_prefix(&head) {
                    send(self.connection, [&new_head, rest].concat()).await?;
                } else if line.starts_with("SET @") {
                    send(self.connection, line).await?;
                }
            }
        }
        send(self.connection, "COMMIT").await.map(drop)
    }

    fn damaged(&self, why: &str) -> Problem {
        Problem::new(ErrorKind::BadBackup, format!("{} {why}", self.copy.path().display()))
    }
}

/// Cuts a file of rows into statements. A line break ends one, except in the names before `VALUES`.
#[derive(Default)]
struct Lines {
    buffer: Vec<u8>,
    start: usize,
}

impl Lines {
    fn push(&mut self, chunk: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.start));
        self.buffer.extend_from_slice(chunk);
    }

    fn next(&mut self) -> Option<&[u8]> {
        let rest = &self.buffer[self.start..];
        let mut in_name = false;
        let past_names = rest.iter().position(|&byte| {
            in_name ^= byte == b'`';
            !in_name && (byte == b')' || byte == b'\n')
        })?;
        let length = past_names + rest[past_names..].iter().position(|&byte| byte == b'\n')?;
        self.start += length + 1;
        Some(&rest[..length])
    }
}
