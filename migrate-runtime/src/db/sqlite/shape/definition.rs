//! Parsing the `CREATE TABLE` and `CREATE INDEX` statements in `sqlite_schema`. SQLite has accepted
//! them, so nothing here looks for mistakes.

use migrate_plan::Dialect;
use migrate_plan::sql::{Cursor, Kind, SqlText};

use super::expression::Expression;
use crate::db::sqlite::quote::literal;

/// The words that end a column's type.
const COLUMN_CONSTRAINTS: &[&str] = &[
    "constraint",
    "primary",
    "not",
    "null",
    "unique",
    "check",
    "default",
    "collate",
    "references",
    "deferrable",
    "generated always",
    "as",
];

/// The words that `DEFAULT` takes for values. It takes any other for a text.
const VALUE_WORDS: &[&str] = &[
    "null",
    "true",
    "false",
    "current_date",
    "current_time",
    "current_timestamp",
];

#[derive(Default)]
pub(in crate::db::sqlite) struct TableDefinition {
    pub columns: Vec<ColumnDefinition>,
    /// Those that the table's own SQL declares.
    pub keys: Vec<Key>,
    pub checks: Vec<Expression>,
    pub is_strict: bool,
    pub is_without_rowid: bool,
}

#[derive(Default)]
pub(in crate::db::sqlite) struct ColumnDefinition {
    pub name: String,
    /// In upper case.
    pub declared_type: String,
    /// In upper case; `None` stands for `BINARY`.
    collation: Option<String>,
    pub is_not_null: bool,
    pub default: Option<String>,
    pub generated: Option<Expression>,
}

/// A primary key, a unique constraint or a unique index.
#[derive(Clone, Default, PartialEq)]
pub(in crate::db::sqlite) struct Key {
    pub is_primary: bool,
    pub parts: Vec<Part>,
    pub predicate: Option<Expression>,
}

#[derive(Clone, PartialEq)]
pub(in crate::db::sqlite) struct Part {
    pub term: Term,
    /// In upper case.
    pub collation: String,
}

#[derive(Clone, PartialEq)]
pub(in crate::db::sqlite) enum Term {
    /// By the name that the table declares.
    Column(String),
    Expression(Expression),
}

impl TableDefinition {
    pub fn parse(sql: &str) -> Self {
        let text = SqlText::new(sql, Dialect::Sqlite);
        let tokens = text.tokens();
        let mut cursor = Cursor::new(&tokens, Dialect::Sqlite);
        let mut table = Self::default();
        let Some(items) = first_group(&mut cursor) else {
            return table;
        };
        table.is_strict = cursor.has("strict");
        table.is_without_rowid = cursor.has("without rowid");
        for item in comma_separated(items) {
            match item.key() {
                "constraint" | "primary" | "unique" | "check" | "foreign" => {
                    table.add_constraints(item);
                }
                _ => table.add_column(item),
            }
        }
        table
    }

    /// The key that one of this table's indexes enforces, if that is unique.
    pub fn key_of_index(&self, sql: &str) -> Option<Key> {
        let text = SqlText::new(sql, Dialect::Sqlite);
        let tokens = text.tokens();
        let mut cursor = Cursor::new(&tokens, Dialect::Sqlite);
        if !cursor.at("create unique") {
            return None;
        }
        let parts = self.parts(first_group(&mut cursor)?);
        Some(Key {
            is_primary: false,
            parts,
            predicate: cursor.after("where").map(Expression::new),
        })
    }

    pub fn column(&self, name: &str) -> Option<&ColumnDefinition> {
        let mut columns = self.columns.iter();
        columns.find(|column| column.name.eq_ignore_ascii_case(name))
    }

    pub fn primary_key(&self) -> Option<&Key> {
        self.keys.iter().find(|key| key.is_primary)
    }

    /// Whether its primary key is its rowid, unless that says `DESC`.
    pub fn has_rowid_column(&self) -> bool {
        let column = match self.primary_key().map(|key| key.parts.as_slice()) {
            Some([part]) => part.column().and_then(|name| self.column(name)),
            _ => None,
        };
        !self.is_without_rowid && column.is_some_and(|column| column.declared_type == "INTEGER")
    }

    /// Whether this definition takes every row that `other` holds, if checks and foreign keys are
    /// not enforced.
    pub fn accepts_rows_of(&self, other: &Self) -> bool {
        let accepts_column = |column: &ColumnDefinition| {
            other.column(&column.name).is_some_and(|theirs| {
                theirs.declared_type == column.declared_type
                    && theirs.generated == column.generated
                    && (theirs.is_not_null || !column.is_not_null)
            })
        };
        self.is_strict == other.is_strict
            && self.is_without_rowid == other.is_without_rowid
            && self.columns.iter().all(accepts_column)
            && self.keys.iter().all(|key| other.keys.contains(key))
    }

    fn add_column(&mut self, mut item: Cursor<'_>) {
        let mut column = ColumnDefinition::default();
        if let Some(name) = item.advance() {
            column.name = name.unquoted();
        }
        let type_words = item.take_until(COLUMN_CONSTRAINTS).tokens.iter();
        let type_words: Vec<_> = type_words.map(|word| word.unquoted()).collect();
        column.declared_type = type_words.join(" ").to_ascii_uppercase();

        let mut keys = Vec::new();
        while !item.is_empty() {
            if let Some(kind) = item.eat_any(&["primary key", "unique"]) {
                keys.push(kind == "primary key");
            } else if item.eat("not null") {
                column.is_not_null = true;
            } else if item.eat("check") {
                self.checks.extend(item.group().map(Expression::new));
            } else if item.eat("default") {
                column.default = Some(default_value(&mut item));
            } else if item.eat("collate") {
                column.collation = item.ident().map(|name| name.text.to_ascii_uppercase());
            } else if item.eat("as") {
                column.generated = item.group().map(Expression::new);
            } else if !item.eat("set default") {
                item.skip();
            }
        }
        // A collation applies to the column's keys even if it is written after them.
        for is_primary in keys {
            self.keys.push(Key {
                is_primary,
                parts: vec![column.as_part()],
                predicate: None,
            });
        }
        self.columns.push(column);
    }

    /// SQLite needs no comma between two table constraints.
    fn add_constraints(&mut self, mut item: Cursor<'_>) {
        while !item.is_empty() {
            if let Some(kind) = item.eat_any(&["primary key", "unique"]) {
                let parts = item.group().map(|list| self.parts(list));
                self.keys.push(Key {
                    is_primary: kind == "primary key",
                    parts: parts.unwrap_or_default(),
                    predicate: None,
                });
            } else if item.eat("check") {
                self.checks.extend(item.group().map(Expression::new));
            } else {
                item.skip();
            }
        }
    }

    fn parts(&self, list: Cursor<'_>) -> Vec<Part> {
        let items = comma_separated(list).into_iter();
        items.map(|item| self.part(without_order(item))).collect()
    }

    fn part(&self, item: Cursor<'_>) -> Part {
        let mut rest = item;
        if let Some(inside) = rest.group()
            && rest.is_empty()
        {
            return self.part(inside);
        }
        if let [name] = item.tokens
            && let Some(column) = self.column(&name.unquoted())
        {
            return column.as_part();
        }
        // `COLLATE` binds tightly, and gives the index its collation only if it covers everything.
        if let [operand @ .., collate, name] = item.tokens
            && collate.key == "collate"
            && is_one_operand(Cursor::new(operand, Dialect::Sqlite))
        {
            return Part {
                collation: name.unquoted().to_ascii_uppercase(),
                ..self.part(Cursor::new(operand, Dialect::Sqlite))
            };
        }
        Part {
            term: Term::Expression(Expression::new(item)),
            collation: "BINARY".into(),
        }
    }
}

impl ColumnDefinition {
    pub fn collation(&self) -> &str {
        self.collation.as_deref().unwrap_or("BINARY")
    }

    fn as_part(&self) -> Part {
        Part {
            term: Term::Column(self.name.clone()),
            collation: self.collation().to_owned(),
        }
    }
}

impl Part {
    pub fn column(&self) -> Option<&str> {
        match &self.term {
            Term::Column(name) => Some(name),
            Term::Expression(_) => None,
        }
    }
}

fn first_group<'a>(cursor: &mut Cursor<'a>) -> Option<Cursor<'a>> {
    while !cursor.is_empty() && cursor.key() != "(" {
        cursor.advance();
    }
    cursor.group()
}

/// Unlike [`Cursor::split`], it is not misled by a column that is named `end`.
fn comma_separated(mut list: Cursor<'_>) -> Vec<Cursor<'_>> {
    let mut items = Vec::new();
    while !list.is_empty() {
        let mut rest = list;
        while !rest.is_empty() && rest.key() != "," {
            rest.skip();
        }
        items.push(list.take(list.tokens.len() - rest.tokens.len()));
        list.eat(",");
    }
    items
}

fn without_order(mut item: Cursor<'_>) -> Cursor<'_> {
    while let [_, .., last] = item.tokens
        && matches!(last.key, "asc" | "desc" | "autoincrement")
    {
        item = item.take(item.tokens.len() - 1);
    }
    item
}

/// Whether it is a name, a call, a `CASE` or something in parentheses.
fn is_one_operand(mut operand: Cursor<'_>) -> bool {
    if operand.key() == "case" {
        return operand.tokens.last().is_some_and(|last| last.key == "end");
    }
    if operand.key() != "(" {
        operand.advance();
    }
    operand.group();
    operand.is_empty()
}

fn default_value(item: &mut Cursor<'_>) -> String {
    if let Some(inside) = item.group() {
        return format!("({})", Expression::new(inside).sql);
    }
    if let Some(word) = item.tokens.first()
        && matches!(word.kind, Kind::Word | Kind::QuotedName)
        && !word.is_any(VALUE_WORDS)
    {
        item.advance();
        return literal(&word.unquoted());
    }
    // A number such as `-1.e-5` is several tokens.
    let mut value = String::new();
    while let Some(token) = item.advance() {
        value.push_str(token.text);
        let goes_on = item.tokens.first().is_some_and(|next| {
            let touches = next.span.start == token.span.end;
            token.is_any(&["+", "-"]) || (touches && token.kind != Kind::String)
        });
        if !goes_on {
            break;
        }
    }
    format!("({value})")
}
