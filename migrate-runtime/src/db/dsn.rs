//! What the DSNs of all three databases share: each parameter is honoured, refused, or reported as
//! ignored.
//!
//! No message holds a parameter's value, which may be a password.

use migrate_plan::Name;

use super::connect_error::DsnError;
use super::login::decoded;
use crate::error::{Result, RunError};
use crate::support::near_miss::{folded, resembles};
use crate::support::warnings::Warnings;

/// Settings of golang-migrate, Prisma and pools that mean nothing here, on any database.
const OF_OTHER_TOOLS: &str = "x-multi-statement x-multi-statement-max-size x-no-lock \
    x-no-tx-wrap connection_limit pool_timeout socket_timeout max_idle_connection_lifetime \
    max_connection_lifetime statement_cache_size";

/// What to do if a SQLite database's file does not exist.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Missing {
    Create,
    /// Open an empty database in memory, for a command that writes nothing.
    UseEmpty,
    Refuse,
}

/// One `name=value` of a DSN.
pub(crate) struct Parameter {
    pub name: String,
    pub value: String,
    /// The name in lower case and without punctuation, to match on.
    pub key: String,
    /// Its place among the parameters, from 1.
    position: usize,
    /// If set, its name is not shown: it may be the rest of a password with an unescaped `&`.
    follows_secret: bool,
}

/// Reads the part of a DSN after its `?`.
pub(crate) fn parameters(query: &str) -> Vec<Parameter> {
    let mut parameters = Vec::new();
    let mut follows_secret = false;
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = decoded(name);
        let key = folded(&name);
        let is_secret = key.contains("pass") || key.ends_with("key") || value.starts_with("key");
        parameters.push(Parameter {
            name,
            value: decoded(value),
            key,
            position: parameters.len() + 1,
            follows_secret,
        });
        follows_secret |= is_secret;
    }
    parameters
}

impl Parameter {
    /// Whether it has one of `names`, which are separated by spaces.
    pub fn is_one_of(&self, names: &str) -> bool {
        names.split(' ').any(|name| folded(name) == self.key)
    }

    /// Its value as a switch. A name with no value switches on.
    #[cfg(any(feature = "postgres", feature = "mysql"))]
    pub fn is_on(&self) -> Result<bool> {
        match self.value.to_ascii_lowercase().as_str() {
            "" | "1" | "true" | "yes" | "on" => Ok(true),
            "0" | "false" | "no" | "off" => Ok(false),
            _ => Err(self.refused("is not a switch", "write true or false")),
        }
    }

    #[cfg(any(feature = "postgres", feature = "mysql"))]
    pub fn number(&self) -> Result<u64> {
        self.value
            .parse()
            .map_err(|_| self.refused("is not a whole number", "write only digits"))
    }

    /// The error for this parameter; `reason` reads as in "the DSN's `name` {reason}".
    pub fn refused(&self, reason: &str, help: &str) -> RunError {
        let error = DsnError::RefusedParameter {
            name: self.name.clone(),
            reason: reason.to_owned(),
            help: help.to_owned(),
        };
        error.into()
    }
}

/// The parameters that sqlx reads by itself, under the names it has for them.
#[derive(Default)]
#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub(crate) struct DriverParameters(Vec<(String, String)>);

#[cfg(any(feature = "postgres", feature = "sqlite"))]
impl DriverParameters {
    pub fn add(&mut self, name: &str, value: &str) {
        self.0.push((name.to_owned(), value.to_owned()));
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        let (_, value) = self.0.iter().rfind(|(known, _)| known == name)?;
        Some(value)
    }

    pub fn to_query(&self) -> String {
        use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

        let encoded = |text| utf8_percent_encode(text, NON_ALPHANUMERIC);
        let mut pairs = Vec::new();
        for (name, value) in &self.0 {
            pairs.push(format!("{}={}", encoded(name), encoded(value)));
        }
        pairs.join("&")
    }
}

/// What a DSN is read against, and where its warnings go.
#[derive(Clone)]
pub(crate) struct DsnContext {
    /// The history table of the migrations that will run.
    pub history_table: Name,
    /// Whether the application goes on to use the pool, and so expects the driver's own defaults.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub pool_is_for_application: bool,
    pub warnings: Warnings,
}

impl DsnContext {
    /// For a caller that has no folder at hand.
    pub fn without_folder() -> Self {
        Self {
            history_table: Name::bare(migrate_plan::DEFAULT_HISTORY_TABLE),
            pool_is_for_application: true,
            warnings: Warnings::default(),
        }
    }

    /// Deals with the parameters that are the same for every database, and returns the others.
    pub fn own_parameters(&self, query: &str) -> Result<Vec<Parameter>> {
        let mut own = Vec::new();
        for parameter in parameters(query) {
            if parameter.is_one_of("x-migrations-table") {
                self.check_history_table(&parameter)?;
            } else if parameter.is_one_of(OF_OTHER_TOOLS) {
                self.ignore(&parameter);
            } else if !parameter.is_one_of("x-migrations-table-quoted") {
                own.push(parameter);
            }
        }
        Ok(own)
    }

    /// Only migrate.toml can move the history. If a DSN could, an application that starts with a
    /// pool of its own would find no history, and apply everything again.
    fn check_history_table(&self, parameter: &Parameter) -> Result<()> {
        if parameter.value.replace('"', "") == self.history_table.to_string() {
            return Ok(());
        }
        Err(parameter.refused(
            &format!("names another history table than `{}`", self.history_table),
            "name that table with `table` in migrate.toml, and remove the parameter",
        ))
    }

    /// For a known parameter whose loss changes neither where nor how statements run.
    pub fn ignore(&self, parameter: &Parameter) {
        self.warnings
            .add(format!("the DSN's `{}` is ignored", parameter.name));
    }

    /// For a parameter that neither we nor the server know. It is refused if it looks like one of
    /// `vital`, the names, separated by spaces, that say where or how statements run.
    pub fn unknown(&self, parameter: &Parameter, vital: &str) -> Result<()> {
        let label = if parameter.follows_secret {
            format!("parameter number {}", parameter.position)
        } else {
            format!("`{}`", parameter.name)
        };
        let mut vital = vital.split(' ').chain(["x-migrations-table"]);
        if let Some(meant) = vital.find(|name| resembles(&parameter.name, name)) {
            if folded(meant) == parameter.key {
                return Err(DsnError::ForeignParameter { label }.into());
            }
            let meant = meant.to_owned();
            return Err(DsnError::MistypedParameter { label, meant }.into());
        }
        self.warnings
            .add(format!("the DSN's {label} is not known, and is ignored"));
        Ok(())
    }
}

/// The DSN without JDBC's prefix, and whether it had one.
pub(crate) fn without_jdbc(dsn: &str) -> (&str, bool) {
    match without_prefix(dsn, "jdbc:") {
        Some(rest) if !rest.contains("@tcp(") => (rest, true),
        _ => (dsn, false),
    }
}

/// As `strip_prefix`, in any letter case.
pub(crate) fn without_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}
