//! A parsed file, its sections and their statements.

use migrate_plan::sql::{Cursor, Span, Token};
use migrate_plan::{Dialect, Facts};

use super::allow::Allow;
use super::header::Header;
use crate::diagnostic::Finding;
use crate::limits;
use crate::source::Source;
use crate::sql::action::{Action, Reading};
use crate::sql::read::read;
use crate::sql::split::RawStatement;

pub(crate) struct File<'a> {
    /// What runs when the file does: its up section, or all of a file without sections.
    pub main: Section<'a>,
    pub down: Option<Section<'a>>,
    /// Whether it has a down marker of a tool that also wants an up marker, and none of those
    /// before it.
    pub lacks_up_marker: bool,
    pub findings: Vec<Finding>,
}

#[derive(Default)]
pub(crate) struct Section<'a> {
    /// Its marker, or the start of the file.
    pub opening: Span,
    pub header: Header<'a>,
    pub statements: Vec<Statement<'a>>,
    pub allows: Vec<Allow>,
    pub no_transaction: bool,
    /// Whether the splitter could not tell where its statements end, so that they are not judged.
    pub is_broken: bool,
}

pub(crate) struct Statement<'a> {
    pub span: Span,
    pub tokens: Vec<Token<'a>>,
    /// Whether only its first token is kept.
    pub is_abridged: bool,
    pub reading: Reading,
    pub facts: Facts,
    pub unpaired_bracket: Option<Span>,
    pub repeat: bool,
    pub copy_data: Option<Span>,
}

impl<'a> Statement<'a> {
    /// Reads a statement that the splitter has cut from `source`.
    pub(super) fn read(
        raw: RawStatement<'a>,
        source: &Source,
        dialect: Dialect,
        is_legacy: bool,
    ) -> Self {
        let mut tokens = raw.tokens;
        let facts = Facts::of(Cursor::new(&tokens, dialect));
        let mut reading = read(&tokens, dialect);
        let is_doubtful =
            dialect == Dialect::MySql && may_not_be_temporary(&tokens, raw.span.of(&source.text));
        if raw.is_unfinished || is_doubtful {
            reading.actions.push(Action::Unknown);
        }
        // A data file holds hundreds of thousands of inserts at once, and nothing looks at a legacy
        // file's rows again.
        let is_abridged =
            is_legacy && raw.span.start > limits::PARSED_INSERT_BYTES && tokens[0].key == "insert";
        if is_abridged {
            tokens = tokens[..1].to_vec();
        }
        tokens.shrink_to_fit();
        reading.actions.shrink_to_fit();
        Self {
            span: raw.span,
            tokens,
            is_abridged,
            reading,
            facts,
            unpaired_bracket: raw.brackets.unpaired,
            repeat: false,
            copy_data: raw.copy_data,
        }
    }

    /// Its first words, for a diagnostic to point at.
    pub fn head(&self) -> Span {
        let last = self.tokens.iter().take(2).next_back();
        last.map_or(self.span, |last| self.tokens[0].span.to(last.span))
    }
}

/// A MySQL server of another version skips an executable comment, and `TEMPORARY` may be inside it.
fn may_not_be_temporary(tokens: &[Token<'_>], sql: &str) -> bool {
    let says_temporary = tokens.iter().take(4).any(|token| token.key == "temporary");
    says_temporary && (sql.contains("/*!") || sql.contains("/*M!"))
}
