//! Finds a migration's up and down sections for one dialect, in whichever files they stand.

use std::cmp::Reverse;

use migrate_plan::Dialect;

use super::files::{Files, Text};
use super::notes::Notes;
use crate::diagnostic::Finding;
use crate::folder::config::Config;
use crate::script::foreign::Halves;
use crate::script::{File, Section, unknown_down};

/// A section, and where it comes from.
pub(super) struct Located<'a> {
    pub section: Section<'a>,
    pub text: Text<'a>,
    /// The index of its file among [`Files::inputs`].
    pub file: usize,
}

/// The index of the up file among [`Files::inputs`].
pub(super) const UP_FILE: usize = 0;

pub(super) struct SectionReader<'r> {
    pub config: &'r Config,
    pub dialect: Dialect,
    pub is_legacy: bool,
    /// An item for each of [`Files::inputs`].
    pub notes: &'r mut [Notes],
}

impl SectionReader<'_> {
    /// The up section, and the down section if there is one. `halves` is the up file as another
    /// tool's format cuts it.
    pub fn read<'a>(
        &mut self,
        files: &'a Files,
        halves: Option<&'a Halves>,
    ) -> (Located<'a>, Option<Located<'a>>) {
        let mut text = files.up.text();
        if let Some(halves) = halves {
            text.source = &halves.up;
            text.no_transaction |= halves.no_transaction;
        }
        let file = self.parse(text, UP_FILE);
        self.check_markers(&file, text, halves);
        let inline_down = match halves.and_then(|halves| self.down_half(halves, text)) {
            Some(half) => Some(half),
            None => file.down.map(|section| Located {
                section,
                text,
                file: UP_FILE,
            }),
        };
        let up = Located {
            section: file.main,
            text,
            file: UP_FILE,
        };
        let Some(down) = self.down_file(files) else {
            return (up, inline_down);
        };
        if let Some(inline) = inline_down
            && !inline.section.statements.is_empty()
        {
            let message = format!(
                "this migration has a down section, and also `{}`",
                down.text.path
            );
            self.report(Finding::error(
                "marker",
                inline.section.opening,
                message,
                "keep one of the two",
            ));
        }
        (up, Some(down))
    }

    fn parse<'a>(&mut self, text: Text<'a>, index: usize) -> File<'a> {
        let mut file = text.parse(self.dialect, self.config, self.is_legacy);
        self.notes[index].findings.append(&mut file.findings);
        file
    }

    fn report(&mut self, finding: Finding) {
        self.notes[UP_FILE].findings.push(finding);
    }

    fn check_markers(&mut self, file: &File<'_>, text: Text<'_>, halves: Option<&Halves>) {
        if !self.config.ignores_markers(text.path) {
            let mut unhonoured = halves
                .map(|halves| halves.findings.clone())
                .unwrap_or_default();
            unhonoured.extend(unknown_down::check(&file.main, text.source));
            for mut finding in unhonoured {
                let alternative = Config::how_to_ignore_markers(text.path);
                finding.help = format!("{}; {alternative}", finding.help);
                self.report(finding);
            }
        }
        let lacks_up_section = file.lacks_up_marker && file.main.statements.is_empty();
        if let Some(down) = &file.down
            && lacks_up_section
            && !self.is_legacy
        {
            self.report(Finding::error(
                "marker",
                down.opening,
                "this file has a down section but no up section",
                "add the up marker, and the statements that make the change, above it",
            ));
        }
    }

    /// The down half of a file in another tool's format, with its steps last first.
    fn down_half<'a>(&mut self, halves: &'a Halves, up: Text<'a>) -> Option<Located<'a>> {
        let text = Text {
            source: halves.down.as_ref()?,
            ..up
        };
        let mut section = self.parse(text, UP_FILE).main;
        section.statements.sort_by_key(|statement| {
            Reverse(
                halves
                    .steps
                    .partition_point(|start| *start <= statement.span.start),
            )
        });
        Some(Located {
            section,
            text,
            file: UP_FILE,
        })
    }

    fn down_file<'a>(&mut self, files: &'a Files) -> Option<Located<'a>> {
        let mut downs = files.inputs().enumerate().skip(UP_FILE + 1);
        let (index, input) =
            downs.find(|(_, input)| input.file.dialects.contains(&self.dialect))?;
        let text = input.text();
        let file = self.parse(text, index);
        // A down file may open with a down marker of its own.
        let section = match file.down {
            Some(down) if file.main.statements.is_empty() => down,
            _ => file.main,
        };
        Some(Located {
            section,
            text,
            file: index,
        })
    }
}
