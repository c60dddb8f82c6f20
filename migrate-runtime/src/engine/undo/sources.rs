//! Finding the copies that an undo restores from.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use migrate_plan::Name;

use super::reversal::Way;
use crate::catalog::{Catalog, ObjectId};
use crate::engine::journal::RunRecord;
use crate::engine::{Engine, Options};
use crate::problem::{Problem, Result};
use crate::store::{Backup, CopyId, Store};

/// Where the rows from before a checkpoint are.
#[derive(Default)]
pub(in crate::engine) struct Sources {
    snapshot: Option<Arc<Backup>>,
    backup: Option<(Arc<Backup>, Catalog)>,
    /// Why one of them is not to be had.
    trouble: Option<String>,
}

impl Sources {
    pub fn snapshot(snapshot: Arc<Backup>) -> Self {
        Self {
            snapshot: Some(snapshot),
            ..Self::default()
        }
    }

    pub(super) fn of(&self, table: &Name, before: &Catalog) -> Option<&Arc<Backup>> {
        let in_snapshot = |snapshot: &&Arc<Backup>| {
            snapshot
                .manifest
                .tables
                .iter()
                .flatten()
                .any(|name| name == table)
        };
        let id = ObjectId::table(table);
        let definition =
            |catalog: &Catalog| catalog.get(&id).map(|object| object.definition.clone());
        let backup = self
            .backup
            .as_ref()
            .filter(|(_, catalog)| definition(catalog) == definition(before));
        self.snapshot
            .as_ref()
            .filter(in_snapshot)
            .or(backup.map(|(backup, _)| backup))
    }

    pub(super) fn why_missing(&self) -> &str {
        self.trouble.as_deref().unwrap_or("no copy of it was taken")
    }
}

impl Engine {
    /// Opens and checks the copies that the way needs. Whatever is missing or damaged is simply not offered.
    pub(super) async fn find_sources(
        &mut self,
        run: &RunRecord,
        snapshot: Option<&CopyId>,
        way: &Way,
        doubt_all: bool,
    ) -> Sources {
        let wanted: Vec<_> = way.reloads().map(|table| &table.before).collect();
        let mut sources = Sources::default();
        if wanted.is_empty() && !doubt_all {
            return sources;
        }
        let options = &self.options;
        let progress = options.progress.clone();
        let found = async {
            if let Some(id) = snapshot {
                let snapshot = Backup::open(&find_copy(options, run, id)?, &progress)?;
                snapshot.verify_tables(&wanted).await?;
                sources.snapshot = Some(Arc::new(snapshot));
            }
            let copied: HashSet<_> = sources
                .snapshot
                .iter()
                .flat_map(|copy| copy.manifest.tables.iter().flatten())
                .collect();
            let others: Vec<_> = wanted
                .iter()
                .copied()
                .filter(|table| !copied.contains(table))
                .collect();
            if let Some(id) = run
                .backup
                .as_ref()
                .filter(|_| doubt_all || !others.is_empty())
            {
                let backup = Backup::open(&find_copy(options, run, id)?, &progress)?;
                backup.verify_tables(&others).await?;
                let catalog = backup.catalog()?;
                sources.backup = Some((Arc::new(backup), catalog));
            }
            Ok::<_, Problem>(())
        };
        sources.trouble = match found.await {
            Err(problem) => Some(format!(
                "{} (if the run's backups are elsewhere now, name that folder as the backup folder)",
                problem.message
            )),
            Ok(()) => run
                .backup
                .is_none()
                .then(|| "the run took no backup".into()),
        };
        sources
    }
}

/// Where a copy of `run` is now: in this start's backup folder, or else in the one that the run used.
pub(super) fn find_copy(options: &Options, run: &RunRecord, id: &CopyId) -> Result<PathBuf> {
    let under = |root: Option<&Path>| {
        Store::locate(root, options.progress.clone()).map(|store| store.path_of(id))
    };
    let here = under(options.backup_dir.as_deref());
    let former_root = run.backup_dir.clone().or_else(|| id.former_root());
    match former_root {
        Some(root) if !here.as_ref().is_ok_and(|path| path.exists()) => under(Some(&root)),
        _ => here,
    }
}
