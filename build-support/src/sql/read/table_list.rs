//! The tables that an `UPDATE`, `DELETE` or `TRUNCATE` lists.

use migrate_plan::sql::{Cursor, Object};

use crate::limits;

const JOINS: &[&str] = &[",", "join", "straight_join"];

/// The tables of a join, each with the name it goes by. Subqueries cannot be written to, and are
/// left out.
pub(super) fn table_references(
    mut cursor: Cursor<'_>,
    depth: usize,
) -> Option<Vec<(Object, String)>> {
    let mut tables = Vec::new();
    loop {
        if cursor.is_postgres() {
            cursor.eat("only");
        }
        match cursor.group() {
            Some(inside) if matches!(inside.key(), "select" | "with" | "values" | "table") => {}
            Some(_) if depth > limits::NESTING => return None,
            Some(inside) => tables.extend(table_references(inside, depth + 1)?),
            None => {
                let table = cursor.object()?;
                if cursor.eat("partition") {
                    cursor.skip();
                }
                let is_function = cursor.key() == "(";
                let has_alias = cursor.eat("as")
                    || !matches!(
                        cursor.key(),
                        "join"
                            | "inner"
                            | "left"
                            | "right"
                            | "cross"
                            | "natural"
                            | "straight_join"
                            | "on"
                            | "using"
                            | "use"
                            | "force"
                            | "ignore"
                            | "for"
                    );
                let alias = if has_alias && let Some(alias) = cursor.ident() {
                    alias.text
                } else {
                    table.name.name.clone()
                };
                if !is_function {
                    tables.push((table, alias));
                }
            }
        }
        cursor.take_until(JOINS);
        if tables.len() > limits::JOINED_TABLES && cursor.is_mysql() {
            return None;
        }
        if cursor.eat_any(JOINS).is_none() {
            let names_nothing = depth == 0 && tables.is_empty();
            return if names_nothing { None } else { Some(tables) };
        }
    }
}
