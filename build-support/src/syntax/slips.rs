//! Slips that need no parser, or that a parser lets through.

use migrate_plan::sql::{Cursor, Kind, Span};

use super::fault::Fault;

pub(super) fn conflict_marker(statement: Cursor<'_>) -> Option<Fault> {
    let marker = statement.tokens.windows(3).find(|run| {
        matches!(run[0].key.as_bytes(), b"<<" | b">>")
            && run.iter().all(|token| token.key == run[0].key)
    })?;
    Some(Fault::new(
        marker[0].span.to(marker[2].span),
        "this is a merge conflict marker",
        "finish the merge",
    ))
}

/// What word processors and web pages put in place of a space or a quote. Servers take it for part
/// of a name.
pub(crate) fn pasted_character(statement: Cursor<'_>) -> Option<Fault> {
    let mut words = statement
        .tokens
        .iter()
        .filter(|token| matches!(token.kind, Kind::Word) && !token.text.is_ascii());
    words.find_map(|word| {
        let (at, odd) = word.text.char_indices().find(|(_, letter)| {
            letter.is_whitespace() || "\u{200b}\u{feff}‘’“”".contains(*letter)
        })?;
        let span = Span::new(word.span.start + at, word.span.start + at + odd.len_utf8());
        let what = if "‘’“”".contains(odd) {
            "a typographic quote"
        } else {
            "a no-break or invisible space"
        };
        Some(Fault::new(
            span,
            format!("this is {what} (U+{:04X})", u32::from(odd)),
            "type it again as a plain one",
        ))
    })
}

/// SQLite's grammar takes a key on a new column, and SQLite then refuses it.
pub(super) fn added_key(mut statement: Cursor<'_>) -> Option<Fault> {
    if !statement.eat("alter table") {
        return None;
    }
    statement.object()?;
    if !statement.eat("add") {
        return None;
    }
    statement.take_until(&["unique", "primary key"]);
    let help = "add a plain column and then `CREATE UNIQUE INDEX`, or rebuild the table";
    Some(Fault::new(
        statement.tokens.first()?.span,
        "SQLite cannot add a key to a table",
        help,
    ))
}

pub(super) fn stray_comma(statement: Cursor<'_>) -> Option<Fault> {
    let tokens = statement.tokens;
    let is_stray = |at: &usize| {
        matches!(tokens[*at].key.as_bytes(), b",")
            && (at + 1 == tokens.len()
                || matches!(tokens[at + 1].key, ")" | "," | "from" | "where" | ";"))
    };
    // The arguments of a SQLite module are free text.
    if statement.at("create virtual") {
        return None;
    }
    let at = (0..tokens.len()).find(is_stray)?;
    Some(Fault::new(
        tokens[at].span,
        "nothing follows this comma",
        "remove it",
    ))
}
