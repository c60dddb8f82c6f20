//! The tables that may be of the application whose migrations these are.
//!
//! A PostgreSQL database may also hold other tenants, other services and its host's own schemas, each with tables and
//! histories that say nothing about our files.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Dialect, Name, Plan};

use super::signs;
use crate::db::{Backend, JournalTable};
use crate::error::Result;
use crate::model;

pub(super) struct Table {
    /// With a schema only on PostgreSQL.
    pub name: Name,
    pub columns: Vec<String>,
    pub is_readable: bool,
    /// Whether it is where a bare name is created, or where our history is.
    pub is_at_home: bool,
}

/// Supabase's services keep their tables here, and migrate them by themselves.
const HOSTED_SCHEMAS: &[&str] = &[
    "auth",
    "storage",
    "realtime",
    "_realtime",
    "supabase_functions",
    "_analytics",
    "_supavisor",
];

/// Lists the tables in the schemas that `plan` concerns, and in those that exist only to hold a history.
/// `homes` are the schemas that [`Table::is_at_home`] stands for.
pub(super) async fn list(
    backend: &mut dyn Backend,
    plan: &Plan,
    homes: &[&str],
    search_path: &[String],
) -> Result<Vec<Table>> {
    let mut by_name = BTreeMap::new();
    for row in backend.query(columns_query(backend.dialect())).await? {
        let name = Name {
            schema: row.get(0).map(Into::into),
            name: row.text(1).into(),
        };
        let table = by_name.entry(name.clone()).or_insert_with(|| Table {
            name,
            columns: Vec::new(),
            is_readable: row.text(3) == "1",
            is_at_home: row.get(0).is_none_or(|schema| homes.contains(&schema)),
        });
        table.columns.push(row.text(2).to_owned());
    }

    let mut elsewhere = BTreeMap::<_, Vec<_>>::new();
    for table in by_name.values().filter(|table| !table.is_at_home) {
        let schema = table.name.schema.clone().unwrap_or_default();
        elsewhere.entry(schema).or_default().push(table);
    }
    let unrelated: BTreeSet<_> = elsewhere
        .into_iter()
        .filter(|(schema, tables)| !is_related(schema, tables, plan, search_path))
        .map(|(schema, _)| Some(schema))
        .collect();
    let mut tables: Vec<_> = by_name.into_values().collect();
    tables.retain(|table| !unrelated.contains(&table.name.schema));
    Ok(tables)
}

/// The history and the journal of each set of migrations that this library keeps among `tables`.
pub(super) fn metadata_tables(tables: &[Table]) -> Vec<Name> {
    let mut names = Vec::new();
    for table in tables {
        let shape = model::Table {
            columns: table.columns.clone(),
            ..model::Table::default()
        };
        if let Some(history) = JournalTable::history_of(&table.name, &shape) {
            names.extend([history, table.name.clone()]);
        }
    }
    names
}

fn is_related(schema: &str, tables: &[&Table], plan: &Plan, search_path: &[String]) -> bool {
    let has_history = tables.iter().any(|table| signs::tool_of(table).is_some());
    if HOSTED_SCHEMAS.contains(&schema) && has_history {
        return false;
    }
    let is_for_histories = schema.to_lowercase().contains("migrat")
        || schema == "sqitch"
        || tables.iter().all(|table| signs::is_bookkeeping(table));
    is_for_histories || search_path.iter().any(|path| path == schema) || mentions(plan, schema)
}

/// Whether the name stands anywhere in the migrations. That may be chance, which errs on the side of refusing.
fn mentions(plan: &Plan, schema: &str) -> bool {
    let is_in_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let sources = plan.migrations.iter().map(|migration| &migration.source);
    sources.chain(&plan.settings.session_sql).any(|text| {
        let (text, schema) = (text.to_lowercase(), schema.to_lowercase());
        text.match_indices(&schema).any(|(at, _)| {
            !text[..at].ends_with(is_in_word) && !text[at + schema.len()..].starts_with(is_in_word)
        })
    })
}

/// Gives each column's schema, table and name, and 1 if this account may read the table.
fn columns_query(dialect: Dialect) -> &'static str {
    match dialect {
        // An extension's tables, such as PostGIS's `spatial_ref_sys`, come with the extension.
        Dialect::Postgres => {
            "SELECT n.nspname, c.relname, a.attname, \
                 (pg_catalog.has_schema_privilege(n.oid, 'USAGE') \
                  AND pg_catalog.has_table_privilege(c.oid, 'SELECT'))::int \
             FROM pg_catalog.pg_class c \
             JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace \
             JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped \
             WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition \
                 AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema' \
                 AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend d \
                     WHERE d.classid = c.tableoid AND d.objid = c.oid AND d.deptype = 'e') \
             ORDER BY c.oid, a.attnum"
        }
        // The `LIMIT` overrides any `sql_select_limit` of the pool's.
        Dialect::MySql => {
            "SELECT NULL, table_name, column_name, privileges LIKE '%select%' \
             FROM information_schema.columns WHERE table_schema = DATABASE() \
             ORDER BY ordinal_position LIMIT 1000000000"
        }
        // A virtual table's columns cannot be read without its module.
        Dialect::Sqlite => {
            "SELECT NULL, t.name, c.name, 1 \
             FROM (SELECT name FROM main.sqlite_master \
                   WHERE type = 'table' AND rootpage > 0 AND name NOT LIKE 'sqlite!_%' ESCAPE '!' LIMIT -1) t \
             CROSS JOIN pragma_table_info(t.name, 'main') c ORDER BY c.cid"
        }
    }
}
