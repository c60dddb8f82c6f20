//! Beside a live application: no row that it has committed may be missing from a snapshot.

use migrate_tests::{Database, Project, wait_until};

use super::locks::await_waiter;
use super::{COMMIT, FAIL, owned_project, project};

/// Waits for as long as another session holds the advisory lock 5.
const GATE: &str = "SET lock_timeout = 0; SELECT pg_advisory_xact_lock(5);";

fn await_gate(db: &Database) {
    let waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted AND locktype = 'advisory' \
        AND objid = 5 \
                   AND database = (SELECT oid FROM pg_database \
                       WHERE datname = current_database());";
    wait_until("the run is at the gate", || db.value(waiting) != "0");
}

/// Once the run is at the gate, the application does `work`, and commits it while the run waits for
/// a lock in `mode`.
fn rows_after_undo(project: &Project, work: &str, mode: &str) -> Vec<String> {
    let mut application = project.db.session();
    application.sql("SELECT pg_advisory_lock(5);");
    let running = project
        .file("8_commit.sql", COMMIT)
        .file("9_fail.sql", FAIL)
        .cli("up")
        .spawn();
    await_gate(&project.db);
    application.sql(&format!("BEGIN; {work} SELECT pg_advisory_unlock(5);"));
    await_waiter(&project.db, mode);
    application.sql("COMMIT;");
    running
        .wait()
        .ends(1, "rolled-back")
        .failed_at("9_fail.sql:1");
    project.db.sql("SELECT n FROM t ORDER BY n;")
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_table_that_is_refilled_while_its_snapshot_waits_is_not_copied_as_empty() {
    let (project, _) = owned_project("CREATE TABLE t (n int); INSERT INTO t VALUES (1);");
    project.file("1_a.sql", GATE).file(
        "2_b.sql",
        "-- no-transaction\nDO $$ BEGIN DROP TABLE t; COMMIT; END $$;",
    );
    assert_eq!(
        rows_after_undo(
            &project,
            "TRUNCATE t; INSERT INTO t VALUES (2);",
            "AccessShareLock"
        ),
        ["2"]
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_row_written_in_the_middle_of_a_file_with_no_transaction_comes_back() {
    for loss in ["DELETE FROM t;", "DROP TABLE t;"] {
        let project = project("CREATE TABLE t (n int); INSERT INTO t VALUES (1);");
        project.file(
            "1_a.sql",
            format!("-- no-transaction\nCREATE INDEX CONCURRENTLY ON t (n); {GATE} {loss} VACUUM;"),
        );
        assert_eq!(
            rows_after_undo(&project, "INSERT INTO t VALUES (2);", "ExclusiveLock"),
            ["1", "2"]
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_repeatable_read_stage_copies_what_was_committed_while_it_waited_for_writers() {
    let project = project("CREATE TABLE t (n int); INSERT INTO t VALUES (1);");
    project.given(&format!(
        "ALTER DATABASE {} SET default_transaction_isolation = 'repeatable read';",
        project.db.name()
    ));
    project.file("1_a.sql", format!("{GATE} COMMIT; DROP TABLE t;"));
    assert_eq!(
        rows_after_undo(&project, "INSERT INTO t VALUES (2);", "ExclusiveLock"),
        ["1", "2"]
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_hold_that_waits_for_one_writer_lets_the_others_through() {
    let project = project("CREATE TABLE t (n int, m int);");
    let mut slow = project.db.session();
    slow.sql("BEGIN; INSERT INTO t VALUES (1);");
    let running = project
        .file("1_a.sql", "ALTER TABLE t DROP m;")
        .file("2_b.sql", COMMIT)
        .cli("up")
        .spawn();
    await_waiter(&project.db, "ExclusiveLock");
    project
        .db
        .sql("SET lock_timeout = '10s'; INSERT INTO t VALUES (2);");
    slow.sql("COMMIT;");
    running.wait().ends(0, "applied");
}

/// The run keeps the catalog from one stage to the next, and must notice that it is out of date.
#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_cascade_that_somebody_adds_between_two_stages_is_followed() {
    let project = project(
        "CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE t (n int); CREATE TABLE other (n int);
         INSERT INTO p VALUES (1); INSERT INTO t VALUES (1);",
    );
    project.file("1_a.sql", "-- no-transaction\nDELETE FROM other;");
    project.file(
        "2_b.sql",
        format!("-- no-transaction\nDELETE FROM other; {GATE}"),
    );
    project
        .file("3_c.sql", "-- no-transaction\nDELETE FROM p;")
        .file("4_d.sql", FAIL);
    let mut somebody = project.db.session();
    somebody.sql("SELECT pg_advisory_lock(5);");
    let running = project.cli("up").spawn();
    await_gate(&project.db);
    somebody.sql(
        "ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES p ON DELETE CASCADE; \
        SELECT pg_advisory_unlock(5);",
    );
    running.wait().ends(1, "rolled-back").failed_at("4_d.sql:1");
    assert_eq!(project.db.sql("TABLE t;"), ["1"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_writer_that_keeps_deadlocking_with_the_undo_does_not_stop_it() {
    let project = project(
        "CREATE TABLE altered (id int PRIMARY KEY, n int); INSERT INTO altered VALUES (1, 0);
         CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 0), (2, 0);",
    );
    let change = "ALTER TABLE altered ADD CHECK (n >= 0); UPDATE t SET n = 9 WHERE id = 1;";
    project
        .file("1_a.sql", change)
        .file("8_commit.sql", COMMIT)
        .file("9_fail.sql", FAIL);
    // The long timeout makes the undo the one that finds the deadlock.
    let transfer = "SET deadlock_timeout = '1h'; BEGIN; UPDATE altered SET n = n + 1;
        UPDATE t SET n = n + 1 WHERE id = 2; COMMIT;";
    let db = &project.db;
    let has_lock = |condition: &str| {
        let sql = format!(
            "SELECT count(*) FROM pg_locks JOIN pg_database ON oid = database \
             WHERE datname = current_database() AND {condition};"
        );
        db.value(&sql) != "0"
    };
    let mut transfers = 0;
    std::thread::scope(|scope| {
        let mut run = project.cli("up").stepped();
        while let Some(point) = run.step() {
            if point.starts_with("after-merge") && has_lock("relation = 't'::regclass AND granted")
            {
                scope.spawn(|| db.sql(transfer));
                wait_until("the writer waits", || has_lock("NOT granted"));
                transfers += 1;
            }
        }
        run.finish().ends(1, "rolled-back");
    });
    assert_eq!(transfers, 2, "one deadlock, and then none");
    assert_eq!(db.sql("SELECT n FROM t ORDER BY id;"), ["0", "2"]);
}
