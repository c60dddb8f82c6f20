//! What undo by rows needs of a database: staging tables to join, and the SQL that differs.

use async_trait::async_trait;
use migrate_plan::Name;

use crate::error::Result;
use crate::model::{Catalog, Column, Object, Relation, Row, TableShape};
use crate::storage::{Backup, Draft};

/// Every staging table has this integer column, which the server numbers upwards and indexes.
pub(crate) const STAGING_ROW: &str = "migrate~row";

/// Staging tables are made, loaded and surveyed before [`super::Revert::begin_undo`], while writers
/// go on. Inside the undo they are joined with the application's tables. They are in no catalog,
/// and one that a crash leaves behind is gone after the next run.
#[async_trait]
pub(crate) trait Merge: Send {
    fn syntax(&self) -> &'static dyn MergeSyntax;

    /// Describes `table` as `catalog` has it, in terms that the database understands while its
    /// objects are those of `now`. A constraint that cannot be evaluated then is left out.
    fn shape(&self, catalog: &Catalog, table: &Name, now: &Catalog) -> Result<TableShape>;

    /// Whether [`super::Revert::revert`] can give the table `now` the definition `before` with its
    /// rows in place, and make edits to them on the way if there are any. It is only asked if each
    /// column is still there and has its type.
    fn keeps_rows_in_place(&self, before: &Object, now: &Object, has_edits: bool) -> bool;

    async fn create_staging(&mut self, table: &StagingTable) -> Result<Relation>;

    /// Inserts the rows that `copy` holds for `table`. The staging table has its stored columns.
    async fn load_staging(
        &mut self,
        staging: &Relation,
        table: &Object,
        shape: &TableShape,
        copy: &Backup,
    ) -> Result<()>;

    /// Names all that the coming undo's queries read, so that it can keep writers off that too.
    fn expect_reads(&mut self, _reads: &[RelationUse]) {}

    /// Runs a query under the settings that copies are written with. Inside an undo it sees every
    /// row, whatever policies there are.
    async fn merge_query(&mut self, sql: &str) -> Result<Vec<Row>>;

    /// Runs a write to a staging table, and returns how many rows it matched. The inner error is
    /// the server's refusal of a value, after which the statement has left no trace.
    async fn merge_execute(&mut self, sql: &str) -> Result<Result<u64>>;

    /// Writes `rows` as the contents of `table`, so that a revert can reload it from the copy.
    async fn copy_merged_rows(
        &mut self,
        table: &Object,
        rows: &RowSelection,
        draft: &mut Draft,
    ) -> Result<()>;

    /// Writes each selection as a table of that name which has no constraint and needs no other
    /// object, so that the copy restores into any database. Returns the catalog of those tables.
    async fn copy_as_plain_tables(
        &mut self,
        tables: &[(Name, RowSelection)],
        draft: &mut Draft,
    ) -> Result<Catalog>;

    /// Drops every staging table. It is called outside an undo, whether or not that succeeded.
    async fn drop_staging(&mut self) -> Result<()>;
}

/// The expressions and statements that are not the same on every database. Values are given as SQL.
pub(crate) trait MergeSyntax: Send + Sync {
    /// Whether two values are the very same, or both NULL: `'a'` is not `'A'`, nor `1.0` `1.00`.
    /// They are of the same column, whose type may differ. It is never NULL, and never fails.
    fn is_identical(&self, left: Value<'_>, right: Value<'_>) -> String;

    /// Whether `converted` has lost nothing of `original`. It is never NULL, and never fails.
    fn is_lossless(&self, converted: Value<'_>, original: Value<'_>) -> String;

    /// Equality as keys have it. With columns of one type, an index on either can serve it.
    fn equals(&self, left: Value<'_>, right: Value<'_>) -> String;

    /// What to assign to `target`, so that the statement fails if `value` does not fit.
    fn convert(&self, value: Value<'_>, target: &Column) -> String;

    /// Inserts the rows of `select`, with the values that it gives even for identity columns.
    fn insert(&self, target: &Relation, columns: &str, select: &str) -> String;

    /// As [`Self::insert`], but cuts values to fit as a change of their column's type would.
    fn insert_converting(&self, target: &Relation, columns: &str, select: &str) -> String {
        self.insert(target, columns, select)
    }

    /// Assigns to the quoted columns of each row of `target` for which `sources` have a row that
    /// meets `condition`.
    fn update(&self, update: &JoinedWrite<'_>, assignments: &[(String, String)]) -> String;

    /// Deletes each row of `target` for which `sources` have a row that meets `condition`. `key`
    /// has the quoted columns that identify a row of `target`.
    fn delete(&self, delete: &JoinedWrite<'_>, key: &[String]) -> String;
}

/// An expression, and the column whose type it has.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    pub sql: &'a str,
    pub column: &'a Column,
}

pub(crate) struct JoinedWrite<'a> {
    pub target: &'a Relation,
    pub alias: &'a str,
    /// Other tables with their aliases, separated by commas. None of them is `target`.
    pub sources: &'a str,
    pub condition: &'a str,
}

/// Each column takes NULL, and has its default or its generation clause if it has one.
pub(crate) struct StagingTable {
    /// Tells it from the undo's other staging tables.
    pub number: usize,
    pub columns: Vec<Column>,
    /// Sets of columns that rows are looked up by. None is unique.
    pub indexes: Vec<Vec<String>>,
}

/// A table that queries read, each time under one of `aliases`.
#[cfg_attr(not(feature = "mysql"), expect(dead_code))]
#[derive(Clone)]
pub(crate) struct RelationUse {
    /// `None` for a staging table.
    pub table: Option<Name>,
    pub relation: Relation,
    /// They need no quotes, and no other table has one of them.
    pub aliases: Vec<String>,
}

/// Some of the rows of a table or of a staging table.
pub(crate) struct RowSelection {
    pub relation: Relation,
    pub alias: String,
    /// The stored columns to copy.
    pub columns: Vec<Column>,
    pub condition: String,
}
