//! Tells a history of migrations from an application's table, by its name and its columns.

use super::listed_table::ListedTable;
use crate::support::sql::has_column;

const UNKNOWN_TOOL: &str = "another tool";

/// Tools whose history we cannot take over: the tool, its table, and a column that the table has.
const KNOWN: &[(&str, &str, &str)] = &[
    ("Liquibase", "databasechangelog", "filename"),
    ("knex", "knex_migrations", "batch"),
    ("TypeORM", "migrations", "timestamp"),
    ("Laravel", "migrations", "batch"),
    ("db-migrate", "migrations", "run_on"),
    ("graphile-migrate", "migrations", "previous_hash"),
    ("Sequelize", "sequelizemeta", "name"),
    ("Kysely", "kysely_migration", "name"),
    ("MikroORM", "mikro_orm_migrations", "name"),
    ("Alembic", "alembic_version", "version_num"),
    ("Django", "django_migrations", "app"),
    ("yoyo", "_yoyo_migration", "migration_id"),
    ("EF Core", "__efmigrationshistory", "migrationid"),
    ("DbUp", "schemaversions", "scriptname"),
    ("FluentMigrator", "versioninfo", "appliedon"),
    ("Flyway", "schema_version", "installed_rank"),
    ("tern", "schema_version", "version"),
    ("pop", "schema_migration", "version"),
    ("postgrator", "schemaversion", "version"),
    ("sqitch", "changes", "script_hash"),
    ("Play", "play_evolutions", "apply_script"),
    ("MyBatis", "changelog", "applied_at"),
    ("dbdeploy", "changelog", "change_number"),
    ("Doctrine", "doctrine_migration_versions", "version"),
    ("Phinx", "phinxlog", "migration_name"),
];

/// Tools whose history can be told by these columns, whatever the table is called.
const KNOWN_BY_COLUMNS: &[(&str, [&str; 3])] = &[
    ("goose", ["version_id", "is_applied", "tstamp"]),
    (
        "RoundhousE or grate",
        ["script_name", "text_hash", "one_time_script"],
    ),
];

/// Parts of a table's name, without separators.
const NAMES: &[&str] = &[
    "migrat",
    "evolution",
    "schemaversion",
    "schemahistory",
    "schemachange",
    "schemainfo",
    "schemarevision",
    "schemapatch",
    "schemaupdate",
    "dbversion",
    "dbpatch",
    "dbchange",
    "databaseversion",
];

/// Columns that say which migration a row is about, whatever the table is called.
const FILE_COLUMNS: &[&str] = &[
    "version",
    "filename",
    "file",
    "script",
    "scriptname",
    "migration",
    "migrationname",
    "migrationid",
    "patch",
    "revision",
];

/// Columns that do so in a table whose name already speaks of migrations.
const KEY_COLUMNS: &[&str] = &[
    "id",
    "name",
    "versionid",
    "versionnum",
    "tag",
    "hash",
    "key",
];

/// How the names of the columns begin that say when a migration ran.
const RUN_COLUMNS: &[&str] = &["applied", "installed", "executed", "migrated"];

/// Parts of the names of a history's other columns.
const OTHER_COLUMNS: &[&str] = &[
    "checksum",
    "hash",
    "md5",
    "sha",
    "description",
    "batch",
    "dirty",
    "success",
    "status",
    "state",
    "type",
    "time",
    "date",
    "created",
    "inserted",
    "duration",
    "run",
    "sql",
    "statements",
];

/// The tool whose history the table is, or [`UNKNOWN_TOOL`]. `None` if it is no history.
pub(super) fn tool_of(table: &ListedTable) -> Option<&'static str> {
    for (tool, name, column) in KNOWN {
        if table.name.name.eq_ignore_ascii_case(name) && has_column(&table.columns, column) {
            return Some(tool);
        }
    }
    for (tool, columns) in KNOWN_BY_COLUMNS {
        if columns.iter().all(|name| has_column(&table.columns, name)) {
            return Some(tool);
        }
    }
    if looks_like_history(table) {
        return Some(UNKNOWN_TOOL);
    }
    None
}

/// Whether the table is a history, or what a tool keeps beside one.
pub(super) fn belongs_to_a_tool(table: &ListedTable) -> bool {
    let name = letters(&table.name.name);
    let is_companion = ["databasechangeloglock", "arinternalmetadata"].contains(&name.as_str())
        || name.starts_with("yoyo")
        || (name.ends_with("lock") && NAMES.iter().any(|part| name.contains(part)));
    is_companion || tool_of(table).is_some()
}

/// A name is not enough: `bird_migrations (id, species, route)` is the application's.
fn looks_like_history(table: &ListedTable) -> bool {
    let name = letters(&table.name.name);
    let columns: Vec<_> = table.columns.iter().map(|name| letters(name)).collect();
    let names_file = |column: &String| FILE_COLUMNS.contains(&column.as_str());
    let is_key = |column: &String| names_file(column) || KEY_COLUMNS.contains(&column.as_str());
    let tells_run = |column: &String| RUN_COLUMNS.iter().any(|start| column.starts_with(start));
    let is_usual = |column: &&String| {
        is_key(column)
            || tells_run(column)
            || OTHER_COLUMNS.iter().any(|part| column.contains(part))
    };
    let unusual = columns.len() - columns.iter().filter(is_usual).count();

    let is_plainly_named = matches!(
        name.trim_end_matches('s'),
        "migration" | "schemamigration" | "dbmigration" | "migrationhistory" | "schemaversion"
    );
    // The less the name says, the fewer columns may be unusual: half, a quarter, or none.
    if is_plainly_named {
        unusual <= columns.len().div_ceil(2)
    } else if NAMES.iter().any(|part| name.contains(part)) {
        columns.iter().any(is_key) && unusual * 4 <= columns.len()
    } else {
        columns.iter().any(names_file) && columns.iter().any(tells_run) && unusual == 0
    }
}

/// `name` in lower case and without separators.
fn letters(name: &str) -> String {
    let mut letters = name.to_lowercase();
    letters.retain(char::is_alphanumeric);
    letters
}

#[cfg(test)]
mod tests {
    use migrate_plan::Name;

    use super::*;

    #[test]
    fn histories_are_told_from_the_applications_tables() {
        for (name, columns, is_history) in [
            ("migrations", "id name", true),
            ("_migrations", "n", true),
            ("migrations", "id species route season", false),
            ("app_schema_migrations", "version", true),
            ("renamed_flyway", "installed_rank version script", true),
            ("applied_scripts", "filename applied_at", true),
            ("db_version", "id version_id is_applied tstamp", true),
            (
                "ScriptsRun",
                "id script_name text_hash one_time_script",
                true,
            ),
            ("bird_migrations", "id species route", false),
            ("changelog", "id version title body", false),
            ("knex_migrations_lock", "index is_locked", false),
            ("plugin", "id name version installed_at user_id", false),
        ] {
            let table = ListedTable {
                name: Name::bare(name),
                columns: columns.split(' ').map(Into::into).collect(),
                is_readable: true,
                is_in_own_schema: true,
            };
            assert_eq!(tool_of(&table).is_some(), is_history, "{name}");
        }
    }
}
