//! Each test writes a folder and looks at what `check` makes of it.

mod answers;
mod commits;
mod effects;
mod form;
mod layouts;
mod limits;
mod lints;
mod other_tools;
mod properties;
mod replay;
mod scaffold;
mod split;
mod syntax;

use std::fs;

use build_support::Checked;
use migrate_plan::{Plan, Script};
use tempfile::TempDir;

const ALL: [&str; 3] = ["sqlite", "postgres", "mysql"];
const LEGACY: &str = "legacy_through = 999999999999999999";
const RECOVERY: &str =
    "-- recovery.not-started: a\n-- recovery.partial: b\n-- recovery.completed: c\n";

/// `dialects` are separated by spaces.
fn folder(dialects: &str, settings: &str, files: &[(&str, impl AsRef<[u8]>)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    let dialects: Vec<_> = dialects.split(' ').collect();
    fs::write(
        folder.path().join("migrate.toml"),
        format!("dialects = {dialects:?}\n{settings}\n"),
    )
    .unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    folder
}

fn check(dialects: &str, settings: &str, files: &[(&str, impl AsRef<[u8]>)]) -> Checked {
    build_support::check(folder(dialects, settings, files).path())
}

#[track_caller]
fn plan(dialects: &str, settings: &str, files: &[(&str, impl AsRef<[u8]>)]) -> Plan {
    let checked = check(dialects, settings, files);
    checked
        .plan()
        .unwrap_or_else(|| panic!("{}", rendered(&checked)))
        .clone()
}

/// The plan of one legacy file.
#[track_caller]
fn script(dialect: &str, sql: &str) -> Script {
    plan(dialect, LEGACY, &[("1_a.sql", sql)])
        .migrations
        .remove(0)
        .scripts
        .remove(0)
        .up
}

/// Checks `sql` as a new file after a legacy file `before`. Any table counts as declared.
fn check_after(dialects: &str, settings: &str, before: &str, sql: &str) -> Checked {
    let words: Vec<_> = sql
        .split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .filter(|word| !word.is_empty())
        .collect();
    let text = format!("-- Tables affected: {}\n{RECOVERY}{sql}", words.join(" "));
    let settings = format!("legacy_through = 1\n{settings}\n[lints]\nuntouched-table = \"allow\"");
    check(
        dialects,
        &settings,
        &[("1_a.sql", before), ("2_b.sql", &text)],
    )
}

fn rules(checked: &Checked) -> Vec<&'static str> {
    checked
        .diagnostics()
        .iter()
        .map(|diagnostic| diagnostic.rule)
        .collect()
}

fn errors(checked: &Checked) -> Vec<&'static str> {
    checked
        .diagnostics()
        .iter()
        .filter(|diagnostic| diagnostic.is_error())
        .map(|diagnostic| diagnostic.rule)
        .collect()
}

/// As a user sees it, without the temporary folder.
fn rendered(checked: &Checked) -> String {
    let render = |diagnostic: &build_support::Diagnostic| {
        let mut diagnostic = diagnostic.clone();
        diagnostic.file = diagnostic
            .file
            .rsplit(['/', '\\'])
            .next()
            .unwrap()
            .to_owned();
        diagnostic.render(false)
    };
    checked
        .diagnostics()
        .iter()
        .map(render)
        .collect::<Vec<_>>()
        .join("\n\n")
}
