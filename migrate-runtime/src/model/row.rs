//! A row that one of our own queries returned.

use std::str::FromStr;

use crate::error::{ExecutionError, Result};

/// Every value is text, or NULL.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Row(pub Vec<Option<String>>);

impl Row {
    pub fn get(&self, column: usize) -> Option<&str> {
        self.0.get(column)?.as_deref()
    }

    /// The value, with NULL as the empty text.
    pub fn text(&self, column: usize) -> &str {
        self.get(column).unwrap_or_default()
    }

    pub fn number<T: FromStr>(&self, column: usize) -> Result<T> {
        let text = self.text(column);
        text.parse()
            .map_err(|_| ExecutionError::NotANumber(text.to_owned()).into())
    }
}
