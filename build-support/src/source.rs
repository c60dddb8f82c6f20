//! A file's text, with its line endings made uniform.

use std::path::{Path, PathBuf};

use migrate_plan::sql::Span;
use sha2::{Digest, Sha256};

/// A decoded file.
pub(crate) struct Source {
    pub path: PathBuf,
    /// The text as it was saved, with its byte-order mark and carriage returns.
    pub saved: String,
    /// The text without the byte-order mark and the carriage returns.
    pub text: String,
    /// `text` with ASCII letters in lower case, at the same offsets.
    pub lower: String,
    line_starts: Vec<usize>,
}

impl Source {
    pub fn new(path: &Path, saved: String) -> Self {
        let text = normalise(&saved);
        let line_starts = std::iter::once(0)
            .chain(text.match_indices('\n').map(|(at, _)| at + 1))
            .collect();
        Self {
            path: path.to_owned(),
            lower: text.to_ascii_lowercase(),
            text,
            saved,
            line_starts,
        }
    }

    /// The same file with another text, which has its line breaks at the same offsets.
    pub fn with_text(&self, text: String) -> Self {
        Self {
            path: self.path.clone(),
            saved: String::new(),
            lower: text.to_ascii_lowercase(),
            text,
            line_starts: self.line_starts.clone(),
        }
    }

    /// Each line of `span`, without the blanks around it.
    pub fn lines(&self, span: Span) -> impl Iterator<Item = Span> {
        let mut next = span.start;
        span.of(&self.text).split('\n').map(move |line| {
            let start = next + line.len() - line.trim_start().len();
            next += line.len() + 1;
            Span::new(start, start + line.trim().len())
        })
    }

    pub fn checksum(&self) -> String {
        hex::encode(Sha256::digest(self.text.trim()))
    }

    /// The number of the line that holds `offset`, and that line without its break.
    pub fn line_at(&self, offset: usize) -> (usize, Span) {
        let number = self.line_starts.partition_point(|start| *start <= offset);
        let end = self
            .line_starts
            .get(number)
            .map_or(self.text.len(), |next| next - 1);
        (number, Span::new(self.line_starts[number - 1], end))
    }

    pub fn line_number(&self, offset: usize) -> u32 {
        u32::try_from(self.line_at(offset).0).unwrap_or(u32::MAX)
    }
}

fn normalise(saved: &str) -> String {
    // Ctrl-Z is the end-of-file mark of some Windows tools.
    let text = saved
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    if !text.contains('\r') {
        return text.to_owned();
    }
    if ends_lines_with_carriage_returns(text) {
        return text.replace("\r\n", "\n").replace('\r', "\n");
    }
    text.split('\n')
        .map(|line| line.trim_end_matches('\r'))
        .collect::<Vec<_>>()
        .join("\n")
}

/// Whether a lone carriage return ends a line here. In other files it is data, and must stay.
fn ends_lines_with_carriage_returns(text: &str) -> bool {
    let body = text.trim_end();
    if body.contains('\n') {
        return false;
    }
    let opens_with_comment = body.trim_start().starts_with(['-', '#', '/']);
    let mut outside_quotes = body.split('\'').step_by(2);
    opens_with_comment || text.ends_with('\r') || outside_quotes.any(|code| code.contains('\r'))
}
