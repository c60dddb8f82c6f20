//! Finding the names that a text may use.
//!
//! This is deliberately coarser than the lexer. A name counts wherever it stands, because a string
//! may be executed, a body may be in another language, and the quoting rules under which the server
//! stored a body are not known. A name too many costs a copy, and one too few may lose rows.

use std::collections::HashSet;

/// A text as a bag of words, in lower case.
#[derive(Clone)]
pub(super) struct Words {
    /// The text in lower case, with each run of one quoting character shortened to one.
    text: String,
    words: HashSet<String>,
}

impl Words {
    pub fn new(sql: &str) -> Self {
        let text = without_doubled_quotes(&sql.to_lowercase());
        let mut words = HashSet::new();
        for word in text.split(|letter| !is_word_character(letter)) {
            words.insert(word);
            words.insert(truncate_identifier(word));
            // `$` may be part of a name, or of the dollar quote around it.
            words.extend(word.split('$'));
        }
        words.remove("");
        let words = words.into_iter().map(str::to_owned).collect();
        Self { text, words }
    }

    pub fn iter(&self) -> impl Iterator<Item = &String> {
        self.words.iter()
    }

    /// Whether `name` stands in the text, in any letter case. It may hold any character.
    pub fn has(&self, name: &str) -> bool {
        let name = name.to_lowercase();
        if is_one_word(&name) {
            self.words.contains(&name)
        } else {
            self.text.contains(&without_doubled_quotes(&name))
        }
    }

    pub fn has_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.has(name))
    }

    /// Whether `name`, which is in lower case, stands before arguments or is a used operator.
    pub fn calls(&self, name: &str) -> bool {
        if !is_one_word(name) {
            return self.has(name);
        }
        self.words.contains(name)
            && self.text.match_indices(name).any(|(at, _)| {
                let rest = &self.text[at + name.len()..];
                rest.trim_start_matches(is_padding).starts_with('(')
            })
    }

    /// The `a` of each `a.b(`.
    pub fn qualifiers_of_calls(&self) -> impl Iterator<Item = &str> {
        let brackets = self.text.match_indices('(');
        brackets.filter_map(|(at, _)| last_qualifier(&self.text[..at]))
    }
}

/// The `a` of a text that ends in `a.b`.
fn last_qualifier(text: &str) -> Option<&str> {
    let qualifier = text
        .trim_end_matches(is_padding)
        .trim_end_matches(is_word_character)
        .trim_end_matches('`')
        .strip_suffix('.')?;
    match qualifier.strip_suffix('`') {
        Some(quoted) => quoted.rsplit('`').next(),
        None => qualifier.rsplit(|letter| !is_word_character(letter)).next(),
    }
}

pub(super) fn is_one_word(name: &str) -> bool {
    name.chars().all(is_word_character)
}

/// PostgreSQL cuts a longer name to 63 bytes without an error.
pub(super) fn truncate_identifier(name: &str) -> &str {
    &name[..name.floor_char_boundary(63)]
}

fn is_word_character(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || letter == '$'
}

fn is_quote(letter: char) -> bool {
    matches!(letter, '"' | '`' | '\'')
}

fn is_padding(letter: char) -> bool {
    letter.is_whitespace() || is_quote(letter)
}

/// Quotes are doubled once for each level of quoting, so they are compared as if none were.
fn without_doubled_quotes(text: &str) -> String {
    let mut shortened = String::with_capacity(text.len());
    for letter in text.chars() {
        if !(is_quote(letter) && shortened.ends_with(letter)) {
            shortened.push(letter);
        }
    }
    shortened
}
