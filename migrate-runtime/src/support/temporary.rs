//! A folder for unfinished work is gone by the time anybody reads its name, so no message has it.

use std::path::Path;

pub(crate) const FOLDER_PREFIX: &str = ".migrate-partial-";

pub(crate) fn is_temporary(path: &Path) -> bool {
    path.to_string_lossy().contains(FOLDER_PREFIX)
}

/// `text` with `…` for each such folder and what is inside it. The folder above it stays, because
/// that is where the trouble is.
pub(crate) fn without_temporary_paths(text: &str) -> String {
    let is_in_path = |letter: char| letter.is_ascii_alphanumeric() || "-_./\\".contains(letter);
    let mut pieces = text.split(FOLDER_PREFIX);
    let mut shown = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        shown.push('…');
        shown.push_str(piece.trim_start_matches(is_in_path));
    }
    shown
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_lasting_part_of_a_path_is_shown() {
        let text = "cannot write /b/.migrate-partial-17-4-0/00001-t.sql.zst: no room in /b";
        let shown = super::without_temporary_paths(text);
        assert_eq!(shown, "cannot write /b/…: no room in /b");
    }
}
