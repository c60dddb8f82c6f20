//! Views, triggers, routines and events: a statement, with the settings under which the server
//! first read it.

use migrate_plan::ObjectKind;
use serde::{Deserialize, Serialize};
use sqlx::mysql::MySqlRow;

use super::qualifier::{is_table_reference, requalified};
use super::view_text::{trimmed_aliases, without_repeated_conditions};
use crate::db::mysql::connection::{bytes, text};
use crate::db::mysql::quote::{literal, quoted};
use crate::db::mysql::tokens::{
    Token, TokenKind, edited, find_phrase, is_at, tokens, tokens_under, unescaped,
};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Program {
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
    /// The database's default at the time, which its parameters and variables have. A view has
    /// none.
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
        let sql_column = match kind {
            ObjectKind::View => 1,
            ObjectKind::Event => 3,
            _ => 2,
        };
        let sql = bytes(row, sql_column).filter(|sql| !sql.is_empty())?;
        let mut program = Self {
            database: database.into(),
            // A library has none of these three.
            client_charset: text_or(row, sql_column + 1, "utf8mb4"),
            connection_collation: text_or(row, sql_column + 2, "utf8mb4_general_ci"),
            database_collation: text(row, sql_column + 3),
            ..Self::default()
        };
        if let Ok(sql) = std::str::from_utf8(sql) {
            program.sql = sql.to_owned();
        } else {
            program.sql = sql.iter().copied().map(char::from).collect();
            program.bytewise = true;
        }
        if kind != ObjectKind::View {
            program.sql_mode = text(row, 1);
        }
        if kind == ObjectKind::Event {
            program.time_zone = text(row, 2);
        }
        Some(program)
    }

    /// Whether [`Self::repair_view`] needs to know the view's columns.
    pub fn has_doubtful_aliases(&self) -> bool {
        !trimmed_aliases(&self.sql).is_empty()
    }

    /// Makes MySQL's text of a view one that gives the same view again.
    pub fn repair_view(&mut self, columns: &[String]) {
        let mut removals = Vec::new();
        for (alias, column) in trimmed_aliases(&self.sql) {
            if columns.contains(&column) {
                removals.push((alias, String::new()));
            }
        }
        self.sql = without_repeated_conditions(&edited(&self.sql, removals));
    }

    /// The statement and its settings, as text that does not depend on the database's name.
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

    /// The `SET` after which the server reads the statement as it did at first.
    pub fn settings(&self) -> String {
        let mut settings = format!(
            "SET sql_mode = {}, character_set_client = {}, collation_connection = {}",
            readable_literal(&self.sql_mode),
            readable_literal(&self.client_charset),
            readable_literal(&self.connection_collation)
        );
        if !self.time_zone.is_empty() {
            settings += &format!(", time_zone = {}", readable_literal(&self.time_zone));
        }
        settings
    }

    /// The database's default collation that it has to be created under, if not `present`.
    pub fn other_collation(&self, present: &str) -> Option<&str> {
        if self.database_collation.is_empty() || self.database_collation == present {
            return None;
        }
        Some(&self.database_collation)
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
        let Some(on) = tokens[..end].iter().rposition(|token| token.is("ON")) else {
            return sql;
        };
        let old_table = tokens[on].span.end..tokens[end].span.start;
        edited(&sql, [(old_table, format!(" {} ", quoted(table)))])
    }

    /// A trigger's statement, with another name.
    pub fn sql_named(&self, database: &str, name: &str) -> Option<String> {
        let sql = self.sql_in(Some(database));
        let tokens = tokens_under(&sql, &self.sql_mode);
        let keyword = find_phrase(&tokens, &["TRIGGER"])?;
        let mut rest = tokens.iter().skip(keyword + 2);
        let timing = rest.find(|token| token.is("BEFORE") || token.is("AFTER"))?;
        let old_name = tokens[keyword].span.end..timing.span.start;
        Some(edited(&sql, [(old_name, format!(" {} ", quoted(name)))]))
    }

    /// A trigger's statement, with a body that runs only if `condition` holds.
    pub fn sql_with_condition(&self, database: &str, condition: &str) -> Option<String> {
        let sql = self.sql_in(Some(database));
        let tokens = tokens_under(&sql, &self.sql_mode);
        let row = find_phrase(&tokens, &["FOR", "EACH", "ROW"])? + 2;
        let (head, body) = sql.split_at(tokens[row].span.end);
        // The body may end in a comment.
        Some(format!("{head} IF {condition} THEN {body}\n; END IF"))
    }

    /// The definer as `CURRENT_USER()` would give it. A role has no host.
    pub fn definer(&self) -> Option<String> {
        let tokens = tokens_under(&self.sql, &self.sql_mode);
        let account = &tokens[find_phrase(&tokens, &["DEFINER", "="])? + 2..];
        let user = account_part(account.first()?)?;
        match account {
            [_, at, host, ..] if at.is("@") => Some(format!("{user}@{}", account_part(host)?)),
            // A host without quotes is one token with its `@`.
            [_, at_host, ..] if at_host.kind == TokenKind::Variable => Some(user + at_host.text),
            _ => Some(user),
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
        let tokens = tokens(&sql);
        let start = find_phrase(&tokens, &["AS"]).map_or(0, |at| tokens[at].span.end);
        sql[start..].trim().to_owned()
    }

    /// The tables and views that a view selects from.
    pub fn sources(&self) -> Vec<String> {
        let query = self.query();
        let tokens = tokens(&query);
        let mut sources = Vec::new();
        for (at, token) in tokens.iter().enumerate() {
            let is_last_part =
                token.kind == TokenKind::QuotedName && !is_at(&tokens, at + 1, &["."]);
            if is_last_part && is_table_reference(&tokens, at) {
                sources.extend(token.name());
            }
        }
        sources
    }
}

fn text_or(row: &MySqlRow, column: usize, default: &str) -> String {
    match bytes(row, column) {
        Some(_) => text(row, column),
        None => default.to_owned(),
    }
}

/// Uses hex only where plain quotes would not be safe, since people read these definitions.
fn readable_literal(value: &str) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "_,+-:/".contains(letter);
    if value.chars().all(is_plain) {
        format!("'{value}'")
    } else {
        literal(value)
    }
}

fn account_part(token: &Token<'_>) -> Option<String> {
    if token.kind == TokenKind::String {
        String::from_utf8(unescaped(token.text.as_bytes())).ok()
    } else {
        token.name()
    }
}
