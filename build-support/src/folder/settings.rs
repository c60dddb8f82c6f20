//! `migrate.toml`.

use std::collections::HashMap;
use std::path::Path;

use migrate_plan::sql::Span;
use migrate_plan::{DEFAULT_HISTORY_TABLE, Dialect, Name, Version};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::glob;
use crate::diagnostic::{Diagnostic, Finding, Severity, closest, did_you_mean};
use crate::lints;
use crate::source::Source;

pub(crate) const FILE_NAME: &str = "migrate.toml";

/// What PostgreSQL's 63 bytes leave beside the runner's longest suffix.
const TABLE_BYTES: usize = 47;

const KEYS: &[&str] = &[
    "dialects",
    "legacy_through",
    "table",
    "external_tables",
    "ignore",
    "ignore_markers",
    "ignore_histories",
    "session_sql",
    "allow_newer_database",
    "allow_out_of_order",
    "allow_incomplete_backup",
    "lints",
];

pub(crate) struct Config {
    /// The part that goes into the plan.
    pub settings: migrate_plan::Settings,
    pub legacy_through: Option<Version>,
    pub external_tables: Vec<String>,
    pub ignore: Vec<String>,
    ignore_markers: Vec<String>,
    /// The levels that `[lints]` sets; `None` is "allow".
    pub lints: HashMap<&'static str, Option<Severity>>,
}

/// The history table that a folder's `migrate.toml` names, or the default. `None` if that file is missing or invalid.
pub fn history_table(folder: &Path) -> Option<Name> {
    Config::read(folder)
        .ok()
        .map(|config| config.settings.table)
}

/// What a folder's `migrate.toml` says, whether or not its SQL files check. `None` if that file is missing or invalid.
pub fn settings(folder: &Path) -> Option<migrate_plan::Settings> {
    Config::read(folder).ok().map(|config| config.settings)
}

type Value<'a> = Spanned<DeValue<'a>>;

impl Default for Config {
    fn default() -> Self {
        let settings = migrate_plan::Settings {
            dialects: Vec::new(),
            table: Name::bare(DEFAULT_HISTORY_TABLE),
            session_sql: Vec::new(),
            allow_newer_database: false,
            allow_out_of_order: false,
            allow_incomplete_backup: false,
            ignore_histories: Vec::new(),
        };
        Self {
            settings,
            legacy_through: None,
            external_tables: Vec::new(),
            ignore: Vec::new(),
            ignore_markers: Vec::new(),
            lints: HashMap::new(),
        }
    }
}

impl Config {
    pub fn read(folder: &Path) -> Result<Self, Vec<Diagnostic>> {
        let path = folder.join(FILE_NAME);
        if !folder.is_dir() {
            let help = "correct the path, or make the folder with `cargo migrate init`";
            return Err(vec![Diagnostic::of_file(
                folder,
                "settings",
                "this migration folder does not exist",
                help,
            )]);
        }
        if !path.exists() {
            let help = "run `cargo migrate init`, or create it with a line such as `dialects = [\"postgres\"]`";
            return Err(vec![Diagnostic::of_file(
                &path,
                "settings",
                "the folder has no `migrate.toml`",
                help,
            )]);
        }
        let source = Source::read(&path).map_err(|diagnostic| vec![*diagnostic])?;
        Self::parse(&source.text).map_err(|findings| {
            findings
                .into_iter()
                .map(|finding| finding.locate(&source))
                .collect()
        })
    }

    fn parse(text: &str) -> Result<Self, Vec<Finding>> {
        let table = DeTable::parse(text).map_err(|error| {
            let span = error
                .span()
                .map_or_else(Span::default, |range| Span::new(range.start, range.end));
            vec![Finding::error(
                "settings",
                span,
                format!("this is not valid TOML: {}", error.message()),
                "write each setting as `key = value`, with text in double quotes",
            )]
        })?;
        let (mut config, mut findings) = (Self::default(), Vec::new());
        for (key, value) in table.get_ref() {
            match (key.get_ref().as_ref(), value.get_ref()) {
                ("lints", DeValue::Table(levels)) => {
                    findings.extend(
                        levels
                            .iter()
                            .filter_map(|(rule, level)| config.set_lint(rule, level).err()),
                    );
                }
                (name, _) if KEYS.contains(&name) => findings.extend(config.set(name, value).err()),
                (name, _) => {
                    let all = format!("the settings are {}", KEYS.join(", "));
                    let help = did_you_mean(closest(name, KEYS.iter().copied()), &all);
                    findings.push(fault(key, format!("there is no setting `{name}`"), help));
                }
            }
        }
        if findings.is_empty() && config.settings.dialects.is_empty() {
            let help = "add `dialects = [\"postgres\"]`, with any of \"postgres\", \"mysql\" and \"sqlite\"";
            findings.push(Finding::error(
                "settings",
                Span::default(),
                "`dialects` names no database",
                help,
            ));
        }
        Finding::sort(&mut findings);
        if findings.is_empty() {
            Ok(config)
        } else {
            Err(findings)
        }
    }

    fn set(&mut self, key: &str, value: &Value<'_>) -> Result<(), Finding> {
        let wrong = |example: &str| {
            fault(
                value,
                format!("`{key}` cannot have this value"),
                format!("write it like `{key} = {example}`"),
            )
        };
        let list = |example| strings(value).ok_or_else(|| wrong(example));
        let switch = || value.get_ref().as_bool().ok_or_else(|| wrong("true"));
        match key {
            "dialects" => {
                for name in list("[\"postgres\", \"sqlite\"]")? {
                    let unknown = || {
                        fault(
                            value,
                            format!("there is no dialect `{name}`"),
                            "choose from \"postgres\", \"mysql\" (also for MariaDB) and \"sqlite\"",
                        )
                    };
                    let dialect = dialect_named(&name).ok_or_else(unknown)?;
                    if !self.settings.dialects.contains(&dialect) {
                        self.settings.dialects.push(dialect);
                    }
                }
            }
            "legacy_through" => {
                let version = match value.get_ref() {
                    DeValue::Integer(number) if number.radix() == 10 => {
                        Version::parse(number.as_str())
                    }
                    DeValue::String(text) => {
                        Version::parse(text).or_else(|| Version::of_migration(text))
                    }
                    _ => None,
                };
                self.legacy_through = Some(version.ok_or_else(|| {
                    wrong("42`, or in quotes where it has dots or dashes: `\"1.10\"")
                })?);
            }
            "table" => {
                let name = value.get_ref().as_str().and_then(table_name);
                self.settings.table =
                    name.ok_or_else(|| wrong("\"app_migrations\"` or `\"ops.app_migrations\""))?;
                if self.settings.table.name.len() > TABLE_BYTES {
                    let help = format!(
                        "keep it within {TABLE_BYTES} bytes, since the runner's other tables add a suffix to it"
                    );
                    return Err(fault(value, "the history table's name is too long", help));
                }
            }
            "external_tables" => self.external_tables = list("[\"audit_*\"]")?,
            "ignore" => self.ignore = list("[\"seed.sql\"]")?,
            "ignore_markers" => self.ignore_markers = list("[\"0007_orders.sql\"]")?,
            "ignore_histories" => self.settings.ignore_histories = list("[\"knex_migrations\"]")?,
            "session_sql" => self.settings.session_sql = list("[\"SET lock_timeout = '5s'\"]")?,
            "allow_newer_database" => self.settings.allow_newer_database = switch()?,
            "allow_out_of_order" => self.settings.allow_out_of_order = switch()?,
            "allow_incomplete_backup" => self.settings.allow_incomplete_backup = switch()?,
            _ => return Err(wrong("{ blocking-index = \"deny\" }")),
        }
        Ok(())
    }

    fn set_lint(
        &mut self,
        rule: &Spanned<impl AsRef<str>>,
        level: &Value<'_>,
    ) -> Result<(), Finding> {
        let name = rule.get_ref().as_ref();
        if KEYS.contains(&name) {
            return Err(fault(
                rule,
                format!("`{name}` is a setting, but stands under `[lints]`"),
                "move it above the `[lints]` line",
            ));
        }
        let known = lints::named(name)
            .map_err(|help| fault(rule, format!("there is no lint `{name}`"), help))?;
        let severity = match level.get_ref().as_str() {
            Some("allow") => None,
            Some("warn") => Some(Severity::Warning),
            Some("deny") => Some(Severity::Error),
            _ => {
                return Err(fault(
                    level,
                    "this is not a lint level",
                    "write \"allow\", \"warn\" or \"deny\"",
                ));
            }
        };
        self.lints.insert(known, severity);
        Ok(())
    }

    /// Whether the user has said that the file at `path` is to run, whatever it seems to be marked as.
    pub fn ignores_markers(&self, path: &str) -> bool {
        let name = path.rsplit('/').next().unwrap_or(path);
        self.ignore_markers
            .iter()
            .any(|pattern| glob::matches(pattern, path) || glob::matches(pattern, name))
    }

    /// The end of a help text. It needs no edit to the file, which may be locked.
    pub fn how_to_ignore_markers(path: &str) -> String {
        format!(
            "or, to run it as if it were not so marked, add `ignore_markers = [{path:?}]` to migrate.toml"
        )
    }

    pub fn is_legacy(&self, version: &Version) -> bool {
        self.legacy_through
            .as_ref()
            .is_some_and(|limit| version.is_within(limit))
    }
}

pub(crate) fn dialect_named(name: &str) -> Option<Dialect> {
    match name.trim().to_ascii_lowercase().as_str() {
        "postgres" | "postgresql" => Some(Dialect::Postgres),
        "mysql" | "mariadb" => Some(Dialect::MySql),
        "sqlite" | "sqlite3" => Some(Dialect::Sqlite),
        _ => None,
    }
}

fn table_name(text: &str) -> Option<Name> {
    let parts: Vec<_> = text
        .split('.')
        .map(|part| part.trim().trim_matches(['"', '`']))
        .collect();
    match parts[..] {
        _ if parts
            .iter()
            .any(|part| part.is_empty() || part.contains('\0')) =>
        {
            None
        }
        [name] => Some(Name::bare(name)),
        [schema, name] => Some(Name::qualified(schema, name)),
        _ => None,
    }
}

/// A list of strings, or one string alone.
fn strings(value: &Value<'_>) -> Option<Vec<String>> {
    match value.get_ref() {
        DeValue::String(only) => Some(vec![only.to_string()]),
        DeValue::Array(items) => items
            .iter()
            .map(|item| item.get_ref().as_str().map(str::to_owned))
            .collect(),
        _ => None,
    }
}

fn fault<T>(place: &Spanned<T>, message: impl Into<String>, help: impl Into<String>) -> Finding {
    Finding::error(
        "settings",
        Span::new(place.span().start, place.span().end),
        message,
        help,
    )
}
