//! Finds a comment in an up script that looks like the opening of a down half, in a form that no
//! known tool uses.
//!
//! People also write such words above notes and commented-out SQL. So it is an error only where
//! statements follow that would then run as part of the up, and the comment or those statements
//! leave little doubt.

use std::collections::HashSet;

use migrate_plan::StatementKind;
use migrate_plan::sql::Span;

use super::marker::Marker;
use super::section::{Section, Statement};
use crate::diagnostic::Finding;
use crate::folder::file_name::DOWN_WORDS;
use crate::source::Source;
use crate::sql::action::{Action, Alteration};

/// How much a comment looks like the opening of a down half.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    /// Written for a program: `@down`, `+tool Down`, `tool:rollback`.
    Marker,
    /// Nothing but `Down`, `Rollback script` or the like.
    Heading,
    /// Nothing but `Undo` or `Revert`, which may as well end a temporary change.
    Verb,
    /// A heading with a remark: `Down: drop the table`.
    Label,
    /// An earlier comment with `down` in place of its `up`.
    Twin,
}

const FILLERS: &[&str] = &[
    "migration",
    "migrations",
    "migrate",
    "script",
    "section",
    "sql",
    "begin",
    "start",
    "statements",
];

/// No marker or heading is longer.
const LINE_BYTES: usize = 200;

/// The first error, or else the first warning.
pub(crate) fn check(section: &Section<'_>, source: &Source) -> Option<Finding> {
    let mut made = HashSet::new();
    let mut previous: Option<&Statement<'_>> = None;
    let mut has_up_heading = false;
    let mut twins = HashSet::new();
    let mut warning = None;
    // A comment that waits for the next statement that changes something.
    let mut waiting = Vec::new();
    let mut gap_start = 0;
    for statement in &section.statements {
        let gap = Span::new(gap_start, statement.span.start.max(gap_start));
        gap_start = statement.copy_data.unwrap_or(statement.span).end;
        let comments = comments_in(gap, source);
        for (index, line) in comments.iter().enumerate() {
            let text = line.of(&source.lower);
            if Marker::opens_section(text) {
                waiting.clear();
                continue;
            }
            if text.len() > LINE_BYTES {
                continue;
            }
            let mut words = words(text);
            let sign = match Sign::of(text) {
                None | Some(Sign::Label) if twins.contains(&words) => Some(Sign::Twin),
                sign => sign,
            };
            if let Some(sign) = sign {
                let is_note = is_note(text, &comments[index + 1..], source);
                waiting.push((*line, sign, is_note));
            } else if let Some(position) = words.iter().position(|word| *word == "up") {
                has_up_heading |= matches!(words[..], ["up"] | ["up", "migration"]);
                words[position] = "down";
                twins.insert(words);
            }
        }
        if !changes_something(statement) {
            continue;
        }
        let takes_back = dropped_names(statement).any(|name| made.contains(&name));
        let goes_on_inserting =
            verb(statement) == "insert" && previous.is_some_and(|last| verb(last) == "insert");
        for (line, sign, is_note) in waiting.drain(..) {
            let stands_below_an_up = previous.is_some() || has_up_heading;
            let is_error = match sign {
                _ if takes_back => true,
                _ if is_note => continue,
                Sign::Marker => true,
                _ if !stands_below_an_up => continue,
                Sign::Heading => !goes_on_inserting,
                Sign::Verb => false,
                Sign::Twin if matches!(verb(statement), "drop" | "delete") => true,
                Sign::Label | Sign::Twin => continue,
            };
            let finding = Finding::error(
                "marker",
                line,
                "this looks like the start of a down script, but what follows would run as part \
                 of the up",
                "if it is one, move it to a file whose name ends in `.down.sql`",
            );
            if is_error {
                return Some(finding);
            }
            warning.get_or_insert(finding.into_warning());
        }
        made.extend(made_names(statement));
        previous = Some(statement);
    }
    warning
}

impl Sign {
    /// Reads a line of a comment, in lower case.
    fn of(line: &str) -> Option<Self> {
        // With a semicolon it is a statement that is commented out.
        if line.ends_with(';') {
            return None;
        }
        let text = line.trim_matches(['-', '#', '=', '*', '/', '~', ' ', '\t']);
        let text = text.replace("roll back", "rollback");
        let words = words(&text);
        let is_down = |word: &&str| DOWN_WORDS.contains(word) || *word == "downs";
        let position = words.iter().position(is_down)?;
        let has_sigil = text.starts_with(['@', '+', '!', '[', '<', '>', ':']);
        let is_qualified = position == 1 && text.starts_with(&format!("{}:{}", words[0], words[1]));
        if (has_sigil || is_qualified) && position <= 1 && words.len() <= 3 && words[0] != "todo" {
            return Some(Self::Marker);
        }
        let is_plain_verb = matches!(words[position], "undo" | "revert");
        let is_heading = |words: &[&str]| {
            words.iter().any(is_down)
                && words
                    .iter()
                    .all(|word| is_down(word) || FILLERS.contains(word))
        };
        if is_heading(&words) {
            let is_verb = is_plain_verb && words.len() == 1;
            return Some(if is_verb { Self::Verb } else { Self::Heading });
        }
        let label = text.split([':', '(', '-']).next().unwrap_or_default();
        let is_label = is_heading(&self::words(label)) || text.starts_with("down migration");
        if is_label && !is_plain_verb {
            Some(Self::Label)
        } else {
            None
        }
    }
}

/// Whether the comments below a heading are what it announces: SQL to run by hand, or after a colon
/// any text.
fn is_note(heading: &str, below: &[Span], source: &Source) -> bool {
    const LINES_LOOKED_AT: usize = 100;
    below.iter().take(LINES_LOOKED_AT).any(|line| {
        let text = line.of(&source.lower).trim_end_matches(['*', '/', ' ']);
        text.ends_with(';') || (heading.ends_with(':') && text.contains(char::is_alphanumeric))
    })
}

/// The lines between two statements that hold only comment.
fn comments_in(gap: Span, source: &Source) -> Vec<Span> {
    let mut lines = source.lines(gap);
    if gap.start > 0 {
        // The rest of the earlier statement's line.
        lines.next();
    }
    lines.filter(|line| line.end - line.start > 1).collect()
}

fn words(text: &str) -> Vec<&str> {
    text.split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect()
}

fn verb<'a>(statement: &Statement<'a>) -> &'a str {
    statement.tokens[0].key
}

fn changes_something(statement: &Statement<'_>) -> bool {
    let is_work = matches!(
        statement.reading.kind,
        StatementKind::Data | StatementKind::Schema | StatementKind::OutsideTransaction
    );
    is_work && !matches!(verb(statement), "rollback" | "release" | "savepoint")
}

/// The objects that a statement creates, and as `table.column` the columns that it adds.
fn made_names(statement: &Statement<'_>) -> impl Iterator<Item = String> {
    let mut names = Vec::new();
    for action in &statement.reading.actions {
        match action {
            Action::CreateTable(create) if !create.temporary => {
                names.push(create.table.name.name.clone());
            }
            Action::Create(create) => names.push(create.object.name.name.clone()),
            Action::CreateIndex(index) => {
                names.extend(index.name.iter().map(|index| index.name.name.clone()));
            }
            Action::AlterTable(alter) => {
                for clause in &alter.clauses {
                    if let Alteration::AddColumn(column) = &clause.alteration {
                        names.push(format!("{}.{}", alter.table.name.name, column.name.text));
                    }
                }
            }
            _ => {}
        }
    }
    names.into_iter()
}

/// What a statement drops, named as by [`made_names`].
fn dropped_names(statement: &Statement<'_>) -> impl Iterator<Item = String> {
    let mut names = Vec::new();
    for action in &statement.reading.actions {
        match action {
            Action::Drop(drop) => names.push(drop.object.name.name.clone()),
            Action::AlterTable(alter) => {
                for clause in &alter.clauses {
                    if let Alteration::DropColumn { column, .. } = &clause.alteration {
                        names.push(format!("{}.{}", alter.table.name.name, column.text));
                    }
                }
            }
            _ => {}
        }
    }
    names.into_iter()
}
