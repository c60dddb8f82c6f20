//! `-- Up Migration` and `-- Down Migration`, as node-pg-migrate reads them, and their short forms
//! `-- Up` and `-- Down`.
//!
//! These are also ordinary words, so they count only as a pair that opens the file and has SQL
//! under each heading. A down heading that is not part of such a pair is left to
//! [`crate::script::unknown_down`].

use migrate_plan::sql::Span;

use super::draft::{Draft, comment_text, first_sql, preamble};
use crate::script::marker::Marker;
use crate::source::Source;

pub(super) struct Pair {
    down: Heading,
    /// From the down heading to the up heading, or to the end.
    down_half: Span,
}

#[derive(Clone, Copy)]
struct Heading {
    line: Span,
    form: Form,
}

/// In the order of preference, where several comments could be the heading.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    Full,
    Short,
    /// The full form, with more words after it.
    Described,
}

impl Pair {
    pub fn of(source: &Source) -> Option<Self> {
        if !source.lower.contains("down") {
            return None;
        }
        let ups = headings(source, "up");
        let downs = headings(source, "down");
        let up = sole(&ups)?;
        let down = sole(&downs)?;
        let opens_the_file = up.line.start.min(down.line.start) < preamble(source).end;
        let has_other_markers = source
            .text
            .lines()
            .any(|line| line.starts_with("--") && Marker::opens_section(line));
        if !opens_the_file || has_other_markers {
            return None;
        }
        let until = |heading: Heading, other: Heading| {
            if heading.line.start < other.line.start {
                Span::new(heading.line.end, other.line.start)
            } else {
                Span::new(heading.line.end, source.text.len())
            }
        };
        let up_half = until(up, down);
        let down_half = until(down, up);
        // A `COMMIT` below commented-out statements closes the up half's `BEGIN`.
        let has_sql = |half: Span| {
            first_sql(source, half.start)
                .is_some_and(|token| token.span.start < half.end && token.key != "commit")
        };
        let down_sql = down_half.of(&source.lower);
        let is_evident =
            down.form != Form::Short || down_sql.contains("drop ") || down_sql.contains("delete ");
        if has_sql(up_half) && has_sql(down_half) && is_evident {
            Some(Self { down, down_half })
        } else {
            None
        }
    }
}

pub(super) fn read(draft: &mut Draft<'_>) {
    let Some(Pair { down, down_half }) = Pair::of(draft.source) else {
        return;
    };
    draft.up.blank(down.line);
    draft.move_to_down(down_half);
    if down.form == Form::Described {
        draft.warn(
            down.line,
            "as in node-pg-migrate, the statements below this comment are the down script",
            "if they are, shorten the comment to `-- Down Migration`",
        );
    }
}

/// The one heading of the best form. Several described ones are a heading and remarks.
fn sole(headings: &[Heading]) -> Option<Heading> {
    let best = *headings.iter().min_by_key(|heading| heading.form)?;
    let equals = headings.iter().filter(|heading| heading.form == best.form);
    if best.form == Form::Described || equals.count() == 1 {
        Some(best)
    } else {
        None
    }
}

fn headings(source: &Source, direction: &str) -> Vec<Heading> {
    let heading = |line: Span| {
        let text = comment_text(line.of(&source.lower))?.trim_matches(['-', '=', '*', ' ', '\t']);
        let rest = text.strip_prefix(direction)?;
        let form = match rest.trim_start().strip_prefix("migration") {
            _ if rest.is_empty() => Form::Short,
            _ if !rest.starts_with(char::is_whitespace) => return None,
            Some("") => Form::Full,
            Some(_) => Form::Described,
            None => return None,
        };
        Some(Heading { line, form })
    };
    let lines = source.lines(Span::new(0, source.text.len()));
    lines.filter_map(heading).collect()
}
