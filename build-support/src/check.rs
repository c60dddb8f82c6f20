//! Checks a folder, and gives its plan or what is wrong with it.

use std::collections::HashMap;
use std::path::Path;
use std::{panic, thread};

use migrate_plan::Plan;

use crate::diagnostic::Diagnostic;
use crate::folder::discover::discover;
use crate::folder::lock_file;
use crate::planner::{Files, Planner};
use crate::review::Scrutiny;
use crate::settings::read_config;

/// What [`check`] found.
#[derive(Debug)]
pub struct Checked {
    plan: Option<Plan>,
    diagnostics: Vec<Diagnostic>,
}

impl Checked {
    /// The plan, unless there is an error.
    pub fn plan(&self) -> Option<&Plan> {
        if self.has_errors() {
            return None;
        }
        self.plan.as_ref()
    }

    /// The plan, unless there is an error.
    pub fn into_plan(self) -> Option<Plan> {
        if self.has_errors() {
            return None;
        }
        self.plan
    }

    /// The migrations that could be read, even if they must not run.
    #[cfg(feature = "scaffold")]
    pub(crate) fn plan_despite_errors(&self) -> Option<&Plan> {
        self.plan.as_ref()
    }

    fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(Diagnostic::is_error)
    }

    /// Every error and warning, file by file.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }
}

/// Reads and checks a migration folder. It needs no database, and reports all errors at once.
pub fn check(folder: &Path) -> Checked {
    with_deep_stack(|| check_folder(folder, Scrutiny::Legacy))
}

/// Like [`check`], but reports what the replay finds in legacy up scripts.
#[cfg(feature = "scaffold")]
pub(crate) fn check_legacy_ups(folder: &Path) -> Checked {
    with_deep_stack(|| check_folder(folder, Scrutiny::Replay))
}

/// The parsers recurse once for each operator of a chain. Only the pages that are used cost memory.
const STACK_BYTES: usize = 128 << 20;

fn with_deep_stack(work: impl Fn() -> Checked + Sync) -> Checked {
    thread::scope(|scope| {
        match thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, &work)
        {
            Ok(worker) => worker
                .join()
                .unwrap_or_else(|payload| panic::resume_unwind(payload)),
            Err(_) => work(),
        }
    })
}

fn check_folder(folder: &Path, for_legacy: Scrutiny) -> Checked {
    let config = match read_config(folder) {
        Ok(config) => config,
        Err(diagnostics) => {
            return Checked {
                plan: None,
                diagnostics,
            };
        }
    };
    let discovered = discover(folder, &config);
    let mut diagnostics = discovered.diagnostics;
    let mut planner = Planner::new(
        &config,
        for_legacy,
        discovered
            .entries
            .iter()
            .any(|entry| !entry.downs.is_empty()),
    );
    planner.locked = lock_file::names(folder);
    let mut migrations = Vec::new();
    let mut checksums = HashMap::new();
    // A lock file may name these: it was written for other dialects, or before their tool's names
    // were known.
    for name in &discovered.other_scripts {
        checksums.insert(name.as_str(), None);
    }
    for entry in &discovered.entries {
        let migration = planner.migration(entry, Files::read(folder, entry), &mut diagnostics);
        checksums.insert(
            entry.name.as_str(),
            migration
                .as_ref()
                .map(|migration| migration.checksum.clone()),
        );
        migrations.extend(migration);
    }
    diagnostics.extend(lock_file::verify(folder, &checksums));
    let plan = Some(Plan {
        settings: config.settings,
        migrations,
    });
    Checked { plan, diagnostics }
}
