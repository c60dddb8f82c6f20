//! The parameters of a MySQL DSN, as sqlx, Go's driver, golang-migrate, Prisma and JDBC write them.

use std::time::Duration;

use sqlx::mysql::MySqlConnectOptions;

use super::tls::TlsParameters;
use crate::db::dsn::{DsnContext, Parameter};
use crate::error::Result;

/// Other drivers' settings that leave statements as they are.
const IGNORED: &str = "parseTime loc readTimeout writeTimeout interpolateParams maxAllowedPacket \
    clientFoundRows columnsWithAlias allowNativePasswords allowOldPasswords allowAllFiles \
    checkConnLiveness rejectReadOnly serverPubKey timeTruncate compress connectionAttributes \
    allowPublicKeyRetrieval autoReconnect useUnicode characterEncoding zeroDateTimeBehavior \
    rewriteBatchedStatements cachePrepStmts useServerPrepStmts createDatabaseIfNotExist \
    tinyInt1isBit sslpassword timeout multiStatements allowMultiQueries";

/// The variables that the runner sets itself, because it decides when to commit.
const RUNNER_VARIABLES: [&str; 2] = ["autocommit", "completion_type"];

/// What a DSN's parameters ask for.
pub(super) struct Settings {
    pub options: MySqlConnectOptions,
    pub timeout: Option<Duration>,
    /// The statements that each connection begins with.
    pub session_sql: Vec<String>,
    /// The parameters that we do not know. Go's driver takes them for variables of the server.
    pub possible_variables: Vec<Parameter>,
}

impl Settings {
    pub fn read(options: MySqlConnectOptions, query: &str, context: &DsnContext) -> Result<Self> {
        let mut settings = Self {
            options,
            timeout: None,
            session_sql: Vec::new(),
            possible_variables: Vec::new(),
        };
        let mut tls = TlsParameters::default();
        // JDBC converts values to this zone, and gives it to the session only if it is forced to.
        let mut jdbc_zone = None;
        let mut forces_zone = false;
        let parameters = context.own_parameters(query)?;
        let has_client_key = parameters.iter().any(|parameter| parameter.key == "sslkey");
        for mut parameter in parameters {
            if parameter.key == "sslcert" && !has_client_key {
                // To Prisma this is the authority's certificate. A client's would be of no use
                // without its key.
                parameter.key = "sslca".into();
            }
            let Some(parameter) = tls.take(parameter)? else {
                continue;
            };
            match parameter.key.as_str() {
                "servertimezone" | "connectiontimezone" => jdbc_zone = Some(parameter),
                "forceconnectiontimezonetosession" => forces_zone = parameter.is_on()?,
                _ => settings.take_for_connection(parameter, context)?,
            }
        }
        if let Some(mode) = tls.mode()? {
            settings.options = settings.options.ssl_mode(mode);
        }
        match jdbc_zone {
            Some(zone) if forces_zone => {
                settings.options = settings.options.timezone(zone.value);
            }
            Some(zone) => context.ignore(&zone),
            None => {}
        }
        Ok(settings)
    }

    fn take_for_connection(&mut self, parameter: Parameter, context: &DsnContext) -> Result<()> {
        let value = parameter.value.as_str();
        let options = self.options.clone();
        self.options = match parameter.key.as_str() {
            "user" => options.username(value),
            "password" => options.password(value),
            "host" => options.host(value),
            "port" => match value.parse() {
                Ok(port) => options.port(port),
                Err(_) => return Err(parameter.refused("is no port", "write a number up to 65535")),
            },
            "database" | "dbname" => options.database(value),
            "socket" | "unixsocket" | "localsocket" | "socketpath" => {
                options.socket(value.trim_matches(['(', ')']))
            }
            "charset" if options.get_collation().is_some() => options,
            "charset" => options.charset(value.split(',').next().unwrap_or(value)),
            "collation" | "connectioncollation" => options
                .charset(value.split('_').next().unwrap_or(value))
                .collation(value),
            "timezone" => options.timezone(value.trim_matches(['\'', '"']).to_owned()),
            "sslca" | "xtlsca" | "serversslcert" => options.ssl_ca(value),
            "sslcert" | "xtlscert" => options.ssl_client_cert(value),
            "sslkey" | "xtlskey" => options.ssl_client_key(value),
            "tlssniservername" => options.tls_sni_servername(value),
            "allowcleartextpasswords" => options.enable_cleartext_plugin(parameter.is_on()?),
            "statementcachecapacity" => {
                options.statement_cache_capacity(parameter.number()? as usize)
            }
            _ => return self.take_for_session(parameter, context),
        };
        Ok(())
    }

    fn take_for_session(&mut self, parameter: Parameter, context: &DsnContext) -> Result<()> {
        match parameter.key.as_str() {
            // Prisma counts seconds, and JDBC milliseconds.
            "connecttimeout" if parameter.name.contains('_') => {
                self.timeout = Some(Duration::from_secs(parameter.number()?));
            }
            "connecttimeout" => self.timeout = Some(Duration::from_millis(parameter.number()?)),
            // sqlx always allows several statements.
            "multistatements" | "allowmultiqueries" if parameter.is_on()? => {}
            "sessionvariables" => {
                for assignment in assignments(&parameter.value) {
                    let Some((name, value)) = assignment.split_once('=') else {
                        return Err(
                            parameter.refused("cannot be read", "write name=value,name=value")
                        );
                    };
                    self.set_variable(&parameter, name.trim(), value.trim(), context)?;
                }
            }
            "initsql" | "initcommand" | "xstatementtimeout" | "transactionisolation"
                if parameter.name != "transaction_isolation" =>
            {
                let help = "remove it, and put a SET statement into `session_sql` in migrate.toml";
                return Err(parameter.refused("would change how statements run", help));
            }
            "sslidentity" => {
                let help =
                    "give the certificate and its key as PEM files, in `ssl-cert` and `ssl-key`";
                return Err(parameter.refused("cannot be read by sqlx", help));
            }
            "schema" | "currentschema" | "searchpath"
                if self.options.get_database() != Some(&parameter.value) =>
            {
                let help = "on MySQL a schema is a database: name it after the `/`";
                return Err(parameter.refused("names another schema than its database", help));
            }
            "schema" | "currentschema" | "searchpath" => {}
            _ if parameter.is_one_of(IGNORED) => context.ignore(&parameter),
            _ => self.possible_variables.push(parameter),
        }
        Ok(())
    }

    /// Has each connection set a variable. The value is a number, a word or a text, and never an
    /// expression.
    pub fn set_variable(
        &mut self,
        parameter: &Parameter,
        name: &str,
        value: &str,
        context: &DsnContext,
    ) -> Result<()> {
        let name = name.trim_start_matches("@@").to_ascii_lowercase();
        let name = name.trim_start_matches("session.");
        let is_quoted = value.starts_with(['\'', '"']);
        let is_expression = !is_quoted && value.contains(['(', '@']);
        if !is_word(name.trim_start_matches('@')) || is_expression || value.contains('\\') {
            let help = "write a plain name and value, or put a SET statement into `session_sql` \
                        in migrate.toml";
            return Err(parameter.refused("is not a plain setting", help));
        }
        if RUNNER_VARIABLES.contains(&name) {
            let warning =
                format!("the DSN's `{name}` is ignored: the runner decides when to commit");
            context.warnings.add(warning);
            return Ok(());
        }
        let value = if is_word(value) || value.parse::<f64>().is_ok() {
            value.to_owned()
        } else {
            format!("'{}'", value.trim_matches(['\'', '"']).replace('\'', "''"))
        };
        self.session_sql.push(format!("SET {name} = {value}"));
        if name == "sql_mode" {
            // A file's session otherwise drops the modes that it takes for sqlx's additions.
            self.session_sql
                .push("SET @migrate_sql_mode_is_chosen = 1".into());
        }
        Ok(())
    }
}

pub(super) fn is_word(text: &str) -> bool {
    let is_letter = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    !text.is_empty() && text.chars().all(is_letter)
}

/// The items of JDBC's list, which commas or semicolons separate outside quotes.
fn assignments(list: &str) -> impl Iterator<Item = &str> {
    let mut in_quotes = false;
    let is_separator = move |letter: char| {
        in_quotes ^= matches!(letter, '\'' | '"');
        !in_quotes && matches!(letter, ',' | ';')
    };
    list.split(is_separator).filter(|item| !item.is_empty())
}
