//! A restore that commits more than once says so in the journal until it has ended. A start after a
//! crash then neither serves nor migrates half a database.

use std::path::Path;

use crate::error::{ErrorKind, Result};
use crate::model::Catalog;
use crate::run::job::Job;
use crate::run::target::Target;

/// A restore's marker in the journal.
pub(super) struct PostedMarker {
    /// The statement that leaves the journal as it was before, if this restore has changed it.
    removal: Option<String>,
}

impl PostedMarker {
    /// A journal that cannot take the marker must not stand in the way of a restore, so that is
    /// only a warning.
    pub async fn post(job: &mut Job, backup: &Path, present: &Catalog) -> Result<Self> {
        match write_marker(&mut job.target, backup, present).await {
            Ok(removal) => Ok(Self { removal }),
            Err(error) if error.kind == ErrorKind::Connection => Err(error),
            Err(error) => {
                job.warnings.add(format!(
                    "a crash during the restore would have gone unnoticed: {error}"
                ));
                Ok(Self { removal: None })
            }
        }
    }

    pub async fn remove(self, target: &mut Target) -> Result<()> {
        match self.removal {
            Some(removal) => target.record(&[removal]).await,
            None => Ok(()),
        }
    }
}

async fn write_marker(
    target: &mut Target,
    backup: &Path,
    present: &Catalog,
) -> Result<Option<String>> {
    // An earlier restore's marker is left in place, since the database stays half restored if this
    // one fails too.
    if target.read_journal().await?.restore.is_some() {
        return Ok(None);
    }
    let journal = target.journal.name.clone();
    let journal_exists = !target.backend()?.columns(&journal).await?.is_empty();
    let mut statements = Vec::from_iter(target.create_metadata_schema(present));
    if !journal_exists {
        statements.push(target.journal.create());
    }
    statements.push(target.journal.mark_restore(backup)?);
    target.record(&statements).await?;
    if journal_exists {
        Ok(Some(target.journal.unmark_restore()))
    } else {
        Ok(Some(target.journal.drop_table()))
    }
}
