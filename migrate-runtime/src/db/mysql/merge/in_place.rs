//! Whether a table's rows can be edited where they are. Nothing here does I/O.

use crate::db::mysql::schema::{Element, ElementKind, TableDefinition, depends_on_zone};
use crate::db::mysql::tokens::{find_phrase, tokens};
use crate::model::Object;

/// The edits are made first, and the definition goes back after them. So nothing that the run has
/// added may stand in their way.
pub(super) fn keeps_rows_in_place(before: &Object, now: &Object, is_mariadb: bool) -> bool {
    let (Ok(old), Ok(present)) = (
        TableDefinition::parse(&before.definition),
        TableDefinition::parse(&now.definition),
    ) else {
        return false;
    };
    let mut old_columns = old.all(ElementKind::Column);
    let mut added = present
        .elements
        .iter()
        .filter(|element| !old.elements.contains(element));
    before.id == now.id
        && old.partitioning() == present.partitioning()
        && takes_edits(&present, is_mariadb)
        && old_columns.all(|column| present.elements.contains(column))
        && added.all(lets_old_rows_in)
}

fn takes_edits(table: &TableDefinition, is_mariadb: bool) -> bool {
    let mut evaluated = table.clone();
    if is_mariadb {
        // It is told to skip them.
        evaluated.remove_all(ElementKind::Check);
    }
    let mut keys = table.all(ElementKind::Key);
    // Only a reload gives each row its own time zone, and needs no order among periods that move.
    table.is_transactional()
        && !table.is_versioned()
        && !depends_on_zone(&evaluated)
        && !keys.any(|key| key.text.contains(" WITHOUT OVERLAPS"))
}

/// Whether every row from before can be written while the table has `element`.
fn lets_old_rows_in(element: &Element) -> bool {
    let tokens = tokens(&element.text);
    let has = |phrase: &[&str]| find_phrase(&tokens, phrase).is_some();
    match element.kind {
        ElementKind::Column => {
            let is_filled = has(&["DEFAULT"]) || !has(&["NOT", "NULL"]);
            is_filled && !has(&["GENERATED"]) && !element.text.contains("val(")
        }
        ElementKind::Key => element.text.starts_with("KEY") && !element.text.contains("(("),
        ElementKind::ForeignKey => true,
        ElementKind::Check | ElementKind::Period => false,
    }
}
