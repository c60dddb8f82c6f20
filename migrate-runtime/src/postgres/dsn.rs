//! Reading `postgres://` URLs.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::postgres::PgConnectOptions;

use crate::ErrorKind;
use crate::login::{decoded, end_of_login};
use crate::problem::{Problem, Result};

/// Reads a DSN. An error never repeats the password.
pub(crate) fn connect_options(dsn: &str) -> Result<PgConnectOptions> {
    let rest = dsn.split_once("://").map_or(dsn, |(_, rest)| rest);
    let (login, place) = end_of_login(rest).map_or(("", rest), |at| (&rest[..at], &rest[at + 1..]));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    // As options they need no host beside them, which a socket's URL lacks, and `.pgpass` still sees the user.
    let given = [("user", user), ("password", password)]
        .into_iter()
        .filter(|(_, value)| !value.is_empty());
    let given = given.map(|(name, value)| {
        format!(
            "{name}={}&",
            utf8_percent_encode(&decoded(value), NON_ALPHANUMERIC)
        )
    });
    let (address, options) = place.split_once('?').unwrap_or((place, ""));
    format!(
        "postgres://{address}?{}{options}",
        given.collect::<String>()
    )
    .parse()
    .map_err(|_| {
        Problem::new(
            ErrorKind::Usage,
            "the PostgreSQL DSN is not valid: its host, port or options cannot be read",
        )
        .help("write postgres://user:password@host:5432/database")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    crate::login::define_check!();

    #[test]
    fn passwords_may_be_escaped_or_not() {
        check(
            "postgresql://app:p%40%2F%25+@h:7/a%20b?sslmode=disable",
            "app p@/%+ h 7 a b",
        );
        check(
            "postgres://app:a@b/c%d?#e@h:7/shop",
            "app a@b/c%d?#e h 7 shop",
        );
        check("postgres://app:12/34@h:7/shop", "app 12/34 h 7 shop");
        check("postgres://app:pw@/shop?host=h&port=7", "app pw h 7 shop");
    }

    #[test]
    fn errors_hold_no_password() {
        for dsn in [
            "postgres://a:hunter2@h:x/d",
            "postgres://a:hunter2/x@h",
            "postgres://a:hunter2@h/d?sslmode=hunter2",
        ] {
            let problem = connect_options(dsn).unwrap_err();
            assert!(
                problem.kind == ErrorKind::Usage && !format!("{problem:?}").contains("hunter2"),
                "{problem:?}"
            );
        }
    }
}
