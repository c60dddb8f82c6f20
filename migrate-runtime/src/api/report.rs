//! What a run did.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use serde::Serialize;

use crate::error::ErrorKind;
use crate::model::{
    ApplicationWrites, Conflict, RecoveryStep, RescueCopy, Snapshot, Timing, Undone,
};
use crate::run::activity::Activity;
use crate::support::wording::counted;

/// What a run did. `Display` gives it for people, `Serialize` as the command line's JSON.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// How it ended.
    pub outcome: Outcome,
    /// The migrations that it applied and that still stand, in order.
    pub applied: Vec<String>,
    /// The migrations that `down` took back, last first.
    pub reverted: Vec<String>,
    /// For each of those that a down script took back, that script's file.
    pub down_files: BTreeMap<String, String>,
    /// The backup that was restored to take back migrations with no down script.
    pub restored: Option<PathBuf>,
    /// Whether the database was emptied before the migrations were applied.
    pub emptied: bool,
    /// The migrations that it recorded without running them, from another tool's history or as a
    /// baseline.
    pub adopted: Vec<String>,
    /// The full backup from before the run.
    pub backup: Option<PathBuf>,
    /// The tables that were copied just before they changed.
    pub snapshots: Vec<Snapshot>,
    /// Why it failed or was refused.
    pub failed: Option<Failure>,
    /// The files that it started and then undid, last first.
    pub undone: Vec<Undone>,
    /// The files of an earlier, interrupted run that it undid first.
    pub recovered: Vec<Undone>,
    /// What undo saved before it overwrote or dropped it.
    pub rescue_copies: Vec<RescueCopy>,
    /// The rows in which undo met a write of the application's, and could not take back both.
    pub conflicts: Vec<Conflict>,
    /// With [`Outcome::NeedsOperator`]: what is not as it was before the run.
    pub differences: Vec<String>,
    /// With [`Outcome::NeedsOperator`]: what the files' headers tell the operator to do.
    pub recovery: Vec<RecoveryStep>,
    /// How long each file that ran to its end took.
    pub timings: Vec<Timing>,
    /// Things that did not stop the run, but that somebody should read.
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub(super) went_down: bool,
}

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Outcome {
    /// Everything that was to be done is done.
    Applied,
    /// There was nothing to do.
    UpToDate,
    /// It failed and was undone: the database was checked to be as before, apart from what the
    /// application has written and from [`Report::conflicts`].
    RolledBack,
    /// It stopped before changing anything.
    Refused,
    /// The database is neither as before nor migrated.
    NeedsOperator,
}

/// Where and why a run stopped.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// The migration at fault, if one is.
    pub migration: Option<String>,
    /// `FILE:LINE` of the statement or verify query, or just the file.
    pub location: Option<String>,
    /// The server's error number; on PostgreSQL its SQLSTATE.
    pub code: Option<String>,
    /// What sort of failure it is.
    pub kind: ErrorKind,
    /// What is wrong, and what to do next.
    pub message: String,
}

impl Report {
    pub(super) fn new(outcome: Outcome, activity: Activity, warnings: Vec<String>) -> Self {
        Self {
            outcome,
            applied: activity.applied,
            reverted: activity.reverted,
            down_files: activity.down_files,
            restored: activity.restored,
            emptied: activity.emptied,
            adopted: activity.adopted,
            backup: activity.backup,
            snapshots: activity.snapshots,
            failed: None,
            undone: Vec::new(),
            recovered: activity.recovered,
            rescue_copies: activity.rescue_copies,
            conflicts: activity.conflicts,
            differences: Vec::new(),
            recovery: Vec::new(),
            timings: activity.timings,
            went_down: activity.goes_down,
            warnings,
        }
    }

    fn headline(&self) -> String {
        let counts = [
            ("Adopted", &self.adopted),
            ("Reverted", &self.reverted),
            ("Applied", &self.applied),
        ];
        let mut done = Vec::new();
        if self.emptied {
            done.push("Emptied the database.".to_owned());
        }
        for (verb, names) in counts.iter().filter(|(_, names)| !names.is_empty()) {
            done.push(format!("{verb} {}.", counted(names.len(), "migration")));
        }
        match self.outcome {
            Outcome::Applied => done.join(" "),
            Outcome::UpToDate if self.went_down => "There is nothing to take back.".into(),
            Outcome::UpToDate => "The database is up to date.".into(),
            Outcome::RolledBack if self.conflicts.is_empty() => {
                "The run was undone: the database is as it was before, \
                 apart from what the application has written."
                    .into()
            }
            Outcome::RolledBack => {
                "The run was undone, except where that would overrule the application.".into()
            }
            Outcome::Refused if self.recovered.is_empty() && self.adopted.is_empty() => {
                "Nothing was changed.".into()
            }
            Outcome::Refused => "No migration was run.".into(),
            Outcome::NeedsOperator => "The database needs an operator.".into(),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(failure) = &self.failed {
            writeln!(formatter, "{failure}")?;
        }
        formatter.write_str(&self.headline())?;
        let mut line =
            |label: &str, text: &dyn fmt::Display| write!(formatter, "\n  {label:<12} {text}");
        for Undone { migration, by } in &self.recovered {
            line(
                "recovered",
                &format_args!("{migration}, left by an interrupted run, undone by {by}"),
            )?;
        }
        if let Some(backup) = &self.restored {
            line("restored", &backup.display())?;
        }
        for name in &self.reverted {
            match self.down_files.get(name).filter(|file| *file != name) {
                Some(file) => line("reverted", &format_args!("{name}, by {file}"))?,
                None => line("reverted", name)?,
            }
        }
        for (label, names) in [("adopted", &self.adopted), ("applied", &self.applied)] {
            for name in names {
                line(label, name)?;
            }
        }
        for Undone { migration, by } in &self.undone {
            line("undone", &format_args!("{migration}, by {by}"))?;
        }
        for difference in &self.differences {
            line("differs", difference)?;
        }
        if let Some(backup) = &self.backup {
            line("backup", &backup.display())?;
        }
        for Conflict { table, rows, path } in &self.conflicts {
            let rows = counted(*rows as usize, "row");
            line(
                "conflict",
                &format_args!("{rows} of {table}, saved in {}", path.display()),
            )?;
        }
        for copy in &self.rescue_copies {
            line("rescue copy", &describe_rescue_copy(copy))?;
        }
        for RecoveryStep {
            migration,
            state,
            text,
        } in &self.recovery
        {
            line(
                "recovery",
                &format_args!(
                    "{migration} ({state}): {}",
                    text.replace('\n', "\n               ")
                ),
            )?;
        }
        for warning in &self.warnings {
            line("warning", warning)?;
        }
        Ok(())
    }
}

fn describe_rescue_copy(copy: &RescueCopy) -> String {
    let holds = match copy.application_writes {
        ApplicationWrites::Yes => "holds",
        ApplicationWrites::Maybe => "may hold",
    };
    let (path, tables) = (copy.path.display(), copy.tables.join(", "));
    format!("{path} ({tables}), which {holds} writes of the application's")
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(location) = &self.location {
            write!(formatter, "{location}: ")?;
        }
        let (first, rest) = self
            .message
            .split_at(self.message.find('\n').unwrap_or(self.message.len()));
        match &self.code {
            Some(code) => write!(formatter, "{first} (code {code}){rest}"),
            None => formatter.write_str(&self.message),
        }
    }
}
