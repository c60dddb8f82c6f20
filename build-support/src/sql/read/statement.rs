//! Hands a statement to the reader for its first word.

use migrate_plan::sql::{Cursor, Kind, Token};
use migrate_plan::{Dialect, StatementKind};

use super::reader::{Outcome, Reader};
use crate::limits;
use crate::sql::action::{Action, Reading};
use crate::sql::block;
use crate::sql::server_wide::is_server_wide;
use crate::sql::transaction_state::TransactionState;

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

impl Reader {
    pub(super) fn statement(&mut self, cursor: Cursor<'_>) -> StatementKind {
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
}
