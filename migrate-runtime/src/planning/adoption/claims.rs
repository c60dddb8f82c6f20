//! What the rows of each tool's history mean. A reader gets the columns that its tool lists.

use std::collections::BTreeMap;

use migrate_plan::Version;

use crate::model::Row;

/// A tool's record that something is applied.
pub(super) struct Claim {
    pub subject: Subject,
    pub checksum: Option<String>,
    /// Whether the tool has marked it as failed or unfinished.
    pub dirty: bool,
}

/// How a tool says which migrations it means.
pub(super) enum Subject {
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

impl Subject {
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
    /// From a row that begins with its subject.
    fn new(subject: fn(String) -> Subject, row: &Row) -> Self {
        Self {
            subject: subject(row.text(0).to_owned()),
            checksum: None,
            dirty: false,
        }
    }

    /// From a row that begins with its subject and a checksum.
    fn with_checksum(subject: fn(String) -> Subject, row: &Row) -> Self {
        Self {
            checksum: row.get(1).map(Into::into),
            ..Self::new(subject, row)
        }
    }

    fn dirty_if(self, dirty: bool) -> Self {
        Self { dirty, ..self }
    }
}

pub(super) fn versions(rows: Vec<Row>) -> Vec<Claim> {
    one_for_each(&rows, Subject::Version)
}

pub(super) fn names(rows: Vec<Row>) -> Vec<Claim> {
    one_for_each(&rows, Subject::Name)
}

pub(super) fn stems(rows: Vec<Row>) -> Vec<Claim> {
    one_for_each(&rows, Subject::Stem)
}

pub(super) fn sqlx(rows: Vec<Row>) -> Vec<Claim> {
    const SUCCESS: usize = 2;
    rows.iter()
        .map(|row| Claim::with_checksum(Subject::Version, row).dirty_if(!is_true(row, SUCCESS)))
        .collect()
}

pub(super) fn refinery(rows: Vec<Row>) -> Vec<Claim> {
    rows.iter()
        .map(|row| Claim::with_checksum(Subject::Version, row))
        .collect()
}

/// Version 0 is a row that goose starts the table with.
pub(super) fn goose(rows: Vec<Row>) -> Vec<Claim> {
    const IS_APPLIED: usize = 1;
    const ID: usize = 2;
    let mut rows = latest_of_each_version(rows, ID);
    rows.retain(|row| row.text(0) != "0" && is_true(row, IS_APPLIED));
    versions(rows)
}

/// There is one row, for the current version, and -1 stands for none.
pub(super) fn golang_migrate(rows: Vec<Row>) -> Vec<Claim> {
    const DIRTY: usize = 1;
    rows.iter()
        .filter(|row| row.text(0) != "-1" || is_true(row, DIRTY))
        .map(|row| Claim::new(Subject::Through, row).dirty_if(is_true(row, DIRTY)))
        .collect()
}

/// Rows with no version are repeatable scripts, which are no migrations here.
pub(super) fn flyway(rows: Vec<Row>) -> Vec<Claim> {
    const SUCCESS: usize = 2;
    const TYPE: usize = 3;
    const INSTALLED_RANK: usize = 4;
    let mut claims = Vec::new();
    for row in latest_of_each_version(rows, INSTALLED_RANK) {
        let kind = row.text(TYPE);
        let dirty = !is_true(&row, SUCCESS);
        let applies_nothing = kind == "DELETE" || kind == "SCHEMA" || kind.starts_with("UNDO");
        let is_applied_version = row.get(0).is_some() && !applies_nothing;
        if !dirty && !is_applied_version {
            continue;
        }
        let claim = if kind.contains("BASELINE") {
            Claim::new(Subject::Baseline, &row)
        } else {
            Claim::with_checksum(Subject::Version, &row)
        };
        claims.push(claim.dirty_if(dirty));
    }
    claims
}

pub(super) fn prisma(rows: Vec<Row>) -> Vec<Claim> {
    const FINISHED_AT: usize = 2;
    const ROLLED_BACK_AT: usize = 3;
    rows.iter()
        .filter(|row| row.get(ROLLED_BACK_AT).is_none())
        .map(|row| {
            Claim::with_checksum(Subject::Name, row).dirty_if(row.get(FINISHED_AT).is_none())
        })
        .collect()
}

pub(super) fn drizzle(mut rows: Vec<Row>) -> Vec<Claim> {
    const CREATED_AT: usize = 1;
    rows.sort_by_key(|row| row.number::<i64>(CREATED_AT).ok());
    one_for_each(&rows, Subject::Checksum)
}

/// Atlas never looks at the files before its first row, which may be a baseline or a checkpoint.
pub(super) fn atlas(mut rows: Vec<Row>) -> Vec<Claim> {
    const TYPE: usize = 1;
    const APPLIED: usize = 2;
    const TOTAL: usize = 3;
    /// The bit of `type` for a row that an operator has set right by hand.
    const RESOLVED: u64 = 4;
    rows.retain(|row| row.text(0) != ".atlas_cloud_identifier");
    rows.sort_by_key(|row| Version::parse(row.text(0)));
    let mut claims = Vec::new();
    for row in &rows {
        let claim = if claims.is_empty() {
            Claim::new(Subject::Through, row)
        } else {
            Claim::new(Subject::Version, row)
        };
        let is_resolved = row.number(TYPE).is_ok_and(|bits: u64| bits & RESOLVED != 0);
        let is_partial = row.text(APPLIED) != row.text(TOTAL);
        claims.push(claim.dirty_if(is_partial && !is_resolved));
    }
    claims
}

fn one_for_each(rows: &[Row], subject: fn(String) -> Subject) -> Vec<Claim> {
    rows.iter().map(|row| Claim::new(subject, row)).collect()
}

/// Of each version's rows, the one that is highest in `rank_column`.
fn latest_of_each_version(mut rows: Vec<Row>, rank_column: usize) -> Vec<Row> {
    rows.sort_by_key(|row| row.number::<i64>(rank_column).ok());
    let mut latest = BTreeMap::new();
    for row in rows {
        latest.insert(row.text(0).to_owned(), row);
    }
    latest.into_values().collect()
}

fn is_true(row: &Row, column: usize) -> bool {
    matches!(row.text(column), "1" | "t" | "true" | "TRUE")
}
