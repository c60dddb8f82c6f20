//! The commands that need no database, and reading the folder for those that do.

use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use build_support::{Diagnostic, Dialect, Initialised, Refusal};
use migrate_runtime::__cli::{Plan, counted, dialect_of, holds_another_set, wants_colour};
use migrate_runtime::Migrations;
use serde_json::json;

use crate::arguments::{self, Format, Options};
use crate::runtime::block_on;

const INVALID_FILES: u8 = 2;

/// `init` needs no database, so it does not wait long for one.
const INIT_PATIENCE: Duration = Duration::from_secs(3);

/// The folder that the options name, or else the project's.
pub fn find(options: &Options) -> Result<PathBuf, Refusal> {
    match &options.source {
        Some(source) => Ok(source.clone()),
        None => build_support::find_folder(&std::env::current_dir().unwrap_or_default()),
    }
}

/// As [`find`], and tells of a failure.
pub fn source(options: &Options) -> Result<PathBuf, ExitCode> {
    find(options).map_err(|refusal| refuse(refusal.diagnostics(), options))
}

pub fn init(options: &Options, chosen: &[arguments::Dialect], table: Option<&str>) -> ExitCode {
    let dialect = |chosen: &arguments::Dialect| match chosen {
        arguments::Dialect::Sqlite => Dialect::Sqlite,
        arguments::Dialect::Postgres => Dialect::Postgres,
        arguments::Dialect::Mysql => Dialect::MySql,
    };
    let mut dialects: Vec<_> = chosen.iter().map(dialect).collect();
    if dialects.is_empty() {
        dialects.extend(options.dsn.as_deref().and_then(dialect_of));
    }
    report(set_up(options, &dialects, table), options)
}

fn set_up(
    options: &Options,
    dialects: &[Dialect],
    table: Option<&str>,
) -> Result<Initialised, Refusal> {
    let source = match &options.source {
        Some(source) => source.clone(),
        None => build_support::folder_for_init(&std::env::current_dir().unwrap_or_default())?,
    };
    let is_new = !source.join("migrate.toml").exists();
    let mut done = build_support::init_with_table(&source, dialects, table)?;
    if is_new && table.is_none() && history_is_taken(&source, options) {
        let table = build_support::table_for(&source);
        build_support::init_with_table(&source, dialects, Some(&table))?;
        done.notes.push(format!(
            "the database has the history of other migrations, so this folder got \
             `table = {table:?}`"
        ));
    }
    Ok(done)
}

/// Whether the folder has the default history table, and the database shows it to be another's.
fn history_is_taken(source: &Path, options: &Options) -> bool {
    let (Some(dsn), Some(plan)) = (&options.dsn, build_support::check(source).into_plan()) else {
        return false;
    };
    if plan.settings.table.name != "schema_migrations" {
        return false;
    }
    let looking = holds_another_set(Migrations::__from_plan(plan).runner(), dsn);
    let answer = block_on(async { tokio::time::timeout(INIT_PATIENCE, looking).await });
    matches!(answer, Ok(Ok(true)))
}

pub fn check(options: &Options, deny_warnings: bool, fix: bool) -> Result<ExitCode, ExitCode> {
    let source = source(options)?;
    let mut fixed = Vec::new();
    if fix {
        let files = build_support::fix(&source);
        let files = files.map_err(|refusal| refuse(refusal.diagnostics(), options))?;
        fixed.extend(files.iter().map(|file| file.display().to_string()));
    }
    let checked = build_support::check(&source);
    let diagnostics = checked.diagnostics();
    let errors = diagnostics
        .iter()
        .filter(|diagnostic| diagnostic.is_error())
        .count();
    let warnings = diagnostics.len() - errors;
    let migrations = checked.plan().map(|plan| plan.migrations.len());
    if options.format == Format::Json {
        print(format_args!(
            "{:#}",
            json!({ "migrations": migrations, "errors": errors, "warnings": warnings, "diagnostics": diagnostics, "fixed": fixed })
        ));
    } else {
        for file in &fixed {
            print(format_args!("Fixed {file}"));
        }
        show(diagnostics.iter());
        let checked = migrations
            .map(|count| format!("{} checked: ", counted(count, "migration")))
            .unwrap_or_default();
        print(format_args!(
            "{checked}{}, {}.",
            counted(errors, "error"),
            counted(warnings, "warning")
        ));
    }
    if errors > 0 || deny_warnings && warnings > 0 {
        return Err(INVALID_FILES.into());
    }
    Ok(ExitCode::SUCCESS)
}

/// It shows only errors. A run reports the warnings of the files that it applies.
pub fn plan(options: &Options) -> Result<Plan, ExitCode> {
    let checked = build_support::check(&source(options)?);
    if checked.plan().is_none() {
        return Err(refuse(checked.diagnostics(), options));
    }
    checked.into_plan().ok_or(INVALID_FILES.into())
}

pub fn plan_if_valid(options: &Options) -> Option<Plan> {
    build_support::check(&find(options).ok()?).into_plan()
}

pub fn report<Done: Display + serde::Serialize>(
    result: Result<Done, Refusal>,
    options: &Options,
) -> ExitCode {
    match (&result, options.format) {
        (Ok(done), Format::Text) => print(done),
        (Ok(done), Format::Json) => print(format_args!("{:#}", json!(done))),
        (Err(refusal), _) => return refuse(refusal.diagnostics(), options),
    }
    ExitCode::SUCCESS
}

fn refuse(diagnostics: &[Diagnostic], options: &Options) -> ExitCode {
    let errors: Vec<_> = diagnostics
        .iter()
        .filter(|diagnostic| diagnostic.is_error())
        .collect();
    show(errors.iter().copied());
    if options.format == Format::Json {
        print(format_args!(
            "{:#}",
            json!({ "outcome": "refused", "diagnostics": errors })
        ));
    }
    INVALID_FILES.into()
}

/// Unlike `println!`, does not panic when the reader has gone away.
pub fn print(text: impl Display) {
    let _ = writeln!(std::io::stdout(), "{text}");
}

fn show<'a>(diagnostics: impl Iterator<Item = &'a Diagnostic>) {
    for diagnostic in diagnostics {
        let _ = writeln!(std::io::stderr(), "{}\n", diagnostic.render(wants_colour()));
    }
}
