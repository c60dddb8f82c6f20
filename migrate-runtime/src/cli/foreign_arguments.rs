//! The arguments beside the `--migrate-*` flags. They are the application's, but some show that the
//! operator did not mean to migrate.

use crate::support::near_miss::{folded, resembles};

const HELP: &str = "help h ? usage hlep hepl halp hlp migrate-help";
const VERSION: &str = "version V";
const DRY_RUN: &str = "dry-run dry noop no-act no-execute pretend simulate what-if";

/// Words with which other tools only look, or do something else than apply all that is pending.
/// Words that applications commonly use for their own ends, such as `target`, only get a warning.
const OTHER_COMMANDS: &str = "n plan preview status check verify validate list show print \
    print-sql show-sql explain pending diff read-only check-only fake down rollback revert undo \
    redo restore to steps";

/// Our flags that do not begin with `migrate-`, and whose loss matters.
const OUR_OTHER_FLAGS: &str = "backup-dir no-backup allow-incomplete-backup";

/// How the flags end with which programs are told their database, without their dashes.
const DATABASE_FLAGS: &str = "dsn database databaseurl databasepath databasefile databasename \
    db dburl dbpath dbfile dbname connectionstring";
const DSN_SCHEMES: &str = "postgres postgresql mysql mariadb sqlite jdbc";
const DATABASE_EXTENSIONS: &str = ".db .sqlite .sqlite3";

/// What an argument that is none of ours asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Request {
    Help,
    Version,
    DryRun,
    /// Something that we cannot do under this name. Migrating in its place could do harm.
    Unclear(String),
    /// A flag of the application's, which a migration has no use for.
    Unrelated(String),
}

/// Goes through the arguments that are left when our flags and their values are taken out, in which
/// `None` stands for one of those.
pub(super) fn requests(arguments: &[Option<String>]) -> Vec<Request> {
    let mut requests = Vec::new();
    let mut may_be_a_value = false;
    for argument in arguments {
        let is_value = std::mem::take(&mut may_be_a_value);
        let Some(argument) = argument else { continue };
        // A word processor makes a long dash of two short ones.
        let bare = argument.trim_start_matches(['-', '–', '—']);
        let is_flag = bare.len() < argument.len();
        let (name, value) = match bare.split_once('=') {
            Some((name, value)) => (name, Some(value)),
            None => (bare, None),
        };
        if is_flag && !name.is_empty() {
            may_be_a_value = value.is_none();
            if !matches!(value, Some("false" | "0")) {
                requests.push(flag_request(name));
            }
        } else if !is_value {
            requests.extend(word_request(argument));
        }
    }
    requests
}

/// Whether `argument` is a flag such as `--database-url`, or looks like a DSN. Whoever wrote it may
/// not mean the database in `DATABASE_URL`.
pub(super) fn may_name_a_database(argument: &str) -> bool {
    let mut value = argument;
    if argument.starts_with(['-', '–', '—']) {
        let name;
        (name, value) = argument.split_once('=').unwrap_or((argument, ""));
        let name = folded(name);
        if DATABASE_FLAGS.split(' ').any(|end| name.ends_with(end)) {
            return true;
        }
    }
    let scheme = value.split_once(':').map(|(scheme, _)| scheme);
    DSN_SCHEMES.split(' ').any(|known| scheme == Some(known))
        || DATABASE_EXTENSIONS
            .split(' ')
            .any(|end| value.ends_with(end))
        || ["@tcp(", "@unix(", "dbname="]
            .iter()
            .any(|mark| value.contains(mark))
}

fn flag_request(name: &str) -> Request {
    // A misplaced DSN must not be repeated.
    let shown: String = name
        .chars()
        .take_while(|letter| letter.is_ascii_alphabetic() || matches!(letter, '-' | '_'))
        .collect();
    let dashes = if name.len() == 1 { "-" } else { "--" };
    let shown = format!("{dashes}{shown}");
    let first_word = name.split(['-', '_']).next().unwrap_or(name);
    let is_almost_ours = folded(name).starts_with("migrat")
        || resembles(first_word, "migrate")
        || is_among(name, OUR_OTHER_FLAGS);
    if is_among(name, HELP) {
        Request::Help
    } else if is_among(name, VERSION) {
        Request::Version
    } else if is_among(name, DRY_RUN) {
        Request::DryRun
    } else if is_almost_ours || is_among(name, OTHER_COMMANDS) {
        Request::Unclear(shown)
    } else {
        Request::Unrelated(shown)
    }
}

/// A bare word is more often a subcommand or a file of the application's, so only an exact one
/// counts.
fn word_request(word: &str) -> Option<Request> {
    let is_listed = |names: &str| names.split(' ').any(|name| name == word);
    if is_listed("help /?") {
        Some(Request::Help)
    } else if is_listed("version") {
        Some(Request::Version)
    } else if is_listed(DRY_RUN) {
        Some(Request::DryRun)
    } else if is_listed(OTHER_COMMANDS) {
        Some(Request::Unclear(word.to_owned()))
    } else {
        None
    }
}

/// Flags of one letter differ by their case.
fn is_among(name: &str, names: &str) -> bool {
    names.split(' ').any(|known| match known.len() {
        1 => name == known,
        _ => resembles(name, known),
    })
}
