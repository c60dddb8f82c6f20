//! Writing names and values into SQL so that they stay text, whatever the session's modes are.

use migrate_plan::{Dialect, Name};

pub(crate) fn identifier(dialect: Dialect, name: &str) -> String {
    match dialect {
        Dialect::MySql => format!("`{}`", name.replace('`', "``")),
        Dialect::Postgres | Dialect::Sqlite => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}

pub(crate) fn qualified(dialect: Dialect, name: &Name) -> String {
    match &name.schema {
        Some(schema) => format!(
            "{}.{}",
            identifier(dialect, schema),
            identifier(dialect, &name.name)
        ),
        None => identifier(dialect, &name.name),
    }
}

pub(crate) fn literal(dialect: Dialect, text: &str) -> String {
    match dialect {
        // Hex means the same with and without NO_BACKSLASH_ESCAPES, and under any `SET NAMES`.
        Dialect::MySql => format!("_utf8mb4 X'{}'", hex(text.as_bytes())),
        Dialect::Postgres => format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''")),
        Dialect::Sqlite => format!("'{}'", text.replace('\'', "''")),
    }
}

pub(crate) fn starts_with_word(text: &str, word: &str) -> bool {
    let is_letter = |letter: char| letter.is_alphanumeric() || letter == '_';
    text.split_at_checked(word.len())
        .is_some_and(|(start, rest)| {
            start.eq_ignore_ascii_case(word) && !rest.starts_with(is_letter)
        })
}

/// Whether `wanted` is among `columns`, in any letter case.
pub(crate) fn has_column(columns: &[String], wanted: &str) -> bool {
    columns
        .iter()
        .any(|column| column.eq_ignore_ascii_case(wanted))
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let mut text = String::with_capacity(bytes.len() * 2);
    for byte in bytes {
        text.push(DIGITS[usize::from(byte >> 4)].into());
        text.push(DIGITS[usize::from(byte & 15)].into());
    }
    text
}

/// A statement on one line for people to read, cut to `width` characters, and at a password it sets.
pub(crate) fn summary(sql: &str, width: usize) -> String {
    let mut line = String::new();
    for word in without_password(sql).split_whitespace() {
        if line.len() > width * 4 {
            break;
        }
        line.extend([" ", word].into_iter().skip(usize::from(line.is_empty())));
    }
    match line.char_indices().nth(width) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}

/// `sql` up to the first place where it could give a password as a literal.
pub(crate) fn without_password(sql: &str) -> std::borrow::Cow<'_, str> {
    let lower = sql.to_ascii_lowercase();
    let gives_literal = |rest: &str| {
        let rest =
            rest.trim_start_matches(|letter: char| letter.is_whitespace() || "=(".contains(letter));
        rest.starts_with(['\'', '$']) || rest.starts_with("e'")
    };
    let passwords = lower
        .match_indices("password")
        .map(|(at, word)| at + word.len());
    let passwords =
        passwords.filter(|&end| gives_literal(&lower[end..]) || lower[end..].starts_with('='));
    let identified = lower
        .match_indices("identified")
        .map(|(at, word)| at + word.len());
    let identified = identified.filter(|&end| {
        ["by", "with", "via"]
            .iter()
            .any(|word| lower[end..].trim_start().starts_with(word))
    });
    match passwords.chain(identified).min() {
        Some(end) => format!("{} …", &sql[..end]).into(),
        None => sql.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_is_shown_without_the_password_it_sets() {
        assert_eq!(
            summary("CREATE ROLE app\n  LOGIN PASSWORD 'hunter2'", 80),
            "CREATE ROLE app LOGIN PASSWORD …"
        );
        assert_eq!(
            summary("CREATE USER app IDENTIFIED BY 'hunter2'", 80),
            "CREATE USER app IDENTIFIED …"
        );
        assert_eq!(
            summary("ALTER TABLE t ADD password TEXT", 80),
            "ALTER TABLE t ADD password TEXT"
        );
        assert_eq!(summary("SELECT '雪雪雪'", 9), "SELECT '雪…");
    }
}
