//! Finds a folder's migrations, in any tool's layout, and puts them in order.

use std::cmp::Ordering;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;

use migrate_plan::{Version, VersionedName};

use super::file_name::{FileName, Role, is_bystander, is_sql};
use super::listing::list_files;
use super::settings::Config;
use crate::diagnostic::Diagnostic;

/// The files of one migration. Paths are inside the folder, with `/` between their parts.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub name: String,
    pub version: Version,
    pub spelling: String,
    pub up: String,
    pub down: Option<String>,
    /// Diesel's `metadata.toml` or Flyway's `.conf`, for the up and for the down.
    pub side_files: [Option<String>; 2],
    pub is_folder: bool,
    pub is_notx: bool,
}

#[derive(Default)]
pub(crate) struct Discovered {
    pub entries: Vec<Entry>,
    pub diagnostics: Vec<Diagnostic>,
}

pub(crate) fn discover(folder: &Path, config: &Config) -> Discovered {
    let mut finder = Finder {
        folder,
        config,
        files: BTreeSet::new(),
        found: Discovered::default(),
    };
    match list_files(folder, &config.ignore) {
        Ok(files) => finder.files = files,
        Err(diagnostic) => finder.found.diagnostics.push(*diagnostic),
    }
    finder.classify();
    finder.order();
    finder.found
}

struct Finder<'a> {
    folder: &'a Path,
    config: &'a Config,
    files: BTreeSet<String>,
    found: Discovered,
}

impl Finder<'_> {
    fn classify(&mut self) {
        let mut scripts = Vec::new();
        // Paths are sorted, so a folder's files follow each other.
        let mut folders: Vec<(&str, Vec<&str>)> = Vec::new();
        let files = self.files.clone();
        for path in &files {
            let (directory, name) = path.rsplit_once('/').unwrap_or(("", path));
            // Flyway and refinery look into every subfolder.
            let is_in_reach =
                directory.is_empty() || (name.starts_with(['V', 'U']) && name.contains("__"));
            match FileName::parse(name) {
                Some(parsed) if is_in_reach => scripts.push((path.as_str(), parsed)),
                _ if !directory.contains('/') && VersionedName::parse(directory).is_some() => {
                    match folders.last_mut() {
                        Some((last, names)) if *last == directory => names.push(name),
                        _ => folders.push((directory, vec![name])),
                    }
                }
                _ => self.unmatched(path, directory, name),
            }
        }
        folders
            .into_iter()
            .for_each(|(directory, names)| self.folder_migration(directory, &names));
        self.pair(&scripts);
    }

    fn unmatched(&mut self, path: &str, directory: &str, name: &str) {
        if is_sql(name) && name.starts_with("R__") {
            self.stray(
                path,
                "repeatable migrations are not supported",
                "give each change to it a version",
            );
        } else if is_sql(name) && !directory.is_empty() {
            self.stray(
                path,
                "this SQL file is in a subfolder, where it would never run",
                "move it up",
            );
        } else if is_sql(name) {
            self.stray(
                path,
                "this SQL file has no version in its name",
                "name it like `0007_add_orders.sql`",
            );
        } else if directory.is_empty()
            && VersionedName::parse(name).is_some()
            && !is_bystander(name)
        {
            self.stray(
                path,
                "this file has a version but is not SQL, so it would never run",
                "write it as an `.sql` file",
            );
        }
    }

    fn stray(&mut self, path: &str, message: &str, fix: &str) {
        let help =
            format!("{fix}; or, if it is no migration, add `ignore = [{path:?}]` to migrate.toml");
        self.found.diagnostics.push(Diagnostic::of_file(
            &self.folder.join(path),
            "file-name",
            message,
            help,
        ));
    }

    fn folder_migration(&mut self, directory: &str, names: &[&str]) {
        let Some(VersionedName {
            version, spelling, ..
        }) = VersionedName::parse(directory)
        else {
            return;
        };
        let find = |wanted: &str| {
            names
                .iter()
                .find(|name| name.eq_ignore_ascii_case(wanted))
                .map(|name| format!("{directory}/{name}"))
        };
        let (up, down, side) = (
            find("up.sql").or_else(|| find("migration.sql")),
            find("down.sql"),
            find("metadata.toml"),
        );
        for name in names {
            let path = Some(format!("{directory}/{name}"));
            let is_unused = path != up
                && path != down
                && (is_sql(name) || (up.is_none() && path != side && !is_bystander(name)));
            if is_unused {
                self.stray(
                    &format!("{directory}/{name}"),
                    "this file in a migration's folder would never run",
                    "name the scripts `up.sql` and `down.sql`, or `migration.sql`",
                );
            }
        }
        match (up, down) {
            (Some(up), down) => {
                let (name, spelling, side_files) = (
                    directory.to_owned(),
                    spelling.to_owned(),
                    [side.clone(), side],
                );
                self.found.entries.push(Entry {
                    is_notx: name.ends_with("_notx"),
                    name,
                    version,
                    spelling,
                    up,
                    down,
                    side_files,
                    is_folder: true,
                });
            }
            (None, Some(down)) => self.orphan(&down, &version),
            (None, None) => {}
        }
    }

    fn pair(&mut self, scripts: &[(&str, FileName)]) {
        let may_be_up = |name: &&FileName| matches!(name.role, Role::Plain | Role::Up(_));
        let names = || scripts.iter().map(|(_, name)| name);
        let up_stems: HashSet<_> = names()
            .filter(may_be_up)
            .map(|name| name.stem.as_str())
            .collect();
        let marked_ups: HashSet<_> = names()
            .filter(|name| matches!(name.role, Role::Up(_)))
            .map(|name| &name.version)
            .collect();
        let uses_loose_marks = names().any(|name| {
            matches!(name.role, Role::Down('_' | '-'))
                && up_stems.contains(name.stem.as_str())
                && marked_ups.contains(&name.version)
        });
        let is_down = |name: &FileName| match name.role {
            Role::Plain | Role::Up(_) => false,
            Role::Down('.') | Role::Undo => true,
            Role::Down(_) => {
                uses_loose_marks
                    || up_stems.contains(name.stem.as_str())
                    || marked_ups.contains(&name.version)
            }
        };
        let (mut by_stem, mut by_version) = (HashMap::new(), HashMap::new());
        for (path, name) in scripts.iter().filter(|(_, name)| !is_down(name)) {
            by_stem.insert(name.stem.as_str(), self.found.entries.len());
            by_version.insert(&name.version, self.found.entries.len());
            self.found.entries.push(Entry {
                name: path.rsplit('/').next().unwrap_or(path).to_owned(),
                version: name.version.clone(),
                spelling: name.spelling.clone(),
                up: (*path).to_owned(),
                down: None,
                side_files: [self.flyway_conf(path), None],
                is_folder: false,
                is_notx: name.stem.ends_with("_notx"),
            });
        }
        for (path, name) in scripts.iter().filter(|(_, name)| is_down(name)) {
            let up = if name.role == Role::Undo {
                by_version.get(&name.version)
            } else {
                by_stem.get(name.stem.as_str())
            };
            let conf = self.flyway_conf(path);
            match up.map(|index| &mut self.found.entries[*index]) {
                Some(entry) if entry.down.is_none() => {
                    (entry.down, entry.side_files[1]) = (Some((*path).to_owned()), conf)
                }
                Some(_) => self.stray(
                    path,
                    "this is a second down script for one migration",
                    "merge the two",
                ),
                None => self.orphan(path, &name.version),
            }
        }
    }

    fn flyway_conf(&self, script: &str) -> Option<String> {
        self.files.get(&format!("{script}.conf")).cloned()
    }

    fn orphan(&mut self, path: &str, version: &Version) {
        let help = "give it the same name as its up script, or delete it";
        let diagnostic = Diagnostic::of_file(
            &self.folder.join(path),
            "file-name",
            "this down script has no up script",
            help,
        );
        self.found
            .diagnostics
            .push(if self.config.is_legacy(version) {
                diagnostic.into_warning()
            } else {
                diagnostic
            });
    }

    fn order(&mut self) {
        let Discovered {
            entries,
            diagnostics,
            ..
        } = &mut self.found;
        sort(entries, |left, right| {
            (&left.version, &left.name).cmp(&(&right.version, &right.name))
        });
        let mut complain = |entry: &Entry, message: String, help: &str, is_error: bool| {
            let diagnostic =
                Diagnostic::of_file(&self.folder.join(&entry.up), "file-name", message, help);
            diagnostics.push(if is_error {
                diagnostic
            } else {
                diagnostic.into_warning()
            });
        };
        for [earlier, later] in entries.array_windows() {
            if earlier.version == later.version
                && (!self.config.is_legacy(&later.version) || earlier.name == later.name)
            {
                let message = format!("`{}` and `{}` have the same version", earlier.up, later.up);
                complain(
                    later,
                    message,
                    "give the one that is not yet applied anywhere the next free version",
                    true,
                );
            }
        }
        if entries.iter().all(|entry| entry.is_folder) {
            sort(entries, |left, right| {
                left.spelling
                    .replace('-', "")
                    .cmp(&right.spelling.replace('-', ""))
            });
            if let Some([earlier, later]) = entries
                .array_windows()
                .find(|[earlier, later]| earlier.version > later.version)
            {
                let message = format!(
                    "folders are ordered as text, so `{}` runs before `{}`",
                    earlier.name, later.name
                );
                complain(
                    earlier,
                    message,
                    "give all versions the same number of digits",
                    false,
                );
            }
        }
    }
}

/// Takes a pointer, since each closure would be another copy of the sort for every application to compile.
fn sort(entries: &mut [Entry], order: fn(&Entry, &Entry) -> Ordering) {
    entries.sort_by(order);
}
