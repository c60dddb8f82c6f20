//! The commands that need no database, and reading the folder for those that do.

use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

use build_support::{Diagnostic, Dialect, Refusal};
use migrate_runtime::__cli::{Plan, counted, dialect_of, wants_colour};
use serde_json::json;

use crate::arguments::{self, Format, Options};

const INVALID_FILES: u8 = 2;

pub fn init(options: &Options, chosen: &[arguments::Dialect]) -> ExitCode {
    let dialect = |chosen: &arguments::Dialect| match chosen {
        arguments::Dialect::Sqlite => Dialect::Sqlite,
        arguments::Dialect::Postgres => Dialect::Postgres,
        arguments::Dialect::Mysql => Dialect::MySql,
    };
    let mut dialects: Vec<_> = chosen.iter().map(dialect).collect();
    if dialects.is_empty() {
        dialects.extend(options.dsn.as_deref().and_then(dialect_of));
    }
    report(build_support::init(&options.source, &dialects), options)
}

pub fn check(options: &Options, deny_warnings: bool) -> ExitCode {
    let checked = build_support::check(&options.source);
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
            json!({ "migrations": migrations, "errors": errors, "warnings": warnings, "diagnostics": diagnostics })
        ));
    } else {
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
        INVALID_FILES.into()
    } else {
        ExitCode::SUCCESS
    }
}

/// Warnings are for `check` and the build: whoever runs a database command can no longer act on
/// them.
pub fn plan(options: &Options) -> Result<Plan, ExitCode> {
    let checked = build_support::check(&options.source);
    if checked.plan().is_none() {
        refuse(checked.diagnostics(), options);
    }
    checked.into_plan().ok_or(INVALID_FILES.into())
}

pub fn report<Done: Display + serde::Serialize>(
    result: Result<Done, Refusal>,
    options: &Options,
) -> ExitCode {
    match (&result, options.format) {
        (Ok(done), Format::Text) => print(done),
        (Ok(done), Format::Json) => print(format_args!("{:#}", json!(done))),
        (Err(refusal), _) => refuse(refusal.diagnostics(), options),
    }
    if result.is_ok() {
        ExitCode::SUCCESS
    } else {
        INVALID_FILES.into()
    }
}

fn refuse(diagnostics: &[Diagnostic], options: &Options) {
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
