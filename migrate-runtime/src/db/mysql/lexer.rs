//! Tokens of the SQL that the server prints or has accepted. Comments are skipped.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    QuotedName,
    String,
    Symbol,
}

#[derive(Clone, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub span: Range<usize>,
    /// How many parentheses are open around it. A parenthesis does not count itself.
    pub depth: usize,
}

pub(super) fn tokens(sql: &str) -> Vec<Token<'_>> {
    tokens_under(sql, "")
}

pub(super) fn tokens_under<'a>(sql: &'a str, sql_mode: &str) -> Vec<Token<'a>> {
    let mut depth = 0_usize;
    let token = |(kind, span): (Kind, Range<usize>)| {
        let text = &sql[span.clone()];
        depth = depth.saturating_sub(usize::from(text == ")"));
        let token = Token {
            kind,
            text,
            span,
            depth,
        };
        depth += usize::from(text == "(");
        token
    };
    spans(sql.as_bytes(), sql_mode)
        .into_iter()
        .map(token)
        .collect()
}

/// For text that may not be UTF-8.
pub(super) fn spans(sql: &[u8], sql_mode: &str) -> Vec<(Kind, Range<usize>)> {
    let (ansi_quotes, escapes) = (
        sql_mode.contains("ANSI_QUOTES"),
        !sql_mode.contains("NO_BACKSLASH_ESCAPES"),
    );
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..);
    let (mut found, mut at) = (Vec::new(), 0);
    while at < sql.len() {
        let rest = &sql[at..];
        let line = || {
            rest.iter()
                .position(|&byte| byte == b'\n')
                .unwrap_or(rest.len())
        };
        let body_length = match found.last() {
            Some((Kind::Word, span))
                if rest[0] == b'$' && sql[Range::clone(span)].eq_ignore_ascii_case(b"AS") =>
            {
                dollar_quoted_length(rest)
            }
            _ => None,
        };
        let (kind, length) = match rest {
            [b'#', ..] | [b'-', b'-', 0..=b' ', ..] => (None, line()),
            [b'/', b'*', inside @ ..] => (
                None,
                inside
                    .windows(2)
                    .position(|pair| pair == b"*/")
                    .map_or(rest.len(), |end| end + 4),
            ),
            [0..=b' ', ..] => (None, 1),
            [b'`', ..] => (Some(Kind::QuotedName), quoted_length(rest, false)),
            [b'"', ..] if ansi_quotes => (Some(Kind::QuotedName), quoted_length(rest, false)),
            [b'\'' | b'"', ..] => (Some(Kind::String), quoted_length(rest, escapes)),
            [b'$', ..] if body_length.is_some() => (Some(Kind::String), body_length.unwrap_or(1)),
            [first, ..] if is_word(first) => (
                Some(Kind::Word),
                rest.iter().take_while(|byte| is_word(byte)).count(),
            ),
            _ => (Some(Kind::Symbol), 1),
        };
        found.extend(kind.map(|kind| (kind, at..at + length)));
        at += length;
    }
    found
}

/// MySQL prints the body of a JavaScript routine or library between `$$` or `$tag$`.
fn dollar_quoted_length(text: &[u8]) -> Option<usize> {
    let tag_length = text[1..]
        .iter()
        .take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_')
        .count();
    let quote = text
        .get(..tag_length + 2)
        .filter(|quote| quote.ends_with(b"$"))?;
    let body_length = text[quote.len()..]
        .windows(quote.len())
        .position(|window| window == quote)?;
    Some(body_length + 2 * quote.len())
}

fn quoted_length(text: &[u8], escapes: bool) -> usize {
    let (quote, mut at) = (text[0], 1);
    while let Some(&byte) = text.get(at) {
        if byte == b'\\' && escapes || byte == quote && text.get(at + 1) == Some(&quote) {
            at += 2;
        } else if byte == quote {
            return at + 1;
        } else {
            at += 1;
        }
    }
    text.len()
}

/// The value of a string literal as the server prints it.
pub(super) fn unescaped(literal: &[u8]) -> Vec<u8> {
    let mut inside = literal
        .get(1..literal.len().saturating_sub(1))
        .unwrap_or_default()
        .iter()
        .copied();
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

/// `sql` with some stretches replaced. They are in order, and do not overlap.
pub(super) fn edited(sql: &str, edits: impl IntoIterator<Item = (Range<usize>, String)>) -> String {
    let (mut result, mut copied) = (String::with_capacity(sql.len()), 0);
    for (span, replacement) in edits {
        result.extend([&sql[copied..span.start], &replacement]);
        copied = span.end;
    }
    result + &sql[copied..]
}

impl Token<'_> {
    /// Whether it is this keyword or symbol.
    pub fn is(&self, wanted: &str) -> bool {
        self.text.eq_ignore_ascii_case(wanted)
    }

    pub fn is_any(&self, wanted: &[&str]) -> bool {
        wanted.iter().any(|wanted| self.is(wanted))
    }

    /// The name it spells, if it can be one.
    pub fn name(&self) -> Option<String> {
        match self.kind {
            Kind::Word => Some(self.text.to_owned()),
            Kind::QuotedName => {
                let quote = &self.text[..1];
                Some(
                    self.text[1..]
                        .strip_suffix(quote)?
                        .replace(&quote.repeat(2), quote),
                )
            }
            Kind::String | Kind::Symbol => None,
        }
    }
}

/// Where these keywords stand in a row, outside any parentheses.
pub(super) fn find_phrase(tokens: &[Token<'_>], phrase: &[&str]) -> Option<usize> {
    let matches = |run: &[Token<'_>]| {
        run[0].depth == 0 && run.iter().zip(phrase).all(|(token, word)| token.is(word))
    };
    tokens.windows(phrase.len()).position(matches)
}
