//! The application's writes to a virtual table whose rows can be read back by their rowids.

use migrate_plan::Name;

use super::module::{Module, RowSource};
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::copy::{insert_statement, select_rows, transfer_rows};
use crate::db::sqlite::merge_syntax::is_identical;
use crate::db::sqlite::quote::{identifier, identifier_list, in_main, literal, qualified_list};
use crate::db::sqlite::schema::{Detail, reconnect_virtual_tables};
use crate::db::sqlite::scratch::{OWN_PREFIX, SCRATCH};
use crate::error::Result;
use crate::model::Object;
use crate::support::warnings::Warnings;
use crate::support::wording::counted;

/// The shadow tables that a scan of the virtual table reads.
const ROW_SHADOWS: [&str; 4] = ["_content", "_node", "_parent", "_rowid"];

/// In its SQL, `after` is a row as the stage left it, `later` as the application has since, and
/// `old` as the reload brings it back.
pub(super) struct OwnRows {
    name: Name,
    columns: Vec<String>,
    /// How many pairs of columns must stay together, after the first column.
    pairs: usize,
    /// The name of its twin in the scratch database, which has the rows that the stage left.
    twin: String,
}

impl OwnRows {
    /// Creates the empty twin. `None` if this program lacks something that the module needs.
    pub async fn new(
        live: &Connection,
        name: &Name,
        module: &Module,
        number: usize,
    ) -> Result<Option<Self>> {
        let twin = format!("{OWN_PREFIX}twin_{number}");
        let sql = format!(
            "CREATE VIRTUAL TABLE {SCRATCH}.{} {}\n; \
             SELECT name FROM pragma_table_info({}, 'main')",
            identifier(&twin),
            module.clause,
            literal(&name.name)
        );
        let Some(columns) = live.query_if_valid(sql).await? else {
            return Ok(None);
        };
        Ok(Some(Self {
            name: name.clone(),
            columns: columns.iter().map(|row| row.text(0).to_owned()).collect(),
            pairs: match module.rows {
                RowSource::Boxes { dimensions } => dimensions,
                _ => 0,
            },
            twin,
        }))
    }

    /// Notes how the table differs from the copy `after`, which has its `shadows`.
    pub async fn set_aside(
        &self,
        live: &Connection,
        shadows: &[&Object],
        after: &Connection,
    ) -> Result<()> {
        for shadow in shadows {
            let name = &shadow.id.name;
            let suffix = name.name.get(self.name.name.len()..).unwrap_or_default();
            if ROW_SHADOWS.contains(&suffix) {
                let (target, detail) = (self.scratch(suffix), Detail::of(shadow));
                live.execute(format!("DELETE FROM {target}")).await?;
                let insert = insert_statement(&target, &detail.column_names());
                transfer_rows(live, insert, after, select_rows(name, &detail)).await?;
            }
        }
        reconnect_virtual_tables(live).await?;

        let (table, twin) = (in_main(&self.name), self.scratch(""));
        let (written, deleted) = (self.scratch("~written"), self.scratch("~deleted"));
        let sql = format!(
            "CREATE TABLE {written} (\"{OWN_PREFIX}row\" INTEGER PRIMARY KEY, {}); \
             INSERT INTO {written} SELECT later.rowid, {} FROM {table} AS later \
             LEFT JOIN {twin} AS after ON after.rowid = later.rowid \
             WHERE after.rowid IS NULL OR NOT ({}); \
             CREATE TABLE {deleted} AS SELECT after.rowid AS id FROM {twin} AS after \
             LEFT JOIN {table} AS later ON later.rowid = after.rowid WHERE later.rowid IS NULL",
            identifier_list(&self.columns),
            qualified_list("later", &self.columns),
            are_identical("later", "after", &self.columns)
        );
        live.execute(sql).await.map(drop)
    }

    /// Makes the application's writes again, on the reloaded table.
    pub async fn reapply(&self, live: &Connection, warnings: &Warnings) -> Result<()> {
        let (table, twin) = (in_main(&self.name), self.scratch(""));
        let (written, deleted) = (self.scratch("~written"), self.scratch("~deleted"));
        let states = format!(
            "{written} AS later LEFT JOIN {twin} AS after ON after.rowid = later.rowid \
             LEFT JOIN {table} AS old ON old.rowid = later.rowid"
        );
        let mut cells = Vec::new();
        let mut conflicts = vec!["(after.rowid IS NULL) <> (old.rowid IS NULL)".to_owned()];
        for (position, column) in self.columns.iter().enumerate() {
            let unit = self.unit_of(position);
            let is_untouched = are_identical("later", "after", unit);
            let column = identifier(column);
            cells.push(format!(
                "CASE WHEN {is_untouched} THEN old.{column} ELSE later.{column} END"
            ));
            let was_kept = are_identical("old", "after", unit);
            conflicts.push(format!("NOT ({is_untouched}) AND NOT ({was_kept})"));
        }
        let count = format!(
            "SELECT count(*) FROM {states} WHERE {}",
            conflicts.join(" OR ")
        );
        let conflicts: usize = live.value(count).await?.parse().unwrap_or_default();
        if conflicts > 0 {
            warnings.add(format!(
                "the application has written over the run's changes in {} of `{}`; \
                 its values stay, and the earlier ones are in the snapshot",
                counted(conflicts, "row"),
                self.name
            ));
        }

        let columns = identifier_list(&self.columns);
        let sql = format!(
            "REPLACE INTO {written} SELECT later.rowid, {} FROM {states} \
             WHERE after.rowid IS NOT NULL AND old.rowid IS NOT NULL; \
             DELETE FROM {table} WHERE rowid IN \
             (SELECT id FROM {deleted} UNION ALL SELECT rowid FROM {written}); \
             INSERT INTO {table} (rowid, {columns}) SELECT rowid, {columns} FROM {written}",
            cells.join(", ")
        );
        live.execute(sql).await.map(drop)
    }

    /// The columns that go back together with the one at `position`. A box's old lower bound could
    /// lie above its new upper one.
    fn unit_of(&self, position: usize) -> &[String] {
        let range = if (1..=2 * self.pairs).contains(&position) {
            let lower = position - (position + 1) % 2;
            lower..lower + 2
        } else {
            position..position + 1
        };
        self.columns.get(range).unwrap_or(&self.columns)
    }

    fn scratch(&self, suffix: &str) -> String {
        format!(
            "{SCRATCH}.{}",
            identifier(&format!("{}{suffix}", self.twin))
        )
    }
}

fn are_identical(left: &str, right: &str, columns: &[String]) -> String {
    let mut terms = Vec::new();
    for column in columns {
        let column = identifier(column);
        terms.push(is_identical(
            &format!("{left}.{column}"),
            &format!("{right}.{column}"),
        ));
    }
    terms.join(" AND ")
}
