//! The journal table: what a run has begun, written before it happens, so that any later start can undo it.
//!
//! Row 0 is always there and holds [`Memory`]. Any further row means that a run is unfinished, and row -1
//! that a restore is.

use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use migrate_plan::{Dialect, Name};
use serde::{Deserialize, Serialize};

use super::history::{Applied, History, table_options};
use super::reach::Footprint;
use crate::ErrorKind;
use crate::backend::{Backend, Counters, Witness};
use crate::catalog::{Delta, ObjectId, Table};
use crate::problem::{Problem, Result};
use crate::report::{RescueCopy, UndoneBy};
use crate::sql::{literal, qualified};
use crate::store::CopyId;

/// The version of an unfinished run's entries. An earlier release must refuse those rather than misread them.
const FORMAT_VERSION: u32 = 2;
/// The version of rows 0 and -1. Row 0 outlives the run, and the first release must be able to start beside it.
const LASTING_FORMAT_VERSION: u32 = 1;
const TABLE_SUFFIX: &str = "_journal";
const COLUMNS: [&str; 3] = ["seq", "format_version", "entry"];
const RESTORE_SEQ: i64 = -1;
/// An entry longer than this is cut into rows, to stay under MySQL's smallest usual `max_allowed_packet`.
const ROW_BYTES: usize = 200_000;

/// What outlives a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Memory {
    /// The [`RunRecord::key`] of the files that failed last.
    pub failing: String,
    /// How many runs of them in a row needed a restore.
    pub restores: u32,
    /// How many in a row left a rescue copy unlike any before.
    pub rescues: u32,
    /// Whether another tool's history was taken over, so that its table no longer counts.
    pub adopted: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Entry {
    /// Always the first.
    Run(RunRecord),
    Checkpoint(Box<Checkpoint>),
    /// The last checkpoint's statements from this position on have had no effect.
    Reached(usize),
    /// What the server showed of a transaction of the last checkpoint.
    Witnessed(Witness),
    Rescued(RescueCopy),
    /// The last checkpoint that still stood is undone.
    Undone(Undoing),
    /// What the proof at the end of the undo found different.
    Differs(Vec<String>),
    /// An operator has been told that the undo cannot be finished.
    Stuck,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Direction {
    Up,
    Down,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RunRecord {
    pub started_at: DateTime<Utc>,
    pub direction: Direction,
    /// The rows that the run adds to the history, or takes from it, in its order.
    pub files: Vec<Applied>,
    pub backup: Option<CopyId>,
    /// The backup folder as the run saw it: the second place to look, for a later start that names another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backup_dir: Option<PathBuf>,
    pub counters: Counters,
}

/// A state to come back to, recorded before anything that a rollback would not undo.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// Which of the run's files it covers.
    pub files: std::ops::Range<usize>,
    /// The catalog before it, as a step from that of the checkpoint before, or from nothing.
    pub catalog: Delta,
    pub footprint: Footprint,
    pub snapshot: Option<CopyId>,
    /// The violations that were there before.
    pub orphans: Vec<Orphans>,
    /// As [`Entry::Reached`], until the first of those.
    pub reached: usize,
}

/// The rows that break one foreign key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Orphans {
    pub table: Name,
    pub columns: Vec<String>,
    pub parent: Name,
    pub rows: u64,
}

/// How going back to a checkpoint went.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Undoing {
    pub by: UndoneBy,
    /// What is not as it was, for good.
    pub differences: Vec<String>,
    /// What is not as it was, but may still become so: a view can only come back after the table it reads.
    pub owed: Vec<(ObjectId, String)>,
}

impl RunRecord {
    /// The same for runs of the same files.
    pub fn key(direction: Direction, files: &[Applied]) -> String {
        let files: Vec<_> = files
            .iter()
            .map(|file| format!("{} {}", file.checksum, file.filename))
            .collect();
        format!(
            "{direction:?}-{:032x}",
            xxhash_rust::xxh3::xxh3_128(files.join("\n").as_bytes())
        )
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Timed {
    pub at: DateTime<Utc>,
    pub entry: Entry,
}

#[derive(Default)]
pub(crate) struct Contents {
    pub memory: Memory,
    pub entries: Vec<Timed>,
    pub restore: Option<RestoreRecord>,
}

/// A restore that commits more than once, and has not ended.
#[derive(Serialize, Deserialize)]
pub(crate) struct RestoreRecord {
    pub started_at: DateTime<Utc>,
    pub backup: PathBuf,
}

impl RestoreRecord {
    pub fn problem(&self) -> Problem {
        let (backup, time) = (self.backup.display(), self.started_at.format("%F %T UTC"));
        let message =
            format!("the restore of {backup}, begun at {time}, is under way or was cut short");
        Problem::new(ErrorKind::Interrupted, message).help(
            "restore it again (`cargo migrate restore`, `--migrate-restore` or `Runner::restore`); \
             the rescue copy of that time holds what was there before",
        )
    }
}

impl Contents {
    pub fn is_closed(&self) -> bool {
        self.entries.is_empty() && self.restore.is_none()
    }

    /// The unfinished run, if there is one.
    pub fn run(&self) -> Option<&RunRecord> {
        match &self.entries.first()?.entry {
            Entry::Run(run) => Some(run),
            _ => None,
        }
    }
}

pub(crate) struct Journal {
    pub table: Name,
    dialect: Dialect,
    last_seq: i64,
}

impl Journal {
    pub fn beside(history: &History) -> Self {
        let table = Name {
            schema: history.table.schema.clone(),
            name: format!("{}{TABLE_SUFFIX}", history.table.name),
        };
        Self {
            table,
            dialect: history.dialect,
            last_seq: 0,
        }
    }

    /// If `table` is the journal of any set of migrations, that set's history table.
    pub fn history_of(name: &Name, table: &Table) -> Option<Name> {
        let history = name
            .name
            .strip_suffix(TABLE_SUFFIX)
            .filter(|_| table.columns == COLUMNS)?;
        Some(Name {
            schema: name.schema.clone(),
            name: history.into(),
        })
    }

    fn quoted(&self) -> String {
        qualified(self.dialect, &self.table)
    }

    /// A query for the number of rows that are a reason to look closer.
    pub fn count_attention(&self) -> String {
        format!(
            "SELECT COUNT(*) FROM {} WHERE seq <> 0 OR format_version > {LASTING_FORMAT_VERSION}",
            self.quoted()
        )
    }

    pub async fn read(&mut self, backend: &mut dyn Backend) -> Result<Contents> {
        self.last_seq = 0;
        if backend.columns(&self.table).await?.is_empty() {
            return Ok(Contents::default());
        }
        let newest = backend
            .query(&format!(
                "SELECT MAX(format_version) FROM {} WHERE format_version > \
 CASE WHEN seq > 0 THEN {FORMAT_VERSION} ELSE {LASTING_FORMAT_VERSION} END",
                self.quoted()
            ))
            .await?;
        if let Some(version) = newest.first().and_then(|row| row.number::<u64>(0).ok()) {
            let message = format!(
                "`{}` has format version {version}, which is newer than this release reads",
                self.table
            );
            return Err(Problem::new(ErrorKind::NewerFormat, message)
                .help("use the release that wrote it, or a later one"));
        }
        let unreadable = |error: serde_json::Error| {
            Problem::new(
                ErrorKind::Interrupted,
                format!("the journal `{}` cannot be read: {error}", self.table),
            )
            .help("restore a backup, or put the database right by hand and empty that table")
        };
        let mut contents = Contents::default();
        let mut text = String::new();
        for row in backend
            .query(&format!(
                "SELECT seq, entry FROM {} ORDER BY seq",
                self.quoted()
            ))
            .await?
        {
            match row.number(0)? {
                RESTORE_SEQ => {
                    contents.restore = Some(serde_json::from_str(row.text(1)).map_err(unreadable)?)
                }
                0 => contents.memory = serde_json::from_str(row.text(1)).map_err(unreadable)?,
                seq => {
                    self.last_seq = seq;
                    text.push_str(row.text(1));
                }
            }
        }
        let entries = serde_json::Deserializer::from_str(&text).into_iter();
        contents.entries = entries.collect::<Result<_, _>>().map_err(unreadable)?;
        Ok(contents)
    }

    pub fn create(&self) -> String {
        let text = if self.dialect == Dialect::MySql {
            "MEDIUMTEXT"
        } else {
            "TEXT"
        };
        format!(
            "CREATE TABLE IF NOT EXISTS {} (seq INTEGER NOT NULL PRIMARY KEY, format_version INTEGER NOT NULL, \
             entry {text} NOT NULL){}",
            self.quoted(),
            table_options(self.dialect)
        )
    }

    /// The statements that add `entry`.
    pub fn append(&mut self, entry: Entry) -> Result<Vec<String>> {
        let text = to_json(&Timed {
            at: Utc::now(),
            entry,
        })?;
        let mut rest = text.as_str();
        let mut statements = Vec::new();
        while !rest.is_empty() {
            let piece;
            (piece, rest) = rest.split_at(rest.floor_char_boundary(ROW_BYTES));
            self.last_seq += 1;
            statements.push(self.insert(self.last_seq, piece));
        }
        Ok(statements)
    }

    /// The statements that store `memory`.
    pub fn remember(&self, memory: &Memory) -> Result<Vec<String>> {
        Ok(vec![
            format!("DELETE FROM {} WHERE seq = 0", self.quoted()),
            self.insert(0, &to_json(memory)?),
        ])
    }

    /// The statements that end the run.
    pub fn close(&self, memory: &Memory) -> Result<Vec<String>> {
        Ok(vec![
            format!("DELETE FROM {} WHERE seq >= 0", self.quoted()),
            self.insert(0, &to_json(memory)?),
        ])
    }

    /// The statement that tells later starts of a restore of `backup`.
    pub fn open_restore(&self, backup: &Path) -> Result<String> {
        Ok(self.insert(
            RESTORE_SEQ,
            &to_json(&RestoreRecord {
                started_at: Utc::now(),
                backup: backup.into(),
            })?,
        ))
    }

    pub fn close_restore(&self) -> String {
        format!("DELETE FROM {} WHERE seq = {RESTORE_SEQ}", self.quoted())
    }

    pub fn drop_table(&self) -> String {
        format!("DROP TABLE {}", self.quoted())
    }

    fn insert(&self, seq: i64, text: &str) -> String {
        let (table, text) = (self.quoted(), literal(self.dialect, text));
        let version = if seq > 0 {
            FORMAT_VERSION
        } else {
            LASTING_FORMAT_VERSION
        };
        format!(
            "INSERT INTO {table} (seq, format_version, entry) VALUES ({seq}, {version}, {text})"
        )
    }
}

fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| {
        Problem::new(
            ErrorKind::Other,
            format!("cannot write the journal: {error}"),
        )
    })
}
