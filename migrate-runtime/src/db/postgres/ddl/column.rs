//! The parts of an object's definition: its columns, and its properties.

use serde::{Deserialize, Serialize};

use super::json::is_default;
use crate::db::postgres::quote::{identifier, literal};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Column {
    pub name: String,
    /// The type includes the collation.
    pub r#type: String,
    #[serde(skip_serializing_if = "is_default")]
    pub generated: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub not_null: Option<NotNull>,
    /// Whether a parent by `INHERITS` has it.
    #[serde(skip_serializing_if = "is_default")]
    pub inherited: bool,
    /// Whether the table has it only from a parent, and did not also declare it.
    #[serde(skip_serializing_if = "is_default")]
    pub only_inherited: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub settings: Vec<Setting>,
}

/// Since version 18 this is a constraint with a name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct NotNull {
    #[serde(skip_serializing_if = "is_default")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub no_inherit: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub only_inherited: bool,
}

/// The statement that gives an object a property, and the one that takes it away.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Setting(pub String, pub String);

impl Column {
    /// The expression, in parentheses, of a generated column that is stored.
    pub fn stored_expression(&self) -> Option<&str> {
        let clause = self.generated.as_ref()?;
        clause
            .strip_prefix("GENERATED ALWAYS AS ")?
            .strip_suffix(" STORED")
    }

    /// The column as `CREATE TABLE` and `ADD COLUMN` take it.
    pub fn declaration(&self) -> String {
        let mut words = vec![identifier(&self.name), self.r#type.clone()];
        words.extend(self.generated.clone());
        if let Some(not_null) = &self.not_null
            && (self.only_inherited || !not_null.only_inherited)
        {
            words.push(not_null.clause(None));
        }
        words.join(" ")
    }
}

impl NotNull {
    /// `column` is given where the clause stands apart from its column.
    pub fn clause(&self, column: Option<&str>) -> String {
        let mut words = Vec::new();
        if let Some(name) = &self.name {
            words.push(format!("CONSTRAINT {}", identifier(name)));
        }
        words.push("NOT NULL".into());
        words.extend(column.map(identifier));
        if self.no_inherit {
            words.push("NO INHERIT".into());
        }
        words.join(" ")
    }
}

impl Setting {
    /// A comment or a security label. `command` is the words before `ON` in the statement that sets
    /// it.
    pub fn annotation(command: &str, target: &str, text: &str) -> Self {
        Self(
            format!("{command} ON {target} IS {}", literal(text)),
            format!("{command} ON {target} IS NULL"),
        )
    }
}
