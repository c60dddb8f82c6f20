//! One statement, and how it must be run.

use serde::{Deserialize, Serialize};

use crate::effect::{Change, Effect};
use crate::facts::Facts;

/// One statement, ready to be sent to the server by itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statement {
    /// The text from its first token to its last, without the terminator.
    pub sql: String,
    /// The line of its first token, from 1.
    pub line: u32,
    /// How it relates to transactions and the session.
    pub kind: StatementKind,
    /// What it does to the database, in order. Temporary objects are left out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub effects: Vec<Effect>,
    /// What its text says about the session and the transaction.
    #[serde(default, skip_serializing_if = "Facts::is_empty")]
    pub facts: Facts,
    /// The strongest lock it takes on an existing table, where that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lock: Option<Lock>,
    /// Whether `-- batch: repeat` stands before it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub repeat: bool,
    /// Whether the run commits the file's earlier statements first. The build has made sure that
    /// this keeps its meaning.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub commit_before: bool,
    /// Whether the run commits the earlier statements first if the server refuses the file as one
    /// transaction, for using an enum value that it adds.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub commit_before_if_needed: bool,
    /// Whether it acts on the server and not on one database, so that no undo takes it back.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub server_wide: bool,
    /// The rows of a `COPY … FROM stdin`, without the closing `\.` line.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub copy_data: Option<String>,
}

impl Statement {
    /// Whether it alters some object in this way.
    pub fn has_change(&self, wanted: &Change) -> bool {
        self.effects
            .iter()
            .any(|effect| matches!(effect, Effect::Alter { change, .. } if change == wanted))
    }
}

/// How a statement relates to transactions and the session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum StatementKind {
    /// Reads or writes rows, or handles a savepoint: it never commits by itself, even on MySQL.
    Data,
    /// Any other statement that a transaction may hold. On MySQL it commits by itself, or may.
    Schema,
    /// Changes only the connection, and never commits: `SET`, `USE`, `PREPARE`, a connection's
    /// `PRAGMA`, creating or dropping a temporary table.
    Session,
    /// SQLite's `PRAGMA foreign_keys = …`, which the runtime must make work inside a transaction.
    ForeignKeys {
        /// The value it sets.
        enforce: bool,
    },
    /// `BEGIN` or `START TRANSACTION`.
    Begin,
    /// `COMMIT` or `END`.
    Commit,
    /// `ROLLBACK` of the whole transaction.
    Rollback,
    /// The server refuses it inside a transaction: `VACUUM`, `CREATE INDEX CONCURRENTLY`.
    OutsideTransaction,
}

/// What a statement keeps the application from doing while it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lock {
    /// Who has to wait.
    pub blocks: Blocks,
    /// Whether the whole table is copied meanwhile.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rewrites_table: bool,
}

/// Who has to wait for a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Blocks {
    /// Only other schema changes, and writers of the same rows.
    Nothing,
    /// Writers of the table.
    Writes,
    /// Everyone who uses the table.
    ReadsAndWrites,
}
