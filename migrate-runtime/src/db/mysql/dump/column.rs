//! How one column's values are selected.

use super::encoding::Encoding;
use super::json;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::schema::{Element, TableDefinition};

pub(super) struct Column {
    pub quoted_name: String,
    pub encoding: Encoding,
    pub special_type: Option<SpecialType>,
}

/// Why a column's values, as the server prints them, may not be all it takes to read or load them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SpecialType {
    /// MySQL's `JSON`, whose text hides the types of the values in it.
    Json,
    /// An `ENUM` or `SET` with an empty label, which prints just as the value 0 does.
    EmptyLabel,
    /// A `TIMESTAMP`, which is read in UTC and may be inserted in another zone.
    Timestamp,
    /// A `VECTOR`, a type that sqlx refuses in a result.
    Vector,
}

impl Column {
    pub fn of(column: &Element, table: &TableDefinition) -> Self {
        let special_type = match column.data_type() {
            "json" => Some(SpecialType::Json),
            "timestamp" => Some(SpecialType::Timestamp),
            "vector" => Some(SpecialType::Vector),
            "enum" | "set" if column.has_empty_label() => Some(SpecialType::EmptyLabel),
            _ => None,
        };
        Self {
            quoted_name: quoted(&column.name),
            encoding: Encoding::of(column, table),
            special_type,
        }
    }

    /// A column of system versioning that the table's definition does not show.
    pub fn implicit_period(name: &str) -> Self {
        Self {
            quoted_name: quoted(name),
            encoding: Encoding::Utf8,
            special_type: Some(SpecialType::Timestamp),
        }
    }

    pub fn is_json(&self) -> bool {
        self.special_type == Some(SpecialType::Json)
    }

    pub fn select_value(&self) -> String {
        let name = &self.quoted_name;
        if self.encoding == Encoding::Float {
            format!("{name} * 1e0")
        } else if self.special_type == Some(SpecialType::Vector) {
            format!("CAST({name} AS BINARY)")
        } else {
            name.clone()
        }
    }

    /// Selects what the printed value leaves out, if anything.
    pub fn select_detail(&self, qualifier: &str) -> Option<String> {
        let name = &self.quoted_name;
        match self.special_type? {
            SpecialType::Json => Some(json::select_types(&format!("{qualifier}.{name}"))),
            SpecialType::EmptyLabel => Some(format!("CAST({name} AS UNSIGNED)")),
            SpecialType::Timestamp | SpecialType::Vector => None,
        }
    }
}
