//! Copying rows out of the database, and comparing them with a copy.

use async_trait::async_trait;
use migrate_plan::Name;

use crate::error::Result;
use crate::model::{Catalog, Object};
use crate::storage::{Backup, Draft};

#[async_trait]
pub(crate) trait Dump: Send {
    /// Writes the whole database from one consistent view, and returns that view's catalog.
    async fn back_up(&mut self, draft: &mut Draft) -> Result<Catalog>;

    /// Says that the run takes copies although it has no backup, and whether the user has accepted
    /// that those leave something out.
    async fn expect_copies(&mut self, _may_omit: bool) -> Result<()> {
        Ok(())
    }

    /// Writes `tables`, which `catalog` describes, for a snapshot or a rescue copy. Writers may be
    /// held meanwhile.
    async fn copy_tables(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()>;

    /// Whether `table` holds exactly the rows that `copy` holds for it. Its columns are the same in
    /// both.
    async fn rows_match(&mut self, table: &Object, copy: &Backup) -> Result<bool>;
}
