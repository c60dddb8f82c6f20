//! Reading tables through whichever connection is allowed to.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use super::digest::TableDigest;
use super::insert_writer::InsertWriter;
use super::row_layout::RowLayout;
use super::script;
use crate::db::mysql::error_codes::{NOT_LOCKED, failed_with};
use crate::db::mysql::schema::TableDefinition;
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::Object;
use crate::storage::Draft;

pub(crate) struct RowReader<'a> {
    pub server: &'a Server,
    pub control: &'a mut MySqlConnection,
    /// A session under `LOCK TABLES`. No other can count on reading what it has locked.
    pub lock_holder: Option<&'a mut MySqlConnection>,
}

impl RowReader<'_> {
    /// Writes a file for each table among `objects`. Returns what could not be written exactly.
    pub(super) async fn write_rows(
        &mut self,
        objects: &[&Object],
        draft: &mut Draft,
    ) -> Result<Vec<String>> {
        let mut inexact = Vec::new();
        for table in objects {
            if table.table.is_none() {
                continue;
            }
            let name = &table.id.name;
            let layout = RowLayout::of(&TableDefinition::parse(&table.definition)?, self.server);
            let mut file = draft.create_file(&name.name, "sql");
            file.write(script::preamble(layout.with_history).as_bytes())
                .await?;
            let mut writer = InsertWriter::new(&mut file, self.server);
            let digest = self.read(&layout, &name.name, Some(&mut writer)).await?;
            for column in writer.inexact_columns {
                inexact.push(format!(
                    "the types of some values inside the documents in {column} of table `{name}`, \
                     which come back as plain strings and numbers"
                ));
            }
            draft.add(file, digest.content(name)).await?;
        }
        Ok(inexact)
    }

    pub(super) async fn digest(
        &mut self,
        table: &Name,
        definition: &TableDefinition,
    ) -> Result<TableDigest> {
        let layout = RowLayout::of(definition, self.server);
        self.read(&layout, &table.name, None).await
    }

    async fn read(
        &mut self,
        layout: &RowLayout,
        table: &str,
        mut writer: Option<&mut InsertWriter<'_>>,
    ) -> Result<TableDigest> {
        let mut through_holder = None;
        if let Some(holder) = &mut self.lock_holder {
            through_holder = Some(layout.read(holder, table, writer.as_deref_mut()).await);
        }
        let digest = match through_holder {
            Some(digest) if !failed_with(&digest, NOT_LOCKED) => digest,
            _ => layout.read(self.control, table, writer).await,
        };
        digest.map_err(|error| error.during(format_args!("reading table `{table}`")))
    }
}
