//! The scope of the run's own reads, which depend on no setting of the session and leave no trace
//! in it.

use migrate_plan::Name;

use super::client::{Client, LOCK_TIMEOUT};
use super::locale;
use super::quote::{list, literal};
use crate::error::Result;

/// Under these, values and definitions are written, and read back, the same way on any server.
pub(super) const TEXT_SETTINGS: [&str; 17] = [
    "client_encoding = 'UTF8'",
    "standard_conforming_strings = on",
    "datestyle = 'ISO, MDY'",
    "intervalstyle = postgres",
    "timezone = 'UTC'",
    "extra_float_digits = 3",
    "bytea_output = hex",
    "lc_monetary = 'C'",
    "array_nulls = on",
    "xmloption = content",
    "quote_all_identifiers = off",
    "check_function_bodies = off",
    "default_tablespace = ''",
    "default_table_access_method = heap",
    "client_min_messages = warning",
    "statement_timeout = 0",
    "idle_in_transaction_session_timeout = 0",
];

/// Begins a transaction or a savepoint. Its settings, locks and changes all last until [`end`].
pub(super) async fn begin(client: &mut Client) -> Result<()> {
    if client.locale.is_empty() {
        client.locale = locale::read(&mut client.connection).await?;
    }
    let settings = fixed_settings(client).await?;
    let role = client.switch_to_pool_role().await?.unwrap_or_default();
    let begin = if client.transaction.is_open() {
        "SAVEPOINT migrate_read"
    } else {
        "BEGIN ISOLATION LEVEL REPEATABLE READ"
    };
    let sql = format!(
        "{begin}; {role} {settings} SET LOCAL search_path = ''; SET LOCAL row_security = off"
    );
    client.connection.run(sql).await.map(drop)
}

/// Rolls the scope back, and passes on the `result` of what was done in it.
pub(super) async fn end<T>(client: &mut Client, result: Result<T>) -> Result<T> {
    let sql = if client.transaction.is_open() {
        "ROLLBACK TO SAVEPOINT migrate_read; RELEASE SAVEPOINT migrate_read"
    } else {
        "ROLLBACK"
    };
    let ended = client.connection.run(sql).await;
    let value = result?;
    ended?;
    Ok(value)
}

/// Lifts `FORCE ROW LEVEL SECURITY` from the account's own tables until the scope ends. Nobody else
/// sees that, but it makes readers wait, so the scope must be short. Returns whether any had it.
pub(super) async fn see_all_rows(client: &mut Client, tables: &[Name]) -> Result<bool> {
    if tables.is_empty() || client.baseline().await?.bypasses_policies {
        return Ok(false);
    }
    let sql = format!(
        "SELECT 'ALTER TABLE ONLY ' || c.oid::regclass || ' NO FORCE ROW LEVEL SECURITY' \
         FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace \
         WHERE relforcerowsecurity AND relrowsecurity AND pg_has_role(relowner, 'USAGE') \
             AND (nspname, relname) IN ({})",
        list(tables.iter().map(schema_and_name))
    );
    let statements = client.connection.values(sql).await?;
    for statement in &statements {
        client.run_with_retries(statement).await?;
    }
    Ok(!statements.is_empty())
}

fn schema_and_name(table: &Name) -> String {
    let schema = table.schema.as_deref().unwrap_or_default();
    format!("({}, {})", literal(schema), literal(&table.name))
}

/// The statements that give the open transaction the settings under which the run does its own
/// work.
pub(super) async fn fixed_settings(client: &mut Client) -> Result<String> {
    let text_settings = TEXT_SETTINGS
        .map(|setting| format!("SET LOCAL {setting}; "))
        .concat();
    let no_time_limits = client.lift_time_limits().await?;
    let role = client.switch_to_own_role();
    Ok(format!(
        "{role} {text_settings}{no_time_limits} SET LOCAL jit = off; \
         SET LOCAL lock_timeout = {LOCK_TIMEOUT};"
    ))
}
