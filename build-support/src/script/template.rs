//! The texts that `cargo migrate new` writes. A run knows them too, because a file that nobody has
//! filled in must not count as done.

use super::marker::Tool;

pub(crate) const TABLES: &str = "-- Tables affected:";

pub(crate) const RECOVERY: &str = "\
-- recovery.not-started: No action required.
-- recovery.partial:     Restore the backup that the report names.
-- recovery.completed:   No action required.
";

pub(crate) const DOWN: &str = "-- Statements that take the migration back.\n";

const TOOLS: [Tool; 3] = [Tool::Dbmate, Tool::SqlMigrate, Tool::Goose];

pub(crate) fn plain() -> String {
    format!("{TABLES}\n{RECOVERY}\n")
}

pub(crate) fn with_headings() -> String {
    format!("-- Up Migration\n{}\n-- Down Migration\n", plain())
}

pub(crate) fn with_sections(tool: Tool) -> String {
    let (up, down) = markers(tool);
    format!("{up}\n{}\n{down}\n{DOWN}", plain())
}

/// Whether `text` is a whole up file as it was written.
pub(crate) fn is_untouched_up(text: &str) -> bool {
    let text = text.trim();
    // The first release left the down section empty.
    let has_sections_of = |tool| {
        let template = with_sections(tool);
        text == template.trim() || text == template.trim_end_matches(DOWN).trim()
    };
    text == plain().trim()
        || text == with_headings().trim()
        || TOOLS.into_iter().any(has_sections_of)
}

/// Whether `text` is a down file as it was written, or ends in such a down section.
pub(crate) fn is_untouched_down(text: &str) -> bool {
    let Some(before) = text.trim().strip_suffix(DOWN.trim()) else {
        return false;
    };
    let opens_section_of = |tool| before.trim_end().ends_with(markers(tool).1);
    before.is_empty() || TOOLS.into_iter().any(opens_section_of)
}

fn markers(tool: Tool) -> (&'static str, &'static str) {
    match tool {
        Tool::Dbmate => ("-- migrate:up", "-- migrate:down"),
        Tool::SqlMigrate => ("-- +migrate Up", "-- +migrate Down"),
        Tool::Goose | Tool::Other => ("-- +goose Up", "-- +goose Down"),
    }
}
