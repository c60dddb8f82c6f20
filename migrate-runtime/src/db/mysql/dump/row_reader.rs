//! Reading tables through whichever connection is allowed to.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use super::digest::TableDigest;
use super::row_file::RowFile;
use super::row_layout::RowLayout;
use crate::db::mysql::error_codes::{NOT_LOCKED, failed_with};
use crate::db::mysql::schema::TableDefinition;
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::Object;
use crate::storage::Draft;

pub(crate) struct RowReader<'a> {
    pub server: &'a Server,
    pub control: &'a mut MySqlConnection,
    /// The connection to try first: one that has the tables locked, or a view of its own.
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
            let mut file = RowFile::create(table, self.server, draft).await?;
            if draft.excluded().contains(&table.id.name) {
                file.finish(draft).await?;
                continue;
            }
            let mut through_holder = None;
            if let Some(holder) = &mut self.lock_holder {
                through_holder = Some(file.append_table(holder).await);
            }
            match through_holder {
                Some(read) if !failed_with(&read, NOT_LOCKED) => read?,
                _ => file.append_table(self.control).await?,
            }
            inexact.extend(file.finish(draft).await?);
        }
        Ok(inexact)
    }

    pub(super) async fn digest(
        &mut self,
        table: &Name,
        definition: &TableDefinition,
    ) -> Result<TableDigest> {
        let layout = RowLayout::of(definition, self.server);
        let source = layout.whole_table(&table.name);
        let mut through_holder = None;
        if let Some(holder) = &mut self.lock_holder {
            through_holder = Some(layout.digest(holder, &source).await);
        }
        let digest = match through_holder {
            Some(digest) if !failed_with(&digest, NOT_LOCKED) => digest,
            _ => layout.digest(self.control, &source).await,
        };
        digest.map_err(|error| error.during(format_args!("reading table `{}`", table.name)))
    }
}
