//! The tools whose history can be taken over, and how to recognise each one's table.

use migrate_plan::{DEFAULT_HISTORY_TABLE, Migration, Plan};

use super::checksum;
use super::claims::{self, Claim};
use super::listed_table::ListedTable;
use crate::model::Row;
use crate::planning::comparison::any_form;
use crate::support::sql::has_column;

pub(crate) struct Tool {
    pub(super) name: &'static str,
    table: &'static str,
    /// The PostgreSQL schema of its own in which it keeps the table, if it has one.
    pub(super) schema: Option<&'static str>,
    /// The columns that `read` gets, in this order.
    pub columns: &'static [&'static str],
    pub(super) read: fn(Vec<Row>) -> Vec<Claim>,
    /// Whether the tool's checksum of a file with this text is the one given.
    checksum_matches: Option<fn(&Migration, &str, &str) -> bool>,
}

impl Tool {
    /// The tool whose history `table` is.
    pub(super) fn of(table: &ListedTable, plan: &Plan) -> Option<&'static Self> {
        TOOLS.iter().find(|tool| tool.recognises(table, plan))
    }

    /// Whether `checksum` may be this tool's of `file`. For a tool that keeps none, any may.
    pub(super) fn accepts_checksum(&self, file: &Migration, checksum: &str) -> bool {
        match self.checksum_matches {
            Some(matches) => any_form(file, |text| matches(file, text, checksum)),
            None => true,
        }
    }

    fn recognises(&self, table: &ListedTable, plan: &Plan) -> bool {
        let is_named = |name: &str| table.name.name.eq_ignore_ascii_case(name);
        // The tools that share our default name may have been given the one that `table` now gives.
        let has_name = is_named(self.table)
            || (self.table == DEFAULT_HISTORY_TABLE && is_named(&plan.settings.table.name));
        // They are told apart by their schema and by these columns.
        let is_in_anothers_schema = TOOLS.iter().any(|other| {
            other.name != self.name
                && other.schema.is_some()
                && other.schema == table.name.schema.as_deref()
        });
        let has_anothers_column = ["dirty", "filename"]
            .iter()
            .any(|column| has_column(&table.columns, column) && !self.columns.contains(column));
        let has_columns = self
            .columns
            .iter()
            .all(|column| has_column(&table.columns, column));
        has_name && has_columns && !is_in_anothers_schema && !has_anothers_column
    }
}

const TOOLS: &[Tool] = &[
    Tool {
        name: "sqlx",
        table: "_sqlx_migrations",
        schema: None,
        columns: &["version", "checksum", "success"],
        read: claims::sqlx,
        checksum_matches: Some(checksum::sqlx),
    },
    Tool {
        name: "refinery",
        table: "refinery_schema_history",
        schema: None,
        columns: &["version", "checksum"],
        read: claims::refinery,
        checksum_matches: Some(checksum::refinery),
    },
    Tool {
        name: "diesel",
        table: "__diesel_schema_migrations",
        schema: None,
        columns: &["version"],
        read: claims::versions,
        checksum_matches: None,
    },
    Tool {
        name: "goose",
        table: "goose_db_version",
        schema: None,
        columns: &["version_id", "is_applied", "id"],
        read: claims::goose,
        checksum_matches: None,
    },
    Tool {
        name: "golang-migrate",
        table: "schema_migrations",
        schema: None,
        columns: &["version", "dirty"],
        read: claims::golang_migrate,
        checksum_matches: None,
    },
    Tool {
        name: "dbmate",
        table: "schema_migrations",
        schema: None,
        columns: &["version"],
        read: claims::versions,
        checksum_matches: None,
    },
    Tool {
        name: "Flyway",
        table: "flyway_schema_history",
        schema: None,
        columns: &["version", "checksum", "success", "type", "installed_rank"],
        read: claims::flyway,
        checksum_matches: Some(checksum::flyway),
    },
    Tool {
        name: "Prisma",
        table: "_prisma_migrations",
        schema: None,
        columns: &[
            "migration_name",
            "checksum",
            "finished_at",
            "rolled_back_at",
        ],
        read: claims::prisma,
        checksum_matches: Some(checksum::sha256),
    },
    Tool {
        name: "sql-migrate",
        table: "gorp_migrations",
        schema: None,
        columns: &["id"],
        read: claims::names,
        checksum_matches: None,
    },
    Tool {
        name: "drizzle",
        table: "__drizzle_migrations",
        schema: Some("drizzle"),
        columns: &["hash", "created_at"],
        read: claims::drizzle,
        checksum_matches: Some(checksum::sha256),
    },
    Tool {
        name: "Supabase",
        table: "schema_migrations",
        schema: Some("supabase_migrations"),
        columns: &["version"],
        read: claims::versions,
        checksum_matches: None,
    },
    Tool {
        name: "node-pg-migrate",
        table: "pgmigrations",
        schema: None,
        columns: &["name"],
        read: claims::stems,
        checksum_matches: None,
    },
    Tool {
        name: "Atlas",
        table: "atlas_schema_revisions",
        schema: Some("atlas_schema_revisions"),
        columns: &["version", "type", "applied", "total"],
        read: claims::atlas,
        checksum_matches: None,
    },
    Tool {
        name: "sea-orm",
        table: "seaql_migrations",
        schema: None,
        columns: &["version"],
        read: claims::stems,
        checksum_matches: None,
    },
];
