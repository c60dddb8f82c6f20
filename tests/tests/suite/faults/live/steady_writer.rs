//! The application inserts rows as fast as it can throughout a failing run. Each row that it saw
//! committed must be in its table afterwards.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use migrate_tests::{Database, Dialect, Project, Run, test_on, wait_until};

use crate::faults::{rounds, tally};
use crate::scenes::{FAIL, committed, pause};

test_on!(all:
    an_additive_run_keeps_every_row_in_place,
    a_renaming_run_keeps_every_row_in_place,
    a_lossy_run_keeps_every_row_in_place,
    a_run_that_changes_parents_keeps_new_families_in_place,
    a_backup_is_one_moment,
);

const OLD_VISITS: usize = 2000;

fn project(dialect: Dialect) -> Project {
    let project = Project::new(dialect);
    let old: Vec<String> = (1..=OLD_VISITS)
        .map(|id| format!("(-{id}, 'old', {id})"))
        .collect();
    project.given(dialect.pick("PRAGMA journal_mode = WAL;", "", "")).given(&format!(
        "CREATE TABLE visit (id INT PRIMARY KEY, token VARCHAR(30), score INT);
         CREATE TABLE click (visit INT, token VARCHAR(30), FOREIGN KEY (visit) REFERENCES visit (id));
         CREATE TABLE bystander (token VARCHAR(30));
         INSERT INTO visit VALUES {};",
        old.join(",")
    ));
    project
}

fn token(table: &str, id: usize) -> String {
    format!("<{table} {id}>")
}

/// Runs `command` while a writer commits rows to `tables`, one transaction for each id. Returns the
/// ids it saw commit.
fn beside_a_writer(project: &Project, tables: &[&str], command: &str) -> (Run, Vec<usize>) {
    let (stop, written) = (AtomicBool::new(false), AtomicUsize::new(0));
    let db = &project.db;
    let write = || {
        let mut session = db.session();
        let mut acknowledged = Vec::new();
        for id in (1..1_000_000).take_while(|_| !stop.load(SeqCst)) {
            let insert = |table: &&str| match *table {
                "visit" => format!(
                    "INSERT INTO visit (id, token) VALUES ({id}, '{}');",
                    token(table, id)
                ),
                "click" => format!(
                    "INSERT INTO click (visit, token) VALUES ({id}, '{}');",
                    token(table, id)
                ),
                _ => format!(
                    "INSERT INTO {table} (token) VALUES ('{}');",
                    token(table, id)
                ),
            };
            let begin = db.dialect().pick("BEGIN IMMEDIATE;", "BEGIN;", "BEGIN;");
            match session.try_sql(&format!(
                "{begin} {} COMMIT;",
                tables.iter().map(insert).collect::<String>()
            )) {
                Ok(_) => acknowledged.push(id),
                Err(_) => session = db.session(),
            }
            written.store(acknowledged.len(), SeqCst);
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        acknowledged
    };
    struct StopOnDrop<'a>(&'a AtomicBool);
    impl Drop for StopOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    std::thread::scope(|scope| {
        let (writer, stopper) = (scope.spawn(write), StopOnDrop(&stop));
        wait_until("the application writes", || written.load(SeqCst) > 0);
        let run = project.cli(command).run();
        let so_far = written.load(SeqCst);
        if run.code != Some(3) {
            wait_until("the application writes again", || {
                written.load(SeqCst) > so_far
            });
        }
        drop(stopper);
        let acknowledged = writer.join().unwrap();
        tally(
            db.dialect(),
            "rows written by a live application",
            acknowledged.len() * tables.len(),
        );
        (run, acknowledged)
    })
}

/// Commits `files`, leaves the application time to write on top of each, and fails.
fn failing_run(project: &Project, files: &[&str]) {
    for (number, file) in files.iter().enumerate() {
        project.file(&format!("{number}1_change.sql"), file);
        project.file(
            &format!("{number}2_wait.sql"),
            committed(&pause(project.db.dialect(), 0.1)),
        );
    }
    project.file("99_fail.sql", FAIL);
}

#[track_caller]
fn assert_kept(table: &str, acknowledged: &[usize], places: &BTreeSet<String>, run: &Run) {
    let lost: Vec<_> = acknowledged
        .iter()
        .filter(|&&id| !places.contains(&token(table, id)))
        .collect();
    assert!(
        lost.is_empty(),
        "{table} lost {lost:?} of {} rows after {run}",
        acknowledged.len()
    );
}

fn in_place(db: &Database, table: &str) -> BTreeSet<String> {
    db.sql(&format!("SELECT token FROM {table};"))
        .into_iter()
        .collect()
}

fn old_visits(db: &Database) -> Vec<String> {
    db.sql("SELECT * FROM visit WHERE id < 0 ORDER BY id;")
}

fn keeps_rows_in_place(dialect: Dialect, files: &[&str]) {
    for _ in 0..rounds(1, 10) {
        let project = project(dialect);
        let old = old_visits(&project.db);
        failing_run(&project, files);
        let tables = ["visit", "click", "bystander"];
        let (run, acknowledged) = beside_a_writer(&project, &tables, "up");
        let run = run.ends(1, "rolled-back").failed_at("99_fail.sql:1");
        tables.iter().for_each(|table| {
            assert_kept(table, &acknowledged, &in_place(&project.db, table), &run)
        });
        assert_eq!(old_visits(&project.db), old);
    }
}

fn an_additive_run_keeps_every_row_in_place(dialect: Dialect) {
    let files = [
        "ALTER TABLE visit ADD source VARCHAR(9) DEFAULT 'web'; CREATE TABLE extra (n INT); INSERT INTO extra VALUES (1);",
        "CREATE INDEX by_token ON click (token); CREATE VIEW recent AS SELECT id FROM visit;",
    ];
    keeps_rows_in_place(dialect, &files);
}

fn a_renaming_run_keeps_every_row_in_place(dialect: Dialect) {
    let files = [
        "ALTER TABLE visit RENAME COLUMN score TO rating;",
        "ALTER TABLE click RENAME TO tap;",
    ];
    keeps_rows_in_place(dialect, &files);
}

fn a_lossy_run_keeps_every_row_in_place(dialect: Dialect) {
    for round in 0..rounds(2, 10) {
        let project = project(dialect);
        project.given("DROP TABLE click;");
        let old = old_visits(&project.db);
        let losses = [
            "UPDATE visit SET score = 0;",
            "DELETE FROM visit;",
            "ALTER TABLE visit DROP COLUMN score;",
        ];
        let in_one_file = committed(&losses.join(&pause(dialect, 0.05)));
        failing_run(
            &project,
            &if round % 2 == 0 {
                losses.to_vec()
            } else {
                vec![in_one_file.as_str()]
            },
        );
        let (run, acknowledged) = beside_a_writer(&project, &["visit", "bystander"], "up");
        let run = run.ends(1, "rolled-back").failed_at("99_fail.sql:1");
        assert_kept(
            "visit",
            &acknowledged,
            &in_place(&project.db, "visit"),
            &run,
        );
        assert_kept(
            "bystander",
            &acknowledged,
            &in_place(&project.db, "bystander"),
            &run,
        );
        assert_eq!(old_visits(&project.db), old);
    }
}

fn a_run_that_changes_parents_keeps_new_families_in_place(dialect: Dialect) {
    keeps_rows_in_place(dialect, &["UPDATE visit SET score = 0;"]);
}

fn a_backup_is_one_moment(dialect: Dialect) {
    for _ in 0..rounds(1, 10) {
        let project = project(dialect);
        let (run, _) = beside_a_writer(&project, &["visit", "click", "bystander"], "backup");
        let copy = project.restore_elsewhere(&run.exits(0).backup());
        let count = |rows| copy.value(&format!("SELECT count(*) FROM {rows};"));
        let visits = count("visit WHERE id > 0");
        assert_ne!(visits, "0");
        assert_eq!(
            [count("click"), count("bystander")],
            [visits.clone(), visits]
        );
    }
}
