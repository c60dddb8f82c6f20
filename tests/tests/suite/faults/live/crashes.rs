//! The run dies, and the application goes on writing until the next start.

use migrate_tests::{Dialect, Expect, Project, test_on};

use super::scene::{BUSINESS, Scene, USUAL, enforcing_keys, recover};
use crate::faults::crashes::{boundaries, crash};
use crate::faults::slice;

test_on!(all:
    writes_stay_after_a_crash_at_any_point,
    a_conflict_is_reported_after_a_crash_at_any_point_of_the_undo,
    a_row_that_came_back_before_a_crash_is_the_applications_again,
    an_old_crash_is_undone_by_rows_without_an_operator,
    the_completed_files_of_a_crashed_run_can_be_kept,
);

const ROW_CHANGES: &str = "
    UPDATE account SET tier = 'gold';
    DELETE FROM account WHERE id = 4;
    INSERT INTO account (id, email) VALUES (90, 'x');";

/// Makes each write that the database takes in its present state, and returns those.
fn write_what_is_possible(project: &Project, writes: &str) -> String {
    let is_taken = |write: &&str| {
        let write = enforcing_keys(project.db.dialect(), write);
        project.db.try_sql(&write).is_ok()
    };
    writes.split_inclusive(';').filter(is_taken).collect()
}

fn writes_stay_after_a_crash_at_any_point(dialect: Dialect) {
    let change = &format!(
        "-- no-transaction
         ALTER TABLE account ADD COLUMN slug VARCHAR(20); {ROW_CHANGES}
         -- batch: repeat
         UPDATE account SET slug = email WHERE id IN (SELECT id FROM (
             SELECT id FROM account WHERE slug IS NULL ORDER BY id LIMIT 3) AS chosen);
         ALTER TABLE account DROP COLUMN tier;"
    );
    let scene = Scene { change, ..USUAL };
    for point in slice(boundaries(&scene.project(dialect)), 6) {
        println!("a crash at {point}");
        let project = scene.project(dialect);
        crash(&project, &point);
        let application = &write_what_is_possible(&project, BUSINESS);
        let run = recover(&project).ends(0, "up-to-date");
        Scene {
            application,
            ..scene
        }
        .judge(project, run);
    }
}

/// The fault points of `scene` from the start of its undo to the last of its steps.
fn points_of_the_undo(scene: Scene<'_>, dialect: Dialect) -> Vec<String> {
    let (_project, mut waiting) = scene.up_to_the_undo(dialect);
    let mut points: Vec<_> = std::iter::from_fn(|| waiting.step()).collect();
    let last = points.iter().rposition(|it| it.starts_with("after-undo"));
    points.truncate(last.unwrap() + 1);
    points
}

fn a_conflict_is_reported_after_a_crash_at_any_point_of_the_undo(dialect: Dialect) {
    let scene = Scene {
        change: "UPDATE account SET balance = 0; DELETE FROM account WHERE id = 4;",
        conflicts: &[("account", 1)],
        ..USUAL
    };
    for point in slice(points_of_the_undo(scene, dialect), 4) {
        println!("a crash at {point}");
        let (project, waiting) = scene.up_to_the_undo(dialect);
        waiting.reach(&point).kill();
        let run = recover(&project).ends(0, "up-to-date");
        let states = scene.judge(project, run).saved("account", "balance");
        assert_eq!(states, [["100"], ["0"], ["70"]]);
    }
}

/// These writes lead to just what the stage left, so an undo that is made twice takes them back.
fn a_row_that_came_back_before_a_crash_is_the_applications_again(dialect: Dialect) {
    let again = "UPDATE account SET tier = 'gold' WHERE id = 1; DELETE FROM account WHERE id = 4;";
    let scene = Scene {
        change: ROW_CHANGES,
        application: "",
        ..USUAL
    };
    let mut found_undone = 0;
    for point in points_of_the_undo(scene, dialect) {
        println!("a crash at {point}");
        let (project, waiting) = scene.up_to_the_undo(dialect);
        waiting.reach(&point).kill();
        if project
            .db
            .sql("SELECT id FROM account WHERE id = 4;")
            .is_empty()
        {
            continue;
        }
        found_undone += 1;
        project.given(&enforcing_keys(dialect, again));
        let run = recover(&project).ends(0, "up-to-date");
        Scene {
            application: again,
            ..scene
        }
        .judge(project, run);
    }
    assert!(found_undone > 0, "no crash came after the rows were back");
}

fn an_old_crash_is_undone_by_rows_without_an_operator(dialect: Dialect) {
    let change = &format!("{ROW_CHANGES} ALTER TABLE account DROP COLUMN tier;");
    let scene = Scene { change, ..USUAL };
    let (project, waiting) = scene.up_to_the_undo(dialect);
    waiting.kill();
    crate::faults::crashes::age_the_journal(&project);
    let run = recover(&project).ends(0, "up-to-date");
    scene.judge(project, run);
}

fn the_completed_files_of_a_crashed_run_can_be_kept(dialect: Dialect) {
    let change = ROW_CHANGES;
    let scene = Scene { change, ..USUAL };
    let (project, waiting) = scene.up_to_the_undo(dialect);
    waiting.kill();
    let accounts = || project.db.sql("SELECT * FROM account ORDER BY id;");
    let left = accounts();
    project.file("2_fail.sql", "CREATE TABLE mended (n INT);");

    let run = project.check_with(Expect::Applied, &["--keep-committed"]);
    assert_eq!(run.report["applied"], serde_json::json!(["2_fail.sql"]));
    assert!(
        !run.each("recovered", "migration").contains(&"1_change.sql"),
        "{run}"
    );
    assert_eq!(accounts(), left);
    assert_eq!(project.db.history(), ["1_change.sql", "2_fail.sql"]);
    let status = project.cli("status").run().exits(0);
    assert_eq!(status.report["unfinished_run"], false);
    project.check(Expect::UpToDate);
}
