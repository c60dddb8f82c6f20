//! Reads `migrate.toml`.

use std::path::Path;

use migrate_plan::sql::Span;
use migrate_plan::{Dialect, Name, Version};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::decode::read_source;
use crate::diagnostic::{Diagnostic, Finding, Severity};
use crate::folder::config::{Config, FILE_NAME, dialect_named};
use crate::lints;
use crate::suggest::{closest, did_you_mean};

/// What PostgreSQL's 63 bytes leave beside the runner's longest suffix.
pub(crate) const TABLE_BYTES: usize = 47;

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
    "backup_scope",
    "backup_exclude",
    "keep_backups",
    "lints",
];

/// Reads a folder's settings, or says all that is wrong with them.
pub(crate) fn read_config(folder: &Path) -> Result<Config, Vec<Diagnostic>> {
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
        let help = "run `cargo migrate init`, or create it with a line such as `dialects = \
                    [\"postgres\"]`";
        return Err(vec![Diagnostic::of_file(
            &path,
            "settings",
            "the folder has no `migrate.toml`",
            help,
        )]);
    }
    let source = read_source(&path).map_err(|diagnostic| vec![*diagnostic])?;
    parse(&source.text).map_err(|findings| {
        findings
            .into_iter()
            .map(|finding| finding.locate(&source))
            .collect()
    })
}

/// The history table that a folder's `migrate.toml` names, or the default. `None` if that file is
/// missing or invalid.
pub fn history_table(folder: &Path) -> Option<Name> {
    read_config(folder).ok().map(|config| config.settings.table)
}

/// What a folder's `migrate.toml` says, whether or not its SQL files check. `None` if that file is
/// missing or invalid.
pub fn settings(folder: &Path) -> Option<migrate_plan::Settings> {
    read_config(folder).ok().map(|config| config.settings)
}

type Value<'a> = Spanned<DeValue<'a>>;

fn parse(text: &str) -> Result<Config, Vec<Finding>> {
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
    let mut config = Config::default();
    let mut findings = Vec::new();
    for (key, value) in table.get_ref() {
        match (key.get_ref().as_ref(), value.get_ref()) {
            ("lints", DeValue::Table(levels)) => {
                findings.extend(
                    levels
                        .iter()
                        .filter_map(|(rule, level)| set_lint(&mut config, rule, level).err()),
                );
            }
            (name, _) if KEYS.contains(&name) => {
                findings.extend(set(&mut config, name, value).err())
            }
            (name, _) => {
                let all = format!("the settings are {}", KEYS.join(", "));
                let help = did_you_mean(closest(name, KEYS.iter().copied()), &all);
                findings.push(fault(key, format!("there is no setting `{name}`"), help));
            }
        }
    }
    if findings.is_empty() && config.settings.dialects.is_empty() {
        let help =
            "add `dialects = [\"postgres\"]`, with any of \"postgres\", \"mysql\" and \"sqlite\"";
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

fn set(config: &mut Config, key: &str, value: &Value<'_>) -> Result<(), Finding> {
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
            config.settings.dialects = dialects(&list("[\"postgres\", \"sqlite\"]")?, value)?
        }
        "legacy_through" => {
            let version = version(value);
            config.legacy_through = Some(version.ok_or_else(|| {
                wrong("42`, or in quotes where it has dots or dashes: `\"1.10\"")
            })?);
        }
        "table" => {
            let name = value.get_ref().as_str().and_then(table_name);
            config.settings.table =
                name.ok_or_else(|| wrong("\"app_migrations\"` or `\"ops.app_migrations\""))?;
            if config.settings.table.name.len() > TABLE_BYTES {
                let help = format!(
                    "keep it within {TABLE_BYTES} bytes, since the runner's other tables add a \
                     suffix to it"
                );
                return Err(fault(value, "the history table's name is too long", help));
            }
        }
        "external_tables" => config.external_tables = list("[\"audit_*\"]")?,
        "ignore" => config.ignore = list("[\"seed.sql\"]")?,
        "ignore_markers" => config.ignore_markers = list("[\"0007_orders.sql\"]")?,
        "ignore_histories" => config.settings.ignore_histories = list("[\"knex_migrations\"]")?,
        "session_sql" => config.settings.session_sql = list("[\"SET lock_timeout = '5s'\"]")?,
        "allow_newer_database" => config.settings.allow_newer_database = switch()?,
        "allow_out_of_order" => config.settings.allow_out_of_order = switch()?,
        "allow_incomplete_backup" => config.settings.allow_incomplete_backup = switch()?,
        "backup_scope" => {
            config.settings.backs_up_only_affected = match value.get_ref().as_str() {
                Some("full") => false,
                Some("affected") => true,
                _ => return Err(wrong("\"full\"` or `\"affected\"")),
            }
        }
        "backup_exclude" => config.settings.backup_exclude = list("[\"log_*\"]")?,
        "keep_backups" => {
            let count = value.get_ref().as_integer();
            let count = count.and_then(|count| count.as_str().parse().ok());
            config.settings.keep_backups =
                Some(count.ok_or_else(|| wrong("10`, and with no less than `1"))?);
        }
        _ => return Err(wrong("{ blocking-index = \"deny\" }")),
    }
    Ok(())
}

fn set_lint(
    config: &mut Config,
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
    config.lints.insert(known, severity);
    Ok(())
}

fn dialects(names: &[String], place: &Value<'_>) -> Result<Vec<Dialect>, Finding> {
    let mut dialects = Vec::new();
    for name in names {
        let Some(dialect) = dialect_named(name) else {
            let help = "choose from \"postgres\", \"mysql\" (also for MariaDB) and \"sqlite\"";
            return Err(fault(place, format!("there is no dialect `{name}`"), help));
        };
        if !dialects.contains(&dialect) {
            dialects.push(dialect);
        }
    }
    Ok(dialects)
}

fn version(value: &Value<'_>) -> Option<Version> {
    match value.get_ref() {
        DeValue::Integer(number) if number.radix() == 10 => Version::parse(number.as_str()),
        DeValue::String(text) => Version::parse(text).or_else(|| Version::of_migration(text)),
        _ => None,
    }
}

fn table_name(text: &str) -> Option<Name> {
    let parts: Vec<_> = text
        .split('.')
        .map(|part| part.trim().trim_matches(['"', '`']))
        .collect();
    if parts
        .iter()
        .any(|part| part.is_empty() || part.contains('\0'))
    {
        return None;
    }
    match parts[..] {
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
