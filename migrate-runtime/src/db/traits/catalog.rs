//! Reading what the database holds.

use std::collections::BTreeMap;

use async_trait::async_trait;
use migrate_plan::Name;

use crate::error::Result;
use crate::model::{Catalog, Counters};

/// How much of an earlier read of the catalog a backend may use again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Freshness {
    /// Nothing that only our own bookkeeping says is unchanged.
    Fresh,
    /// Whatever the statements and undos since then cannot have changed.
    Cached,
}

#[async_trait]
pub(crate) trait ReadCatalog: Send {
    /// Every object as it is now, history and journal included. Inside an undo it shows that undo's
    /// changes.
    async fn catalog(&mut self, freshness: Freshness) -> Result<Catalog>;

    /// Roughly how many bytes each table holds.
    async fn table_sizes(&mut self) -> Result<BTreeMap<Name, u64>>;

    /// Roughly how many bytes a backup reads. It does not read the rows to tell.
    async fn database_size(&mut self) -> Result<u64> {
        Ok(self.table_sizes().await?.values().sum())
    }

    /// The counters that a failed run could leave lower than it found them. It changes nothing.
    async fn counters(&mut self) -> Result<Counters>;

    /// Whether `VACUUM` would give new rowids to `table`, which the catalog marks with
    /// `loose_rowids`.
    async fn vacuum_would_renumber(&mut self, _table: &Name) -> Result<bool> {
        Ok(true)
    }
}
