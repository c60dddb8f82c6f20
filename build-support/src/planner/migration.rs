//! Turns each migration into its part of the plan, and has it reviewed for each dialect.

use std::collections::{HashMap, HashSet};

use migrate_plan::{Migration, Recovery, Script, Scripts};

use super::files::Files;
use super::notes::Notes;
use super::sections::{Located, SectionReader, UP_FILE};
use crate::diagnostic::{Diagnostic, Finding};
use crate::folder::config::Config;
use crate::folder::entry::Entry;
use crate::lints::context::Place;
use crate::review::{Review, Scrutiny};
use crate::script::{Section, form, marker, template, transactions};
use crate::source::Source;

/// Takes a folder's migrations in order.
pub(crate) struct Planner<'c> {
    config: &'c Config,
    /// There is one for each of the folder's dialects.
    reviews: Vec<Review<'c>>,
    for_legacy: Scrutiny,
    uses_downs: bool,
    previous_version: Option<&'c str>,
    /// By a file's name, the error to report if it comes later than a file that depends on it.
    awaited: HashMap<String, Diagnostic>,
    /// The names in `migrate.lock`.
    pub locked: HashSet<String>,
}

impl<'c> Planner<'c> {
    pub fn new(config: &'c Config, for_legacy: Scrutiny, has_down_files: bool) -> Self {
        let reviews = config
            .settings
            .dialects
            .iter()
            .map(|dialect| Review::new(*dialect, config))
            .collect();
        Self {
            config,
            reviews,
            for_legacy,
            uses_downs: has_down_files,
            previous_version: None,
            awaited: HashMap::new(),
            locked: HashSet::new(),
        }
    }

    /// The next migration, if its files could be read.
    pub fn migration(
        &mut self,
        entry: &'c Entry,
        files: Result<Files, Box<Diagnostic>>,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<Migration> {
        let previous_version = self.previous_version.replace(&entry.version_text);
        let files = match files {
            Ok(files) => files,
            Err(diagnostic) => {
                diagnostics.push(*diagnostic);
                for review in &mut self.reviews {
                    review.skip();
                }
                return None;
            }
        };

        self.check_dependencies(entry, &files.up.source, diagnostics);
        let mut notes: Vec<_> = files.inputs().map(|_| Notes::default()).collect();
        notes[UP_FILE].findings.extend(marker::flyway_placeholder(
            &entry.name,
            &files.up.source.text,
        ));
        let (scripts, recoveries): (Vec<_>, Vec<_>) = (0..self.reviews.len())
            .map(|index| self.scripts(index, entry, &files, previous_version, &mut notes))
            .unzip();
        let is_legacy = self.config.is_legacy(&entry.version);
        let is_locked = self.locked.contains(&entry.name);
        if files.format(self.config).is_some() {
            // Another tool's format decides what may open the file.
            for finding in &mut notes[UP_FILE].findings {
                finding.fix.take_if(|_| finding.rule == "header");
            }
        }
        let mut warnings = Vec::new();
        for (position, (input, notes)) in files.inputs().zip(notes).enumerate() {
            let mut found = notes.into_diagnostics(&input.source, self.config, is_legacy);
            if position == UP_FILE {
                let of_up = found.iter().filter(|it| !it.is_error());
                warnings.extend(of_up.map(|it| it.summary(&input.file.path)));
            }
            if position == UP_FILE && is_locked {
                keep_what_still_counts(&mut found);
            }
            diagnostics.extend(found);
        }
        Some(Migration {
            name: entry.name.clone(),
            version: entry.version_text.clone(),
            checksum: files.up.source.checksum(),
            source: files.up.source.saved,
            recovery: recoveries.into_iter().flatten().next(),
            is_locked,
            warnings,
            scripts,
        })
    }

    /// yoyo orders its migrations by what they depend on, and we by their names. The two must
    /// agree.
    fn check_dependencies(
        &mut self,
        entry: &Entry,
        up: &Source,
        diagnostics: &mut Vec<Diagnostic>,
    ) {
        diagnostics.extend(self.awaited.remove(&entry.name));
        if self.config.ignores_markers(&entry.up.path) {
            return;
        }
        for (line, name) in marker::yoyo_dependencies(up) {
            let message = format!("this file depends on `{name}`, but would run before it");
            let help = format!(
                "give it a later version; {}",
                Config::how_to_ignore_markers(&entry.up.path)
            );
            let error = Finding::error("marker", line, message, help).locate(up);
            self.awaited.insert(format!("{name}.sql"), error);
        }
    }

    /// The scripts for the dialect at `index`. `notes` has an item for each of the files.
    fn scripts(
        &mut self,
        index: usize,
        entry: &Entry,
        files: &Files,
        previous_version: Option<&str>,
        notes: &mut [Notes],
    ) -> (Scripts, Option<Recovery>) {
        let config = self.config;
        let dialect = config.settings.dialects[index];
        if !entry.up.dialects.contains(&dialect) {
            // The file is for another of the folder's dialects, so here both directions do nothing.
            let up = files
                .up
                .text()
                .script(&Section::default(), &[], entry, dialect, config);
            let down = Some(up.clone());
            return (Scripts { dialect, up, down }, None);
        }
        let is_legacy = config.is_legacy(&entry.version);
        let halves = files
            .format(config)
            .map(|format| format.read(&files.up.source, dialect));
        let mut reader = SectionReader {
            config,
            dialect,
            is_legacy,
            notes,
        };
        let (up, down) = reader.read(files, halves.as_ref());

        let has_down = down
            .as_ref()
            .is_some_and(|down| !down.section.statements.is_empty());
        self.uses_downs |= has_down;
        let place = Place {
            version: &entry.version_text,
            previous_version,
            has_down,
            folder_uses_downs: self.uses_downs,
        };
        let mut scripts = Scripts {
            dialect,
            up: self.plan_up(index, entry, &up, place, &mut notes[up.file]),
            down: down.map(|down| self.plan_down(index, entry, &down, &mut notes[down.file])),
        };
        scripts.up.is_template = template::is_untouched_up(&files.up.source.text);
        (scripts, up.section.header.recovery())
    }

    fn plan_up(
        &mut self,
        index: usize,
        entry: &Entry,
        up: &Located<'_>,
        place: Place<'_>,
        notes: &mut Notes,
    ) -> Script {
        let Located { section, text, .. } = up;
        let dialect = self.config.settings.dialects[index];
        let scrutiny = self.scrutiny(entry);
        let review = &mut self.reviews[index];
        let mut verdict = review.up(
            section,
            &text.source.text,
            scrutiny,
            place,
            &mut notes.allows,
        );
        if !self.config.is_legacy(&entry.version) {
            let known = &mut verdict.findings;
            let header = form::check_header(section, &text.source.text, dialect, known);
            notes.findings.extend(header);
            notes
                .findings
                .extend(transactions::check(section, dialect, entry.is_notx));
        }
        notes.findings.extend(verdict.findings);
        text.script(section, &verdict.locks, entry, dialect, self.config)
    }

    fn plan_down(
        &mut self,
        index: usize,
        entry: &Entry,
        down: &Located<'_>,
        notes: &mut Notes,
    ) -> Script {
        let Located { section, text, .. } = down;
        let dialect = self.config.settings.dialects[index];
        let scrutiny = self.scrutiny(entry);
        let review = &mut self.reviews[index];
        let verdict = review.down(section, &text.source.text, scrutiny, &mut notes.allows);
        notes.findings.extend(verdict.findings);
        if !self.config.is_legacy(&entry.version) {
            notes
                .findings
                .extend(transactions::check(section, dialect, entry.is_notx));
        }
        let mut script = text.script(section, &verdict.locks, entry, dialect, self.config);
        script.is_template =
            script.statements.is_empty() && template::is_untouched_down(&text.source.text);
        script
    }

    fn scrutiny(&self, entry: &Entry) -> Scrutiny {
        if self.config.is_legacy(&entry.version) {
            self.for_legacy
        } else {
            Scrutiny::Full
        }
    }
}

/// A locked file cannot be edited, so nobody could answer a warning about it or apply a fix.
fn keep_what_still_counts(diagnostics: &mut Vec<Diagnostic>) {
    diagnostics.retain(Diagnostic::is_error);
    for diagnostic in diagnostics {
        diagnostic.fix = None;
    }
}
