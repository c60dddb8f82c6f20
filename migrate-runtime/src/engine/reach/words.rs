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
}

pub(super) fn is_word_character(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || letter == '$'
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
