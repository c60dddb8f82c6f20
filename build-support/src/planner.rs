//! One migration's files → its part of the plan, for each dialect.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::Path;

use migrate_plan::sql::Quoting;
use migrate_plan::{Dialect, Lock, Migration, Recovery, Script, Scripts};

use crate::diagnostic::{Diagnostic, Finding, Severity};
use crate::folder::discover::{Entry, ScriptFile};
use crate::folder::settings::Config;
use crate::limits;
use crate::lints::context::Place;
use crate::review::{Review, Scrutiny, UsedAllows, unused_allows};
use crate::script::foreign::{Format, Halves};
use crate::script::{
    self, File, Section, form, marker, plan, side_file, transactions, unknown_down,
};
use crate::source::Source;

/// Takes a folder's migrations in order.
pub(crate) struct Planner<'c> {
    config: &'c Config,
    /// For each of the folder's dialects.
    reviews: Vec<Review<'c>>,
    for_legacy: Scrutiny,
    uses_downs: bool,
    previous_version: Option<&'c str>,
    /// By a file's name, the error to report if it comes later than a file that depends on it.
    awaited: HashMap<String, Diagnostic>,
}

/// A migration's decoded files.
pub(crate) struct Files {
    up: Input,
    downs: Vec<Input>,
}

struct Input {
    source: Source,
    file: ScriptFile,
    /// What its name or its side file says.
    no_transaction: bool,
}

/// The text that one script is read from: a file, or a half of one in another tool's format.
#[derive(Clone, Copy)]
struct Text<'a> {
    source: &'a Source,
    /// Inside the folder.
    path: &'a str,
    no_transaction: bool,
}

/// What all dialects have found in one file.
#[derive(Default)]
struct Notes {
    findings: Vec<Finding>,
    allows: UsedAllows,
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

    fn inputs(&self) -> impl Iterator<Item = &Input> {
        std::iter::once(&self.up).chain(&self.downs)
    }

    /// The up file's format, if it is one that has to be cut up first.
    fn format(&self, config: &Config) -> Option<Format> {
        let format = Format::of(&self.up.source)?;
        let is_prose = !self.downs.is_empty() || config.ignores_markers(&self.up.file.path);
        if format == Format::Headings && is_prose {
            return None;
        }
        Some(format)
    }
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
        }
    }

    /// The next migration, if its files could be read.
    pub fn migration(
        &mut self,
        entry: &'c Entry,
        files: Result<Files, Box<Diagnostic>>,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<Migration> {
        let previous_version = self.previous_version.replace(&entry.spelling);
        let files = match files {
            Ok(files) => files,
            Err(diagnostic) => {
                diagnostics.push(*diagnostic);
                self.reviews.iter_mut().for_each(Review::skip);
                return None;
            }
        };
        let legacy = self.config.is_legacy(&entry.version);
        self.check_dependencies(entry, &files.up.source, diagnostics);
        let mut notes: Vec<_> = files.inputs().map(|_| Notes::default()).collect();
        notes[0].findings.extend(marker::flyway_placeholder(
            &entry.name,
            &files.up.source.text,
        ));
        let (scripts, recoveries): (Vec<_>, Vec<_>) = (0..self.reviews.len())
            .map(|index| self.scripts(index, entry, &files, previous_version, &mut notes))
            .unzip();
        for (
            input,
            Notes {
                mut findings,
                allows,
            },
        ) in files.inputs().zip(notes)
        {
            findings.extend(unused_allows(allows, self.config).filter(|_| !legacy));
            diagnostics.extend(
                ordered(findings)
                    .into_iter()
                    .map(|finding| finding.locate(&input.source)),
            );
        }
        Some(Migration {
            name: entry.name.clone(),
            version: entry.spelling.clone(),
            checksum: files.up.source.checksum(),
            source: files.up.source.saved,
            recovery: recoveries.into_iter().flatten().next(),
            scripts,
        })
    }

    /// yoyo orders its migrations by what they depend on, and we by their names. The two must agree.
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

    /// The reading of the dialect at `index`. `notes` has an item for each of the files, the up file first.
    fn scripts(
        &mut self,
        index: usize,
        entry: &Entry,
        files: &Files,
        previous_version: Option<&str>,
        notes: &mut [Notes],
    ) -> (Scripts, Option<Recovery>) {
        let (config, dialect) = (self.config, self.config.settings.dialects[index]);
        let is_legacy = config.is_legacy(&entry.version);
        let mut up_text = files.up.text();
        if !entry.up.dialects.contains(&dialect) {
            // The file is for another of the folder's dialects, and here there is nothing to do either way.
            let nothing = up_text.script(&Section::default(), &[], entry, dialect, config);
            let scripts = Scripts {
                dialect,
                up: nothing.clone(),
                down: Some(nothing),
            };
            return (scripts, None);
        }
        let halves = files
            .format(config)
            .map(|format| format.read(&files.up.source, dialect));
        if let Some(halves) = &halves {
            up_text.source = &halves.up;
            up_text.no_transaction |= halves.no_transaction;
        }
        let File {
            main: up,
            down: inline_down,
            lacks_up_marker,
            findings,
        } = up_text.parse(dialect, config, is_legacy);
        notes[0].findings.extend(findings);
        if !config.ignores_markers(up_text.path) {
            let unhonoured = halves.iter().flat_map(|halves| halves.findings.clone());
            for mut finding in unhonoured.chain(unknown_down::check(&up, up_text.source)) {
                let way_on = Config::how_to_ignore_markers(up_text.path);
                finding.help = format!("{}; {way_on}", finding.help);
                notes[0].findings.push(finding);
            }
        }
        if let Some(down) = inline_down
            .as_ref()
            .filter(|_| lacks_up_marker && up.statements.is_empty() && !is_legacy)
        {
            let help = "add the up marker, and the statements that make the change, above it";
            notes[0].findings.push(Finding::error(
                "marker",
                down.opening,
                "this file has a down section but no up section",
                help,
            ));
        }
        let mut inline_down = inline_down.map(|section| (section, up_text));
        if let Some(Halves {
            down: Some(source),
            steps,
            ..
        }) = &halves
        {
            let text = Text { source, ..up_text };
            let mut file = text.parse(dialect, config, is_legacy);
            notes[0].findings.extend(file.findings);
            file.main.statements.sort_by_key(|statement| {
                Reverse(steps.partition_point(|start| *start <= statement.span.start))
            });
            inline_down = Some((file.main, text));
        }
        let mut down_files = files.inputs().enumerate().skip(1);
        let down = match down_files.find(|(_, input)| input.file.dialects.contains(&dialect)) {
            Some((position, input)) => {
                let input = input.text();
                if let Some((inline, _)) = inline_down
                    && !inline.statements.is_empty()
                {
                    let message = format!(
                        "this migration has a down section, and also `{}`",
                        input.path
                    );
                    notes[0].findings.push(Finding::error(
                        "marker",
                        inline.opening,
                        message,
                        "keep one of the two",
                    ));
                }
                let File {
                    main,
                    down,
                    findings,
                    ..
                } = input.parse(dialect, config, is_legacy);
                notes[position].findings.extend(findings);
                Some((
                    down.filter(|_| main.statements.is_empty()).unwrap_or(main),
                    input,
                    position,
                ))
            }
            None => inline_down.map(|(section, text)| (section, text, 0)),
        };
        let has_down = down
            .as_ref()
            .is_some_and(|(section, ..)| !section.statements.is_empty());
        self.uses_downs |= has_down;
        let place = Place {
            version: &entry.spelling,
            previous_version,
            has_down,
            folder_uses_downs: self.uses_downs,
        };
        let scrutiny = if is_legacy {
            self.for_legacy
        } else {
            Scrutiny::Full
        };
        let review = &mut self.reviews[index];

        let verdict = review.up(
            &up,
            &up_text.source.text,
            scrutiny,
            place,
            &mut notes[0].allows,
        );
        if !is_legacy {
            let is_readable = verdict
                .findings
                .iter()
                .all(|finding| finding.rule != "syntax");
            let header = form::check_header(&up, dialect)
                .into_iter()
                .filter(|finding| is_readable || finding.rule == "header");
            notes[0].findings.extend(header.chain(transactions::check(
                &up,
                dialect,
                entry.is_notx,
            )));
        }
        notes[0].findings.extend(verdict.findings);
        let down = down.map(|(section, input, file)| {
            let verdict = review.down(
                &section,
                &input.source.text,
                scrutiny,
                &mut notes[file].allows,
            );
            notes[file].findings.extend(verdict.findings);
            if !is_legacy {
                notes[file]
                    .findings
                    .extend(transactions::check(&section, dialect, entry.is_notx));
            }
            input.script(&section, &verdict.locks, entry, dialect, config)
        });
        (
            Scripts {
                dialect,
                up: up_text.script(&up, &verdict.locks, entry, dialect, config),
                down,
            },
            up.header.recovery(),
        )
    }
}

impl Input {
    fn read(folder: &Path, file: &ScriptFile) -> Result<Self, Box<Diagnostic>> {
        let mut no_transaction = file.is_autocommit;
        if let Some(path) = &file.side_file {
            no_transaction |= side_file::forbids_transaction(&Source::read(&folder.join(path))?)?;
        }
        Ok(Self {
            source: Source::read(&folder.join(&file.path))?,
            file: file.clone(),
            no_transaction,
        })
    }

    fn text(&self) -> Text<'_> {
        Text {
            source: &self.source,
            path: &self.file.path,
            no_transaction: self.no_transaction,
        }
    }
}

impl<'a> Text<'a> {
    fn parse(&self, dialect: Dialect, config: &Config, is_legacy: bool) -> File<'a> {
        let quoting =
            plan::session_quoting(&config.settings.session_sql, dialect, Quoting::of(dialect));
        let mut file = script::parse(self.source, dialect, quoting, is_legacy);
        file.main.no_transaction |= self.no_transaction;
        file
    }

    fn script(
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

/// A file's findings from top to bottom, with what several dialects found only once.
fn ordered(mut findings: Vec<Finding>) -> Vec<Finding> {
    Finding::sort(&mut findings);
    findings.dedup_by(|next, previous| {
        (next.span.start, next.rule, next.severity)
            == (previous.span.start, previous.rule, previous.severity)
    });
    if findings.len() > limits::DIAGNOSTICS_PER_FILE {
        let (errors, warnings): (Vec<_>, _) = findings
            .into_iter()
            .partition(|finding| finding.severity == Severity::Error);
        findings = [errors, warnings].concat();
        findings.truncate(limits::DIAGNOSTICS_PER_FILE);
    }
    findings
}
