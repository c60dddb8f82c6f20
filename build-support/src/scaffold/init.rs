//! `cargo migrate init`.

use std::fmt;
use std::path::{Path, PathBuf};

use migrate_plan::Dialect;
use serde::Serialize;

use super::cargo::Manifest;
use super::layout::Layout;
use super::{Refusal, carried_session, create, dialect, lock, needs};
use crate::check::check;
use crate::diagnostic::Diagnostic;
use crate::folder::discover::{Entry, discover};
use crate::folder::settings::Config;
use crate::folder::{lock_file, settings};
use crate::source::Source;

/// What [`init`] did, and what is left to the user.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Initialised {
    /// The layout of the migrations that were there.
    pub layout: Option<&'static str>,
    /// How many there were.
    pub migrations: usize,
    /// The dialects in `migrate.toml`.
    pub dialects: Vec<Dialect>,
    /// The files created or edited.
    #[serde(serialize_with = "super::lossy_paths")]
    pub written: Vec<PathBuf>,
    /// What to do next.
    pub notes: Vec<String>,
    /// What `check` now says about the folder.
    pub diagnostics: Vec<Diagnostic>,
}

/// What sqlx sets on each MySQL connection, and so what files written for it may rely on.
const SQLX_MODE: &str =
    "SET sql_mode = CONCAT(@@sql_mode, ',PIPES_AS_CONCAT,NO_ENGINE_SUBSTITUTION')";

/// Prepares a new or existing migration folder: `migrate.toml`, `migrate.lock`, and the line in `build.rs`.
/// What is already there is kept, so running it again does no harm. With no `dialects` it takes the evident one.
///
/// # Errors
///
/// If no dialect is given or evident, an existing `migrate.toml` is invalid, or a file cannot be written.
pub fn init(folder: &Path, dialects: &[Dialect]) -> Result<Initialised, Refusal> {
    let settings_file = folder.join(settings::FILE_NAME);
    let is_configured = settings_file.exists();
    let mut config = if is_configured {
        Config::read(folder)?
    } else {
        Config::default()
    };
    let mut entries = discover(folder, &config).entries;
    let layout = Layout::of(folder, &entries);
    let manifest = Manifest::above(folder);
    let mut done = Initialised {
        layout: (!entries.is_empty()).then(|| layout.description()),
        migrations: entries.len(),
        dialects: if is_configured {
            config.settings.dialects.clone()
        } else {
            dialects.to_vec()
        },
        written: Vec::new(),
        notes: Vec::new(),
        diagnostics: Vec::new(),
    };
    if done.dialects.is_empty() {
        let unclear = || {
            Diagnostic::of_file(
                folder,
                "settings",
                "cannot tell which database this folder is for",
                "add `--dialect postgres`, `--dialect mysql` or `--dialect sqlite`",
            )
        };
        done.dialects.push(
            dialect::guess(
                folder,
                &entries,
                manifest.as_ref().map(|manifest| manifest.text.as_str()),
            )
            .ok_or_else(unclear)?,
        );
    }
    if !is_configured {
        // Now that the dialects are known, files for other databases drop out.
        config.settings.dialects.clone_from(&done.dialects);
        entries = discover(folder, &config).entries;
        done.migrations = entries.len();
        create(
            &settings_file,
            &settings_text(
                &done.dialects,
                &entries,
                may_be_sqlx(folder, layout, &entries),
            ),
        )?;
        done.written.push(settings_file);
    } else if dialects
        .iter()
        .any(|dialect| !done.dialects.contains(dialect))
    {
        done.notes.push(format!(
            "{} was kept: change `dialects` there",
            settings_file.display()
        ));
    }
    if !folder.join(lock_file::FILE_NAME).exists() {
        let merged = entries
            .iter()
            .filter(|entry| !is_configured || config.is_legacy(&entry.version));
        let checksums = merged.filter_map(|entry| {
            Some((
                entry.name.clone(),
                Source::read(&folder.join(&entry.up.path)).ok()?.checksum(),
            ))
        });
        done.written.push(lock::record(folder, checksums)?.file);
    }
    match manifest {
        Some(manifest) => manifest.wire(&mut done)?,
        None => done.notes.push(
            "no Cargo.toml is above the folder: to embed it, call `build_support::watch` in that crate's build.rs"
                .to_owned(),
        ),
    }
    if !entries.is_empty() {
        done.notes.extend(needs::notes(folder));
        done.notes.extend(needs::drizzle_order(folder, &entries));
    }
    done.notes.push(match entries.is_empty() {
        true => "write the first migration with `cargo migrate new NAME`".to_owned(),
        false => "for a database that another tool has migrated, run `cargo migrate adopt` once"
            .to_owned(),
    });
    let checked = check(folder);
    done.diagnostics = checked.diagnostics().to_vec();
    if let Some(plan) = checked.plan_despite_errors() {
        done.diagnostics
            .extend(carried_session::warnings(folder, plan));
    }
    Ok(done)
}

fn settings_text(dialects: &[Dialect], entries: &[Entry], may_be_sqlx: bool) -> String {
    let names: Vec<_> = dialects
        .iter()
        .map(|dialect| format!("\"{dialect}\""))
        .collect();
    let mut text = format!("dialects = [{}]\n", names.join(", "));
    let Some(last) = entries.iter().max_by_key(|entry| &entry.version) else {
        return text;
    };
    let version = last.spelling.parse::<i64>().map_or_else(
        |_| format!("\"{}\"", last.spelling),
        |number| number.to_string(),
    );
    text.push_str(&format!(
        "\n# Migrations up to this one are applied somewhere, and run as they are.\nlegacy_through = {version}\n"
    ));
    if may_be_sqlx && dialects == [Dialect::MySql] {
        text.push_str(&format!(
            "\n# As sqlx sets it. Remove this if another tool ran these files.\nsession_sql = [\"{SQLX_MODE}\"]\n"
        ));
    }
    text
}

/// sqlx leaves no mark in its files, so this goes by their names and by the language of the project.
fn may_be_sqlx(folder: &Path, layout: Layout, entries: &[Entry]) -> bool {
    let has_its_names = entries.iter().all(|entry| {
        entry
            .name
            .split_once('_')
            .is_some_and(|(version, _)| version.parse::<i64>().is_ok())
    });
    let absolute = std::path::absolute(folder).unwrap_or_default();
    let project = absolute.ancestors().find_map(|directory| {
        ["Cargo.toml", "go.mod"]
            .into_iter()
            .find(|file| directory.join(file).exists())
    });
    matches!(layout, Layout::Plain | Layout::Pairs('.'))
        && has_its_names
        && project != Some("go.mod")
}

impl fmt::Display for Initialised {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dialects = self
            .dialects
            .iter()
            .map(Dialect::to_string)
            .collect::<Vec<_>>()
            .join(" and ");
        match (self.layout, self.migrations) {
            (Some(layout), 1) => write!(formatter, "Found 1 migration ({layout}) for {dialects}")?,
            (Some(layout), count) => write!(
                formatter,
                "Found {count} migrations ({layout}) for {dialects}"
            )?,
            (None, _) => write!(formatter, "The folder is ready for {dialects}")?,
        }
        let here = std::env::current_dir().unwrap_or_default();
        self.written.iter().try_for_each(|path| {
            write!(
                formatter,
                "\nWrote {}",
                path.strip_prefix(&here).unwrap_or(path).display()
            )
        })?;
        self.notes
            .iter()
            .try_for_each(|note| write!(formatter, "\nnote: {note}"))?;
        self.diagnostics
            .iter()
            .try_for_each(|diagnostic| write!(formatter, "\n\n{}", diagnostic.render(false)))
    }
}
