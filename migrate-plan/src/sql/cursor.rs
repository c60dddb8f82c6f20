//! A reader's position in a statement. Searches step over brackets and `CASE … END`.

use super::span::Span;
use super::token::{Kind, Token};
use crate::dialect::Dialect;
use crate::name::Name;

/// The tokens of a statement that are still to be read. A copy can look ahead.
///
/// A *phrase* is one or more keywords in lower case, or symbols, with single spaces between them.
#[derive(Clone, Copy, Debug)]
pub struct Cursor<'a> {
    /// What is left to read.
    pub tokens: &'a [Token<'a>],
    /// The dialect that the tokens were read in.
    pub dialect: Dialect,
}

/// A name of one part, and where it stands.
#[derive(Clone, Debug, Default)]
pub struct Ident {
    /// The name without its quotes. PostgreSQL's unquoted names are folded to lower case.
    pub text: String,
    /// Where it stands.
    pub span: Span,
}

/// A name that may have a schema, and where it stands.
#[derive(Clone, Debug, Default)]
pub struct Object {
    /// The name's last two parts.
    pub name: Name,
    /// Where the whole name stands.
    pub span: Span,
}

impl<'a> Cursor<'a> {
    /// Starts at the first of `tokens`, whose brackets must be paired.
    pub fn new(tokens: &'a [Token<'a>], dialect: Dialect) -> Self {
        Self { tokens, dialect }
    }

    /// Whether every token has been read.
    pub fn is_empty(&self) -> bool {
        self.tokens.is_empty()
    }

    /// Whether the dialect is MySQL.
    pub fn is_mysql(&self) -> bool {
        matches!(self.dialect, Dialect::MySql)
    }

    /// Whether the dialect is PostgreSQL.
    pub fn is_postgres(&self) -> bool {
        matches!(self.dialect, Dialect::Postgres)
    }

    /// The next token's key.
    pub fn key(&self) -> &'a str {
        self.key_at(0)
    }

    /// The key of the token that comes after `ahead` others. Past the end it is empty.
    pub fn key_at(&self, ahead: usize) -> &'a str {
        if ahead < self.tokens.len() {
            self.tokens[ahead].key
        } else {
            ""
        }
    }

    /// The next token's kind.
    pub fn kind(&self) -> Option<Kind> {
        self.tokens.first().map(|token| token.kind)
    }

    /// From the first token left to the last.
    pub fn span(&self) -> Span {
        match self.tokens {
            [] => Span::default(),
            [only] => only.span,
            [first, .., last] => first.span.to(last.span),
        }
    }

    /// The tokens that lie inside `span`.
    pub fn within(self, span: Span) -> Self {
        let from = self
            .tokens
            .partition_point(|token| token.span.start < span.start);
        let to = self
            .tokens
            .partition_point(|token| token.span.end <= span.end);
        Self {
            tokens: &self.tokens[from..to.max(from)],
            ..self
        }
    }

    /// What follows the first `count` tokens.
    pub fn from(mut self, count: usize) -> Self {
        self.take(count);
        self
    }

    /// Whether `phrase` stands anywhere, also inside brackets.
    pub fn mentions(self, phrase: &str) -> bool {
        (0..self.tokens.len()).any(|at| self.from(at).at(phrase))
    }

    /// Consumes one token.
    pub fn advance(&mut self) -> Option<&'a Token<'a>> {
        let (first, rest) = self.tokens.split_first()?;
        self.tokens = rest;
        Some(first)
    }

    /// Consumes one token, or a bracket with all it holds.
    pub fn skip(&mut self) {
        if let [first, ..] = self.tokens {
            self.take(first.group_length + 1);
        }
    }

    /// Consumes `count` tokens, or as many as there are.
    pub fn take(&mut self, count: usize) -> Self {
        let (taken, rest) = self.tokens.split_at(if count < self.tokens.len() {
            count
        } else {
            self.tokens.len()
        });
        self.tokens = rest;
        Self {
            tokens: taken,
            dialect: self.dialect,
        }
    }

    /// Consumes all that is left.
    pub fn take_rest(&mut self) -> Self {
        self.take(self.tokens.len())
    }

    /// The tokens that start at `offset` in the text, or later.
    pub fn starting_at(self, offset: usize) -> Self {
        self.from(
            self.tokens
                .partition_point(|token| token.span.start < offset),
        )
    }

    /// Whether the words of `phrase`, which single spaces separate, come next.
    pub fn at(&self, phrase: &str) -> bool {
        self.length_of(phrase) > 0
    }

    /// Consumes `phrase` if it comes next, and says whether it did.
    pub fn eat(&mut self, phrase: &str) -> bool {
        let length = self.length_of(phrase);
        if length > 0 {
            self.tokens = &self.tokens[length..];
        }
        length > 0
    }

    /// Consumes the first of these phrases that comes next, and returns it.
    pub fn eat_any<'p>(&mut self, phrases: &[&'p str]) -> Option<&'p str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    /// Consumes any run of these phrases.
    pub fn eat_all(&mut self, phrases: &[&str]) {
        while self.eat_any(phrases).is_some() {}
    }

    // Plain loops: this is the hottest code of an unoptimised build script.
    fn length_of(&self, phrase: &str) -> usize {
        let phrase = phrase.as_bytes();
        let mut at = 0;
        let mut count = 0;
        while count < self.tokens.len() {
            let key = self.tokens[count].key.as_bytes();
            let mut matched = 0;
            while matched < key.len() && at < phrase.len() && key[matched] == phrase[at] {
                matched += 1;
                at += 1;
            }
            count += 1;
            if matched == 0 || matched < key.len() {
                break;
            } else if at == phrase.len() {
                return count;
            } else if phrase[at] != b' ' {
                break;
            }
            at += 1;
        }
        0
    }

    /// Consumes what stands before the first of these phrases, or everything.
    pub fn take_until(&mut self, phrases: &[&str]) -> Self {
        let mut ahead = *self;
        let mut cases = 0_usize;
        // After a dot, any word is a name.
        let mut is_member = false;
        while let [token, ..] = ahead.tokens {
            if !is_member {
                if cases == 0 && phrases.iter().any(|phrase| ahead.at(phrase)) {
                    break;
                }
                match token.key.as_bytes() {
                    b"case" => cases += 1,
                    // PostgreSQL takes any word for a label.
                    b"as" if ahead.key_at(1) == "case" => ahead.skip(),
                    b"end" => cases = cases.saturating_sub(1),
                    _ => {}
                }
            }
            is_member = matches!(token.key.as_bytes(), b".");
            ahead.skip();
        }
        self.take(self.tokens.len() - ahead.tokens.len())
    }

    /// What follows the first `phrase`.
    pub fn after(mut self, phrase: &str) -> Option<Self> {
        self.take_until(&[phrase]);
        if self.eat(phrase) { Some(self) } else { None }
    }

    /// Whether `phrase` stands anywhere outside brackets.
    pub fn has(self, phrase: &str) -> bool {
        self.after(phrase).is_some()
    }

    /// The parts between each `separator`.
    pub fn split(mut self, separator: &'static str) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            if self.is_empty() {
                return None;
            }
            let part = self.take_until(&[separator]);
            self.eat(separator);
            Some(part)
        })
    }

    /// Consumes a pair of parentheses, and gives what they hold.
    pub fn group(&mut self) -> Option<Self> {
        let open = self
            .tokens
            .first()
            .filter(|token| token.key == "(" && token.group_length > 0)?;
        let mut inside = self.take(open.group_length + 1);
        inside.advance();
        Some(inside.take(open.group_length - 1))
    }

    /// Consumes a name of one part.
    pub fn ident(&mut self) -> Option<Ident> {
        let token = self.tokens.first()?;
        let text = match token.kind {
            // `U&"d\0061ta"` is not decoded, and a wrong name is worse than none.
            Kind::QuotedName if token.text.starts_with(['u', 'U']) && self.has_escapes(token) => {
                return None;
            }
            Kind::Word if self.is_postgres() => token.key.to_owned(),
            Kind::Word | Kind::QuotedName => token.unquoted(),
            // SQLite takes a string for a name, and so does MySQL under ANSI_QUOTES.
            Kind::String if !self.is_postgres() => token.unquoted(),
            _ => return None,
        };
        self.advance();
        Some(Ident {
            text,
            span: token.span,
        })
    }

    fn has_escapes(&self, name: &Token<'_>) -> bool {
        name.text.contains('\\') || self.key_at(1) == "uescape"
    }

    /// Consumes a dotted name, and keeps its last two parts.
    pub fn object(&mut self) -> Option<Object> {
        let first = self.ident()?;
        let mut object = Object {
            name: Name::bare(first.text),
            span: first.span,
        };
        while self.key() == "." {
            let mut ahead = *self;
            ahead.advance();
            let part = match ahead.ident() {
                Some(part) => part,
                None if ahead.kind() == Some(Kind::QuotedName) => return None,
                None => break,
            };
            object = Object {
                name: Name::qualified(object.name.name, part.text),
                span: object.span.to(part.span),
            };
            *self = ahead;
        }
        Some(object)
    }

    /// Consumes a list of names in parentheses, leaving out what is an expression.
    pub fn column_list(&mut self) -> Vec<Ident> {
        let Some(list) = self.group() else {
            return Vec::new();
        };
        list.split(",")
            .filter(|item| {
                !matches!(item.key(), "case" | "not" | "null" | "period")
                    && item.key_at(1) != "without"
            })
            .filter_map(|mut item| {
                let column = item.ident()?;
                let has_prefix_length = item.is_mysql()
                    && item
                        .tokens
                        .get(1)
                        .is_some_and(|token| token.kind == Kind::Number);
                if item.kind() != Some(Kind::Symbol) || has_prefix_length {
                    Some(column)
                } else {
                    None
                }
            })
            .collect()
    }

    /// Reads a setting's value as on or off.
    pub fn switch(&self) -> Option<bool> {
        let value = self
            .tokens
            .iter()
            .find(|token| token.kind != Kind::Symbol)?
            .unquoted()
            .to_ascii_lowercase();
        match value.as_str() {
            "on" | "true" | "yes" => Some(true),
            "off" | "false" | "no" => Some(false),
            number => number.parse::<i64>().ok().map(|number| number != 0),
        }
    }
}
