//! The privileges that `SHOW GRANTS` lists.

use crate::db::mysql::server::Server;
use crate::db::mysql::tokens::{Token, find_phrase, tokens};

pub(super) const ALL: &str = "ALL PRIVILEGES";

#[derive(Debug, Default)]
pub(super) struct Privileges {
    pub global: Vec<String>,
    pub on_own_database: Vec<String>,
    /// MySQL can revoke a global privilege on one database.
    revoked_on_own_database: Vec<String>,
    /// Every grant on a database or a table, ours included. A foreign key may need one of them.
    scoped: Vec<ScopedGrant>,
}

#[derive(Debug)]
struct ScopedGrant {
    /// This is a `LIKE` pattern, unless a table is named.
    database: String,
    table: Option<String>,
    privileges: Vec<String>,
    is_revoked: bool,
}

impl Privileges {
    /// Adds one line of `SHOW GRANTS`. Those about roles, routines and proxies are skipped.
    pub fn add_line(&mut self, line: &str, server: &Server) {
        let tokens = tokens(line);
        let Some(on) = find_phrase(&tokens, &["ON"]) else {
            return;
        };
        let Some([database, dot, table]) = tokens.get(on + 1..on + 4) else {
            return;
        };
        if !dot.is(".") {
            return;
        }
        let list = tokens[1..on].split(|token| token.depth == 0 && token.is(","));
        let privileges: Vec<_> = list.map(privilege_name).collect();
        let Some(database) = database.name() else {
            self.global.extend(privileges);
            return;
        };
        let table = table.name();
        let is_revoked = tokens[0].is("REVOKE");
        if table.is_none() && like(&server.fold(&database), &server.fold(&server.database)) {
            if is_revoked {
                self.revoked_on_own_database.extend_from_slice(&privileges);
            } else {
                self.on_own_database.extend_from_slice(&privileges);
            }
        }
        self.scoped.push(ScopedGrant {
            database,
            table,
            privileges,
            is_revoked,
        });
    }

    /// Whether the account has `privilege` on the whole of our database.
    pub fn has(&self, privilege: &str) -> bool {
        let is_revoked = includes(&self.revoked_on_own_database, privilege);
        includes(&self.on_own_database, privilege) || (self.has_global(privilege) && !is_revoked)
    }

    pub fn has_global(&self, privilege: &str) -> bool {
        includes(&self.global, privilege)
    }

    /// Whether the account has one of `wanted` on a table in any database.
    pub fn has_any_on_table(&self, wanted: &[&str], database: &str, table: &str) -> bool {
        let suffices = |held: &[String]| wanted.iter().any(|privilege| includes(held, privilege));
        let mut is_revoked = false;
        for grant in &self.scoped {
            if grant.applies_to(database, table) && suffices(&grant.privileges) {
                if !grant.is_revoked {
                    return true;
                }
                is_revoked = true;
            }
        }
        suffices(&self.global) && !is_revoked
    }
}

impl ScopedGrant {
    fn applies_to(&self, database: &str, table: &str) -> bool {
        match &self.table {
            Some(own) => self.database == database && own == table,
            None => like(&self.database, database),
        }
    }
}

/// The names of columns may follow a privilege, in parentheses.
fn privilege_name(tokens: &[Token<'_>]) -> String {
    let words = tokens.iter().take_while(|token| !token.is("("));
    words.map(|word| word.text).collect::<Vec<_>>().join(" ")
}

fn includes(held: &[String], wanted: &str) -> bool {
    held.iter()
        .any(|privilege| privilege == wanted || privilege == ALL)
}

fn like(pattern: &str, name: &str) -> bool {
    let mut wanted = pattern.chars();
    let mut letters = name.chars();
    match wanted.next() {
        None => name.is_empty(),
        Some('%') => {
            like(wanted.as_str(), name)
                || (letters.next().is_some() && like(pattern, letters.as_str()))
        }
        Some('_') => letters.next().is_some() && like(wanted.as_str(), letters.as_str()),
        Some(first) => {
            let letter = if first == '\\' {
                wanted.next().unwrap_or(first)
            } else {
                first
            };
            letters.next() == Some(letter) && like(wanted.as_str(), letters.as_str())
        }
    }
}
