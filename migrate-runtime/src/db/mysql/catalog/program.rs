//! Views, triggers, routines and events: a statement, with the settings under which the server first read it.

use migrate_plan::ObjectKind;
use serde::{Deserialize, Serialize};
use sqlx::mysql::MySqlRow;

use super::qualifier::{requalified, stands_for_table};
use super::view_text::{trimmed_aliases, without_repeated_conditions};
use crate::db::mysql::lexer::{Kind, Token, edited, find_phrase, tokens_under, unescaped};
use crate::db::mysql::wire::{bytes, literal, quoted, text};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::db::mysql) struct Program {
    /// The `CREATE` statement, as its author's client encoded it.
    sql: String,
    /// Set if that is not UTF-8: each character of `sql` then stands for the byte with its number.
    pub bytewise: bool,
    /// The database it was read from, which `sql` may name.
    database: String,
    pub sql_mode: String,
    time_zone: String,
    client_charset: String,
    connection_collation: String,
    /// The database's default at the time, which its parameters and variables have. Empty for a view.
    pub database_collation: String,
    /// A trigger's place among those of its table with the same timing and event.
    pub position: u32,
}

impl Program {
    pub fn at_position(position: u32) -> Self {
        Self {
            position,
            ..Self::default()
        }
    }

    /// Reads the answer to `SHOW CREATE`. `None` if the server withholds the statement.
    pub fn from_answer(kind: ObjectKind, row: &MySqlRow, database: &str) -> Option<Self> {
        let at = match kind {
            ObjectKind::View => 1,
            ObjectKind::Event => 3,
            _ => 2,
        };
        let sql = bytes(row, at).filter(|sql| !sql.is_empty())?;
        let utf8 = std::str::from_utf8(sql);
        let text_or = |column: usize, default: &str| match bytes(row, column) {
            Some(_) => text(row, column),
            None => default.to_owned(),
        };
        Some(Self {
            sql: utf8.map_or_else(
                |_| sql.iter().copied().map(char::from).collect(),
                str::to_owned,
            ),
            bytewise: utf8.is_err(),
            database: database.into(),
            sql_mode: if kind == ObjectKind::View {
                String::new()
            } else {
                text(row, 1)
            },
            time_zone: if kind == ObjectKind::Event {
                text(row, 2)
            } else {
                String::new()
            },
            // A library has none of these.
            client_charset: text_or(at + 1, "utf8mb4"),
            connection_collation: text_or(at + 2, "utf8mb4_general_ci"),
            database_collation: text(row, at + 3),
            position: 0,
        })
    }

    /// Whether [`Self::mend_view`] needs to know the view's columns.
    pub fn has_doubtful_aliases(&self) -> bool {
        !trimmed_aliases(&self.sql).is_empty()
    }

    /// Makes MySQL's text of a view one that gives the same view again.
    pub fn mend_view(&mut self, columns: &[String]) {
        let wrong = trimmed_aliases(&self.sql)
            .into_iter()
            .filter(|(_, column)| columns.contains(column));
        let sql = edited(&self.sql, wrong.map(|(alias, _)| (alias, String::new())));
        self.sql = without_repeated_conditions(&sql);
    }

    /// All of it, as text that does not depend on the database's name.
    pub fn definition(&self) -> String {
        let position = if self.position > 1 {
            format!(", trigger number {}", self.position)
        } else {
            String::new()
        };
        format!(
            "-- {}, {}{position}\n{}",
            self.settings(),
            self.database_collation,
            self.sql_in(None)
        )
    }

    /// The statement after which it is read as it was at first.
    pub fn settings(&self) -> String {
        let plain = |value: &str| {
            let is_plain = value
                .chars()
                .all(|letter| letter.is_ascii_alphanumeric() || "_,+-:/".contains(letter));
            if is_plain {
                format!("'{value}'")
            } else {
                literal(value)
            }
        };
        let zone = if self.time_zone.is_empty() {
            String::new()
        } else {
            format!(", time_zone = {}", plain(&self.time_zone))
        };
        format!(
            "SET sql_mode = {}, character_set_client = {}, collation_connection = {}{zone}",
            plain(&self.sql_mode),
            plain(&self.client_charset),
            plain(&self.connection_collation)
        )
    }

    /// The statement for a database of this name, or for whichever is the default.
    pub fn sql_in(&self, database: Option<&str>) -> String {
        requalified(&self.sql, &self.sql_mode, &self.database, database)
    }

    /// The bytes to send for a statement made from [`Self::sql_in`].
    pub fn encode(&self, sql: &str) -> Vec<u8> {
        if self.bytewise {
            sql.chars()
                .map(|letter| u8::try_from(letter).unwrap_or(b'?'))
                .collect()
        } else {
            sql.into()
        }
    }

    /// A trigger's statement, for another table.
    pub fn sql_on(&self, table: &str) -> String {
        let sql = self.sql_in(None);
        let tokens = tokens_under(&sql, &self.sql_mode);
        let end = find_phrase(&tokens, &["FOR", "EACH", "ROW"]).unwrap_or(0);
        let on = tokens[..end].iter().rposition(|token| token.is("ON"));
        edited(
            &sql,
            on.map(|on| {
                (
                    tokens[on].span.end..tokens[end].span.start,
                    format!(" {} ", quoted(table)),
                )
            }),
        )
    }

    /// As `CURRENT_USER()` would spell it; a role has no host.
    pub fn definer(&self) -> Option<String> {
        let tokens = tokens_under(&self.sql, &self.sql_mode);
        let account = &tokens[find_phrase(&tokens, &["DEFINER", "="])? + 2..];
        let part = |token: &Token<'_>| match token.kind {
            Kind::String => String::from_utf8(unescaped(token.text.as_bytes())).ok(),
            _ => token.name(),
        };
        match account {
            [user, at, host, ..] if at.is("@") => Some(format!("{}@{}", part(user)?, part(host)?)),
            _ => part(account.first()?),
        }
    }

    /// Whether a function says of itself what the binary log asks for.
    pub fn is_declared_safe(&self) -> bool {
        let tokens = tokens_under(&self.sql, &self.sql_mode);
        let declarations: [&[&str]; 3] = [
            &["DETERMINISTIC"],
            &["NO", "SQL"],
            &["READS", "SQL", "DATA"],
        ];
        declarations
            .iter()
            .any(|phrase| find_phrase(&tokens, phrase).is_some())
    }

    /// A view's query.
    pub fn query(&self) -> String {
        let sql = self.sql_in(None);
        let tokens = tokens_under(&sql, "");
        let start = find_phrase(&tokens, &["AS"]).map_or(0, |at| tokens[at].span.end);
        sql[start..].trim().to_owned()
    }

    /// The tables and views that a view selects from.
    pub fn sources(&self) -> Vec<String> {
        let query = self.query();
        let tokens = tokens_under(&query, "");
        let is_source = |&at: &usize| {
            let is_last_part = tokens.get(at + 1).is_none_or(|next| !next.is("."));
            tokens[at].kind == Kind::QuotedName && is_last_part && stands_for_table(&tokens, at)
        };
        (0..tokens.len())
            .filter(is_source)
            .filter_map(|at| tokens[at].name())
            .collect()
    }
}
