//! Values that a copy tends to change: JSON, generated columns, and whatever depends on a time
//! zone.

use std::sync::OnceLock;

use migrate_tests::{Database, Dialect};

use super::model::{Kind, Model, Sort, Table};

pub const UTC: &str = "UTC";

/// MySQL knows zones by name only if someone has loaded them.
pub fn time_zones(dialect: Dialect) -> [&'static str; 3] {
    dialect.pick(
        [UTC; 3],
        [UTC, "America/New_York", "Asia/Kathmandu"],
        [UTC, "-05:00", "+05:45"],
    )
}

pub fn set_time_zone(dialect: Dialect, zone: &str) -> String {
    match (dialect, zone) {
        (Dialect::MySql, UTC) => "SET time_zone = '+00:00'".into(),
        (Dialect::MySql, _) => format!("SET time_zone = '{zone}'"),
        _ => format!("SET TIME ZONE '{zone}'"),
    }
}

/// What a test may expect of stored generated values that depend on a time zone.
#[derive(Clone, Copy, PartialEq)]
pub enum Zones {
    /// They are written only in a zone that the product can find out, so they can always be
    /// computed again.
    Known,
    /// A session may also write them in a zone of which the database keeps no record.
    Any,
}

/// The part that time zones have played in a schema and its run so far.
#[derive(Clone)]
pub struct ZoneUse {
    pub allowed: Zones,
    /// The application's zone. On PostgreSQL it is the database's default; MySQL has no such
    /// setting.
    pub home: &'static str,
    pub has_dependent_column: bool,
    pub has_unrecorded_zone: bool,
}

impl ZoneUse {
    /// Whether a stored value may have come from a zone that nobody can name any more.
    pub fn may_be_irreproducible(&self) -> bool {
        self.has_dependent_column && self.has_unrecorded_zone
    }
}

/// Oracle's MySQL keeps the type of each value in a document, which the document's text does not
/// show.
pub fn documents(dialect: Dialect) -> &'static [&'static str] {
    if dialect.is_oracle() {
        &[
            "(JSON_OBJECT('v', 2.500, 'w', JSON_ARRAY(99999999999999999999.5, 1e0)))",
            "(JSON_OBJECT('v', DATE '2024-02-29', 'w', TIMESTAMP '2024-02-29 01:02:03.5'))",
            "(JSON_OBJECT('v', x'00ff27', 'w', JSON_ARRAY(TIME '-01:02:03', '雪🐘')))",
            "(JSON_OBJECT('v', CAST(7 AS UNSIGNED), 'w', 0.1e0 + 0.2e0))",
            "(CAST(10.0 AS JSON))",
            "('null')",
            r#"('{"v": "2024-02-29", "w": [1.0, {}]}')"#,
        ]
    } else {
        &[
            r#"('{"w": [1.0, {}],  "v": 2.500}')"#,
            r#"('{"v": "it''s 雪🐘", "v": 99999999999999999999.5}')"#,
            "('null')",
            "('[]')",
        ]
    }
}

/// The definition of a new generated column of `table`, computed from one of its columns.
pub fn generated_column(model: &mut Model, table: &Table, may_be_stored: bool) -> Option<String> {
    let dialect = model.dialect;
    let source = model.one_of(&table.columns)?;
    let (data_type, expression) = match source.kind {
        Kind::Integer => ("INT", "@ * 2"),
        Kind::Text => ("INT", "length(rtrim(@))"),
        Kind::Json => (
            "VARCHAR(20)",
            dialect.pick(
                "json_type(@, '$.v')",
                "jsonb_typeof(@ -> 'v')",
                "JSON_TYPE(JSON_EXTRACT(@, '$.v'))",
            ),
        ),
        Kind::Instant => (
            "INT",
            dialect.pick("strftime('%H', @)", "hour_of(@)", "HOUR(@)"),
        ),
        Kind::Pairs => ("TEXT", "@ -> 'k'"),
        _ => return None,
    };
    // PostgreSQL's virtual columns can use only what is built in.
    let may_be_virtual = dialect != Dialect::Postgres
        || (postgres_has_virtual_columns() && !matches!(source.kind, Kind::Instant | Kind::Pairs));
    let is_stored = may_be_stored && (!may_be_virtual || model.dice.bool());
    if is_stored && source.kind == Kind::Instant {
        if model.zones.allowed == Zones::Known && model.zones.has_unrecorded_zone {
            return None;
        }
        model.zones.has_dependent_column = true;
    }
    let name = model.name("d");
    model.attach(Sort::GeneratedColumn, &name, table, &[&source.name]);
    let expression = expression.replace('@', &source.name);
    let storage = if is_stored { "STORED" } else { "VIRTUAL" };
    Some(format!(
        "{name} {data_type} GENERATED ALWAYS AS ({expression}) {storage}"
    ))
}

fn postgres_has_virtual_columns() -> bool {
    static ANSWER: OnceLock<bool> = OnceLock::new();
    *ANSWER.get_or_init(|| {
        let query = "SELECT current_setting('server_version_num')::int >= 180000;";
        Database::new(Dialect::Postgres).value(query) == "t"
    })
}

pub fn add_generated_column(model: &mut Model) -> Option<()> {
    let table = model.table(|_| true)?;
    let may_be_stored = model.dialect != Dialect::Sqlite;
    let definition = generated_column(model, &table, may_be_stored)?;
    model.say(format!(
        "ALTER TABLE {} ADD COLUMN {definition}",
        table.name
    ))
}

/// The rest of the file runs in another zone.
pub fn change_time_zone(model: &mut Model) -> Option<()> {
    let zone = model.one_of(&time_zones(model.dialect))?;
    // On MySQL the product works out each row's offset, so there it must cope with any zone.
    if model.dialect == Dialect::Postgres && zone != model.zones.home {
        if model.zones.allowed == Zones::Known && model.zones.has_dependent_column {
            return None;
        }
        model.zones.has_unrecorded_zone = true;
    }
    model.say(set_time_zone(model.dialect, zone))
}

/// Changes a part of each document, and leaves the rest as it is stored.
pub fn edit_documents(model: &mut Model) -> Option<()> {
    let (table, column) = model.column(|_, kind| kind == Kind::Json)?;
    let edit = model.dialect.pick(
        "json_set(@, '$.w', 1.50)",
        r#"@ || '{"w": 1.50}'"#,
        "JSON_SET(@, '$.w', 1.50)",
    );
    let (edit, rows) = (edit.replace('@', &column.name), model.some_rows());
    model.say(format!(
        "UPDATE {} SET {} = {edit} WHERE {rows}",
        table.name, column.name
    ))
}
