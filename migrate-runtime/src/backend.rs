//! What the engine asks of a database. The order of the calls, and every decision, is the engine's.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use migrate_plan::{
    Change, Dialect, Effect, Name, ObjectKind, Script, Statement, StatementKind, Write,
};
use serde::{Deserialize, Serialize};

use crate::catalog::{Catalog, ForeignKey, Object, ObjectId};
use crate::problem::Result;
use crate::sql::{identifier, qualified};
use crate::store::{Backup, Draft};

/// One run's hold on a database.
///
/// A stage is `[hold_writers] [copy_tables] begin (start_file run* first_row* finish_file execute)* commit`, or ends
/// in `rollback` at any point. A file may span stages, and keeps its session across them. Undoing a committed stage
/// is `begin_undo catalog rows_match* copy_tables revert catalog rows_match* orphans* execute commit`.
///
/// Dropping a backend without `close` must still release its lock, and keep a used session out of the pool.
#[async_trait]
pub(crate) trait Backend: Send {
    fn dialect(&self) -> Dialect;

    /// Where the history table is or will be, in a form that no file's settings can redirect.
    /// Called before all but [`Self::query`]. It writes nothing, and only on PostgreSQL takes a query.
    async fn locate_history(&mut self, configured: &Name) -> Result<Name>;

    /// Runs one of the engine's own queries, and gives every value as text (bytes that are no text, as hex).
    async fn query(&mut self, sql: &str) -> Result<Vec<Row>>;

    /// Runs the engine's own statements, which commit together: with the open atomic stage or undo, else at once.
    /// It works in the middle of a file too, whatever that has done to its session.
    async fn execute(&mut self, statements: &[String]) -> Result<()>;

    /// The columns of `table`; none if there is no such table.
    async fn columns(&mut self, table: &Name) -> Result<Vec<String>>;

    /// Writes nothing, and needs no lock.
    async fn site(&mut self) -> Result<Site>;

    /// Waits until no other run with this history table, nor a statement that a dead one left running, is active.
    async fn lock(&mut self, timeout: Duration) -> Result<()>;

    /// Releases the lock. A connection goes back to the pool only if it is as it was acquired.
    async fn close(self: Box<Self>);

    /// Every object as it is now, history and journal included, seen from inside an open undo.
    /// Called before each stage: it may reuse whatever the statements and reversals since cannot have changed,
    /// unless `fresh` is set.
    async fn catalog(&mut self, fresh: bool) -> Result<Catalog>;

    /// Roughly how many bytes each table holds.
    async fn table_sizes(&mut self) -> Result<BTreeMap<Name, u64>>;

    /// Writes the whole database from one consistent view, and returns that view's catalog.
    async fn back_up(&mut self, draft: &mut Draft) -> Result<Catalog>;

    /// Writes `tables`, which `catalog` describes, for a snapshot or a rescue copy. Writers may be held meanwhile.
    async fn copy_tables(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()>;

    /// Whether a restore from `present` to `wanted` may commit more than once.
    async fn restores_in_pieces(&mut self, _present: &Catalog, _wanted: &Catalog) -> Result<bool> {
        Ok(false)
    }

    /// Makes the database what a whole, verified backup holds. With writers held off as far as the server allows,
    /// it first hands all that is there to `rescue`, unless that is `None` because nothing is worth saving.
    async fn restore(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()>;

    /// Refuses if this account could not put back one of `objects`, which the run may change.
    async fn check_restorable(&mut self, _catalog: &Catalog, _objects: &[&Object]) -> Result<()> {
        Ok(())
    }

    /// The counters that a failed run could leave lower than it found them.
    async fn counters(&mut self) -> Result<Counters>;

    /// After an undo: raises each counter that still exists to at least its value in `floor`.
    async fn raise_counters(&mut self, floor: &Counters) -> Result<()>;

    /// Keeps other writers off `tables` until the coming stage ends, as far as the server allows.
    async fn hold_writers(&mut self, tables: &[Name], stage: &StageOutline<'_>) -> Result<()>;

    async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()>;

    /// Gives the file the session as it was acquired, plus `session_sql`.
    async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()>;

    /// Runs a statement, and returns how many rows it matched. Transaction control comes only in a stage that is
    /// not atomic; there a `COMMIT` with nothing open, or a `BEGIN` inside a transaction, is no error.
    async fn run(&mut self, statement: &Statement) -> Result<u64>;

    /// Runs a verify query in the file's session, without letting it write, and returns its first row.
    async fn first_row(&mut self, sql: &str) -> Result<Option<Row>>;

    /// Checks what the file deferred, commits a transaction of its own that it left open, and ends its session.
    async fn finish_file(&mut self) -> Result<()>;

    /// Asked between the files of an atomic stage: whether it must commit now, as the server is running out of room.
    async fn must_commit(&mut self) -> Result<bool> {
        Ok(false)
    }

    /// Asked just before an atomic stage commits: what the server shows that it touched.
    async fn witness(&mut self, _before: &Catalog) -> Result<Option<Witness>> {
        Ok(None)
    }

    /// Ends the stage or the undo, and lets writers go on.
    async fn commit(&mut self) -> Result<()>;

    /// Rolls back whatever is open, if anything, lets writers go on, and ends the current file's session.
    async fn rollback(&mut self) -> Result<()>;

    /// Something that makes the statement in `run` or `first_row` fail soon. It is dropped unpolled if not needed.
    fn interrupter(&self) -> BoxFuture<'static, ()>;

    /// Opens an undo, atomic where the server allows, and keeps writers off `tables` until it ends.
    async fn begin_undo(&mut self, tables: &[Name]) -> Result<()>;

    /// Puts objects and rows back, without firing triggers or cascades, and lowers no counter. It drops nothing
    /// before its replacement is known to load, and after a crash halfway a new reversal finishes the work.
    async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()>;

    /// Whether `table` holds exactly the rows that `copy` holds for it. Its columns are the same in both.
    async fn rows_match(&mut self, table: &Object, copy: &Backup) -> Result<bool>;

    /// How many rows of `child` point to no row through `key`.
    async fn orphans(&mut self, child: &Name, key: &ForeignKey) -> Result<u64> {
        let dialect = self.dialect();
        let quoted = |column| identifier(dialect, column);
        let filled = key
            .columns
            .iter()
            .map(|column| format!("c.{} IS NOT NULL", quoted(column)));
        let pairs = key.parent_columns.iter().zip(&key.columns);
        let equal =
            pairs.map(|(parent, column)| format!("p.{} = c.{}", quoted(parent), quoted(column)));
        let sql = format!(
            "SELECT COUNT(*) FROM {} c WHERE {} AND NOT EXISTS (SELECT 1 FROM {} p WHERE {})",
            qualified(dialect, child),
            filled.collect::<Vec<_>>().join(" AND "),
            qualified(dialect, &key.parent),
            equal.collect::<Vec<_>>().join(" AND "),
        );
        self.query(&sql)
            .await?
            .first()
            .map_or(Ok(0), |row| row.number(0))
    }
}

/// A restore, or one of the two parts that a restore in pieces is made in.
pub(crate) struct Restore<'a> {
    pub backup: &'a Backup,
    /// The backup's objects that are to come back.
    pub wanted: &'a Catalog,
    /// Which of the present objects are to stay as they are. None, unless the backend restores in pieces.
    pub spares: &'a (dyn Fn(&Object) -> bool + Sync),
}

/// Saves what a restore is about to overwrite.
#[async_trait]
pub(crate) trait Rescue: Send {
    /// Where to write the whole database, as for a backup.
    fn draft(&mut self) -> &mut Draft;

    /// Makes the copy count. Nothing may be overwritten before this has succeeded.
    async fn keep(&mut self, catalog: &Catalog) -> Result<()>;
}

/// A row of text values.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Row(pub Vec<Option<String>>);

impl Row {
    pub fn get(&self, column: usize) -> Option<&str> {
        self.0.get(column)?.as_deref()
    }

    /// The value, with NULL as the empty text.
    pub fn text(&self, column: usize) -> &str {
        self.get(column).unwrap_or_default()
    }

    pub fn number<T: std::str::FromStr>(&self, column: usize) -> Result<T> {
        self.text(column).parse().map_err(|_| {
            let message = format!(
                "the database gave `{}` where a number was expected",
                self.text(column)
            );
            crate::problem::Problem::new(crate::ErrorKind::Other, message)
        })
    }
}

/// Which database this is, and how it reads names.
#[derive(Clone, Debug)]
pub(crate) struct Site {
    /// The database's name, or its file's stem.
    pub database: String,
    /// Tells databases apart: server and name, or the canonical path. It never holds a password.
    pub identity: String,
    pub server_version: String,
    pub collation: String,
    /// On PostgreSQL, the schemas searched for a bare name, also those that do not exist yet. Elsewhere empty.
    pub search_path: Vec<String>,
    /// Whether table names that differ only in letter case are the same table.
    pub ignores_case: bool,
}

impl Site {
    pub fn is_same_table(&self, left: &Name, right: &Name) -> bool {
        left == right
            || self.ignores_case
                && left.schema == right.schema
                && left.name.eq_ignore_ascii_case(&right.name)
    }

    /// `name` as the catalog has it: only PostgreSQL's names carry a schema.
    pub fn local(&self, dialect: Dialect, name: &Name) -> Name {
        let own = |schema: &str| match dialect {
            Dialect::Postgres => false,
            Dialect::MySql => {
                schema == self.database
                    || self.ignores_case && schema.eq_ignore_ascii_case(&self.database)
            }
            Dialect::Sqlite => schema.eq_ignore_ascii_case("main"),
        };
        Name {
            schema: name.schema.clone().filter(|schema| !own(schema)),
            name: name.name.clone(),
        }
    }
}

/// What a backend needs to know of the stage that is about to run.
pub(crate) struct StageOutline<'a> {
    /// One transaction if set; otherwise each statement commits by itself.
    pub atomic: bool,
    pub statements: Vec<&'a Statement>,
}

/// Whether `effect` can delete or overwrite what the application has written.
pub(crate) fn can_destroy_rows(effect: &Effect) -> bool {
    match effect {
        Effect::Write { how, .. } => *how != Write::Insert,
        Effect::Alter { change, .. } => {
            matches!(change, Change::Lossy | Change::RestateColumn { .. })
        }
        Effect::Drop { kind, cascade, .. } => *kind == ObjectKind::Table || *cascade,
        _ => false,
    }
}

pub(crate) fn controls_transaction(statement: &Statement) -> bool {
    matches!(
        statement.kind,
        StatementKind::Begin | StatementKind::Commit | StatementKind::Rollback
    )
}

/// Counter values, under keys of the backend's choosing.
pub(crate) type Counters = BTreeMap<String, String>;

/// What the server showed of a transaction. Tables go by their names from before it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Witness {
    /// Tables whose rows it wrote.
    pub written: Vec<Name>,
    /// Tables that it locked as a change of schema or a truncation does.
    pub altered: Vec<Name>,
    /// Other objects that it created, changed or dropped, as far as the server tells.
    pub objects: Vec<ObjectId>,
}

/// The way from `now` back to `before`.
pub(crate) struct Reversal<'a> {
    pub before: &'a Catalog,
    pub now: &'a Catalog,
    /// The run's own differences: each is to be as `before` has it, or gone if `before` lacks it. A renamed table is
    /// here under both names. Whatever else has to make way meanwhile comes back as `now` has it.
    pub objects: Vec<ObjectId>,
    /// The tables of `before` whose name, definition or rows must go back.
    pub tables: Vec<TableReversal>,
    /// Tables that the run created, to be dropped. Those with rows are in the rescue copy by now.
    pub created: Vec<Name>,
}

/// The way back for one table.
pub(crate) struct TableReversal {
    pub before: Name,
    /// Its name now; `None` if it was dropped.
    pub now: Option<Name>,
    pub rows: Rows,
}

/// Where a table's rows come from.
pub(crate) enum Rows {
    /// The present rows stay. Each pair is a column's name before and now; columns in no pair were added.
    Kept { columns: Vec<(String, String)> },
    /// They are replaced by those in this snapshot or backup.
    Reloaded(Arc<Backup>),
}
