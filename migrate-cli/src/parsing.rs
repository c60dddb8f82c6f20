//! From the process's arguments to a command: help that fits each command, and tips for those who
//! come from sqlx.

use std::ffi::OsString;

use clap::builder::StyledStr;
use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, Command, CommandFactory, FromArgMatches};

use crate::arguments::Arguments;

const WITH_DATABASE: &str = "source dsn format";
const WITH_BACKUP: &str = "source dsn format backup_dir allow_incomplete_backup lock_timeout";
const WITH_RUN: &str = "source dsn format backup_dir allow_incomplete_backup lock_timeout \
    no_backup backup_scope retry keep_committed verbose";

/// What sqlx, dbmate or diesel call something that works differently here.
const TIPS: [(&str, &str); 11] = [
    (
        "prepare",
        "offline data for `query!` is sqlx's own: run `cargo migrate up`, and then `cargo sqlx prepare`",
    ),
    (
        "build-script",
        "`cargo migrate init` writes the line in build.rs",
    ),
    (
        "override",
        "`cargo migrate adopt --through VERSION` records files without running them",
    ),
    (
        "create",
        "`cargo migrate database create` makes the database, and `cargo migrate new` a file",
    ),
    ("drop", "that is `cargo migrate database drop`"),
    ("reset", "that is `cargo migrate database reset`"),
    (
        "setup",
        "run `cargo migrate database create`, and then `cargo migrate up`",
    ),
    (
        "--dry-run",
        "only `up` has a dry run; `cargo migrate status` shows what is applied",
    ),
    (
        "--ignore-missing",
        "only `up` can pass over migrations that the folder lacks",
    ),
    (
        "--connect-timeout",
        "put it in the DSN, as in `?connect_timeout=10`",
    ),
    (
        "--config",
        "the settings are in `migrate.toml`, inside the folder that `--source` names",
    ),
];

/// Exits on a mistake, `--help` or `--version`.
pub fn arguments_of_process() -> Arguments {
    let mut arguments: Vec<OsString> = std::env::args_os().collect();
    // Cargo passes the subcommand's own name first, and a habit from `sqlx migrate` may repeat it.
    while arguments.get(1).is_some_and(|first| first == "migrate") {
        arguments.remove(1);
    }
    parse(arguments.clone()).unwrap_or_else(|_| {
        // The message repeats the argument at fault, which may be a misplaced DSN.
        let error = parse(without_secrets(arguments)).err();
        with_tip(error.unwrap_or_else(|| clap::Error::new(ErrorKind::InvalidValue))).exit()
    })
}

/// The grammar, in which each command hides the shared options that it does not use.
pub fn grammar() -> Command {
    let root = Arguments::command();
    let shared = root.get_arguments().filter(|it| it.is_global_set());
    let shared: Vec<_> = shared.cloned().collect();
    root.mut_args(|option| hidden_unless_in(option, "source dsn format no_dotenv"))
        .mut_subcommands(|command| with_shared_options(command, &shared))
}

fn with_shared_options(command: Command, shared: &[Arg]) -> Command {
    let used = match command.get_name() {
        "completions" => "",
        "new" | "check" | "lock" => "source format",
        "init" | "status" | "database" => WITH_DATABASE,
        "create" => "dsn format",
        "plan" => &format!("{WITH_DATABASE} no_backup backup_scope"),
        "adopt" => &format!("{WITH_DATABASE} lock_timeout"),
        "backups" => &format!("{WITH_DATABASE} backup_dir"),
        "backup" | "restore" | "drop" => WITH_BACKUP,
        "redo" | "reset" | "rehearse" => &format!("{WITH_BACKUP} verbose"),
        _ => WITH_RUN,
    };
    let options = shared.iter().map(|it| hidden_unless_in(it.clone(), used));
    let options: Vec<_> = options
        .map(|it| it.help_heading("Shared options"))
        .collect();
    command
        .args(options)
        .mut_subcommands(|inner| with_shared_options(inner, shared))
}

fn hidden_unless_in(option: Arg, shown: &str) -> Arg {
    let is_shown = shown.split(' ').any(|id| option.get_id() == id);
    option.hide(!is_shown)
}

fn parse(arguments: Vec<OsString>) -> Result<Arguments, clap::Error> {
    Arguments::from_arg_matches(&grammar().try_get_matches_from(arguments)?)
}

fn with_tip(mut error: clap::Error) -> clap::Error {
    let unknown = error
        .get(ContextKind::InvalidSubcommand)
        .or(error.get(ContextKind::InvalidArg))
        .map(ToString::to_string);
    if let Some((_, tip)) = TIPS
        .iter()
        .find(|(name, _)| unknown.as_deref() == Some(name))
    {
        error.remove(ContextKind::SuggestedSubcommand);
        error.remove(ContextKind::SuggestedArg);
        let tips = ContextValue::StyledStrs(vec![StyledStr::from(*tip)]);
        error.insert(ContextKind::Suggested, tips);
    }
    error
}

fn without_secrets(mut arguments: Vec<OsString>) -> Vec<OsString> {
    for argument in arguments.iter_mut().skip(1) {
        let text = argument.to_string_lossy();
        if !may_hold_a_secret(&text) {
            continue;
        }
        *argument = match text.split_once('=') {
            Some((flag, _)) if flag.starts_with('-') && !may_hold_a_secret(flag) => {
                format!("{flag}=<DSN>").into()
            }
            _ => "<DSN>".into(),
        };
    }
    arguments
}

fn may_hold_a_secret(argument: &str) -> bool {
    let argument = argument.to_ascii_lowercase();
    ["@", "password=", "key=", "key("]
        .iter()
        .any(|mark| argument.contains(mark))
}
