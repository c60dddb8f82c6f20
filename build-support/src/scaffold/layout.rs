//! Which tool's habits a folder has.

use std::path::Path;

use crate::decode::read_source;
use crate::folder::entry::Entry;
use crate::folder::file_name::{FileName, Role};
use crate::script::foreign::Format;
use crate::script::marker::{Marker, Tool};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layout {
    Plain,
    /// Up and down files, with the separator before `up`.
    Pairs(char),
    Sections(Tool),
    Diesel,
    Prisma,
    Flyway,
    Postgrator,
    Pop,
    Yoyo,
    Drizzle,
    Supabase,
    Format(Format),
}

pub(super) const DRIZZLE_JOURNAL: &str = "meta/_journal.json";

/// How many of the latest migrations are looked at. A stray file among them does not change the
/// layout.
const SAMPLE: usize = 5;

impl Layout {
    /// The layout that most of the latest migrations have.
    pub fn of(folder: &Path, entries: &[Entry]) -> Self {
        if let Some(layout) = Self::of_folder(folder, entries) {
            return layout;
        }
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

    /// The tools that leave their mark on only some of the files, or beside them.
    fn of_folder(folder: &Path, entries: &[Entry]) -> Option<Self> {
        let is_pops = |entry: &Entry| {
            FileName::parse(&entry.name).is_some_and(|name| {
                name.role == Role::Up('.') && (name.database.is_some() || name.is_autocommit)
            })
        };
        let mut downs = entries.iter().flat_map(|entry| &entry.downs);
        let absolute = std::path::absolute(folder).unwrap_or_default();
        if entries.iter().any(|entry| entry.is_folder) {
            None
        } else if entries.iter().any(is_pops) {
            Some(Self::Pop)
        } else if downs.any(|down| down.path.ends_with(".rollback.sql")) {
            Some(Self::Yoyo)
        } else if folder.join(DRIZZLE_JOURNAL).exists() {
            Some(Self::Drizzle)
        } else if absolute.ends_with("supabase/migrations") {
            Some(Self::Supabase)
        } else {
            None
        }
    }

    fn of_entry(folder: &Path, entry: &Entry) -> Self {
        if entry.is_folder {
            return if entry
                .up
                .path
                .to_ascii_lowercase()
                .ends_with("/migration.sql")
            {
                Self::Prisma
            } else {
                Self::Diesel
            };
        }
        let source = read_source(&folder.join(&entry.up.path)).ok();
        let format = source.as_ref().and_then(Format::of);
        let text = source.map(|source| source.text).unwrap_or_default();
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
            (Some(Role::Up(separator)), _) if separator == '.' || !entry.downs.is_empty() => {
                Self::Pairs(separator)
            }
            (Some(Role::Do), _) => Self::Postgrator,
            (_, Some(tool)) => Self::Sections(tool),
            _ if entry.name.starts_with(['V', 'v']) && entry.name.contains("__") => Self::Flyway,
            // With nothing under its down heading, such a file needs no cutting up.
            _ if text.starts_with("-- Up Migration\n") => Self::Format(Format::Headings),
            _ if folder.join("atlas.sum").exists() => Self::Format(Format::Atlas),
            _ => format.map_or(Self::Plain, Self::Format),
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
            Self::Postgrator => "postgrator",
            Self::Pop => "pop",
            Self::Yoyo => "yoyo",
            Self::Drizzle => "drizzle",
            Self::Supabase => "Supabase",
            Self::Format(Format::Liquibase) => "Liquibase",
            Self::Format(Format::Atlas) => "Atlas",
            Self::Format(Format::Play) => "Play",
            Self::Format(Format::Headings) => "node-pg-migrate",
            Self::Format(Format::MyBatis) => "MyBatis",
        }
    }
}
