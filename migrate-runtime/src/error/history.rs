//! The plan does not fit the database's history, or the request does not fit the plan.

use std::fmt;

use migrate_plan::Dialect;

use super::kind::ErrorKind;
use super::run_error::Diagnosis;

#[derive(Debug, thiserror::Error)]
pub(crate) enum HistoryError {
    #[error("this command needs a migration folder")]
    NoPlan,
    #[error("the embedded plan cannot be read: {0}")]
    UnreadablePlan(serde_json::Error),
    #[error("the database is {0}, which the migrations were not checked for")]
    UncheckedDialect(Dialect),
    #[error("no migration has the version `{wanted}`")]
    UnknownVersion { wanted: String, newest: String },
    #[error("the variable {0} is neither 1 nor 0")]
    NotASwitch(&'static str),
    #[error("the table `{table}` is not a history of ours: its columns are {}", columns.join(", "))]
    NotOurTable { table: String, columns: Vec<String> },
    #[error("{}", lines(.0))]
    Changed(Vec<ChangedFile>, Remedy),
    #[error("{migration} was applied as {applied_as}, and has been renamed since")]
    Renamed {
        migration: String,
        applied_as: String,
    },
    #[error("the database has migrations that this program lacks: {}", .0.join(", "))]
    NewerDatabase(Vec<String>),
    #[error("the history has none of this program's migrations, but others: {}", .0.join(", "))]
    OtherSet(Vec<String>),
    #[error("{file} is still the template that `cargo migrate new` wrote")]
    UntouchedUp { migration: String, file: String },
    #[error("{file} still has the template for its down script, which takes nothing back")]
    UntouchedDown { migration: String, file: String },
    #[error("{pending} is pending, but sorts before {applied}, which is applied")]
    OutOfOrder { pending: String, applied: String },
    #[error("there is no down script for {}", .0.join(", "))]
    MissingDown(Vec<String>),
    #[error("{migration} {fault}")]
    Unhealthy {
        migration: String,
        kind: ErrorKind,
        fault: &'static str,
    },
}

/// An applied migration whose file is no longer the one that ran.
#[derive(Debug)]
pub(crate) struct ChangedFile {
    pub migration: String,
    pub recorded_checksum: String,
    pub file_checksum: String,
}

/// What can be done about changed files, beside getting the originals back.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Remedy {
    /// One of them is locked.
    None,
    /// Only the newest applied migration has changed.
    Redo,
    /// As `Redo`, but no row fits any file, so the history may be that of other files.
    RedoOrOwnTable,
    /// Others were applied after it.
    GoDownFirst,
}

const HOW_TO_SEPARATE: &str = "if these files are a second set of migrations in this database, \
    give them a history of their own: set `table = \"NAME\"` in migrate.toml, as \
    `cargo migrate init --table NAME` does";

const HOW_TO_GO_BACK: &str = "after a branch switch, go back to that branch and run \
    `cargo migrate down`, or start again with `cargo migrate database reset --yes`\n      \
    in production, run the release that has them, or bring back the files if they were renamed or \
    deleted; to let an older release start on a newer database, set \
    MIGRATE_ALLOW_NEWER_DATABASE=1, or `allow_newer_database = true` in migrate.toml";

impl Diagnosis for HistoryError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::NoPlan
            | Self::NotASwitch(_)
            | Self::UncheckedDialect(_)
            | Self::UnknownVersion { .. } => ErrorKind::Usage,
            Self::UnreadablePlan(_) => ErrorKind::Other,
            Self::NotOurTable { .. } => ErrorKind::ForeignHistory,
            Self::Changed(..) => ErrorKind::ChecksumMismatch,
            Self::Renamed { .. } | Self::NewerDatabase(_) | Self::OtherSet(_) => {
                ErrorKind::NewerDatabase
            }
            Self::UntouchedUp { .. } => ErrorKind::UntouchedTemplate,
            Self::OutOfOrder { .. } => ErrorKind::OutOfOrder,
            Self::MissingDown(_) | Self::UntouchedDown { .. } => ErrorKind::MissingDown,
            Self::Unhealthy { kind, .. } => *kind,
        }
    }

    fn help(&self) -> Option<String> {
        let help = match self {
            Self::NoPlan | Self::Unhealthy { .. } => return None,
            Self::UnreadablePlan(_) => {
                "build with build-support and migrate-runtime of the same release"
            }
            Self::UncheckedDialect(dialect) => {
                &format!("add \"{dialect}\" to `dialects` in migrate.toml")
            }
            Self::UnknownVersion { newest, .. } => &format!(
                "give a version as its file name has it, such as {newest}, or 0 for none at all"
            ),
            Self::NotASwitch(_) => "set it to 1 or 0, or unset it",
            Self::NotOurTable { .. } => {
                "give our history another name, such as `table = \"migration_history\"` in \
                 migrate.toml"
            }
            Self::Changed(files, remedy) => &remedy.help(&files.first()?.migration),
            Self::Renamed { .. } => "give it its old name back",
            Self::NewerDatabase(_) => HOW_TO_GO_BACK,
            Self::OtherSet(_) => &format!("{HOW_TO_SEPARATE}\n      {HOW_TO_GO_BACK}"),
            Self::UntouchedUp { .. } => {
                "write its SQL, or delete the file; if it is meant to be empty, add a comment \
                 that says so, or lock it with `cargo migrate lock`"
            }
            Self::UntouchedDown { .. } => {
                "write the statements; if there is nothing to take back, replace the comment with \
                 one that says so"
            }
            Self::OutOfOrder { .. } => {
                "give it a version after the last applied one, or set \
                 `allow_out_of_order = true` in migrate.toml; after a branch switch, \
                 `cargo migrate database reset --yes` starts again"
            }
            Self::MissingDown(_) => "write the down script, go back less far, or restore a backup",
        };
        Some(help.to_owned())
    }

    fn migration(&self) -> Option<&str> {
        match self {
            Self::Changed(files, _) => files.first().map(|file| file.migration.as_str()),
            Self::NewerDatabase(names) | Self::OtherSet(names) | Self::MissingDown(names) => {
                names.first().map(String::as_str)
            }
            Self::Renamed { migration, .. }
            | Self::UntouchedUp { migration, .. }
            | Self::UntouchedDown { migration, .. }
            | Self::Unhealthy { migration, .. }
            | Self::OutOfOrder {
                pending: migration, ..
            } => Some(migration),
            _ => None,
        }
    }
}

impl Remedy {
    fn help(self, migration: &str) -> String {
        const REDO: &str = "while you work on it, `cargo migrate redo` takes it back and applies \
            the file as it is now";
        let original = format!(
            "get the original back (`git log -p -- '*{migration}*'` shows the edit, \
             `git checkout COMMIT -- PATH` undoes it), and put the change in a new migration"
        );
        let shared = format!("if other databases have it, {original}");
        match self {
            Self::None => original,
            Self::Redo => format!("{REDO}\n      {shared}"),
            Self::RedoOrOwnTable => format!("{REDO}\n      {shared}\n      {HOW_TO_SEPARATE}"),
            Self::GoDownFirst => format!(
                "while you work on it, run `cargo migrate down` until it is the newest and then \
                 `cargo migrate redo`, or start again with `cargo migrate database reset --yes`\
                 \n      {shared}"
            ),
        }
    }
}

impl fmt::Display for ChangedFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            formatter,
            "{} has changed since it was applied: its checksum differs",
            self.migration
        )?;
        writeln!(formatter, "  in the database: {}", self.recorded_checksum)?;
        write!(formatter, "  in the file:     {}", self.file_checksum)
    }
}

fn lines(files: &[ChangedFile]) -> String {
    let lines: Vec<_> = files.iter().map(ChangedFile::to_string).collect();
    lines.join("\n")
}
