//! The flags of the application's own binary.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use super::foreign_arguments::{Request, requests};
use super::{Action, Command, conclude};
use crate::api::{Error, Migrations};
use crate::error::{ErrorKind, Result, RunError};

const HELP: &str = "\
Migration flags:
  --migrate-dsn DSN                Connect to this database, apply what is pending, and exit
  --migrate-status                 Show which migrations are applied, in place of migrating
  --migrate-plan, --dry-run        Show what a run would do, in place of migrating
  --migrate-down-to VERSION        Run the down scripts of everything after this version
  --migrate-restore BACKUP --yes   Replace the database with this backup
  --migrate-adopt                  Take over another tool's history before migrating
  --migrate-adopt-through VERSION  Record everything up to this version as applied, and run nothing
  --migrate-retry                  Go ahead where a run would wait for an operator
  --migrate-format json            Print the result as JSON
  --backup-dir DIR                 Where backups go
  --no-backup                      Take no backup and no snapshot
  --allow-incomplete-backup        Accept a backup that leaves out what it cannot capture
  --verbose                        Print every statement with its time

Nothing was done. Without the --migrate-* flags, the arguments are the application's own.";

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
    /// Record everything up to this version as applied, run nothing, and exit
    #[cfg_attr(feature = "clap", arg(long, value_name = "VERSION"))]
    migrate_adopt_through: Option<String>,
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
    /// Accept a backup that leaves out what it cannot capture
    #[cfg_attr(
        feature = "clap",
        arg(
            id = "migrate_allow_incomplete_backup",
            long = "allow-incomplete-backup"
        )
    )]
    allow_incomplete_backup: bool,
    /// Print every statement with its time
    #[cfg_attr(feature = "clap", arg(id = "migrate_verbose", long = "verbose"))]
    verbose: bool,
    /// Confirm --migrate-restore
    #[cfg_attr(feature = "clap", arg(id = "migrate_yes", long = "yes"))]
    yes: bool,
}

async fn handle_process_arguments(sets: &[&Migrations]) {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let line = CommandLine::read(&arguments);
    line.show_help_if_asked();
    if let Some(problem) = line.mistake {
        let json = line.flags.wants_json();
        std::process::exit(conclude(Err(Error::refused(problem)), json).into())
    }
    let dsn = line.flags.migrate_dsn.as_deref();
    let dialect = dsn.and_then(|dsn| crate::db::database::dialect_of(dsn).ok());
    let fits = |set: &Migrations| {
        dialect.is_some_and(|dialect| {
            set.plan()
                .is_ok_and(|plan| plan.settings.dialects.contains(&dialect))
        })
    };
    let fitting = sets.iter().find(|set| sets.len() == 1 || fits(set));
    if let Some(migrations) = fitting.or(sets.first()) {
        line.flags.carry_out(migrations, &line.requests).await;
    }
}

/// A program's arguments, if a `--migrate-*` flag is among them.
#[derive(Default)]
struct CommandLine {
    flags: MigrateArgs,
    /// What the other arguments ask for.
    requests: Vec<Request>,
    /// The first thing that is wrong with our flags.
    mistake: Option<RunError>,
}

impl CommandLine {
    /// Reads our flags from among the application's, with one dash or two, and `=` or a space.
    fn read(arguments: &[OsString]) -> Self {
        let mut line = Self::default();
        let end = arguments.iter().position(|argument| argument == "--");
        let (arguments, after_dashes) = arguments.split_at(end.unwrap_or(arguments.len()));
        let mut flags = arguments.iter().filter_map(split_flag);
        if !flags.any(|(name, _)| name.starts_with("migrate-")) {
            return line;
        }
        let as_text = |argument: &OsString| Some(argument.to_string_lossy().into_owned());
        let mut foreign = Vec::new();
        let mut rest = arguments.iter().peekable();
        while let Some(argument) = rest.next() {
            let taken = match split_flag(argument) {
                Some((name, inline)) => line.flags.take(&name, inline, &mut rest),
                None => Ok(false),
            };
            match taken {
                Ok(true) => foreign.push(None),
                Ok(false) => foreign.push(as_text(argument)),
                Err(problem) => drop(line.mistake.get_or_insert(problem)),
            }
        }
        // A habit from `cargo run` puts `--help` there.
        foreign.extend(after_dashes.iter().map(as_text));
        line.requests = requests(&foreign);
        line
    }

    /// The application would not show our flags, and one that has no help of its own would start.
    fn show_help_if_asked(&self) {
        let text = if self.requests.contains(&Request::Help) {
            HELP
        } else if self.requests.contains(&Request::Version) {
            concat!("migrate-runtime ", env!("CARGO_PKG_VERSION"))
        } else {
            return;
        };
        let _ = writeln!(std::io::stdout(), "{text}");
        std::process::exit(0);
    }
}

/// A flag's name, and the value after its `=`.
fn split_flag(argument: &OsString) -> Option<(String, Option<String>)> {
    let text = argument.to_string_lossy();
    let flag = text.strip_prefix("--").or_else(|| text.strip_prefix('-'))?;
    Some(match flag.split_once('=') {
        Some((name, value)) => (name.to_owned(), Some(value.to_owned())),
        None => (flag.to_owned(), None),
    })
}

impl MigrateArgs {
    /// If a `--migrate-*` flag was given, does what it asks and exits. Otherwise returns.
    ///
    /// It does not migrate if the program's own arguments ask only to look, as `--dry-run` does.
    pub async fn handle(&self, migrations: &Migrations) {
        let arguments: Vec<_> = std::env::args_os().skip(1).collect();
        let mut line = CommandLine::read(&arguments);
        if self.migrate_dsn.is_some() {
            line.show_help_if_asked();
        }
        // The application has read its flags, so they are not ignored.
        line.requests
            .retain(|request| !matches!(request, Request::Unrelated(_)));
        self.carry_out(migrations, &line.requests).await;
    }

    async fn carry_out(&self, migrations: &Migrations, requests: &[Request]) {
        let json = self.wants_json();
        let action = match self.action() {
            Ok(None) => return,
            Ok(Some(action)) => heeding(action, requests),
            Err(problem) => Err(problem),
        };
        let code = match action {
            Ok(action) => {
                let mut runner = migrations
                    .runner()
                    .no_backup(self.no_backup)
                    .allow_incomplete_backup(self.allow_incomplete_backup)
                    .retry(self.migrate_retry)
                    .adopt(self.migrate_adopt);
                runner.options.backup_dir = self.backup_dir.clone();
                let command = Command {
                    action,
                    runner,
                    dsn: self.migrate_dsn.clone(),
                    json,
                    verbose: self.verbose,
                    warnings: requests.iter().filter_map(warning_about).collect(),
                };
                command.execute().await
            }
            Err(problem) => conclude(Err(Error::refused(problem)), json),
        };
        std::process::exit(code.into())
    }

    fn wants_json(&self) -> bool {
        self.migrate_format.as_deref() == Some("json")
    }

    fn action(&self) -> Result<Option<Action>> {
        let chosen = [
            self.migrate_status.then_some(Action::Status),
            self.migrate_plan.then_some(Action::Plan),
            self.migrate_down_to.clone().map(|to| Action::Down { to }),
            self.migrate_adopt_through
                .clone()
                .map(|version| Action::Adopt {
                    through: Some(version),
                }),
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
                "--migrate-status, --migrate-plan, --migrate-down-to, --migrate-adopt-through and \
                 --migrate-restore exclude each other"
                    .into(),
            ));
        }
        match &self.migrate_dsn {
            None if is_asked => Err(usage("the --migrate-* flags need --migrate-dsn DSN".into())),
            None => Ok(None),
            Some(_) => Ok(Some(action.unwrap_or(Action::Up))),
        }
    }

    /// Takes a flag, and its value from `rest` if need be. Returns whether it is one of ours.
    fn take(
        &mut self,
        name: &str,
        inline: Option<String>,
        rest: &mut std::iter::Peekable<std::slice::Iter<'_, OsString>>,
    ) -> Result<bool> {
        let mut value = || {
            let given = match &inline {
                Some(inline) => Some(inline.into()),
                None => rest.next_if(|next| split_flag(next).is_none()).cloned(),
            };
            given.ok_or_else(|| usage(format!("--{name} needs a value")))
        };
        let switch = || match inline.as_deref() {
            None | Some("true" | "1") => Ok(true),
            Some("false" | "0") => Ok(false),
            Some(_) => Err(usage(format!("--{name} takes no value but true or false"))),
        };
        let text = |value: OsString| Some(value.to_string_lossy().into_owned());
        match name {
            "migrate-dsn" => self.migrate_dsn = text(value()?),
            "migrate-status" => self.migrate_status = switch()?,
            "migrate-plan" => self.migrate_plan = switch()?,
            "migrate-down-to" => self.migrate_down_to = text(value()?),
            "migrate-restore" => self.migrate_restore = Some(value()?.into()),
            "migrate-adopt" => self.migrate_adopt = switch()?,
            "migrate-adopt-through" => self.migrate_adopt_through = text(value()?),
            "migrate-retry" => self.migrate_retry = switch()?,
            "migrate-format" => {
                self.migrate_format = text(value()?);
                if !matches!(self.migrate_format.as_deref(), Some("text" | "json")) {
                    return Err(usage("--migrate-format is text or json".into()));
                }
            }
            "backup-dir" => self.backup_dir = Some(value()?.into()),
            "no-backup" => self.no_backup = switch()?,
            "allow-incomplete-backup" => self.allow_incomplete_backup = switch()?,
            "verbose" => self.verbose = switch()?,
            "yes" => self.yes = switch()?,
            "migrate-help" => return Ok(false),
            // Going on could migrate where the operator asked only to look.
            _ if name.starts_with("migrate-") => {
                let word: String = name
                    .chars()
                    .take_while(|letter| letter.is_ascii_alphabetic() || *letter == '-')
                    .collect();
                return Err(usage(format!("there is no flag --{word}")));
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

/// The action, as far as the application's own arguments allow it.
fn heeding(action: Action, requests: &[Request]) -> Result<Action> {
    if matches!(action, Action::Status | Action::Plan) {
        return Ok(action);
    }
    for request in requests {
        if let Request::Unclear(argument) = request {
            return Err(usage(format!(
                "`{argument}` is none of the migration flags, and may ask for something else than they do"
            )));
        }
    }
    match action {
        _ if !requests.contains(&Request::DryRun) => Ok(action),
        Action::Up => Ok(Action::Plan),
        _ => Err(usage(
            "only a run upwards can be shown without being done".into(),
        )),
    }
}

fn warning_about(request: &Request) -> Option<String> {
    match request {
        Request::Unrelated(argument) | Request::Unclear(argument) => Some(format!(
            "`{argument}` is none of the migration flags, and is ignored"
        )),
        _ => None,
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

fn usage(message: String) -> RunError {
    RunError::new(ErrorKind::Usage, message).help(
        "--migrate-dsn DSN [--migrate-status | --migrate-plan | --migrate-down-to VERSION | --migrate-restore BACKUP --yes]\n      \
         [--migrate-adopt] [--migrate-retry] [--migrate-format json] [--backup-dir DIR] [--no-backup] [--verbose]\n      \
         --migrate-help explains these, and the others",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Result<MigrateArgs> {
        let line = command_line(line);
        line.mistake.map_or(Ok(line.flags), Err)
    }

    fn command_line(line: &str) -> CommandLine {
        CommandLine::read(&line.split(' ').map(OsString::from).collect::<Vec<_>>())
    }

    #[test]
    fn the_applications_own_arguments_are_heeded() {
        let action = |others: &str| {
            let line = command_line(&format!("--migrate-dsn a.db {others}"));
            heeding(line.flags.action()?.unwrap(), &line.requests)
        };
        for others in ["--port 80 serve", "--env test", "--dry-run=false", "-v"] {
            assert_eq!(action(others).unwrap(), Action::Up, "{others}");
        }
        for others in [
            "--dry-run",
            "-dryrun",
            "--dry_rnu=true",
            "—dry-run",
            "-- --pretend",
        ] {
            assert_eq!(action(others).unwrap(), Action::Plan, "{others}");
        }
        for others in [
            "--status",
            "status",
            "--verbose status",
            "-n",
            "--check",
            "--to 3",
            "--migrate_status",
            "--migarte-plan",
            "--backup_dir=/b",
            "--migrate-down-to 0 --dry-run",
            "--migrate-restore b --yes --dry-run",
        ] {
            assert!(action(others).is_err(), "{others}");
        }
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

impl Migrations {
    /// If the program was started with a `--migrate-*` flag, does what that asks and exits. Otherwise returns,
    /// and leaves the arguments alone.
    pub async fn handle_flags(&self) {
        Self::handle_flags_of(&[self]).await;
    }

    /// As [`handle_flags`](Self::handle_flags), for a program with a folder for each sort of database: the first of
    /// `sets` that was checked for the DSN's dialect takes the flags.
    pub async fn handle_flags_of(sets: &[&Self]) {
        handle_process_arguments(sets).await;
    }
}
