//! Reading `mysql://` and `mariadb://` URLs, and the DSNs of Go's driver.

use sqlx::mysql::{MySqlConnectOptions, MySqlSslMode};

use crate::ErrorKind;
use crate::login::{decoded, end_of_login};
use crate::problem::{Problem, Result};

/// Reads a DSN. An error never repeats the password.
pub(crate) fn connect_options(dsn: &str) -> Result<MySqlConnectOptions> {
    let is_ours = |scheme: &str| {
        ["mysql", "mariadb"]
            .iter()
            .any(|ours| scheme.eq_ignore_ascii_case(ours))
    };
    let rest = dsn
        .split_once("://")
        .filter(|(scheme, _)| is_ours(scheme))
        .map(|(_, rest)| rest);
    match rest {
        // golang-migrate puts a scheme in front of a Go DSN.
        Some(rest) if !rest.contains("@tcp(") && !rest.contains("@unix(") => from_url(rest),
        Some(rest) => from_go(rest, decoded),
        None => from_go(dsn, str::to_owned),
    }
}

fn from_url(rest: &str) -> Result<MySqlConnectOptions> {
    let (login, place) = end_of_login(rest).map_or(("", rest), |at| (&rest[..at], &rest[at + 1..]));
    let options = format!("mysql://{place}")
        .parse()
        .map_err(|_| invalid("its host, port or options cannot be read"))?;
    Ok(with_login(options, login, decoded))
}

fn with_login(
    mut options: MySqlConnectOptions,
    login: &str,
    read: fn(&str) -> String,
) -> MySqlConnectOptions {
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    if !user.is_empty() {
        options = options.username(&read(user));
    }
    if password.is_empty() {
        options
    } else {
        options.password(&read(password))
    }
}

/// `[user[:password]@][protocol[(address)]]/database[?name=value&…]`
fn from_go(dsn: &str, read_login: fn(&str) -> String) -> Result<MySqlConnectOptions> {
    let starts = dsn.rmatch_indices('@').map(|(at, _)| at + 1).chain([0]);
    let mut splits = starts.filter_map(|start| Some((start, go_place(&dsn[start..])?)));
    let (start, (protocol, address, rest)) = splits
        .next()
        .ok_or_else(|| invalid("it has neither of the known forms"))?;
    // Go's driver leaves the server's time zone alone, where sqlx would switch to UTC.
    let options = MySqlConnectOptions::new().timezone(None);
    let mut options = with_login(options, &dsn[..start.saturating_sub(1)], read_login);
    options = match (
        protocol,
        address.rsplit_once(':').filter(|_| !address.ends_with(']')),
    ) {
        ("unix", _) => options.socket(if address.is_empty() {
            "/tmp/mysql.sock"
        } else {
            address
        }),
        (_, Some((host, port))) => {
            let port = port
                .parse()
                .map_err(|_| invalid("its port is not a number from 0 to 65535"))?;
            options
                .host(if host.is_empty() { "127.0.0.1" } else { host })
                .port(port)
        }
        (_, None) => options.host(if address.is_empty() {
            "127.0.0.1"
        } else {
            address
        }),
    };
    let (database, parameters) = rest.split_once('?').unwrap_or((rest, ""));
    if !database.is_empty() {
        options = options.database(&decoded(database));
    }
    let mut parameters = parameters
        .split('&')
        .filter_map(|parameter| parameter.split_once('='));
    parameters.try_fold(options, |options, (name, value)| {
        with_go_parameter(options, name, &decoded(value))
    })
}

/// The protocol, the address, and what follows the slash.
fn go_place(text: &str) -> Option<(&str, &str, &str)> {
    let (protocol, rest) = text.split_at(text.find(['(', '/'])?);
    let (address, rest) = match rest.strip_prefix('(') {
        Some(rest) => rest.split_once(")/")?,
        None => ("", &rest[1..]),
    };
    ["", "tcp", "tcp4", "tcp6", "unix"]
        .contains(&protocol)
        .then_some((protocol, address, rest))
}

fn with_go_parameter(
    options: MySqlConnectOptions,
    name: &str,
    value: &str,
) -> Result<MySqlConnectOptions> {
    Ok(match name {
        "charset" if options.get_collation().is_none() => {
            options.charset(value.split(',').next().unwrap_or(value))
        }
        "charset" => options,
        "collation" => options
            .charset(value.split('_').next().unwrap_or(value))
            .collation(value),
        "time_zone" => options.timezone(value.trim_matches(['\'', '"']).to_owned()),
        "allowCleartextPasswords" => options.enable_cleartext_plugin(matches!(value, "true" | "1")),
        "tls" => options.ssl_mode(match value.to_ascii_lowercase().as_str() {
            "true" | "1" => MySqlSslMode::VerifyIdentity,
            "skip-verify" => MySqlSslMode::Required,
            "preferred" => MySqlSslMode::Preferred,
            "false" | "0" => MySqlSslMode::Disabled,
            _ => {
                return Err(invalid(
                    "`tls` must be true, false, skip-verify or preferred",
                ));
            }
        }),
        // The driver's own options are in camel case. Anything else it would set as a server variable.
        _ if name.contains('_') || name == "autocommit" => {
            tracing::warn!(
                "the DSN's `{name}` is ignored; set it with `session_sql` in migrate.toml"
            );
            options
        }
        _ => options,
    })
}

fn invalid(why: &str) -> Problem {
    Problem::new(
        ErrorKind::Usage,
        format!("the MySQL DSN is not valid: {why}"),
    )
    .help("write mysql://user:password@host:3306/database or user:password@tcp(host:3306)/database")
}

#[cfg(test)]
mod tests {
    use super::*;

    crate::login::define_check!();

    #[test]
    fn urls() {
        check("mysql://app@db.example/shop", "app  db.example 3306 shop");
        check(
            "MariaDB://app:p%40%2F%25@h:7/a%20b?ssl-mode=disabled",
            "app p@/% h 7 a b",
        );
        check("mysql://app:a@b/c%d?#e@h:7/shop", "app a@b/c%d?#e h 7 shop");
        check("mysql://app:12/34@h/shop", "app 12/34 h 3306 shop");
        check(
            "mysql://app:pw@h/shop?ssl-ca=/home/a@b/ca.pem",
            "app pw h 3306 shop",
        );
        check("mysql://app:pw@h/my@shop", "app pw h 3306 my@shop");
        check("mysql://h", "root  h 3306 -");
    }

    #[test]
    fn go_dsns() {
        check(
            "app:pw@tcp(h:7)/shop?parseTime=true&charset=utf8mb4&multiStatements=true",
            "app pw h 7 shop",
        );
        check(
            "app:a@/b%41:(c)@tcp(h)/shop?loc=Europe/Oslo",
            "app a@/b%41:(c) h 3306 shop",
        );
        check("app@/shop", "app  127.0.0.1 3306 shop");
        check("tcp(:7)/shop", "root  127.0.0.1 7 shop");
        check("mysql://app:p%40@tcp(h:7)/shop", "app p@ h 7 shop");
        let options =
            connect_options("app@unix(/run/my.sock)/shop?collation=latin1_bin&charset=utf8")
                .unwrap();
        assert_eq!(options.get_socket().unwrap().to_str(), Some("/run/my.sock"));
        assert_eq!(options.get_charset(), "latin1");
    }

    #[test]
    fn errors_hold_no_password() {
        for dsn in [
            "mysql://a:hunter2@h:x/d",
            "a:hunter2@tcp(h:x)/d",
            "a:hunter2@tcp(h",
            "mysql://a:hunter2/x@h",
        ] {
            let problem = connect_options(dsn).unwrap_err();
            assert!(
                problem.kind == ErrorKind::Usage && !format!("{problem:?}").contains("hunter2"),
                "{problem:?}"
            );
        }
    }
}
