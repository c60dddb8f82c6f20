//! `cargo migrate init`.

use std::path::Path;

use migrate_plan::Dialect;

use super::cargo::Manifest;
use super::files::create;
use super::initialised::Initialised;
use super::layout::Layout;
use super::refusal::Refusal;
use super::{carried_session, dialect, lock, needs, second_set};
use crate::check::check;
use crate::decode::read_source;
use crate::diagnostic::Diagnostic;
use crate::folder::config::Config;
use crate::folder::discover::discover;
use crate::folder::entry::Entry;
use crate::folder::{config, lock_file};
use crate::settings::read_config;

/// What sqlx sets on each MySQL connection, and so what files written for it may rely on.
const SQLX_MODE: &str =
    "SET sql_mode = CONCAT(@@sql_mode, ',PIPES_AS_CONCAT,NO_ENGINE_SUBSTITUTION')";

/// Prepares a new or existing migration folder: `migrate.toml`, `migrate.lock`, and the line in
/// `build.rs`. What is already there is kept, so running it again does no harm. With no `dialects`
/// it takes the evident one.
///
/// # Errors
///
/// If no dialect is given or evident, an existing `migrate.toml` is invalid, or a file cannot be
/// written.
pub fn init(folder: &Path, dialects: &[Dialect]) -> Result<Initialised, Refusal> {
    init_with_table(folder, dialects, None)
}

/// As [`init`], and sets the history table. Without `table`, a new folder gets one of its own if
/// another folder of the project has the default.
///
/// # Errors
///
/// Also if `table` is no name, or `migrate.toml` has another.
pub fn init_with_table(
    folder: &Path,
    dialects: &[Dialect],
    table: Option<&str>,
) -> Result<Initialised, Refusal> {
    if let Some(table) = table {
        second_set::check_table(folder, table)?;
    }
    let settings_file = folder.join(config::FILE_NAME);
    let is_configured = settings_file.exists();
    let mut config = if is_configured {
        read_config(folder)?
    } else {
        Config::default()
    };
    let mut entries = discover(folder, &config).entries;
    let layout = Layout::of(folder, &entries);
    let manifest = Manifest::above(folder);
    let mut done = Initialised {
        layout: if !entries.is_empty() {
            Some(layout.description())
        } else {
            None
        },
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
        done.dialects
            .push(evident_dialect(folder, &entries, manifest.as_ref())?);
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
    match table {
        Some(table) => set_table(folder, table, &mut done)?,
        None if !is_configured => keep_histories_apart(folder, &mut done)?,
        None => {}
    }
    if !folder.join(lock_file::FILE_NAME).exists() {
        let merged = entries
            .iter()
            .filter(|entry| !is_configured || config.is_legacy(&entry.version));
        let checksums = merged.filter_map(|entry| name_and_checksum(folder, entry));
        done.written.push(lock::record(folder, checksums)?.file);
    }
    match manifest {
        Some(manifest) => manifest.add_watch(&mut done)?,
        None => done.notes.push(
            "no Cargo.toml is above the folder: to embed it, call `build_support::watch` in that \
             crate's build.rs"
                .to_owned(),
        ),
    }
    done.notes.extend(next_steps(folder, &entries));
    let checked = check(folder);
    done.diagnostics = checked.diagnostics().to_vec();
    if let Some(plan) = checked.plan_despite_errors() {
        done.diagnostics
            .extend(carried_session::warnings(folder, plan));
    }
    Ok(done)
}

fn keep_histories_apart(folder: &Path, done: &mut Initialised) -> Result<(), Refusal> {
    let Some(other) = second_set::first_set(folder, &done.dialects) else {
        return Ok(());
    };
    let table = second_set::table_for(folder);
    done.notes.push(format!(
        "{} has the default history table, so this folder got `table = {table:?}`: the two can \
         share a database",
        other.display()
    ));
    set_table(folder, &table, done)
}

fn set_table(folder: &Path, table: &str, done: &mut Initialised) -> Result<(), Refusal> {
    let file = folder.join(config::FILE_NAME);
    if second_set::set_table(folder, table)? && !done.written.contains(&file) {
        done.written.push(file);
    }
    Ok(())
}

fn name_and_checksum(folder: &Path, entry: &Entry) -> Option<(String, String)> {
    let source = read_source(&folder.join(&entry.up.path)).ok()?;
    Some((entry.name.clone(), source.checksum()))
}

fn evident_dialect(
    folder: &Path,
    entries: &[Entry],
    manifest: Option<&Manifest>,
) -> Result<Dialect, Refusal> {
    let manifest = manifest.map(|manifest| manifest.text.as_str());
    dialect::guess(folder, entries, manifest).ok_or_else(|| {
        let help = "add `--dialect postgres`, `--dialect mysql` or `--dialect sqlite`";
        Diagnostic::of_file(
            folder,
            "settings",
            "cannot tell which database this folder is for",
            help,
        )
        .into()
    })
}

fn next_steps(folder: &Path, entries: &[Entry]) -> Vec<String> {
    if entries.is_empty() {
        return vec!["write the first migration with `cargo migrate new NAME`".to_owned()];
    }
    let mut notes = needs::notes(folder);
    notes.extend(needs::drizzle_order(folder, entries));
    notes.push(
        "for a database that another tool has migrated, run `cargo migrate adopt` once".to_owned(),
    );
    notes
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
    let version = last.version_text.parse::<i64>().map_or_else(
        |_| format!("\"{}\"", last.version_text),
        |number| number.to_string(),
    );
    text.push_str(&format!(
        "\n# Migrations up to this one are applied somewhere, and run as they \
         are.\nlegacy_through = {version}\n"
    ));
    if may_be_sqlx && dialects == [Dialect::MySql] {
        text.push_str(&format!(
            "\n# As sqlx sets it. Remove this if another tool ran these files.\nsession_sql = \
             [\"{SQLX_MODE}\"]\n"
        ));
    }
    text
}

/// sqlx leaves no mark in its files, so this goes by their names and by the language of the
/// project.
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
