//! The parameters of a MySQL DSN, as sqlx, Go's driver, golang-migrate, Prisma and JDBC spell them.

use std::time::Duration;

use sqlx::mysql::{MySqlConnectOptions, MySqlSslMode};

use crate::db::dsn::{DsnContext, Parameter};
use crate::error::Result;
use crate::support::near_miss::folded;

/// Other drivers' settings that leave statements as they are.
const IGNORED: &str = "parseTime loc readTimeout writeTimeout interpolateParams maxAllowedPacket clientFoundRows \
    columnsWithAlias allowNativePasswords allowOldPasswords allowAllFiles checkConnLiveness rejectReadOnly \
    serverPubKey timeTruncate compress connectionAttributes allowPublicKeyRetrieval autoReconnect useUnicode \
    characterEncoding zeroDateTimeBehavior rewriteBatchedStatements cachePrepStmts useServerPrepStmts \
    createDatabaseIfNotExist tinyInt1isBit sslpassword timeout multiStatements allowMultiQueries";

/// The variables that the runner sets itself, because it decides when to commit.
const OF_THE_RUNNER: [&str; 2] = ["autocommit", "completion_type"];

/// What a DSN's parameters ask for.
pub(super) struct Settings {
    pub options: MySqlConnectOptions,
    pub timeout: Option<Duration>,
    /// The statements that each connection begins with.
    pub session_sql: Vec<String>,
    /// Those that may be variables of the server, as they are to Go's driver.
    pub others: Vec<Parameter>,
}

/// What several parameters decide together.
#[derive(Default)]
struct Pending {
    ssl_mode: Option<MySqlSslMode>,
    uses_tls: Option<bool>,
    requires_tls: bool,
    verifies: Option<bool>,
    has_authority: bool,
    /// The name under which golang-migrate registers the files in its `x-tls-*` parameters.
    tls_config: Option<Parameter>,
    /// JDBC converts values to this zone, and gives it to the session only if it is forced to.
    jdbc_zone: Option<Parameter>,
    forces_zone: bool,
}

impl Settings {
    pub fn read(options: MySqlConnectOptions, query: &str, context: &DsnContext) -> Result<Self> {
        let mut settings = Self {
            options,
            timeout: None,
            session_sql: Vec::new(),
            others: Vec::new(),
        };
        let mut pending = Pending::default();
        let parameters = context.own_parameters(query)?;
        let has_client_key = parameters.iter().any(|parameter| parameter.key == "sslkey");
        for mut parameter in parameters {
            if parameter.key == "sslcert" && !has_client_key {
                // To Prisma this is the authority's certificate. A client's would be of no use without its key.
                parameter.key = "sslca".into();
            }
            if let Some(parameter) = pending.take(parameter)? {
                settings.take(parameter, context)?;
            }
        }
        if let Some(mode) = pending.tls_mode()? {
            settings.options = settings.options.ssl_mode(mode);
        }
        match pending.jdbc_zone {
            Some(zone) if pending.forces_zone => {
                settings.options = settings.options.timezone(zone.value);
            }
            Some(zone) => context.ignore(&zone),
            None => {}
        }
        Ok(settings)
    }

    fn take(&mut self, parameter: Parameter, context: &DsnContext) -> Result<()> {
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
            _ => self.others.push(parameter),
        }
        Ok(())
    }

    /// Has each connection set a variable. The value is a number, a word or a text, and never an expression.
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
            let help = "write a plain name and value, or put a SET statement into `session_sql` in migrate.toml";
            return Err(parameter.refused("is not a plain setting", help));
        }
        if OF_THE_RUNNER.contains(&name) {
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

impl Pending {
    /// Gives the parameter back if there is more to do with it.
    fn take(&mut self, parameter: Parameter) -> Result<Option<Parameter>> {
        let value = folded(&parameter.value);
        match parameter.key.as_str() {
            "sslmode" => self.ssl_mode = Some(ssl_mode(&parameter)?),
            "tls" => match value.as_str() {
                "true" | "1" => self.ssl_mode = Some(MySqlSslMode::VerifyIdentity),
                "skipverify" => self.ssl_mode = Some(MySqlSslMode::Required),
                "preferred" => self.ssl_mode = Some(MySqlSslMode::Preferred),
                "false" | "0" => self.ssl_mode = Some(MySqlSslMode::Disabled),
                _ => self.tls_config = Some(parameter),
            },
            // Node's driver takes a JSON object.
            "ssl" if value == "rejectunauthorizedtrue" => self.verifies = Some(true),
            "ssl" if value == "rejectunauthorizedfalse" => self.requires_tls = true,
            "ssl" | "usessl" => self.uses_tls = Some(parameter.is_on()?),
            "requiressl" => self.requires_tls = parameter.is_on()?,
            "verifyservercertificate" if parameter.is_on()? => {
                self.ssl_mode.get_or_insert(MySqlSslMode::VerifyCa);
            }
            "verifyservercertificate" => self.verifies = Some(false),
            "trustservercertificate" | "xtlsinsecureskipverify" => {
                self.verifies = Some(!parameter.is_on()?);
            }
            "sslaccept" => {
                self.requires_tls = true;
                self.verifies = Some(value != "acceptinvalidcerts");
            }
            "servertimezone" | "connectiontimezone" => self.jdbc_zone = Some(parameter),
            "forceconnectiontimezonetosession" => self.forces_zone = parameter.is_on()?,
            key => {
                self.has_authority |= key == "xtlsca";
                return Ok(Some(parameter));
            }
        }
        Ok(None)
    }

    fn tls_mode(&self) -> Result<Option<MySqlSslMode>> {
        if let Some(config) = &self.tls_config {
            if !self.has_authority && self.verifies.is_none() {
                let help = "write true, false, skip-verify or preferred, or give `x-tls-ca`";
                return Err(config.refused("names a configuration inside a Go program", help));
            }
            return Ok(Some(match self.verifies {
                Some(false) => MySqlSslMode::Required,
                _ => MySqlSslMode::VerifyIdentity,
            }));
        }
        Ok(match (self.ssl_mode, self.uses_tls) {
            (Some(mode), _) => Some(mode),
            (None, Some(false)) => Some(MySqlSslMode::Disabled),
            _ if self.verifies == Some(true) => Some(MySqlSslMode::VerifyIdentity),
            (None, Some(true)) => Some(MySqlSslMode::Required),
            _ if self.requires_tls => Some(MySqlSslMode::Required),
            (None, None) => None,
        })
    }
}

fn ssl_mode(parameter: &Parameter) -> Result<MySqlSslMode> {
    Ok(match folded(&parameter.value).as_str() {
        "disabled" | "disable" => MySqlSslMode::Disabled,
        "preferred" | "prefer" => MySqlSslMode::Preferred,
        "required" | "require" | "trust" => MySqlSslMode::Required,
        "verifyca" => MySqlSslMode::VerifyCa,
        "verifyidentity" | "verifyfull" => MySqlSslMode::VerifyIdentity,
        _ => {
            let help = "write disabled, preferred, required, verify_ca or verify_identity";
            return Err(parameter.refused("is not a mode", help));
        }
    })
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
