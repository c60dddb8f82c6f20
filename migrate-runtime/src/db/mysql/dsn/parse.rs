//! The login and the address in a DSN, in its URL form and in that of Go's driver.

use sqlx::mysql::MySqlConnectOptions;

use super::settings::Settings;
use crate::db::dsn::{DsnContext, without_jdbc, without_prefix};
use crate::db::login::{decoded, end_of_login};
use crate::db::mysql::error::MySqlError::InvalidDsn;
use crate::error::Result;

pub(super) fn parse(dsn: &str, context: &DsnContext) -> Result<Settings> {
    let (dsn, is_jdbc) = without_jdbc(dsn);
    let rest = without_prefix(dsn, "mysql://").or_else(|| without_prefix(dsn, "mariadb://"));
    let (mut options, query) = match rest {
        // golang-migrate puts a scheme in front of a Go DSN.
        Some(rest) if !rest.contains("@tcp(") && !rest.contains("@unix(") => from_url(rest)?,
        Some(rest) => from_go(rest, decoded)?,
        None => from_go(dsn, str::to_owned)?,
    };
    if is_jdbc {
        // JDBC leaves the server's time zone alone, where sqlx would switch to UTC.
        options = options.timezone(None);
    }
    Settings::read(options, query, context)
}

/// Returns the parameters too, unread.
fn from_url(rest: &str) -> Result<(MySqlConnectOptions, &str)> {
    let (login, rest) = match end_of_login(rest) {
        Some(at) => (&rest[..at], &rest[at + 1..]),
        None => ("", rest),
    };
    let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
    let options = format!("mysql://{address}")
        .parse()
        .map_err(|_| InvalidDsn("its host or port cannot be read"))?;
    Ok((with_login(options, login, decoded), query))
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
fn from_go(dsn: &str, read_login: fn(&str) -> String) -> Result<(MySqlConnectOptions, &str)> {
    let (login, target) =
        split_go_dsn(dsn).ok_or(InvalidDsn("it has neither of the known forms"))?;
    // Go's driver leaves the server's time zone alone, where sqlx would switch to UTC.
    let options = MySqlConnectOptions::new().timezone(None);
    let mut options = target.apply_address(with_login(options, login, read_login))?;
    let (database, parameters) = target.path.split_once('?').unwrap_or((target.path, ""));
    if !database.is_empty() {
        options = options.database(&decoded(database));
    }
    Ok((options, parameters))
}

/// A password may hold `@`, so the login ends at the last one that a target follows.
fn split_go_dsn(dsn: &str) -> Option<(&str, GoTarget<'_>)> {
    for (at, _) in dsn.rmatch_indices('@') {
        if let Some(target) = GoTarget::parse(&dsn[at + 1..]) {
            return Some((&dsn[..at], target));
        }
    }
    Some(("", GoTarget::parse(dsn)?))
}

/// What follows the login in a DSN of Go's driver.
struct GoTarget<'a> {
    protocol: &'a str,
    address: &'a str,
    /// The database and the parameters.
    path: &'a str,
}

impl<'a> GoTarget<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (protocol, rest) = text.split_at(text.find(['(', '/'])?);
        if !["", "tcp", "tcp4", "tcp6", "unix"].contains(&protocol) {
            return None;
        }
        let (address, path) = match rest.strip_prefix('(') {
            Some(rest) => rest.split_once(")/")?,
            None => ("", &rest[1..]),
        };
        Some(Self {
            protocol,
            address,
            path,
        })
    }

    fn apply_address(&self, mut options: MySqlConnectOptions) -> Result<MySqlConnectOptions> {
        let address = self.address;
        if self.protocol == "unix" {
            let socket = if address.is_empty() {
                "/tmp/mysql.sock"
            } else {
                address
            };
            return Ok(options.socket(socket));
        }
        let mut host = address;
        let is_bare_ipv6 = address.ends_with(']');
        if !is_bare_ipv6 && let Some((name, port)) = address.rsplit_once(':') {
            let invalid = InvalidDsn("its port is not a number from 0 to 65535");
            options = options.port(port.parse().or(Err(invalid))?);
            host = name;
        }
        Ok(options.host(if host.is_empty() { "127.0.0.1" } else { host }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;

    fn connect_options(dsn: &str) -> Result<MySqlConnectOptions> {
        Ok(parse(dsn, &DsnContext::without_folder())?.options)
    }

    crate::db::login::define_check!();

    #[test]
    fn tls_is_asked_for_in_many_ways() {
        for (query, mode) in [
            ("tls=true", "VerifyIdentity"),
            ("tls=skip-verify", "Required"),
            ("tls=custom&x-tls-ca=ca.pem", "VerifyIdentity"),
            ("sslMode=VERIFY_CA", "VerifyCa"),
            ("useSSL=false", "Disabled"),
            ("useSSL=true&requireSSL=true", "Required"),
            ("sslaccept=strict", "VerifyIdentity"),
            (r#"ssl={"rejectUnauthorized":true}"#, "VerifyIdentity"),
        ] {
            let options = connect_options(&format!("mysql://h/d?{query}")).unwrap();
            assert_eq!(format!("{:?}", options.get_ssl_mode()), mode, "{query}");
        }
    }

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
            let error = connect_options(dsn).unwrap_err();
            assert!(
                error.kind == ErrorKind::Usage && !format!("{error:?}").contains("hunter2"),
                "{error:?}"
            );
        }
    }
}
