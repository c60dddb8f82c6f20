//! Which of PostgreSQL's settings a statement changes, and what it puts on the search path.

use super::types::{Fact, Facts};
use crate::sql::{Cursor, Kind};

/// How many bytes after the start of a search path are searched for its schemas.
const LONGEST_PATH: usize = 1000;

/// Reads what follows the word `SET` or `RESET`. Where that word does not open a statement it may
/// belong to an `UPDATE`, so only names that are unlikely to be a column's count there.
pub(super) fn read_set(facts: &mut Facts, mut cursor: Cursor<'_>, opens_statement: bool) {
    cursor.eat_all(&["local", "session"]);
    if matches!(cursor.key(), "schema" | "role" | "authorization") {
        read_path(facts, cursor.from(1));
    }
    let name = dotted_name(cursor);
    match name.as_str() {
        "constraints" => facts.add(Fact::SetsConstraints),
        "search_path" => add(facts, &name),
        _ if name.contains('.') => add(facts, &name),
        _ if !opens_statement => {}
        "transaction" | "characteristics" | "all" => {}
        "names" => add(facts, "client_encoding"),
        "schema" => add(facts, "search_path"),
        "time" => add(facts, "timezone"),
        "authorization" => add(facts, "session_authorization"),
        _ => add(facts, &name),
    }
}

/// Reads what follows the name `set_config`.
pub(super) fn read_set_config(facts: &mut Facts, mut cursor: Cursor<'_>) {
    facts.add(Fact::CallsSetConfig);
    cursor.eat_all(&["("]);
    if let Some(name) = cursor.advance()
        && name.kind == Kind::String
    {
        add(facts, &name.unquoted().to_lowercase());
    }
}

/// Reads what follows the string `'search_path'`.
pub(super) fn read_path_argument(facts: &mut Facts, mut cursor: Cursor<'_>) {
    if !cursor.eat(",") {
        return;
    }
    let is_plain = cursor.kind() == Some(Kind::String) && matches!(cursor.key_at(1), "," | ")");
    if !is_plain {
        facts.add(Fact::ComputesSearchPath);
    }
}

/// Takes every name up to the end of the statement for a schema. One too many only widens a search.
pub(super) fn read_path(facts: &mut Facts, mut cursor: Cursor<'_>) {
    let start = cursor.span().start;
    cursor.eat("to");
    while let Some(token) = cursor.advance() {
        let opens_body = token.key == "as" && cursor.kind() == Some(Kind::String);
        if token.key == ";" || opens_body || token.span.start > start + LONGEST_PATH {
            break;
        }
        match token.kind {
            Kind::Word => add_schema(facts, token.key),
            Kind::QuotedName => add_schema(facts, &token.unquoted()),
            // `SET` takes a string for one name, and `set_config` takes it for a list.
            Kind::String if token.text.len() <= LONGEST_PATH => {
                let value = token.unquoted();
                add_schema(facts, &value);
                for item in value.split(',') {
                    add_schema(facts, &item.trim().trim_matches('"').replace("\"\"", "\""));
                }
            }
            _ => {}
        }
    }
}

/// Adds a setting, unless `name` cannot be one.
pub(super) fn add(facts: &mut Facts, name: &str) {
    if name.split('.').all(is_identifier) && !facts.changes_setting(name) {
        facts.settings.push(name.to_owned());
    }
}

fn add_schema(facts: &mut Facts, name: &str) {
    for name in [name.to_owned(), name.to_lowercase()] {
        if !name.is_empty() && !facts.path_schemas.contains(&name) {
            facts.path_schemas.push(name);
        }
    }
}

fn dotted_name(mut cursor: Cursor<'_>) -> String {
    let mut parts = Vec::new();
    while let Some(part) = cursor.ident() {
        parts.push(part.text);
        if !cursor.eat(".") {
            break;
        }
    }
    parts.join(".").to_lowercase()
}

fn is_identifier(text: &str) -> bool {
    text.starts_with(|letter: char| letter.is_alphabetic() || letter == '_')
        && text
            .chars()
            .all(|letter| letter.is_alphanumeric() || matches!(letter, '_' | '$'))
}
