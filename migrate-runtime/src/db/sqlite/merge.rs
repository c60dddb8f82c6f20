//! What undo by rows needs of SQLite.

use async_trait::async_trait;
use libsqlite3_sys as ffi;
use migrate_plan::Name;

use super::backend::Sqlite;
use super::copy::{TablesFile, insert_statement, transfer_rows};
use super::error::{is_sql_error, primary_code};
use super::merge_syntax::Syntax;
use super::quote::{identifier, identifier_list, in_main, qualified_list};
use super::schema::Detail;
use super::shape::{TableDefinition, shape};
use super::staging::create_staging;
use crate::db::traits::{Merge, MergeSyntax, RowSelection, StagingTable};
use crate::error::Result;
use crate::model::{
    Catalog, Column, ColumnKind, Object, ObjectId, Relation, Row, Table, TableShape,
};
use crate::storage::{Backup, Draft};

/// How many copies stay unpacked for staging. A batch has thousands, and each is read once.
const MOST_STAGED_COPIES: usize = 4;

#[async_trait]
impl Merge for Sqlite {
    fn syntax(&self) -> &'static dyn MergeSyntax {
        &Syntax
    }

    fn shape(&self, catalog: &Catalog, table: &Name, _now: &Catalog) -> Result<TableShape> {
        Ok(shape(catalog, table))
    }

    /// A table gets its earlier definition before the edits are made, and so must take its present
    /// rows under that.
    fn keeps_rows_in_place(&self, before: &Object, now: &Object, has_edits: bool) -> bool {
        if !has_edits || before.definition == now.definition {
            return true;
        }
        let now = TableDefinition::parse(&now.definition);
        TableDefinition::parse(&before.definition).accepts_rows_of(&now)
    }

    async fn create_staging(&mut self, table: &StagingTable) -> Result<Relation> {
        self.scratch.attach(&self.connection).await?;
        create_staging(&self.connection, table).await
    }

    async fn load_staging(
        &mut self,
        staging: &Relation,
        table: &Object,
        shape: &TableShape,
        copy: &Backup,
    ) -> Result<()> {
        let columns = names(shape.stored_columns());
        let select = format!(
            "SELECT {} FROM {} AS copied NOT INDEXED",
            qualified_list("copied", &columns),
            in_main(&table.id.name)
        );
        let insert = insert_statement(&staging.name, &columns);
        self.staged_copies
            .make_room(copy, MOST_STAGED_COPIES)
            .await?;
        let source = self.staged_copies.open(copy, &self.connector).await?;
        let loading = transfer_rows(&self.connection, insert, source, select);
        self.connection.in_savepoint(loading).await.map(drop)
    }

    async fn merge_query(&mut self, sql: &str) -> Result<Vec<Row>> {
        self.connection.query(sql).await
    }

    async fn merge_execute(&mut self, sql: &str) -> Result<Result<u64>> {
        let error = match self.connection.execute(sql).await {
            Ok(rows) => return Ok(Ok(rows)),
            Err(error) => error,
        };
        // A function that refuses its argument gives the same code as SQL that does not compile.
        let refuses_value = if is_sql_error(&error) {
            let compiled = self.connection.query_if_valid(format!("EXPLAIN {sql}"));
            compiled.await?.is_some()
        } else {
            matches!(
                primary_code(&error),
                Some(ffi::SQLITE_CONSTRAINT | ffi::SQLITE_MISMATCH | ffi::SQLITE_TOOBIG)
            )
        };
        if refuses_value {
            Ok(Err(error))
        } else {
            Err(error)
        }
    }

    async fn copy_merged_rows(
        &mut self,
        table: &Object,
        rows: &RowSelection,
        draft: &mut Draft,
    ) -> Result<()> {
        let (rowids, others): (Vec<_>, Vec<_>) = rows
            .columns
            .iter()
            .partition(|column| column.kind == ColumnKind::RowId);
        let mut layout = Detail {
            stored: names(others),
            ..Detail::default()
        };
        let mut columns = layout.stored.clone();
        let mut conditions = vec![rows.condition.clone()];
        if let Some(rowid) = rowids.first() {
            layout.rowid = Detail::of(table).rowid;
            columns.insert(0, rowid.name.clone());
            // A row without a rowid gets the next free one, so those with one must be in first.
            let rowid = format!("{}.{}", rows.alias, identifier(&rowid.name));
            let having = |test| format!("({}) AND {rowid} {test}", rows.condition);
            conditions = vec![having("IS NOT NULL"), having("IS NULL")];
        }
        let mut file = TablesFile::create(&self.connection, &self.connector, draft).await?;
        file.add_table(&table.id.name, &layout).await?;
        for condition in conditions {
            let select = select(rows, &columns, &condition);
            file.add_rows(&table.id.name, &layout, select).await?;
        }
        file.finish(draft).await
    }

    async fn copy_as_plain_tables(
        &mut self,
        tables: &[(Name, RowSelection)],
        draft: &mut Draft,
    ) -> Result<Catalog> {
        let mut catalog = Catalog::default();
        let mut file = TablesFile::create(&self.connection, &self.connector, draft).await?;
        for (name, rows) in tables {
            let layout = Detail {
                stored: names(&rows.columns),
                ..Detail::default()
            };
            file.add_table(name, &layout).await?;
            let select = select(rows, &layout.stored, &rows.condition);
            file.add_rows(name, &layout, select).await?;
            catalog.insert(plain_table(name, &layout));
        }
        file.finish(draft).await?;
        Ok(catalog)
    }

    async fn drop_staging(&mut self) -> Result<()> {
        self.staged_copies = Default::default();
        self.scratch.detach(&self.connection).await
    }
}

fn names<'a>(columns: impl IntoIterator<Item = &'a Column>) -> Vec<String> {
    let columns = columns.into_iter();
    columns.map(|column| column.name.clone()).collect()
}

fn select(rows: &RowSelection, columns: &[String], condition: &str) -> String {
    format!(
        "SELECT {} FROM {} AS {} WHERE {condition}",
        qualified_list(&rows.alias, columns),
        rows.relation.own_rows,
        rows.alias
    )
}

/// Its columns have no type, so that every value stays as it is stored.
fn plain_table(name: &Name, layout: &Detail) -> Object {
    let columns = identifier_list(&layout.stored);
    let definition = format!("CREATE TABLE {} ({columns})", identifier(&name.name));
    let mut object = Object::new(ObjectId::table(name), definition);
    object.table = Some(Table {
        columns: layout.stored.clone(),
        ..Table::default()
    });
    layout.put_into(&mut object);
    object
}
