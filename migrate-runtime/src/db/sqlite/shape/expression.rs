//! An expression out of a table's or an index's SQL.

use migrate_plan::sql::{Cursor, Kind};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::db::sqlite) struct Expression {
    /// Without comments and without the table's name, so that it fits any table with those columns.
    pub sql: String,
    /// The words and quoted names in it, among which are the columns that it reads.
    pub names: Vec<String>,
}

impl Expression {
    pub fn new(cursor: Cursor<'_>) -> Self {
        let mut expression = Self::default();
        let mut previous_end = None;
        for (position, token) in cursor.tokens.iter().enumerate() {
            let next = cursor.key_at(position + 1);
            if token.key == "." || next == "." {
                continue;
            }
            if previous_end.is_some_and(|end| end < token.span.start) {
                expression.sql.push(' ');
            }
            expression.sql.push_str(token.text);
            previous_end = Some(token.span.end);
            let is_function = token.kind == Kind::Word && next == "(";
            if !is_function {
                expression.names.extend(token.name());
            }
        }
        expression
    }

    pub fn mentions(&self, name: &str) -> bool {
        self.names.iter().any(|own| own.eq_ignore_ascii_case(name))
    }
}
