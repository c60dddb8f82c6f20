//! The `ALTER TABLE` clauses that lead from one definition of a table to another, with its rows
//! kept. Nothing here does I/O.

use crate::db::mysql::quote::quoted;
use crate::db::mysql::schema::{Element, ElementKind, TableDefinition};

/// Covers everything but foreign keys, and is `None` if nothing else differs. Columns are matched
/// by name. With `force` the table is rebuilt.
pub(super) fn alter_clauses(
    now: &TableDefinition,
    wanted: &TableDefinition,
    is_mariadb: bool,
    force: bool,
) -> Option<String> {
    let mut drops = Vec::new();
    let mut adds = Vec::new();
    for kind in [ElementKind::Check, ElementKind::Key, ElementKind::Period] {
        for element in now.all(kind) {
            if !is_in_place(element, now, wanted) {
                drops.push(drop_clause(element, is_mariadb));
            }
        }
        for element in wanted.all(kind) {
            if !is_in_place(element, now, wanted) && !element.is_system_time_period() {
                adds.push(format!("ADD {}", element.text));
            }
        }
    }
    let columns = column_clauses(now, wanted);
    let mut clauses = [drops, columns, adds, option_clauses(now, wanted)].concat();
    if now.is_versioned() != wanted.is_versioned() {
        let verb = if wanted.is_versioned() { "ADD" } else { "DROP" };
        clauses.push(format!("{verb} SYSTEM VERSIONING"));
    }
    if force && !clauses.is_empty() {
        clauses.push("FORCE".into());
    }
    if now.partitioning() != wanted.partitioning() {
        let partitioning = wanted.partitioning().unwrap_or("REMOVE PARTITIONING");
        return Some(format!("{} {partitioning}", clauses.join(", ")));
    }
    if clauses.is_empty() {
        None
    } else {
        Some(clauses.join(", "))
    }
}

pub(super) fn drop_clause(element: &Element, is_mariadb: bool) -> String {
    if element.is_primary_key() {
        return "DROP PRIMARY KEY".into();
    }
    if element.is_system_time_period() {
        return "DROP PERIOD FOR SYSTEM_TIME".into();
    }
    let keyword = match element.kind {
        ElementKind::Column => "COLUMN",
        ElementKind::Key => "KEY",
        ElementKind::ForeignKey => "FOREIGN KEY",
        ElementKind::Check if is_mariadb => "CONSTRAINT",
        ElementKind::Check => "CHECK",
        ElementKind::Period => "PERIOD FOR",
    };
    format!("DROP {keyword} {}", quoted(&element.name))
}

/// Whether `element` can stay. The server lists each group in the order in which it was added, so
/// whatever follows a missing element has to be added again.
fn is_in_place(element: &Element, now: &TableDefinition, wanted: &TableDefinition) -> bool {
    let is_peer = |other: &&Element| listing_group(other) == listing_group(element);
    let present = now.all(element.kind).filter(is_peer);
    let staying = present.filter(|peer| wanted.elements.contains(peer));
    staying
        .zip(wanted.all(element.kind).filter(is_peer))
        .take_while(|(staying, wanted)| staying == wanted)
        .any(|(peer, _)| peer == element)
}

/// Keys are grouped by their first word, but spatial ones stand among the plain ones.
fn listing_group(element: &Element) -> &str {
    match element.text.split(' ').next() {
        Some("SPATIAL") | None => "KEY",
        Some(word) => word,
    }
}

fn column_clauses(now: &TableDefinition, wanted: &TableDefinition) -> Vec<String> {
    let mut clauses = Vec::new();
    let mut staying = Vec::new();
    for column in now.all(ElementKind::Column) {
        if wanted.find(ElementKind::Column, &column.name).is_some() {
            staying.push(&column.name);
        } else {
            clauses.push(format!("DROP COLUMN {}", quoted(&column.name)));
        }
    }
    let mut is_in_order = true;
    let mut position = "FIRST".to_owned();
    for (at, column) in wanted.all(ElementKind::Column).enumerate() {
        is_in_order &= staying.get(at) == Some(&&column.name);
        // A column that is gone is not made up: the proof then shows it as missing.
        let Some(present) = now.find(ElementKind::Column, &column.name) else {
            continue;
        };
        if present != column || !is_in_order {
            // `MODIFY` gives a nullable column the default NULL, which the next round takes away.
            let only_default_differs =
                is_in_order && present.text.replacen(" DEFAULT NULL", "", 1) == column.text;
            if only_default_differs && let Some(clause) = column.drop_default_clause() {
                clauses.push(clause);
            } else {
                clauses.push(format!("MODIFY COLUMN {} {position}", column.text));
            }
        }
        position = format!("AFTER {}", quoted(&column.name));
    }
    clauses
}

fn option_clauses(now: &TableDefinition, wanted: &TableDefinition) -> Vec<String> {
    // Setting one of these two resets the other, so they are always given together.
    let collation_options = ["DEFAULT CHARSET", "COLLATE"];
    let collation_differs = collation_options
        .iter()
        .any(|name| now.option(name) != wanted.option(name));
    let present = now.options();
    let mut clauses = Vec::new();
    for (name, value) in wanted.options() {
        let is_restated = collation_differs && collation_options.contains(&name);
        if is_restated || !present.contains(&(name, value)) {
            clauses.push(format!("{name}={value}"));
        }
    }
    for (name, _) in present {
        if wanted.option(name).is_none()
            && let Some(value) = neutral_value(name)
        {
            clauses.push(format!("{name}={value}"));
        }
    }
    clauses
}

/// The value with which an option is no longer listed.
fn neutral_value(option: &str) -> Option<&'static str> {
    match option {
        "COLLATE" | "DATA DIRECTORY" | "INDEX DIRECTORY" => None,
        "COMMENT" | "CONNECTION" | "COMPRESSION" => Some("''"),
        "MIN_ROWS" | "MAX_ROWS" | "AVG_ROW_LENGTH" | "CHECKSUM" | "DELAY_KEY_WRITE"
        | "KEY_BLOCK_SIZE" => Some("0"),
        "ENCRYPTION" => Some("'N'"),
        "INSERT_METHOD" => Some("NO"),
        "UNION" => Some("()"),
        _ => Some("DEFAULT"),
    }
}
