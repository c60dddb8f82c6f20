//! Column types: their synonyms, and which changes need no copy of the table.

use migrate_plan::Dialect;

use crate::sql::action::{Column, DataType, Filled};

/// One name for all of a type's synonyms.
pub(crate) fn canonical(data_type: &DataType, dialect: Dialect) -> String {
    let words: Vec<_> = data_type
        .name
        .split(' ')
        .filter(|word| !matches!(*word, "signed" | "zerofill"))
        .collect();
    let (base, sign) = match words.split_last() {
        Some((&"unsigned", base)) => (base.join(" "), " unsigned"),
        _ => (words.join(" "), ""),
    };
    let base = match (base.as_str(), dialect) {
        ("serial", Dialect::MySql) => "bigint unsigned",
        ("bool" | "boolean", Dialect::MySql) => "tinyint",
        ("real", Dialect::MySql)
        | ("double precision" | "float8", _)
        | ("float", Dialect::Postgres) => "double",
        ("integer" | "int4" | "serial" | "serial4", _) => "int",
        ("int8" | "bigserial" | "serial8", _) => "bigint",
        ("int2" | "smallserial" | "serial2", _) => "smallint",
        ("decimal" | "dec" | "fixed", _) => "numeric",
        ("character varying" | "char varying", _) => "varchar",
        ("character" | "bpchar", _) => "char",
        ("bool", _) => "boolean",
        ("float4", _) => "real",
        ("bit varying", _) => "varbit",
        ("timestamp with time zone", _) => "timestamptz",
        ("timestamp without time zone", _) => "timestamp",
        ("time with time zone", _) => "timetz",
        ("time without time zone", _) => "time",
        (other, _) => other,
    };
    format!("{base}{sign}")
}

pub(crate) fn is_text(data_type: &DataType) -> bool {
    !data_type.is_array
        && ["char", "text", "clob"]
            .iter()
            .any(|part| data_type.name.contains(part))
}

pub(crate) fn is_same(old: &DataType, new: &DataType, dialect: Dialect) -> bool {
    let name = canonical(old, dialect);
    // The width of a MySQL integer is only for display.
    let has_same_size = old.arguments == new.arguments
        || name.contains("int")
        || (name == "numeric"
            && scale(old) == scale(new)
            && old.arguments.first() == new.arguments.first());
    name == canonical(new, dialect) && old.is_array == new.is_array && has_same_size
}

/// Whether the server changes the type without reading or copying the rows.
pub(crate) fn is_free_change(old: &DataType, new: &DataType, dialect: Dialect) -> bool {
    if is_same(old, new, dialect) {
        return true;
    }
    let is_unlimited = new.arguments.is_empty();
    let is_wider = match (size(old), size(new)) {
        (Some(old), Some(new)) => new >= old,
        (Some(_), None) => is_unlimited,
        (None, _) => is_unlimited && old.arguments.is_empty(),
    };
    if old.is_array || new.is_array {
        return false;
    }
    match (
        dialect,
        canonical(old, dialect).as_str(),
        canonical(new, dialect).as_str(),
    ) {
        (Dialect::MySql, "varchar", "varchar") | (Dialect::MySql, "varbinary", "varbinary") => {
            is_wider
        }
        (Dialect::MySql, "enum", "enum") | (Dialect::MySql, "set", "set") => {
            new.arguments.starts_with(&old.arguments)
        }
        (Dialect::MySql | Dialect::Sqlite, ..) => false,
        (_, "varchar" | "text", "varchar" | "text") | (_, "varbit", "varbit") => is_wider,
        (_, "numeric", "numeric") => is_unlimited || (is_wider && scale(old) == scale(new)),
        (_, old @ ("timestamp" | "timestamptz" | "time" | "timetz" | "interval"), new_name)
            if old == new_name =>
        {
            is_wider || size(new) == Some(6)
        }
        (_, "cidr", "inet") | (_, "xml" | "citext", "text") | (_, "text" | "varchar", "citext") => {
            true
        }
        _ => false,
    }
}

/// Whether some old type could change to this one for free.
pub(crate) fn may_be_widening(new: &DataType, dialect: Dialect) -> bool {
    dialect == Dialect::MySql
        || matches!(
            canonical(new, dialect).as_str(),
            "varchar" | "text" | "numeric" | "varbit" | "inet" | "citext"
        )
        || !new.arguments.is_empty()
}

/// The length or precision, if the type is given one as a number.
fn size(data_type: &DataType) -> Option<u64> {
    data_type.arguments.first()?.parse().ok()
}

fn scale(numeric: &DataType) -> &str {
    numeric.arguments.get(1).map_or("0", String::as_str)
}

/// Whether adding this column writes a value into every row.
pub(crate) fn fills_every_row(column: &Column, dialect: Dialect) -> bool {
    const VOLATILE: &[&str] = &[
        "random",
        "gen_random_uuid",
        "gen_random_bytes",
        "clock_timestamp",
        "timeofday",
        "nextval",
        "rand",
        "uuid",
        "uuidv4",
        "uuidv7",
        "uuid_generate_v1",
        "uuid_generate_v1mc",
        "uuid_generate_v4",
    ];
    let mut calls = column.default.iter().flat_map(|default| &default.calls);
    dialect != Dialect::Sqlite
        && (matches!(column.filled, Some(Filled::Counter | Filled::Stored))
            || calls.any(|routine| VOLATILE.contains(&routine.name.to_ascii_lowercase().as_str())))
}
