//! Going through a table in key order, a chunk at a time, for the transaction's changes.

use super::table::{Bound, Key, TrackedTable};
use super::views::{Difference, SHARED_LOCK, Version, Views, differences, read};
use crate::db::mysql::error_codes::is_transient;
use crate::db::mysql::server::Server;
use crate::error::Result;

const FIRST_CHUNK_ROWS: usize = 512;
const MOST_CHUNK_ROWS: usize = 16_384;
/// How much the keys of one side of a chunk may take.
const MOST_CHUNK_BYTES: usize = 1 << 20;

pub(super) struct Scan<'a> {
    table: &'a TrackedTable,
    /// The condition for the rows that are still to come, if any are.
    rest: Option<String>,
    chunk_rows: usize,
    /// Whether so many rows of the last chunk had changed that comparing is a waste.
    was_dense: bool,
}

impl<'a> Scan<'a> {
    pub fn after(table: &'a TrackedTable, key: Option<&Key>) -> Self {
        Self {
            table,
            rest: Some(key.map_or("TRUE".into(), |key| table.bounded(Bound::After, key))),
            chunk_rows: FIRST_CHUNK_ROWS,
            was_dense: false,
        }
    }

    /// The changes in the next chunk, or `None` at the end of the table.
    pub async fn next_changes(&mut self, views: &mut Views<'_>) -> Result<Option<Vec<Difference>>> {
        let Some(rest) = self.rest.take() else {
            return Ok(None);
        };
        let table = self.table;
        let Chunk {
            own,
            committed,
            last,
        } = Chunk::read(views, table, &rest, self.chunk_rows).await?;
        let rows = own.len().max(committed.len());
        let key_bytes: usize = own.iter().chain(&committed).map(|row| row.0.bytes()).sum();
        let fitting = MOST_CHUNK_BYTES / (key_bytes / rows.max(1)).max(1);
        self.chunk_rows = (self.chunk_rows * 4)
            .min(fitting)
            .clamp(64, MOST_CHUNK_ROWS);
        self.rest = last.map(|last| table.bounded(Bound::After, &last));

        let changes = views.confirm(table, differences(own, committed)).await?;
        self.was_dense = changes.len() * 4 >= rows;
        Ok(Some(changes))
    }

    /// After a chunk of mostly changed rows, passes over the rows that are locked, and returns the
    /// condition for them. They are nearly all the transaction's, so it costs the application
    /// nothing to copy them whole under the session's lock.
    pub async fn skip_locked_rows(
        &mut self,
        views: &mut Views<'_>,
        server: &Server,
    ) -> Result<Option<String>> {
        let (Some(rest), true) = (self.rest.clone(), self.was_dense) else {
            return Ok(None);
        };
        let table = self.table;
        let lock = if server.is_mariadb() {
            SHARED_LOCK
        } else {
            "FOR SHARE"
        };
        let first_free = format!("{rest} {} LIMIT 1 {lock} SKIP LOCKED", table.order(false));
        let free = match read(views.control, table, &first_free).await {
            Ok(mut rows) => rows.pop(),
            Err(error) if is_transient(&error) => return Err(error),
            // An old server does not know the clause.
            Err(_) => return Ok(None),
        };
        let Some(Version(free, ..)) = free else {
            return Ok(self.rest.take());
        };
        self.rest = Some(table.bounded(Bound::From, &free));
        let before = table.bounded(Bound::Before, &free);
        Ok(Some(format!("{rest} AND {before}")))
    }
}

/// One range of keys on both sides.
struct Chunk {
    own: Vec<Version>,
    committed: Vec<Version>,
    /// Where the range ends, unless the table does.
    last: Option<Key>,
}

impl Chunk {
    async fn read(
        views: &mut Views<'_>,
        table: &TrackedTable,
        rest: &str,
        rows: usize,
    ) -> Result<Self> {
        let first =
            |condition: &str, rows| format!("{condition} {} LIMIT {rows}", table.order(false));
        let up_to = |last| format!("{rest} AND {}", table.bounded(Bound::UpTo, last));
        let selection = first(rest, rows);
        let (own, committed) = tokio::join!(
            read(views.session, table, &selection),
            read(views.control, table, &selection)
        );
        let (mut own, mut committed) = (own?, committed?);
        let mut last = last_key(&committed, rows);
        let mut own_last = last_key(&own, rows);
        // Where rows were inserted or deleted, the sides end at different keys.
        if own_last == last {
            own_last = None;
        } else if let Some(last) = &last {
            own = read(views.session, table, &first(&up_to(last), rows * 2)).await?;
            own_last = last_key(&own, rows * 2);
        }
        if let Some(own_last) = &own_last {
            committed = read(views.control, table, &up_to(own_last)).await?;
        }
        if own_last.is_some() {
            last = own_last;
        }
        Ok(Self {
            own,
            committed,
            last,
        })
    }
}

/// The last key of `rows`, if `limit` has cut them off.
fn last_key(rows: &[Version], limit: usize) -> Option<Key> {
    rows.get(limit - 1).map(|row| row.0.clone())
}
