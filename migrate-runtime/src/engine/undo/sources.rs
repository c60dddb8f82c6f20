//! Finding the copies that an undo restores from.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use migrate_plan::Name;

use super::reversal::Way;
use crate::catalog::{Catalog, ObjectId};
use crate::engine::Engine;
use crate::engine::journal::RunRecord;
use crate::problem::Problem;
use crate::store::Backup;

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
        snapshot: Option<&Path>,
        way: &Way,
        doubt_all: bool,
    ) -> Sources {
        let wanted: Vec<_> = way.reloads().map(|table| &table.before).collect();
        let mut sources = Sources::default();
        if wanted.is_empty() && !doubt_all {
            return sources;
        }
        let progress = self.options.progress.clone();
        let found = async {
            if let Some(path) = snapshot {
                let snapshot = Backup::open(path, &progress)?;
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
            if let Some(path) = run
                .backup
                .as_ref()
                .filter(|_| doubt_all || !others.is_empty())
            {
                let backup = Backup::open(path, &progress)?;
                backup.verify_tables(&others).await?;
                let catalog = backup.catalog()?;
                sources.backup = Some((Arc::new(backup), catalog));
            }
            Ok::<_, Problem>(())
        };
        sources.trouble = match found.await {
            Err(problem) => Some(format!(
                "{} (was the run on another host?)",
                problem.message.lines().next().unwrap_or_default()
            )),
            Ok(()) => run
                .backup
                .is_none()
                .then(|| "the run took no backup".into()),
        };
        sources
    }
}
