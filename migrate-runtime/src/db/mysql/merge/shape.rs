//! A table's shape, from its stored definition. Nothing here does I/O.

use super::column::{column_of, group_after, names_in};
use super::syntax::PREFIX_MARK;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::schema::{
    Element, ElementKind, Storage, TableDefinition, is_readable, stores_zoned_values,
};
use crate::db::mysql::tokens::{Token, find_phrase, is_at, tokens};
use crate::error::Result;
use crate::model::{CheckConstraint, ColumnKind, KeyPart, Object, Relation, TableShape, UniqueKey};

/// InnoDB takes 1017 columns, and a staging table has some of its own.
const MOST_COLUMNS: usize = 1000;

pub(super) fn shape_of(table: &Object) -> Result<TableShape> {
    let name = quoted(&table.id.name.name);
    let mut shape = TableShape {
        relation: Relation {
            own_rows: name.clone(),
            name,
        },
        ..TableShape::default()
    };
    if !is_readable(table) {
        return Ok(shape);
    }
    let definition = TableDefinition::parse(&table.definition)?;
    let columns = definition.all(ElementKind::Column);
    shape.columns = columns
        .map(|column| column_of(column, &definition))
        .collect();
    for element in &definition.elements {
        if let Some(expression) = condition_of(element) {
            shape.checks.push(CheckConstraint {
                columns: stored_columns_in(&expression, &shape),
                expression,
            });
        }
    }
    let mut unique: Vec<_> = definition.all(ElementKind::Key).collect();
    unique.retain(|key| key.is_primary_key() || key.text.starts_with("UNIQUE"));
    // MariaDB cannot look rows up by the hash that keeps long values unique.
    unique.sort_by_key(|key| (!key.is_primary_key(), key.text.contains("USING HASH")));
    for key in unique {
        let parts = parts_of(key, &definition);
        if can_merge(&definition) {
            shape.keys.extend(identifying_columns(&parts, &shape));
        }
        shape.unique_keys.push(unique_key(parts, &shape));
    }
    Ok(shape)
}

/// A write to a versioned table would change its history, and a value that depends on the time
/// zone would be computed in ours. The server copies a `SET` as text, which loses an empty member.
fn can_merge(table: &TableDefinition) -> bool {
    let mut columns = table.all(ElementKind::Column);
    table.storage() == Storage::Own
        && !table.is_versioned()
        && !stores_zoned_values(table)
        && !columns.any(|column| column.data_type() == "set" && column.has_empty_label())
        && table.all(ElementKind::Column).count() <= MOST_COLUMNS
}

/// One part of an index.
struct Part {
    /// The column, unless the part is an expression.
    column: Option<String>,
    expression: String,
}

fn parts_of(key: &Element, table: &TableDefinition) -> Vec<Part> {
    let tokens = tokens(&key.text);
    let Some(open) = find_phrase(&tokens, &["("]) else {
        return Vec::new();
    };
    let inside = tokens.get(open + 1..open + tokens[open].group_length);
    let parts = inside
        .unwrap_or_default()
        .split(|token| token.depth == 1 && token.is(","));
    parts.filter_map(|part| part_of(part, key, table)).collect()
}

fn part_of(tokens: &[Token<'_>], key: &Element, table: &TableDefinition) -> Option<Part> {
    let first = tokens.first()?;
    if first.is("(") {
        let end = tokens.get(first.group_length)?.span.end;
        return Some(Part {
            column: None,
            expression: key.text[first.span.start..end].to_owned(),
        });
    }
    let mut column = first.unquoted();
    // Periods that do not overlap differ in their start.
    if is_at(tokens, 1, &["WITHOUT"]) {
        let period = table.find(ElementKind::Period, &column)?;
        column = names_in(&period.text).into_iter().nth(1)?;
    }
    let mut expression = quoted(&column);
    if is_at(tokens, 1, &["("]) {
        expression = format!("{PREFIX_MARK} LEFT({expression}, {})", tokens.get(2)?.text);
    }
    Some(Part {
        column: Some(column),
        expression,
    })
}

/// Values whose prefixes are unique are unique themselves.
fn identifying_columns(parts: &[Part], shape: &TableShape) -> Option<Vec<String>> {
    let mut names = Vec::new();
    for part in parts {
        let column = shape.column(part.column.as_ref()?)?;
        if column.is_nullable || !column.is_stored() {
            return None;
        }
        names.push(column.name.clone());
    }
    Some(names).filter(|names| !names.is_empty())
}

fn unique_key(parts: Vec<Part>, shape: &TableShape) -> UniqueKey {
    let expressions: Vec<_> = parts.into_iter().map(|part| part.expression).collect();
    let key_part = |expression| KeyPart {
        expression,
        operator: "=".into(),
    };
    UniqueKey {
        columns: stored_columns_in(&expressions.join(", "), shape),
        parts: expressions.into_iter().map(key_part).collect(),
        ..UniqueKey::default()
    }
}

/// What `element` demands of each row. MariaDB lists a column's check with the column.
fn condition_of(element: &Element) -> Option<String> {
    match element.kind {
        ElementKind::Check if element.text.ends_with("NOT ENFORCED */") => None,
        ElementKind::Check | ElementKind::Column => {
            group_after(element, &["CHECK"]).map(Into::into)
        }
        ElementKind::Period => match names_in(&element.text).as_slice() {
            [_, start, end] => Some(format!("({} < {})", quoted(start), quoted(end))),
            _ => None,
        },
        ElementKind::Key | ElementKind::ForeignKey => None,
    }
}

/// The stored columns that `expression` depends on, also by way of generated ones.
fn stored_columns_in(expression: &str, shape: &TableShape) -> Vec<String> {
    let mut names = names_in(expression);
    let mut stored = Vec::new();
    let mut at = 0;
    while let Some(name) = names.get(at) {
        at += 1;
        let Some(column) = shape.column(name) else {
            continue;
        };
        if let ColumnKind::Generated(clause) = &column.kind {
            let mut sources = names_in(clause);
            sources.retain(|source| !names.contains(source));
            names.extend(sources);
        } else if !stored.contains(&column.name) {
            stored.push(column.name.clone());
        }
    }
    stored
}
