//! Saving what undo will need to come back to the state before a group of stages.

use migrate_plan::Name;

use crate::error::Result;
use crate::format::{CatalogDelta, Checkpoint, CopyId, Entry, Orphans};
use crate::model::{Catalog, Executed};
use crate::planning::checkpoint_group::CheckpointGroup;
use crate::planning::stage::Stage;
use crate::run::copies;
use crate::run::job::Job;
use crate::run::proof::count_orphans;
use crate::storage::Backup;

/// A group of stages while it runs.
pub(super) struct RunningGroup {
    pub group: CheckpointGroup,
    /// The position of the next statement, counted from the group's first.
    pub position: usize,
    pub is_in_journal: bool,
    snapshot: Option<CopyId>,
    orphans: Vec<Orphans>,
}

/// What to save before a group's first stage.
pub(super) struct Safeguard<'a> {
    pub backup: &'a Backup,
    pub tables: Vec<Name>,
    /// Counts the run's stages from 1, and names the snapshot.
    pub stage_number: usize,
    /// False for a last stage that is one transaction, since a rollback is then all that undo
    /// needs.
    pub may_need_restore: bool,
}

impl RunningGroup {
    pub fn new(group: CheckpointGroup) -> Self {
        Self {
            group,
            position: 0,
            is_in_journal: false,
            snapshot: None,
            orphans: Vec::new(),
        }
    }

    /// Counts the broken foreign keys, holds writers off the tables that `stage` can rewrite, and
    /// takes the snapshot.
    pub async fn save(
        &mut self,
        job: &mut Job,
        stage: &Stage<'_>,
        safeguard: Safeguard<'_>,
    ) -> Result<()> {
        let before = &self.group.before;
        if safeguard.may_need_restore {
            let tables = self
                .group
                .tables_that_may_be_reloaded(job.target.capabilities());
            self.orphans = count_orphans(&mut job.target, before, &tables).await?;
        }
        if safeguard.tables.is_empty() {
            return Ok(());
        }
        let rewritten: Vec<_> = self.group.write_set.rewritten().cloned().collect();
        // A batch exists to let the application write between its rounds.
        let has_batch = stage.statements().any(|statement| statement.repeat);
        if safeguard.may_need_restore && !rewritten.is_empty() && !has_batch {
            job.target
                .backend()?
                .hold_writers(&rewritten, &stage.outline())
                .await?;
        }
        let snapshot = copies::snapshot(
            job,
            safeguard.backup,
            safeguard.stage_number,
            before,
            &safeguard.tables,
        )
        .await
        .map_err(|error| error.during("the snapshot failed"))?;
        self.snapshot = Some(snapshot.id());
        Ok(())
    }

    /// The group's checkpoint, after one whose catalog is `previous`.
    pub fn journal_entry(&self, previous: &Catalog, executed: Executed) -> Entry {
        Entry::Checkpoint(Box::new(Checkpoint {
            files: self.group.files.clone(),
            catalog: CatalogDelta::between(previous, &self.group.before),
            write_set: self.group.write_set.clone(),
            snapshot: self.snapshot.clone(),
            orphans: self.orphans.clone(),
            executed,
        }))
    }
}
