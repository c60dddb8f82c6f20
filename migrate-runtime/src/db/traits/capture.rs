//! Learning which rows a stage changes, while the application writes to the same tables.

use async_trait::async_trait;
use migrate_plan::Name;

use crate::error::Result;
use crate::model::{Catalog, StageOutline};
use crate::storage::Draft;

/// A table that a stage can change is either *tracked* or *held*.
///
/// Writers of a tracked table go on, and the rows that the transaction has changed are copied just
/// before it commits. Writers of a held table wait from its snapshot until it has been copied once
/// more, after the stage's last statement.
#[async_trait]
pub(crate) trait Capture: Send {
    /// Those of `tables` that it can track through `stage`, which is atomic. Each has a key in
    /// `before`. It is asked before the snapshot, and again before each round of a batch.
    async fn track(
        &mut self,
        _before: &Catalog,
        _tables: &[Name],
        _stage: &StageOutline<'_>,
    ) -> Result<Vec<Name>> {
        Ok(Vec::new())
    }

    /// Copies the rows of `tables` that the open transaction has inserted, changed or deleted,
    /// however indirectly, and no row that only somebody else has.
    ///
    /// `tables` are the tracked ones, and others that the server shows as written. A row whose
    /// values are the same as before may be among those copied. The file's session stays as it is.
    async fn copy_changed_rows(
        &mut self,
        _before: &Catalog,
        _tables: &[Name],
        _drafts: ChangeDrafts<'_>,
    ) -> Result<CapturedTables> {
        Ok(CapturedTables::default())
    }

    /// Why writers cannot be kept off `tables` for all of `stage`, in words that follow "because".
    /// It changes nothing, since `plan` asks too.
    async fn obstacle_to_holding(
        &mut self,
        _before: &Catalog,
        _tables: &[Name],
        _stage: &StageOutline<'_>,
    ) -> Result<Option<String>> {
        Ok(None)
    }

    /// Asked once the held tables have been copied for the second time: why a write of the
    /// application's may be in that copy although it is not in the snapshot.
    fn lapse_in_holding(&self) -> Option<String> {
        None
    }
}

/// Where changed rows go. Both are filled as for a snapshot, with only the tables that changed.
pub(crate) struct ChangeDrafts<'a> {
    /// The rows as the transaction found them.
    pub old_rows: &'a mut Draft,
    /// The rows as it leaves them.
    pub new_rows: &'a mut Draft,
}

/// A table is in neither list if the backend cannot tell.
#[derive(Default)]
pub(crate) struct CapturedTables {
    pub changed: Vec<Name>,
    pub unchanged: Vec<Name>,
}
