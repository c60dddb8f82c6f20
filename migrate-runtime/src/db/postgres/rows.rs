//! Reading a table's rows, for a copy or to compare them with one.

use migrate_plan::Name;

use super::client::Client;
use super::connection::Connection;
use super::ddl::{Class, Column, ObjectDdl};
use super::quote::{identifier, list, literal, qualified};
use super::write_lock::read_lock_statements;
use super::{large_objects, read_scope};
use crate::error::Result;
use crate::format::Content;
use crate::model::Object;
use crate::storage::{Backup, FileWriter};

// These are keys of `Content::facts`.
const ENCODING: &str = "encoding";
const UNFILTERED: &str = "unfiltered";
const GENERATED_DIGEST: &str = "generated_digest";

pub(super) struct TableReader<'a> {
    table: &'a Name,
    ddl: &'a ObjectDdl,
    format: RowFormat,
    /// What follows the source or target of each `COPY`.
    copy_options: String,
}

impl<'a> TableReader<'a> {
    pub fn new(
        table: &'a Name,
        ddl: &'a ObjectDdl,
        format: RowFormat,
        server_encoding: &str,
    ) -> Self {
        let copy_options = match &format.encoding {
            Some(encoding) => format!(" ENCODING {}", literal(encoding)),
            // The first release kept the bytes of such a database too, without recording it.
            None if server_encoding == "SQL_ASCII" => {
                format!(" ENCODING {}", literal(server_encoding))
            }
            None => String::new(),
        };
        Self {
            table,
            ddl,
            format,
            copy_options,
        }
    }

    /// Describes the table's rows, and writes them to `file` if there is one.
    pub async fn read(
        &self,
        connection: &mut Connection,
        file: Option<&mut FileWriter>,
    ) -> Result<Content> {
        if self.ddl.class == Class::LargeObjects {
            return Ok(large_objects::read(connection, file)
                .await?
                .content(self.table));
        }
        let mut content = self.copy_rows(connection, file).await?;
        if let Some(encoding) = &self.format.encoding {
            content.facts.insert(ENCODING.into(), encoding.clone());
        }
        if self.format.unfiltered {
            content.facts.insert(UNFILTERED.into(), "true".into());
        }
        if self.format.covers_generated {
            let digest = self.digest_with_generated_columns(connection).await?;
            content.facts.insert(GENERATED_DIGEST.into(), digest);
        }
        Ok(content)
    }

    async fn copy_rows(
        &self,
        connection: &mut Connection,
        mut file: Option<&mut FileWriter>,
    ) -> Result<Content> {
        let options = &self.copy_options;
        let columns = names(self.ddl.stored_columns());
        let mut target = qualified(self.table);
        if !columns.is_empty() {
            target = format!("{target} ({columns})");
        }
        let source = if self.is_filtered() || self.ddl.is_hypertable() {
            self.select(&columns)
        } else {
            target.clone()
        };

        if let Some(file) = &mut file {
            let command = format!("COPY {target} FROM stdin{options};\n");
            file.write(command.as_bytes()).await?;
        }
        let sql = format!("COPY {source} TO STDOUT{options}");
        let digest = connection.copy_out(&sql, file.as_deref_mut()).await?;
        if let Some(file) = file {
            file.write(b"\\.\n").await?;
        }
        Ok(digest.content(self.table))
    }

    async fn digest_with_generated_columns(&self, connection: &mut Connection) -> Result<String> {
        let columns = names(self.ddl.stored_columns().chain(self.ddl.computed_columns()));
        let sql = format!(
            "COPY {} TO STDOUT{}",
            self.select(&columns),
            self.copy_options
        );
        let digest = connection.copy_out(&sql, None).await?;
        Ok(digest.content(self.table).row_digest.unwrap_or_default())
    }

    fn select(&self, columns: &str) -> String {
        let filter = if self.is_filtered() {
            &*self.ddl.suffix
        } else {
            ""
        };
        let table = qualified(self.table);
        format!(
            "(SELECT {columns} FROM {}{table} {filter})",
            self.ddl.only()
        )
    }

    fn is_filtered(&self) -> bool {
        self.ddl.class == Class::ExtensionTable && !self.format.unfiltered
    }
}

/// How a copy holds a table. Rows are compared with a copy by reading them as it was written.
pub(super) struct RowFormat {
    /// The encoding of the bytes, where that is not UTF-8. Converting them could change or refuse
    /// some.
    encoding: Option<String>,
    /// Whether it has all rows of an extension's table, and not only those that the extension wants
    /// dumped.
    pub unfiltered: bool,
    /// Whether it has a digest of the stored generated columns, whose values no file holds.
    covers_generated: bool,
}

impl RowFormat {
    pub fn for_new_copy(ddl: &ObjectDdl, server_encoding: &str) -> Self {
        Self {
            encoding: if server_encoding == "UTF8" {
                None
            } else {
                Some(server_encoding.to_owned())
            },
            unfiltered: ddl.class == Class::ExtensionTable,
            covers_generated: ddl.computed_columns().next().is_some(),
        }
    }

    pub fn of(content: &Content) -> Self {
        Self {
            encoding: content.facts.get(ENCODING).cloned(),
            unfiltered: content.facts.contains_key(UNFILTERED),
            covers_generated: content.facts.contains_key(GENERATED_DIGEST),
        }
    }
}

pub(super) async fn rows_match(client: &mut Client, table: &Object, copy: &Backup) -> Result<bool> {
    let name = &table.id.name;
    let ddl = ObjectDdl::of(table)?;
    let Some(file) = copy.file_of(name) else {
        return Ok(!ddl.class.holds_rows());
    };
    read_scope::begin(client).await?;
    let content = async {
        lock_for_reading(client, std::slice::from_ref(name)).await?;
        let encoding = &client.baseline().await?.encoding;
        let reader = TableReader::new(name, &ddl, RowFormat::of(&file.content), encoding);
        reader.read(&mut client.connection, None).await
    }
    .await;
    Ok(read_scope::end(client, content).await? == file.content)
}

/// This must come before a read scope's first query, which fixes the view. A table that is emptied
/// or rewritten between the two would read as empty.
pub(super) async fn lock_for_reading(client: &mut Client, tables: &[Name]) -> Result<()> {
    let locks = read_lock_statements(tables);
    client.run_with_retries(&locks).await?;
    read_scope::see_all_rows(client, tables).await
}

fn names<'a>(columns: impl Iterator<Item = &'a Column>) -> String {
    list(columns.map(|column| identifier(&column.name)))
}
