//! The two halves of a file while a format's reader cuts them apart.

use migrate_plan::Dialect;
use migrate_plan::sql::{Kind, Lexer, Quoting, Span, Token};

use crate::diagnostic::Finding;
use crate::source::Source;

/// The halves while a format's reader works on them. At first the whole file is up.
pub(super) struct Draft<'a> {
    pub(super) source: &'a Source,
    pub(super) up: Mask,
    pub(super) down: Option<Mask>,
    pub(super) steps: Vec<usize>,
    pub(super) no_transaction: bool,
    pub(super) findings: Vec<Finding>,
}

impl Draft<'_> {
    pub(super) fn whole(&self) -> Span {
        Span::new(0, self.source.text.len())
    }

    /// The down half, which from now on exists even if it stays empty.
    pub(super) fn down(&mut self) -> &mut Mask {
        let whole = self.whole();
        self.down.get_or_insert_with(|| {
            let mut mask = Mask(self.source.text.clone().into_bytes());
            mask.blank(whole);
            mask
        })
    }

    pub(super) fn move_to_down(&mut self, span: Span) {
        let text = span.of(&self.source.text);
        self.down().0[span.start..span.end].copy_from_slice(text.as_bytes());
        self.up.blank(span);
    }

    /// Ends the statements of both halves at a terminator other than `;`.
    pub(super) fn use_delimiter(&mut self, span: Span, delimiter: &str) {
        self.up.use_delimiter(span, delimiter);
        if let Some(down) = &mut self.down {
            down.use_delimiter(span, delimiter);
        }
    }

    pub(super) fn refuse(&mut self, span: Span, message: impl Into<String>, help: &str) {
        self.findings
            .push(Finding::error("marker", span, message, help));
    }

    pub(super) fn warn(&mut self, span: Span, message: &str, help: &str) {
        self.findings
            .push(Finding::error("marker", span, message, help).into_warning());
    }
}

/// A text that keeps its length and its line breaks. Only whole characters are ever replaced.
pub(super) struct Mask(pub(super) Vec<u8>);

impl Mask {
    pub(super) fn blank(&mut self, span: Span) {
        for byte in &mut self.0[span.start..span.end] {
            if *byte != b'\n' {
                *byte = b' ';
            }
        }
    }

    /// Puts a `;` in place of `span`, which is not empty.
    pub(super) fn end_statement_at(&mut self, span: Span) {
        self.blank(span);
        self.0[span.start] = b';';
    }

    /// Turns `delimiter` into `;` wherever it ends a line of `span`. The tools take it as a
    /// pattern.
    pub(super) fn use_delimiter(&mut self, span: Span, delimiter: &str) {
        let delimiter = delimiter.replace("\\n", "").replace('\\', "");
        let delimiter = delimiter.trim_matches(['"', '\'']).trim().as_bytes();
        if delimiter.is_empty() || delimiter == b";" {
            return;
        }
        let is_word = delimiter[0].is_ascii_alphabetic();
        let mut delimiters = Vec::new();
        let mut start = span.start;
        for line in self.0[span.start..span.end].split(|byte| *byte == b'\n') {
            let content = line.trim_ascii();
            let is_comment = content.starts_with(b"--") || content.ends_with(b"*/");
            let follows_sql = !is_word && !is_comment && content.ends_with(delimiter);
            if follows_sql || content.eq_ignore_ascii_case(delimiter) {
                let end = start + line.trim_ascii_end().len();
                delimiters.push(Span::new(end - delimiter.len(), end));
            }
            start += line.len() + 1;
        }
        for span in delimiters {
            self.end_statement_at(span);
        }
    }

    pub(super) fn into_source(self, original: &Source) -> Source {
        original.with_text(String::from_utf8_lossy(&self.0).into_owned())
    }
}

/// The first token at or after `offset` that no dialect takes for a comment.
pub(super) fn first_sql(source: &Source, offset: usize) -> Option<Token<'_>> {
    let dialect = Dialect::MySql;
    let mut lexer = Lexer::new(&source.text, &source.lower, dialect, Quoting::of(dialect));
    lexer.at = offset;
    lexer.between_statements = true;
    lexer.find(|token| !matches!(token.kind, Kind::LineComment | Kind::BlockComment))
}

/// The comments and blank lines that a file opens with.
pub(super) fn preamble(source: &Source) -> Span {
    let end = first_sql(source, 0).map_or(source.text.len(), |token| token.span.start);
    Span::new(0, end)
}

/// What a line says after `--`, if it is a comment.
pub(super) fn comment_text(line: &str) -> Option<&str> {
    line.strip_prefix("--").map(str::trim)
}
