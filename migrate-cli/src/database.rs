//! The commands that `migrate-runtime` carries out.

use std::process::ExitCode;
use std::time::Duration;

use migrate_runtime::__cli::{Action, Command};
use migrate_runtime::{Migrations, Runner};

use crate::arguments::{DatabaseCommand, Format, Options, Subcommand};
use crate::folder;
use crate::runtime::block_on;

pub fn execute(
    command: Subcommand,
    mut options: Options,
    mut warnings: Vec<String>,
) -> Result<ExitCode, ExitCode> {
    let action = action_of(&command).ok_or(ExitCode::FAILURE)?;
    let runner = match action {
        Action::Backups => match folder::plan_if_valid(&options) {
            Some(plan) => Migrations::__from_plan(plan).runner(),
            None => runner_without_plan(&options, &mut warnings),
        },
        Action::Backup
        | Action::Restore { .. }
        | Action::CreateDatabase
        | Action::DropDatabase { .. } => runner_without_plan(&options, &mut warnings),
        _ => Migrations::__from_plan(folder::plan(&options)?).runner(),
    };
    if matches!(command, Subcommand::Backups { all: true }) {
        options.dsn = None;
    }
    let command = Command {
        action,
        runner: with_shared_options(with_own_options(runner, command), &options),
        dsn: options.dsn,
        json: options.format == Format::Json,
        verbose: options.verbose,
        warnings,
    };
    Ok(block_on(command.execute())?.into())
}

/// `None` for the commands that need no database.
fn action_of(command: &Subcommand) -> Option<Action> {
    Some(match *command {
        Subcommand::Init { .. }
        | Subcommand::New { .. }
        | Subcommand::Check { .. }
        | Subcommand::Lock
        | Subcommand::Completions { .. } => return None,
        Subcommand::Up { dry_run: true, .. } | Subcommand::Plan { .. } => Action::Plan,
        Subcommand::Up { .. } => Action::Up,
        Subcommand::Status { check: true } => Action::CheckStatus,
        Subcommand::Status { check: false } => Action::Status,
        Subcommand::Down { ref to, .. } => match to.clone() {
            Some(to) => Action::Down { to },
            None => Action::DownOne,
        },
        Subcommand::Redo { .. } => Action::Redo,
        Subcommand::Database(DatabaseCommand::Create) => Action::CreateDatabase,
        Subcommand::Database(DatabaseCommand::Setup) => Action::SetUpDatabase,
        Subcommand::Database(DatabaseCommand::Drop { yes, force }) => Action::DropDatabase {
            confirmed: yes,
            force,
        },
        Subcommand::Database(DatabaseCommand::Reset { yes, .. }) => {
            Action::ResetDatabase { confirmed: yes }
        }
        Subcommand::Adopt { ref through } => Action::Adopt {
            through: through.clone(),
        },
        Subcommand::Rehearse { ref from, .. } => Action::Rehearse { from: from.clone() },
        Subcommand::Backup => Action::Backup,
        Subcommand::Backups { .. } => Action::Backups,
        Subcommand::Restore { ref backup, yes } => Action::Restore {
            backup: backup.clone(),
            confirmed: yes,
        },
    })
}

/// Backups must work when the files do not check, or are not there. The folder's settings still
/// count.
fn runner_without_plan(options: &Options, warnings: &mut Vec<String>) -> Runner {
    let Ok(source) = folder::find(options) else {
        return Migrations::__without_plan(None).runner();
    };
    if let Some(settings) = build_support::settings(&source) {
        return Migrations::__without_plan(Some(settings.table.clone()))
            .runner()
            .__with_settings(&settings);
    }
    let file = source.join("migrate.toml");
    if file.exists() {
        warnings.push(format!(
            "{} is not valid, and is ignored; `cargo migrate check` says why",
            file.display()
        ));
    }
    Migrations::__without_plan(None).runner()
}

fn with_own_options(mut runner: Runner, command: Subcommand) -> Runner {
    if let Subcommand::Up { to: Some(to), .. } | Subcommand::Plan { to: Some(to) } = &command {
        runner = runner.up_to(to);
    }
    if let Subcommand::Up {
        ignore_missing: true,
        ..
    } = command
    {
        runner = runner.allow_newer_database(true);
    }
    match command {
        Subcommand::Up { adopt, .. } | Subcommand::Rehearse { adopt, .. } => runner.adopt(adopt),
        Subcommand::Down { yes, .. } | Subcommand::Redo { yes } => runner.allow_restore(yes),
        _ => runner,
    }
}

fn with_shared_options(mut runner: Runner, options: &Options) -> Runner {
    if options.allow_incomplete_backup {
        runner = runner.allow_incomplete_backup(true);
    }
    if let Some(folder) = &options.backup_dir {
        runner = runner.backup_dir(folder);
    }
    if let Some(file) = &options.key_file {
        runner = runner.backup_key(file);
    }
    if let Some(scope) = options.backup_scope {
        runner = runner.backup_scope(scope);
    }
    if let Some(seconds) = options.lock_timeout {
        runner = runner.lock_timeout(Duration::from_secs(seconds.into()));
    }
    runner
        .no_backup(options.no_backup)
        .retry(options.retry)
        .keep_committed(options.keep_committed)
}
