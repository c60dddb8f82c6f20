//! Finding names in SQL without parsing it.

use std::collections::HashSet;

/// A piece of SQL as a bag of words. That finds too much rather than too little, with no parser in the binary.
pub(super) struct Words {
    /// In lower case, with each run of one quoting character shortened to one.
    text: String,
    pub words: HashSet<String>,
}

impl Words {
    pub fn new(sql: &str) -> Self {
        let text = single_quoted(&sql.to_lowercase());
        // `$` may be part of a name, or of the dollar quote around it.
        let whole = text.split(|letter| !is_word_character(letter));
        let words: HashSet<&str> = whole
            .flat_map(|word| word.split('$').chain([word, as_postgres_keeps(word)]))
            .collect();
        let words = words
            .into_iter()
            .filter(|word| !word.is_empty())
            .map(str::to_owned)
            .collect();
        Self { text, words }
    }

    pub fn has(&self, name: &str) -> bool {
        let name = name.to_lowercase();
        if name.chars().all(is_word_character) {
            self.words.contains(&name)
        } else {
            self.text.contains(&single_quoted(&name))
        }
    }

    /// Whether `name`, which is in lower case, stands before arguments or is an operator that is used.
    pub fn calls(&self, name: &str) -> bool {
        if !name.chars().all(is_word_character) {
            return self.has(name);
        }
        let has_arguments = |(at, _)| {
            let rest: &str = &self.text[at + name.len()..];
            rest.trim_start_matches(is_padding).starts_with('(')
        };
        self.words.contains(name) && self.text.match_indices(name).any(has_arguments)
    }

    /// The word that follows each `keyword`.
    pub fn words_after(&self, keyword: &'static str) -> impl Iterator<Item = &str> {
        self.text.split(keyword).skip(1).filter_map(|rest| {
            let word = rest
                .strip_prefix(is_padding)?
                .trim_start_matches(is_padding);
            word.split(|letter| !is_word_character(letter)).next()
        })
    }

    /// The `a` of each `a.b(`.
    pub fn qualifiers_of_calls(&self) -> impl Iterator<Item = &str> {
        self.text.match_indices('(').filter_map(|(at, _)| {
            let named = self.text[..at].trim_end_matches(is_padding);
            let unnamed = named.trim_end_matches(is_word_character);
            let qualified = unnamed.trim_end_matches('`').strip_suffix('.')?;
            match qualified.strip_suffix('`') {
                Some(quoted) => quoted.rsplit('`').next(),
                None => qualified.rsplit(|letter| !is_word_character(letter)).next(),
            }
        })
    }
}

pub(super) fn is_word_character(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || letter == '$'
}

fn is_padding(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, '"' | '`' | '\'')
}

/// Quotes are doubled once for each level of quoting, so they are compared as if none were.
fn single_quoted(text: &str) -> String {
    let mut previous = ' ';
    let is_repeat =
        |letter: char, previous: char| letter == previous && matches!(letter, '"' | '`' | '\'');
    text.chars()
        .filter(|&letter| !is_repeat(letter, std::mem::replace(&mut previous, letter)))
        .collect()
}

/// PostgreSQL cuts a longer name without an error.
pub(super) fn as_postgres_keeps(name: &str) -> &str {
    &name[..name.floor_char_boundary(63)]
}
