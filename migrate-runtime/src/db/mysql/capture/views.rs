//! Comparing rows as the open transaction has them with the same rows as they are committed.

use std::collections::{HashMap, HashSet};

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Executor, MySqlConnection};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::table::{Key, TrackedTable};
use crate::db::mysql::connection::{COMMIT, bytes, execute};
use crate::error::Result;

/// Both vendors take this spelling.
pub(super) const SHARED_LOCK: &str = "LOCK IN SHARE MODE";
/// A longer value enters a row's hash by its own, which saves copying it.
const HASHED_IN_PLACE_BYTES: usize = 1024;

pub(super) struct Views<'a> {
    /// It has the open transaction, and our settings.
    pub session: &'a mut MySqlConnection,
    pub control: &'a mut MySqlConnection,
}

/// A row's key, and the hash of its values.
#[derive(PartialEq)]
pub(super) struct Version(pub Key, pub u128);

/// A row that the two views do not agree on. Each has the hash of its values, if it has the row.
pub(super) struct Difference {
    pub key: Key,
    pub committed: Option<u128>,
    pub own: Option<u128>,
}

impl Views<'_> {
    /// The transaction's changes to the rows with these `keys`. It locks hardly any other row.
    pub async fn changes_among(
        &mut self,
        table: &TrackedTable,
        keys: &[Key],
    ) -> Result<Vec<Difference>> {
        let (own, committed) = tokio::join!(
            read_keys(self.session, table, keys, ""),
            read_keys(self.control, table, keys, "")
        );
        self.confirm(table, differences(own?, committed?)).await
    }

    /// Those of `candidates` that are the transaction's own changes.
    pub async fn confirm(
        &mut self,
        table: &TrackedTable,
        candidates: Vec<Difference>,
    ) -> Result<Vec<Difference>> {
        if candidates.is_empty() {
            return Ok(candidates);
        }
        // A lock would last until the commit, so the application's rows are weeded out without one:
        // nobody can have written a row after the transaction did.
        let keys: Vec<_> = candidates.iter().map(|row| row.key.clone()).collect();
        let start = "SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED; START TRANSACTION";
        execute(self.control, start).await?;
        let latest = read_keys(self.control, table, &keys, "").await;
        execute(self.control, COMMIT).await?;
        let latest = by_key(latest?);
        let mut keys = Vec::new();
        for candidate in candidates {
            if latest.get(&candidate.key).copied() == candidate.own {
                keys.push(candidate.key);
            }
        }
        self.lock_and_compare(table, &keys).await
    }

    /// The transaction's changes to the rows with these `keys`, all of which it locks.
    pub async fn lock_and_compare(
        &mut self,
        table: &TrackedTable,
        keys: &[Key],
    ) -> Result<Vec<Difference>> {
        let own = read_keys(self.session, table, keys, SHARED_LOCK).await?;
        let committed = read_keys(self.control, table, keys, "").await?;
        let mut changes = differences(own, committed);
        // Under READ COMMITTED a missing row cannot be locked, so it may just have been inserted.
        let missing = changes.iter().filter(|change| change.own.is_none());
        let missing: Vec<_> = missing.map(|change| change.key.clone()).collect();
        let inserted = by_key(read_keys(self.session, table, &missing, SHARED_LOCK).await?);
        changes.retain(|change| !inserted.contains_key(&change.key));
        Ok(changes)
    }
}

/// Reads the rows that `rest` selects, which is a condition and whatever clauses follow it.
pub(super) async fn read(
    connection: &mut MySqlConnection,
    table: &TrackedTable,
    rest: &str,
) -> Result<Vec<Version>> {
    let mut versions = Vec::new();
    let mut values = Vec::new();
    let mut rows = connection.fetch_many(AssertSqlSafe(table.select_rows(rest)));
    while let Some(step) = rows.try_next().await? {
        let Some(row) = step.right() else { continue };
        values.clear();
        for column in 0..table.values_in(&row) {
            let value = bytes(&row, column);
            values.extend(
                value
                    .map_or(u64::MAX, |value| value.len() as u64)
                    .to_le_bytes(),
            );
            match value.unwrap_or_default() {
                long if long.len() > HASHED_IN_PLACE_BYTES => {
                    values.extend(xxh3_64(long).to_le_bytes());
                }
                short => values.extend_from_slice(short),
            }
        }
        versions.push(Version(table.key_of(&row), xxh3_128(&values)));
    }
    Ok(versions)
}

/// The rows that only one side has, or that differ.
pub(super) fn differences(own: Vec<Version>, committed: Vec<Version>) -> Vec<Difference> {
    let mut found = Vec::new();
    let mut unpaired_own = Vec::new();
    let mut unpaired_committed = HashMap::new();
    let mut committed = committed.into_iter();
    // Most rows stand at the same position on both sides.
    for ours in own {
        match committed.next() {
            Some(theirs) if theirs == ours => continue,
            Some(Version(key, hash)) => drop(unpaired_committed.insert(key, hash)),
            None => {}
        }
        unpaired_own.push(ours);
    }
    unpaired_committed.extend(committed.map(|Version(key, hash)| (key, hash)));
    for Version(key, hash) in unpaired_own {
        let committed = unpaired_committed.remove(&key);
        if committed != Some(hash) {
            let own = Some(hash);
            found.push(Difference {
                key,
                committed,
                own,
            });
        }
    }
    for (key, hash) in unpaired_committed {
        found.push(Difference {
            key,
            committed: Some(hash),
            own: None,
        });
    }
    found
}

/// A row whose key is equal only by its collation is left out, and none comes twice.
async fn read_keys(
    connection: &mut MySqlConnection,
    table: &TrackedTable,
    keys: &[Key],
    lock: &str,
) -> Result<Vec<Version>> {
    let mut wanted: HashSet<_> = keys.iter().collect();
    let mut versions = Vec::new();
    for condition in table.among(keys.iter()) {
        let found = read(connection, table, &format!("{condition} {lock}")).await?;
        versions.extend(found.into_iter().filter(|row| wanted.remove(&row.0)));
    }
    Ok(versions)
}

fn by_key(versions: Vec<Version>) -> HashMap<Key, u128> {
    let versions = versions.into_iter();
    versions.map(|Version(key, hash)| (key, hash)).collect()
}
