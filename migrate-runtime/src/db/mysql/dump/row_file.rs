//! A table's file of rows, filled with chosen rows through a chosen connection.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use super::digest::TableDigest;
use super::insert_writer::InsertWriter;
use super::row_layout::{RowLayout, RowSource};
use super::script;
use crate::db::mysql::schema::TableDefinition;
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::Object;
use crate::storage::{Draft, FileWriter};

pub(crate) struct RowFile<'a> {
    table: &'a Name,
    server: &'a Server,
    layout: RowLayout,
    file: FileWriter,
    digest: TableDigest,
    inexact_columns: Vec<String>,
}

impl<'a> RowFile<'a> {
    pub async fn create(table: &'a Object, server: &'a Server, draft: &mut Draft) -> Result<Self> {
        let layout = RowLayout::of(&TableDefinition::parse(&table.definition)?, server);
        let mut file = draft.create_file(&table.id.name.name, "sql");
        file.write(script::preamble(layout.with_history).as_bytes())
            .await?;
        Ok(Self {
            table: &table.id.name,
            server,
            layout,
            file,
            digest: TableDigest::default(),
            inexact_columns: Vec::new(),
        })
    }

    /// Adds the rows of `source`. The connection needs the settings that copies are written with.
    pub async fn append(
        &mut self,
        connection: &mut MySqlConnection,
        source: &RowSource,
    ) -> Result<()> {
        let table = &self.table.name;
        let mut writer = InsertWriter::new(&mut self.file, self.server);
        self.layout
            .read(
                connection,
                source,
                &mut self.digest,
                Some((&mut writer, table)),
            )
            .await
            .map_err(|error| error.during(format_args!("reading table `{table}`")))?;
        self.inexact_columns.extend(writer.inexact_columns);
        Ok(())
    }

    /// Adds all rows of the table itself.
    pub(super) async fn append_table(&mut self, connection: &mut MySqlConnection) -> Result<()> {
        let source = self.layout.whole_table(&self.table.name);
        self.append(connection, &source).await
    }

    /// Returns what could not be written exactly.
    pub async fn finish(mut self, draft: &mut Draft) -> Result<Vec<String>> {
        let table = self.table;
        draft.add(self.file, self.digest.content(table)).await?;
        self.inexact_columns.sort();
        self.inexact_columns.dedup();
        let mut inexact = Vec::new();
        for column in self.inexact_columns {
            inexact.push(format!(
                "the types of some values inside the documents in {column} of table `{table}`, \
                 which come back as plain strings and numbers"
            ));
        }
        Ok(inexact)
    }
}
