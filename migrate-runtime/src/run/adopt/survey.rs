//! What a database without a history of ours shows of other tools.

use migrate_plan::{DEFAULT_HISTORY_TABLE, Name, Plan};

use super::signs;
use super::tables::{self, Table};
use super::tools::{Claim, TOOLS, Tool};
use crate::db::Backend;
use crate::error::Result;
use crate::model::DatabaseInfo;
use crate::support::sql::qualified;

#[derive(Default)]
pub(super) struct Survey {
    /// The histories with rows that can be taken over.
    pub adoptable: Vec<Adoptable>,
    /// The other histories with rows, each with its tool.
    pub unadoptable: Vec<(&'static str, Name)>,
    /// One of the application's tables, if it has any.
    pub some_table: Option<Name>,
}

pub(super) struct Adoptable {
    pub tool: &'static Tool,
    pub table: Name,
    pub claims: Vec<Claim>,
}

impl Survey {
    /// `history` is our own table. Nothing is written.
    pub async fn take(
        backend: &mut dyn Backend,
        site: &DatabaseInfo,
        history: &Name,
        plan: &Plan,
    ) -> Result<Self> {
        let dialect = backend.dialect();
        let homes = history.schema.iter().chain(site.search_path.first());
        let homes: Vec<_> = homes.map(String::as_str).collect();
        let tables = tables::list(backend, plan, &homes, &site.search_path).await?;
        let mut ours = tables::metadata_tables(&tables);
        ours.push(site.catalog_name(history));
        // Rails's table has the shape of dbmate's, but its versions stand for Ruby files.
        let is_rails = |table: &Table| {
            let beside = Name {
                schema: table.name.schema.clone(),
                name: "ar_internal_metadata".into(),
            };
            table.name.name == DEFAULT_HISTORY_TABLE
                && tables.iter().any(|other| other.name == beside)
        };

        let mut survey = Self::default();
        for table in &tables {
            let is_ours = ours.iter().any(|own| site.is_same_table(own, &table.name));
            if is_ours || is_ignored(plan, &table.name) {
                continue;
            }
            let quoted = qualified(dialect, &table.name);
            let tool = TOOLS.iter().find(|tool| tool.recognises(table, plan));
            if let Some(tool) = tool
                && table.is_readable
                && (table.is_at_home || tool.schema == table.name.schema.as_deref())
                && !is_rails(table)
            {
                let sql = format!("SELECT {} FROM {quoted}", tool.columns.join(", "));
                let claims = (tool.read)(backend.query(&sql).await?);
                if !claims.is_empty() {
                    let table = table.name.clone();
                    survey.adoptable.push(Adoptable {
                        tool,
                        table,
                        claims,
                    });
                }
            } else if let Some(tool) = tool.map(|tool| tool.name).or(signs::tool_of(table)) {
                let sql = format!("SELECT 1 FROM {quoted} LIMIT 1");
                if !table.is_readable || !backend.query(&sql).await?.is_empty() {
                    let tool = if is_rails(table) { "Rails" } else { tool };
                    survey.unadoptable.push((tool, table.name.clone()));
                }
            } else if !signs::is_bookkeeping(table) {
                survey.some_table.get_or_insert_with(|| table.name.clone());
            }
        }
        Ok(survey)
    }
}

/// Whether `ignore_histories` names the table, with or without its schema.
pub(super) fn is_ignored(plan: &Plan, table: &Name) -> bool {
    plan.settings.ignore_histories.iter().any(|ignored| {
        ignored.eq_ignore_ascii_case(&table.name)
            || ignored.eq_ignore_ascii_case(&table.to_string())
    })
}
