//! The way into the lexer for a caller that has only a string.

use std::borrow::Cow;

use super::lexer::Lexer;
use super::quoting::Quoting;
use super::span::Span;
use super::token::{Kind, Token, pair_brackets};
use crate::dialect::Dialect;

/// A text in some dialect, with the lower-case copy that its tokens borrow their keys from.
///
/// ```
/// use migrate_plan::{Dialect, sql::SqlText};
///
/// let text = SqlText::new("DO 'BEGIN END' -- a block", Dialect::Postgres);
/// let tokens = text.tokens();
/// assert_eq!(tokens[0].key, "do");
/// assert_eq!(text.string_content(&tokens[1]).tokens()[0].key, "begin");
/// ```
#[derive(Clone, Debug)]
pub struct SqlText<'a> {
    text: Cow<'a, str>,
    lower: String,
    dialect: Dialect,
    quoting: Quoting,
}

impl<'a> SqlText<'a> {
    /// Reads `text` as a server with its default settings does.
    pub fn new(text: &'a str, dialect: Dialect) -> Self {
        Self::of_cow(Cow::Borrowed(text), dialect)
    }

    /// Reads text that may not be UTF-8. Each byte outside ASCII becomes `_`, so that the tokens'
    /// spans are offsets into `bytes`.
    pub fn of_bytes(bytes: &[u8], dialect: Dialect) -> Self {
        let mut text = String::with_capacity(bytes.len());
        for &byte in bytes {
            text.push(if byte.is_ascii() {
                char::from(byte)
            } else {
                '_'
            });
        }
        Self::of_cow(Cow::Owned(text), dialect)
    }

    fn of_cow(text: Cow<'a, str>, dialect: Dialect) -> Self {
        Self {
            lower: text.to_ascii_lowercase(),
            text,
            dialect,
            quoting: Quoting::of(dialect),
        }
    }

    /// Reads it as a session with these settings does.
    pub fn with_quoting(self, quoting: Quoting) -> Self {
        Self { quoting, ..self }
    }

    /// The text itself.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The tokens without comments, with their brackets paired. The code in MySQL's executable
    /// comments is among them.
    pub fn tokens(&self) -> Vec<Token<'_>> {
        self.lexer().tokens_in(Span::new(0, self.text.len()))
    }

    /// Like [`Self::tokens`], but skips MySQL's executable comments like any other comment.
    pub fn tokens_outside_executable_comments(&self) -> Vec<Token<'_>> {
        let mut tokens = Vec::new();
        let mut lexer = self.lexer();
        while let Some(token) = lexer.next() {
            let is_comment = matches!(
                token.kind,
                Kind::LineComment | Kind::BlockComment | Kind::ExecutableComment
            );
            if !is_comment && !lexer.in_executable_comment {
                tokens.push(token);
            }
        }
        pair_brackets(&mut tokens);
        tokens
    }

    /// The value of one of this text's strings, to be read as SQL in its turn.
    pub fn string_content(&self, string: &Token<'_>) -> SqlText<'static> {
        SqlText::of_string(string, self.dialect, self.quoting)
    }

    /// The value of a string that was read under `quoting`, to be read as SQL in its turn.
    pub fn of_string(string: &Token<'_>, dialect: Dialect, quoting: Quoting) -> Self {
        let has_escapes = match string.text.as_bytes() {
            [b'e' | b'E', b'\'', ..] => true,
            [b'\'' | b'"', ..] => quoting.backslash_escapes,
            _ => false,
        };
        let value = if string.kind == Kind::String && has_escapes {
            unescaped(string)
        } else {
            string.unquoted()
        };
        Self::of_cow(Cow::Owned(value), dialect).with_quoting(quoting)
    }

    /// An iterator over all tokens, comments included.
    pub fn lexer(&self) -> Lexer<'_> {
        Lexer::new(&self.text, &self.lower, self.dialect, self.quoting)
    }
}

/// Decodes the escapes that decide where words and nested strings end. Numeric ones are not
/// decoded.
fn unescaped(string: &Token<'_>) -> String {
    let quote = string.text.chars().next_back();
    let mut value = String::with_capacity(string.text.len());
    let mut letters = string.inner().of(string.text).chars().peekable();
    while let Some(letter) = letters.next() {
        if letter == '\\' {
            value.push(match letters.next() {
                Some('n') => '\n',
                Some('r') => '\r',
                Some('t') => '\t',
                other => other.unwrap_or(letter),
            });
            continue;
        }
        if Some(letter) == quote {
            letters.next_if_eq(&letter);
        }
        value.push(letter);
    }
    value
}
