//! A restore that commits more than once says so in the journal until it has ended. A start after a crash then
//! neither serves nor migrates half a database.

use std::path::Path;

use crate::ErrorKind;
use crate::catalog::Catalog;
use crate::engine::Engine;
use crate::problem::{Problem, Result};

/// The statement that leaves the journal as it was before the notice, if any is needed.
pub(super) struct Notice(Option<String>);

impl Engine {
    /// That of an earlier restore stays. A journal that cannot take one must not stand in the way of a restore.
    pub(super) async fn post_notice(&mut self, backup: &Path, present: &Catalog) -> Result<Notice> {
        let posting = async {
            if self
                .journal
                .read(&mut *self.backend)
                .await?
                .restore
                .is_some()
            {
                return Ok(None);
            }
            let is_new = self.backend.columns(&self.journal.table).await?.is_empty();
            let mut statements = Vec::from_iter(self.schema_for_books(present));
            statements.extend(is_new.then(|| self.journal.create()));
            statements.push(self.journal.open_restore(backup)?);
            self.record(&statements).await?;
            Ok::<_, Problem>(Some(if is_new {
                self.journal.drop_table()
            } else {
                self.journal.close_restore()
            }))
        };
        match posting.await {
            Ok(withdrawal) => Ok(Notice(withdrawal)),
            Err(problem) if problem.kind == ErrorKind::Connection => Err(problem),
            Err(problem) => {
                self.warn(format!(
                    "a crash during the restore would have gone unnoticed: {}",
                    problem.message
                ));
                Ok(Notice(None))
            }
        }
    }

    pub(super) async fn withdraw_notice(&mut self, notice: Notice) -> Result<()> {
        match notice.0 {
            Some(withdrawal) => self.record(&[withdrawal]).await,
            None => Ok(()),
        }
    }
}
