//! Loading a table's rows from its file into its staging table, and proving that they arrived.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use super::connection::{disconnect, execute};
use super::dump::{Comparison, RowLayout, RowSource, TableDigest};
use super::error::MySqlError;
use super::quote::quoted;
use super::schema::{Element, ElementKind, TableDefinition, depends_on_zone};
use super::server::{LENIENT_MODE, Server, load_settings};
use crate::error::Result;
use crate::format::Content;
use crate::storage::{Backup, FileReader};

/// From this size on, a second connection pays for itself.
const LARGE_FILE_BYTES: u64 = 8 << 20;

/// A table whose rows are loaded, and where they go.
pub(super) struct RowLoad<'a> {
    pub name: &'a Name,
    pub definition: &'a TableDefinition,
    pub staging_name: &'a str,
    /// Tells the loaded rows from the others, if the staging table may not be empty.
    pub condition: Option<String>,
    /// Whether a second connection could write to the staging table as well.
    pub is_shared: bool,
}

/// How well a table's rows have been loaded. Anything worse is an error.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fidelity {
    Exact,
    /// Stored generated columns have other values, or values inside documents have other types.
    OtherDerivedValues,
    /// The copy is of the first release, whose documents do not read back as they were printed.
    ReparsedDocuments,
}

/// Inserts the rows that `copy` has for `table` into its staging table.
pub(super) async fn load_rows(
    control: &mut MySqlConnection,
    server: &Server,
    table: &RowLoad<'_>,
    copy: &Backup,
) -> Result<Fidelity> {
    let Some(file) = copy.file_of(table.name) else {
        return Err(MySqlError::RowsNotInCopy(copy.path().to_owned()).into());
    };
    if file.content.rows == 0 {
        return Ok(Fidelity::Exact);
    }
    let layout = RowLayout::of(table.definition, server);
    let loader = RowLoader {
        server,
        table,
        expected: &file.content,
        has_untyped_documents: layout.has_native_json() && !TableDigest::is_complete(&file.content),
        layout,
    };
    let mut second = None;
    let is_large = file.uncompressed_bytes >= LARGE_FILE_BYTES;
    if is_large && table.is_shared && can_load_in_parallel(table.definition) {
        // If the server has no connection to spare, the load only takes longer.
        second = server.connect().await.ok();
    }
    if let Some(second) = &mut second {
        execute(second, loader.settings_for_loading()).await?;
    }
    execute(control, loader.settings_for_loading()).await?;
    let sent = loader
        .send_file(control, second.as_mut(), copy.read(file)?)
        .await;
    if let Some(second) = second {
        disconnect(second).await;
    }
    sent.and(execute(control, loader.settings_afterwards()).await)?;
    loader.verify(control).await
}

struct RowLoader<'a> {
    server: &'a Server,
    table: &'a RowLoad<'a>,
    expected: &'a Content,
    layout: RowLayout,
    /// Whether the copy is of the first release and holds documents, so that it cannot be compared.
    has_untyped_documents: bool,
}

impl RowLoader<'_> {
    fn settings_for_loading(&self) -> String {
        // The comparison catches any value that the server has coerced, so the mode can be lenient
        // enough for all that a table may hold. Without one, the server has to refuse such a value.
        let strictness = if self.has_untyped_documents {
            "STRICT_ALL_TABLES,"
        } else {
            ""
        };
        format!(
            "SET sql_mode = '{strictness}{LENIENT_MODE}'; {}",
            self.row_settings(true)
        )
    }

    fn settings_afterwards(&self) -> String {
        format!("{}; {}", load_settings(), self.row_settings(false))
    }

    /// Checks are off while loading, because rows may be older than a `CHECK`.
    fn row_settings(&self, is_loading: bool) -> String {
        let checks = !is_loading;
        let mut settings =
            format!("SET unique_checks = 1 /*M!100201 , check_constraint_checks = {checks} */");
        if self.layout.with_history {
            settings += &format!(", system_versioning_insert_history = {is_loading}");
        }
        settings
    }

    /// Sends the file's inserts to the staging table, in pairs if there is a `second` connection.
    async fn send_file(
        &self,
        first: &mut MySqlConnection,
        mut second: Option<&mut MySqlConnection>,
        mut file: FileReader,
    ) -> Result<()> {
        let head = format!("INSERT INTO {} ", quoted(&self.table.name.name));
        let staging_head = format!("INSERT INTO {} ", quoted(self.table.staging_name));
        let mut lines = Lines::default();
        let mut unpaired = None;
        let mut needs_variables = false;
        while let Some(chunk) = file.next_chunk().await? {
            lines.push(&chunk);
            while let Some(line) = lines.next() {
                let line = std::str::from_utf8(line).map_err(|_| MySqlError::RowFileNotUtf8)?;
                if line.starts_with("SET @") {
                    needs_variables = true;
                    execute(first, line).await?;
                }
                let Some(rest) = line.strip_prefix(&head) else {
                    continue;
                };
                let insert = [&staging_head, rest].concat();
                // Only the first connection has the variables, which the next line may overwrite.
                if needs_variables || second.is_none() {
                    needs_variables = false;
                    execute(first, insert).await?;
                } else if let Some(second) = &mut second
                    && let Some(earlier) = unpaired.take()
                {
                    let (one, other) =
                        tokio::join!(execute(first, earlier), execute(second, insert));
                    one.and(other)?;
                } else {
                    unpaired = Some(insert);
                }
            }
        }
        if let Some(last) = unpaired {
            execute(first, last).await?;
        }
        Ok(())
    }

    async fn verify(&self, control: &mut MySqlConnection) -> Result<Fidelity> {
        let name = self.table.name;
        let RowSource {
            mut from,
            qualifier,
        } = self.layout.whole_table(self.table.staging_name);
        if let Some(condition) = &self.table.condition {
            from = format!("{qualifier} WHERE {condition}");
        }
        let source = RowSource { from, qualifier };
        let stored = self.layout.digest(control, &source).await?;
        if self.has_untyped_documents {
            self.server.warnings.add(format!(
                "the copy of table `{name}` is from a release that did not record the types inside \
                 JSON documents: decimals, dates and bytes in them come back as plain numbers and \
                 strings"
            ));
        }
        let has_all_rows = stored.content(name).rows == self.expected.rows;
        match stored.compare(name, self.expected) {
            Comparison::Same => Ok(Fidelity::Exact),
            Comparison::SameAsPrinted => {
                let warning = MySqlError::DerivedValuesDiffer(name.clone());
                self.server.warnings.add(warning.to_string());
                Ok(Fidelity::OtherDerivedValues)
            }
            Comparison::Different if self.has_untyped_documents && has_all_rows => {
                Ok(Fidelity::ReparsedDocuments)
            }
            Comparison::Different => Err(MySqlError::LoadedRowsDiffer.into()),
        }
    }
}

/// A primary key fixes the rows' order, and inserts into plain B-trees do not lock each other out.
/// A change of time zone would apply to only one of the connections.
fn can_load_in_parallel(table: &TableDefinition) -> bool {
    table.has_engine(&["InnoDB"])
        && table.has_primary_key()
        && !depends_on_zone(table)
        && table.all(ElementKind::Key).all(is_plain_btree)
}

fn is_plain_btree(key: &Element) -> bool {
    let text = &key.text;
    let is_special = ["FULLTEXT", "SPATIAL", "VECTOR"]
        .iter()
        .any(|word| text.starts_with(word));
    !is_special && !text.contains("USING HASH") && !text.contains("OVERLAPS")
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
