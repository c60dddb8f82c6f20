//! Opening a pool from a DSN.

use std::time::Duration;

use sqlx::mysql::{MySqlConnectOptions, MySqlDatabaseError};
use sqlx::{AssertSqlSafe, Executor, MySqlConnection, MySqlPool};

use super::parse::parse;
use super::settings::is_word;
use crate::db::dsn::DsnContext;
use crate::db::server_pool;
use crate::error::Result;

/// A misspelling of one of these must not pass for a parameter that can be ignored.
const VITAL: &str = "sql_mode time_zone charset collation foreign_key_checks unique_checks \
    sql_log_bin transaction_isolation tx_isolation sessionVariables database socket ssl-mode";

const UNKNOWN_SYSTEM_VARIABLE: u16 = 1193;

/// Opens a pool. An error never repeats the password.
pub(crate) async fn connect(dsn: &str, context: &DsnContext) -> Result<MySqlPool> {
    let mut settings = parse(dsn, context)?;
    let mut first = server_pool::first_connection(&settings.options, settings.timeout).await?;
    for parameter in std::mem::take(&mut settings.possible_variables) {
        if is_variable(&mut first, &parameter.name).await? {
            settings.set_variable(&parameter, &parameter.name, &parameter.value, context)?;
        } else {
            context.unknown(&parameter, VITAL)?;
        }
    }
    server_pool::open(first, settings.options, settings.session_sql).await
}

/// How to log in, and how long to wait for that.
pub(in crate::db::mysql) fn login(
    dsn: &str,
    context: &DsnContext,
) -> Result<(MySqlConnectOptions, Option<Duration>)> {
    let settings = parse(dsn, context)?;
    Ok((settings.options, settings.timeout))
}

async fn is_variable(connection: &mut MySqlConnection, name: &str) -> Result<bool> {
    if !is_word(name) {
        return Ok(false);
    }
    let sql = AssertSqlSafe(format!("SELECT @@`{name}`"));
    let Err(error) = connection.execute(sql).await else {
        return Ok(true);
    };
    let number = error
        .as_database_error()
        .and_then(|refusal| refusal.try_downcast_ref::<MySqlDatabaseError>())
        .map(MySqlDatabaseError::number);
    if number == Some(UNKNOWN_SYSTEM_VARIABLE) {
        Ok(false)
    } else {
        Err(error.into())
    }
}
