//! A migration's decoded files, and the texts that its scripts are read from.

use std::path::Path;

use migrate_plan::sql::Quoting;
use migrate_plan::{Dialect, Lock, Script};

use crate::decode::read_source;
use crate::diagnostic::Diagnostic;
use crate::folder::config::Config;
use crate::folder::entry::{Entry, ScriptFile};
use crate::lints;
use crate::script::foreign::Format;
use crate::script::{self, File, Section, plan, side_file};
use crate::source::Source;

/// A migration's decoded files.
pub(crate) struct Files {
    pub(super) up: Input,
    pub(super) downs: Vec<Input>,
}

pub(super) struct Input {
    pub(super) source: Source,
    pub(super) file: ScriptFile,
    /// What its name or its side file says.
    pub(super) no_transaction: bool,
}

/// The text that one script is read from: a file, or a half of one in another tool's format.
#[derive(Clone, Copy)]
pub(super) struct Text<'a> {
    pub(super) source: &'a Source,
    /// Inside the folder.
    pub(super) path: &'a str,
    pub(super) no_transaction: bool,
}

impl Files {
    #[cfg(feature = "fuzz")]
    pub fn of(source: Source) -> Self {
        Self {
            up: Input {
                source,
                file: ScriptFile::new(String::new(), None),
                no_transaction: false,
            },
            downs: Vec::new(),
        }
    }

    pub fn read(folder: &Path, entry: &Entry) -> Result<Self, Box<Diagnostic>> {
        let downs = entry.downs.iter().map(|down| Input::read(folder, down));
        Ok(Self {
            up: Input::read(folder, &entry.up)?,
            downs: downs.collect::<Result<_, _>>()?,
        })
    }

    pub(super) fn inputs(&self) -> impl Iterator<Item = &Input> {
        std::iter::once(&self.up).chain(&self.downs)
    }

    /// The up file's format, if it is one that has to be cut up first.
    pub(super) fn format(&self, config: &Config) -> Option<Format> {
        let format = Format::of(&self.up.source)?;
        let is_prose = !self.downs.is_empty() || config.ignores_markers(&self.up.file.path);
        if format == Format::Headings && is_prose {
            return None;
        }
        Some(format)
    }
}

impl Input {
    pub(super) fn read(folder: &Path, file: &ScriptFile) -> Result<Self, Box<Diagnostic>> {
        let mut no_transaction = file.is_autocommit;
        if let Some(path) = &file.side_file {
            no_transaction |= side_file::forbids_transaction(&read_source(&folder.join(path))?)?;
        }
        Ok(Self {
            source: read_source(&folder.join(&file.path))?,
            file: file.clone(),
            no_transaction,
        })
    }

    pub(super) fn text(&self) -> Text<'_> {
        Text {
            source: &self.source,
            path: &self.file.path,
            no_transaction: self.no_transaction,
        }
    }
}

impl<'a> Text<'a> {
    pub(super) fn parse(&self, dialect: Dialect, config: &Config, is_legacy: bool) -> File<'a> {
        let quoting =
            plan::session_quoting(&config.settings.session_sql, dialect, Quoting::of(dialect));
        let mut file = script::parse(self.source, dialect, quoting, is_legacy, lints::named);
        file.main.no_transaction |= self.no_transaction;
        file
    }

    pub(super) fn script(
        &self,
        section: &Section<'_>,
        locks: &[Option<Lock>],
        entry: &Entry,
        dialect: Dialect,
        config: &Config,
    ) -> Script {
        let mut script = plan::script(section, self.source, self.path, dialect, locks);
        script.transactional &= !entry.is_notx;
        if dialect == Dialect::MySql {
            plan::mark_mode_dependence(&mut script, self.source, &config.settings.session_sql);
        }
        script
    }
}
