//! What a file's name says about it.

use migrate_plan::{Version, VersionedName};

/// The name of a versioned SQL file.
#[derive(Clone, Debug)]
pub(crate) struct FileName {
    pub version: Version,
    pub spelling: String,
    /// In lower case, without `.sql` and without the mark of its role: what an up and its down have in common.
    pub stem: String,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Plain,
    /// `.up.sql`, or with the separator given, `_up.sql`.
    Up(char),
    /// `.down.sql` or `_down.sql`. The latter may as well be a description, such as `scale_down`.
    Down(char),
    /// Flyway's `U1__name.sql`.
    Undo,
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
            ("_down", Role::Down('_')),
            ("-up", Role::Up('-')),
            ("-down", Role::Down('-')),
        ];
        let marked = roles
            .into_iter()
            .find_map(|(mark, role)| Some((without_suffix(base, mark)?, role)));
        let (stem, role) = marked.unwrap_or((base, Role::Plain));
        Self::new(stem, role)
    }

    fn new(stem: &str, role: Role) -> Option<Self> {
        let VersionedName {
            version, spelling, ..
        } = VersionedName::parse(stem)?;
        Some(Self {
            version,
            spelling: spelling.to_owned(),
            stem: stem.to_lowercase(),
            role,
        })
    }
}

pub(crate) fn is_sql(name: &str) -> bool {
    without_suffix(name, ".sql").is_some()
}

/// Whether a file with a version in its name is plainly no migration: notes, an editor's leftover, a side file.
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
    end.eq_ignore_ascii_case(suffix).then_some(base)
}
