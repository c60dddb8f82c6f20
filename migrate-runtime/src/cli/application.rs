//! Where an application hands its arguments over, and exits if they were meant for us.

use super::command::{Action, Command};
use super::command_line::{CommandLine, heeding};
use super::error::UsageError;
use super::flags::{HELP, MigrateArgs};
use super::foreign_arguments::Request;
use super::output::{print, print_result};
use crate::api::{Error, Migrations};
use crate::db::database::dialect_of;

impl Migrations {
    /// If the program was started with a `--migrate-*` flag, does what that asks and exits.
    /// Otherwise returns, and leaves the arguments alone.
    ///
    /// The database is the one in `--migrate-dsn`, or else in `DATABASE_URL`.
    pub async fn handle_flags(&self) {
        Self::handle_flags_of(&[self]).await;
    }

    /// As [`handle_flags`](Self::handle_flags), for a program with a folder for each sort of
    /// database: the first of `sets` that was checked for the DSN's dialect takes the flags.
    pub async fn handle_flags_of(sets: &[&Self]) {
        let mut line = CommandLine::of_process();
        show_help_if_asked(&line.requests);
        if let Some(mistake) = line.mistake.take() {
            refuse(&line.flags, mistake);
        }
        if let Some(migrations) = set_for(line.flags.dsn().as_deref(), sets) {
            carry_out(&line.flags, migrations, &line).await;
        }
    }
}

impl MigrateArgs {
    /// If a `--migrate-*` flag was given, does what it asks and exits. Otherwise returns.
    ///
    /// It does not migrate if the program's own arguments ask only to look, as `--dry-run` does.
    #[cfg(feature = "clap")]
    pub async fn handle(&self, migrations: &Migrations) {
        let mut line = CommandLine::of_process();
        if self.migrate_dsn.is_some() || matches!(self.action(), Ok(Some(_))) {
            show_help_if_asked(&line.requests);
        }
        // The application has read its flags, so they are not ignored.
        line.requests
            .retain(|request| !matches!(request, Request::Unrelated(_)));
        carry_out(self, migrations, &line).await;
    }
}

/// The first set that was checked for the DSN's dialect. Failing that the first of all, which then
/// explains the refusal.
fn set_for<'a>(dsn: Option<&str>, sets: &[&'a Migrations]) -> Option<&'a Migrations> {
    if sets.len() > 1
        && let Some(dsn) = dsn
        && let Ok(dialect) = dialect_of(dsn)
    {
        for set in sets {
            if set
                .plan()
                .is_ok_and(|plan| plan.settings.dialects.contains(&dialect))
            {
                return Some(set);
            }
        }
    }
    sets.first().copied()
}

/// Returns only if `flags` ask for nothing.
async fn carry_out(flags: &MigrateArgs, migrations: &Migrations, line: &CommandLine) {
    let requests = &line.requests;
    let action = match flags.action() {
        Ok(None) => return,
        Ok(Some(action)) => {
            check_database(&action, flags, line).and_then(|()| heeding(action, requests))
        }
        Err(mistake) => Err(mistake),
    };
    match action {
        Ok(action) => std::process::exit(
            command(action, flags, migrations, requests)
                .execute()
                .await
                .into(),
        ),
        Err(mistake) => refuse(flags, mistake),
    }
}

fn check_database(
    action: &Action,
    flags: &MigrateArgs,
    line: &CommandLine,
) -> Result<(), UsageError> {
    if *action == Action::Backups || flags.migrate_dsn.is_some() {
        return Ok(());
    }
    if flags.dsn().is_none() {
        return Err(UsageError::FlagsWithoutDsn);
    }
    if line.may_name_a_database {
        return Err(UsageError::AmbiguousDatabase);
    }
    Ok(())
}

fn command(
    action: Action,
    flags: &MigrateArgs,
    migrations: &Migrations,
    requests: &[Request],
) -> Command {
    let mut runner = migrations
        .runner()
        .no_backup(flags.no_backup)
        .allow_incomplete_backup(flags.allow_incomplete_backup)
        .retry(flags.migrate_retry)
        .keep_committed(flags.migrate_keep_committed)
        .allow_restore(flags.yes)
        .adopt(flags.migrate_adopt);
    if let Some(folder) = &flags.backup_dir {
        runner = runner.backup_dir(folder);
    }
    if let Some(scope) = flags.backup_scope {
        runner = runner.backup_scope(scope);
    }
    let mut warnings = Vec::new();
    for request in requests {
        if let Request::Unrelated(argument) | Request::Unclear(argument) = request {
            warnings.push(format!(
                "`{argument}` is none of the migration flags, and is ignored"
            ));
        }
    }
    // There is no flag for the whole list, so only a database that is named limits it.
    let dsn = match action {
        Action::Backups => flags.migrate_dsn.clone(),
        _ => flags.dsn(),
    };
    Command {
        action,
        runner,
        dsn,
        json: flags.wants_json(),
        verbose: flags.verbose,
        warnings,
    }
}

fn refuse(flags: &MigrateArgs, mistake: UsageError) -> ! {
    let code = print_result(Err(Error::refused(mistake)), flags.wants_json());
    std::process::exit(code.into())
}

/// The application would not show our flags, and one that has no help of its own would start.
fn show_help_if_asked(requests: &[Request]) {
    if requests.contains(&Request::Help) {
        print(HELP);
    } else if requests.contains(&Request::Version) {
        print(concat!("migrate-runtime ", env!("CARGO_PKG_VERSION")));
    } else {
        return;
    }
    std::process::exit(0);
}
