//! Reading `postgres://` URLs, with the parameters of sqlx, libpq, Go's drivers, Prisma and JDBC.

use std::time::Duration;

use migrate_plan::Dialect;
use sqlx::postgres::PgConnectOptions;
use sqlx::{PgConnection, PgPool};

use super::error::PostgresError;
use super::locale;
use crate::db::dsn::{DriverParameters, DsnContext, Parameter, without_jdbc};
use crate::db::login::{decoded, end_of_login};
use crate::db::server_pool;
use crate::error::Result;
use crate::support::near_miss::folded;
use crate::support::sql::{identifier, literal};

/// A parameter that looks like a typing mistake for one of these is refused, and not ignored.
const VITAL: &str = "search_path schema currentSchema options dbname database hostaddr socket \
    sslmode sslrootcert timezone";

/// Other drivers' settings that leave statements as they are.
const IGNORED: &str = "channel_binding target_session_attrs targetServerType load_balance_hosts \
    keepalives keepalives_idle keepalives_interval keepalives_count tcpKeepAlive \
    fallback_application_name passfile sslcompression sslsni sslnegotiation sslpassword \
    gssencmode krbsrvname pgbouncer binary_parameters prepareThreshold reWriteBatchedInserts \
    stringtype loginTimeout";

/// sqlx sends its own values for these, and those win over `options`.
const SET_BY_SQLX: [&str; 3] = ["timezone", "datestyle", "extra_float_digits"];

/// Opens a pool. An error never repeats the password.
pub(crate) async fn connect(dsn: &str, context: &DsnContext) -> Result<PgPool> {
    let (mut options, parsed) = parse(dsn, context)?;
    let mut first = server_pool::first_connection(&options, parsed.timeout).await?;
    for parameter in &parsed.others {
        if is_setting(&mut first, &parameter.name).await? {
            options = options.options([(&parameter.name, &parameter.value)]);
        } else {
            context.unknown(parameter, VITAL)?;
        }
    }
    let mut settings = startup_settings(options.get_options().unwrap_or_default());
    settings.retain(|(name, _)| SET_BY_SQLX.contains(&name.as_str()));
    if !context.pool_is_for_application {
        // A file must mean what it means under psql, unless the DSN says otherwise.
        let mut of_database = locale::hidden_by_driver(&mut first).await?;
        of_database.retain(|(name, _)| settings.iter().all(|(given, _)| given != name));
        settings.extend(of_database);
    }
    // Prisma sets its schema after connecting, which also works behind a pooler.
    if let Some(schema) = &parsed.schema {
        settings.push(("search_path".into(), identifier(Dialect::Postgres, schema)));
    }
    let session_sql = settings.iter().map(|(name, value)| {
        let value = literal(Dialect::Postgres, value);
        format!("SELECT pg_catalog.set_config('{name}', {value}, false)")
    });
    server_pool::open(first, options, session_sql.collect()).await
}

/// Go's drivers hand every parameter that they do not know to the server, as a setting.
async fn is_setting(connection: &mut PgConnection, name: &str) -> Result<bool> {
    if name.contains('.') {
        return Ok(true);
    }
    let query = sqlx::query_scalar("SELECT pg_catalog.current_setting($1, true) IS NOT NULL");
    let query = query.persistent(false).bind(name);
    Ok(query.fetch_one(connection).await?)
}

/// The `-c name=value` and `--name=value` in `options`, where a backslash keeps a space inside a
/// word.
fn startup_settings(options: &str) -> Vec<(String, String)> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut letters = options.chars();
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => word.extend(letters.next()),
            _ if letter.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(letter),
        }
    }
    words.push(word);
    let setting = |word: &String| {
        let (name, value) = word.split_once('=')?;
        let name = name.trim_start_matches("-c").trim_start_matches("--");
        Some((name.to_lowercase().replace('-', "_"), value.to_owned()))
    };
    words.iter().filter_map(setting).collect()
}

#[derive(Default)]
struct Parsed {
    driver: DriverParameters,
    /// Prisma's `schema`, which is one name as it is stored, and not a search path.
    schema: Option<String>,
    /// The value of the first parameter that says where bare names lead.
    path: Option<String>,
    /// Whether `ssl` or `requiressl` asks for TLS.
    wants_tls: Option<bool>,
    /// Whether another parameter than `sslmode` asks for the certificate to be checked.
    verifies: Option<bool>,
    timeout: Option<Duration>,
    /// The parameters that may be settings of the server.
    others: Vec<Parameter>,
}

fn parse(dsn: &str, context: &DsnContext) -> Result<(PgConnectOptions, Parsed)> {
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
    let url = format!("postgres://{address}?{}", parsed.driver.to_query());
    // The driver's own error could repeat the password.
    let options = url.parse().map_err(|_| PostgresError::InvalidDsn)?;
    Ok((options, parsed))
}

impl Parsed {
    fn take(&mut self, parameter: Parameter, context: &DsnContext) -> Result<()> {
        let value = parameter.value.as_str();
        let driver = &mut self.driver;
        match parameter.key.as_str() {
            _ if parameter.name.starts_with("options[") && parameter.name.ends_with(']') => {
                driver.add(&parameter.name, value);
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
    fn errors_hold_no_password() {
        for dsn in [
            "postgres://a:hunter2@h:x/d",
            "postgres://a:hunter2/x@h",
            "postgres://a:hunter2@h/d?sslmode=hunter2",
        ] {
            let error = connect_options(dsn).unwrap_err();
            assert!(
                error.kind == ErrorKind::Usage && !format!("{error:?}").contains("hunter2"),
                "{error:?}"
            );
        }
    }
}
