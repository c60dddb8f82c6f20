//! Other tools' formats that are cut up line by line, before any SQL is read.
//!
//! Each half of such a file is a copy of its text with blanks in place of whatever does not belong to that half. The
//! SQL keeps its offsets, so the usual parser reads it and diagnostics point into the real file.

mod atlas;
mod headings;
mod liquibase;
mod play;

use migrate_plan::Dialect;
use migrate_plan::sql::{Kind, Lexer, Quoting, Span, Token};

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
            Self::MyBatis => read_mybatis_delimiters(&mut draft),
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

/// The halves while a format's reader works on them. At first the whole file is up.
struct Draft<'a> {
    source: &'a Source,
    up: Mask,
    down: Option<Mask>,
    steps: Vec<usize>,
    no_transaction: bool,
    findings: Vec<Finding>,
}

impl Draft<'_> {
    fn whole(&self) -> Span {
        Span::new(0, self.source.text.len())
    }

    /// The down half, which from now on exists even if it stays empty.
    fn down(&mut self) -> &mut Mask {
        let whole = self.whole();
        self.down.get_or_insert_with(|| {
            let mut mask = Mask(self.source.text.clone().into_bytes());
            mask.blank(whole);
            mask
        })
    }

    fn move_to_down(&mut self, span: Span) {
        let text = span.of(&self.source.text);
        self.down().0[span.start..span.end].copy_from_slice(text.as_bytes());
        self.up.blank(span);
    }

    /// Ends the statements of both halves at a terminator other than `;`.
    fn use_delimiter(&mut self, span: Span, delimiter: &str) {
        self.up.use_delimiter(span, delimiter);
        if let Some(down) = &mut self.down {
            down.use_delimiter(span, delimiter);
        }
    }

    fn refuse(&mut self, span: Span, message: impl Into<String>, help: &str) {
        self.findings
            .push(Finding::error("marker", span, message, help));
    }

    fn warn(&mut self, span: Span, message: &str, help: &str) {
        self.findings
            .push(Finding::error("marker", span, message, help).into_warning());
    }
}

/// A text that keeps its length and its line breaks. Only whole characters are ever replaced.
struct Mask(Vec<u8>);

impl Mask {
    fn blank(&mut self, span: Span) {
        for byte in &mut self.0[span.start..span.end] {
            if *byte != b'\n' {
                *byte = b' ';
            }
        }
    }

    /// Puts a `;` in place of `span`, which is not empty.
    fn end_statement_at(&mut self, span: Span) {
        self.blank(span);
        self.0[span.start] = b';';
    }

    /// Turns `delimiter` into `;` wherever it ends a line of `span`. The tools take it as a pattern.
    fn use_delimiter(&mut self, span: Span, delimiter: &str) {
        let delimiter = delimiter.replace("\\n", "").replace('\\', "");
        let delimiter = delimiter.trim_matches(['"', '\'']).trim().as_bytes();
        if delimiter.is_empty() || delimiter == b";" {
            return;
        }
        let is_word = delimiter[0].is_ascii_alphabetic();
        let mut found = Vec::new();
        let mut start = span.start;
        for line in self.0[span.start..span.end].split(|byte| *byte == b'\n') {
            let content = line.trim_ascii();
            let ends_statement = content.eq_ignore_ascii_case(delimiter)
                || (!is_word
                    && content.ends_with(delimiter)
                    && !content.starts_with(b"--")
                    && !content.ends_with(b"*/"));
            if ends_statement {
                let end = start + line.trim_ascii_end().len();
                found.push(Span::new(end - delimiter.len(), end));
            }
            start += line.len() + 1;
        }
        for span in found {
            self.end_statement_at(span);
        }
    }

    fn into_source(self, original: &Source) -> Source {
        original.with_text(String::from_utf8_lossy(&self.0).into_owned())
    }
}

/// The first token at or after `offset` that no dialect takes for a comment.
fn first_sql(source: &Source, offset: usize) -> Option<Token<'_>> {
    let dialect = Dialect::MySql;
    let mut lexer = Lexer::new(&source.text, &source.lower, dialect, Quoting::of(dialect));
    lexer.at = offset;
    lexer.between_statements = true;
    lexer.find(|token| !matches!(token.kind, Kind::LineComment | Kind::BlockComment))
}

/// The comments and blank lines that a file opens with.
fn preamble(source: &Source) -> Span {
    let end = first_sql(source, 0).map_or(source.text.len(), |token| token.span.start);
    Span::new(0, end)
}

/// What a line says after `--`, if it is a comment.
fn comment_text(line: &str) -> Option<&str> {
    line.strip_prefix("--").map(str::trim)
}

/// Each `-- @DELIMITER` holds until the next.
fn read_mybatis_delimiters(draft: &mut Draft<'_>) {
    let source = draft.source;
    let mut changes = Vec::new();
    for line in source.lines(draft.whole()) {
        let comment = comment_text(line.of(&source.text)).unwrap_or_default();
        let mut words = comment.trim_start_matches('/').split_whitespace();
        if let (Some(keyword), Some(delimiter)) = (words.next(), words.next())
            && keyword.eq_ignore_ascii_case("@delimiter")
        {
            changes.push((line, delimiter));
        }
    }
    let mut end = source.text.len();
    for (line, delimiter) in changes.into_iter().rev() {
        draft.use_delimiter(Span::new(line.end, end), delimiter);
        end = line.start;
    }
}
