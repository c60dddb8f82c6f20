//! The merge's SQL as MySQL and MariaDB have it.
//!
//! In a strict mode a warning fails a write, so no comparison here may make the server convert
//! between text and numbers or dates.

use super::column_type::{ColumnType, Family};
use crate::db::mysql::dump::select_types;
use crate::db::mysql::quote::comma_separated;
use crate::db::mysql::tokens::tokens;
use crate::db::{JoinedWrite, MergeSyntax, Value};
use crate::model::{Column, Relation};

/// Marks a value of another type than its column. No expression makes a cast strict, so the mark
/// has the whole statement run in a strict mode.
pub(super) const CONVERSION_MARK: &str = "/* converted */";

/// Marks a key's part that is a column's prefix, which no index can look up.
pub(super) const PREFIX_MARK: &str = "/* prefix */";

pub(super) struct MySqlSyntax;

impl MergeSyntax for MySqlSyntax {
    fn is_identical(&self, left: Value<'_>, right: Value<'_>) -> String {
        if left.column.data_type != right.column.data_type {
            return format!("({} <=> {})", printed(left), printed(right));
        }
        let same = |of: &dyn Fn(&str) -> String| format!("{} <=> {}", of(left.sql), of(right.sql));
        let same_value = same(&|sql| format!("({sql})"));
        let same_bytes = same(&bytes);
        match family(left) {
            Family::Number | Family::Bit | Family::Date | Family::Time | Family::Identifier => {
                format!("({same_value})")
            }
            // The angle tells zero from negative zero.
            Family::Float => {
                let same_sign = same(&|sql| format!("ATAN2({sql}, -1)"));
                format!("({same_value} AND {same_sign})")
            }
            // An empty label prints just as the value 0 does. Only a column has a number.
            Family::Label if is_column(left) && is_column(right) => {
                format!("({})", same(&|sql| format!("CAST({sql} AS UNSIGNED)")))
            }
            Family::Json => format!("({same_bytes} AND {})", same(&select_types)),
            Family::Text | Family::Label | Family::Bytes | Family::Opaque => {
                format!("({same_bytes})")
            }
        }
    }

    fn is_lossless(&self, converted: Value<'_>, original: Value<'_>) -> String {
        let is_retyped = converted.column.data_type != original.column.data_type;
        if is_retyped && compare_by_value(family(converted), family(original)) {
            return format!("(({}) <=> ({}))", converted.sql, original.sql);
        }
        self.is_identical(converted, original)
    }

    fn equals(&self, left: Value<'_>, right: Value<'_>) -> String {
        let one = ColumnType::parse(&left.column.data_type);
        let other = ColumnType::parse(&right.column.data_type);
        let are_texts = one.family.has_charset() && other.family.has_charset();
        if are_texts && (one.charset, one.collation) != (other.charset, other.collation) {
            return equals_across_collations(left, &one, right, &other);
        }
        if are_texts || one.family == other.family || compare_by_value(one.family, other.family) {
            return format!("{} = {}", left.sql, right.sql);
        }
        format!("{} = {}", printed(left), printed(right))
    }

    fn convert(&self, value: Value<'_>, target: &Column) -> String {
        if value.column.data_type == target.data_type {
            return value.sql.to_owned();
        }
        format!("{CONVERSION_MARK} {}", value.sql)
    }

    fn insert(&self, target: &Relation, columns: &str, select: &str) -> String {
        format!("INSERT INTO {} ({columns}) {select}", target.name)
    }

    fn insert_converting(&self, target: &Relation, columns: &str, select: &str) -> String {
        format!("INSERT IGNORE INTO {} ({columns}) {select}", target.name)
    }

    fn update(&self, update: &JoinedWrite<'_>, assignments: &[(String, String)]) -> String {
        let alias = update.alias;
        let assignments = assignments
            .iter()
            .map(|(column, value)| format!("{alias}.{column} = {value}"));
        format!(
            "UPDATE {} SET {} WHERE {}",
            joined_tables(update),
            comma_separated(assignments),
            update.condition
        )
    }

    fn delete(&self, delete: &JoinedWrite<'_>, _key: &[String]) -> String {
        format!(
            "DELETE {} FROM {} WHERE {}",
            delete.alias,
            joined_tables(delete),
            delete.condition
        )
    }
}

fn joined_tables(write: &JoinedWrite<'_>) -> String {
    let target = format!("{} AS {}", write.target.own_rows, write.alias);
    if write.sources.is_empty() {
        return target;
    }
    format!("{target}, {}", write.sources)
}

fn family(value: Value<'_>) -> Family {
    ColumnType::parse(&value.column.data_type).family
}

fn is_column(value: Value<'_>) -> bool {
    matches!(tokens(value.sql).as_slice(), [_, dot, _] if dot.is("."))
}

/// Whether the server compares the two without a loss and without a warning.
fn compare_by_value(one: Family, other: Family) -> bool {
    let are_times = one == other && matches!(one, Family::Date | Family::Time);
    are_times || (one.is_numeric() && other.is_numeric())
}

/// The server refuses to choose between two collations. This takes that of `left`, so that an index
/// on it can serve.
fn equals_across_collations(
    left: Value<'_>,
    one: &ColumnType<'_>,
    right: Value<'_>,
    other: &ColumnType<'_>,
) -> String {
    let charset = one.charset.unwrap_or("utf8mb4");
    // Another character set may not have every letter.
    if one.charset != other.charset && charset != "utf8mb4" {
        return format!("{} = {}", printed(left), printed(right));
    }
    let converted = format!("CONVERT({} USING {charset})", right.sql);
    match one.collation {
        Some(collation) => format!("{} = {converted} COLLATE {collation}", left.sql),
        None => format!("{} = {converted}", left.sql),
    }
}

/// The bytes of a value as it prints, by which values of any two types can be compared.
fn printed(value: Value<'_>) -> String {
    let sql = value.sql;
    let data_type = ColumnType::parse(&value.column.data_type);
    match data_type.family {
        Family::Text | Family::Label if data_type.charset != Some("binary") => {
            bytes(&format!("CONVERT({sql} USING utf8mb4)"))
        }
        // A `FLOAT` prints rounded, and an integer may print with leading zeros.
        Family::Float => bytes(&format!("({sql}) * 1e0")),
        Family::Number | Family::Bit => bytes(&format!("({sql}) + 0")),
        _ => bytes(sql),
    }
}

fn bytes(sql: &str) -> String {
    format!("CAST({sql} AS BINARY)")
}
