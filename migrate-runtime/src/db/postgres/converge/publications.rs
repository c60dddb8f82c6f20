//! Telling the operator what a logical subscriber needs after a table has gone back whole.

use std::collections::BTreeSet;

use migrate_plan::Name;

use crate::db::postgres::client::Client;
use crate::db::postgres::diff::Plan;
use crate::error::Result;
use crate::model::ObjectId;

/// Each published table or partition, and its publications.
const PUBLISHED_TABLES: &str = "
    SELECT nspname, relname, string_agg(DISTINCT '`' || pubname || '`', ', ')
    FROM pg_catalog.pg_publication, pg_catalog.pg_get_publication_tables(pubname) published,
        LATERAL (SELECT published.relid
            UNION SELECT relid FROM pg_catalog.pg_partition_tree(published.relid)) member(id),
        pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE c.oid = member.id AND relkind = 'r' GROUP BY 1, 2";

/// `plan` has run, and has loaded the tables in `reloaded`.
pub(super) async fn warn_subscribers(
    client: &mut Client,
    plan: &Plan,
    reloaded: &BTreeSet<Name>,
) -> Result<()> {
    if reloaded.is_empty() && !plan.carries_rows {
        return Ok(());
    }
    for row in client.connection.rows(PUBLISHED_TABLES).await? {
        let table = Name::qualified(row.text(0), row.text(1));
        let publications = row.text(2);
        if plan.created.contains(&ObjectId::table(&table)) {
            client.warnings.add(format!(
                "`{table}` was made again, and subscribers of {publications} do not get its old \
                 values back; on each, give the table its old columns, empty it, and copy it anew \
                 by a subscription with `copy_data = true`"
            ));
        } else if reloaded.contains(&table) {
            client.warnings.add(format!(
                "`{table}` was emptied and loaded again, which subscribers of {publications} get \
                 as a TRUNCATE if that is published; if a foreign key stops one, drop the key \
                 there until it has caught up"
            ));
        }
    }
    Ok(())
}
