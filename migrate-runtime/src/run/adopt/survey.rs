//! Reads a database's tables, and the rows of those that may be histories. Nothing is written.

use std::collections::BTreeMap;

use migrate_plan::{Dialect, Name, Plan};

use crate::db::{HistoryTable, JournalTable};
use crate::error::Result;
use crate::model::Table;
use crate::planning::adoption::{
    AdoptableHistory, ListedTable, SiblingHistory, Survey, TableRole, UnadoptableHistory, classify,
};
use crate::run::target::Target;
use crate::support::sql::{has_column, qualified};

pub(super) async fn survey(target: &mut Target, plan: &Plan) -> Result<Survey> {
    let survey = read_histories(target, plan).await;
    survey.map_err(|error| error.during("cannot look for other tools' histories"))
}

async fn read_histories(target: &mut Target, plan: &Plan) -> Result<Survey> {
    let tables = list_tables(target).await?;
    let own_history = target.info.catalog_name(&target.history.name);
    let mut survey = Survey::default();
    if target.history_name_is_taken {
        survey.table_with_our_name = Some(Name {
            schema: own_history.schema.clone(),
            name: plan.settings.table.name.clone(),
        });
    }
    let mut metadata_tables = metadata_tables(&tables);
    for table in &tables {
        if table.name.schema == own_history.schema && metadata_tables.contains(&table.name) {
            survey.siblings.extend(read_sibling(target, table).await?);
        }
    }
    metadata_tables.push(own_history);
    for (table, role) in classify(&tables, &metadata_tables, &target.info, plan) {
        add_table(&mut survey, target, table, role).await?;
    }
    Ok(survey)
}

/// `None` for a journal, and for a history that belongs to another account. Our own history may be
/// among the siblings, where it does no harm because it is empty.
async fn read_sibling(target: &mut Target, table: &ListedTable) -> Result<Option<SiblingHistory>> {
    if !table.is_readable || !has_column(&table.columns, "filename") {
        return Ok(None);
    }
    let history = HistoryTable {
        name: table.name.clone(),
        dialect: target.dialect(),
    };
    let rows = history.read(target.backend()?).await?;
    Ok(Some(SiblingHistory {
        table: history.name,
        rows,
    }))
}

async fn add_table(
    survey: &mut Survey,
    target: &mut Target,
    table: &ListedTable,
    role: TableRole,
) -> Result<()> {
    let name = &table.name;
    let quoted = qualified(target.dialect(), name);
    match role {
        TableRole::AdoptableHistory(tool) => {
            let sql = format!("SELECT {} FROM {quoted}", tool.columns.join(", "));
            let rows = target.backend()?.query(&sql).await?;
            let history = AdoptableHistory::from_rows(tool, name, rows);
            survey.adoptable.extend(history);
        }
        TableRole::UnadoptableHistory(tool) => {
            let sql = format!("SELECT 1 FROM {quoted} LIMIT 1");
            let is_empty = table.is_readable && target.backend()?.query(&sql).await?.is_empty();
            if !is_empty {
                let table = name.clone();
                survey.unadoptable.push(UnadoptableHistory { tool, table });
            }
        }
        TableRole::Application => {
            survey.application_table.get_or_insert_with(|| name.clone());
        }
    }
    Ok(())
}

/// The history and the journal of each set of migrations that this library keeps among `tables`.
fn metadata_tables(tables: &[ListedTable]) -> Vec<Name> {
    let mut names = Vec::new();
    for table in tables {
        let shape = Table {
            columns: table.columns.clone(),
            ..Table::default()
        };
        if let Some(history) = JournalTable::history_of(&table.name, &shape) {
            names.extend([history, table.name.clone()]);
        }
    }
    names
}

/// Every table of the database, sorted by name.
async fn list_tables(target: &mut Target) -> Result<Vec<ListedTable>> {
    let sql = columns_query(target.dialect());
    let rows = target.backend()?.query(sql).await?;
    let own_schemas = [
        target.history.name.schema.as_ref(),
        target.info.search_path.first(),
    ];
    let mut tables = BTreeMap::new();
    for row in rows {
        let name = Name {
            schema: row.get(0).map(Into::into),
            name: row.text(1).into(),
        };
        let table = tables.entry(name.clone()).or_insert_with(|| ListedTable {
            is_in_own_schema: name.schema.is_none() || own_schemas.contains(&name.schema.as_ref()),
            is_readable: row.text(3) == "1",
            columns: Vec::new(),
            name,
        });
        table.columns.push(row.text(2).to_owned());
    }
    Ok(tables.into_values().collect())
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
             JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid \
                 AND a.attnum > 0 AND NOT a.attisdropped \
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
                   WHERE type = 'table' AND rootpage > 0 \
                       AND name NOT LIKE 'sqlite!_%' ESCAPE '!' LIMIT -1) t \
             CROSS JOIN pragma_table_info(t.name, 'main') c ORDER BY c.cid"
        }
    }
}
