//! Telling from a DSN which database it is for.

use migrate_plan::Dialect;

use super::connect_error::DsnError;
use super::dsn::without_jdbc;
use super::keyword_dsn::is_keyword_dsn;
use crate::error::Result;

/// Whatever does not look like a server's DSN, even a mistyped one, is the path of a SQLite file.
pub(crate) fn dialect_of(dsn: &str) -> Result<Dialect> {
    let (dsn, is_jdbc) = without_jdbc(dsn.trim());
    let (scheme, is_url) = match dsn.split_once(':') {
        Some((scheme, rest)) => (Some(scheme.to_ascii_lowercase()), rest.starts_with("//")),
        None => (None, false),
    };
    match scheme.as_deref() {
        Some("postgres" | "postgresql" | "pgx" | "pgx5") if is_url => Ok(Dialect::Postgres),
        Some("mysql" | "mariadb") if is_url => Ok(Dialect::MySql),
        _ if !is_jdbc && is_keyword_dsn(dsn) => Ok(Dialect::Postgres),
        // In Go's form a user's name stands where a scheme would, and may well be `file`.
        _ if is_of_go_mysql_driver(dsn) => Ok(Dialect::MySql),
        Some("sqlite" | "sqlite3" | "file") => Ok(Dialect::Sqlite),
        _ if dsn.is_empty() || is_jdbc || resembles_server_dsn(dsn) => {
            Err(DsnError::UnknownForm.into())
        }
        _ => Ok(Dialect::Sqlite),
    }
}

/// Such a DSN reads `user:password@tcp(host:3306)/db`, or `user:password@/db`.
fn is_of_go_mysql_driver(dsn: &str) -> bool {
    let names_network = ["tcp(", "tcp6(", "unix("]
        .iter()
        .any(|network| dsn.starts_with(network) || dsn.contains(&format!("@{network}")));
    names_network || dsn.contains("@/")
}

fn resembles_server_dsn(dsn: &str) -> bool {
    let lower = dsn.to_ascii_lowercase();
    let has_settings = ["password=", "dbname=", "host="]
        .iter()
        .any(|key| lower.contains(key));
    let starts_with_drive = matches!(dsn.get(1..3), Some(":/" | ":\\"));
    let has_scheme = dsn.contains(":/");
    let has_login = dsn
        .split_once('@')
        .is_some_and(|(login, _)| login.contains(':'));
    has_settings || (!starts_with_drive && (has_scheme || has_login))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dsn_shows_its_dialect() {
        let dialect = |dsn| dialect_of(dsn).ok();
        for dsn in [
            "app.db",
            "/srv/a@b/app.db",
            r"C:\data\app.db",
            "C:/data/app.db",
            "file::memory:?cache=shared",
            ":memory:",
            "year=2024/app.db",
        ] {
            assert_eq!(dialect(dsn), Some(Dialect::Sqlite), "{dsn}");
        }
        for dsn in [
            "mariadb://u@h/d",
            "root:p://w@tcp(h:3306)/d?parseTime=true",
            "file:pw@tcp(h)/d",
            "u:p@/d",
        ] {
            assert_eq!(dialect(dsn), Some(Dialect::MySql), "{dsn}");
        }
        for dsn in [
            "postgresql://u:p@tcp(x@h/d",
            "dbname=shop",
            "connect_timeout=5 host = /run/postgresql password=a@/b",
        ] {
            assert_eq!(dialect(dsn), Some(Dialect::Postgres), "{dsn}");
        }
    }

    #[test]
    fn a_mistyped_dsn_is_not_taken_for_a_file_name() {
        for dsn in [
            "",
            "postgress://u:secret@h/d",
            "postgres:/u:secret@h/d",
            "u:secret@h:3306/d",
            "Host=h;Password=secret",
        ] {
            assert!(
                dialect_of(dsn).is_err_and(|error| !error.message.contains("secret")),
                "{dsn}"
            );
        }
    }
}
