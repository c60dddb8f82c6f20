//! Reading `mysql://` and `mariadb://` URLs, and the DSNs of Go's driver.

use sqlx::mysql::{MySqlConnectOptions, MySqlDatabaseError};
use sqlx::{AssertSqlSafe, Executor, MySqlConnection, MySqlPool};

use super::dsn_parameters::{Settings, is_word};
use crate::db::dsn::{DsnContext, without_jdbc, without_prefix};
use crate::db::login::{decoded, end_of_login};
use crate::db::server_pool;
use crate::error::{ErrorKind, Result, RunError};

/// A slip in one of these must not pass for a parameter that can be ignored.
const VITAL: &str = "sql_mode time_zone charset collation foreign_key_checks unique_checks sql_log_bin \
    transaction_isolation tx_isolation sessionVariables database socket ssl-mode";

const UNKNOWN_SYSTEM_VARIABLE: u16 = 1193;

/// Opens a pool. An error never repeats the password.
pub(crate) async fn connect(dsn: &str, context: &DsnContext) -> Result<MySqlPool> {
    let mut settings = parse(dsn, context)?;
    let mut first = server_pool::first_connection(&settings.options, settings.timeout).await?;
    for parameter in std::mem::take(&mut settings.others) {
        if is_variable(&mut first, &parameter.name).await? {
            settings.set_variable(&parameter, &parameter.name, &parameter.value, context)?;
        } else {
            context.unknown(&parameter, VITAL)?;
        }
    }
    server_pool::open(first, settings.options, settings.session_sql).await
}

async fn is_variable(connection: &mut MySqlConnection, name: &str) -> Result<bool> {
    if !is_word(name) {
        return Ok(false);
    }
    let sql = AssertSqlSafe(format!("SELECT @@`{name}`"));
    let Err(error) = connection.execute(sql).await else {
        return Ok(true);
    };
    let number = error
        .as_database_error()
        .and_then(|refusal| refusal.try_downcast_ref::<MySqlDatabaseError>())
        .map(MySqlDatabaseError::number);
    if number == Some(UNKNOWN_SYSTEM_VARIABLE) {
        Ok(false)
    } else {
        Err(error.into())
    }
}

fn parse(dsn: &str, context: &DsnContext) -> Result<Settings> {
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
    let (login, place) = end_of_login(rest).map_or(("", rest), |at| (&rest[..at], &rest[at + 1..]));
    let (address, query) = place.split_once('?').unwrap_or((place, ""));
    let options = format!("mysql://{address}")
        .parse()
        .map_err(|_| invalid("its host or port cannot be read"))?;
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
    Ok((options, parameters))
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

fn invalid(why: &str) -> RunError {
    RunError::new(
        ErrorKind::Usage,
        format!("the MySQL DSN is not valid: {why}"),
    )
    .help("write mysql://user:password@host:3306/database or user:password@tcp(host:3306)/database")
}

#[cfg(test)]
mod tests {
    use super::*;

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
            let problem = connect_options(dsn).unwrap_err();
            assert!(
                problem.kind == ErrorKind::Usage && !format!("{problem:?}").contains("hunter2"),
                "{problem:?}"
            );
        }
    }
}
