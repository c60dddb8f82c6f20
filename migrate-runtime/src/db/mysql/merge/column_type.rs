//! What a column's type says about comparing and indexing its values.

use crate::db::mysql::tokens::{find_phrase, is_at, tokens};

/// The parts of a [`crate::model::Column`]'s `data_type`.
pub(super) struct ColumnType<'a> {
    name: &'a str,
    length: Option<usize>,
    pub family: Family,
    pub charset: Option<&'a str>,
    pub collation: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    /// Integers and decimals.
    Number,
    Float,
    Bit,
    /// A date, with or without a time of day.
    Date,
    Time,
    Text,
    /// `ENUM` and `SET`.
    Label,
    Bytes,
    /// MySQL's own type for documents. MariaDB keeps them as text.
    Json,
    /// MariaDB's `UUID` and addresses, which print as text and compare by value.
    Identifier,
    /// Geometries, vectors, and any type that we do not know. Only their bytes are compared.
    Opaque,
}

impl<'a> ColumnType<'a> {
    pub fn parse(data_type: &'a str) -> Self {
        let tokens = tokens(data_type);
        let word_after = |phrase: &[&str]| {
            let at = find_phrase(&tokens, phrase)? + phrase.len();
            Some(tokens.get(at)?.text)
        };
        let name = tokens.first().map_or("", |token| token.text);
        let length = tokens.get(2).filter(|_| is_at(&tokens, 1, &["("]));
        Self {
            name,
            length: length.and_then(|length| length.text.parse().ok()),
            family: Family::of(name),
            charset: word_after(&["CHARACTER", "SET"]),
            collation: word_after(&["COLLATE"]),
        }
    }

    /// For a string, how many characters or bytes it has at most.
    pub fn capacity(&self) -> usize {
        match self.name {
            "tinytext" | "tinyblob" => 255,
            _ => self.length.unwrap_or(usize::MAX),
        }
    }

    /// Whether it is a `TEXT` or a `BLOB`.
    pub fn is_out_of_row(&self) -> bool {
        self.name.ends_with("text") || self.name.ends_with("blob")
    }
}

impl Family {
    pub fn of(type_name: &str) -> Self {
        match type_name {
            "tinyint" | "smallint" | "mediumint" | "int" | "integer" | "bigint" | "decimal"
            | "year" => Self::Number,
            "float" | "double" => Self::Float,
            "bit" => Self::Bit,
            "date" | "datetime" | "timestamp" => Self::Date,
            "time" => Self::Time,
            "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" => Self::Text,
            "enum" | "set" => Self::Label,
            "binary" | "varbinary" | "tinyblob" | "blob" | "mediumblob" | "longblob" => Self::Bytes,
            "json" => Self::Json,
            "uuid" | "inet4" | "inet6" => Self::Identifier,
            _ => Self::Opaque,
        }
    }

    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Number | Self::Float | Self::Bit)
    }

    pub fn has_charset(self) -> bool {
        matches!(self, Self::Text | Self::Label)
    }
}
