//! The other tools' history tables, and what their rows mean.

use std::collections::BTreeMap;

use migrate_plan::Migration;

use super::checksum;
use crate::backend::Row;
use crate::sql::has_column;

pub(in crate::engine) struct Tool {
    pub name: &'static str,
    pub table: &'static str,
    /// The columns that `read` gets, in this order.
    pub(super) columns: &'static [&'static str],
    pub(super) read: fn(Vec<Row>) -> Vec<Claim>,
    /// Whether the tool's checksum of a file with this text is the one given.
    pub(super) checksum_matches: Option<fn(&Migration, &str, &str) -> bool>,
}

/// A tool's word that something is applied.
pub(in crate::engine) struct Claim {
    pub(super) key: Key,
    pub(super) checksum: Option<String>,
    pub(super) dirty: bool,
}

pub(super) enum Key {
    Version(String),
    /// This version and all before it.
    Through(String),
    /// The same, for a version that need not have a file.
    Baseline(String),
    /// A file's or folder's name.
    Name(String),
}

pub(super) const TOOLS: &[Tool] = &[
    Tool {
        name: "sqlx",
        table: "_sqlx_migrations",
        columns: &["version", "checksum", "success"],
        read: |rows| {
            rows.iter()
                .map(|row| Claim {
                    dirty: !is_true(row.text(2)),
                    ..Claim::summed(row)
                })
                .collect()
        },
        checksum_matches: Some(checksum::sqlx),
    },
    Tool {
        name: "refinery",
        table: "refinery_schema_history",
        columns: &["version", "checksum"],
        read: |rows| rows.iter().map(Claim::summed).collect(),
        checksum_matches: Some(checksum::refinery),
    },
    Tool {
        name: "diesel",
        table: "__diesel_schema_migrations",
        columns: &["version"],
        read: versions,
        checksum_matches: None,
    },
    Tool {
        name: "goose",
        table: "goose_db_version",
        columns: &["version_id", "is_applied", "id"],
        read: goose,
        checksum_matches: None,
    },
    Tool {
        name: "golang-migrate",
        table: "schema_migrations",
        columns: &["version", "dirty"],
        read: golang_migrate,
        checksum_matches: None,
    },
    Tool {
        name: "dbmate",
        table: "schema_migrations",
        columns: &["version"],
        read: versions,
        checksum_matches: None,
    },
    Tool {
        name: "Flyway",
        table: "flyway_schema_history",
        columns: &["version", "checksum", "success", "type", "installed_rank"],
        read: flyway,
        checksum_matches: Some(checksum::flyway),
    },
    Tool {
        name: "Prisma",
        table: "_prisma_migrations",
        columns: &[
            "migration_name",
            "checksum",
            "finished_at",
            "rolled_back_at",
        ],
        read: prisma,
        checksum_matches: Some(checksum::prisma),
    },
    Tool {
        name: "sql-migrate",
        table: "gorp_migrations",
        columns: &["id"],
        read: |rows| {
            rows.iter()
                .map(|row| Claim::new(Key::Name(row.text(0).into())))
                .collect()
        },
        checksum_matches: None,
    },
];

impl Tool {
    pub(super) fn recognises(&self, columns: &[String]) -> bool {
        // Three tools share the name `schema_migrations`, and are told apart by these columns.
        let is_anothers = ["dirty", "filename"]
            .iter()
            .any(|column| has_column(columns, column) && !self.columns.contains(column));
        self.columns
            .iter()
            .all(|column| has_column(columns, column))
            && !is_anothers
    }
}

impl Claim {
    fn new(key: Key) -> Self {
        Self {
            key,
            checksum: None,
            dirty: false,
        }
    }

    /// From a row that begins with a version and a checksum.
    fn summed(row: &Row) -> Self {
        Self {
            checksum: row.get(1).map(Into::into),
            ..Self::new(Key::Version(row.text(0).into()))
        }
    }
}

fn is_true(value: &str) -> bool {
    matches!(value, "1" | "t" | "true" | "TRUE")
}

fn versions(rows: Vec<Row>) -> Vec<Claim> {
    rows.iter()
        .map(|row| Claim::new(Key::Version(row.text(0).into())))
        .collect()
}

/// Of each version's rows, the one that is highest in `column`.
fn latest(mut rows: Vec<Row>, column: usize) -> impl Iterator<Item = Row> {
    rows.sort_by_key(|row| row.number::<i64>(column).ok());
    rows.into_iter()
        .map(|row| (row.text(0).to_owned(), row))
        .collect::<BTreeMap<_, _>>()
        .into_values()
}

/// Version 0 is a row that goose starts the table with.
fn goose(rows: Vec<Row>) -> Vec<Claim> {
    versions(
        latest(rows, 2)
            .filter(|row| row.text(0) != "0" && is_true(row.text(1)))
            .collect(),
    )
}

/// One row, for the current version; -1 stands for none.
fn golang_migrate(rows: Vec<Row>) -> Vec<Claim> {
    let claims = rows
        .iter()
        .filter(|row| row.text(0) != "-1" || is_true(row.text(1)));
    claims
        .map(|row| Claim {
            dirty: is_true(row.text(1)),
            ..Claim::new(Key::Through(row.text(0).into()))
        })
        .collect()
}

/// Rows with no version are repeatable scripts, which are no migrations here.
fn flyway(rows: Vec<Row>) -> Vec<Claim> {
    let claim = |row: Row| {
        let (kind, dirty) = (row.text(3), !is_true(row.text(2)));
        let taken_back = kind == "DELETE" || kind == "SCHEMA" || kind.starts_with("UNDO");
        let claim = if kind.contains("BASELINE") {
            Claim::new(Key::Baseline(row.text(0).into()))
        } else {
            Claim::summed(&row)
        };
        (dirty || row.get(0).is_some() && !taken_back).then_some(Claim { dirty, ..claim })
    };
    latest(rows, 4).filter_map(claim).collect()
}

fn prisma(rows: Vec<Row>) -> Vec<Claim> {
    let standing = rows.iter().filter(|row| row.get(3).is_none());
    standing
        .map(|row| Claim {
            key: Key::Name(row.text(0).into()),
            dirty: row.get(2).is_none(),
            ..Claim::summed(row)
        })
        .collect()
}
