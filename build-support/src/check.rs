//! Folder → plan or diagnostics.

use std::collections::BTreeMap;
use std::path::Path;

use migrate_plan::{Dialect, Migration, Plan, Recovery, Script, Scripts};

use crate::diagnostic::{Diagnostic, Finding, Severity};
use crate::folder::discover::{Entry, discover};
use crate::folder::lock_file;
use crate::folder::settings::Config;
use crate::limits;
use crate::script::{self, File, Section, form, marker, plan};
use crate::source::Source;
use crate::sql::quoting::Quoting;

/// What [`check`] found.
#[derive(Debug)]
pub struct Checked {
    plan: Option<Plan>,
    diagnostics: Vec<Diagnostic>,
}

impl Checked {
    /// The plan, unless there is an error.
    pub fn plan(&self) -> Option<&Plan> {
        self.plan.as_ref()
    }

    /// The plan, unless there is an error.
    pub fn into_plan(self) -> Option<Plan> {
        self.plan
    }

    /// Every error and warning, file by file.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }
}

/// Reads and checks a migration folder. It needs no database, and reports all problems at once.
pub fn check(folder: &Path) -> Checked {
    let config = match Config::read(folder) {
        Ok(config) => config,
        Err(diagnostics) => return Checked { plan: None, diagnostics },
    };
    let discovered = discover(folder, &config);
    let mut checker = Checker { folder, config: &config, diagnostics: discovered.diagnostics };
    let (mut migrations, mut checksums) = (Vec::new(), BTreeMap::new());
    for entry in &discovered.entries {
        let migration = checker.migration(entry).map_err(|diagnostic| checker.diagnostics.push(*diagnostic)).ok();
        checksums.insert(entry.name.as_str(), migration.as_ref().map(|migration| migration.checksum.clone()));
        migrations.extend(migration);
    }
    let mut diagnostics = checker.diagnostics;
    diagnostics.extend(lock_file::verify(folder, &checksums));
    let plan =
        (!diagnostics.iter().any(Diagnostic::is_error)).then_some(Plan { settings: config.settings, migrations });
    Checked { plan, diagnostics }
}

struct Checker<'a> {
    folder: &'a Path,
    config: &'a Config,
    diagnostics: Vec<Diagnostic>,
}

/// A file of a migration, and what was found in it so far.
struct Input<'a> {
    source: Source,
    path: &'a str,
    no_transaction: bool,
}

/// One dialect's reading of a migration.
struct Reading {
    scripts: Scripts,
    recovery: Option<Recovery>,
    /// Of the up file, and of the down file if there is one.
    findings: [Vec<Finding>; 2],
}

impl Checker<'_> {
    fn migration(&mut self, entry: &Entry) -> Result<Migration, Box<Diagnostic>> {
        let is_legacy = self.config.is_legacy(&entry.version);
        let up = self.input(&entry.up, entry.side_files[0].as_deref())?;
        let down = entry.down.as_ref().map(|path| self.input(path, entry.side_files[1].as_deref())).transpose()?;
        let (mut scripts, mut recovery, mut findings) = (Vec::new(), None, [Vec::new(), Vec::new()]);
        for &dialect in &self.config.settings.dialects {
            let reading = self.read(entry, &up, down.as_ref(), dialect);
            scripts.push(reading.scripts);
            recovery = reading.recovery;
            findings.iter_mut().zip(reading.findings).for_each(|(all, more)| all.extend(more));
        }
        for (input, findings) in [Some(&up), down.as_ref()].into_iter().flatten().zip(findings) {
            self.report(findings, &input.source);
        }
        let (name, version, checksum) = (entry.name.clone(), entry.spelling.clone(), up.source.checksum());
        Ok(Migration { name, version, checksum, source: up.source.saved, legacy: is_legacy, recovery, scripts })
    }

    fn input<'e>(&self, path: &'e str, side_file: Option<&str>) -> Result<Input<'e>, Box<Diagnostic>> {
        let side = side_file.map(|path| Source::read(&self.folder.join(path))).transpose()?;
        let no_transaction = side.is_some_and(|side| marker::side_file_forbids_transaction(&side.text));
        Ok(Input { source: Source::read(&self.folder.join(path))?, path, no_transaction })
    }

    fn read(&mut self, entry: &Entry, up: &Input<'_>, down: Option<&Input<'_>>, dialect: Dialect) -> Reading {
        let is_legacy = self.config.is_legacy(&entry.version);
        let File { main: up_section, down: inline_down, findings } = self.parse(up, dialect, is_legacy);
        let mut findings = [findings, Vec::new()];
        let down_section = match down {
            Some(input) => {
                if let Some(inline) = inline_down.filter(|inline| !inline.statements.is_empty()) {
                    let message = format!("this migration has a down section, and also `{}`", input.path);
                    findings[0].push(Finding::error("marker", inline.opening, message, "keep one of the two"));
                }
                let file = self.parse(input, dialect, is_legacy);
                findings[1] = file.findings;
                Some((file.down.filter(|_| file.main.statements.is_empty()).unwrap_or(file.main), input, 1))
            }
            None => inline_down.map(|section| (section, up, 0)),
        };
        if !is_legacy {
            findings[0].extend(form::check_header(&up_section, dialect));
            findings[0].extend(form::check_transactions(&up_section, dialect, entry.is_notx));
            if let Some((section, _, file)) = &down_section {
                findings[*file].extend(form::check_transactions(section, dialect, entry.is_notx));
            }
        }
        let up_script = self.script(&up_section, up, entry, dialect);
        let down_script = down_section.as_ref().map(|(section, input, _)| self.script(section, input, entry, dialect));
        Reading {
            scripts: Scripts { dialect, up: up_script, down: down_script },
            recovery: up_section.header.recovery(),
            findings,
        }
    }

    fn parse<'s>(&self, input: &'s Input<'_>, dialect: Dialect, is_legacy: bool) -> File<'s> {
        let quoting = plan::session_quoting(&self.config.settings.session_sql, dialect, Quoting::of(dialect));
        let mut file = script::parse(&input.source, dialect, quoting, is_legacy);
        file.main.no_transaction |= input.no_transaction;
        file
    }

    fn script(&self, section: &Section<'_>, input: &Input<'_>, entry: &Entry, dialect: Dialect) -> Script {
        let mut script = plan::script(section, &input.source, input.path, dialect);
        script.transactional &= !entry.is_notx;
        if dialect == Dialect::MySql {
            plan::mark_mode_dependence(&mut script, &input.source, &self.config.settings.session_sql);
        }
        script
    }

    /// Adds a file's findings in order, and what several dialects found only once.
    fn report(&mut self, mut findings: Vec<Finding>, source: &Source) {
        findings.sort_by_key(|finding| (finding.span.start, finding.rule));
        findings.dedup_by(|next, previous| {
            (next.span.start, next.rule, next.severity) == (previous.span.start, previous.rule, previous.severity)
        });
        if findings.len() > limits::DIAGNOSTICS_PER_FILE {
            findings.sort_by_key(|finding| finding.severity != Severity::Error);
            findings.truncate(limits::DIAGNOSTICS_PER_FILE);
        }
        self.diagnostics.extend(findings.into_iter().map(|finding| finding.locate(source)));
    }
}
