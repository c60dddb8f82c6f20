//! Loading a table's rows from its file into a table of another name, and proving that they arrived.

use sqlx::{MySqlConnection, MySqlPool};

use super::way::Target;
use crate::db::mysql::catalog::{Role, Shape};
use crate::db::mysql::dump::{Layout, Likeness, TableDigest, depends_on_zone};
use crate::db::mysql::server::{LENIENT_MODE, Server, load_settings};
use crate::db::mysql::wire::{hang_up, quoted, send};
use crate::error::{ErrorKind, Result, RunError};
use crate::storage::{Backup, FileReader};

/// From this size on, a second connection pays for itself.
const LARGE_FILE_BYTES: u64 = 8 << 20;

pub(super) const OTHER_DERIVED_VALUES: &str = "does not get back all values of its stored generated columns, or all types inside its JSON documents";

/// How well a table's rows have arrived. Anything worse is an error.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loaded {
    Exactly,
    /// With other values in stored generated columns, or other types inside documents.
    WithOtherDerivedValues,
    /// From a copy of the first release, whose documents do not read back as they were printed.
    WithReparsedDocuments,
}

/// Fills the empty staging table of `table` from `copy`.
pub(super) async fn load(
    pool: &MySqlPool,
    control: &mut MySqlConnection,
    server: &Server,
    table: &Target<'_>,
    copy: &Backup,
) -> Result<Loaded> {
    let lacking = || {
        RunError::new(
            ErrorKind::BadBackup,
            format!("{} does not hold its rows", copy.path().display()),
        )
    };
    let file = copy.file_of(table.name).ok_or_else(lacking)?;
    if file.content.rows == 0 {
        return Ok(Loaded::Exactly);
    }
    let layout = Layout::of(&table.shape, server);
    // The comparison below catches any value that the server has coerced, so the mode can be lenient enough for all
    // that a table may hold. Where a copy cannot be compared, the server has to refuse such a value instead.
    let has_untyped_documents =
        layout.has_native_json() && !TableDigest::is_complete(&file.content);
    let strictness = if has_untyped_documents {
        "STRICT_ALL_TABLES,"
    } else {
        ""
    };
    // Old rows may be older than a `CHECK`.
    let loading = |on: bool| {
        let history = if layout.with_history {
            format!(", system_versioning_insert_history = {on}")
        } else {
            String::new()
        };
        let settings = if on {
            format!("SET sql_mode = '{strictness}{LENIENT_MODE}'")
        } else {
            load_settings()
        };
        format!(
            "{settings}; SET unique_checks = 1 /*M!100201 , check_constraint_checks = {} */{history}",
            !on
        )
    };
    let mut second = None;
    if file.uncompressed_bytes >= LARGE_FILE_BYTES && takes_rows_side_by_side(&table.shape) {
        // If the server has no connection to spare, the load only takes longer.
        second = server.connect(pool).await.ok();
    }
    if let Some(second) = &mut second {
        send(second, loading(true)).await?;
    }
    send(control, loading(true)).await?;
    let sent = send_statements(control, second.as_mut(), copy.read(file)?, table).await;
    if let Some(second) = second {
        hang_up(second).await;
    }
    sent.and(send(control, loading(false)).await)?;

    let (name, stored) = (
        table.name,
        layout.read(control, &table.staging, None).await?,
    );
    if has_untyped_documents {
        server.warnings.add(format!(
            "the copy of table `{name}` is from a release that did not record the types inside JSON documents: \
             decimals, dates and bytes in them come back as plain numbers and strings"
        ));
    }
    match stored.compare(name, &file.content) {
        Likeness::Same => return Ok(Loaded::Exactly),
        Likeness::SameAsPrinted => {
            server
                .warnings
                .add(format!("table `{name}` {OTHER_DERIVED_VALUES}"));
            return Ok(Loaded::WithOtherDerivedValues);
        }
        Likeness::Different
            if has_untyped_documents && stored.content(name).rows == file.content.rows =>
        {
            return Ok(Loaded::WithReparsedDocuments);
        }
        Likeness::Different => {}
    }
    let help = "check that it is of the same kind and version as the one backed up, with as high a max_allowed_packet";
    Err(RunError::new(
        ErrorKind::BadBackup,
        "the server did not store the rows as the copy has them",
    )
    .help(help))
}

/// A primary key fixes the rows' order, and inserts into plain B-trees do not lock each other out.
/// A change of time zone would reach only one of the connections.
fn takes_rows_side_by_side(shape: &Shape) -> bool {
    let is_special = |text: &str| {
        text.contains("USING HASH")
            || text.contains("OVERLAPS")
            || text.starts_with(['F', 'S', 'V'])
    };
    shape.has_engine(&["InnoDB"])
        && shape.has_primary_key()
        && !depends_on_zone(shape)
        && !shape.all(Role::Key).any(|key| is_special(&key.text))
}

async fn send_statements(
    first: &mut MySqlConnection,
    mut second: Option<&mut MySqlConnection>,
    mut file: FileReader,
    table: &Target<'_>,
) -> Result<()> {
    let [head, new_head] =
        [&table.name.name, &table.staging].map(|table| format!("INSERT INTO {} ", quoted(table)));
    let (mut lines, mut waiting, mut needs_variables) = (Lines::default(), None, false);
    while let Some(chunk) = file.next_chunk().await? {
        lines.push(&chunk);
        while let Some(line) = lines.next() {
            let line = std::str::from_utf8(line)
                .map_err(|_| RunError::new(ErrorKind::BadBackup, "its file is not UTF-8"))?;
            if line.starts_with("SET @") {
                needs_variables = true;
                send(first, line).await?;
            }
            let Some(insert) = line
                .strip_prefix(&head)
                .map(|rest| [&new_head, rest].concat())
            else {
                continue;
            };
            let Some(second) = second
                .as_deref_mut()
                .filter(|_| !std::mem::take(&mut needs_variables))
            else {
                send(first, insert).await?;
                continue;
            };
            match waiting.take() {
                None => waiting = Some(insert),
                Some(earlier) => {
                    let (one, other) = tokio::join!(send(first, earlier), send(second, insert));
                    one.and(other)?;
                }
            }
        }
    }
    if let Some(last) = waiting {
        send(first, last).await?;
    }
    Ok(())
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
