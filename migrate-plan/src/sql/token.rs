//! What the lexer yields.

use super::span::Span;

/// A word, literal, symbol or comment.
#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    /// What sort of token it is.
    pub kind: Kind,
    /// The text as it is written.
    pub text: &'a str,
    /// What keywords and punctuation are compared with: a word in lower case, or a symbol. It is
    /// empty for other tokens, so that a string never passes for a keyword.
    pub key: &'a str,
    /// Where it stands in the text.
    pub span: Span,
    /// How many brackets are open around it. A bracket does not count itself.
    pub depth: usize,
    /// For an opening bracket, how many tokens follow up to and including its partner.
    pub group_length: usize,
}

/// The sorts of token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A keyword, or a name without quotes.
    Word,
    /// A name in quotes.
    QuotedName,
    /// A string literal, with its prefix and quotes.
    String,
    /// A number without its sign.
    Number,
    /// MySQL's `@name` and `@@name`.
    Variable,
    /// An operator or punctuation.
    Symbol,
    /// A comment that ends with its line.
    LineComment,
    /// A comment between `/*` and `*/`.
    BlockComment,
    /// The opening or closing of MySQL's executable comment, such as `/*!50100`.
    ExecutableComment,
    /// The terminator that `DELIMITER` chose.
    Delimiter,
    /// A string, name or comment that runs to the end of the text.
    Unclosed,
}

impl Token<'_> {
    /// Whether it is this keyword or symbol, in any letter case.
    pub fn is(&self, wanted: &str) -> bool {
        self.text.eq_ignore_ascii_case(wanted)
    }

    /// Whether it is one of these keywords or symbols.
    pub fn is_any(&self, wanted: &[&str]) -> bool {
        wanted.iter().any(|wanted| self.is(wanted))
    }

    /// The name that it stands for, if it can be one. The letter case is kept.
    pub fn name(&self) -> Option<String> {
        match self.kind {
            Kind::Word | Kind::QuotedName => Some(self.unquoted()),
            _ => None,
        }
    }

    /// The text of a string or quoted name, without its quotes.
    pub fn unquoted(&self) -> String {
        if !matches!(self.kind, Kind::String | Kind::QuotedName) {
            return self.text.to_owned();
        }
        let inner = self.inner().of(self.text);
        match self.text.as_bytes()[self.text.len() - 1] {
            b'\'' => inner.replace("''", "'"),
            b'"' => inner.replace("\"\"", "\""),
            b'`' => inner.replace("``", "`"),
            _ => inner.to_owned(),
        }
    }

    /// Where a string's or quoted name's content lies in `text`.
    pub fn inner(&self) -> Span {
        match self.text.strip_prefix('$').and_then(|rest| rest.find('$')) {
            Some(tag) => Span::new(tag + 2, self.text.len() - tag - 2),
            None => Span::new(
                self.text.find(['\'', '"', '`', '[']).map_or(0, |at| at + 1),
                self.text.len() - 1,
            ),
        }
    }
}

/// Where these keywords first stand in a row, outside any brackets.
pub fn find_phrase(tokens: &[Token<'_>], phrase: &[&str]) -> Option<usize> {
    tokens.windows(phrase.len()).position(|run| {
        run[0].depth == 0 && run.iter().zip(phrase).all(|(token, word)| token.is(word))
    })
}

/// What pairing the brackets of a statement found.
#[derive(Clone, Copy, Debug, Default)]
pub struct Brackets {
    /// A bracket that has no partner.
    pub unpaired: Option<Span>,
    /// The most brackets that are open at once.
    pub depth: usize,
}

/// Sets each token's `depth` and `group_length`, so that a reader can step over a group at once.
pub fn pair_brackets(tokens: &mut [Token<'_>]) -> Brackets {
    let mut open = Vec::new();
    let mut brackets = Brackets::default();
    for at in 0..tokens.len() {
        tokens[at].depth = open.len();
        match tokens[at].key.as_bytes() {
            [b'(' | b'['] => {
                open.push(at);
                brackets.depth = brackets.depth.max(open.len());
            }
            [b')' | b']'] => match open.pop() {
                Some(start) => {
                    tokens[start].group_length = at - start;
                    tokens[at].depth = open.len();
                }
                None => brackets.unpaired = brackets.unpaired.or(Some(tokens[at].span)),
            },
            _ => {}
        }
    }
    if let (None, Some(&first)) = (brackets.unpaired, open.first()) {
        brackets.unpaired = Some(tokens[first].span);
    }
    brackets
}
