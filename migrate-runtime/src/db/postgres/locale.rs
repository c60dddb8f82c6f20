//! The settings under which the database's own sessions compute values.
//!
//! Copies are written under fixed settings, in a form that loads under any. Generated columns,
//! checks and materialized views are computed on loading, and must come out as they did for the
//! application.

use sqlx::{AssertSqlSafe, Executor, PgConnection, Row};

use super::connection::Connection;
use super::ddl::ServerIds;
use super::quote::{identifier, literal};
use crate::error::Result;
use crate::model::Catalog;
use crate::support::warnings::Warnings;

/// Each setting's name and value.
pub(super) type Locale = Vec<(String, String)>;

/// What a step does with values, which decides the settings that it runs under.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// It writes them as text.
    Printing,
    /// It reads that text, and may compute columns and checks from it.
    Loading,
    /// It runs the queries of materialized views.
    Refreshing,
}

/// These change how values are printed, but not how those in a copy are read.
const FOR_LOADING: [&str; 5] = [
    "TimeZone",
    "DateStyle",
    "IntervalStyle",
    "extra_float_digits",
    "bytea_output",
];

const MAY_READ_FILES: &str = "
    SELECT pg_catalog.has_table_privilege('pg_catalog.pg_file_settings', 'SELECT')
        AND pg_catalog.has_function_privilege('pg_catalog.pg_show_all_file_settings()', 'EXECUTE')";

pub(super) async fn read(connection: &mut Connection) -> Result<Locale> {
    let may_read_files = connection.is_true(MAY_READ_FILES).await?;
    let rows = connection.rows(query(may_read_files)).await?;
    Ok(rows
        .iter()
        .map(|row| (row.text(0).to_owned(), row.text(1).to_owned()))
        .collect())
}

/// The settings that give a new connection the database's time zone and order of day and month, in
/// place of the driver's. Dates are still printed as ISO, which the driver needs.
pub(super) async fn hidden_by_driver(connection: &mut PgConnection) -> Result<Locale> {
    let may_read_files = connection.fetch_one(MAY_READ_FILES).await?.try_get(0)?;
    let mut settings = Locale::new();
    for row in connection
        .fetch_all(AssertSqlSafe(query(may_read_files)))
        .await?
    {
        let value: String = row.try_get(1)?;
        match row.try_get::<&str, _>(0)? {
            "TimeZone" if value != "UTC" => settings.push(("timezone".into(), value)),
            "DateStyle" if !value.eq_ignore_ascii_case("ISO, MDY") => {
                settings.push(("datestyle".into(), value));
                settings.push(("datestyle".into(), "ISO".into()));
            }
            _ => {}
        }
    }
    Ok(settings)
}

/// The driver gives three settings values of its own when it connects, which hide the database's.
/// These are looked up in the order that the server applies them. Only a superuser can read the
/// server's files, where `initdb` writes the same zone for the log as for sessions.
fn query(may_read_files: bool) -> String {
    let from_files = if may_read_files {
        "(SELECT f.setting FROM pg_catalog.pg_file_settings f \
          WHERE lower(f.name) = lower(s.name) AND f.applied ORDER BY f.seqno DESC LIMIT 1)"
    } else {
        "CASE s.name WHEN 'TimeZone' THEN pg_catalog.current_setting('log_timezone') END"
    };
    format!(
        "SELECT s.name, CASE \
             WHEN (s.name, s.setting) IN \
                 (('TimeZone', 'UTC'), ('DateStyle', 'ISO, MDY'), ('extra_float_digits', '2')) \
             THEN coalesce(( \
                 SELECT o.option_value \
                 FROM pg_catalog.pg_db_role_setting r, \
                     pg_catalog.pg_options_to_table(r.setconfig) o \
                 WHERE lower(o.option_name) = lower(s.name) \
                     AND r.setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database \
                         WHERE datname = current_database())) \
                     AND r.setrole IN (0, (SELECT oid FROM pg_catalog.pg_roles \
                         WHERE rolname = session_user)) \
                 ORDER BY r.setrole DESC, r.setdatabase DESC LIMIT 1), {from_files}, s.boot_val) \
             ELSE s.setting END \
         FROM pg_catalog.pg_settings s \
         WHERE s.name IN ('TimeZone', 'DateStyle', 'IntervalStyle', 'extra_float_digits', \
             'bytea_output', 'lc_monetary', 'lc_numeric', 'lc_time', 'default_text_search_config') \
         ORDER BY 1"
    )
}

/// The locale that `catalog` records. The first release recorded none.
pub(super) fn of(catalog: &Catalog) -> Option<Locale> {
    let locale = ServerIds::of(catalog.database()?).facts.locale;
    if locale.is_empty() {
        None
    } else {
        Some(locale)
    }
}

/// The `name = value` of each setting that applies in `phase`.
pub(super) fn assignments(locale: &Locale, phase: Phase) -> Vec<String> {
    let mut assignments = Vec::new();
    for (name, value) in locale {
        let applies = match phase {
            Phase::Printing => false,
            Phase::Loading => FOR_LOADING.contains(&name.as_str()),
            Phase::Refreshing => true,
        };
        if applies {
            assignments.push(format!("{} = {}", identifier(name), literal(value)));
        }
    }
    assignments
}

/// The settings last until the transaction ends, or until the run's fixed settings are applied
/// again.
pub(super) async fn apply(
    connection: &mut Connection,
    locale: &Locale,
    phase: Phase,
    warnings: &Warnings,
) -> Result<()> {
    for assignment in assignments(locale, phase) {
        // Another server may lack the backup's time zone or language.
        let sql = format!("SET LOCAL {assignment}");
        if let Err(error) = connection.attempt(&sql).await? {
            warnings.add(format!(
                "generated columns and materialized views are computed without {assignment}: {}",
                error.message
            ));
        }
    }
    Ok(())
}
