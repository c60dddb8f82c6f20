//! An expression out of a table's or an index's SQL.

use migrate_plan::sql::{Cursor, Kind, Token};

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
        let mut rest = cursor;
        while let Some(token) = rest.advance() {
            let next = rest.key();
            // A number such as `.5` also has its dot as a token.
            let is_name = |token: &Token<'_>| !matches!(token.kind, Kind::Number | Kind::Symbol);
            if is_name(token) && next == "." && rest.tokens.get(1).is_some_and(is_name) {
                rest.advance();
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
