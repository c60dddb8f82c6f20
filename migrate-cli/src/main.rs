//! `cargo migrate`: a thin front over `build-support` and `migrate-runtime`.

mod arguments;
mod folder;

use std::process::ExitCode;

use clap::CommandFactory;
use migrate_runtime::__cli::{Action, Command};
use migrate_runtime::{Migrations, Runner};

use crate::arguments::{Arguments, Format, Options, Subcommand};

fn main() -> ExitCode {
    let Arguments { command, options } = Arguments::from_process();
    let (action, to, adopt) = match command {
        Subcommand::Init { dialect } => return folder::init(&options, &dialect),
        Subcommand::New { name } => {
            return folder::report(
                build_support::new_migration(&options.source, &name.join(" ")),
                &options,
            );
        }
        Subcommand::Check { deny_warnings } => return folder::check(&options, deny_warnings),
        Subcommand::Lock => return folder::report(build_support::lock(&options.source), &options),
        Subcommand::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(
                shell,
                &mut Arguments::command(),
                "cargo-migrate",
                &mut script,
            );
            folder::print(String::from_utf8_lossy(&script).trim_end());
            return ExitCode::SUCCESS;
        }
        Subcommand::Up { to, adopt, dry_run } => {
            let action = if dry_run { Action::Plan } else { Action::Up };
            (action, to, adopt)
        }
        Subcommand::Plan { to } => (Action::Plan, to, false),
        Subcommand::Status => (Action::Status, None, false),
        Subcommand::Down { to } => (Action::Down { to }, None, false),
        Subcommand::Adopt { through } => (Action::Adopt { through }, None, false),
        Subcommand::Rehearse { from, adopt } => (Action::Rehearse { from }, None, adopt),
        Subcommand::Backup => (Action::Backup, None, false),
        Subcommand::Backups => (Action::Backups, None, false),
        Subcommand::Restore { backup, yes } => (
            Action::Restore {
                backup,
                confirmed: yes,
            },
            None,
            false,
        ),
    };
    let mut warnings = Vec::new();
    let needs_plan = !matches!(
        action,
        Action::Backup | Action::Backups | Action::Restore { .. }
    );
    let mut runner = if needs_plan {
        match folder::plan(&options) {
            Ok(plan) => Migrations::__from_plan(plan).runner(),
            Err(code) => return code,
        }
    } else {
        runner_without_plan(&options, &mut warnings)
    };
    if options.allow_incomplete_backup {
        runner = runner.allow_incomplete_backup(true);
    }
    if let Some(version) = to {
        runner = runner.up_to(version);
    }
    execute(action, runner.adopt(adopt), options, warnings)
}

/// Backups must work when the files do not check, or are not there. The folder's settings still
/// count.
fn runner_without_plan(options: &Options, warnings: &mut Vec<String>) -> Runner {
    if let Some(settings) = build_support::settings(&options.source) {
        return Migrations::__without_plan(Some(settings.table.clone()))
            .runner()
            .__with_settings(&settings);
    }
    let file = options.source.join("migrate.toml");
    if file.exists() {
        warnings.push(format!(
            "{} is not valid, and is ignored; `cargo migrate check` says why",
            file.display()
        ));
    }
    Migrations::__without_plan(None).runner()
}

fn execute(
    action: Action,
    mut runner: Runner,
    options: Options,
    warnings: Vec<String>,
) -> ExitCode {
    runner = runner
        .no_backup(options.no_backup)
        .retry(options.retry)
        .keep_committed(options.keep_committed);
    if let Some(folder) = options.backup_dir {
        runner = runner.backup_dir(folder);
    }
    if let Some(scope) = options.backup_scope {
        runner = runner.backup_scope(scope);
    }
    if let Some(seconds) = options.lock_timeout {
        runner = runner.lock_timeout(std::time::Duration::from_secs(seconds.into()));
    }
    let command = Command {
        action,
        runner,
        dsn: options.dsn,
        json: options.format == Format::Json,
        verbose: options.verbose,
        warnings,
    };
    match tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
    {
        Ok(runtime) => runtime.block_on(command.execute()).into(),
        Err(error) => {
            eprintln!("error: cannot start: {error}");
            ExitCode::FAILURE
        }
    }
}
