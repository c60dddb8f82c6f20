//! Which tool's habits a folder has.

use std::path::Path;

use crate::folder::discover::Entry;
use crate::folder::file_name::{FileName, Role};
use crate::script::marker::{Marker, Tool};
use crate::source::Source;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layout {
    Plain,
    /// Up and down files, with the separator before `up`.
    Pairs(char),
    Sections(Tool),
    Diesel,
    Prisma,
    Flyway,
}

/// How many of the latest migrations are looked at. A stray file among them does not change the layout.
const SAMPLE: usize = 5;

impl Layout {
    /// The layout that most of the latest migrations have.
    pub fn of(folder: &Path, entries: &[Entry]) -> Self {
        let latest: Vec<_> = entries[entries.len().saturating_sub(SAMPLE)..]
            .iter()
            .map(|entry| Self::of_entry(folder, entry))
            .collect();
        let count = |layout: &Self| latest.iter().filter(|other| *other == layout).count();
        latest
            .iter()
            .copied()
            .max_by_key(count)
            .unwrap_or(Self::Plain)
    }

    fn of_entry(folder: &Path, entry: &Entry) -> Self {
        if entry.is_folder {
            return if entry.up.to_ascii_lowercase().ends_with("/migration.sql") {
                Self::Prisma
            } else {
                Self::Diesel
            };
        }
        let text = Source::read(&folder.join(&entry.up))
            .map(|source| source.text)
            .unwrap_or_default();
        let tool = text
            .lines()
            .filter(|line| line.starts_with("--"))
            .find_map(|line| match Marker::parse(line) {
                Some(Marker::Section {
                    tool,
                    is_down: false,
                    ..
                }) => Some(tool),
                _ => None,
            });
        match (FileName::parse(&entry.name).map(|name| name.role), tool) {
            (Some(Role::Up(separator)), _) if separator == '.' || entry.down.is_some() => {
                Self::Pairs(separator)
            }
            (_, Some(tool)) => Self::Sections(tool),
            _ if entry.name.starts_with(['V', 'v']) && entry.name.contains("__") => Self::Flyway,
            _ => Self::Plain,
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Plain | Self::Sections(Tool::Other) => "numbered files",
            Self::Pairs(_) => "up and down files",
            Self::Sections(Tool::Goose) => "goose",
            Self::Sections(Tool::Dbmate) => "dbmate",
            Self::Sections(Tool::SqlMigrate) => "sql-migrate",
            Self::Diesel => "diesel",
            Self::Prisma => "Prisma",
            Self::Flyway => "Flyway or refinery",
        }
    }
}
