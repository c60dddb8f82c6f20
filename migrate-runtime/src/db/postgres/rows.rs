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
use crate::storage::{Backup, Draft, FileWriter, RowDigest};

// These are keys of `Content::facts`.
const ENCODING: &str = "encoding";
const UNFILTERED: &str = "unfiltered";
const MERGED: &str = "merged";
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
        self.format.record_in(&mut content);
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

/// A table's file in a copy, filled with the rows that queries select.
pub(super) struct RowFile<'a> {
    table: &'a Name,
    columns: Vec<String>,
    format: RowFormat,
    copy_options: String,
    file: FileWriter,
    digest: RowDigest,
}

impl<'a> RowFile<'a> {
    pub async fn create(draft: &mut Draft, table: &'a Object, format: RowFormat) -> Result<Self> {
        let ddl = ObjectDdl::of(table)?;
        let table = &table.id.name;
        let stored = ddl.stored_columns();
        let columns: Vec<_> = stored.map(|column| identifier(&column.name)).collect();
        let copy_options = match &format.encoding {
            Some(encoding) => format!(" ENCODING {}", literal(encoding)),
            None => String::new(),
        };
        let command = format!(
            "COPY {} ({}) FROM stdin{copy_options};\n",
            qualified(table),
            columns.join(", ")
        );
        let mut file = draft.create_file(&table.to_string(), "sql");
        file.write(command.as_bytes()).await?;
        Ok(Self {
            table,
            columns,
            format,
            copy_options,
            file,
            digest: RowDigest::default(),
        })
    }

    /// The quoted columns that each query must give.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    pub async fn append(&mut self, connection: &mut Connection, select: &str) -> Result<()> {
        let sql = format!("COPY ({select}) TO STDOUT{}", self.copy_options);
        self.digest = connection
            .continue_copy_out(&sql, Some(&mut self.file), self.digest)
            .await?;
        Ok(())
    }

    pub async fn finish(mut self, draft: &mut Draft) -> Result<()> {
        self.file.write(b"\\.\n").await?;
        let mut content = self.digest.content(self.table);
        self.format.record_in(&mut content);
        draft.add(self.file, content).await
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
    /// Whether an undo has put its rows together, so that no constraint has ever checked them.
    pub is_merged: bool,
}

impl RowFormat {
    pub fn for_new_copy(ddl: &ObjectDdl, server_encoding: &str) -> Self {
        Self {
            unfiltered: ddl.class == Class::ExtensionTable,
            covers_generated: ddl.computed_columns().next().is_some(),
            ..Self::for_some_rows(server_encoding)
        }
    }

    pub fn for_some_rows(server_encoding: &str) -> Self {
        Self {
            encoding: if server_encoding == "UTF8" {
                None
            } else {
                Some(server_encoding.to_owned())
            },
            unfiltered: false,
            covers_generated: false,
            is_merged: false,
        }
    }

    pub fn for_merged_rows(server_encoding: &str) -> Self {
        Self {
            is_merged: true,
            ..Self::for_some_rows(server_encoding)
        }
    }

    pub fn of(content: &Content) -> Self {
        Self {
            encoding: content.facts.get(ENCODING).cloned(),
            unfiltered: content.facts.contains_key(UNFILTERED),
            covers_generated: content.facts.contains_key(GENERATED_DIGEST),
            is_merged: content.facts.contains_key(MERGED),
        }
    }

    fn record_in(&self, content: &mut Content) {
        if let Some(encoding) = &self.encoding {
            content.facts.insert(ENCODING.into(), encoding.clone());
        }
        if self.unfiltered {
            content.facts.insert(UNFILTERED.into(), "true".into());
        }
        if self.is_merged {
            content.facts.insert(MERGED.into(), "true".into());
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
    read_scope::see_all_rows(client, tables).await.map(drop)
}

fn names<'a>(columns: impl Iterator<Item = &'a Column>) -> String {
    list(columns.map(|column| identifier(&column.name)))
}
