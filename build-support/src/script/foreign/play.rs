//! Play's evolutions: `# --- !Ups` and `# --- !Downs`, also as `--` comments.

use migrate_plan::sql::Span;

use super::draft::{Draft, preamble};
use crate::source::Source;

pub(super) fn is_evolution(source: &Source) -> bool {
    let mut lines = source.text.lines();
    source.text.contains("!Ups") && lines.any(|line| has_marker(line.trim(), "!Ups"))
}

pub(super) fn read(draft: &mut Draft<'_>) {
    let source = draft.source;
    let mut is_down = false;
    let mut has_begun = false;
    let first_statement = preamble(source).end;
    for line in source.lines(draft.whole()) {
        let text = line.of(&source.text);
        if has_marker(text, "!Ups") || has_marker(text, "!Downs") {
            if !has_begun && first_statement < line.start {
                draft.refuse(
                    line,
                    "statements stand before this marker, where Play does not run them",
                    "move the marker above them, or remove them",
                );
            }
            has_begun = true;
            is_down = !has_marker(text, "!Ups");
            draft.up.end_statement_at(line);
        } else if !has_begun && text.starts_with('#') {
            draft.up.blank(line);
        } else {
            let line = without_escape(draft, line);
            if is_down {
                draft.move_to_down(line);
            }
        }
    }
}

fn has_marker(line: &str, marker: &str) -> bool {
    (line.starts_with('#') || line.starts_with("--")) && line.contains(marker)
}

/// Play writes `;;` for a semicolon that ends no statement. At the end of a line, the second is
/// simply left out.
fn without_escape(draft: &mut Draft<'_>, mut line: Span) -> Span {
    if line.of(&draft.source.text).ends_with(";;") {
        draft.up.blank(Span::new(line.end - 1, line.end));
        line.end -= 1;
    }
    let text = line.of(&draft.source.text);
    if let Some(at) = text.find(";;")
        && !text.starts_with(['#', '-'])
    {
        draft.refuse(
            Span::new(line.start + at, line.start + at + 2),
            "Play reads this `;;` as one semicolon, but here it would stay two",
            "write one",
        );
    }
    line
}
