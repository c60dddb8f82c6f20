//! Tokens → actions. A reader returns `None` for what it cannot follow, which becomes [`Action::Unknown`].

mod alter;
pub(crate) mod column;
mod create;
mod object;
mod procedural;
mod session;
mod write;

use std::collections::HashSet;

use migrate_plan::sql::{Cursor, Kind, Token};
use migrate_plan::{Dialect, Name, StatementKind};

use super::action::{Action, Reading};
use super::block;
use super::server_wide::is_server_wide;
use super::transaction_state::TransactionState;
use crate::limits;

/// Reads one statement, whose brackets are paired.
pub(crate) fn read(tokens: &[Token<'_>], dialect: Dialect) -> Reading {
    let mut reader = Reader::default();
    let kind = reader.statement(Cursor::new(tokens, dialect));
    if tokens
        .last()
        .is_some_and(|last| last.kind == Kind::Unclosed)
    {
        reader.push(Action::Unknown);
    }
    Reading {
        kind,
        actions: reader.actions,
        is_block: reader.is_block,
        transaction_state: reader.transaction_state,
        is_server_wide: reader.is_server_wide,
        needs_autocommit: reader.needs_autocommit,
    }
}

#[derive(Default)]
struct Reader {
    actions: Vec<Action>,
    called: HashSet<Name>,
    is_block: bool,
    transaction_state: Vec<TransactionState>,
    is_server_wide: bool,
    needs_autocommit: bool,
    depth: usize,
    /// How many strings deep the SQL being read lies.
    string_depth: usize,
}

/// The statement's kind, if it could be read.
type Outcome = Option<StatementKind>;

impl Reader {
    fn statement(&mut self, cursor: Cursor<'_>) -> StatementKind {
        self.transaction_state
            .extend(TransactionState::of_statement(cursor));
        self.is_server_wide |= is_server_wide(cursor);
        self.depth += 1;
        let outcome = if self.depth > limits::NESTING {
            None
        } else {
            self.dispatch(cursor)
        };
        self.depth -= 1;
        outcome.unwrap_or_else(|| {
            self.push(Action::Unknown);
            StatementKind::Schema
        })
    }

    fn dispatch(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        if block::is_anonymous_block(cursor) {
            return Some(self.block(cursor));
        }
        if matches!(
            cursor.key(),
            "select"
                | "values"
                | "table"
                | "with"
                | "("
                | "insert"
                | "replace"
                | "update"
                | "delete"
                | "merge"
        ) {
            let kind = self.data(cursor);
            self.calls(cursor);
            return kind;
        }
        let verb = cursor.advance()?.key;
        match verb {
            "create" => self.create(cursor),
            "alter" => self.alter(cursor),
            "drop" => self.drop(cursor),
            "rename" => self.rename_tables(cursor),
            "truncate" => self.truncate(cursor),
            "copy" => self.copy(cursor),
            "load" if cursor.is_mysql() => self.load(cursor),
            "refresh" => self.refresh(cursor),
            "comment" | "security" => self.comment(cursor),
            "grant" | "revoke" => self.grant(cursor),
            "do" if cursor.is_postgres() => self.do_block(cursor),
            "do" => {
                self.calls(cursor);
                Some(StatementKind::Data)
            }
            "call" => {
                let mut name = cursor;
                self.call(name.object()?.name);
                self.calls(cursor);
                None
            }
            "set" => self.set(cursor),
            "pragma" => self.pragma(cursor),
            _ => self.utility(verb, cursor),
        }
    }

    fn push(&mut self, action: Action) {
        self.actions.push(action);
    }

    fn call(&mut self, name: Name) {
        if name.name.is_empty() {
            self.push(Action::Unknown);
        } else if self.called.insert(name.clone()) {
            self.push(Action::Call(name));
        }
    }

    /// Notes the routines in expressions that run now.
    fn calls(&mut self, cursor: Cursor<'_>) {
        let names = called_routines(cursor);
        if !names.is_empty() {
            self.transaction_state
                .extend(TransactionState::of_calls(cursor));
        }
        if names.iter().any(|name| name.name == "set_config")
            && cursor
                .tokens
                .iter()
                .any(|token| token.text == "'search_path'")
        {
            self.push(Action::SearchPath(None));
        }
        names.into_iter().for_each(|name| self.call(name));
    }
}

/// Each `name(` that can be a call. A name that cannot be read is empty.
fn called_routines(cursor: Cursor<'_>) -> Vec<Name> {
    let tokens = cursor.tokens;
    let mut names = Vec::new();
    for at in 1..tokens.len() {
        if !matches!(tokens[at].key.as_bytes(), b"(")
            || !matches!(tokens[at - 1].kind, Kind::Word | Kind::QuotedName)
        {
            continue;
        }
        let is_qualified = at >= 3 && tokens[at - 2].key == ".";
        let start = if is_qualified { at - 3 } else { at - 1 };
        let before = if start > 0 { tokens[start - 1].key } else { "" };
        if matches!(before, "into" | "::" | "as" | "references")
            || (!is_qualified && is_syntax(tokens[at - 1].key))
        {
            continue;
        }
        names.push(
            Cursor::new(&tokens[start..at], cursor.dialect)
                .object()
                .unwrap_or_default()
                .name,
        );
    }
    names
}

/// Words that a parenthesis follows without calling anything.
fn is_syntax(word: &str) -> bool {
    matches!(
        word,
        "values"
            | "in"
            | "exists"
            | "and"
            | "or"
            | "not"
            | "as"
            | "on"
            | "from"
            | "join"
            | "where"
            | "select"
            | "set"
            | "using"
            | "when"
            | "then"
            | "else"
            | "case"
            | "any"
            | "all"
            | "some"
            | "array"
            | "row"
            | "cast"
            | "over"
            | "filter"
            | "by"
            | "union"
            | "except"
            | "intersect"
            | "distinct"
            | "lateral"
            | "conflict"
            | "check"
            | "default"
            | "having"
            | "between"
            | "like"
            | "limit"
            | "returning"
            | "insert"
            | "materialized"
            | "group"
            | "unique"
            | "key"
            | "varchar"
            | "char"
            | "numeric"
            | "decimal"
    )
}
