//! Column definitions, types and constraints, as `CREATE TABLE` and `ALTER TABLE` share them.

use migrate_plan::Dialect;
use migrate_plan::sql::{Cursor, Ident, Kind};

use super::calls::called_routines;
use crate::sql::action::{Column, Constraint, ConstraintKind, DataType, Expression, Filled};

/// Words that end a column's type or default, and start its next property.
const PROPERTIES: &[&str] = &[
    "not",
    "null",
    "default",
    "primary",
    "unique",
    "check",
    "references",
    "constraint",
    "collate",
    "generated",
    "as",
    "auto_increment",
    "autoincrement",
    "comment",
    "on",
    "using",
    "first",
    "after",
    "key",
    "charset",
    "invisible",
    "visible",
    "storage",
    "compression",
    "options",
    "deferrable",
    "srid",
    "column_format",
];

/// Whether a table element is a constraint or an index, and so no column.
pub(crate) fn is_constraint(cursor: Cursor<'_>) -> bool {
    match cursor.key() {
        "constraint" | "primary" | "unique" | "check" | "foreign" => true,
        "key" | "index" | "fulltext" | "spatial" => cursor.is_mysql(),
        "vector" => cursor.is_mysql() && matches!(cursor.key_at(1), "index" | "key" | "("),
        "exclude" => cursor.is_postgres() && matches!(cursor.key_at(1), "using" | "("),
        "not" => cursor.is_postgres(),
        "period" => cursor.key_at(1) == "for",
        _ => false,
    }
}

/// Reads one table constraint. SQLite allows the next to follow without a comma, which stays
/// unread.
pub(super) fn constraint(mut cursor: Cursor<'_>) -> Option<Constraint> {
    let span = cursor.span();
    let mut name = None;
    if cursor.eat("constraint") {
        cursor.eat("if not exists");
        if !matches!(cursor.key(), "primary" | "unique" | "check" | "foreign") {
            name = cursor.ident();
        }
    }
    let word = cursor.advance()?.key;
    cursor.eat_all(&[
        "key",
        "index",
        "if not exists",
        "nulls not distinct",
        "nulls distinct",
    ]);
    let skips_scan =
        cursor.has("not valid") || cursor.has("not enforced") || cursor.at("using index");
    if cursor.is_mysql() && !matches!(cursor.key(), "(" | "using") {
        let index_name = cursor.ident();
        name = if word == "foreign" {
            name.or(index_name)
        } else {
            index_name.or(name)
        };
    }
    cursor.take_until(&["("]);
    let (kind, columns) = match word {
        "primary" => (ConstraintKind::PrimaryKey, cursor.column_list()),
        "unique" => (ConstraintKind::Unique, cursor.column_list()),
        "key" | "index" | "fulltext" | "spatial" | "vector" => {
            (ConstraintKind::Index, cursor.column_list())
        }
        "check" => (check(&mut cursor), Vec::new()),
        "foreign" => {
            let columns = cursor.column_list();
            if !cursor.eat("references") {
                return None;
            }
            (references(&mut cursor)?, columns)
        }
        _ => (ConstraintKind::Other, Vec::new()),
    };
    Some(Constraint {
        kind,
        name,
        columns,
        skips_scan,
        span,
    })
}

fn check(cursor: &mut Cursor<'_>) -> ConstraintKind {
    let mut condition = *cursor;
    cursor.skip();
    while let Some(inside) = condition.group() {
        condition = inside;
    }
    let column = condition.ident();
    let not_null = if condition.at("is not null") {
        column
    } else {
        None
    };
    ConstraintKind::Check { not_null }
}

fn references(cursor: &mut Cursor<'_>) -> Option<ConstraintKind> {
    let parent = cursor.object()?;
    let columns = cursor.column_list();
    while cursor
        .eat_any(&["on delete", "on update", "match"])
        .is_some()
    {
        cursor.eat_any(&["set", "no"]);
        cursor.advance();
        cursor.group();
    }
    Some(ConstraintKind::ForeignKey { parent, columns })
}

pub(super) fn column(mut cursor: Cursor<'_>) -> Option<Column> {
    let mut column = Column {
        name: cursor.ident()?,
        data_type: data_type(&mut cursor),
        ..Column::default()
    };
    let is_serial = matches!(
        column.data_type.name.as_str(),
        "serial" | "bigserial" | "smallserial" | "serial2" | "serial4" | "serial8"
    );
    if is_serial && cursor.dialect != Dialect::Sqlite {
        column.filled = Some(Filled::Counter);
        column.not_null = true;
    }
    let mut name: Option<Ident> = None;
    while let Some(token) = cursor.tokens.first() {
        cursor.skip();
        let kind = match token.key {
            "primary" | "key" => {
                cursor.eat("key");
                // SQLite lets a primary key hold NULL.
                column.not_null |= cursor.dialect != Dialect::Sqlite;
                ConstraintKind::PrimaryKey
            }
            "unique" => {
                cursor.eat("key");
                ConstraintKind::Unique
            }
            "check" => check(&mut cursor),
            "references" => references(&mut cursor)?,
            "constraint" => {
                name = cursor.ident();
                continue;
            }
            "not" if name.is_some() && cursor.eat("null") => {
                column.not_null = true;
                ConstraintKind::Other
            }
            property => {
                read_property(property, &mut cursor, &mut column);
                continue;
            }
        };
        let columns = vec![column.name.clone()];
        column.constraints.push(Constraint {
            kind,
            name: name.take(),
            columns,
            skips_scan: false,
            span: token.span,
        });
    }
    Some(column)
}

fn read_property(word: &str, cursor: &mut Cursor<'_>, column: &mut Column) {
    match word {
        "not" => column.not_null |= cursor.eat("null"),
        "null" => column.explicit_null = true,
        "by" => {
            cursor.eat("default");
        }
        "default" => {
            let start = *cursor;
            cursor.skip();
            cursor.take_until(PROPERTIES);
            let value = Cursor::new(
                &start.tokens[..start.tokens.len() - cursor.tokens.len()],
                start.dialect,
            );
            column.default = Some(Expression {
                is_null: value.at("null"),
                calls: called_routines(value),
            });
        }
        "auto_increment" | "autoincrement" | "identity" => column.filled = Some(Filled::Counter),
        "as" if !cursor.at("identity") => column.filled = Some(Filled::Virtual),
        "stored" | "persistent" => column.filled = Some(Filled::Stored),
        "collate" | "charset" | "character" => {
            cursor.eat("set");
            let name = cursor
                .object()
                .map(|object| object.name.name.to_lowercase())
                .unwrap_or_default();
            column
                .data_type
                .collation
                .get_or_insert_default()
                .push_str(&name);
        }
        "after" => cursor.skip(),
        _ => {}
    }
}

pub(super) fn data_type(cursor: &mut Cursor<'_>) -> DataType {
    let mut data_type = DataType::default();
    let start = *cursor;
    while let Some(token) = cursor.tokens.first() {
        let is_first = cursor.tokens.len() == start.tokens.len();
        let is_property =
            PROPERTIES.contains(&token.key) && (!is_first || cursor.dialect == Dialect::Sqlite);
        if is_property || cursor.at("character set") {
            break;
        }
        match token.key {
            "(" => {
                let Some(arguments) = cursor.group() else {
                    break;
                };
                data_type.arguments = arguments
                    .split(",")
                    .map(|argument| {
                        argument
                            .tokens
                            .iter()
                            .map(|token| token.unquoted())
                            .collect()
                    })
                    .collect();
                continue;
            }
            "[" | "array" => data_type.is_array = true,
            "." => data_type.name.clear(),
            _ if matches!(token.kind, Kind::Word | Kind::QuotedName) => {
                if !data_type.name.is_empty() {
                    data_type.name.push(' ');
                }
                data_type.name.push_str(&token.unquoted().to_lowercase());
            }
            _ => break,
        }
        cursor.skip();
    }
    data_type.span = Cursor::new(
        &start.tokens[..start.tokens.len() - cursor.tokens.len()],
        start.dialect,
    )
    .span();
    data_type
}
