//! One line between the parentheses of `CREATE TABLE`: a column, a key, a constraint or a period.

use crate::db::mysql::quote::quoted;
use crate::db::mysql::tokens::{Token, TokenKind, find_phrase, is_at, tokens};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Element {
    pub kind: ElementKind,
    /// The primary key and the period of system time have the empty name.
    pub name: String,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ElementKind {
    Column,
    Key,
    ForeignKey,
    Check,
    Period,
}

/// What a foreign key connects.
#[derive(Debug, PartialEq)]
pub(crate) struct Reference {
    pub columns: Vec<String>,
    pub database: Option<String>,
    pub parent: String,
    pub parent_columns: Vec<String>,
    pub acts_on_delete: bool,
    pub acts_on_update: bool,
}

impl Element {
    pub(super) fn parse(text: &str) -> Self {
        let tokens = tokens(text);
        let kind = match tokens.first() {
            Some(first) if first.kind == TokenKind::QuotedName => ElementKind::Column,
            Some(first) if first.is("CONSTRAINT") && is_at(&tokens, 2, &["FOREIGN"]) => {
                ElementKind::ForeignKey
            }
            Some(first) if first.is("CONSTRAINT") => ElementKind::Check,
            Some(first) if first.is("PERIOD") => ElementKind::Period,
            _ => ElementKind::Key,
        };
        let name = if is_at(&tokens, 0, &["PRIMARY"]) {
            None
        } else {
            quoted_names(&tokens, 0).next()
        };
        Self {
            kind,
            name: name.unwrap_or_default(),
            text: text.to_owned(),
        }
    }

    pub fn is_primary_key(&self) -> bool {
        self.kind == ElementKind::Key && self.name.is_empty()
    }

    pub fn is_system_time_period(&self) -> bool {
        self.kind == ElementKind::Period && self.name.is_empty()
    }

    /// The word after `phrase`, outside any parentheses.
    pub fn word_after(&self, phrase: &[&str]) -> Option<&str> {
        let tokens = tokens(&self.text);
        Some(
            tokens
                .get(find_phrase(&tokens, phrase)? + phrase.len())?
                .text,
        )
    }

    /// A column's type, without its length.
    pub fn data_type(&self) -> &str {
        tokens(&self.text).get(1).map_or("", |token| token.text)
    }

    /// A column's type, with its length if it has one.
    pub fn type_with_length(&self) -> &str {
        let tokens = tokens(&self.text);
        if is_at(&tokens, 2, &["("])
            && let Some(close) = find_phrase(&tokens, &[")"])
        {
            return &self.text[tokens[1].span.start..tokens[close].span.end];
        }
        self.data_type()
    }

    /// Whether an `ENUM` or a `SET` has the empty text among its labels.
    pub fn has_empty_label(&self) -> bool {
        let labels = tokens(self.type_with_length());
        labels.iter().any(|label| label.is("''"))
    }

    /// Whether a column's values are computed from the rest of the row.
    pub fn is_computed(&self) -> bool {
        self.word_after(&["GENERATED", "ALWAYS", "AS"]) == Some("(")
    }

    pub fn is_computed_and_stored(&self) -> bool {
        self.is_computed() && find_phrase(&tokens(&self.text), &[")", "STORED"]).is_some()
    }

    /// On MySQL a nullable column can be without a default. No column definition can say that,
    /// since it implies NULL, so this clause has to follow.
    pub fn drop_default_clause(&self) -> Option<String> {
        let tokens = tokens(&self.text);
        let has = |phrase: &[&str]| find_phrase(&tokens, phrase).is_some();
        let data_type = self.data_type();
        let never_shows_default = data_type.ends_with("text") || data_type.ends_with("blob");
        if never_shows_default || has(&["NOT", "NULL"]) || has(&["DEFAULT"]) || has(&["GENERATED"])
        {
            return None;
        }
        Some(format!("ALTER COLUMN {} DROP DEFAULT", quoted(&self.name)))
    }

    pub fn reference(&self) -> Reference {
        let tokens = tokens(&self.text);
        let (own, foreign) = tokens.split_at(find_phrase(&tokens, &["REFERENCES"]).unwrap_or(0));
        let acts_on = |event| matches!(self.word_after(&["ON", event]), Some("CASCADE" | "SET"));
        let mut parent: Vec<_> = quoted_names(foreign, 0).collect();
        Reference {
            columns: quoted_names(own, 1).collect(),
            parent: parent.pop().unwrap_or_default(),
            database: parent.pop(),
            parent_columns: quoted_names(foreign, 1).collect(),
            acts_on_delete: acts_on("DELETE"),
            acts_on_update: acts_on("UPDATE"),
        }
    }
}

/// The quoted names that stand inside exactly `depth` parentheses.
pub(super) fn quoted_names(tokens: &[Token<'_>], depth: usize) -> impl Iterator<Item = String> {
    tokens
        .iter()
        .filter(move |token| token.kind == TokenKind::QuotedName && token.depth == depth)
        .filter_map(Token::name)
}
