//! `cargo migrate`: a thin front over `build-support` and `migrate-runtime`.

mod arguments;
mod database;
mod environment;
mod folder;
mod parsing;
mod runtime;

use std::process::ExitCode;

use build_support::{NewOptions, Numbering};

use crate::arguments::{Arguments, Options, Subcommand};

const INVALID_USAGE: u8 = 2;

fn main() -> ExitCode {
    let Arguments {
        command,
        mut options,
    } = parsing::arguments_of_process();
    if let Subcommand::Completions { shell } = command {
        return print_completions(shell);
    }
    let needs_dsn = !matches!(
        command,
        Subcommand::New { .. } | Subcommand::Check { .. } | Subcommand::Lock
    );
    let warnings = match environment::complete(&mut options, needs_dsn) {
        Ok(warnings) => warnings,
        Err(message) => {
            eprintln!("error: {message}");
            return INVALID_USAGE.into();
        }
    };
    carry_out(command, options, warnings).unwrap_or_else(|code| code)
}

fn carry_out(
    command: Subcommand,
    options: Options,
    warnings: Vec<String>,
) -> Result<ExitCode, ExitCode> {
    Ok(match command {
        Subcommand::Init { dialect, table } => folder::init(&options, &dialect, table.as_deref()),
        Subcommand::New {
            name,
            reversible,
            timestamp,
            simple,
            sequential,
        } => {
            let wanted = NewOptions {
                reversible: either((reversible, true), (simple, false)),
                numbering: either(
                    (timestamp, Numbering::Timestamp),
                    (sequential, Numbering::Sequential),
                ),
            };
            let source = folder::source(&options)?;
            let created = build_support::new_migration_with(&source, &name.join(" "), wanted);
            folder::report(created, &options)
        }
        Subcommand::Check { deny_warnings, fix } => folder::check(&options, deny_warnings, fix)?,
        Subcommand::Lock => {
            folder::report(build_support::lock(&folder::source(&options)?), &options)
        }
        command => database::execute(command, options, warnings)?,
    })
}

/// The value of whichever of two opposite flags is given.
fn either<T>(one: (bool, T), other: (bool, T)) -> Option<T> {
    let given = [one, other].into_iter().find(|(is_given, _)| *is_given);
    given.map(|(_, value)| value)
}

fn print_completions(shell: clap_complete::Shell) -> ExitCode {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut parsing::grammar(), "cargo-migrate", &mut script);
    folder::print(String::from_utf8_lossy(&script).trim_end());
    ExitCode::SUCCESS
}
