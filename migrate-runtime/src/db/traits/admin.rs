//! Creating and dropping a whole database.

use async_trait::async_trait;

use crate::error::Result;
use crate::model::DatabaseAddress;

/// The database that one DSN names, seen from outside. It need not exist.
#[async_trait]
pub(crate) trait Admin: Send + Sync {
    fn address(&self) -> DatabaseAddress;

    async fn exists(&self) -> Result<bool>;

    /// Creates it with the server's defaults.
    async fn create(&self) -> Result<()>;

    /// Refuses, before anything is changed, what would make [`Self::drop_database`] fail.
    async fn check_drop(&self, _force: bool) -> Result<()> {
        Ok(())
    }

    /// With `force`, it ends the sessions that are in the way.
    async fn drop_database(&self, force: bool) -> Result<()>;
}
