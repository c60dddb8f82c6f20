//! One spelling for a column's collation.
//!
//! MySQL prints it by how it was given, so a table made from its own description would be described differently.

use sqlx::MySqlConnection;

use super::shape::{Item, Role, Shape};
use crate::db::mysql::lexer::{edited, find_phrase, tokens};
use crate::db::mysql::wire::one_row;
use crate::error::Result;

/// A column that inherits the table's collation is printed with `COLLATE` alone.
pub(super) fn leave_out_inherited(shape: &mut Shape) {
    let Some(inherited) = shape.option("COLLATE").map(str::to_owned) else {
        return;
    };
    for column in shape
        .items
        .iter_mut()
        .filter(|item| item.role == Role::Column && item.text.contains(&inherited))
    {
        let tokens = tokens(&column.text);
        let at = find_phrase(&tokens, &["COLLATE", &inherited])
            .filter(|_| column.word_after(&["CHARACTER", "SET"]).is_none());
        let span = at.map(|at| tokens[at].span.start.saturating_sub(1)..tokens[at + 1].span.end);
        column.text = edited(&column.text, span.map(|span| (span, String::new())));
    }
}

/// A column that has kept a former default of its table is printed with `CHARACTER SET` alone.
pub(super) async fn add_implied(connection: &mut MySqlConnection, shape: &mut Shape) -> Result<()> {
    for column in shape
        .items
        .iter_mut()
        .filter(|item| item.role == Role::Column)
    {
        let Some((charset, end)) = lone_charset(column) else {
            continue;
        };
        let implied = one_row(
            connection,
            format!("SELECT COLLATION(CONVERT('' USING {charset}))"),
        )
        .await?;
        column
            .text
            .insert_str(end, &format!(" COLLATE {}", implied.text(0)));
    }
    Ok(())
}

/// The column's character set and where its name ends, if no collation follows.
fn lone_charset(column: &Item) -> Option<(&str, usize)> {
    let tokens = tokens(&column.text);
    let at = find_phrase(&tokens, &["CHARACTER", "SET"])? + 2;
    let charset = tokens
        .get(at)
        .filter(|_| tokens.get(at + 1).is_none_or(|next| !next.is("COLLATE")))?;
    Some((charset.text, charset.span.end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_character_set_without_a_collation_is_lone() {
        let create = "CREATE TABLE `t` (`a` text CHARACTER SET latin1, `b` text CHARACTER SET ascii COLLATE ascii_bin, \
                      `c` text COMMENT 'CHARACTER SET x', `d` text AS (cast(`a` as char character set ascii)))";
        let shape = Shape::parse(create).unwrap();
        let found: Vec<_> = shape.items.iter().map(lone_charset).collect();
        assert_eq!(
            found,
            [
                Some(("latin1", shape.items[0].text.len())),
                None,
                None,
                None
            ]
        );
    }
}
