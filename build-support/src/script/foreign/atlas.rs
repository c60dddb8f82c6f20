//! Atlas's `-- atlas:` directives, and the archives that `-- atlas:txtar` opens.

use migrate_plan::sql::Span;

use super::draft::{Draft, comment_text, preamble};
use crate::source::Source;

pub(super) fn has_directive(source: &Source) -> bool {
    let mut lines = source.text.lines();
    source.text.contains("atlas:") && lines.any(|line| directive(line.trim()).is_some())
}

pub(super) fn read(draft: &mut Draft<'_>) {
    let source = draft.source;
    let directives: Vec<_> = source
        .lines(draft.whole())
        .filter_map(|line| Some((line, directive(line.of(&source.text))?)))
        .collect();
    let is_archive = directives.iter().any(|(_, (name, _))| *name == "txtar");
    if is_archive {
        read_archive(draft);
    }
    for (line, directive) in directives {
        match directive {
            // The usual parser reads `txmode none`. The others advise Atlas's own checks, or ask
            // for what we do anyway.
            ("txtar" | "nolint" | "lint" | "sum", _) | ("txmode", "none" | "file" | "all") => {}
            // The member that holds it is refused.
            ("assert", _) if is_archive => {}
            ("delimiter", delimiter) => {
                draft.use_delimiter(Span::new(line.end, source.text.len()), delimiter);
            }
            ("checkpoint", _) => draft.refuse(
                line,
                "a checkpoint stands for the files before it, and would run after them",
                "list the file in `ignore`, and keep the files before it",
            ),
            (name, _) => draft.refuse(
                line,
                format!("Atlas's directive `{name}` is not supported in this form"),
                "write what it does as plain SQL",
            ),
        }
    }
}

/// A directive's name and its argument.
fn directive(line: &str) -> Option<(&str, &str)> {
    let text = comment_text(line)?.strip_prefix("atlas:")?;
    let (name, argument) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    if name.is_empty() {
        return None;
    }
    Some((name, argument.trim()))
}

fn read_archive(draft: &mut Draft<'_>) {
    let source = draft.source;
    let members: Vec<_> = source
        .lines(draft.whole())
        .filter_map(|line| Some((line, member_name(line.of(&source.text))?)))
        .collect();
    if let Some((line, _)) = members.first()
        && preamble(source).end < line.start
    {
        draft.refuse(
            *line,
            "statements stand before the archive's first member, where Atlas does not run them",
            "move them into `migration.sql`",
        );
    }
    for (index, &(line, name)) in members.iter().enumerate() {
        let next = members.get(index + 1);
        let end = next.map_or(source.text.len(), |(next_line, _)| next_line.start);
        let content = Span::new(line.end, end);
        draft.up.blank(line);
        match name {
            "migration.sql" => {}
            "down.sql" => draft.move_to_down(content),
            _ => {
                draft.up.blank(content);
                draft.refuse(
                    line,
                    format!("`{name}` would not be run: only `migration.sql` and `down.sql` are"),
                    "write each check as a `-- verify:` line of the migration before this one",
                );
            }
        }
    }
}

/// The name in `-- name --`. As in any such archive, the name may be anything.
fn member_name(line: &str) -> Option<&str> {
    let name = line.strip_prefix("-- ")?.strip_suffix(" --")?.trim();
    if name.is_empty() { None } else { Some(name) }
}
