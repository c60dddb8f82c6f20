//! Replacing the whole database with a backup.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;

use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};
use crate::storage::{Backup, Draft};

#[async_trait]
pub(crate) trait Load: Send {
    /// Whether a restore from `present` to `wanted` may commit more than once.
    async fn restores_in_pieces(&mut self, _present: &Catalog, _wanted: &Catalog) -> Result<bool> {
        Ok(false)
    }

    /// Makes the database what a whole, verified backup holds, or fails if it cannot do that
    /// exactly.
    ///
    /// With writers held off as far as the server allows, it first hands all that is there to
    /// `rescue`, unless that is `None` because nothing is worth saving.
    async fn restore(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()>;
}

/// A restore, or one of the two parts that a restore in pieces is made in.
pub(crate) struct Restore<'a> {
    pub backup: &'a Arc<Backup>,
    /// The backup's objects that are to come back. With only built-in ones, the database is emptied.
    pub wanted: &'a Catalog,
    /// The present tables whose rows the backup lacks, with their parts and sequences. `wanted` has
    /// them as they are now, and they keep their rows and values.
    pub kept: &'a BTreeSet<ObjectId>,
    /// Which of the present objects are to stay as they are. None, unless the backend restores in
    /// pieces.
    #[cfg_attr(not(any(feature = "postgres", feature = "mysql")), expect(dead_code))]
    pub spares: &'a (dyn Fn(&Object) -> bool + Sync),
}

/// Saves what a restore is about to overwrite.
#[async_trait]
pub(crate) trait Rescue: Send {
    /// Where to write the whole database, as for a backup.
    fn draft(&mut self) -> &mut Draft;

    /// Makes the copy count. Nothing may be overwritten before this has succeeded.
    async fn keep(&mut self, catalog: &Catalog) -> Result<()>;
}
