//! Getting past `FORCE ROW LEVEL SECURITY` on the account's own tables, for statements that write.

use migrate_plan::Name;

use super::client::Client;
use super::quote::qualified;
use crate::error::Result;

const FORCED_TABLES: &str = "
    SELECT nspname, relname
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE relforcerowsecurity AND relrowsecurity AND pg_catalog.pg_has_role(relowner, 'USAGE')";

/// Lifts the policies from the tables that `sql` names, and returns the statements that put them
/// back. Those must run in the same transaction, so that nobody else sees a difference.
pub(super) async fn lift_for(client: &mut Client, sql: &str) -> Result<String> {
    if sql.is_empty() || client.baseline().await?.bypasses_policies {
        return Ok(String::new());
    }
    let tables = forced_tables_in(client, sql).await?;
    client.run_with_retries(&alter(&tables, "NO FORCE")).await?;
    Ok(alter(&tables, "FORCE"))
}

/// Runs `sql` in the open transaction, with the policies lifted from the tables that it names.
pub(super) async fn run_past(client: &mut Client, sql: &str) -> Result<()> {
    let restore = lift_for(client, sql).await?;
    client.connection.run(format!("{sql}; {restore}")).await?;
    Ok(())
}

/// The account's own tables that `sql` names, and whose policies bind their owner too.
pub(super) async fn forced_tables_in(client: &mut Client, sql: &str) -> Result<Vec<Name>> {
    let lookup = client.in_own_role(FORCED_TABLES).await?;
    let mut tables = client.connection.names(lookup).await?;
    tables.retain(|table| sql.contains(&qualified(table)));
    Ok(tables)
}

fn alter(tables: &[Name], action: &str) -> String {
    let mut statements = String::new();
    for table in tables.iter().map(qualified) {
        statements.push_str(&format!(
            "ALTER TABLE ONLY {table} {action} ROW LEVEL SECURITY;"
        ));
    }
    statements
}
