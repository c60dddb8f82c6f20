//! Finds a folder's migrations, in any tool's layout, and puts them in order.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;

use migrate_plan::{Version, VersionedName};

use super::config::Config;
use super::entry::{EVERY_DIALECT, Entry, ScriptFile};
use super::file_name::{Database, FileName, Role, is_bystander, is_sql};
use super::listing::list_files;
use super::{lookalikes, order};
use crate::diagnostic::Diagnostic;

#[derive(Default)]
pub(crate) struct Discovered {
    pub entries: Vec<Entry>,
    /// The names of down scripts, and of files for other databases.
    pub other_scripts: Vec<String>,
    pub diagnostics: Vec<Diagnostic>,
}

pub(crate) fn discover(folder: &Path, config: &Config) -> Discovered {
    let mut finder = Finder {
        folder,
        config,
        files: BTreeSet::new(),
        discovered: Discovered::default(),
    };
    match list_files(folder, &config.ignore) {
        Ok(files) => finder.files = files,
        Err(diagnostic) => finder.discovered.diagnostics.push(*diagnostic),
    }
    finder.classify();
    finder.leave_out_other_databases();
    let Discovered {
        entries,
        diagnostics,
        ..
    } = &mut finder.discovered;
    diagnostics.extend(order::arrange(folder, config, entries));
    finder.discovered
}

struct Finder<'a> {
    folder: &'a Path,
    config: &'a Config,
    files: BTreeSet<String>,
    discovered: Discovered,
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
            let may_be_script =
                directory.is_empty() || (name.starts_with(['V', 'U']) && name.contains("__"));
            match FileName::parse(name) {
                Some(mut parsed) if may_be_script => {
                    if self.config.ignores_markers(path) && parsed.role == Role::Plain {
                        parsed.database = None;
                    }
                    scripts.push((path.as_str(), parsed));
                }
                _ if !directory.contains('/') && VersionedName::parse(directory).is_some() => {
                    match folders.last_mut() {
                        Some((last, names)) if *last == directory => names.push(name),
                        _ => folders.push((directory, vec![name])),
                    }
                }
                _ => self.unmatched(path, directory, name),
            }
        }
        for (directory, names) in folders {
            self.folder_migration(directory, &names);
        }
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
        self.discovered.diagnostics.push(Diagnostic::of_file(
            &self.folder.join(path),
            "file-name",
            message,
            help,
        ));
    }

    fn folder_migration(&mut self, directory: &str, names: &[&str]) {
        let Some(VersionedName {
            version,
            version_text,
            ..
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
        let up = find("up.sql").or_else(|| find("migration.sql"));
        let down = find("down.sql");
        let side = find("metadata.toml");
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
                self.discovered.entries.push(Entry {
                    name: directory.to_owned(),
                    version,
                    version_text: version_text.to_owned(),
                    up: ScriptFile::new(up, side.clone()),
                    downs: Vec::from_iter(down.map(|down| ScriptFile::new(down, side))),
                    is_folder: true,
                    is_notx: directory.ends_with("_notx"),
                });
            }
            (None, Some(down)) => self.orphan(&down, &version),
            (None, None) => {}
        }
    }

    fn pair(&mut self, scripts: &[(&str, FileName)]) {
        let known_ups = KnownUps::of(scripts);
        let (downs, ups): (Vec<_>, Vec<_>) = scripts
            .iter()
            .partition(|(_, name)| known_ups.is_down(name));
        self.discovered
            .diagnostics
            .extend(lookalikes::check(self.folder, self.config, &ups));

        let mut by_stem = HashMap::<_, Vec<_>>::new();
        let mut by_version = HashMap::new();
        for ((path, name), up) in ups.iter().zip(self.script_files(&ups)) {
            let index = self.discovered.entries.len();
            by_stem.entry(name.stem.as_str()).or_default().push(index);
            by_version.insert(&name.version, vec![index]);
            self.discovered.entries.push(Entry {
                name: last_part(path).to_owned(),
                version: name.version.clone(),
                version_text: name.version_text.clone(),
                up,
                downs: Vec::new(),
                is_folder: false,
                is_notx: name.stem.ends_with("_notx"),
            });
        }
        for ((path, name), down) in downs.iter().zip(self.script_files(&downs)) {
            self.discovered
                .other_scripts
                .push(last_part(path).to_owned());
            let ups = if name.role == Role::Undo {
                by_version.get(&name.version)
            } else {
                by_stem.get(name.stem.as_str())
            };
            match ups {
                Some(ups) => self.attach(&down, ups),
                None => self.orphan(path, &name.version),
            }
        }
    }

    /// Gives a down script to each of the entries at `indexes`, which differ in their databases.
    fn attach(&mut self, down: &ScriptFile, indexes: &[usize]) {
        for index in indexes {
            let entry = &mut self.discovered.entries[*index];
            if !down.is_for_any(&entry.up.dialects) {
                continue;
            }
            let mut others = entry.downs.iter();
            if others.any(|other| other.is_for_any(&down.dialects)) {
                let message = "this is a second down script for one migration";
                return self.stray(&down.path, message, "merge the two");
            }
            entry.downs.push(down.clone());
        }
    }

    /// Takes all ups or all downs. As in pop, a file for one database replaces the general file of
    /// its version there.
    fn script_files(&mut self, scripts: &[&(&str, FileName)]) -> Vec<ScriptFile> {
        let mut replaced = HashSet::new();
        for (_, name) in scripts {
            if let Some(Database::Of(dialect)) = name.database {
                replaced.insert((&name.version, dialect));
            }
        }
        let mut files = Vec::new();
        for (path, name) in scripts {
            let flyway_conf = self.files.get(&format!("{path}.conf")).cloned();
            let mut file = ScriptFile::new((*path).to_owned(), flyway_conf);
            file.is_autocommit = name.is_autocommit;
            file.dialects.retain(|dialect| match name.database {
                Some(database) => database.covers(&[*dialect]),
                None => !replaced.contains(&(&name.version, *dialect)),
            });
            if name.database == Some(Database::MariaDb)
                && file.is_for_any(&self.config.settings.dialects)
                && !self.config.ignores_markers(path)
            {
                self.discovered.diagnostics.push(Diagnostic::of_file(
                    &self.folder.join(path),
                    "file-name",
                    "this file tells MariaDB from MySQL, which are one dialect here",
                    "of this version's files, list those that are not for your server in \
                     `ignore`; if this one is for it, list it in `ignore_markers`",
                ));
            }
            files.push(file);
        }
        files
    }

    /// Leaves out the files that are for none of the folder's dialects.
    fn leave_out_other_databases(&mut self) {
        let dialects = match self.config.settings.dialects.as_slice() {
            // `init` looks at a folder before it has settings.
            [] => &EVERY_DIALECT,
            dialects => dialects,
        };
        let Discovered {
            entries,
            other_scripts,
            ..
        } = &mut self.discovered;
        let foreign = entries.extract_if(.., |entry| !entry.up.is_for_any(dialects));
        other_scripts.extend(foreign.map(|entry| entry.name));
        for entry in entries {
            entry.downs.retain(|down| down.is_for_any(dialects));
        }
    }

    fn orphan(&mut self, path: &str, version: &Version) {
        let help = "give it the same name as its up script, or delete it";
        let diagnostic = Diagnostic::of_file(
            &self.folder.join(path),
            "file-name",
            "this down script has no up script",
            help,
        );
        self.discovered
            .diagnostics
            .push(if self.config.is_legacy(version) {
                diagnostic.into_warning()
            } else {
                diagnostic
            });
    }
}

/// The scripts that are plainly ups. They decide whether `_down` in another name marks a down
/// script or is part of a description, as in `scale_down`.
#[derive(Default)]
struct KnownUps<'a> {
    stems: HashSet<&'a str>,
    /// The versions of those that are marked as ups.
    marked_versions: HashSet<&'a Version>,
    /// Whether the folder has a pair that is marked with `_` or `-` in place of a dot.
    uses_loose_marks: bool,
}

impl<'a> KnownUps<'a> {
    fn of(scripts: &'a [(&str, FileName)]) -> Self {
        let mut ups = Self::default();
        for (_, name) in scripts {
            if matches!(name.role, Role::Plain | Role::Up(_)) {
                ups.stems.insert(&name.stem);
            }
            if matches!(name.role, Role::Up(_)) {
                ups.marked_versions.insert(&name.version);
            }
        }
        ups.uses_loose_marks = scripts.iter().any(|(_, name)| {
            matches!(name.role, Role::Down('_' | '-'))
                && ups.stems.contains(name.stem.as_str())
                && ups.marked_versions.contains(&name.version)
        });
        ups
    }

    fn is_down(&self, name: &FileName) -> bool {
        match name.role {
            Role::Plain | Role::Up(_) | Role::Do => false,
            Role::Down('.') | Role::Undo => true,
            Role::Down(_) => {
                self.uses_loose_marks
                    || self.stems.contains(name.stem.as_str())
                    || self.marked_versions.contains(&name.version)
            }
        }
    }
}

fn last_part(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}
