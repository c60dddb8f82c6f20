//! Sorts a file's statements and comments into sections.

use std::mem;

use migrate_plan::Dialect;
use migrate_plan::Facts;
use migrate_plan::sql::Cursor;
use migrate_plan::sql::{Quoting, Span};

use super::directive::{Comment, Directive, Key};
use super::marker::{Marker, Tool};
use super::{Allow, File, Section, Statement};
use crate::diagnostic::Finding;
use crate::source::Source;
use crate::sql::action::Action;
use crate::sql::read::read;
use crate::sql::split::{Piece, RawStatement, split};
use crate::{limits, lints};

/// Reads a file. In a legacy file, a comment that is not a well-formed directive is only a comment.
pub(crate) fn parse(
    source: &Source,
    dialect: Dialect,
    quoting: Quoting,
    is_legacy: bool,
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

    fn complain(&mut self, finding: Finding) {
        if !self.is_legacy {
            self.file.findings.push(finding);
        }
    }

    fn statement(
        &mut self,
        RawStatement {
            span,
            mut tokens,
            brackets,
            copy_data,
            is_unfinished,
        }: RawStatement<'a>,
    ) {
        self.close_directive();
        if brackets.depth > limits::NESTING {
            let message = format!(
                "parentheses are nested deeper than the limit of {}",
                limits::NESTING
            );
            self.file.findings.push(Finding::error(
                "limit",
                span,
                message,
                "split the statement into steps",
            ));
            self.section().is_broken = true;
            return;
        }
        let mut reading = read(&tokens, self.dialect);
        // A server of another version skips an executable comment, and then the table is not temporary after all.
        let is_gated = self.dialect == Dialect::MySql
            && tokens.iter().take(4).any(|token| token.key == "temporary")
            && ["/*!", "/*M!"]
                .iter()
                .any(|gate| span.of(&self.source.text).contains(gate));
        reading
            .actions
            .extend((is_unfinished || is_gated).then_some(Action::Unknown));
        let facts = Facts::of(Cursor::new(&tokens, self.dialect));
        // A data file holds hundreds of thousands of these at once, and nothing looks at a legacy file's rows again.
        let is_abridged =
            self.is_legacy && span.start > limits::PARSED_INSERT_BYTES && tokens[0].key == "insert";
        if is_abridged {
            tokens = tokens[..1].to_vec();
        }
        tokens.shrink_to_fit();
        reading.actions.shrink_to_fit();
        let mut statement = Statement {
            span,
            tokens,
            is_abridged,
            reading,
            facts,
            unpaired_bracket: brackets.unpaired,
            repeat: false,
            copy_data,
        };
        if let Some(directive) = self.repeat.take() {
            statement.repeat = matches!(
                statement.tokens[0].key,
                "update" | "delete" | "insert" | "replace" | "merge" | "with"
            );
            if !statement.repeat {
                let help = "put it directly before an `UPDATE`, `DELETE` or `INSERT` that handles some rows each time";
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
        let comment = Comment::parse(text, span);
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
                    format!("did you mean `{}:`?", key.spelling()),
                ));
            }
            Comment::Prose => {}
        }
    }

    fn close_directive(&mut self) {
        let Some((directive, in_header)) = self.directive.take() else {
            return;
        };
        let (source, dialect) = (self.source, self.dialect);
        let wrong = |message: String, help: &str| {
            Err(Finding::error("header", directive.span, message, help))
        };
        let value = directive.value(&source.text);
        let outcome = match directive.key {
            Key::Allow => self.allow(&value, directive.span),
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
                        key.spelling()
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

    fn allow(&mut self, value: &str, span: Span) -> Result<(), Finding> {
        let (rules, reason) = value.split_once('|').unwrap_or((value, ""));
        let first_word = rules.split([' ', ',', ':']).next().unwrap_or_default();
        // "Allow: any user to …" is prose.
        if !value.contains('|') && rules.contains(' ') && lints::named(first_word).is_err() {
            return Ok(());
        }
        for name in if value.contains('|') {
            rules
        } else {
            first_word
        }
        .split(',')
        .map(str::trim)
        {
            let rule = lints::named(name).map_err(|help| {
                Finding::error("header", span, format!("there is no lint `{name}`"), help)
            })?;
            let section = self.section();
            section.allows.push(Allow {
                rule,
                span,
                statement: section.statements.len(),
            });
        }
        if reason.trim().is_empty() {
            return Err(Finding::error(
                "header",
                span,
                "this `allow` gives no reason",
                format!("write `-- allow: {first_word} | why it is safe here`"),
            ));
        }
        Ok(())
    }

    fn marker(&mut self, marker: Marker, span: Span) {
        let wrong = |message: &str, help: &str| Finding::error("marker", span, message, help);
        match marker {
            Marker::Section {
                tool,
                is_down,
                no_transaction,
            } => {
                self.close_section();
                self.file.lacks_up_marker |= is_down && !self.has_up_marker && tool != Tool::Other;
                let is_second = if is_down {
                    self.file.down.is_some()
                } else {
                    self.has_up_marker
                };
                if is_second && (!self.is_legacy || tool == Tool::Goose) {
                    let message = format!(
                        "this is the file's second {} section",
                        if is_down { "down" } else { "up" }
                    );
                    self.file.findings.push(wrong(
                        &message,
                        "merge the two, or move this one to a new migration",
                    ));
                } else if !is_down && !is_second && !self.file.main.statements.is_empty() {
                    self.file.findings.push(wrong(
                        "statements stand before this up marker",
                        "move the marker above them",
                    ));
                }
                self.in_down = is_down;
                self.has_up_marker |= !is_down;
                if is_down && is_second {
                    let earlier = mem::take(&mut self.section().statements);
                    self.earlier_downs.push(earlier);
                }
                let section = self.section();
                section.opening = span;
                section.no_transaction |= no_transaction;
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
                        "the markers are `Up`, `Down`, `StatementBegin`, `StatementEnd` and goose's `NO TRANSACTION`"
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

    fn refuse_open_edge(&mut self) {
        // After an unclosed string or comment, the end may be there unseen.
        if let Some(span) = self.open_edge.take().filter(|_| !self.section().is_broken) {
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

/// Whether what follows a `verify` line's bar is SQL rather than prose.
fn holds_sql(value: &str) -> bool {
    let query = value
        .split_once('|')
        .map_or("", |(_, query)| query)
        .to_ascii_lowercase();
    matches!(
        query.split_whitespace().collect::<Vec<_>>()[..],
        ["select", ..]
            | ["with", _, "as", ..]
            | ["update", _, "set", ..]
            | ["delete", "from", ..]
            | ["insert" | "replace", "into", ..]
            | ["create" | "alter" | "drop" | "truncate", "table", ..]
    )
}
