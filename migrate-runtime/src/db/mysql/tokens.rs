//! Reading and editing SQL that the server has printed, by way of the shared lexer.

use std::ops::Range;

use migrate_plan::Dialect;
pub(super) use migrate_plan::sql::{Kind as TokenKind, Token, find_phrase};
use migrate_plan::sql::{Quoting, SqlText};

/// The tokens of `sql` under the default `sql_mode`.
pub(super) fn tokens(sql: &str) -> Vec<Token<'_>> {
    tokens_under(sql, "")
}

/// Executable comments are skipped, so that what the server prints in them is kept as it is. The
/// tokens borrow from `sql` alone and so have no `key`: compare them with [`Token::is`].
pub(super) fn tokens_under<'a>(sql: &'a str, sql_mode: &str) -> Vec<Token<'a>> {
    let text = SqlText::new(sql, Dialect::MySql).with_quoting(Quoting::of_sql_mode(sql_mode));
    let mut tokens = Vec::new();
    for token in text.tokens_outside_executable_comments() {
        tokens.push(Token {
            kind: token.kind,
            text: token.span.of(sql),
            key: "",
            span: token.span,
            depth: token.depth,
            group_length: token.group_length,
        });
    }
    tokens
}

/// Where the string literals are in text that may not be UTF-8.
pub(super) fn string_ranges(sql: &[u8]) -> Vec<Range<usize>> {
    let text = SqlText::of_bytes(sql, Dialect::MySql);
    let mut strings = text.tokens_outside_executable_comments();
    strings.retain(|token| token.kind == TokenKind::String);
    strings.iter().map(|string| string.span.range()).collect()
}

/// Whether the token at `at` is one of `words`.
pub(super) fn is_at(tokens: &[Token<'_>], at: usize, words: &[&str]) -> bool {
    tokens.get(at).is_some_and(|token| token.is_any(words))
}

/// Whether the token just before `at` is one of `words`.
pub(super) fn is_before(tokens: &[Token<'_>], at: usize, words: &[&str]) -> bool {
    at > 0 && is_at(tokens, at - 1, words)
}

/// The value of a string literal as the server prints it.
pub(super) fn unescaped(literal: &[u8]) -> Vec<u8> {
    let [_, inside @ .., _] = literal else {
        return Vec::new();
    };
    let mut inside = inside.iter().copied();
    let mut value = Vec::new();
    while let Some(byte) = inside.next() {
        value.push(match byte {
            b'\'' => inside.next().unwrap_or(byte),
            b'\\' => match inside.next().unwrap_or(byte) {
                b'0' => 0,
                b'n' => b'\n',
                b'r' => b'\r',
                b'Z' => 0x1a,
                other => other,
            },
            _ => byte,
        });
    }
    value
}

/// `sql` with some ranges replaced. They must be in order, and must not overlap.
pub(super) fn edited(sql: &str, edits: impl IntoIterator<Item = (Range<usize>, String)>) -> String {
    let mut result = String::with_capacity(sql.len());
    let mut copied = 0;
    for (range, replacement) in edits {
        result.push_str(&sql[copied..range.start]);
        result.push_str(&replacement);
        copied = range.end;
    }
    result + &sql[copied..]
}
