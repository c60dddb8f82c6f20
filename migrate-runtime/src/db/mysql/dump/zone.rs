//! The time zone in which a row has to be inserted.
//!
//! A generated column, a `CHECK` or an index on an expression sees a `TIMESTAMP` in the zone of the session that writes
//! the row. No statement sets a generated value, so the only way to get it back is to insert the row in such a zone.

use crate::db::mysql::catalog::{Item, Role, Shape};
use crate::db::mysql::lexer::{Kind, Token, edited, find_phrase, tokens};
use crate::db::mysql::wire::quoted;

pub(super) const UTC: &str = "+00:00";
const DATABASE_ZONE: &str = "@@global.time_zone";

/// Whether inserting a row computes anything that depends on the session's time zone.
pub(in crate::db::mysql) fn depends_on_zone(table: &Shape) -> bool {
    table.items.iter().any(|item| is_zoned(item, table))
}

/// Whether a stored generated column depends on it.
pub(in crate::db::mysql) fn stores_zoned_values(table: &Shape) -> bool {
    table
        .all(Role::Column)
        .any(|column| column.is_computed_and_stored() && is_zoned(column, table))
}

fn is_zoned(item: &Item, table: &Shape) -> bool {
    let Some(expression) = expression_of(item) else {
        return false;
    };
    item.role == Role::Column && item.data_type() == "timestamp"
        || in_zone(expression, table, "''") != in_zone(expression, table, "'other'")
}

/// Selects, in a session in UTC, a zone in which the row gets its stored generated values and passes its checks.
///
/// The database's zone comes first. Clients choose their own, so every other offset in use is tried as well.
pub(super) fn select_zone(table: &Shape, tests_checks: bool) -> String {
    let timestamps: Vec<_> = table
        .all(Role::Column)
        .filter(|column| column.data_type() == "timestamp" && !column.is_computed())
        .map(|column| quoted(&column.name))
        .collect();
    let own = database_offset(&timestamps);
    let fits = |zone: &str| {
        let conditions = table
            .items
            .iter()
            .filter(|item| is_zoned(item, table))
            .filter_map(|item| condition(item, table, zone, tests_checks));
        conditions
            .chain(["TRUE".into()])
            .collect::<Vec<_>>()
            .join(" AND ")
    };
    let mut cases = String::new();
    for zone in [own.clone()].into_iter().chain(offsets_in_use()) {
        cases += &format!(" WHEN {} THEN {zone}", fits(&zone));
    }
    // A row with one time in summer and one in winter needs the zone itself, in which an hour a year is ambiguous.
    let mut in_database_zone = fits(DATABASE_ZONE);
    for column in &timestamps {
        let local = format!("CONVERT_TZ({column}, '{UTC}', {DATABASE_ZONE})");
        in_database_zone +=
            &format!(" AND CONVERT_TZ({local}, {DATABASE_ZONE}, '{UTC}') <=> {column}");
    }
    format!(
        "CASE{cases} WHEN {in_database_zone} THEN CONVERT({DATABASE_ZONE} USING utf8mb4) ELSE {own} END"
    )
}

/// The offset of the database's zone at the row's time. Unlike a zone's name, it means the same on every server.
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

/// As literals, nearest to UTC first. MariaDB takes none beyond 13 hours.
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

/// What must hold for a row to satisfy `item` in `zone`.
fn condition(item: &Item, table: &Shape, zone: &str, tests_checks: bool) -> Option<String> {
    let computed = in_zone(expression_of(item)?, table, zone);
    if item.role == Role::Check && tests_checks && !item.text.ends_with("NOT ENFORCED */") {
        return Some(format!("{computed} IS NOT FALSE"));
    }
    if item.role != Role::Column || !item.is_computed_and_stored() {
        return None;
    }
    let stored = in_zone(&quoted(&item.name), table, zone);
    // The server converts the result to the column's type as it stores it.
    Some(match item.data_type() {
        "date" | "time" | "datetime" | "decimal" => {
            format!(
                "{stored} <=> CAST({computed} AS {})",
                item.type_with_length()
            )
        }
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => {
            format!("{stored} <=> CAST({computed} AS SIGNED)")
        }
        "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" | "enum" | "set" => {
            format!(
                "CONVERT({stored} USING utf8mb4) COLLATE utf8mb4_bin <=> CONVERT({computed} USING utf8mb4)"
            )
        }
        _ => format!("{stored} <=> {computed}"),
    })
}

/// The expression of a generated column, a `CHECK` or an index, with the parentheses around it.
fn expression_of(item: &Item) -> Option<&str> {
    let computes = match item.role {
        Role::Column => item.is_computed(),
        Role::Check => true,
        Role::Key => item.text.contains("((") || item.text.contains(",("),
        Role::ForeignKey | Role::Period => false,
    };
    if !computes {
        return None;
    }
    let tokens = tokens(&item.text);
    let open = match item.role {
        Role::Column => find_phrase(&tokens, &["AS", "("])? + 1,
        _ => find_phrase(&tokens, &["("])?,
    };
    Some(&item.text[tokens[open].span.start..closing(&tokens, open)?.span.end])
}

fn closing<'a>(tokens: &'a [Token<'a>], open: usize) -> Option<&'a Token<'a>> {
    let depth = tokens.get(open)?.depth;
    tokens[open..]
        .iter()
        .find(|token| token.is(")") && token.depth == depth)
}

/// `expression`, changed so that a session in UTC computes what one in `zone` would.
fn in_zone(expression: &str, table: &Shape, zone: &str) -> String {
    let tokens = tokens(expression);
    let mut edits = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        if token.is("unix_timestamp")
            && let Some(close) = closing(&tokens, at + 1)
        {
            edits.push((token.span.clone(), "unix_timestamp(CONVERT_TZ".to_owned()));
            edits.push((close.span.clone(), format!(", {zone}, '{UTC}'))")));
        }
        let name = token.name().filter(|_| token.kind == Kind::QuotedName);
        let Some(column) = name.and_then(|name| table.find(Role::Column, &name)) else {
            continue;
        };
        if column.is_computed() && !column.is_computed_and_stored() {
            // The server refuses generated columns that refer to each other in a circle.
            let computed = expression_of(column).map(|inner| in_zone(inner, table, zone));
            edits.extend(computed.map(|computed| (token.span.clone(), computed)));
        } else if column.data_type() == "timestamp" {
            // The zero date has no zone, and converts to NULL.
            let local = format!(
                "COALESCE(CONVERT_TZ({0}, '{UTC}', {zone}), {0})",
                token.text
            );
            edits.push((token.span.clone(), local));
        }
    }
    edits.sort_by_key(|(span, _)| span.start);
    edited(expression, edits)
}
