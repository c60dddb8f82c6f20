//! Which part of a query a token belongs to, told from the keywords before it.

use migrate_plan::sql::{Cursor, Kind, Token};

/// The reader's position inside one pair of parentheses.
pub(super) struct Position<'a> {
    pub clause: Clause,
    /// The key of the token before. It is empty after a name, as it is after a string.
    pub before: &'a str,
    /// Whether a table may come next.
    pub wants_source: bool,
    /// Whether that table is the target of an insert, so that a parenthesis after it lists columns.
    pub is_target: bool,
    /// Whether a value has just ended, so that a name can only be an alias.
    pub follows_operand: bool,
    /// Whether a `FROM` here would list tables. The one in `EXTRACT(year FROM day)` does not.
    is_query: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Clause {
    /// Parentheses that hold no query of their own.
    Expression,
    Arguments,
    Outputs,
    Sources,
    /// The `ON` of a join, after which a comma brings a further source.
    Condition,
    Other,
}

impl<'a> Position<'a> {
    pub fn opening(clause: Clause) -> Self {
        Self {
            clause,
            before: "(",
            wants_source: clause == Clause::Sources,
            is_target: false,
            follows_operand: false,
            is_query: false,
        }
    }

    /// What a parenthesis that opens here holds.
    pub fn inner_clause(&self) -> Clause {
        let follows_name = self.follows_operand && self.before != ")";
        let follows_keyword_function = matches!(
            self.before,
            "cast"
                | "left"
                | "right"
                | "replace"
                | "char"
                | "date"
                | "time"
                | "timestamp"
                | "columns"
                | "interval"
        );
        if follows_name || follows_keyword_function || self.clause == Clause::Arguments {
            Clause::Arguments
        } else {
            Clause::Expression
        }
    }

    /// Moves past a keyword, symbol or literal, which `cursor` has just consumed. Sets
    /// `has_other_sources` if a source may go unseen after it.
    pub fn pass(
        &mut self,
        token: &Token<'a>,
        cursor: &mut Cursor<'_>,
        has_other_sources: &mut bool,
    ) {
        self.is_target = false;
        match token.key {
            "select" => {
                self.clause = Clause::Outputs;
                self.is_query = true;
            }
            "delete" if self.before != "then" => self.is_query = true,
            "update" if matches!(self.before, "(" | ")") => {
                self.clause = Clause::Sources;
                self.is_query = true;
                self.wants_source = true;
                cursor.eat_all(&[
                    "low_priority",
                    "ignore",
                    "or replace",
                    "or ignore",
                    "or abort",
                    "or fail",
                    "or rollback",
                ]);
            }
            "insert" | "replace" | "merge"
                if matches!(self.before, "(" | ")")
                    && cursor.key() != "("
                    && cursor.has("into") =>
            {
                *cursor = cursor.after("into").unwrap_or(*cursor);
                self.clause = if token.key == "merge" {
                    Clause::Sources
                } else {
                    Clause::Other
                };
                self.wants_source = true;
                self.is_target = true;
            }
            "from"
                if self.is_query
                    && !matches!(self.before, "distinct" | "system_time")
                    && !matches!(cursor.key(), "first" | "last") =>
            {
                self.expect_source()
            }
            "indexed" => {
                cursor.take(2);
            }
            // A source may go unseen after each of these.
            "insert" | "replace" if self.before == "(" && cursor.key() != "(" => {
                *has_other_sources = true
            }
            "from" if matches!(cursor.key(), "first" | "last") => *has_other_sources = true,
            "for" if matches!(cursor.key(), "order" | "group" | "system_time") => {
                self.clause = Clause::Other;
                *has_other_sources = true;
            }
            "join" if !matches!(self.before, "for") => self.expect_source(),
            "straight_join" if self.clause != Clause::Outputs => self.expect_source(),
            "using" if self.clause == Clause::Sources && cursor.key() != "(" => {
                self.wants_source = true
            }
            "," if matches!(self.clause, Clause::Sources | Clause::Condition) => {
                self.expect_source()
            }
            "on" if self.clause == Clause::Sources
                && !matches!(cursor.key(), "conflict" | "duplicate") =>
            {
                self.clause = Clause::Condition
            }
            "portion" | "table" | "using" => {
                *has_other_sources |= token.key != "using"
                    || matches!(cursor.key_at(1), "select" | "values" | "with");
                self.is_query &= token.key != "portion";
            }
            "where" | "set" | "group" | "order" | "having" | "limit" | "window" | "union"
            | "except" | "intersect" | "returning" | "into" | "for" | "values" | "conflict"
            | "duplicate" | "matched"
                if !matches!(self.clause, Clause::Arguments | Clause::Expression) =>
            {
                self.clause = Clause::Other;
            }
            _ => {}
        }

        self.follows_operand = matches!(token.kind, Kind::String | Kind::Number | Kind::Variable)
            || matches!(token.key, "end" | "null" | "true" | "false" | "]");
        self.before = token.key;
    }

    fn expect_source(&mut self) {
        self.clause = Clause::Sources;
        self.wants_source = true;
    }
}
