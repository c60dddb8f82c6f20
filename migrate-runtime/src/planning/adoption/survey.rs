//! What a database without a history of ours shows of other tools.

use migrate_plan::{DEFAULT_HISTORY_TABLE, Name, Plan};

use super::claims::Claim;
use super::listed_table::ListedTable;
use super::schemas::relevant_tables;
use super::signs;
use super::tools::Tool;
use crate::model::{DatabaseInfo, HistoryRow, Row};

#[derive(Default)]
pub(crate) struct Survey {
    /// The histories with rows that can be taken over.
    pub adoptable: Vec<AdoptableHistory>,
    /// The other histories with rows.
    pub unadoptable: Vec<UnadoptableHistory>,
    /// The histories that this library keeps under other names in the schema of ours.
    pub siblings: Vec<SiblingHistory>,
    /// One of the application's tables, if it has any.
    pub application_table: Option<Name>,
    /// Another tool's table, if one has the name that the settings give to our history.
    pub table_with_our_name: Option<Name>,
}

pub(crate) struct AdoptableHistory {
    pub(super) tool: &'static Tool,
    pub(super) table: Name,
    pub(super) claims: Vec<Claim>,
}

pub(crate) struct UnadoptableHistory {
    pub tool: &'static str,
    pub table: Name,
}

/// The history of a second set of migrations, or ours from before `table` was changed.
pub(crate) struct SiblingHistory {
    pub table: Name,
    pub rows: Vec<HistoryRow>,
}

/// What a table is, as far as its name and its columns tell. A history counts only if it has rows.
pub(crate) enum TableRole {
    AdoptableHistory(&'static Tool),
    /// The history of the tool of this name, whose rows we cannot interpret.
    UnadoptableHistory(&'static str),
    Application,
}

/// The role of each table that matters to `plan`. `metadata_tables` are the histories and journals
/// that this library keeps, for any set of migrations.
pub(crate) fn classify<'a>(
    tables: &'a [ListedTable],
    metadata_tables: &[Name],
    info: &DatabaseInfo,
    plan: &Plan,
) -> Vec<(&'a ListedTable, TableRole)> {
    let mut roles = Vec::new();
    for table in relevant_tables(tables, plan, &info.search_path) {
        let is_ours = metadata_tables
            .iter()
            .any(|ours| info.is_same_table(ours, &table.name));
        if !is_ours
            && !is_ignored(plan, &table.name)
            && let Some(role) = role_of(table, tables, plan)
        {
            roles.push((table, role));
        }
    }
    roles
}

/// `None` for what a tool keeps beside its history, such as a lock table.
fn role_of(table: &ListedTable, all: &[ListedTable], plan: &Plan) -> Option<TableRole> {
    let tool = Tool::of(table, plan);
    let Some(tool_name) = tool.map(|tool| tool.name).or(signs::tool_of(table)) else {
        if signs::belongs_to_a_tool(table) {
            return None;
        }
        return Some(TableRole::Application);
    };
    if is_of_rails(table, all) {
        return Some(TableRole::UnadoptableHistory("Rails"));
    }
    if let Some(tool) = tool {
        let is_where_expected =
            table.is_in_own_schema || tool.schema == table.name.schema.as_deref();
        if table.is_readable && is_where_expected {
            return Some(TableRole::AdoptableHistory(tool));
        }
    }
    Some(TableRole::UnadoptableHistory(tool_name))
}

/// Rails's table has the shape of dbmate's, but its versions stand for Ruby files.
fn is_of_rails(table: &ListedTable, all: &[ListedTable]) -> bool {
    let is_companion = |other: &ListedTable| {
        other.name.schema == table.name.schema && other.name.name == "ar_internal_metadata"
    };
    table.name.name == DEFAULT_HISTORY_TABLE && all.iter().any(is_companion)
}

/// Whether `ignore_histories` names the table, with or without its schema.
pub(super) fn is_ignored(plan: &Plan, table: &Name) -> bool {
    plan.settings.ignore_histories.iter().any(|ignored| {
        ignored.eq_ignore_ascii_case(&table.name)
            || ignored.eq_ignore_ascii_case(&table.to_string())
    })
}

impl AdoptableHistory {
    /// `rows` have the tool's [`Tool::columns`]. `None` if they show nothing as applied.
    pub fn from_rows(tool: &'static Tool, table: &Name, rows: Vec<Row>) -> Option<Self> {
        let claims = (tool.read)(rows);
        if claims.is_empty() {
            return None;
        }
        Some(Self {
            tool,
            table: table.clone(),
            claims,
        })
    }

    pub(super) fn is_dirty(&self) -> bool {
        self.claims.iter().any(|claim| claim.dirty)
    }
}
