//! `cargo migrate new`.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use migrate_plan::{Version, VersionedName};
use serde::Serialize;

use super::files::create;
use super::layout::Layout;
use super::numbering::{self, Numbering};
use super::refusal::Refusal;
use crate::diagnostic::Diagnostic;
use crate::folder::discover::discover;
use crate::folder::entry::Entry;
use crate::script::foreign::Format;
use crate::script::template;
use crate::settings::read_config;

/// What [`new_migration`] wrote.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Created {
    /// The up file, and the down file if there is one.
    #[serde(serialize_with = "super::files::lossy_paths")]
    pub files: Vec<PathBuf>,
    /// What the user should know.
    pub notes: Vec<String>,
}

/// Where a new migration is to depart from its folder's habits.
#[derive(Clone, Copy, Debug, Default)]
pub struct NewOptions {
    /// Whether it gets a down file.
    pub reversible: Option<bool>,
    /// How it is numbered.
    pub numbering: Option<Numbering>,
}

/// Writes the next migration in the folder's own layout and numbering, with a header to fill in.
///
/// # Errors
///
/// If the settings are invalid, `name` has no letter or digit, or the files cannot be written.
pub fn new_migration(folder: &Path, name: &str) -> Result<Created, Refusal> {
    new_migration_with(folder, name, NewOptions::default())
}

/// As [`new_migration`], with options.
///
/// # Errors
///
/// Also if a down script is asked for in a layout that has none.
pub fn new_migration_with(
    folder: &Path,
    name: &str,
    options: NewOptions,
) -> Result<Created, Refusal> {
    let config = read_config(folder)?;
    let entries = discover(folder, &config).entries;
    let description = description(folder, name)?;
    let last = entries.iter().max_by_key(|entry| &entry.version);
    let now = SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |elapsed| elapsed.as_secs());
    let last_version = last.map(|last| last.version_text.as_str());
    let version = numbering::choose(last_version, options.numbering, now);
    let has_downs = entries.iter().any(|entry| !entry.downs.is_empty());
    let layout = match (Layout::of(folder, &entries), options.reversible) {
        (Layout::Plain, Some(true)) if !has_downs => Layout::Pairs('.'),
        (Layout::Prisma, Some(true)) => {
            let message = "Prisma's layout has no down scripts";
            let help = "leave out `--reversible`; `cargo migrate redo --yes` needs none";
            return Err(Diagnostic::of_file(folder, "file-name", message, help).into());
        }
        (layout, _) => layout,
    };
    let stem = stem(last, layout, &version, &description);
    let (up, down) = file_names(layout, &stem, &version, &description);

    let mut files = vec![folder.join(up)];
    create(&files[0], &up_text(layout))?;
    // Diesel and yoyo always have a down file. Elsewhere the folder's habit decides.
    let is_habit = has_downs || matches!(layout, Layout::Diesel | Layout::Yoyo);
    if let Some(down) = down
        && options.reversible.unwrap_or(is_habit)
    {
        let path = folder.join(down);
        create(&path, template::DOWN)?;
        files.push(path);
    }
    let is_legacy = Version::parse(&version).is_some_and(|version| config.is_legacy(&version));
    let note = "`legacy_through` covers this version, so the file will not be checked: lower it \
                in migrate.toml";
    let notes = if is_legacy {
        vec![note.to_owned()]
    } else {
        Vec::new()
    };
    Ok(Created { files, notes })
}

/// The words of `name`, joined as a file's name has them.
fn description(folder: &Path, name: &str) -> Result<String, Refusal> {
    let words: Vec<_> = name
        .trim_end_matches(".sql")
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    if words.is_empty() {
        return Err(Diagnostic::of_file(
            folder,
            "file-name",
            "the new migration needs a name",
            "give a few words, as in `cargo migrate new add_orders`",
        )
        .into());
    }
    Ok(words.join("_"))
}

/// The names of the up file and, in a layout that has them, of the down file.
fn file_names(
    layout: Layout,
    stem: &str,
    version: &str,
    description: &str,
) -> (String, Option<String>) {
    let plain = format!("{stem}.sql");
    match layout {
        Layout::Format(Format::Headings) | Layout::Sections(_) => (plain, None),
        Layout::Postgrator => (
            format!("{version}.do.{description}.sql"),
            Some(format!("{version}.undo.{description}.sql")),
        ),
        Layout::Pop => (format!("{stem}.up.sql"), Some(format!("{stem}.down.sql"))),
        Layout::Yoyo => (plain, Some(format!("{stem}.rollback.sql"))),
        Layout::Plain | Layout::Drizzle | Layout::Supabase | Layout::Format(_) => {
            (plain, Some(format!("{stem}.down.sql")))
        }
        Layout::Pairs(mark) => (
            format!("{stem}{mark}up.sql"),
            Some(format!("{stem}{mark}down.sql")),
        ),
        Layout::Diesel => (format!("{stem}/up.sql"), Some(format!("{stem}/down.sql"))),
        Layout::Prisma => (format!("{stem}/migration.sql"), None),
        Layout::Flyway => (plain, Some(format!("U{}.sql", &stem[1..]))),
    }
}

fn up_text(layout: Layout) -> String {
    match layout {
        Layout::Format(Format::Headings) => template::with_headings(),
        Layout::Sections(tool) => template::with_sections(tool),
        _ => template::plain(),
    }
}

/// The name without its ending, with the last migration's prefix and separator.
fn stem(last: Option<&Entry>, layout: Layout, version: &str, description: &str) -> String {
    if layout == Layout::Flyway {
        return format!("V{version}__{description}");
    }
    let Some(VersionedName { prefix, rest, .. }) =
        last.and_then(|last| VersionedName::parse(&last.name))
    else {
        return format!("{version}_{description}");
    };
    let is_described = !matches!(rest.to_ascii_lowercase().as_str(), "" | ".sql" | ".up.sql");
    // After a dot or a dash, a description that opens with a digit could be read as part of the
    // version.
    let may_keep_separator = is_described && !description.starts_with(char::is_numeric);
    let separator = if rest.starts_with("__") && !prefix.is_empty() {
        "__"
    } else if may_keep_separator {
        rest.get(..1).unwrap_or("_")
    } else {
        "_"
    };
    format!("{prefix}{version}{separator}{description}")
}

impl fmt::Display for Created {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let files = self
            .files
            .iter()
            .map(|path| format!("Created {}", path.display()));
        let notes = self.notes.iter().map(|note| format!("note: {note}"));
        formatter.write_str(&files.chain(notes).collect::<Vec<_>>().join("\n"))
    }
}
