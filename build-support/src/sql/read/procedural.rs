//! Blocks that run at once: PostgreSQL's `DO`, and MariaDB's `BEGIN NOT ATOMIC` and its kin.

use migrate_plan::sql::{Cursor, Kind, Object, Span, SqlText, Token};
use migrate_plan::{Dialect, StatementKind};

use super::reader::{Outcome, Reader};
use crate::sql::action::Action;
use crate::sql::block;
use crate::sql::server_wide::is_server_wide;
use crate::sql::transaction_state::TransactionState;

/// SQL inside strings inside strings is read no deeper than this, which keeps the time linear.
const STRING_DEPTH: usize = 4;

impl Reader {
    pub(super) fn do_block(&mut self, cursor: Cursor<'_>) -> Outcome {
        let language = cursor
            .after("language")
            .and_then(|mut language| language.advance());
        if language.is_some_and(|language| !language.unquoted().eq_ignore_ascii_case("plpgsql")) {
            return None;
        }
        let body = cursor
            .tokens
            .iter()
            .filter(|token| token.kind == Kind::String)
            .max_by_key(|token| token.text.len())?;
        self.sql_in_string(body, cursor.dialect)
    }

    /// Reads a string's content as a block. A single statement is a block too.
    fn sql_in_string(&mut self, string: &Token<'_>, dialect: Dialect) -> Outcome {
        let has_escapes = !string.text.starts_with('$') && string.text.contains('\\');
        if has_escapes || self.string_depth >= STRING_DEPTH {
            return None;
        }
        let text = string.unquoted();
        let body = SqlText::new(&text, dialect);
        let mut tokens = body.tokens();
        let offset = string.span.start + string.inner().start;
        for token in &mut tokens {
            token.span = Span::new(token.span.start + offset, token.span.end + offset);
        }
        self.string_depth += 1;
        let kind = self.block(Cursor::new(&tokens, dialect));
        self.string_depth -= 1;
        if tokens.last().is_none_or(|last| last.kind != Kind::Unclosed) {
            Some(kind)
        } else {
            None
        }
    }

    pub(super) fn block(&mut self, cursor: Cursor<'_>) -> StatementKind {
        self.is_block = true;
        let mut kind = StatementKind::Schema;
        let mut is_declaring = false;
        for mut part in block::parts(cursor) {
            loop {
                let step = block::step(part);
                for expression in step.expressions {
                    self.expression(expression);
                }
                is_declaring &= !step.begins;
                part = step.statement;
                if !(part.is_postgres() && part.eat("declare")) {
                    break;
                }
                is_declaring = true;
            }
            if is_declaring {
                self.expression(part);
            } else if part.is_postgres() && matches!(part.key(), "commit" | "rollback") {
                kind = StatementKind::OutsideTransaction;
            } else {
                self.block_statement(part);
            }
        }
        // No `BEGIN` followed, so that was SQL's own `DECLARE`, and the rest were statements.
        if is_declaring {
            self.push(Action::Unknown);
        }
        kind
    }

    fn block_statement(&mut self, mut cursor: Cursor<'_>) {
        let mut target = cursor;
        let is_assignment = target.object().is_some() && matches!(target.key(), ":=" | "=" | "[");
        match cursor.key() {
            _ if cursor.is_empty() => {}
            _ if is_assignment => self.calls(cursor),
            "execute" => {
                cursor.eat_any(&["execute immediate", "execute"]);
                self.dynamic(cursor);
            }
            "perform" | "raise" | "assert" | "return" | "exit" | "continue" | "null" | "open"
            | "declare" | "leave" | "iterate" | "resignal" => {
                self.transaction_state
                    .extend(TransactionState::of_statement(cursor));
                self.expression(cursor);
            }
            _ => {
                self.statement(cursor);
            }
        }
    }

    /// A condition, or the query of a loop or cursor.
    fn expression(&mut self, mut cursor: Cursor<'_>) {
        self.calls(cursor);
        loop {
            cursor.take_until(&["execute", "in", "for", "is"]);
            match cursor.advance().map(|token| token.key) {
                Some("execute") => return self.dynamic(cursor),
                Some(_) if may_write(cursor) => break,
                Some(_) => {}
                None => return,
            }
        }
        self.statement(cursor);
    }

    /// Notes what the opening words of a statement show, in a string from which the rest of it is
    /// put together.
    fn fragment(&mut self, string: &Token<'_>, dialect: Dialect) {
        let text = string.unquoted();
        let fragment = SqlText::new(&text, dialect);
        let tokens = fragment.tokens();
        let opening = Cursor::new(&tokens, dialect);
        self.transaction_state
            .extend(TransactionState::of_statement(opening));
        self.is_server_wide |= is_server_wide(opening);
    }

    /// `EXECUTE`: read where it is one plain string, and otherwise unknown.
    fn dynamic(&mut self, mut cursor: Cursor<'_>) {
        self.calls(cursor);
        let command = cursor.take_until(&["into", "using"]);
        if let [
            string @ Token {
                kind: Kind::String, ..
            },
        ] = command.tokens
            && self.sql_in_string(string, cursor.dialect).is_some()
        {
            return;
        }
        for string in command
            .tokens
            .iter()
            .filter(|token| token.kind == Kind::String)
        {
            self.fragment(string, cursor.dialect);
        }
        // The runtime must commit after a new enum value, even if it cannot tell which.
        if let Some(string) = command.tokens.iter().find(|token| adds_enum_value(token)) {
            let object = Object {
                span: string.span,
                ..Default::default()
            };
            self.push(Action::AddEnumValue {
                object,
                value: String::new(),
            });
        }
        self.push(Action::Unknown);
    }
}

/// Whether what a loop or cursor runs over can be more than a plain query.
fn may_write(mut query: Cursor<'_>) -> bool {
    query.eat_all(&["("]);
    match query.key() {
        "insert" | "delete" | "merge" | "with" | "explain" | "call" => true,
        // Without `SET`, the word ends a `SELECT … FOR UPDATE`.
        "update" => query.has("set"),
        _ => false,
    }
}

fn adds_enum_value(token: &Token<'_>) -> bool {
    token.kind == Kind::String
        && token
            .text
            .to_ascii_lowercase()
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
            .contains("add value")
}
