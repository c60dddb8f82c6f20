//! The tables and columns that a statement's queries name. It knows no scopes, and keeps only what
//! is beyond doubt.

use std::collections::HashSet;

use migrate_plan::sql::{Cursor, Ident, Kind, Object, Token};

use super::keywords::is_keyword;
use super::query_position::{Clause, Position};

#[derive(Debug, Default)]
pub(crate) struct Query {
    /// What the statement reads or writes, without its own `WITH` names.
    pub sources: Vec<TableUse>,
    pub columns: Vec<ColumnUse>,
    /// Whether rows also come from a function, a subquery or a `WITH` name.
    pub has_other_sources: bool,
    /// The names of those sources and of output columns, in lower case.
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

impl Query {
    /// Reads a query or a statement that writes rows. Its brackets are nested no deeper than the
    /// limit.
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

    /// Reads the tokens inside one pair of parentheses. `common` gathers the names that `WITH`
    /// defines.
    fn level(&mut self, mut cursor: Cursor<'_>, clause: Clause, common: &mut HashSet<String>) {
        let mut position = Position::opening(clause);
        while let Some(token) = cursor.tokens.first() {
            if std::mem::take(&mut position.wants_source)
                && self.source(&mut cursor, position.is_target, common)
            {
                position.before = "";
                position.follows_operand = false;
            } else if let Some(inside) = cursor.group() {
                self.level(inside, position.inner_clause(), common);
                position.before = ")";
                position.follows_operand = true;
            } else if names_common_table(cursor)
                && matches!(position.before, "with" | "recursive" | ",")
            {
                common.extend(cursor.ident().map(|name| name.text.to_lowercase()));
                cursor.group();
            } else if is_name(token, cursor.key_at(1)) {
                self.name(
                    &mut cursor,
                    position.before,
                    position.follows_operand,
                    position.clause,
                );
                position.before = "";
                position.follows_operand = true;
            } else {
                cursor.advance();
                if token.kind == Kind::String
                    && (position.follows_operand || position.before == "as")
                {
                    self.aliases.insert(token.unquoted().to_lowercase());
                }
                position.pass(token, &mut cursor, &mut self.has_other_sources);
            }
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
        let alias = if has_alias { cursor.ident() } else { None };
        let alias = alias.map(|alias| alias.text.to_lowercase());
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
        let is_parameter = matches!(before, ":" | "@" | "$")
            || last.text.starts_with('$')
            || matches!(next, "=>" | ":=");
        let prefixes_literal = next == "&" || cursor.kind() == Some(Kind::String);
        let is_part_of_path = before == "." || next == ".";
        if may_be_string || is_parameter || prefixes_literal || is_part_of_path {
            return;
        }
        let is_column = is_surely_column(length, before, next, clause);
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

/// Whether a name of `length` tokens can only be a column, given the keys on either side of it.
fn is_surely_column(length: usize, before: &str, next: &str, clause: Clause) -> bool {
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
    match length {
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
    }
}

fn is_name(token: &Token<'_>, next: &str) -> bool {
    match token.kind {
        Kind::QuotedName => true,
        Kind::Word => next == "." || !is_keyword(token.key),
        _ => false,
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
