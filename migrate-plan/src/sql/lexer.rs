//! Cuts a text into tokens, by each dialect's rules.

use super::quoting::Quoting;
use super::span::Span;
use super::token::{Kind, Token, pair_brackets};
use crate::dialect::Dialect;

/// An iterator over a text's tokens, comments included. A statement splitter steers it through the
/// public fields; other callers want [`SqlText`](super::SqlText).
pub struct Lexer<'a> {
    text: &'a str,
    lower: &'a str,
    dialect: Dialect,
    /// The offset at which the search for the next token starts.
    pub at: usize,
    /// The settings that decide where a string ends.
    pub quoting: Quoting,
    /// The terminator that MySQL's `DELIMITER` has chosen in place of the semicolon.
    pub delimiter: Option<&'a str>,
    /// Whether one of MySQL's executable comments is open.
    pub in_executable_comment: bool,
    /// Whether no statement is open. There the MySQL client takes `--` for a comment even with no
    /// space after it.
    pub between_statements: bool,
    external_body: ExternalBody,
}

/// How near a MySQL statement is to the body in `LANGUAGE JAVASCRIPT … AS $$ … $$`. Anywhere else
/// `$` is a letter.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ExternalBody {
    Unannounced,
    Announced,
    Next,
}

impl ExternalBody {
    fn after(self, token: &Token<'_>) -> Self {
        match (self, token.kind, token.key) {
            (_, Kind::LineComment | Kind::BlockComment, _) => self,
            (_, _, "language") => Self::Announced,
            (Self::Announced, _, "as") => Self::Next,
            (Self::Next, ..) | (_, Kind::Delimiter, _) | (_, _, ";" | "from" | "select") => {
                Self::Unannounced
            }
            _ => self,
        }
    }
}

impl<'a> Lexer<'a> {
    /// `lower` is `text` with its ASCII letters in lower case.
    pub fn new(text: &'a str, lower: &'a str, dialect: Dialect, quoting: Quoting) -> Self {
        Self {
            text,
            lower,
            dialect,
            at: 0,
            quoting,
            delimiter: None,
            in_executable_comment: false,
            between_statements: false,
            external_body: ExternalBody::Unannounced,
        }
    }

    /// The tokens of a part of the text, without comments, and with their brackets paired.
    pub fn tokens_in(mut self, span: Span) -> Vec<Token<'a>> {
        self.text = &self.text[..span.end];
        self.at = span.start;
        let mut tokens: Vec<_> = self
            .filter(|token| {
                !matches!(
                    token.kind,
                    Kind::LineComment | Kind::BlockComment | Kind::ExecutableComment
                )
            })
            .collect();
        pair_brackets(&mut tokens);
        tokens
    }

    /// Consumes the rest of the line, but not its break.
    pub fn rest_of_line(&mut self) -> &'a str {
        let start = self.at;
        self.at = self.text[start..]
            .find('\n')
            .map_or(self.text.len(), |length| start + length);
        &self.text[start..self.at]
    }

    fn byte(&self, at: usize) -> u8 {
        let bytes = self.text.as_bytes();
        if at < bytes.len() { bytes[at] } else { 0 }
    }

    fn delimiter_at(&self, at: usize) -> bool {
        match self.delimiter {
            Some(delimiter) => self.text.as_bytes()[at..].starts_with(delimiter.as_bytes()),
            None => false,
        }
    }

    /// The kind and the end of the token at `start`.
    fn scan(&mut self, start: usize) -> (Kind, usize) {
        let mysql = matches!(self.dialect, Dialect::MySql);
        let postgres = matches!(self.dialect, Dialect::Postgres);
        if self.external_body == ExternalBody::Next
            && self.byte(start) == b'$'
            && let body @ (Kind::String, _) = self.dollar_quoted(start)
        {
            return body;
        }
        if self.delimiter_at(start) {
            return (Kind::Delimiter, start + self.delimiter.map_or(0, str::len));
        }
        match (self.byte(start), self.byte(start + 1)) {
            (b'-', b'-') if !mysql || self.between_statements || self.byte(start + 2) <= b' ' => {
                self.line_comment(start)
            }
            (b'#', _) if mysql => self.line_comment(start),
            (b'/', b'*') => self.block_comment(start),
            (b'*', b'/') if self.in_executable_comment => {
                self.in_executable_comment = false;
                (Kind::ExecutableComment, start + 2)
            }
            (b'\'', _) => self.quoted(start, Kind::String, self.quoting.backslash_escapes),
            (b'e' | b'E', b'\'') if postgres => self.quoted(start + 1, Kind::String, true),
            (b'x' | b'X' | b'b' | b'B', b'\'') => self.quoted(start + 1, Kind::String, false),
            (b'u' | b'U', b'&') if postgres && self.byte(start + 2) == b'"' => {
                self.quoted(start + 2, Kind::QuotedName, false)
            }
            (b'"', _) if mysql && !self.quoting.ansi_quotes => {
                self.quoted(start, Kind::String, self.quoting.backslash_escapes)
            }
            (b'"', _) => self.quoted(start, Kind::QuotedName, false),
            (b'`', _) if !postgres => self.quoted(start, Kind::QuotedName, false),
            (b'[', _) if !postgres && !mysql => self.until(start + 1, "]", Kind::QuotedName),
            (b'$', _) if postgres => self.dollar_quoted(start),
            (b'@', next) if mysql => (
                Kind::Variable,
                self.word_end(start + 1 + usize::from(next == b'@')),
            ),
            (b'0'..=b'9', _) => self.number(start),
            (b'a'..=b'z' | b'A'..=b'Z' | b'_' | b'$' | 0x80.., _) => {
                (Kind::Word, self.word_end(start + 1))
            }
            (b':', b':' | b'=')
            | (b'|', b'|')
            | (b'<', b'>' | b'=' | b'<')
            | (b'>' | b'!', b'=')
            | (b'>' | b'=', b'>') => (Kind::Symbol, start + 2),
            _ => (Kind::Symbol, start + 1),
        }
    }

    fn word_end(&self, mut at: usize) -> usize {
        while let b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'$' | 0x80.. = self.byte(at)
            && !self.delimiter_at(at)
        {
            at += 1;
        }
        at
    }

    fn number(&self, start: usize) -> (Kind, usize) {
        let mut end = start;
        while self.byte(end).is_ascii_digit()
            || (self.byte(end) == b'.' && self.byte(end + 1).is_ascii_digit())
        {
            end += 1;
        }
        if self.byte(end) == b'$' && self.dialect == Dialect::Postgres {
            return (Kind::Number, end);
        }
        let word_end = self.word_end(end);
        // MySQL's names may open with digits.
        if word_end > end && self.dialect == Dialect::MySql {
            let has_radix = matches!(
                self.lower.as_bytes()[start..word_end],
                [b'0', b'x' | b'b', ..]
            );
            let letters = self.lower[end..word_end].trim_end_matches(|c: char| c.is_ascii_digit());
            let has_exponent = letters == "e";
            if !has_radix && !has_exponent {
                return (Kind::Word, word_end);
            }
        }
        (Kind::Number, word_end)
    }

    fn line_comment(&self, start: usize) -> (Kind, usize) {
        let mut end = start;
        let stops_at_return = self.dialect == Dialect::Postgres;
        let bytes = self.text.as_bytes();
        while end < bytes.len() && bytes[end] != b'\n' && !(stops_at_return && bytes[end] == b'\r')
        {
            end += 1;
        }
        (Kind::LineComment, end)
    }

    fn block_comment(&mut self, start: usize) -> (Kind, usize) {
        let rest = &self.text[start + 2..];
        if self.dialect == Dialect::MySql
            && let Some(code) = rest.strip_prefix('!').or_else(|| rest.strip_prefix("M!"))
            // No server has this version: mariadb-dump uses it to talk to its own client.
            && !code.starts_with("999999")
        {
            self.in_executable_comment = true;
            let digits = code.bytes().take(6).take_while(u8::is_ascii_digit).count();
            let version_length = if digits >= 5 { digits } else { 0 };
            return (
                Kind::ExecutableComment,
                self.text.len() - code.len() + version_length,
            );
        }
        if self.dialect != Dialect::Postgres {
            return self.until(start + 2, "*/", Kind::BlockComment);
        }
        let mut depth = 1_usize;
        let mut at = start + 2;
        while at < self.text.len() {
            match (self.byte(at), self.byte(at + 1)) {
                (b'*', b'/') if depth == 1 => return (Kind::BlockComment, at + 2),
                (b'*', b'/') => {
                    depth -= 1;
                    at += 2;
                }
                (b'/', b'*') => {
                    depth += 1;
                    at += 2;
                }
                _ => at += 1,
            }
        }
        (Kind::Unclosed, self.text.len())
    }

    fn quoted(&self, open: usize, kind: Kind, backslash_escapes: bool) -> (Kind, usize) {
        let bytes = self.text.as_bytes();
        let quote = bytes[open];
        let mut at = open + 1;
        while at < bytes.len() {
            if bytes[at] != quote {
                at += if backslash_escapes && bytes[at] == b'\\' {
                    2
                } else {
                    1
                };
            } else if self.byte(at + 1) == quote {
                at += 2;
            } else if backslash_escapes && let Some(resumed) = self.continued_string(at + 1) {
                at = resumed;
            } else {
                return (kind, at + 1);
            }
        }
        (Kind::Unclosed, bytes.len())
    }

    /// PostgreSQL carries an E-string's escapes over to a string on the next line.
    fn continued_string(&self, from: usize) -> Option<usize> {
        if self.dialect != Dialect::Postgres {
            return None;
        }
        let next = self.text.len() - self.text[from..].trim_ascii_start().len();
        let continues = self.byte(next) == b'\'' && self.text[from..next].contains('\n');
        if continues { Some(next + 1) } else { None }
    }

    fn dollar_quoted(&self, start: usize) -> (Kind, usize) {
        let mut end = start + 1;
        while matches!(self.byte(end), b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | 0x80..) {
            end += 1;
        }
        if self.byte(end) != b'$' || self.byte(start + 1).is_ascii_digit() {
            return (Kind::Symbol, start + 1);
        }
        self.until(end + 1, &self.text[start..=end], Kind::String)
    }

    fn until(&self, from: usize, closer: &str, kind: Kind) -> (Kind, usize) {
        self.text[from..]
            .find(closer)
            .map_or((Kind::Unclosed, self.text.len()), |at| {
                (kind, from + at + closer.len())
            })
    }
}

impl<'a> Iterator for Lexer<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        loop {
            match self.byte(self.at) {
                b' ' | b'\t'..=b'\r' => self.at += 1,
                // Joined files leave byte-order marks between statements, and editors leave
                // no-break spaces.
                0x80.. if self.between_statements => match self.text[self.at..].chars().next() {
                    Some(blank) if blank == '\u{feff}' || blank.is_whitespace() => {
                        self.at += blank.len_utf8()
                    }
                    _ => break,
                },
                _ => break,
            }
        }
        let start = self.at;
        if start >= self.text.len() {
            return None;
        }
        let (kind, end) = self.scan(start);
        self.at = end;
        let key = if matches!(kind, Kind::Word | Kind::Symbol) {
            &self.lower[start..end]
        } else {
            ""
        };
        let token = Token {
            kind,
            text: &self.text[start..end],
            key,
            span: Span { start, end },
            depth: 0,
            group_length: 0,
        };
        if matches!(self.dialect, Dialect::MySql) {
            self.external_body = self.external_body.after(&token);
        }
        Some(token)
    }
}
