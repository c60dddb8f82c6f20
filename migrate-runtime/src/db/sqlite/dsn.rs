//! Opening a SQLite database from a URL, a `file:` URI or a plain path, with the pragmas that these may carry.

use std::path::Path;
use std::time::Duration;

use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};

use super::connection::Connection;
use super::raw::Raw;
use super::session::{CONNECTION_PRAGMAS, pragma_setting};
use super::{BUSY_TIMEOUT, text};
use crate::db::database::Missing;
use crate::db::dsn::{DriverParameters, DsnContext, Parameter, without_jdbc, without_prefix};
use crate::error::{ErrorKind, Result, RunError};
use crate::support::near_miss::folded;

const CONNECTIONS: u32 = 5;

const PREFIXES: [&str; 7] = [
    "sqlite://",
    "sqlite3://",
    "sqlite:",
    "sqlite3:",
    "file://localhost",
    "file://",
    "file:",
];

/// What a DSN may set beside the pragmas of a connection.
const OTHER_PRAGMAS: &str = "foreign_keys case_sensitive_like auto_vacuum page_size encoding";

/// A SQLite without SQLCipher takes these and does nothing.
const CIPHER_PRAGMAS: &str = "key cipher_compatibility cipher_page_size cipher_use_hmac cipher_hmac_algorithm \
    cipher_kdf_algorithm cipher_plaintext_header_size cipher_salt kdf_iter";

/// The short names that Go's drivers have for pragmas.
const ALIASES: [(&str, &str); 9] = [
    ("fk", "foreign_keys"),
    ("deferfk", "defer_foreign_keys"),
    ("journal", "journal_mode"),
    ("locking", "locking_mode"),
    ("sync", "synchronous"),
    ("timeout", "busy_timeout"),
    ("vacuum", "auto_vacuum"),
    ("rt", "recursive_triggers"),
    ("cslike", "case_sensitive_like"),
];

/// Other drivers' settings that leave statements as they are.
const IGNORED: &str =
    "_txlock _loc _mutex _time_format transaction_mode date_class date_string_format psow";

/// A slip in one of these must not pass for a parameter that can be ignored.
const VITAL: &str = "_pragma foreign_keys recursive_triggers case_sensitive_like legacy_alter_table query_only \
    immutable _pragma_key hexkey password nolock _auth _auth_user";

pub(crate) async fn connect(
    dsn: &str,
    missing: Missing,
    context: &DsnContext,
) -> Result<SqlitePool> {
    let parsed = parse(dsn, context)?;
    let path = parsed.options.get_filename().to_owned();
    if parsed.needs_cipher {
        require_sqlcipher().await?;
    }
    let mode_creates = matches!(parsed.mode.as_deref(), None | Some("rwc"));
    let may_create = missing == Missing::Create && mode_creates;
    if !parsed.in_memory && !path.exists() && !may_create {
        let has_folder = path
            .parent()
            .is_some_and(|folder| folder == Path::new("") || folder.is_dir());
        if missing == Missing::Imagine && has_folder {
            return Box::pin(connect("sqlite::memory:", missing, context)).await;
        }
        let message = format!("there is no SQLite database at {}", path.display());
        return Err(RunError::new(ErrorKind::Connection, message)
            .help("check the path; `mode=rwc` lets `up` create the file"));
    }
    let is_new = !parsed.in_memory && path.metadata().map_or(true, |file| file.len() == 0);
    // The flag also decides whether ATTACH may create a file, as it does in the shell.
    let options = parsed
        .options
        .busy_timeout(BUSY_TIMEOUT)
        .create_if_missing(mode_creates || parsed.in_memory);
    let opening = format!("cannot open the SQLite database {}", path.display());
    let pool = pool_options(parsed.in_memory)
        .connect_with(with_regexp(options))
        .await
        .map_err(|error| {
            super::explain_unreadable(error.into())
                .during(&opening)
                .help("check that its folder exists, and that this account may write there")
        })?;
    if is_new && may_create {
        // A run switches a database with no pages to WAL, so one with a journal mode of its own gets its first page.
        let first_write = if parsed.chooses_journal {
            "BEGIN IMMEDIATE; COMMIT"
        } else {
            "PRAGMA journal_mode = WAL"
        };
        // Of several processes that start at once, one is enough, and the others may find the database busy.
        match sqlx::raw_sql(first_write)
            .execute(&pool)
            .await
            .map_err(RunError::from)
        {
            Err(problem) if problem.kind != ErrorKind::LockTimeout => {
                return Err(problem.during(&opening));
            }
            _ => {}
        }
    }
    Ok(pool)
}

fn pool_options(in_memory: bool) -> SqlitePoolOptions {
    let pool = SqlitePoolOptions::new()
        .max_connections(CONNECTIONS)
        .after_connect(|connection, _| {
            Box::pin(async move {
                let added = async { Raw::new(connection).await?.add_shell_functions() };
                added
                    .await
                    .map_err(|problem| sqlx::Error::Configuration(problem.message.into()))
            })
        });
    if !in_memory {
        return pool;
    }
    // The database goes with its last connection.
    pool.min_connections(1)
        .idle_timeout(None::<Duration>)
        .max_lifetime(None::<Duration>)
}

fn with_regexp(options: SqliteConnectOptions) -> SqliteConnectOptions {
    #[cfg(feature = "sqlite-regexp")]
    let options = options.with_regexp();
    options
}

/// Without this check, a new database would be written in clear text although the DSN has a key.
async fn require_sqlcipher() -> Result<()> {
    let connection = Connection::private(&SqliteConnectOptions::new()).await?;
    let version = connection.value("PRAGMA cipher_version").await?;
    connection.close().await?;
    if !version.is_empty() {
        return Ok(());
    }
    let message =
        "the DSN has a key or a cipher setting, but this program's SQLite is not SQLCipher";
    Err(RunError::new(ErrorKind::Usage, message)
        .help("use a program built with libsqlite3-sys's feature `bundled-sqlcipher`, such as the application"))
}

#[derive(Default)]
struct Parsed {
    options: SqliteConnectOptions,
    in_memory: bool,
    mode: Option<String>,
    chooses_journal: bool,
    needs_cipher: bool,
}

fn parse(dsn: &str, context: &DsnContext) -> Result<Parsed> {
    let (dsn, _) = without_jdbc(dsn);
    let url = PREFIXES
        .iter()
        .find_map(|prefix| without_prefix(dsn, prefix));
    let (path, query) = match url {
        Some(url) => {
            let url = url.strip_prefix("file:").unwrap_or(url);
            url.split_once('?').unwrap_or((url, ""))
        }
        // Go's drivers take parameters after a plain path too.
        None => match dsn.split_once('?') {
            Some((path, query)) if query.contains('=') && !Path::new(dsn).exists() => (path, query),
            _ => (dsn, ""),
        },
    };

    let mut driver = DriverParameters::default();
    let mut pragmas = Vec::new();
    for parameter in context.own_parameters(query)? {
        if parameter.is_one_of("mode cache immutable vfs") {
            driver.add(&parameter.key, &parameter.value);
        } else if let Some(pragma) = pragma_of(&parameter)? {
            pragmas.push(pragma);
        } else if parameter.is_one_of(IGNORED) {
            context.ignore(&parameter);
        } else {
            context.unknown(&parameter, VITAL)?;
        }
    }
    let mode = driver.get("mode").map(str::to_owned);
    let in_memory = path == ":memory:" || mode.as_deref() == Some("memory");
    if path.is_empty() && !in_memory {
        return Err(
            RunError::new(ErrorKind::Usage, "the SQLite DSN names no file")
                .help("write it as sqlite://app.db"),
        );
    }
    // Without a name that is a URI, each connection would get a database of its own.
    let for_sqlx = match url {
        _ if in_memory => "sqlite::memory:".to_owned(),
        Some(_) => format!("sqlite://{path}?{}", driver.to_query()),
        None => format!("sqlite://?{}", driver.to_query()),
    };
    let mut options: SqliteConnectOptions = for_sqlx.parse().map_err(|error: sqlx::Error| {
        RunError::from(error)
            .during("the SQLite DSN is not valid")
            .help("`mode` is ro, rw, rwc or memory, and `cache` is shared or private")
    })?;
    if url.is_none() && !in_memory {
        options = options.filename(path);
    }
    let mut parsed = Parsed {
        options,
        in_memory,
        mode,
        ..Parsed::default()
    };
    for (name, value) in pragmas {
        parsed.chooses_journal |= name == "journal_mode";
        parsed.needs_cipher |= CIPHER_PRAGMAS.split(' ').any(|known| known == name);
        parsed.options = parsed.options.pragma(name, text(&value));
    }
    Ok(parsed)
}

/// The pragma that `_pragma=name(value)`, `_pragma_name=value`, `_name=value` or `name=value` sets.
fn pragma_of(parameter: &Parameter) -> Result<Option<(&'static str, String)>> {
    if parameter.key != "pragma" {
        let name = known_pragma(parameter.key.trim_start_matches("pragma"));
        return Ok(name.map(|name| (name, parameter.value.clone())));
    }
    let sql = format!("PRAGMA {}", parameter.value);
    let name = pragma_setting(&sql).and_then(|(name, _)| known_pragma(&folded(&name)));
    let (Some(name), Some(start)) = (name, sql.find(['=', '('])) else {
        let help = "write `_pragma=name(value)` for a setting of the connection, and put others into a migration";
        return Err(parameter.refused("does not set a known pragma", help));
    };
    // A key may end in any character, so only one pair of brackets and one of quotes come off.
    let value = enclosed(&sql[start..], '(', ')')
        .unwrap_or(&sql[start + 1..])
        .trim();
    let value = match (enclosed(value, '\'', '\''), enclosed(value, '"', '"')) {
        (Some(inner), _) => inner.replace("''", "'"),
        (_, Some(inner)) => inner.replace("\"\"", "\""),
        _ => value.to_owned(),
    };
    Ok(Some((name, value)))
}

fn enclosed(text: &str, open: char, close: char) -> Option<&str> {
    text.strip_prefix(open)?.strip_suffix(close)
}

fn known_pragma(key: &str) -> Option<&'static str> {
    if let Some((_, name)) = ALIASES.iter().find(|(alias, _)| *alias == key) {
        return Some(name);
    }
    [CONNECTION_PRAGMAS, OTHER_PRAGMAS, CIPHER_PRAGMAS]
        .iter()
        .flat_map(|names| names.split(' '))
        .find(|name| folded(name) == key)
}
