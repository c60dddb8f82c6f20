//! One migration's files → its part of the plan, for each dialect.

use std::path::Path;

use migrate_plan::{Dialect, Lock, Migration, Recovery, Script, Scripts};

use crate::diagnostic::{Diagnostic, Finding, Severity};
use crate::folder::discover::Entry;
use crate::folder::settings::Config;
use crate::limits;
use crate::lints::context::Place;
use crate::review::{Review, Scrutiny, UsedAllows, unused_allows};
use crate::script::{self, File, Section, form, marker, plan, transactions};
use crate::source::Source;
use crate::sql::quoting::Quoting;

/// Takes a folder's migrations in order.
pub(crate) struct Planner<'c> {
    config: &'c Config,
    /// For each of the folder's dialects.
    reviews: Vec<Review<'c>>,
    for_legacy: Scrutiny,
    uses_downs: bool,
    previous_version: Option<&'c str>,
}

/// A migration's decoded files.
pub(crate) struct Files {
    up: Input,
    down: Option<Input>,
}

struct Input {
    source: Source,
    /// Inside the folder.
    path: String,
    /// What its side file says.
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
                path: String::new(),
                no_transaction: false,
            },
            down: None,
        }
    }

    pub fn read(folder: &Path, entry: &Entry) -> Result<Self, Box<Diagnostic>> {
        let input = |path: &String, side_file: &Option<String>| {
            let side = side_file
                .as_ref()
                .map(|path| Source::read(&folder.join(path)))
                .transpose()?;
            let no_transaction =
                side.is_some_and(|side| marker::side_file_forbids_transaction(&side.text));
            Source::read(&folder.join(path)).map(|source| Input {
                source,
                path: path.clone(),
                no_transaction,
            })
        };
        let [up_side, down_side] = &entry.side_files;
        Ok(Self {
            up: input(&entry.up, up_side)?,
            down: entry
                .down
                .as_ref()
                .map(|path| input(path, down_side))
                .transpose()?,
        })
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
        let mut notes = [Notes::default(), Notes::default()];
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
        ) in std::iter::once(&files.up).chain(&files.down).zip(notes)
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
            legacy,
            recovery: recoveries.into_iter().flatten().next(),
            scripts,
        })
    }

    /// The reading of the dialect at `index`. `notes` are the up file's and the down file's.
    fn scripts(
        &mut self,
        index: usize,
        entry: &Entry,
        files: &Files,
        previous_version: Option<&str>,
        notes: &mut [Notes; 2],
    ) -> (Scripts, Option<Recovery>) {
        let (config, dialect) = (self.config, self.config.settings.dialects[index]);
        let is_legacy = config.is_legacy(&entry.version);
        let File {
            main: up,
            down: inline_down,
            lacks_up_marker,
            findings,
        } = files.up.parse(dialect, config, is_legacy);
        notes[0].findings.extend(findings);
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
        let down = match &files.down {
            Some(input) => {
                if let Some(inline) = inline_down.filter(|inline| !inline.statements.is_empty()) {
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
                notes[1].findings.extend(findings);
                Some((
                    down.filter(|_| main.statements.is_empty()).unwrap_or(main),
                    input,
                    1,
                ))
            }
            None => inline_down.map(|section| (section, &files.up, 0)),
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
            &files.up.source.text,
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
                up: files.up.script(&up, &verdict.locks, entry, dialect, config),
                down,
            },
            up.header.recovery(),
        )
    }
}

impl Input {
    fn parse(&self, dialect: Dialect, config: &Config, is_legacy: bool) -> File<'_> {
        let quoting =
            plan::session_quoting(&config.settings.session_sql, dialect, Quoting::of(dialect));
        let mut file = script::parse(&self.source, dialect, quoting, is_legacy);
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
        let mut script = plan::script(section, &self.source, &self.path, dialect, locks);
        script.transactional &= !entry.is_notx;
        if dialect == Dialect::MySql {
            plan::mark_mode_dependence(&mut script, &self.source, &config.settings.session_sql);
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
