//! What is wrong, where, and what to do next.

use std::path::Path;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use migrate_plan::sql::Span;
use serde::Serialize;

use crate::source::Source;

/// One error or warning about a migration folder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it fails the build.
    pub severity: Severity,
    /// The check that raised it, as `docs/lints.md` names it.
    pub rule: &'static str,
    /// What is wrong.
    pub message: String,
    /// The file, starting with the folder as it was given.
    pub file: String,
    /// The line, from 1; none where the file as a whole is meant.
    pub line: Option<usize>,
    /// The column in characters, from 1.
    pub column: Option<usize>,
    /// What to do about it.
    pub help: String,
    #[serde(skip)]
    excerpt: Option<Excerpt>,
    #[serde(skip)]
    pub(crate) fix: Option<Box<Edit>>,
}

/// A change to a file's text that mends what a diagnostic reports.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Edit {
    /// What is replaced. It lies within one line.
    pub span: Span,
    pub text: String,
}

/// Whether a diagnostic fails the build.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// It does not.
    Warning,
    /// It does.
    Error,
}

/// The source line, or a part of a long one.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Excerpt {
    text: String,
    marked: Span,
    is_cut: bool,
}

/// How much of a line is kept on either side of the place.
const EXCERPT_BYTES: usize = 400;

impl Diagnostic {
    /// Whether it fails the build.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// The text for a person, in the style of rustc, without a closing line break.
    pub fn render(&self, colour: bool) -> String {
        let level = if self.is_error() {
            Level::ERROR
        } else {
            Level::WARNING
        };
        let group = Group::with_title(level.primary_title(&self.message).id(self.rule));
        let group = match (&self.excerpt, self.line, self.column) {
            (Some(excerpt), Some(line), Some(column)) => {
                let snippet = Snippet::source(&excerpt.text).line_start(line).annotation(
                    AnnotationKind::Primary.span(excerpt.marked.start..excerpt.marked.end),
                );
                if excerpt.is_cut {
                    group
                        .element(Origin::path(&self.file).line(line).char_column(column))
                        .element(snippet)
                } else {
                    group.element(snippet.path(&self.file))
                }
            }
            _ => group.element(Origin::path(&self.file)),
        };
        let renderer = if colour {
            Renderer::styled()
        } else {
            Renderer::plain()
        };
        renderer.render(&[group.element(Level::HELP.message(&self.help))])
    }

    /// One line for a run's report. `file` is the path inside the folder.
    pub(crate) fn summary(&self, file: &str) -> String {
        let line = self.line.unwrap_or(1);
        format!("{file}:{line}: {} [{}]", self.message, self.rule)
    }

    /// An error about a file or folder as a whole.
    pub(crate) fn of_file(
        path: &Path,
        rule: &'static str,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Self {
        let file = path.display().to_string();
        let message = message.into();
        let help = help.into();
        Self {
            severity: Severity::Error,
            rule,
            message,
            file,
            line: None,
            column: None,
            help,
            excerpt: None,
            fix: None,
        }
    }

    pub(crate) fn into_warning(self) -> Self {
        Self {
            severity: Severity::Warning,
            ..self
        }
    }
}

/// A problem in a text, before it is tied to a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Finding {
    pub severity: Severity,
    pub rule: &'static str,
    pub span: Span,
    pub message: String,
    pub help: String,
    pub fix: Option<Box<Edit>>,
}

impl Finding {
    pub fn error(
        rule: &'static str,
        span: Span,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Self {
        Self {
            severity: Severity::Error,
            rule,
            span,
            message: message.into(),
            help: help.into(),
            fix: None,
        }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    pub fn fixed_by(self, span: Span, text: String) -> Self {
        Self {
            fix: Some(Box::new(Edit { span, text })),
            ..self
        }
    }

    pub fn into_warning(self) -> Self {
        Self {
            severity: Severity::Warning,
            ..self
        }
    }

    /// Orders findings as they stand in their file.
    pub fn sort(findings: &mut [Self]) {
        findings.sort_by_key(|finding| (finding.span.start, finding.rule));
    }

    pub fn locate(self, source: &Source) -> Diagnostic {
        let text = source.text.as_str();
        let start = text.floor_char_boundary(self.span.start);
        let (line, whole) = source.line_at(start);
        let from = text
            .floor_char_boundary(start.saturating_sub(EXCERPT_BYTES))
            .max(whole.start);
        let to = text
            .floor_char_boundary(start + EXCERPT_BYTES)
            .min(whole.end);
        let end = text.floor_char_boundary(self.span.end).clamp(start, to);
        Diagnostic {
            severity: self.severity,
            rule: self.rule,
            message: self.message,
            file: source.path.display().to_string(),
            line: Some(line),
            column: Some(text[whole.start..start].chars().count() + 1),
            help: self.help,
            fix: self.fix,
            excerpt: Some(Excerpt {
                text: text[from..to].to_owned(),
                marked: Span::new(start - from, end - from),
                is_cut: from > whole.start,
            }),
        }
    }
}
