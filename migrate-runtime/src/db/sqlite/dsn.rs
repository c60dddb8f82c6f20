//! Reading a SQLite DSN: a URL, a `file:` URI or a plain path, with the pragmas that it may carry.

use std::path::Path;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::sqlite::SqliteConnectOptions;

use super::error::SqliteError;
use super::pragma::{CONNECTION_PRAGMAS, is_one_of};
use super::quote::literal;
use crate::db::dsn::{DriverParameters, DsnContext, Parameter, without_jdbc, without_prefix};
use crate::error::{Result, RunError};
use crate::support::near_miss::folded;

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
const CIPHER_PRAGMAS: &str = "key cipher_compatibility cipher_page_size cipher_use_hmac \
    cipher_hmac_algorithm cipher_kdf_algorithm cipher_plaintext_header_size cipher_salt kdf_iter";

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
const VITAL: &str = "_pragma foreign_keys recursive_triggers case_sensitive_like \
    legacy_alter_table query_only immutable _pragma_key hexkey password nolock _auth _auth_user";

pub(super) struct Dsn {
    pub options: SqliteConnectOptions,
    pub in_memory: bool,
    /// Whether its `mode` lets a missing file be created.
    pub may_create: bool,
    pub chooses_journal_mode: bool,
    pub needs_cipher: bool,
}

/// A DSN cut at its `?`.
struct Parts<'a> {
    path: &'a str,
    query: &'a str,
    /// Whether the path is percent-encoded.
    is_url: bool,
}

impl Dsn {
    pub fn parse(dsn: &str, context: &DsnContext) -> Result<Self> {
        let parts = Parts::of(dsn);
        let mut driver = DriverParameters::default();
        let mut pragmas = Vec::new();
        for parameter in context.own_parameters(parts.query)? {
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
        let mode = driver.get("mode");
        let in_memory = parts.path == ":memory:" || mode == Some("memory");
        let options = if in_memory {
            // Only with this name does sqlx give all of a pool's connections the same database.
            parse_with_sqlx("sqlite::memory:")?
        } else {
            parts.file_options(&driver)?
        };
        let mut parsed = Self {
            options,
            in_memory,
            may_create: matches!(mode, None | Some("rwc")),
            chooses_journal_mode: false,
            needs_cipher: false,
        };
        for (name, value) in pragmas {
            parsed.chooses_journal_mode |= name == "journal_mode";
            parsed.needs_cipher |= is_one_of(name, CIPHER_PRAGMAS);
            parsed.options = parsed.options.pragma(name, literal(&value));
        }
        Ok(parsed)
    }
}

impl<'a> Parts<'a> {
    fn of(dsn: &'a str) -> Self {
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
                Some(parts @ (_, query)) if query.contains('=') && !Path::new(dsn).exists() => {
                    parts
                }
                _ => (dsn, ""),
            },
        };
        Self {
            path,
            query,
            is_url: url.is_some(),
        }
    }

    fn file_options(&self, driver: &DriverParameters) -> Result<SqliteConnectOptions> {
        if self.path.is_empty() {
            return Err(SqliteError::DsnWithoutFile.into());
        }
        let query = driver.to_query();
        if self.is_url {
            return parse_with_sqlx(&format!("sqlite://{}?{query}", self.path));
        }
        Ok(parse_with_sqlx(&format!("sqlite://?{query}"))?.filename(self.path))
    }
}

/// The DSN with its path taken to start from `folder`, if that is relative.
pub(in crate::db) fn anchored(dsn: &str, folder: &Path) -> String {
    let parts = Parts::of(dsn);
    let is_file = !["", ":memory:"].contains(&parts.path);
    let (true, Some(folder)) = (
        is_file && Path::new(parts.path).is_relative(),
        folder.to_str(),
    ) else {
        return dsn.to_owned();
    };
    let encoded = |text| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
    let path = if parts.is_url {
        parts.path.to_owned()
    } else {
        encoded(parts.path)
    };
    format!("sqlite://{}/{path}?{}", encoded(folder), parts.query)
}

fn parse_with_sqlx(url: &str) -> Result<SqliteConnectOptions> {
    url.parse().map_err(|error: sqlx::Error| {
        RunError::from(error)
            .during("the SQLite DSN is not valid")
            .help("`mode` is ro, rw, rwc or memory, and `cache` is shared or private")
    })
}

/// The pragma that `_pragma=name(value)`, `_pragma_name=value`, `_name=value` or `name=value` sets.
fn pragma_of(parameter: &Parameter) -> Result<Option<(&'static str, String)>> {
    if parameter.key != "pragma" {
        let name = known_pragma(parameter.key.trim_start_matches("pragma"));
        return Ok(name.map(|name| (name, parameter.value.clone())));
    }
    match parse_setting(&parameter.value) {
        Some(pragma) => Ok(Some(pragma)),
        None => Err(parameter.refused(
            "does not set a known pragma",
            "write `_pragma=name(value)` for a setting of the connection, \
             and put others into a migration",
        )),
    }
}

/// Reads `name(value)` or `name=value`. It is not read as SQL, because a key may hold any character
/// without quotes. For the same reason only one pair of brackets and one of quotes come off.
fn parse_setting(setting: &str) -> Option<(&'static str, String)> {
    let (qualified_name, rest) = setting.split_at(setting.find(['=', '('])?);
    let name = known_pragma(&folded(qualified_name.rsplit('.').next()?))?;
    let value = enclosed(rest, '(', ')').unwrap_or(&rest[1..]).trim();
    let value = if let Some(inner) = enclosed(value, '\'', '\'') {
        inner.replace("''", "'")
    } else if let Some(inner) = enclosed(value, '"', '"') {
        inner.replace("\"\"", "\"")
    } else {
        value.to_owned()
    };
    Some((name, value))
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
