//! A file's bytes as text: the one place that knows about encodings.

use std::fs;
use std::path::Path;

use migrate_plan::sql::Span;

use crate::diagnostic::{Diagnostic, Finding};
use crate::limits;
use crate::source::Source;

/// Reads and decodes a file.
pub(crate) fn read_source(path: &Path) -> Result<Source, Box<Diagnostic>> {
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
    decode(path, &fs::read(path).map_err(unreadable)?)
}

/// Decodes the content of the file at `path`.
pub(crate) fn decode(path: &Path, bytes: &[u8]) -> Result<Source, Box<Diagnostic>> {
    let (saved, error) = match bytes {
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
    let source = Source::new(path, saved);
    let error = match source.text.find('\0') {
        Some(at) => Some((at, "this file holds a NUL character")),
        None => error.map(|message| (source.text.len(), message)),
    };
    let Some((at, message)) = error else {
        return Ok(source);
    };
    let help = "save it as UTF-8, or as UTF-16 with a byte-order mark";
    Err(Box::new(
        Finding::error("encoding", Span::new(at, at), message, help).locate(&source),
    ))
}

/// The text up to the first fault, and the fault.
type Decoded = (String, Option<&'static str>);

fn from_utf8(bytes: &[u8]) -> Decoded {
    match str::from_utf8(bytes) {
        Ok(text) => (text.to_owned(), None),
        Err(error) => (
            String::from_utf8_lossy(&bytes[..error.valid_up_to()]).into_owned(),
            Some(
                "the next character is not UTF-8: the file may be in a code page such as \
                 Windows-1252",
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
        if !odd.is_empty() {
            Some("this UTF-16 file ends in the middle of a character")
        } else {
            None
        },
    )
}
