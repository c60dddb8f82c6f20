//! The session settings that decide where a string ends.

use super::cursor::Cursor;
use super::token::{Kind, Token};
use crate::dialect::Dialect;

/// How a session reads quotes and backslashes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quoting {
    /// Whether a backslash escapes the next character of an ordinary string.
    pub backslash_escapes: bool,
    /// Whether MySQL reads `"…"` as a name.
    pub ansi_quotes: bool,
}

impl Quoting {
    /// A server's own default.
    pub fn of(dialect: Dialect) -> Self {
        Self {
            backslash_escapes: dialect == Dialect::MySql,
            ansi_quotes: false,
        }
    }

    /// The settings under MySQL's `sql_mode`, given as the server prints it.
    pub fn of_sql_mode(sql_mode: &str) -> Self {
        Self {
            backslash_escapes: !sql_mode.contains("NO_BACKSLASH_ESCAPES"),
            ansi_quotes: sql_mode.contains("ANSI_QUOTES"),
        }
    }

    /// The settings after a statement. One that restores a saved value is taken to bring back
    /// `initial`.
    pub fn after(self, statement: &[Token<'_>], dialect: Dialect, initial: Self) -> Self {
        let mut cursor = Cursor::new(statement, dialect);
        if dialect == Dialect::Postgres
            && (cursor.at("reset standard_conforming_strings") || cursor.at("reset all"))
        {
            return initial;
        }
        if !cursor.eat("set") {
            return self;
        }
        cursor.split(",").fold(self, |quoting, mut assignment| {
            assignment.eat_any(&["session", "local"]);
            let target = assignment.take_until(&["=", ":=", "to"]).tokens;
            let target = target
                .iter()
                .map(|token| token.text)
                .collect::<String>()
                .to_ascii_lowercase();
            assignment.advance();
            match (dialect, target.as_str()) {
                (
                    Dialect::MySql,
                    "sql_mode" | "@@sql_mode" | "@@session.sql_mode" | "@@local.sql_mode",
                ) => quoting.with_sql_mode(assignment.tokens, initial),
                (Dialect::Postgres, "standard_conforming_strings") => match assignment.switch() {
                    Some(on) => Self {
                        backslash_escapes: !on,
                        ..quoting
                    },
                    None => initial,
                },
                _ => quoting,
            }
        })
    }

    fn with_sql_mode(self, value: &[Token<'_>], initial: Self) -> Self {
        let variable = value.iter().find(|token| token.kind == Kind::Variable);
        let builds_on_current = variable.is_some_and(|token| token.text.starts_with("@@"));
        if (variable.is_some() && !builds_on_current)
            || value.first().is_some_and(|token| token.key == "default")
        {
            return initial;
        }
        let adds = !value.iter().any(|token| token.key == "replace");
        let mut quoting = if builds_on_current {
            self
        } else {
            Self::of(Dialect::MySql)
        };
        for token in value {
            for mode in token.unquoted().to_ascii_lowercase().split(',') {
                match mode.trim() {
                    "no_backslash_escapes" => quoting.backslash_escapes = !adds,
                    "ansi_quotes" | "ansi" | "oracle" | "postgresql" | "mssql" | "db2"
                    | "maxdb" => quoting.ansi_quotes = adds,
                    _ => {}
                }
            }
        }
        quoting
    }
}
