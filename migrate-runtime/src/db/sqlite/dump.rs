//! Copying rows out of the database, and comparing them with a copy.

use async_trait::async_trait;
use migrate_plan::Name;

use super::backend::Sqlite;
use super::copy::{Dumper, Integrity, rows_match};
use super::schema::{Storage, has_no_shadows};
use crate::db::traits::Dump;
use crate::error::Result;
use crate::model::{Catalog, Object};
use crate::storage::{Backup, Draft};
use crate::support::warnings::Warnings;

#[async_trait]
impl Dump for Sqlite {
    async fn back_up(&mut self, draft: &mut Draft) -> Result<Catalog> {
        let dumper = Dumper::new(&self.connection, &self.connector);
        let catalog = dumper.back_up(draft, Integrity::Required).await?;
        report_rows_elsewhere(&catalog, draft, &self.warnings)?;
        Ok(catalog)
    }

    async fn copy_tables(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        let dumper = Dumper::new(&self.connection, &self.connector);
        let tracked = self.tracker.tables();
        dumper.copy_tables(catalog, tables, &tracked, draft).await
    }

    async fn rows_match(&mut self, table: &Object, copy: &Backup) -> Result<bool> {
        let copies = self.undo_copies.get_or_insert_default();
        rows_match(&self.connection, &self.connector, copies, table, copy).await
    }
}

/// A backup holds only the database's file, and a virtual table may keep its rows outside that.
fn report_rows_elsewhere(catalog: &Catalog, draft: &mut Draft, warnings: &Warnings) -> Result<()> {
    for object in catalog.objects() {
        let table = &object.id;
        if has_no_shadows(object, Storage::Unknown) {
            let rows = format!("the rows of the virtual {table}, which its module keeps elsewhere");
            draft.omit_in_part(vec![rows])?;
        } else if has_no_shadows(object, Storage::NotLoaded) {
            warnings.add(format!(
                "the module of the virtual {table} is not loaded; \
                 whatever it keeps outside the database is not backed up"
            ));
        }
    }
    Ok(())
}
