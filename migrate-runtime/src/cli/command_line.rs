//! Picking our flags out of an application's arguments.

use std::ffi::OsString;
use std::iter::Peekable;
use std::slice::Iter;

use super::command::Action;
use super::error::UsageError;
use super::flags::MigrateArgs;
use super::foreign_arguments::{Request, may_name_a_database, requests};

/// A program's arguments. It is empty unless a `--migrate-*` flag is among them.
#[derive(Default)]
pub(super) struct CommandLine {
    pub flags: MigrateArgs,
    /// What the other arguments ask for.
    pub requests: Vec<Request>,
    /// Whether one of the other arguments looks as if it said which database is meant.
    pub may_name_a_database: bool,
    /// The first thing that is wrong with our flags.
    pub mistake: Option<UsageError>,
}

impl CommandLine {
    pub fn of_process() -> Self {
        let arguments: Vec<_> = std::env::args_os().skip(1).collect();
        Self::read(&arguments)
    }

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
                Some((name, inline)) => take_flag(&mut line.flags, &name, inline, &mut rest),
                None => Ok(false),
            };
            match taken {
                Ok(true) => foreign.push(None),
                Ok(false) => foreign.push(as_text(argument)),
                Err(mistake) => {
                    line.mistake.get_or_insert(mistake);
                }
            }
        }
        // A habit from `cargo run` puts `--help` there.
        foreign.extend(after_dashes.iter().map(as_text));
        line.requests = requests(&foreign);
        line.may_name_a_database = foreign.iter().flatten().any(|it| may_name_a_database(it));
        line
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

/// Takes a flag, and its value from `rest` if need be. Returns whether it is one of ours.
fn take_flag(
    flags: &mut MigrateArgs,
    name: &str,
    inline: Option<String>,
    rest: &mut Peekable<Iter<'_, OsString>>,
) -> Result<bool, UsageError> {
    let mut value = || {
        let given = match &inline {
            Some(inline) => Some(inline.into()),
            None => rest.next_if(|next| split_flag(next).is_none()).cloned(),
        };
        given.ok_or_else(|| UsageError::MissingValue(name.into()))
    };
    let switch = || match inline.as_deref() {
        None | Some("true" | "1") => Ok(true),
        Some("false" | "0") => Ok(false),
        Some(_) => Err(UsageError::NotASwitch(name.into())),
    };
    let text = |value: OsString| Some(value.to_string_lossy().into_owned());
    match name {
        "migrate-dsn" => flags.migrate_dsn = text(value()?),
        "migrate-up" => flags.migrate_up = switch()?,
        "migrate-redo" => flags.migrate_redo = switch()?,
        "migrate-backups" => flags.migrate_backups = switch()?,
        "migrate-status" => flags.migrate_status = switch()?,
        "migrate-plan" => flags.migrate_plan = switch()?,
        "migrate-down-to" => flags.migrate_down_to = text(value()?),
        "migrate-restore" => flags.migrate_restore = Some(value()?.into()),
        "migrate-adopt" => flags.migrate_adopt = switch()?,
        "migrate-adopt-through" => flags.migrate_adopt_through = text(value()?),
        "migrate-retry" => flags.migrate_retry = switch()?,
        "migrate-keep-committed" => flags.migrate_keep_committed = switch()?,
        "migrate-format" => {
            flags.migrate_format = text(value()?);
            if !matches!(flags.migrate_format.as_deref(), Some("text" | "json")) {
                return Err(UsageError::UnknownFormat);
            }
        }
        "backup-dir" => flags.backup_dir = Some(value()?.into()),
        "backup-scope" => {
            let scope = text(value()?).and_then(|scope| scope.parse().ok());
            flags.backup_scope = Some(scope.ok_or(UsageError::UnknownScope)?);
        }
        "no-backup" => flags.no_backup = switch()?,
        "allow-incomplete-backup" => flags.allow_incomplete_backup = switch()?,
        "verbose" => flags.verbose = switch()?,
        "yes" => flags.yes = switch()?,
        "migrate-help" => return Ok(false),
        // Going on could migrate where the operator asked only to look.
        _ if name.starts_with("migrate-") => {
            // What follows the word may be a DSN that was run into it, with its password.
            let word: String = name
                .chars()
                .take_while(|letter| letter.is_ascii_alphabetic() || *letter == '-')
                .collect();
            return Err(UsageError::UnknownFlag(word));
        }
        _ => return Ok(false),
    }
    Ok(true)
}

/// The action, as far as the application's own arguments allow it.
pub(super) fn heeding(action: Action, requests: &[Request]) -> Result<Action, UsageError> {
    let only_looks = matches!(action, Action::Status | Action::Plan | Action::Backups);
    if only_looks {
        return Ok(action);
    }
    for request in requests {
        if let Request::Unclear(argument) = request {
            return Err(UsageError::UnclearArgument(argument.clone()));
        }
    }
    if !requests.contains(&Request::DryRun) {
        return Ok(action);
    }
    match action {
        Action::Up => Ok(Action::Plan),
        _ => Err(UsageError::CannotBeShown),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Result<MigrateArgs, UsageError> {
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
    fn an_argument_that_may_name_a_database_is_noticed() {
        let noticed = |others| command_line(&format!("--migrate-up {others}")).may_name_a_database;
        for others in [
            "--dsn x",
            "--migrate_dsn=x",
            "--database-url x",
            "-db x",
            "postgres://h/d",
            "--store=mysql://h/d",
            "u:p@tcp(h)/d",
            "data/app.sqlite3",
        ] {
            assert!(noticed(others), "{others}");
        }
        for others in [
            "--db-pool-size 5",
            "--cache redis://h",
            "--backup-dir b.db",
            "db",
        ] {
            assert!(!noticed(others), "{others}");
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
            "--migrate-format json",
            "--migrate-up --migrate-status",
            "--migrate-dsn a.db --migrate-plan --migrate-status",
            "--migrate-dsn a.db --migrate-format yaml",
        ] {
            assert!(
                read(line).and_then(|flags| flags.action()).is_err(),
                "{line}"
            );
        }
    }
}
