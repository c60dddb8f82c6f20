//! What a file's name says about it.

use migrate_plan::{Dialect, Version, VersionedName};

use super::config::dialect_named;

/// What people and tools call a down script.
pub(crate) const DOWN_WORDS: &[&str] = &["down", "rollback", "undo", "revert", "downgrade"];

/// The name of a versioned SQL file.
#[derive(Clone, Debug)]
pub(crate) struct FileName {
    pub version: Version,
    pub version_text: String,
    /// In lower case, without `.sql` and without its marks: what an up and its down have in common.
    pub stem: String,
    pub role: Role,
    /// The one database that it is for, as in pop's `1_name.postgres.up.sql`.
    pub database: Option<Database>,
    /// Whether it runs outside a transaction, as pop's `1_name.autocommit.up.sql` does.
    pub is_autocommit: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Plain,
    /// `.up.sql`, or with the separator given, `_up.sql`.
    Up(char),
    /// `.down.sql`, yoyo's `.rollback.sql`, or `_down.sql`. The last may as well be a description,
    /// such as `scale_down`.
    Down(char),
    /// postgrator's `1.do.name.sql`.
    Do,
    /// Flyway's `U1__name.sql` or postgrator's `1.undo.name.sql`, which need only share a version
    /// with their up.
    Undo,
}

/// A database, as a file's name gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Database {
    Of(Dialect),
    /// Some tools tell it from MySQL, which a plan cannot.
    MariaDb,
    Unsupported,
}

impl FileName {
    pub fn parse(name: &str) -> Option<Self> {
        let base = without_suffix(name, ".sql")?;
        if let Some(undone) = base.strip_prefix('U').filter(|rest| rest.contains("__")) {
            return Self::new(&format!("V{undone}"), Role::Undo);
        }
        let roles = [
            (".up", Role::Up('.')),
            ("_up", Role::Up('_')),
            (".down", Role::Down('.')),
            (".rollback", Role::Down('.')),
            ("_down", Role::Down('_')),
            ("-up", Role::Up('-')),
            ("-down", Role::Down('-')),
        ];
        let marked = roles
            .into_iter()
            .find_map(|(mark, role)| Some((without_suffix(base, mark)?, role)));
        // In postgrator's names, what follows the action is only a description.
        match (postgrator_role(base), marked) {
            (Some(role), None | Some((_, Role::Up('_' | '-') | Role::Down('_' | '-')))) => {
                Self::new(base, role)
            }
            (_, Some((stem, role))) => Self::new(stem, role),
            (None, None) => Self::new(base, Role::Plain),
        }
    }

    fn new(stem: &str, role: Role) -> Option<Self> {
        let VersionedName {
            version,
            version_text,
            ..
        } = VersionedName::parse(stem)?;
        let autocommit = without_suffix(stem, ".autocommit");
        let mut stem = autocommit.unwrap_or(stem);
        let mut database = None;
        if let Some((base, tag)) = stem.rsplit_once('.')
            && base.contains(['_', '-'])
            && let Some(named) = Database::named(tag)
        {
            stem = base;
            database = Some(named);
        }
        Some(Self {
            version,
            version_text: version_text.to_owned(),
            stem: stem.to_lowercase(),
            role,
            database,
            is_autocommit: autocommit.is_some(),
        })
    }
}

impl Database {
    pub fn named(word: &str) -> Option<Self> {
        match word.to_ascii_lowercase().as_str() {
            "mariadb" => Some(Self::MariaDb),
            "pg" | "pgx" | "pgsql" => Some(Self::Of(Dialect::Postgres)),
            "cockroach" | "cockroachdb" | "crdb" | "mssql" | "sqlserver" | "oracle" | "h2"
            | "hsqldb" | "db2" | "clickhouse" | "redshift" | "snowflake" | "duckdb" => {
                Some(Self::Unsupported)
            }
            name => dialect_named(name).map(Self::Of),
        }
    }

    /// Whether SQL for this database suits each of `dialects`.
    pub fn covers(self, dialects: &[Dialect]) -> bool {
        dialects.iter().all(|dialect| match self {
            Self::Of(own) => own == *dialect,
            Self::MariaDb => *dialect == Dialect::MySql,
            Self::Unsupported => false,
        })
    }
}

fn postgrator_role(base: &str) -> Option<Role> {
    let after_version = VersionedName::parse(base)?.rest.strip_prefix('.')?;
    match after_version
        .split('.')
        .next()?
        .to_ascii_lowercase()
        .as_str()
    {
        "do" => Some(Role::Do),
        "undo" => Some(Role::Undo),
        _ => None,
    }
}

pub(crate) fn is_sql(name: &str) -> bool {
    without_suffix(name, ".sql").is_some()
}

/// Whether a file with a version in its name is plainly no migration: notes, an editor's leftover,
/// a side file.
pub(crate) fn is_bystander(name: &str) -> bool {
    const EXTENSIONS: &[&str] = &[
        "md", "rst", "adoc", "txt", "pdf", "png", "svg", "log", "csv", "bak", "orig", "rej", "swp",
        "tmp", "conf",
    ];
    let name = name.to_ascii_lowercase();
    // Notepad adds `.txt` unasked, and that file was meant to run.
    name.ends_with('~')
        || (!name.ends_with(".sql.txt")
            && name
                .rsplit_once('.')
                .is_some_and(|(_, extension)| EXTENSIONS.contains(&extension)))
}

fn without_suffix<'a>(name: &'a str, suffix: &str) -> Option<&'a str> {
    let (base, end) = name.split_at_checked(name.len().checked_sub(suffix.len())?)?;
    if !end.eq_ignore_ascii_case(suffix) {
        return None;
    }
    Some(base)
}
