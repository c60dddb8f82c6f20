//! Opening a pool whose connections have the DSN's settings, also behind a pooler.

use std::time::Duration;

use migrate_plan::Dialect;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Executor, PgConnection, PgPool, Row};

use super::parse::parse;
use crate::db::dsn::DsnContext;
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::quote::literal;
use crate::db::postgres::{locale, pooler};
use crate::db::server_pool;
use crate::error::Result;
use crate::support::near_miss::resembles;
use crate::support::sql::identifier;

/// A parameter that looks like a typing mistake for one of these is refused, and not ignored.
const VITAL: &str = "search_path schema currentSchema options dbname database hostaddr socket \
    sslmode sslrootcert timezone";

/// sqlx sends its own values for these, and those win over `options`.
const SET_BY_SQLX: [&str; 3] = ["timezone", "datestyle", "extra_float_digits"];

/// A pooler in transaction mode sets these again on each server connection that a client gets.
const CARRIED_BY_POOLERS: [&str; 2] = ["timezone", "datestyle"];

/// A setting's name in lower case, and its value.
type Setting = (String, String);

/// Opens a pool. An error never repeats the password.
pub(crate) async fn connect(dsn: &str, context: &DsnContext) -> Result<PgPool> {
    let (options, parsed) = parse(dsn, context)?;
    let (mut first, mut options) = first_connection(options, parsed.timeout).await?;
    let mut settings = startup_settings(&options);
    settings.retain(|(name, _)| SET_BY_SQLX.contains(&name.as_str()));
    let options_of_first = options.get_options().map(str::to_owned);
    for parameter in &parsed.others {
        let name = parameter.name.to_lowercase();
        if SET_BY_SQLX.contains(&name.as_str()) {
            settings.push((name, parameter.value.clone()));
        } else if is_setting(&mut first, &name).await? {
            options = options.options([(&parameter.name, &parameter.value)]);
        } else {
            context.unknown(parameter, VITAL)?;
        }
    }
    if !context.pool_is_for_application {
        // A file must mean what it means under psql, unless the DSN says otherwise.
        let mut of_database = locale::hidden_by_driver(&mut first).await?;
        of_database.retain(|(name, _)| settings.iter().all(|(given, _)| given != name));
        settings.extend(of_database);
    }
    // Prisma sets its schema after connecting, which also works behind a pooler in session mode.
    if let Some(schema) = &parsed.schema {
        settings.push(("search_path".into(), identifier(Dialect::Postgres, schema)));
    }
    let has_settings = options.get_options().is_some() || !settings.is_empty();
    if has_settings && pooler::is_behind_pooler(&mut first).await? {
        if options.get_options() != options_of_first.as_deref() {
            first = server_pool::first_connection(&options, parsed.timeout).await?;
        }
        check_behind_pooler(&mut first, &options, &mut settings, context).await?;
    }
    let session_sql = settings.iter().map(|(name, value)| {
        format!(
            "SELECT pg_catalog.set_config('{name}', {}, false)",
            literal(value)
        )
    });
    server_pool::open(first, options, session_sql.collect()).await
}

/// How to log in for work on the database as a whole, and how long to wait for that.
pub(in crate::db::postgres) fn login(
    dsn: &str,
    context: &DsnContext,
) -> Result<(PgConnectOptions, Option<Duration>)> {
    let (options, parsed) = parse(dsn, context)?;
    // A misspelt `dbname` would lead to another database.
    for parameter in &parsed.others {
        if resembles(&parameter.name, "dbname") || resembles(&parameter.name, "database") {
            context.unknown(parameter, VITAL)?;
        }
    }
    Ok((options.extra_float_digits(None), parsed.timeout))
}

/// PgBouncer rejects `extra_float_digits` unless it is told to ignore it. The server's default for
/// that prints floats exactly too, so it can be left out.
async fn first_connection(
    options: PgConnectOptions,
    timeout: Option<Duration>,
) -> Result<(PgConnection, PgConnectOptions)> {
    match server_pool::first_connection(&options, timeout).await {
        Err(error) if error.message.contains("extra_float_digits") => {
            let options = options.extra_float_digits(None);
            let first = server_pool::first_connection(&options, timeout).await?;
            Ok((first, options))
        }
        first => Ok((first?, options)),
    }
}

/// Refuses a setting that the pooler drops, or would leave to other clients. One that is in effect
/// anyway is taken out of `settings`.
async fn check_behind_pooler(
    first: &mut PgConnection,
    options: &PgConnectOptions,
    settings: &mut Vec<Setting>,
    context: &DsnContext,
) -> Result<()> {
    let mut required = startup_settings(options);
    required.retain(|(name, _)| !SET_BY_SQLX.contains(&name.as_str()));
    let is_lost = |(name, _): &Setting| !CARRIED_BY_POOLERS.contains(&name.as_str());
    if settings.iter().any(is_lost)
        && pooler::is_in_transaction_mode(first, options, &context.warnings).await?
    {
        required.extend(settings.extract_if(.., |setting| is_lost(setting)));
    }
    for (name, value) in required {
        if !is_in_effect(first, &name, &value).await? {
            return Err(PostgresError::SettingLostInPooler(name).into());
        }
    }
    Ok(())
}

/// The server compares the values, as it may write one differently. The trial lasts only as long as
/// its message.
async fn is_in_effect(connection: &mut PgConnection, name: &str, value: &str) -> Result<bool> {
    let read = if name == "search_path" {
        "SELECT pg_catalog.current_schemas(false)::text".to_owned()
    } else {
        format!("SELECT pg_catalog.current_setting({}, true)", literal(name))
    };
    let sql = format!(
        "{read}; SELECT pg_catalog.set_config({}, {}, true); {read}",
        literal(name),
        literal(value)
    );
    let rows = connection.fetch_all(AssertSqlSafe(sql)).await?;
    let [before, _, after] = &rows[..] else {
        return Ok(false);
    };
    Ok(before.try_get::<Option<&str>, _>(0)? == after.try_get(0)?)
}

/// Go's drivers hand every parameter that they do not know to the server, as a setting.
async fn is_setting(connection: &mut PgConnection, name: &str) -> Result<bool> {
    if name.contains('.') {
        return Ok(true);
    }
    // A pooler may send the two halves of a prepared statement to different server connections.
    let sql = format!(
        "SELECT pg_catalog.current_setting({}, true) IS NOT NULL",
        literal(name)
    );
    Ok(connection.fetch_one(AssertSqlSafe(sql)).await?.try_get(0)?)
}

/// The `-c name=value` and `--name=value` in `options`, where a backslash keeps a space inside a
/// word.
fn startup_settings(options: &PgConnectOptions) -> Vec<Setting> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut letters = options.get_options().unwrap_or_default().chars();
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => word.extend(letters.next()),
            _ if letter.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(letter),
        }
    }
    words.push(word);
    let setting = |word: &String| {
        let (name, value) = word.split_once('=')?;
        let name = name.trim_start_matches("-c").trim_start_matches("--");
        Some((name.to_lowercase().replace('-', "_"), value.to_owned()))
    };
    words.iter().filter_map(setting).collect()
}
