use migrate_plan::Dialect::Sqlite;

use super::fixtures::{plan_of_folder, words};
use crate::error::HistoryError;
use crate::model::HistoryRow;
use crate::planning::work::{Goal, Work};

const FILES: &[(&str, &str)] = &[
    ("1_a.sql", "CREATE TABLE a (n INT);"),
    ("2_b.up.sql", "CREATE TABLE b (n INT);"),
    ("2_b.down.sql", "DROP TABLE b;"),
    ("3_c.up.sql", "CREATE TABLE c (n INT);"),
    ("3_c.down.sql", "DROP TABLE c;"),
];

/// `history` has a file's version for its row, or a name for a row that may differ from any file:
/// `NAME=2` has the checksum of the second file. Returns the scripts to run, or the refusal.
fn check(settings: &str, history: &str, goal: &Goal) -> String {
    let plan = plan_of_folder(Sqlite, settings, FILES);
    let row_of =
        |version: &str| HistoryRow::from(&plan.migrations[version.parse::<usize>().unwrap() - 1]);
    let mut rows = Vec::new();
    for entry in history.split_whitespace() {
        rows.push(match entry.split_once('=') {
            Some((name, version)) => HistoryRow {
                filename: name.into(),
                ..row_of(version)
            },
            None => row_of(entry),
        });
    }
    match Work::choose(&plan, Sqlite, &rows, goal) {
        Ok(work) => {
            let rows = work.rows.iter().chain(&work.reapplied);
            assert_eq!(rows.count(), work.files.len());
            let scripts: Vec<_> = work.files.iter().map(|file| &*file.script.file).collect();
            scripts.join(" ")
        }
        Err(HistoryError::Changed(..)) => "changed".into(),
        Err(HistoryError::Renamed { .. }) => "renamed".into(),
        Err(HistoryError::NewerDatabase(_)) => "newer".into(),
        Err(HistoryError::OutOfOrder { .. }) => "out of order".into(),
        Err(HistoryError::MissingDown(_)) => "no down script".into(),
        Err(HistoryError::UnknownVersion { .. }) => "no such version".into(),
        Err(other) => panic!("{other}"),
    }
}

#[test]
fn a_run_takes_the_files_between_the_history_and_its_goal() {
    let up_to = |version: &str| Goal::Up(Some(version.into()));
    let down_to = |version: &str| Goal::Down(version.into());
    for (history, goal, expected) in [
        ("", Goal::Up(None), "1_a.sql 2_b.up.sql 3_c.up.sql"),
        ("1 2", Goal::Up(None), "3_c.up.sql"),
        ("1 2 3", Goal::Up(None), ""),
        ("1", up_to("2"), "2_b.up.sql"),
        ("", up_to("1_a.sql"), "1_a.sql"),
        ("1 2", up_to("1"), ""),
        ("", up_to("7"), "no such version"),
        ("1 2 3", down_to("1"), "3_c.down.sql 2_b.down.sql"),
        ("1 2", down_to("1"), "2_b.down.sql"),
        ("1 2", down_to("0"), "no down script"),
        ("1 2", Goal::DownOne, "2_b.down.sql"),
        ("1_a.sql=2 2_b.up.sql=3", Goal::DownOne, "2_b.down.sql"),
        ("1 2_b.up.sql=3", down_to("1"), "2_b.down.sql"),
        ("", Goal::DownOne, ""),
        ("1 2_b.up.sql=3", Goal::Redo, "2_b.down.sql 2_b.up.sql"),
        ("1_a.sql=2 2", Goal::Redo, "changed"),
        ("1 2 4_d.sql=1", Goal::Redo, "newer"),
        ("1", Goal::Redo, "no down script"),
        ("1 2", Goal::Revert(words("1_a.sql")), "no down script"),
    ] {
        assert_eq!(check("", history, &goal), expected, "{history} {goal:?}");
    }
}

#[test]
fn a_history_that_does_not_fit_is_refused_unless_a_setting_allows_it() {
    let newer = "allow_newer_database = true";
    let any_order = "allow_out_of_order = true";
    for (settings, history, goal, expected) in [
        ("", "1_a.sql=2", Goal::Up(None), "changed"),
        ("", "1_a.sql=2 2", Goal::Down("1".into()), "changed"),
        ("", "1 3", Goal::Up(None), "out of order"),
        (any_order, "1 3", Goal::Up(None), "2_b.up.sql"),
        ("", "1 2 3 4_d.sql=1", Goal::Up(None), "newer"),
        (newer, "1 2 3 4_d.sql=1", Goal::Up(None), ""),
        (newer, "1 2 4_d.sql=1", Goal::Up(None), "out of order"),
        (newer, "1 2 3 4_d.sql=1", Goal::Down("2".into()), "newer"),
        (newer, "1_old_name.sql=1", Goal::Up(None), "renamed"),
    ] {
        assert_eq!(
            check(settings, history, &goal),
            expected,
            "{settings} {history} {goal:?}"
        );
    }
}
