//! Opening a SQLite database from a URL, a `file:` URI or a plain path.

use std::path::Path;
use std::time::Duration;

use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};

use super::BUSY_TIMEOUT;
use crate::ErrorKind;
use crate::database::Missing;
use crate::problem::{Problem, Result};

const CONNECTIONS: u32 = 5;

pub(crate) async fn connect(dsn: &str, missing: Missing) -> Result<SqlitePool> {
    let Parsed {
        mut options,
        in_memory,
        mode,
    } = parse(dsn)?;
    let path = options.get_filename().to_owned();
    let is_new = !in_memory && path.metadata().map_or(true, |file| file.len() == 0);
    let may_create = missing == Missing::Create && matches!(mode.as_deref(), None | Some("rwc"));
    if !in_memory && !path.exists() && !may_create {
        if missing == Missing::Imagine
            && path
                .parent()
                .is_some_and(|folder| folder == Path::new("") || folder.is_dir())
        {
            return Box::pin(connect("sqlite::memory:", missing)).await;
        }
        let message = format!("there is no SQLite database at {}", path.display());
        return Err(Problem::new(ErrorKind::Connection, message)
            .help("check the path; `mode=rwc` lets `up` create the file"));
    }
    options = options
        .busy_timeout(BUSY_TIMEOUT)
        .create_if_missing(may_create || in_memory);
    let mut pool = SqlitePoolOptions::new().max_connections(CONNECTIONS);
    if in_memory {
        // The database goes with its last connection.
        pool = pool
            .min_connections(1)
            .idle_timeout(None::<Duration>)
            .max_lifetime(None::<Duration>);
    }
    let opening = format!("cannot open the SQLite database {}", path.display());
    let pool = pool.connect_with(options).await.map_err(|error| {
        Problem::from(error)
            .during(&opening)
            .help("check that its folder exists, and that this account may write there")
    })?;
    if is_new && may_create {
        // Of several processes that start at once, one switching is enough, and the others may find it busy.
        let _ = sqlx::raw_sql("PRAGMA journal_mode = WAL")
            .execute(&pool)
            .await;
    }
    Ok(pool)
}

struct Parsed {
    options: SqliteConnectOptions,
    in_memory: bool,
    mode: Option<String>,
}

fn parse(dsn: &str) -> Result<Parsed> {
    let prefixes = [
        "sqlite://",
        "sqlite3://",
        "sqlite:",
        "sqlite3:",
        "file://localhost",
        "file://",
        "file:",
    ];
    let stripped = prefixes.iter().find_map(|prefix| dsn.strip_prefix(prefix));
    let Some(rest) = stripped.or(Some(dsn).filter(|dsn| *dsn == ":memory:")) else {
        return Ok(Parsed {
            options: SqliteConnectOptions::new().filename(dsn),
            in_memory: false,
            mode: None,
        });
    };
    let rest = rest.strip_prefix("file:").unwrap_or(rest);
    let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
    // Parameters that begin with `_` are settings of Go's drivers, which we make in our own way.
    let parameters: Vec<_> = query
        .split('&')
        .filter(|pair| !pair.is_empty() && !pair.starts_with('_'))
        .collect();
    let mode = parameters
        .iter()
        .find_map(|pair| pair.strip_prefix("mode="))
        .map(str::to_owned);
    let in_memory = path == ":memory:" || mode.as_deref() == Some("memory");
    if path.is_empty() && !in_memory {
        return Err(
            Problem::new(ErrorKind::Usage, "the SQLite DSN names no file")
                .help("write it as sqlite://app.db"),
        );
    }
    // Without a name that is a URI, each connection would get a database of its own.
    let url = if in_memory {
        "sqlite::memory:".to_owned()
    } else {
        format!("sqlite://{path}?{}", parameters.join("&"))
    };
    let options = url.parse().map_err(|error: sqlx::Error| {
        Problem::from(error)
            .during("the SQLite DSN is not valid")
            .help("its parameters are mode, cache, immutable and vfs")
    })?;
    Ok(Parsed {
        options,
        in_memory,
        mode,
    })
}
