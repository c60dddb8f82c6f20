//! What only MySQL and MariaDB do.

mod accounts;
mod backups;
mod capture;
mod cascades;
mod clusters;
mod inverses;
mod live;
mod live_values;
mod locks;
mod oracle;
mod pools;
mod reloads;
mod values;

use migrate_tests::{Dialect, Expect, Project, Run};

/// A file that fails, and has no effect.
const FAILURE: &str = "INSERT INTO nowhere VALUES (1);";

/// Runs `files` and then a failing one, and demands the dump from before.
#[track_caller]
fn undone(project: &Project, files: &[&str]) -> Run {
    for (number, file) in files.iter().chain([&FAILURE]).enumerate() {
        project.file(&format!("{number:04}_step.sql"), file);
    }
    project
        .check_with(Expect::Undone, &["--retry"])
        .failed_at(&format!("{:04}_step.sql:1", files.len()))
}

/// Undoes each of `changes` in turn on one database, and reports all that go wrong. `by` is how it must be done.
fn each_is_undone(dialect: Dialect, schema: &str, by: Option<&str>, changes: &[&str]) {
    let new_project = || {
        let project = Project::new(dialect);
        project.given(schema);
        project
    };
    let (mut project, mut failures) = (new_project(), Vec::new());
    for change in changes {
        let attempt = std::panic::AssertUnwindSafe(|| {
            let run = undone(&project, &[change]);
            assert!(
                by.is_none_or(|by| run.each("undone", "by")[1] == by),
                "not undone by {by:?}: {run}"
            );
        });
        if std::panic::catch_unwind(attempt).is_err() {
            failures.push(change);
            project = new_project();
        }
    }
    assert!(failures.is_empty(), "not undone: {failures:#?}");
}

/// A derived table whose column `seq` counts from 1 to `last`.
fn numbers(last: u32) -> String {
    format!(
        "JSON_TABLE(CONCAT('[0', REPEAT(',0', {last} - 1), ']'), '$[*]' COLUMNS (seq FOR ORDINALITY)) AS numbers"
    )
}
