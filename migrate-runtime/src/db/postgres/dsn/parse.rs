//! Reading `postgres://` URLs and libpq's keywords, with the parameters of sqlx, libpq, Go's
//! drivers, Prisma and JDBC.

use std::time::Duration;

use sqlx::postgres::PgConnectOptions;

use crate::db::dsn::{DriverParameters, DsnContext, Parameter, without_jdbc};
use crate::db::keyword_dsn::{is_keyword_dsn, read_keywords};
use crate::db::login::{decoded, end_of_login};
use crate::db::postgres::error::PostgresError;
use crate::error::Result;
use crate::support::near_miss::folded;

/// Other drivers' settings that leave statements as they are.
const IGNORED: &str = "channel_binding target_session_attrs targetServerType load_balance_hosts \
    keepalives keepalives_idle keepalives_interval keepalives_count tcpKeepAlive \
    fallback_application_name passfile sslcompression sslsni sslnegotiation sslpassword \
    gssencmode krbsrvname pgbouncer binary_parameters prepareThreshold reWriteBatchedInserts \
    stringtype loginTimeout";

#[derive(Default)]
pub(super) struct Parsed {
    driver: DriverParameters,
    /// Prisma's `schema`, which is one name as it is stored, and not a search path.
    pub schema: Option<String>,
    /// The value of the first parameter that says where bare names lead.
    path: Option<String>,
    /// Whether `ssl` or `requiressl` asks for TLS.
    wants_tls: Option<bool>,
    /// Whether another parameter than `sslmode` asks for the certificate to be checked.
    verifies: Option<bool>,
    pub timeout: Option<Duration>,
    /// The parameters that may be settings of the server.
    pub others: Vec<Parameter>,
}

pub(super) fn parse(dsn: &str, context: &DsnContext) -> Result<(PgConnectOptions, Parsed)> {
    if is_keyword_dsn(dsn) {
        parse_keywords(dsn, context)
    } else {
        parse_url(dsn, context)
    }
}

fn parse_keywords(dsn: &str, context: &DsnContext) -> Result<(PgConnectOptions, Parsed)> {
    let mut written = DriverParameters::default();
    for (keyword, value) in read_keywords(dsn)? {
        written.add(&keyword, &value);
    }
    let mut parsed = Parsed::default();
    for parameter in context.own_parameters(&written.to_query())? {
        parsed.take(parameter, context)?;
    }
    parsed.settle_tls(false);
    parsed.finish("")
}

fn parse_url(dsn: &str, context: &DsnContext) -> Result<(PgConnectOptions, Parsed)> {
    let (dsn, is_jdbc) = without_jdbc(dsn);
    let rest = dsn.split_once("://").map_or(dsn, |(_, rest)| rest);
    let (login, place) = end_of_login(rest).map_or(("", rest), |at| (&rest[..at], &rest[at + 1..]));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (address, query) = place.split_once('?').unwrap_or((place, ""));

    let mut parsed = Parsed::default();
    // As parameters they need no host beside them, which a socket's URL lacks, and `.pgpass` still
    // sees the user.
    for (name, value) in [("user", user), ("password", password)] {
        if !value.is_empty() {
            parsed.driver.add(name, &decoded(value));
        }
    }
    let parameters = context.own_parameters(&query.replace('+', " "))?;
    let has_client_key = parameters.iter().any(|parameter| parameter.key == "sslkey");
    for parameter in parameters {
        if parameter.key == "sslcert" && !has_client_key {
            // To Prisma this is the authority's certificate. A client's would be of no use without
            // its key.
            parsed.driver.add("sslrootcert", &parameter.value);
        } else {
            parsed.take(parameter, context)?;
        }
    }
    parsed.settle_tls(is_jdbc);
    parsed.finish(address)
}

impl Parsed {
    fn finish(self, address: &str) -> Result<(PgConnectOptions, Self)> {
        let url = format!("postgres://{address}?{}", self.driver.to_query());
        // The driver's own error could repeat the password.
        let options = url.parse().map_err(|_| PostgresError::InvalidDsn)?;
        Ok((options, self))
    }

    fn take(&mut self, parameter: Parameter, context: &DsnContext) -> Result<()> {
        let value = parameter.value.as_str();
        let driver = &mut self.driver;
        match parameter.key.as_str() {
            _ if parameter.name.starts_with("options[") && parameter.name.ends_with(']') => {
                driver.add(&parameter.name, value);
            }
            "host" | "hostaddr" | "port" if value.contains(',') => {
                let help = "name only the primary server";
                return Err(parameter.refused("is a list, which sqlx cannot try in turn", help));
            }
            key @ ("host" | "hostaddr" | "port" | "user" | "password" | "options" | "sslcert"
            | "sslkey") => driver.add(key, value),
            "dbname" | "database" => driver.add("dbname", value),
            "socket" => driver.add("host", value),
            "applicationname" => driver.add("application_name", value),
            "statementcachecapacity" => driver.add("statement-cache-capacity", value),
            "connecttimeout" => self.timeout = Some(Duration::from_secs(parameter.number()?)),

            "searchpath" | "currentschema" | "schema" => self.take_path(&parameter)?,
            "xstatementtimeout" => driver.add("options[statement_timeout]", value),
            "readonly" if parameter.is_on()? => {
                driver.add("options[default_transaction_read_only]", "on");
            }
            "readonly" => {}
            // The files are UTF-8 whatever the application speaks, and the server converts them.
            "clientencoding" if folded(value) == "utf8" => {}
            "clientencoding" => context.ignore(&parameter),

            "sslmode" | "sslrootcert" | "sslca" | "ssl" | "requiressl" | "sslaccept"
            | "sslfactory" | "sslidentity" => self.take_tls(&parameter)?,
            "gssencmode" if value == "require" => {
                let help = "remove it, and encrypt the connection with `sslmode=verify-full`";
                return Err(parameter.refused("asks for GSSAPI, which sqlx lacks", help));
            }

            "service" | "servicefile" => {
                let help = "write the service's host, port, user and database into the DSN";
                return Err(parameter.refused("names a service file, which is not read", help));
            }
            "replication" if matches!(parameter.is_on(), Ok(false)) => {}
            "replication" => {
                return Err(parameter.refused("asks for a replication connection", "remove it"));
            }
            _ if parameter.is_one_of(IGNORED) => context.ignore(&parameter),
            _ => self.others.push(parameter),
        }
        Ok(())
    }

    fn take_tls(&mut self, parameter: &Parameter) -> Result<()> {
        let value = parameter.value.as_str();
        let driver = &mut self.driver;
        match parameter.key.as_str() {
            "sslmode" if value == "no-verify" => driver.add("sslmode", "require"),
            "sslmode" => driver.add("sslmode", value),
            "sslrootcert" if value == "system" => {
                self.wants_tls = Some(true);
                self.verifies = Some(true);
            }
            "sslrootcert" | "sslca" => driver.add("sslrootcert", value),
            "ssl" | "requiressl" => self.wants_tls = Some(parameter.is_on()?),
            "sslaccept" => self.verifies = Some(value != "accept_invalid_certs"),
            "sslfactory" => self.verifies = Some(!value.ends_with("NonValidatingFactory")),
            // Only `sslidentity` is left.
            _ => {
                let help =
                    "give the certificate and its key as PEM files, in `sslcert` and `sslkey`";
                return Err(parameter.refused("cannot be read by sqlx", help));
            }
        }
        Ok(())
    }

    fn take_path(&mut self, parameter: &Parameter) -> Result<()> {
        let value = &parameter.value;
        if self.path.get_or_insert_with(|| value.clone()) != value {
            let help = "keep one of `search_path`, `currentSchema` and `schema`";
            return Err(parameter.refused("contradicts an earlier parameter", help));
        }
        if parameter.key == "schema" {
            self.schema = Some(value.clone());
        } else {
            self.driver.add("options[search_path]", value);
        }
        Ok(())
    }

    /// Turns the other parameters about TLS into `sslmode`. JDBC's `ssl=true` checks the
    /// certificate, and libpq's does not.
    fn settle_tls(&mut self, is_jdbc: bool) {
        let verifies = self.verifies.unwrap_or(is_jdbc);
        let mode = match (self.driver.get("sslmode"), self.wants_tls) {
            // Prisma's `sslaccept=strict` adds the check to a mode that has none.
            (None | Some("prefer" | "require"), None) if verifies && !is_jdbc => "verify-full",
            (Some(_), _) | (None, None) => return,
            (None, Some(true)) if verifies => "verify-full",
            (None, Some(true)) => "require",
            (None, Some(false)) => "disable",
        };
        self.driver.add("sslmode", mode);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;

    fn connect_options(dsn: &str) -> Result<PgConnectOptions> {
        Ok(parse(dsn, &DsnContext::without_folder())?.0)
    }

    crate::db::login::define_check!();

    #[test]
    fn tls_is_asked_for_in_many_ways() {
        for (dsn, mode) in [
            ("postgres://h/d?ssl=true", "Require"),
            ("postgres://h/d?ssl=false", "Disable"),
            ("postgres://h/d?ssl=false&sslmode=require", "Require"),
            ("postgres://h/d?sslmode=no-verify", "Require"),
            ("postgres://h/d?sslrootcert=system", "VerifyFull"),
            (
                "postgres://h/d?sslmode=require&sslaccept=strict",
                "VerifyFull",
            ),
            ("postgres://h/d?sslmode=disable&sslaccept=strict", "Disable"),
            ("jdbc:postgresql://h/d?ssl", "VerifyFull"),
            ("jdbc:postgresql://h/d?ssl=true&sslmode=require", "Require"),
            (
                "jdbc:postgresql://h/d?ssl=true&sslfactory=a.NonValidatingFactory",
                "Require",
            ),
        ] {
            let parsed = connect_options(dsn).unwrap().get_ssl_mode();
            assert_eq!(format!("{parsed:?}"), mode, "{dsn}");
        }
    }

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
    fn keywords_are_read_as_libpq_reads_them() {
        check(
            "host=h port=7 user=app password=pw dbname=shop",
            "app pw h 7 shop",
        );
        check(
            r"host = h port =7 user='a b'password='it\'s \\ @/&%41+' dbname=a\ b",
            r"a b it's \ @/&%41+ h 7 a b",
        );
        check(
            "host=old host=h\nport=7\tuser=app password=a='b sslmode='' dbname=shop",
            "app a='b h 7 shop",
        );
    }

    #[test]
    fn errors_hold_no_password() {
        for dsn in [
            "postgres://a:hunter2@h:x/d",
            "postgres://a:hunter2/x@h",
            "postgres://a:hunter2@h/d?sslmode=hunter2",
            "host=h password='hunter2",
            "host=h password=a hunter2",
            "host=h password=a hunter2 dbname=d",
            "host=h user= password=hunter2",
            "dbname=d;password=hunter2",
            "host=a,b password=hunter2",
        ] {
            let error = connect_options(dsn).unwrap_err();
            assert!(
                error.kind == ErrorKind::Usage && !format!("{error:?}").contains("hunter2"),
                "{error:?}"
            );
        }
    }
}
