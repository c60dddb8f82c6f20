//! `cargo migrate check --fix`.

use std::fs;
use std::path::{Path, PathBuf};

use super::files::replace;
use super::refusal::Refusal;
use crate::check::check;
use crate::decode::decode;
use crate::diagnostic::Edit;
use crate::source::Source;

/// Each round makes one edit to a file, since that moves the places of the others.
const MOST_ROUNDS: usize = 16;

/// Writes `Tables affected` in each file that lacks a table and is not locked. Returns those files.
///
/// # Errors
///
/// If a file cannot be written.
pub fn fix(folder: &Path) -> Result<Vec<PathBuf>, Refusal> {
    let mut fixed = Vec::new();
    let mut tried = Vec::new();
    for _ in 0..MOST_ROUNDS {
        let checked = check(folder);
        let mut edited = Vec::new();
        for diagnostic in checked.diagnostics() {
            let file = PathBuf::from(&diagnostic.file);
            let attempt = (file.clone(), diagnostic.message.clone());
            // An edit that did not mend its error is not made again.
            if let Some(edit) = &diagnostic.fix
                && !edited.contains(&file)
                && !tried.contains(&attempt)
            {
                apply(&file, edit)?;
                tried.push(attempt);
                edited.push(file);
            }
        }
        if edited.is_empty() {
            break;
        }
        fixed.extend(edited);
    }
    fixed.sort();
    fixed.dedup();
    Ok(fixed)
}

/// Keeps the file's encoding and line endings.
fn apply(path: &Path, edit: &Edit) -> Result<(), Refusal> {
    let bytes = fs::read(path).map_err(|error| Refusal::of_io(path, &error))?;
    let source = decode(path, &bytes)?;
    let start = saved_offset(&source, edit.span.start);
    let end = start + edit.span.range().len();
    let saved = &source.saved;
    let (Some(before), Some(after)) = (saved.get(..start), saved.get(end..)) else {
        return Ok(());
    };
    let text = edit.text.replace('\n', line_ending(saved));
    let text = format!("{before}{text}{after}");
    let encoded: Vec<u8> = match bytes[..] {
        [0xFF, 0xFE, ..] => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [0xFE, 0xFF, ..] => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into_bytes(),
    };
    replace(path, encoded)
}

/// Where `offset` in the normalised text lies in the text as it was saved.
fn saved_offset(source: &Source, offset: usize) -> usize {
    let (number, line) = source.line_at(offset);
    let body = source.saved.trim_start_matches('\u{feff}');
    let end_of_line = if line_ending(body) == "\r" {
        '\r'
    } else {
        '\n'
    };
    let earlier_lines = body.split_inclusive(end_of_line).take(number - 1);
    let mark = source.saved.len() - body.len();
    mark + earlier_lines.map(str::len).sum::<usize>() + offset - line.start
}

fn line_ending(text: &str) -> &'static str {
    if !text.trim_end().contains('\n') && text.trim_end().contains('\r') {
        "\r"
    } else if text.contains("\r\n") {
        "\r\n"
    } else {
        "\n"
    }
}
