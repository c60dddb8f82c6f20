//! The tables that may be of the application whose migrations these are.
//!
//! A PostgreSQL database may also hold other tenants, other services and its host's own schemas,
//! each with tables and histories that say nothing about our files.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::Plan;

use super::listed_table::ListedTable;
use super::signs;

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

/// The tables in the schemas that `plan` concerns, and in those that exist only to hold a history.
pub(super) fn relevant_tables<'a>(
    tables: &'a [ListedTable],
    plan: &Plan,
    search_path: &[String],
) -> Vec<&'a ListedTable> {
    let mut other_schemas = BTreeMap::<&str, Vec<_>>::new();
    for table in tables {
        if !table.is_in_own_schema
            && let Some(schema) = &table.name.schema
        {
            other_schemas.entry(schema).or_default().push(table);
        }
    }
    let mut unrelated = BTreeSet::new();
    for (schema, tables) in other_schemas {
        if !is_related(schema, &tables, plan, search_path) {
            unrelated.insert(Some(schema));
        }
    }
    tables
        .iter()
        .filter(|table| !unrelated.contains(&table.name.schema.as_deref()))
        .collect()
}

fn is_related(schema: &str, tables: &[&ListedTable], plan: &Plan, search_path: &[String]) -> bool {
    let has_history = tables.iter().any(|table| signs::tool_of(table).is_some());
    if HOSTED_SCHEMAS.contains(&schema) && has_history {
        return false;
    }
    let is_for_histories = schema.to_lowercase().contains("migrat")
        || schema == "sqitch"
        || tables.iter().all(|table| signs::belongs_to_a_tool(table));
    is_for_histories || search_path.iter().any(|path| path == schema) || mentions(plan, schema)
}

/// Whether the name stands anywhere in the migrations, comments and strings included. That may be
/// chance, which errs on the side of refusing.
fn mentions(plan: &Plan, schema: &str) -> bool {
    let schema = schema.to_lowercase();
    let sources = plan.migrations.iter().map(|migration| &migration.source);
    sources
        .chain(&plan.settings.session_sql)
        .any(|text| contains_word(&text.to_lowercase(), &schema))
}

fn contains_word(text: &str, word: &str) -> bool {
    let is_in_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    text.match_indices(word).any(|(at, _)| {
        !text[..at].ends_with(is_in_word) && !text[at + word.len()..].starts_with(is_in_word)
    })
}
