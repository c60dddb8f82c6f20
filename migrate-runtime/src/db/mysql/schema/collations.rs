//! One way of writing a column's collation.
//!
//! MySQL prints it by how it was given, so a table made from its own description would be described
//! differently.

use sqlx::MySqlConnection;

use super::element::{Element, ElementKind};
use super::table_definition::TableDefinition;
use crate::db::mysql::connection::fetch_row;
use crate::db::mysql::tokens::{find_phrase, is_at, tokens};
use crate::error::Result;

/// A column that inherits the table's collation is printed with `COLLATE` alone.
pub(super) fn leave_out_inherited(table: &mut TableDefinition) {
    let Some(inherited) = table.option("COLLATE").map(str::to_owned) else {
        return;
    };
    for column in &mut table.elements {
        if column.kind != ElementKind::Column || !column.text.contains(&inherited) {
            continue;
        }
        let tokens = tokens(&column.text);
        if column.word_after(&["CHARACTER", "SET"]).is_none()
            && let Some(at) = find_phrase(&tokens, &["COLLATE", &inherited])
        {
            let clause = tokens[at].span.start.saturating_sub(1)..tokens[at + 1].span.end;
            column.text.replace_range(clause, "");
        }
    }
}

/// A column that has kept a former default of its table is printed with `CHARACTER SET` alone.
pub(super) async fn add_implied(
    connection: &mut MySqlConnection,
    table: &mut TableDefinition,
) -> Result<()> {
    for column in &mut table.elements {
        if column.kind == ElementKind::Column
            && let Some((charset, end)) = lone_charset(column)
        {
            let sql = format!("SELECT COLLATION(CONVERT('' USING {charset}))");
            let implied = fetch_row(connection, sql).await?;
            column
                .text
                .insert_str(end, &format!(" COLLATE {}", implied.text(0)));
        }
    }
    Ok(())
}

/// The column's character set and where its name ends, if no collation follows.
fn lone_charset(column: &Element) -> Option<(&str, usize)> {
    let tokens = tokens(&column.text);
    let at = find_phrase(&tokens, &["CHARACTER", "SET"])? + 2;
    if is_at(&tokens, at + 1, &["COLLATE"]) {
        return None;
    }
    let charset = tokens.get(at)?;
    Some((charset.text, charset.span.end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_inherited_collation_is_left_out() {
        let create = "CREATE TABLE `t` (`a` text COLLATE utf8mb4_bin DEFAULT 'a,''(') \
                      COLLATE=utf8mb4_bin";
        let mut table = TableDefinition::parse(create).unwrap();
        leave_out_inherited(&mut table);
        assert_eq!(table.elements[0].text, "`a` text DEFAULT 'a,''('");
    }

    #[test]
    fn only_a_character_set_without_a_collation_is_lone() {
        let create = "CREATE TABLE `t` (`a` text CHARACTER SET latin1, \
                      `b` text CHARACTER SET ascii COLLATE ascii_bin, \
                      `c` text COMMENT 'CHARACTER SET x', \
                      `d` text AS (cast(`a` as char character set ascii)))";
        let columns = TableDefinition::parse(create).unwrap().elements;
        let charsets: Vec<_> = columns.iter().map(lone_charset).collect();
        assert_eq!(
            charsets,
            [Some(("latin1", columns[0].text.len())), None, None, None]
        );
    }
}
