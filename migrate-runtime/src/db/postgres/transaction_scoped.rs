//! Noticing what a commit of ours in the middle of a file has ended.
//!
//! The build refuses such a commit while the file's own text holds something. What a function has
//! set up for the transaction shows only on the server, as a difference across the commit.

use std::collections::BTreeSet;

use super::client::Client;
use super::quote::{list, literal};
use crate::error::Result;

/// The settings that the run itself sets for a transaction.
const OUR_SETTINGS: [&str; 5] = [
    "idle_in_transaction_session_timeout",
    "transaction_timeout",
    "transaction_isolation",
    "statement_timeout",
    "synchronous_commit",
];

/// Something that a session holds, described for people.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SessionItem {
    pub description: String,
    /// Whether losing it makes later statements read or write other rows.
    pub is_vital: bool,
    value: String,
}

/// Commits, and returns what the session has lost by that.
pub(super) async fn commit_and_compare(client: &mut Client) -> Result<Vec<SessionItem>> {
    let mut items = session_items(client).await?;
    client.commit().await?;
    let kept = session_items(client).await?;
    items.retain(|item| !kept.contains(item));
    Ok(items.into_iter().collect())
}

async fn session_items(client: &mut Client) -> Result<BTreeSet<SessionItem>> {
    let custom = list(client.baseline().await?.custom_setting_names().map(literal));
    let sql = format!(
        "SELECT 'the local role', true, current_user::text
         UNION ALL SELECT 'the local setting `' || name || '`', name = 'search_path', setting
         FROM pg_catalog.pg_settings WHERE source = 'session' AND name NOT IN ({})
         UNION ALL SELECT 'the local setting `' || name || '`', false,
             pg_catalog.current_setting(name, true)
         FROM pg_catalog.unnest(ARRAY[{custom}]::text[]) name
         UNION ALL SELECT 'the rows of `' || relname || '`', true, '' FROM pg_catalog.pg_class
         WHERE relnamespace = pg_catalog.pg_my_temp_schema() AND relkind = 'r'
             AND pg_catalog.pg_relation_size(oid) > 0
         UNION ALL SELECT 'an advisory lock', false, classid || ' ' || objid
         FROM pg_catalog.pg_locks WHERE pid = pg_catalog.pg_backend_pid() AND locktype = 'advisory'",
        list(OUR_SETTINGS.map(literal))
    );
    let rows = client.connection.rows(sql).await?;
    let items = rows.iter().map(|row| SessionItem {
        description: row.text(0).into(),
        is_vital: row.text(1) == "t",
        value: row.text(2).into(),
    });
    Ok(items.collect())
}
