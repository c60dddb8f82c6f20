//! What a run did.

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::ErrorKind;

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
    /// The migrations that it recorded without running them, from another tool's history or as a baseline.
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
    /// With [`Outcome::NeedsOperator`]: what is not as it was before the run.
    pub differences: Vec<String>,
    /// With [`Outcome::NeedsOperator`]: what the files' headers tell the operator to do.
    pub recovery: Vec<RecoveryStep>,
    /// How long each file that ran to its end took.
    pub timings: Vec<Timing>,
    /// Things that did not stop the run, but that somebody should read.
    pub warnings: Vec<String>,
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
    /// It failed, was undone, and the database was checked to be as before.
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

/// One table in a snapshot.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Snapshot {
    /// The table, with its schema if that is not the default one.
    pub table: String,
    /// The snapshot's folder.
    pub path: PathBuf,
}

/// A file that was undone.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Undone {
    /// The migration's name.
    pub migration: String,
    /// The least gentle means that it took.
    pub by: UndoneBy,
}

/// A means of undoing, from the gentlest up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum UndoneBy {
    /// The open transaction was rolled back.
    Transaction,
    /// The changes were reversed in place, which keeps rows written meanwhile.
    Inverse,
    /// Tables were restored from a snapshot.
    Snapshot,
    /// Tables were restored from the full backup.
    Backup,
}

/// Tables as they were just before undo overwrote or dropped them. Rescue copies are never pruned.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RescueCopy {
    /// The tables it holds.
    pub tables: Vec<String>,
    /// Its folder.
    pub path: PathBuf,
}

/// The `recovery.*` text that fits the state a file was left in.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RecoveryStep {
    /// The migration's name.
    pub migration: String,
    /// How far it stands.
    pub state: RecoveryState,
    /// The header's text for that state.
    pub text: String,
}

/// The state a file was left in, as the `recovery.*` lines of its header name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RecoveryState {
    /// Nothing of it stands.
    NotStarted,
    /// A part of it may stand.
    Partial,
    /// It ran to its end, and is in the history.
    Completed,
}

/// How long a file took, with its verify queries.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Timing {
    /// The migration's name.
    pub migration: String,
    /// Wall-clock time.
    pub seconds: f64,
}

impl Report {
    pub(crate) fn new(outcome: Outcome) -> Self {
        Self {
            outcome,
            applied: Vec::new(),
            reverted: Vec::new(),
            adopted: Vec::new(),
            backup: None,
            snapshots: Vec::new(),
            failed: None,
            undone: Vec::new(),
            recovered: Vec::new(),
            rescue_copies: Vec::new(),
            differences: Vec::new(),
            recovery: Vec::new(),
            timings: Vec::new(),
            warnings: Vec::new(),
        }
    }

    fn headline(&self) -> String {
        let counts = [
            ("Adopted", &self.adopted),
            ("Applied", &self.applied),
            ("Reverted", &self.reverted),
        ];
        let done = counts.iter().filter(|(_, names)| !names.is_empty());
        match self.outcome {
            Outcome::Applied => done
                .map(|(verb, names)| format!("{verb} {}.", counted(names.len(), "migration")))
                .collect::<Vec<_>>()
                .join(" "),
            Outcome::UpToDate => "The database is up to date.".into(),
            Outcome::RolledBack => "The run was undone: the database is as it was before.".into(),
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
        for (label, names) in [
            ("adopted", &self.adopted),
            ("applied", &self.applied),
            ("reverted", &self.reverted),
        ] {
            names.iter().try_for_each(|name| line(label, name))?;
        }
        for Undone { migration, by } in &self.undone {
            line("undone", &format_args!("{migration}, by {by}"))?;
        }
        self.differences
            .iter()
            .try_for_each(|difference| line("differs", difference))?;
        self.backup
            .iter()
            .try_for_each(|backup| line("backup", &backup.display()))?;
        for RescueCopy { tables, path } in &self.rescue_copies {
            line(
                "rescue copy",
                &format_args!("{} ({})", path.display(), tables.join(", ")),
            )?;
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
        self.warnings
            .iter()
            .try_for_each(|warning| line("warning", warning))
    }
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

impl fmt::Display for UndoneBy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Transaction => "transaction",
            Self::Inverse => "inverse",
            Self::Snapshot => "snapshot",
            Self::Backup => "backup",
        })
    }
}

impl fmt::Display for RecoveryState {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::NotStarted => "not-started",
            Self::Partial => "partial",
            Self::Completed => "completed",
        })
    }
}

/// "1 table", "2 tables".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// "312 B", "4.2 MiB".
pub(crate) fn size(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(4);
    let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
    format!(
        "{:.*} {unit}",
        usize::from(power > 0),
        bytes as f64 / 1024_f64.powi(power as i32)
    )
}
