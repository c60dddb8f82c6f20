//! The test before production: a backup, a scratch database, the pending migrations up and down again.

use std::fmt;
use std::sync::Arc;

use migrate_plan::Plan;
use serde::Serialize;

use super::{Engine, Goal};
use crate::ErrorKind;
use crate::problem::{Problem, Result};
use crate::report::{Outcome, Report, Timing, counted};
use crate::store::Backup;

/// How the pending migrations did on a copy of real data.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Rehearsal {
    /// Each pending migration, with its time.
    pub applied: Vec<Timing>,
    /// Each down script, last first, with its time.
    pub reverted: Vec<Timing>,
    /// Whether the down scripts brought the schema back; `None` if one is missing, or nothing was pending.
    pub schema_came_back: Option<bool>,
    /// What they left different.
    pub differences: Vec<String>,
    /// Where the rehearsal may not speak for production.
    pub warnings: Vec<String>,
}

impl Engine {
    /// `backup` is verified already.
    pub async fn rehearse(&mut self, plan: &Plan, backup: Arc<Backup>) -> Result<Rehearsal> {
        self.check_dialect(plan)?;
        self.lock().await?;
        if !self.backend.catalog(true).await?.is_empty() {
            let message = format!(
                "`{}` is not empty, so it is not taken for a scratch database",
                self.site.database
            );
            return Err(Problem::new(ErrorKind::Unsupported, message)
                .help("create an empty database, and rehearse there"));
        }
        let (origin, site) = (&backup.manifest.origin, self.site.clone());
        if backup.manifest.tables.is_some() {
            return Err(
                Problem::new(ErrorKind::BadBackup, "that copy holds only some tables")
                    .help("rehearse from a full backup"),
            );
        }
        let facts = [
            ("version", &origin.server_version, &site.server_version),
            ("collation", &origin.collation, &site.collation),
        ];
        for (fact, theirs, ours) in facts.into_iter().filter(|(_, theirs, ours)| theirs != ours) {
            self.warn(format!(
                "the backup's server had the {fact} {theirs}, and this one has {ours}"
            ));
        }
        self.restore(backup.clone()).await?;

        // The run takes its copies as it would in production, but they are of no use afterwards.
        let copies = backup.scratch()?;
        self.options.backup_dir = Some(copies.path().into());
        self.options.retry = true;
        let before = self.catalog(true).await?;
        let up = self.run_aside(plan, &Goal::Up(None)).await?;
        let mut rehearsal = Rehearsal {
            applied: up.timings,
            reverted: Vec::new(),
            schema_came_back: None,
            differences: Vec::new(),
            warnings: self.warnings.to_vec(),
        };
        if up.applied.is_empty() {
            return Ok(rehearsal);
        }
        match self.run_aside(plan, &Goal::Revert(up.applied)).await {
            Err(problem) if problem.kind == ErrorKind::MissingDown => {
                rehearsal.warnings.push(problem.message);
            }
            down => {
                rehearsal.reverted = down
                    .map_err(|problem| {
                        problem.during("the pending migrations apply, but a down script fails")
                    })?
                    .timings;
                let after = self.catalog(true).await?;
                let differences = before.differences(&after);
                rehearsal.differences = differences
                    .iter()
                    .map(|id| super::undo::describe(id, &before, &after))
                    .collect();
                rehearsal.schema_came_back = Some(differences.is_empty());
            }
        }
        Ok(rehearsal)
    }

    async fn run_aside(&mut self, plan: &Plan, goal: &Goal) -> Result<Report> {
        self.report = Report::new(Outcome::Refused);
        let ran = self.run(plan, goal).await;
        // These paths are about to go.
        (
            self.report.backup,
            self.report.snapshots,
            self.report.rescue_copies,
        ) = Default::default();
        ran.map(|()| self.report.clone())
    }
}

impl fmt::Display for Rehearsal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let total: f64 = self.applied.iter().map(|file| file.seconds).sum();
        write!(
            formatter,
            "Rehearsed {} in {:.3} s.",
            counted(self.applied.len(), "migration"),
            total.abs()
        )?;
        for (label, files) in [("up", &self.applied), ("down", &self.reverted)] {
            files.iter().try_for_each(|file| {
                write!(
                    formatter,
                    "\n  {label:<4} {:>9.3} s  {}",
                    file.seconds, file.migration
                )
            })?;
        }
        match self.schema_came_back {
            Some(true) => write!(formatter, "\nThe down scripts brought the schema back.")?,
            Some(false) => write!(
                formatter,
                "\nThe down scripts did not bring the schema back:"
            )?,
            None => write!(formatter, "\nNo down script was run.")?,
        }
        self.differences
            .iter()
            .try_for_each(|difference| write!(formatter, "\n  {difference}"))?;
        self.warnings
            .iter()
            .try_for_each(|warning| write!(formatter, "\nwarning: {warning}"))
    }
}
