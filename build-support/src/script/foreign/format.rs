//! Which format a file has, and what its reader makes of it.

use migrate_plan::Dialect;

use super::draft::{Draft, Mask};
use super::{atlas, headings, liquibase, mybatis, play};
use crate::diagnostic::Finding;
use crate::source::Source;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Liquibase,
    /// A file with one of Atlas's directives, which may make it an archive.
    Atlas,
    Play,
    /// node-pg-migrate's `-- Up Migration` and `-- Down Migration`, or just `-- Up` and `-- Down`.
    Headings,
    /// A file that chooses its terminator with MyBatis's `@DELIMITER`.
    MyBatis,
}

/// A file as its tool reads it for one dialect.
pub(crate) struct Halves {
    pub up: Source,
    pub down: Option<Source>,
    /// Where each step begins, if the file has steps. They are taken back last first.
    pub steps: Vec<usize>,
    pub no_transaction: bool,
    pub findings: Vec<Finding>,
}

impl Format {
    pub fn of(source: &Source) -> Option<Self> {
        if liquibase::is_changelog(source) {
            Some(Self::Liquibase)
        } else if atlas::has_directive(source) {
            Some(Self::Atlas)
        } else if play::is_evolution(source) {
            Some(Self::Play)
        } else if headings::Pair::of(source).is_some() {
            Some(Self::Headings)
        } else if source.lower.contains("@delimiter") {
            Some(Self::MyBatis)
        } else {
            None
        }
    }

    pub fn read(self, source: &Source, dialect: Dialect) -> Halves {
        let mut draft = Draft {
            source,
            up: Mask(source.text.clone().into_bytes()),
            down: None,
            steps: Vec::new(),
            no_transaction: false,
            findings: Vec::new(),
        };
        match self {
            Self::Liquibase => liquibase::read(&mut draft, dialect),
            Self::Atlas => atlas::read(&mut draft),
            Self::Play => play::read(&mut draft),
            Self::Headings => headings::read(&mut draft),
            Self::MyBatis => mybatis::read(&mut draft),
        }
        Halves {
            up: draft.up.into_source(source),
            down: draft.down.map(|mask| mask.into_source(source)),
            steps: draft.steps,
            no_transaction: draft.no_transaction,
            findings: draft.findings,
        }
    }
}
