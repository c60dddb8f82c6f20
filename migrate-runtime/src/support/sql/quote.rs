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
        Dialect::MySql => format!("_utf8mb4 X'{}'", hex::encode(text)),
        Dialect::Postgres => format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''")),
        Dialect::Sqlite => format!("'{}'", text.replace('\'', "''")),
    }
}
