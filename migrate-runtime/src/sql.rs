//! Writing names and values into SQL so that they stay text, whatever the session's modes are.

use std::fmt::Write;

use migrate_plan::{Dialect, Name};

pub(crate) fn identifier(dialect: Dialect, name: &str) -> String {
    match dialect {
        Dialect::MySql => format!("`{}`", name.replace('`', "``")),
        Dialect::Postgres | Dialect::Sqlite => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}

pub(crate) fn qualified(dialect: Dialect, name: &Name) -> String {
    match &name.schema {
        Some(schema) => format!("{}.{}", identifier(dialect, schema), identifier(dialect, &name.name)),
        None => identifier(dialect, &name.name),
    }
}

/// Quoted names with commas between them.
pub(crate) fn identifiers<T: AsRef<str>>(dialect: Dialect, names: impl IntoIterator<Item = T>) -> String {
    names.into_iter().map(|name| identifier(dialect, name.as_ref())).collect::<Vec<_>>().join(", ")
}

pub(crate) fn literal(dialect: Dialect, text: &str) -> String {
    match dialect {
        // Hex means the same with and without NO_BACKSLASH_ESCAPES, and under any `SET NAMES`.
        Dialect::MySql => format!("_utf8mb4 X'{}'", hex(text.as_bytes())),
        Dialect::Postgres => format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''")),
        Dialect::Sqlite => format!("'{}'", text.replace('\'', "''")),
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::with_capacity(bytes.len() * 2), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}
