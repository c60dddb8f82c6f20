//! The backend's [`Dump`].

use std::collections::BTreeSet;

use async_trait::async_trait;
use migrate_plan::Name;

use super::backup::back_up;
use super::copy::copy_objects;
use super::digest::Comparison;
use super::row_reader::RowReader;
use crate::db::mysql::backend::{MySql, RunState};
use crate::db::mysql::schema::{Storage, TableDefinition};
use crate::db::mysql::session_manager::Control;
use crate::db::mysql::session_settings::FileSettings;
use crate::db::traits::Dump;
use crate::error::Result;
use crate::model::{Catalog, Object};
use crate::storage::{Backup, Draft};

#[async_trait]
impl Dump for MySql {
    async fn back_up(&mut self, draft: &mut Draft) -> Result<Catalog> {
        let run = self.run_state().await?;
        run.accepts_gaps = draft.may_omit();
        let expected = run.catalog.last_read();
        let mut catalog = back_up(&mut run.control, &run.server, expected, draft).await?;
        run.incoming_keys.add_to(&mut catalog);
        Ok(catalog)
    }

    async fn expect_copies(&mut self, may_omit: bool) -> Result<()> {
        self.run_state().await?.accepts_gaps = may_omit;
        Ok(())
    }

    async fn copy_tables(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        copy_tables(self.run_state().await?, catalog, tables, draft).await
    }

    async fn rows_match(&mut self, table: &Object, copy: &Backup) -> Result<bool> {
        rows_match(self.run_state().await?, table, copy).await
    }
}

async fn copy_tables(
    run: &mut RunState,
    catalog: &Catalog,
    tables: &[Name],
    draft: &mut Draft,
) -> Result<()> {
    let tables: BTreeSet<_> = tables.iter().collect();
    let objects = catalog
        .objects()
        .filter(|object| object.owner().is_some_and(|table| tables.contains(table)))
        .collect();
    if run.undo.is_open() {
        run.lock_for_open_undo().await?;
        return copy_objects(&mut row_reader(run), catalog, objects, draft).await;
    }
    let control = Control {
        connection: &mut run.control,
        staging: &run.staging,
    };
    let mut reader = RowReader {
        server: &run.server,
        lock_holder: run.sessions.reader_for_stage(control).await,
        control: &mut run.control,
    };
    let Some(holder) = &mut reader.lock_holder else {
        return copy_objects(&mut reader, catalog, objects, draft).await;
    };
    let settings = FileSettings::set_aside(holder, &run.server).await?;
    copy_objects(&mut reader, catalog, objects, draft).await?;
    match reader.lock_holder {
        Some(holder) => settings.restore(holder).await,
        None => Ok(()),
    }
}

pub(crate) async fn rows_match(run: &mut RunState, table: &Object, copy: &Backup) -> Result<bool> {
    let name = &table.id.name;
    let Some(file) = copy.file_of(name) else {
        return Ok(false);
    };
    if run.undo.has_verified(name, &file.content) {
        return Ok(true);
    }
    let definition = TableDefinition::parse(&table.definition)?;
    // No copy holds such rows, so nothing shows that they are as before.
    if definition.storage() == Storage::External {
        return Ok(false);
    }
    let digest = row_reader(run).digest(name, &definition).await?;
    Ok(digest.compare(name, &file.content) == Comparison::Same)
}

fn row_reader(run: &mut RunState) -> RowReader<'_> {
    RowReader {
        server: &run.server,
        control: &mut run.control,
        lock_holder: run.sessions.lock_holder(),
    }
}
