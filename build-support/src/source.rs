//! A file's bytes as text: the one place that knows about encodings and line endings.

use std::fs;
use std::path::{Path, PathBuf};

use migrate_plan::sql::Span;
use sha2::{Digest, Sha256};

use crate::diagnostic::{Diagnostic, Finding};
use crate::limits;

/// A decoded file.
pub(crate) struct Source {
    pub path: PathBuf,
    /// With its byte-order mark and carriage returns.
    pub saved: String,
    /// Without them.
    pub text: String,
    /// `text` with ASCII letters in lower case, at the same offsets.
    pub lower: String,
    line_starts: Vec<usize>,
}

impl Source {
    pub fn read(path: &Path) -> Result<Self, Box<Diagnostic>> {
        let refuse = |rule, message: String, help: &str| {
            Box::new(Diagnostic::of_file(path, rule, message, help))
        };
        let unreadable = |error| {
            refuse(
                "unreadable",
                format!("cannot read this file: {error}"),
                "check that it exists and may be read",
            )
        };
        let metadata = fs::metadata(path).map_err(unreadable)?;
        if !metadata.is_file() {
            return Err(refuse(
                "unreadable",
                "this is not a regular file".into(),
                "replace it with one, or remove it",
            ));
        }
        if metadata.len() > limits::FILE_BYTES {
            let message = format!(
                "this file is larger than the limit of {} MiB",
                limits::FILE_BYTES >> 20
            );
            return Err(refuse(
                "limit",
                message,
                "split it, or load the data outside the migrations",
            ));
        }
        Self::decode(path, &fs::read(path).map_err(unreadable)?)
    }

    pub fn decode(path: &Path, bytes: &[u8]) -> Result<Self, Box<Diagnostic>> {
        let (saved, problem) = match bytes {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
                (String::new(), Some("this file is UTF-32"))
            }
            [0xFF, 0xFE, ..] => from_utf16(bytes, u16::from_le_bytes),
            [0xFE, 0xFF, ..] => from_utf16(bytes, u16::from_be_bytes),
            [0, 1..=255, 0, ..] | [1..=255, 0, _, 0, ..] => (
                String::new(),
                Some("this file looks like UTF-16 without a byte-order mark"),
            ),
            _ => from_utf8(bytes),
        };
        let source = Self::new(path, saved);
        let problem = match source.text.find('\0') {
            Some(at) => Some((at, "this file holds a NUL character")),
            None => problem.map(|message| (source.text.len(), message)),
        };
        let Some((at, message)) = problem else {
            return Ok(source);
        };
        let help = "save it as UTF-8, or as UTF-16 with a byte-order mark";
        Err(Box::new(
            Finding::error("encoding", Span::new(at, at), message, help).locate(&source),
        ))
    }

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
        sha256_hex(self.text.trim().as_bytes())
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

fn sha256_hex(bytes: &[u8]) -> String {
    Sha256::digest(bytes)
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// The text up to the first fault, and the fault.
type Decoded = (String, Option<&'static str>);

fn from_utf8(bytes: &[u8]) -> Decoded {
    match str::from_utf8(bytes) {
        Ok(text) => (text.to_owned(), None),
        Err(error) => (
            String::from_utf8_lossy(&bytes[..error.valid_up_to()]).into_owned(),
            Some(
                "the next character is not UTF-8: the file may be in a code page such as Windows-1252",
            ),
        ),
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Decoded {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for decoded in char::decode_utf16(pairs.iter().map(|pair| unit(*pair))) {
        match decoded {
            Ok(character) => text.push(character),
            Err(_) => return (text, Some("the next character is not valid UTF-16")),
        }
    }
    (
        text,
        (!odd.is_empty()).then_some("this UTF-16 file ends in the middle of a character"),
    )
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

/// Otherwise a lone carriage return is data, such as part of a string, and must stay.
fn ends_lines_with_carriage_returns(text: &str) -> bool {
    let body = text.trim_end();
    !body.contains('\n')
        && (body.trim_start().starts_with(['-', '#', '/'])
            || text.ends_with('\r')
            || body
                .split('\'')
                .step_by(2)
                .any(|outside_quotes| outside_quotes.contains('\r')))
}
