//! The time zone in which a row has to be inserted.
//!
//! A generated column, a `CHECK` or an index on an expression sees a `TIMESTAMP` in the zone of the
//! session that writes the row. No statement sets a generated value, so the only way to get it back
//! is to insert the row in such a zone.

use super::element::{Element, ElementKind};
use super::table_definition::TableDefinition;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::tokens::{Token, TokenKind, edited, find_phrase, tokens};

pub(crate) const UTC: &str = "+00:00";
const DATABASE_ZONE: &str = "@@global.time_zone";

/// Whether inserting a row computes anything that depends on the session's time zone.
pub(crate) fn depends_on_zone(table: &TableDefinition) -> bool {
    table
        .elements
        .iter()
        .any(|element| is_zoned(element, table))
}

/// Whether a stored generated column depends on it.
pub(crate) fn stores_zoned_values(table: &TableDefinition) -> bool {
    table
        .all(ElementKind::Column)
        .any(|column| column.is_computed_and_stored() && is_zoned(column, table))
}

fn is_zoned(element: &Element, table: &TableDefinition) -> bool {
    let Some(expression) = expression_of(element) else {
        return false;
    };
    let is_timestamp = element.kind == ElementKind::Column && element.data_type() == "timestamp";
    // The zone shows in the rewritten expression only if something in it depends on the zone.
    is_timestamp || in_zone(expression, table, "''") != in_zone(expression, table, "'other'")
}

/// Selects, in a session in UTC, a zone in which the row gets its stored generated values and
/// passes its checks.
///
/// The database's zone comes first. Clients choose their own, so every other offset in use is tried
/// as well.
pub(crate) fn select_zone(table: &TableDefinition, tests_checks: bool) -> String {
    let timestamps: Vec<_> = table
        .all(ElementKind::Column)
        .filter(|column| column.data_type() == "timestamp" && !column.is_computed())
        .map(|column| quoted(&column.name))
        .collect();
    let own = database_offset(&timestamps);
    let mut cases = String::new();
    for zone in [own.clone()].into_iter().chain(offsets_in_use()) {
        cases += &format!(
            " WHEN {} THEN {zone}",
            fits_zone(table, &zone, tests_checks)
        );
    }
    // A row with one time in summer and one in winter needs the zone itself, in which an hour a
    // year is ambiguous.
    let mut in_database_zone = fits_zone(table, DATABASE_ZONE, tests_checks);
    for column in &timestamps {
        let local = format!("CONVERT_TZ({column}, '{UTC}', {DATABASE_ZONE})");
        in_database_zone +=
            &format!(" AND CONVERT_TZ({local}, {DATABASE_ZONE}, '{UTC}') <=> {column}");
    }
    format!(
        "CASE{cases} WHEN {in_database_zone} \
         THEN CONVERT({DATABASE_ZONE} USING utf8mb4) ELSE {own} END"
    )
}

/// Selects from the whole table, in a session in UTC, one zone in which all rows pass their checks.
/// That is NULL if there is none.
pub(crate) fn select_common_zone(table: &TableDefinition) -> String {
    let mut cases = String::new();
    for zone in offsets_in_use() {
        cases += &format!(" WHEN MIN({}) THEN {zone}", fits_zone(table, &zone, true));
    }
    format!("CASE{cases} END")
}

/// The values that the unique `key` has for a row that is inserted in `zone`, if the zone matters
/// to it. A stored column does not count, because the row's zone is chosen to reproduce it.
pub(crate) fn zoned_key_values(
    key: &Element,
    table: &TableDefinition,
    zone: &str,
) -> Option<Vec<String>> {
    if !key.text.starts_with("UNIQUE") {
        return None;
    }
    let values = key_values(key, table, zone);
    (values != key_values(key, table, "''")).then_some(values)
}

fn key_values(key: &Element, table: &TableDefinition, zone: &str) -> Vec<String> {
    let tokens = tokens(&key.text);
    let mut values = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        if token.depth != 1 || !(tokens[at - 1].is("(") || tokens[at - 1].is(",")) {
            continue;
        }
        if token.is("(")
            && let Some(close) = closing(&tokens, at)
        {
            values.push(in_zone(
                &key.text[token.span.start..close.span.end],
                table,
                zone,
            ));
        } else if let Some(column) = table.find(ElementKind::Column, &token.unquoted()) {
            let mut value = token.text.to_owned();
            if column.is_computed() && !column.is_computed_and_stored() {
                value = as_type_of(column, &in_zone(&value, table, zone));
            }
            if let [open, length, ..] = &tokens[at + 1..]
                && open.is("(")
            {
                value = format!("LEFT({value}, {})", length.text);
            }
            values.push(value);
        }
    }
    values
}

/// The condition that a row gets its stored values and passes its checks in `zone`.
fn fits_zone(table: &TableDefinition, zone: &str, tests_checks: bool) -> String {
    let mut conditions = Vec::new();
    for element in &table.elements {
        if is_zoned(element, table) {
            conditions.extend(condition(element, table, zone, tests_checks));
        }
    }
    conditions.push("TRUE".into());
    conditions.join(" AND ")
}

/// The offset of the database's zone at the row's time. Unlike a zone's name, it means the same on
/// every server.
fn database_offset(timestamps: &[String]) -> String {
    let times: Vec<_> = timestamps
        .iter()
        .map(String::as_str)
        .chain(["UTC_TIMESTAMP()"])
        .collect();
    let time = format!("COALESCE({})", times.join(", "));
    let seconds = format!(
        "COALESCE(TIMESTAMPDIFF(SECOND, {time}, CONVERT_TZ({time}, '{UTC}', {DATABASE_ZONE})), 0)"
    );
    format!(
        "CONCAT(IF({seconds} < 0, '-', '+'), TIME_FORMAT(SEC_TO_TIME(ABS({seconds})), '%H:%i'))"
    )
}

/// The zones' offsets as literals, nearest to UTC first. MariaDB takes none beyond 13 hours.
fn offsets_in_use() -> impl Iterator<Item = String> {
    let half_hours = (1..=26).flat_map(|halves: i32| [halves * 30, halves * -30]);
    let minutes = [0].into_iter().chain(half_hours).chain([345, 525, 765]);
    minutes.filter(|minutes| *minutes >= -720).map(|minutes| {
        let sign = if minutes < 0 { '-' } else { '+' };
        format!(
            "'{sign}{:02}:{:02}'",
            minutes.abs() / 60,
            minutes.abs() % 60
        )
    })
}

/// What must hold for a row to satisfy `element` in `zone`.
fn condition(
    element: &Element,
    table: &TableDefinition,
    zone: &str,
    tests_checks: bool,
) -> Option<String> {
    let computed = in_zone(expression_of(element)?, table, zone);
    if element.kind == ElementKind::Check
        && tests_checks
        && !element.text.ends_with("NOT ENFORCED */")
    {
        return Some(format!("{computed} IS NOT FALSE"));
    }
    if element.kind != ElementKind::Column || !element.is_computed_and_stored() {
        return None;
    }
    let stored = in_zone(&quoted(&element.name), table, zone);
    let computed = as_type_of(element, &computed);
    Some(if is_text(element) {
        format!(
            "CONVERT({stored} USING utf8mb4) COLLATE utf8mb4_bin \
             <=> CONVERT({computed} USING utf8mb4)"
        )
    } else {
        format!("{stored} <=> {computed}")
    })
}

/// The server converts a generated value to its column's type.
fn as_type_of(column: &Element, value: &str) -> String {
    match column.data_type() {
        "date" | "time" | "datetime" | "decimal" => {
            format!("CAST({value} AS {})", column.type_with_length())
        }
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => {
            format!("CAST({value} AS SIGNED)")
        }
        _ => value.to_owned(),
    }
}

fn is_text(column: &Element) -> bool {
    matches!(
        column.data_type(),
        "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" | "enum" | "set"
    )
}

/// The expression of a generated column, a `CHECK` or an index, with the parentheses around it.
fn expression_of(element: &Element) -> Option<&str> {
    let computes = match element.kind {
        ElementKind::Column => element.is_computed(),
        ElementKind::Check => true,
        ElementKind::Key => element.text.contains("((") || element.text.contains(",("),
        ElementKind::ForeignKey | ElementKind::Period => false,
    };
    if !computes {
        return None;
    }
    let tokens = tokens(&element.text);
    let open = match element.kind {
        ElementKind::Column => find_phrase(&tokens, &["AS", "("])? + 1,
        _ => find_phrase(&tokens, &["("])?,
    };
    Some(&element.text[tokens[open].span.start..closing(&tokens, open)?.span.end])
}

fn closing<'a>(tokens: &'a [Token<'a>], open: usize) -> Option<&'a Token<'a>> {
    let depth = tokens.get(open)?.depth;
    tokens[open..]
        .iter()
        .find(|token| token.is(")") && token.depth == depth)
}

/// `expression`, changed so that a session in UTC computes what one in `zone` would.
fn in_zone(expression: &str, table: &TableDefinition, zone: &str) -> String {
    let tokens = tokens(expression);
    let mut edits = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        if token.is("unix_timestamp")
            && let Some(close) = closing(&tokens, at + 1)
        {
            edits.push((token.span.range(), "unix_timestamp(CONVERT_TZ".to_owned()));
            edits.push((close.span.range(), format!(", {zone}, '{UTC}'))")));
        }
        if token.kind != TokenKind::QuotedName {
            continue;
        }
        let Some(column) = table.find(ElementKind::Column, &token.unquoted()) else {
            continue;
        };
        if column.is_computed() && !column.is_computed_and_stored() {
            // This recursion ends, as the server refuses generated columns that form a cycle.
            if let Some(inner) = expression_of(column) {
                edits.push((token.span.range(), in_zone(inner, table, zone)));
            }
        } else if column.data_type() == "timestamp" {
            // The zero date has no zone, and converts to NULL.
            let local = format!(
                "COALESCE(CONVERT_TZ({0}, '{UTC}', {zone}), {0})",
                token.text
            );
            edits.push((token.span.range(), local));
        }
    }
    edits.sort_by_key(|(span, _)| span.start);
    edited(expression, edits)
}
