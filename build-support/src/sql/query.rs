//! The tables and columns that a statement's queries name. It knows no scopes, and keeps only what is beyond doubt.

use std::collections::HashSet;

use migrate_plan::sql::{Cursor, Ident, Kind, Object};

use super::keywords::is_keyword;

#[derive(Debug, Default)]
pub(crate) struct Query {
    /// What the statement reads or writes, without its own `WITH` names.
    pub sources: Vec<TableUse>,
    pub columns: Vec<ColumnUse>,
    /// Whether rows also come from a function, a subquery or a `WITH` name.
    pub has_other_sources: bool,
    /// In lower case: the names of those, and of output columns.
    pub aliases: HashSet<String>,
}

#[derive(Debug)]
pub(crate) struct TableUse {
    pub table: Object,
    /// The name it goes by, in lower case.
    pub alias: String,
}

#[derive(Debug)]
pub(crate) struct ColumnUse {
    /// In lower case.
    pub qualifier: Option<String>,
    pub column: Ident,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Clause {
    /// Parentheses that hold no query of their own.
    Expression,
    Arguments,
    Outputs,
    Sources,
    /// The `ON` of a join, after which a comma brings a further source.
    Condition,
    Other,
}

impl Query {
    /// Reads a query or a statement that writes rows. Its brackets are nested no deeper than the limit.
    pub fn of(cursor: Cursor<'_>) -> Self {
        let mut query = Self::default();
        let mut common = HashSet::new();
        query.level(cursor, Clause::Expression, &mut common);
        let is_common = |source: &TableUse| {
            source.table.name.schema.is_none()
                && common.contains(&source.table.name.name.to_lowercase())
        };
        let (named, tables) = query.sources.into_iter().partition::<Vec<_>, _>(is_common);
        query.has_other_sources |= !named.is_empty();
        query
            .aliases
            .extend(named.into_iter().map(|source| source.alias));
        Self {
            sources: tables,
            ..query
        }
    }

    fn level(&mut self, mut cursor: Cursor<'_>, mut clause: Clause, common: &mut HashSet<String>) {
        let (mut before, mut wants_source, mut is_query) = ("(", clause == Clause::Sources, false);
        let (mut follows_operand, mut is_target) = (false, false);
        while let Some(token) = cursor.tokens.first() {
            if std::mem::take(&mut wants_source) && self.source(&mut cursor, is_target, common) {
                (before, follows_operand) = ("", false);
                continue;
            }
            if let Some(inside) = cursor.group() {
                let is_call = (follows_operand && before != ")")
                    || matches!(
                        before,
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
                self.level(
                    inside,
                    if is_call || clause == Clause::Arguments {
                        Clause::Arguments
                    } else {
                        Clause::Expression
                    },
                    common,
                );
                (before, follows_operand) = (")", true);
                continue;
            }
            if names_common_table(cursor) && matches!(before, "with" | "recursive" | ",") {
                common.extend(cursor.ident().map(|name| name.text.to_lowercase()));
                cursor.group();
                continue;
            }
            let is_name = token.kind == Kind::QuotedName
                || (token.kind == Kind::Word
                    && (cursor.key_at(1) == "." || !is_keyword(token.key)));
            if is_name {
                self.name(&mut cursor, before, follows_operand, clause);
                (before, follows_operand) = ("", true);
                continue;
            }
            cursor.advance();
            if token.kind == Kind::String && (follows_operand || before == "as") {
                self.aliases.insert(token.unquoted().to_lowercase());
            }
            is_target = false;
            match token.key {
                "select" => (clause, is_query) = (Clause::Outputs, true),
                "delete" if before != "then" => is_query = true,
                "update" if matches!(before, "(" | ")") => {
                    (clause, is_query, wants_source) = (Clause::Sources, true, true);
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
                    if matches!(before, "(" | ")") && cursor.key() != "(" && cursor.has("into") =>
                {
                    cursor = cursor.after("into").unwrap_or(cursor);
                    (clause, wants_source, is_target) = (
                        if token.key == "merge" {
                            Clause::Sources
                        } else {
                            Clause::Other
                        },
                        true,
                        true,
                    );
                }
                "from"
                    if is_query
                        && !matches!(before, "distinct" | "system_time")
                        && !matches!(cursor.key(), "first" | "last") =>
                {
                    (clause, wants_source) = (Clause::Sources, true)
                }
                "indexed" => drop(cursor.take(2)),
                // A source may go unseen after each of these.
                "insert" | "replace" if before == "(" && cursor.key() != "(" => {
                    self.has_other_sources = true
                }
                "from" if matches!(cursor.key(), "first" | "last") => self.has_other_sources = true,
                "for" if matches!(cursor.key(), "order" | "group" | "system_time") => {
                    (clause, self.has_other_sources) = (Clause::Other, true);
                }
                "join" if !matches!(before, "for") => {
                    (clause, wants_source) = (Clause::Sources, true)
                }
                "straight_join" if clause != Clause::Outputs => {
                    (clause, wants_source) = (Clause::Sources, true)
                }
                "using" if clause == Clause::Sources && cursor.key() != "(" => wants_source = true,
                "," if matches!(clause, Clause::Sources | Clause::Condition) => {
                    (clause, wants_source) = (Clause::Sources, true)
                }
                "on" if clause == Clause::Sources
                    && !matches!(cursor.key(), "conflict" | "duplicate") =>
                {
                    clause = Clause::Condition
                }
                "portion" | "table" | "using" => {
                    self.has_other_sources |= token.key != "using"
                        || matches!(cursor.key_at(1), "select" | "values" | "with");
                    is_query &= token.key != "portion";
                }
                "where" | "set" | "group" | "order" | "having" | "limit" | "window" | "union"
                | "except" | "intersect" | "returning" | "into" | "for" | "values" | "conflict"
                | "duplicate" | "matched"
                    if !matches!(clause, Clause::Arguments | Clause::Expression) =>
                {
                    clause = Clause::Other;
                }
                _ => {}
            }
            follows_operand = matches!(token.kind, Kind::String | Kind::Number | Kind::Variable)
                || matches!(token.key, "end" | "null" | "true" | "false" | "]");
            before = token.key;
        }
    }

    /// Consumes an item of a `FROM` list with its alias, if one comes next.
    fn source(
        &mut self,
        cursor: &mut Cursor<'_>,
        is_target: bool,
        common: &mut HashSet<String>,
    ) -> bool {
        cursor.eat_all(&["lateral", "only"]);
        let mut table = None;
        if let Some(inside) = cursor.group() {
            self.level(inside, Clause::Sources, common);
        } else if cursor.kind() == Some(Kind::Word)
            && is_keyword(cursor.key())
            && (is_reserved(cursor.key()) || cursor.key_at(1) == "from")
        {
            self.has_other_sources = true;
            return false;
        } else if let Some(object) = cursor.object() {
            match cursor.key() {
                "(" if !is_target => self.level(
                    cursor.group().unwrap_or_else(|| cursor.take(0)),
                    Clause::Arguments,
                    common,
                ),
                _ => table = Some(object),
            }
        } else {
            return false;
        }
        cursor.eat_all(&["*", "with ordinality"]);
        let has_alias = cursor.eat("as")
            || matches!(cursor.kind(), Some(Kind::QuotedName))
            || (cursor.kind() == Some(Kind::Word) && !is_keyword(cursor.key()));
        let alias = has_alias
            .then(|| cursor.ident())
            .flatten()
            .map(|alias| alias.text.to_lowercase());
        let renames_columns = cursor.key() == "("
            && !matches!(cursor.key_at(1), "select" | "with" | "values" | "(")
            && cursor.group().is_some()
            && !is_target;
        self.has_other_sources |= table.is_none() || renames_columns;
        if table.is_none() || renames_columns {
            self.aliases.extend(alias.clone());
        }
        if let Some(table) = table {
            self.sources.push(TableUse {
                alias: alias.unwrap_or_else(|| table.name.name.to_lowercase()),
                table,
            });
        }
        true
    }

    /// Consumes a dotted name, and notes it if it can only be a column or an alias.
    fn name(
        &mut self,
        cursor: &mut Cursor<'_>,
        before: &str,
        follows_operand: bool,
        clause: Clause,
    ) {
        let start = *cursor;
        let Some(object) = cursor.object() else {
            return cursor.skip();
        };
        let length = start.tokens.len() - cursor.tokens.len();
        let last = &start.tokens[length - 1];
        let next = cursor.key();
        if before == "as" || follows_operand || (is_keyword(before) && !opens_expression(before)) {
            // MySQL's `VALUES (…) AS new (a, b)` names further columns.
            self.has_other_sources |= before == "as" && next == "(" && clause != Clause::Arguments;
            self.aliases.insert(object.name.name.to_lowercase());
            return;
        }
        // PostgreSQL names an output column after its function or type.
        if next == "(" || before == "::" {
            self.aliases.insert(object.name.name.to_lowercase());
            return;
        }
        // SQLite reads a double-quoted name that it cannot find as a string.
        let may_be_string = length == 1 && last.text.starts_with('"') && !cursor.is_postgres();
        if matches!(next, "." | "=>" | ":=" | "&")
            || cursor.kind() == Some(Kind::String)
            || matches!(before, "." | ":" | "@" | "$")
            || may_be_string
            || last.text.starts_with('$')
        {
            return;
        }
        let is_compared = matches!(
            next,
            "=" | "<"
                | ">"
                | "<="
                | ">="
                | "<>"
                | "!="
                | "is"
                | "in"
                | "like"
                | "ilike"
                | "between"
                | "not"
                | "||"
        );
        let is_column = match length {
            3 => true,
            1 if clause == Clause::Arguments => false,
            1 if matches!(
                before,
                "where" | "and" | "or" | "on" | "not" | "when" | "having" | "("
            ) =>
            {
                is_compared
            }
            1 if matches!(before, "=" | "<>" | "!=" | "<=" | ">=" | "||" | "by") => true,
            1 => {
                clause == Clause::Outputs
                    && matches!(before, "select" | "distinct" | ",")
                    && (is_compared || matches!(next, "," | "from" | "as"))
            }
            _ => false,
        };
        if is_column {
            let qualifier = object.name.schema.map(|qualifier| qualifier.to_lowercase());
            self.columns.push(ColumnUse {
                qualifier,
                column: Ident {
                    text: object.name.name,
                    span: last.span,
                },
            });
        }
    }
}

/// Whether `name [(columns)] AS (` comes next.
fn names_common_table(mut cursor: Cursor<'_>) -> bool {
    if !matches!(cursor.key_at(1), "as" | "(") || cursor.ident().is_none() {
        return false;
    }
    cursor.group();
    cursor.eat("as") && matches!(cursor.key(), "(" | "materialized" | "not")
}

fn opens_expression(word: &str) -> bool {
    matches!(
        word,
        "select"
            | "distinct"
            | "where"
            | "and"
            | "or"
            | "on"
            | "not"
            | "when"
            | "then"
            | "else"
            | "case"
            | "having"
            | "by"
            | "set"
            | "update"
            | "returning"
            | "between"
            | "like"
            | "from"
    )
}

/// Keywords that never name a table.
fn is_reserved(word: &str) -> bool {
    matches!(
        word,
        "select"
            | "with"
            | "values"
            | "table"
            | "dual"
            | "where"
            | "set"
            | "cast"
            | "user"
            | "localtime"
            | "localtimestamp"
            | "session_user"
    ) || word.starts_with("current_")
}
