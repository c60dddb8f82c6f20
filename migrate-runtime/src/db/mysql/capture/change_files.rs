//! Writing one table's changed rows, as they were and as they are.

use super::table::TrackedTable;
use super::views::{Difference, SHARED_LOCK, Views};
use crate::db::mysql::dump::{RowFile, write_tables};
use crate::db::mysql::server::Server;
use crate::db::traits::ChangeDrafts;
use crate::error::Result;

pub(super) struct ChangeFiles<'a, 'd> {
    table: &'a TrackedTable,
    server: &'a Server,
    drafts: &'a mut ChangeDrafts<'d>,
    /// These are made for the first change.
    files: Option<Files<'a>>,
}

struct Files<'a> {
    old_rows: RowFile<'a>,
    new_rows: RowFile<'a>,
}

impl<'a, 'd> ChangeFiles<'a, 'd> {
    pub fn new(
        table: &'a TrackedTable,
        server: &'a Server,
        drafts: &'a mut ChangeDrafts<'d>,
    ) -> Self {
        Self {
            table,
            server,
            drafts,
            files: None,
        }
    }

    pub async fn add_rows(&mut self, changes: &[Difference], views: &mut Views<'_>) -> Result<()> {
        if changes.is_empty() {
            return Ok(());
        }
        let table = self.table;
        let files = self.files().await?;
        let old = changes.iter().filter(|change| change.committed.is_some());
        for condition in table.among(old.map(|change| &change.key)) {
            let source = table.source(&condition);
            files.old_rows.append(views.control, &source).await?;
        }
        let new = changes.iter().filter(|change| change.own.is_some());
        for condition in table.among(new.map(|change| &change.key)) {
            let source = table.source(&condition);
            files.new_rows.append(views.session, &source).await?;
        }
        Ok(())
    }

    /// Adds every row that meets `condition`. The session locks them and the gaps between them
    /// first, so that a row which it has not changed is the same on both sides.
    pub async fn add_range(&mut self, condition: &str, views: &mut Views<'_>) -> Result<()> {
        let table = self.table;
        let files = self.files().await?;
        let locking = table.source(&format!("{condition} {SHARED_LOCK}"));
        files.new_rows.append(views.session, &locking).await?;
        let source = table.source(condition);
        files.old_rows.append(views.control, &source).await
    }

    /// Returns whether the table has changed.
    pub async fn finish(self) -> Result<bool> {
        let Some(files) = self.files else {
            return Ok(false);
        };
        // The new rows are only compared, so only the old ones can come back inexact.
        files.new_rows.finish(self.drafts.new_rows).await?;
        for inexact in files.old_rows.finish(self.drafts.old_rows).await? {
            let warning = format!("a copy leaves out {inexact}");
            self.server.warnings.add(warning);
        }
        Ok(true)
    }

    async fn files(&mut self) -> Result<&mut Files<'a>> {
        if let Some(files) = self.files.take() {
            return Ok(self.files.insert(files));
        }
        let object = &self.table.object;
        write_tables(&[object], self.drafts.old_rows).await?;
        write_tables(&[object], self.drafts.new_rows).await?;
        Ok(self.files.insert(Files {
            old_rows: RowFile::create(object, self.server, self.drafts.old_rows).await?,
            new_rows: RowFile::create(object, self.server, self.drafts.new_rows).await?,
        }))
    }
}
