//! One file as one dialect reads it: its up and down sections, each with a header and statements.

mod directive;
pub(crate) mod foreign;
pub(crate) mod form;
pub(crate) mod header;
pub(crate) mod marker;
mod parse;
pub(crate) mod plan;
pub(crate) mod side_file;
pub(crate) mod transactions;
pub(crate) mod unknown_down;

pub(crate) use parse::parse;

use migrate_plan::Facts;
use migrate_plan::sql::{Span, Token};

use self::header::Header;
use crate::diagnostic::Finding;
use crate::sql::action::Reading;

pub(crate) struct File<'a> {
    /// What runs when the file does: its up section, or all of a file without sections.
    pub main: Section<'a>,
    pub down: Option<Section<'a>>,
    /// Whether it has a down marker of a tool that also wants an up marker, and none of those before it.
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
    /// Whether the splitter lost its way, so that nothing more can be said about the statements.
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

/// `-- allow: rule | reason`.
pub(crate) struct Allow {
    pub rule: &'static str,
    pub span: Span,
    /// The index of the statement it stands before or in.
    pub statement: usize,
}

impl Statement<'_> {
    /// Its first words, for a diagnostic to point at.
    pub fn head(&self) -> Span {
        let last = self.tokens.iter().take(2).next_back();
        last.map_or(self.span, |last| self.tokens[0].span.to(last.span))
    }
}
