//! The other tools' history tables, and what their rows mean.

use std::collections::BTreeMap;

use migrate_plan::{DEFAULT_HISTORY_TABLE, Migration, Plan, Version};

use super::tables::Table;
use crate::model::Row;
use crate::planning::adoption::checksum;
use crate::support::sql::has_column;

pub(super) struct Tool {
    pub name: &'static str,
    pub table: &'static str,
    /// The PostgreSQL schema of its own in which it keeps the table, if it has one.
    pub schema: Option<&'static str>,
    /// The columns that `read` gets, in this order.
    pub columns: &'static [&'static str],
    pub read: fn(Vec<Row>) -> Vec<Claim>,
    /// Whether the tool's checksum of a file with this text is the one given.
    pub checksum_matches: Option<fn(&Migration, &str, &str) -> bool>,
}

/// A tool's word that something is applied.
pub(super) struct Claim {
    pub key: Key,
    pub checksum: Option<String>,
    pub dirty: bool,
}

pub(super) enum Key {
    Version(String),
    /// This version and all before it.
    Through(String),
    /// The same, for a version that need not have a file.
    Baseline(String),
    /// A file's or folder's name.
    Name(String),
    /// A migration's name without its ending.
    Stem(String),
    /// Nothing but the checksum of the file.
    Checksum(String),
}

pub(super) const TOOLS: &[Tool] = &[
    Tool {
        name: "sqlx",
        table: "_sqlx_migrations",
        schema: None,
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
        schema: None,
        columns: &["version", "checksum"],
        read: |rows| rows.iter().map(Claim::summed).collect(),
        checksum_matches: Some(checksum::refinery),
    },
    Tool {
        name: "diesel",
        table: "__diesel_schema_migrations",
        schema: None,
        columns: &["version"],
        read: versions,
        checksum_matches: None,
    },
    Tool {
        name: "goose",
        table: "goose_db_version",
        schema: None,
        columns: &["version_id", "is_applied", "id"],
        read: goose,
        checksum_matches: None,
    },
    Tool {
        name: "golang-migrate",
        table: "schema_migrations",
        schema: None,
        columns: &["version", "dirty"],
        read: golang_migrate,
        checksum_matches: None,
    },
    Tool {
        name: "dbmate",
        table: "schema_migrations",
        schema: None,
        columns: &["version"],
        read: versions,
        checksum_matches: None,
    },
    Tool {
        name: "Flyway",
        table: "flyway_schema_history",
        schema: None,
        columns: &["version", "checksum", "success", "type", "installed_rank"],
        read: flyway,
        checksum_matches: Some(checksum::flyway),
    },
    Tool {
        name: "Prisma",
        table: "_prisma_migrations",
        schema: None,
        columns: &[
            "migration_name",
            "checksum",
            "finished_at",
            "rolled_back_at",
        ],
        read: prisma,
        checksum_matches: Some(checksum::sha256),
    },
    Tool {
        name: "sql-migrate",
        table: "gorp_migrations",
        schema: None,
        columns: &["id"],
        read: |rows| {
            rows.iter()
                .map(|row| Claim::new(Key::Name(row.text(0).into())))
                .collect()
        },
        checksum_matches: None,
    },
    Tool {
        name: "drizzle",
        table: "__drizzle_migrations",
        schema: Some("drizzle"),
        columns: &["hash", "created_at"],
        read: drizzle,
        checksum_matches: Some(checksum::sha256),
    },
    Tool {
        name: "Supabase",
        table: "schema_migrations",
        schema: Some("supabase_migrations"),
        columns: &["version"],
        read: versions,
        checksum_matches: None,
    },
    Tool {
        name: "node-pg-migrate",
        table: "pgmigrations",
        schema: None,
        columns: &["name"],
        read: stems,
        checksum_matches: None,
    },
    Tool {
        name: "Atlas",
        table: "atlas_schema_revisions",
        schema: Some("atlas_schema_revisions"),
        columns: &["version", "type", "applied", "total"],
        read: atlas,
        checksum_matches: None,
    },
    Tool {
        name: "sea-orm",
        table: "seaql_migrations",
        schema: None,
        columns: &["version"],
        read: stems,
        checksum_matches: None,
    },
];

impl Tool {
    pub fn recognises(&self, table: &Table, plan: &Plan) -> bool {
        let is_named = |name: &str| table.name.name.eq_ignore_ascii_case(name);
        // The tools that share our default name may have been given the name that `table` now gives.
        let has_name = is_named(self.table)
            || (self.table == DEFAULT_HISTORY_TABLE && is_named(&plan.settings.table.name));
        // They are told apart by their schema and by these columns.
        let is_in_anothers_schema = TOOLS.iter().any(|other| {
            other.name != self.name
                && other.schema.is_some()
                && other.schema == table.name.schema.as_deref()
        });
        let has_anothers_column = ["dirty", "filename"]
            .iter()
            .any(|column| has_column(&table.columns, column) && !self.columns.contains(column));
        let has_columns = self
            .columns
            .iter()
            .all(|column| has_column(&table.columns, column));
        has_name && has_columns && !is_in_anothers_schema && !has_anothers_column
    }
}

impl Key {
    pub fn text(&self) -> &str {
        let (Self::Version(text)
        | Self::Through(text)
        | Self::Baseline(text)
        | Self::Name(text)
        | Self::Stem(text)
        | Self::Checksum(text)) = self;
        text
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

fn stems(rows: Vec<Row>) -> Vec<Claim> {
    rows.iter()
        .map(|row| Claim::new(Key::Stem(row.text(0).into())))
        .collect()
}

fn drizzle(mut rows: Vec<Row>) -> Vec<Claim> {
    rows.sort_by_key(|row| row.number::<i64>(1).ok());
    rows.iter()
        .map(|row| Claim::new(Key::Checksum(row.text(0).into())))
        .collect()
}

/// Atlas never looks at the files before its first row, which may be a baseline or a checkpoint.
fn atlas(mut rows: Vec<Row>) -> Vec<Claim> {
    // The bit of `type` for a row that an operator has set right by hand.
    const RESOLVED: u64 = 4;
    rows.retain(|row| row.text(0) != ".atlas_cloud_identifier");
    rows.sort_by_key(|row| Version::parse(row.text(0)));
    let claim = |(index, row): (usize, &Row)| {
        let version = row.text(0).to_owned();
        let is_resolved = row.number(1).is_ok_and(|bits: u64| bits & RESOLVED != 0);
        let key = if index == 0 {
            Key::Through(version)
        } else {
            Key::Version(version)
        };
        Claim {
            dirty: row.text(2) != row.text(3) && !is_resolved,
            ..Claim::new(key)
        }
    };
    rows.iter().enumerate().map(claim).collect()
}
