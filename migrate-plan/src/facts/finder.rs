//! One pass over a statement's tokens, and over the code in its strings.
//!
//! Words are matched as bytes, which an unoptimised build script does much faster than strings.

use super::types::{Fact, Facts};
use super::{opening, settings};
use crate::dialect::Dialect;
use crate::sql::{Cursor, Kind, Quoting, SqlText, Token};

/// Strings inside strings are read no deeper than this, which keeps the time linear.
const STRING_DEPTH: usize = 8;

impl Facts {
    /// The facts of a statement.
    pub fn of(statement: Cursor<'_>) -> Self {
        let mut finder = Finder {
            facts: opening::read(statement),
            dialect: statement.dialect,
            string_depth: 0,
            path_mentions: 0,
        };
        finder.read(statement);
        finder.facts
    }

    /// The facts of a text that is not among the plan's statements, such as an entry of
    /// `session_sql` or a routine's body.
    pub fn of_sql(sql: &str, dialect: Dialect) -> Self {
        let text = SqlText::new(sql, dialect);
        Self::of(Cursor::new(&text.tokens(), dialect))
    }
}

struct Finder {
    facts: Facts,
    dialect: Dialect,
    /// How many strings lie around the tokens that are being read.
    string_depth: usize,
    /// How often the word `search_path` has been met.
    path_mentions: usize,
}

impl Finder {
    fn read(&mut self, mut rest: Cursor<'_>) {
        let is_insert = matches!(rest.key(), "insert" | "replace");
        let mut in_values = false;
        let mut previous = None;
        while let Some(token) = rest.advance() {
            match token.kind {
                Kind::Word => {
                    in_values |= is_insert && token.depth == 0 && token.key == "values";
                    self.name(token.key, rest);
                    self.keyword(token, previous, rest);
                }
                // A value that is only stored is no code, and seed files hold very many.
                Kind::String if in_values && token.depth == 1 => {}
                Kind::String => self.string(token, rest),
                // A body in another language may keep SQL in double quotes.
                Kind::QuotedName if self.string_depth > 0 => self.string(token, rest),
                Kind::QuotedName => self.name(&token.unquoted().to_ascii_lowercase(), rest),
                Kind::Variable => self.variable(token, rest),
                // An apostrophe in prose, or in another language's comment, hides nothing.
                Kind::Unclosed => self.nested(&SqlText::new(&token.text[1..], self.dialect)),
                Kind::Symbol if matches!(token.key.as_bytes(), b";") && self.string_depth == 0 => {
                    self.facts.add(Fact::Compound);
                }
                _ => {}
            }
            previous = Some(token);
        }
    }

    fn string(&mut self, string: &Token<'_>, rest: Cursor<'_>) {
        let content = SqlText::of_string(string, self.dialect, Quoting::of(self.dialect));
        let earlier_mentions = self.path_mentions;
        self.nested(&content);
        // The path may be the next argument, or be joined to the string.
        if self.path_mentions > earlier_mentions {
            settings::read_path(&mut self.facts, rest);
            if content.as_str().eq_ignore_ascii_case("search_path") {
                settings::read_path_argument(&mut self.facts, rest);
            }
        }
    }

    fn nested(&mut self, text: &SqlText<'_>) {
        if self.string_depth < STRING_DEPTH {
            self.string_depth += 1;
            self.read(Cursor::new(&text.tokens(), self.dialect));
            self.string_depth -= 1;
        }
    }

    fn variable(&mut self, variable: &Token<'_>, rest: Cursor<'_>) {
        if self.string_depth == 0 {
            self.facts.add(Fact::UsesVariables);
        }
        if let Some(name) = variable.text.strip_prefix("@@") {
            self.name(&name.to_ascii_lowercase(), rest);
        }
    }

    /// Notes the name of a function, setting or schema, which means the same in quotes.
    fn name(&mut self, name: &str, rest: Cursor<'_>) {
        let facts = &mut self.facts;
        match self.dialect {
            Dialect::Postgres => match name.as_bytes() {
                b"setval" => facts.add(Fact::SetsSequence),
                b"pg_advisory_unlock_all" => facts.add(Fact::ReleasesAdvisoryLocks),
                b"set_config" => settings::read_set_config(facts, rest),
                // The run depends on these two, so any mention counts: `UPDATE pg_settings` is one.
                b"lock_timeout" | b"client_encoding" => settings::add(facts, name),
                b"search_path" => {
                    self.path_mentions += 1;
                    settings::read_path(facts, rest);
                }
                b"temp" | b"temporary" | [b'p', b'g', b'_', b't', b'e', b'm', b'p', ..] => {
                    facts.add(Fact::UsesTemporary);
                }
                _ => {}
            },
            Dialect::MySql => match name.as_bytes() {
                b"last_insert_id" | b"identity" | b"row_count" | b"found_rows" | b"lastval"
                | b"currval" | b"previous" => facts.add(Fact::ReadsEarlierResult),
                b"autocommit" => facts.add(Fact::SetsAutocommit),
                b"temporary" => facts.add(Fact::UsesTemporary),
                _ => {}
            },
            Dialect::Sqlite => match name.as_bytes() {
                b"changes" | b"total_changes" => facts.add(Fact::ReadsEarlierResult),
                b"temp" | b"temporary" => facts.add(Fact::UsesTemporary),
                _ => {}
            },
        }
    }

    fn keyword(&mut self, word: &Token<'_>, previous: Option<&Token<'_>>, mut rest: Cursor<'_>) {
        let facts = &mut self.facts;
        match word.key.as_bytes() {
            b"set" | b"reset" if rest.is_postgres() => {
                settings::read_set(facts, rest, opens_statement(previous));
            }
            b"deferred" if rest.is_postgres() => facts.add(Fact::DefersConstraints),
            b"add" if rest.is_postgres() && rest.at("value") => facts.add(Fact::AddsEnumValue),
            b"replace" | b"merge" => facts.add(Fact::ReplacesRows),
            // The rest describe the statement itself, and not the code in its strings.
            _ if self.string_depth > 0 => {}
            b"concurrently" => facts.add(Fact::Concurrently),
            b"select" => facts.add(Fact::Selects),
            b"as" if facts.is_definition() => facts.add(Fact::DefinedAs),
            b"for" if rest.at("update") => facts.add(Fact::LockingRead),
            b"drop" if word.depth == 0 && matches!(rest.key(), "foreign" | "constraint") => {
                facts.add(Fact::DropsConstraint);
            }
            b"use" if rest.is_mysql() && previous.is_none_or(|token| token.key == ";") => {
                facts.uses_database = rest.ident().map(|database| database.text);
            }
            _ => {}
        }
    }
}

fn opens_statement(previous: Option<&Token<'_>>) -> bool {
    previous.is_none_or(|token| matches!(token.key, ";" | "begin" | "then" | "else" | "loop"))
}
