//! Sorts a file's statements and comments into sections.

use std::mem;

use migrate_plan::Dialect;
use migrate_plan::sql::{Quoting, Span};

use super::allow::{self, FindRule};
use super::directive::{Comment, Directive, Key, holds_sql};
use super::marker::{Marker, Tool};
use super::section::{File, Section, Statement};
use crate::diagnostic::Finding;
use crate::limits;
use crate::source::Source;
use crate::sql::split::{Piece, RawStatement, split};

/// Reads a file. In a legacy file, a comment that is not a well-formed directive is only a comment.
pub(crate) fn parse(
    source: &Source,
    dialect: Dialect,
    quoting: Quoting,
    is_legacy: bool,
    find_rule: FindRule,
) -> File<'_> {
    let file = File {
        main: Section::default(),
        down: None,
        lacks_up_marker: false,
        findings: Vec::new(),
    };
    let mut parser = Parser {
        source,
        dialect,
        is_legacy,
        find_rule,
        file,
        in_down: false,
        has_up_marker: false,
        directive: None,
        repeat: None,
        open_edge: None,
        no_transaction: false,
        earlier_downs: Vec::new(),
    };
    split(
        &source.text,
        &source.lower,
        dialect,
        quoting,
        Marker::is_boundary,
        &mut |piece| parser.take(piece),
    );
    parser.close_section();
    let Parser {
        mut file,
        no_transaction,
        earlier_downs,
        ..
    } = parser;
    file.main.no_transaction |= no_transaction;
    if let Some(down) = &mut file.down {
        down.no_transaction |= no_transaction;
        down.statements
            .extend(earlier_downs.into_iter().rev().flatten());
    }
    file
}

struct Parser<'a> {
    source: &'a Source,
    dialect: Dialect,
    is_legacy: bool,
    find_rule: FindRule,
    file: File<'a>,
    in_down: bool,
    has_up_marker: bool,
    /// A directive that the next comment may carry on, and whether it stands in the header.
    directive: Option<(Directive, bool)>,
    /// A `batch` that waits for its statement.
    repeat: Option<Span>,
    /// A `StatementBegin` that waits for its end.
    open_edge: Option<Span>,
    /// goose's marker, which holds for both sections.
    no_transaction: bool,
    /// dbmate lets a file hold several pairs of sections, and takes them back last first.
    earlier_downs: Vec<Vec<Statement<'a>>>,
}

impl<'a> Parser<'a> {
    fn take(&mut self, piece: Piece<'a>) {
        match piece {
            Piece::Comment { span, in_statement } => self.comment(span, in_statement),
            Piece::Statement(statement) => self.statement(statement),
            Piece::Fault(finding) => {
                self.section().is_broken = true;
                let is_for_the_server =
                    self.is_legacy && (finding.rule == "syntax" || self.in_down);
                self.file.findings.push(if is_for_the_server {
                    finding.into_warning()
                } else {
                    finding
                });
            }
        }
    }

    fn section(&mut self) -> &mut Section<'a> {
        if self.in_down {
            self.file.down.get_or_insert_default()
        } else {
            &mut self.file.main
        }
    }

    /// Reports a finding, unless the file is a legacy one.
    fn complain(&mut self, finding: Finding) {
        if !self.is_legacy {
            self.file.findings.push(finding);
        }
    }

    fn statement(&mut self, raw: RawStatement<'a>) {
        self.close_directive();
        if raw.brackets.depth > limits::NESTING {
            let message = format!(
                "parentheses are nested deeper than the limit of {}",
                limits::NESTING
            );
            self.file.findings.push(Finding::error(
                "limit",
                raw.span,
                message,
                "split the statement into steps",
            ));
            self.section().is_broken = true;
            return;
        }
        let mut statement = Statement::read(raw, self.source, self.dialect, self.is_legacy);
        if let Some(directive) = self.repeat.take() {
            statement.repeat = matches!(
                statement.tokens[0].key,
                "update" | "delete" | "insert" | "replace" | "merge" | "with"
            );
            if !statement.repeat {
                let help = "put it directly before an `UPDATE`, `DELETE` or `INSERT` that handles \
                            some rows each time";
                self.complain(Finding::error(
                    "header",
                    directive,
                    "`batch: repeat` needs a statement that changes rows",
                    help,
                ));
            }
        }
        self.section().statements.push(statement);
    }

    fn comment(&mut self, span: Span, in_statement: bool) {
        let text = self.source.text.as_str();
        if let Some(at) = span.of(text).trim_end().find('\r') {
            let place = Span::new(span.start + at, span.end);
            let finding = Finding::error(
                "encoding",
                place,
                "a lone carriage return does not end this comment, so what follows would not run",
                "save the file with one kind of line ending",
            );
            self.file.findings.push(if self.is_legacy {
                finding.into_warning()
            } else {
                finding
            });
        }
        if let Some(marker) = Marker::parse(span.of(text)) {
            self.close_directive();
            return self.marker(marker, span);
        }
        let comment = Comment::parse(text, span, self.find_rule);
        if !matches!(comment, Comment::Directive(_))
            && let Some((open, _)) = &mut self.directive
            && open.extend(text, span)
        {
            return;
        }
        self.close_directive();
        match comment {
            Comment::Directive(directive) => {
                self.directive = Some((
                    directive,
                    !in_statement && self.section().statements.is_empty(),
                ))
            }
            Comment::Misspelt { written, key } => {
                self.section().header.is_excused |=
                    !matches!(key, Key::Verify | Key::Allow | Key::Batch);
                let message = format!("`{}` is not a key of the header", written.of(text).trim());
                self.complain(Finding::error(
                    "header",
                    written,
                    message,
                    format!("did you mean `{}:`?", key.name()),
                ));
            }
            Comment::Prose => {}
        }
    }

    fn close_directive(&mut self) {
        let Some((directive, in_header)) = self.directive.take() else {
            return;
        };
        let source = self.source;
        let dialect = self.dialect;
        let wrong = |message: String, help: &str| {
            Err(Finding::error("header", directive.span, message, help))
        };
        let value = directive.value(&source.text);
        let outcome = match directive.key {
            Key::Allow => {
                let find_rule = self.find_rule;
                let Section {
                    statements, allows, ..
                } = self.section();
                allow::read(&value, directive.span, statements.len(), find_rule, allows)
            }
            Key::Batch if value.eq_ignore_ascii_case("repeat") => {
                self.repeat = Some(directive.span);
                Ok(())
            }
            // "Batch: the old accounts" is prose.
            Key::Batch
                if value.contains(' ') && !value.to_ascii_lowercase().starts_with("repeat") =>
            {
                Ok(())
            }
            Key::Batch => wrong(
                format!("`batch` cannot be `{value}`"),
                "write `-- batch: repeat`",
            ),
            _ if in_header => self.section().header.add(&directive, source, dialect),
            Key::Verify if !value.contains('|') => Ok(()),
            key => {
                self.section().header.is_excused |= key != Key::Verify;
                wrong(
                    format!(
                        "`{}` stands after the first statement, where it has no effect",
                        key.name()
                    ),
                    "move it into the header, at the top of the file",
                )
            }
        };
        // Even in a legacy file, a check that was plainly meant must not vanish.
        match outcome {
            Err(finding) if directive.key == Key::Verify && in_header && holds_sql(&value) => {
                self.file.findings.push(finding)
            }
            Err(finding) => self.complain(finding),
            Ok(()) => {}
        }
    }

    fn marker(&mut self, marker: Marker, span: Span) {
        let wrong = |message: &str, help: &str| Finding::error("marker", span, message, help);
        match marker {
            Marker::Section {
                tool,
                is_down,
                no_transaction,
            } => {
                self.open_section(tool, is_down, span);
                self.section().no_transaction |= no_transaction;
            }
            Marker::NoTransaction
                if self.in_down && !span.of(&self.source.lower).contains("goose") =>
            {
                self.section().no_transaction = true
            }
            Marker::NoTransaction => self.no_transaction = true,
            Marker::Substitution if self.source.text[span.end..].contains('$') => {
                self.file.findings.push(wrong(
                    "environment variables are not substituted",
                    "write the values into the file, or set them in `session_sql`",
                ));
            }
            Marker::Unknown(tool) => {
                let help = match tool {
                    Tool::Dbmate => "write `-- migrate:up` or `-- migrate:down`",
                    _ => {
                        "the markers are `Up`, `Down`, `StatementBegin`, `StatementEnd` and \
                         goose's `NO TRANSACTION`"
                    }
                };
                let finding = wrong("this marker is not known", help);
                self.file
                    .findings
                    .push(if self.is_legacy && tool == Tool::Dbmate {
                        finding.into_warning()
                    } else {
                        finding
                    });
            }
            Marker::StatementEdge { opens: true } => {
                self.refuse_open_edge();
                self.open_edge = Some(span);
            }
            Marker::StatementEdge { opens: false } if self.open_edge.take().is_none() => {
                self.complain(wrong(
                    "this `StatementEnd` has no `StatementBegin`",
                    "add one, or remove this line",
                ));
            }
            Marker::StatementEdge { .. }
            | Marker::Breakpoint
            | Marker::Substitution
            | Marker::Harmless => {}
        }
    }

    fn open_section(&mut self, tool: Tool, is_down: bool, marker: Span) {
        self.close_section();
        self.file.lacks_up_marker |= is_down && !self.has_up_marker && tool != Tool::Other;
        let is_second = if is_down {
            self.file.down.is_some()
        } else {
            self.has_up_marker
        };
        if is_second && (!self.is_legacy || tool == Tool::Goose) {
            let direction = if is_down { "down" } else { "up" };
            let message = format!("this is the file's second {direction} section");
            let help = "merge the two, or move this one to a new migration";
            self.file
                .findings
                .push(Finding::error("marker", marker, message, help));
        } else if !is_down && !is_second && !self.file.main.statements.is_empty() {
            let message = "statements stand before this up marker";
            let help = "move the marker above them";
            self.file
                .findings
                .push(Finding::error("marker", marker, message, help));
        }
        self.in_down = is_down;
        self.has_up_marker |= !is_down;
        if is_down && is_second {
            let earlier = mem::take(&mut self.section().statements);
            self.earlier_downs.push(earlier);
        }
        self.section().opening = marker;
    }

    fn refuse_open_edge(&mut self) {
        // After an unclosed string or comment, the end may be there unseen.
        if let Some(span) = self.open_edge.take()
            && !self.section().is_broken
        {
            let message = "this `StatementBegin` has no `StatementEnd`";
            self.complain(Finding::error(
                "marker",
                span,
                message,
                "add one after the statement",
            ));
        }
    }

    fn close_section(&mut self) {
        self.close_directive();
        self.refuse_open_edge();
        let is_before_up_marker =
            !self.in_down && !self.has_up_marker && self.file.main.statements.is_empty();
        if !is_before_up_marker && let Some(span) = self.repeat.take() {
            self.complain(Finding::error(
                "header",
                span,
                "no statement follows this `batch: repeat`",
                "put it directly before the statement to repeat",
            ));
        }
    }
}
