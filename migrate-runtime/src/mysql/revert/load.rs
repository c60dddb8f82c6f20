//! Loading a table's rows from its file into a table of another name, and proving that they arrived.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use super::super::catalog::Shape;
use super::super::dump::Layout;
use super::super::server::Server;
use super::super::wire::{quoted, send};
use crate::ErrorKind;
use crate::problem::{Problem, Result};
use crate::store::Backup;

pub(super) async fn load(
    connection: &mut MySqlConnection,
    server: &Server,
    copy: &Backup,
    table: &Name,
    (shape, target): (&Shape, &str),
) -> Result<()> {
    let bad = |why: &str| Problem::new(ErrorKind::BadBackup, format!("{} {why}", copy.path().display()));
    let file = copy.file_of(table).ok_or_else(|| bad("does not hold its rows"))?;
    if file.content.rows == 0 {
        return Ok(());
    }
    let layout = Layout::of(shape, server);
    let (head, new_head) =
        (format!("INSERT INTO {} ", quoted(&table.name)), format!("INSERT INTO {} ", quoted(target)));
    let switches = |on: u8| {
        let history =
            if layout.with_history { format!(", system_versioning_insert_history = {on}") } else { String::new() };
        format!("SET unique_checks = {off} /*M!100201 , check_constraint_checks = {off} */{history}", off = 1 - on)
    };
    send(connection, format!("{}; START TRANSACTION", switches(1))).await?;
    let loaded = async {
        let (mut reader, mut lines) = (copy.read(file)?, Lines::default());
        while let Some(chunk) = reader.next_chunk().await? {
            lines.push(&chunk);
            while let Some(line) = lines.next() {
                let line = std::str::from_utf8(line).map_err(|_| bad("holds text that is not UTF-8"))?;
                if let Some(rest) = line.strip_prefix(&head) {
                    send(connection, [&new_head, rest].concat()).await?;
                } else if line.starts_with("SET @") {
                    send(connection, line).await?;
                }
            }
        }
        send(connection, "COMMIT").await
    };
    let loaded: Result<u64> = loaded.await;
    loaded.and(send(connection, format!("ROLLBACK; {}", switches(0))).await)?;
    if layout.read(connection, target, None).await?.content(table) == file.content {
        return Ok(());
    }
    Err(Problem::new(ErrorKind::BadBackup, "the server did not store the rows as the copy has them")
        .help("check that it is of the same kind and version as the one that was backed up, with as high a max_allowed_packet"))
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
