//! In a folder for both PostgreSQL and SQLite, some type names mean different things on each.

use migrate_plan::Dialect;

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::sql::action::Column;

pub(super) const LINT: Lint = Lint {
    name: "unportable-type",
    level: Severity::Warning,
    check: Check::Column(check),
};

fn check(context: &Context<'_>, column: &Column) -> Option<Hit> {
    if context.dialect() != Dialect::Postgres
        || !context
            .replay
            .config
            .settings
            .dialects
            .contains(&Dialect::Sqlite)
    {
        return None;
    }
    let data_type = &column.data_type;
    let (difference, help) = match data_type.name.as_str() {
        _ if data_type.is_array => (
            "SQLite has no arrays",
            "use TEXT that holds JSON, or a table of its own",
        ),
        "uuid" | "json" | "jsonb" | "inet" | "cidr" | "interval" | "xml" => (
            "SQLite takes it for a numeric type, and converts text that looks like a number",
            "use TEXT",
        ),
        "serial" | "bigserial" | "smallserial" => (
            "SQLite does not count it up, and stores NULL",
            "use TEXT or BIGINT, with ids that the application makes",
        ),
        "numeric" | "decimal" | "money" => (
            "SQLite stores it as a floating-point number",
            "use BIGINT for the smallest unit, or TEXT",
        ),
        "blob" | "datetime" | "tinyint" => (
            "PostgreSQL has no such type",
            "use BYTEA, TIMESTAMP or SMALLINT, which both take",
        ),
        _ => return None,
    };
    Some(Hit::new(
        data_type.span,
        format!(
            "the type of `{}` is not portable: {difference}",
            column.name.text
        ),
        help,
    ))
}
