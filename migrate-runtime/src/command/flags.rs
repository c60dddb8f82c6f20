//! The flags of the application's own binary.

use std::ffi::OsString;
use std::path::PathBuf;

use super::{Action, Command, conclude};
use crate::problem::{Problem, Result};
use crate::{Error, ErrorKind, Migrations};

/// The `--migrate-*` flags, to flatten into an application's own `clap` arguments.
///
/// ```no_run
/// # #[cfg(feature = "clap")] mod example {
/// #[derive(clap::Parser)]
/// struct Arguments {
///     #[command(flatten)]
///     migrate: migrate_runtime::MigrateArgs,
/// }
///
/// async fn start(migrations: &migrate_runtime::Migrations) {
///     let arguments = <Arguments as clap::Parser>::parse();
///     arguments.migrate.handle(migrations).await;
/// }
/// # }
/// ```
#[derive(Clone, Default)]
#[cfg_attr(test, derive(PartialEq))]
#[cfg_attr(feature = "clap", derive(clap::Args), command(about = None, long_about = None, next_help_heading = "Migrations"))]
#[cfg_attr(not(feature = "clap"), allow(unreachable_pub))]
pub struct MigrateArgs {
    /// Connect to this database, apply what is pending, and exit
    #[cfg_attr(feature = "clap", arg(long, value_name = "DSN"))]
    migrate_dsn: Option<String>,
    /// Show which migrations are applied, and exit
    #[cfg_attr(feature = "clap", arg(long))]
    migrate_status: bool,
    /// Show what a run would do, and exit
    #[cfg_attr(feature = "clap", arg(long))]
    migrate_plan: bool,
    /// Run the down scripts of everything after this version, and exit
    #[cfg_attr(feature = "clap", arg(long, value_name = "VERSION"))]
    migrate_down_to: Option<String>,
    /// Replace the database with this backup, and exit; needs --yes
    #[cfg_attr(feature = "clap", arg(long, value_name = "BACKUP"))]
    migrate_restore: Option<PathBuf>,
    /// Take over another tool's history before migrating
    #[cfg_attr(feature = "clap", arg(long))]
    migrate_adopt: bool,
    /// Go ahead where a run would wait for an operator
    #[cfg_attr(feature = "clap", arg(long))]
    migrate_retry: bool,
    /// How to print the result
    #[cfg_attr(feature = "clap", arg(long, value_name = "FORMAT", value_parser = ["text", "json"]))]
    migrate_format: Option<String>,
    /// Where backups go
    #[cfg_attr(
        feature = "clap",
        arg(id = "migrate_backup_dir", long = "backup-dir", value_name = "DIR")
    )]
    backup_dir: Option<PathBuf>,
    /// Take no backup and no snapshot
    #[cfg_attr(feature = "clap", arg(id = "migrate_no_backup", long = "no-backup"))]
    no_backup: bool,
    /// Print every statement with its time
    #[cfg_attr(feature = "clap", arg(id = "migrate_verbose", long = "verbose"))]
    verbose: bool,
    /// Confirm --migrate-restore
    #[cfg_attr(feature = "clap", arg(id = "migrate_yes", long = "yes"))]
    yes: bool,
}

pub(crate) async fn handle_process_arguments(sets: &[&Migrations]) {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    match MigrateArgs::read(&arguments) {
        Ok(flags) => {
            let dialect = flags
                .migrate_dsn
                .as_deref()
                .and_then(|dsn| crate::database::dialect_of(dsn).ok());
            let fits = |set: &&&Migrations| {
                dialect.is_some_and(|dialect| {
                    set.plan()
                        .is_ok_and(|plan| plan.settings.dialects.contains(&dialect))
                })
            };
            if let Some(migrations) = sets
                .iter()
                .find(|set| sets.len() == 1 || fits(set))
                .or(sets.first())
            {
                flags.handle(migrations).await;
            }
        }
        Err(problem) => {
            let json = arguments
                .iter()
                .any(|argument| argument.to_string_lossy().ends_with("json"));
            std::process::exit(conclude(Err(Error::refused(problem)), json).into())
        }
    }
}

impl MigrateArgs {
    /// If a `--migrate-*` flag was given, does what it asks and exits. Otherwise returns.
    pub async fn handle(&self, migrations: &Migrations) {
        let json = self.migrate_format.as_deref() == Some("json");
        let code = match self.action() {
            Ok(None) => return,
            Ok(Some(action)) => {
                let mut runner = migrations
                    .runner()
                    .no_backup(self.no_backup)
                    .retry(self.migrate_retry)
                    .adopt(self.migrate_adopt);
                runner.options.backup_dir = self.backup_dir.clone();
                Command {
                    action,
                    runner,
                    dsn: self.migrate_dsn.clone(),
                    json,
                    verbose: self.verbose,
                }
                .execute()
                .await
            }
            Err(problem) => conclude(Err(Error::refused(problem)), json),
        };
        std::process::exit(code.into())
    }

    fn action(&self) -> Result<Option<Action>> {
        let chosen = [
            self.migrate_status.then_some(Action::Status),
            self.migrate_plan.then_some(Action::Plan),
            self.migrate_down_to.clone().map(|to| Action::Down { to }),
            self.migrate_restore.clone().map(|backup| Action::Restore {
                backup,
                confirmed: self.yes,
            }),
        ];
        let mut chosen = chosen.into_iter().flatten();
        let (action, another) = (chosen.next(), chosen.next());
        let is_asked = action.is_some()
            || self.migrate_adopt
            || self.migrate_retry
            || self.migrate_format.is_some();
        if another.is_some() {
            return Err(usage(
                "--migrate-status, --migrate-plan, --migrate-down-to and --migrate-restore exclude each other".into(),
            ));
        }
        match &self.migrate_dsn {
            None if is_asked => Err(usage("the --migrate-* flags need --migrate-dsn DSN".into())),
            None => Ok(None),
            Some(_) => Ok(Some(action.unwrap_or(Action::Up))),
        }
    }

    /// Reads our flags from among the application's, with one dash or two, and `=` or a space.
    fn read(arguments: &[OsString]) -> Result<Self> {
        let mut flags = Self::default();
        let arguments = arguments
            .split(|argument| argument == "--")
            .next()
            .unwrap_or_default();
        let name_of = |argument: &OsString| {
            let text = argument.to_string_lossy();
            let flag = text.strip_prefix("--").or_else(|| text.strip_prefix('-'))?;
            Some(
                flag.split_once('=')
                    .map_or((flag.to_owned(), None), |(name, value)| {
                        (name.into(), Some(value.to_owned()))
                    }),
            )
        };
        if !arguments
            .iter()
            .filter_map(name_of)
            .any(|(name, _)| name.starts_with("migrate-"))
        {
            return Ok(flags);
        }
        let mut rest = arguments.iter().peekable();
        while let Some(argument) = rest.next() {
            let Some((name, inline)) = name_of(argument) else {
                continue;
            };
            let mut value = || {
                let given = inline
                    .clone()
                    .map(OsString::from)
                    .or_else(|| rest.next_if(|next| name_of(next).is_none()).cloned());
                given.ok_or_else(|| usage(format!("--{name} needs a value")))
            };
            let switch = || match inline.as_deref() {
                None | Some("true" | "1") => Ok(true),
                Some("false" | "0") => Ok(false),
                Some(_) => Err(usage(format!("--{name} takes no value but true or false"))),
            };
            let text = |value: OsString| Some(value.to_string_lossy().into_owned());
            match name.as_str() {
                "migrate-dsn" => flags.migrate_dsn = text(value()?),
                "migrate-status" => flags.migrate_status = switch()?,
                "migrate-plan" => flags.migrate_plan = switch()?,
                "migrate-down-to" => flags.migrate_down_to = text(value()?),
                "migrate-restore" => flags.migrate_restore = Some(value()?.into()),
                "migrate-adopt" => flags.migrate_adopt = switch()?,
                "migrate-retry" => flags.migrate_retry = switch()?,
                "migrate-format" => flags.migrate_format = text(value()?),
                "backup-dir" => flags.backup_dir = Some(value()?.into()),
                "no-backup" => flags.no_backup = switch()?,
                "verbose" => flags.verbose = switch()?,
                "yes" => flags.yes = switch()?,
                // Going on could migrate where the operator asked only to look.
                name if name.starts_with("migrate-") => {
                    let word: String = name
                        .chars()
                        .take_while(|letter| letter.is_ascii_alphabetic() || *letter == '-')
                        .collect();
                    return Err(usage(format!("there is no flag --{word}")));
                }
                _ => {}
            }
        }
        match flags.migrate_format.as_deref() {
            None | Some("text" | "json") => Ok(flags),
            Some(_) => Err(usage("--migrate-format is text or json".into())),
        }
    }
}

impl std::fmt::Debug for MigrateArgs {
    /// Leaves out the DSN, which may hold a password.
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("MigrateArgs")
            .field("action", &self.action().ok().flatten())
            .finish_non_exhaustive()
    }
}

fn usage(message: String) -> Problem {
    Problem::new(ErrorKind::Usage, message).help(
        "--migrate-dsn DSN [--migrate-status | --migrate-plan | --migrate-down-to VERSION | --migrate-restore BACKUP --yes]\n      \
         [--migrate-adopt] [--migrate-retry] [--migrate-format json] [--backup-dir DIR] [--no-backup] [--verbose]",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Result<MigrateArgs> {
        MigrateArgs::read(&line.split(' ').map(OsString::from).collect::<Vec<_>>())
    }

    #[test]
    fn one_dash_or_two_and_equals_or_space() {
        let flags =
            read("--port 80 -migrate-dsn a.db?x=1 -no-backup --backup-dir=/b -verbose=false")
                .unwrap();
        assert_eq!(
            flags,
            read("--migrate-dsn=a.db?x=1 --no-backup -backup-dir /b").unwrap()
        );
        assert_eq!(
            (flags.migrate_dsn.as_deref(), flags.no_backup, flags.verbose),
            (Some("a.db?x=1"), true, false)
        );
    }

    #[test]
    fn without_a_migrate_flag_the_arguments_are_the_applications() {
        for line in ["--verbose=3 --backup-dir", "serve -- --migrate-dsn x"] {
            assert_eq!(read(line).unwrap().action().unwrap(), None);
        }
    }

    #[test]
    fn a_mistake_never_falls_through_to_migrating() {
        for line in [
            "--migrate-dsn a.db --migrate-staus",
            "--migrate-dsn --migrate-status",
            "--migrate-status",
            "--migrate-dsn a.db --migrate-plan --migrate-status",
            "--migrate-dsn a.db --migrate-format yaml",
        ] {
            assert!(
                read(line)
                    .and_then(|flags| flags.action())
                    .is_err_and(|problem| problem.kind == ErrorKind::Usage),
                "{line}"
            );
        }
    }
}
