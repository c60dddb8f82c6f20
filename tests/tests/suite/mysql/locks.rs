//! Waiting for other sessions, and making them wait.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use migrate_tests::{Dialect, Expect, Project, test_on, wait_until};

use super::FAILURE;

test_on!([mysql]: a_wait_for_a_table_ends, writers_wait_for_a_lossy_alter, writers_wait_for_a_lossy_transaction,
    writers_wait_while_another_table_is_used,
    writers_wait_while_rows_move_to_a_new_table, writers_wait_while_a_table_is_created,
    a_files_own_transaction_is_not_committed_by_the_hold, a_file_that_has_copied_rows_rather_times_out,
    a_function_may_write_to_a_held_table,
    no_row_slips_into_a_table_that_is_being_replaced, a_file_gets_past_a_transaction_that_waits_for_it,
    a_parent_may_be_dropped_before_its_child,
    linked_tables_may_be_dropped_together, the_binary_log_may_be_turned_off_and_on);
test_on!([mariadb]: a_writer_never_finds_a_reloaded_table_missing_or_bare);

fn a_wait_for_a_table_ends(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (n INT);");
    let mut reader = project.db.session();
    reader.sql("BEGIN; SELECT * FROM t;");
    project
        .file(
            "0001_a.sql",
            "CREATE TABLE u AS SELECT @@lock_wait_timeout AS seconds;",
        )
        .check(Expect::Applied);
    assert_eq!(project.db.value("SELECT seconds FROM u;"), "15");

    project.file(
        "0002_b.sql",
        "SET lock_wait_timeout = 1;\nALTER TABLE u ADD m INT;\nALTER TABLE t ADD m INT;",
    );
    let run = project.check(Expect::Undone).failed_at("0002_b.sql:3");
    assert_eq!(run.report["failed"]["kind"], "lock-timeout");
}

/// Stops `file` before its last statement, and demands that a writer is turned away meanwhile.
fn writers_wait(dialect: Dialect, file: &str) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT, KEY (n)); CREATE TABLE u (n INT); INSERT INTO t VALUES (1, 1);",
    );
    let (gate, mut keeper) = (project.db.name(), project.db.session());
    keeper.sql(&format!("DO GET_LOCK('{gate}', 0);"));
    project
        .file(
            "0001_a.sql",
            file.replace("$wait", &format!("GET_LOCK('{gate}', 60)")),
        )
        .file("0002_b.sql", "DO 1;");
    let running = project.cli("up").spawn();
    wait_until("the file waits", || {
        waiting_for(&project, "User lock") == "1"
    });

    let write =
        "SET lock_wait_timeout = 1, innodb_lock_wait_timeout = 1; INSERT INTO t (id) VALUES (2);";
    assert!(project.db.try_sql(write).unwrap_err().contains("1205"));
    drop(keeper);
    running.wait().ends(0, "applied");
    project.given(write);
}

fn writers_wait_for_a_lossy_alter(dialect: Dialect) {
    writers_wait(
        dialect,
        "ALTER TABLE t DROP n; CREATE TABLE v (n INT); UPDATE t a LEFT JOIN u b ON 0 SET a.id = $wait;",
    );
}

fn writers_wait_while_another_table_is_used(dialect: Dialect) {
    writers_wait(
        dialect,
        "CREATE INDEX by_n ON u (n); INSERT INTO u VALUES (1); UPDATE t a, u AS b SET a.n = $wait;",
    );
}

fn writers_wait_while_rows_move_to_a_new_table(dialect: Dialect) {
    writers_wait(
        dialect,
        "CREATE TABLE v LIKE t; INSERT INTO v SELECT id, $wait FROM t; DROP TABLE t; RENAME TABLE v TO t;",
    );
}

fn writers_wait_while_a_table_is_created(dialect: Dialect) {
    writers_wait(
        dialect,
        "CREATE TABLE v SELECT id, $wait AS n FROM t; DELETE FROM t WHERE id > 0;",
    );
}

/// Two writers wait from the snapshot on, so any gap in the hold lets their rows in before the file destroys them.
fn no_row_slips_into_a_table_that_is_being_replaced(dialect: Dialect) {
    let copy = |table| {
        format!("CREATE TABLE {table}2 LIKE {table}; INSERT INTO {table}2 SELECT * FROM {table};")
    };
    let (a, b) = (copy("a"), copy("b"));
    for file in [
        format!("{a} DROP TABLE a; RENAME TABLE a2 TO a; {b} DROP TABLE b; RENAME TABLE b2 TO b;"),
        format!("{a} {b} RENAME TABLE a TO a1, a2 TO a, b TO b1, b2 TO b; DROP TABLE a1, b1;"),
        format!("{a} {b} ALTER TABLE b RENAME TO b1; RENAME TABLE b2 TO b; DROP TABLE b1; DELETE FROM a WHERE n > 0;"),
        format!("{a} {b} DELETE FROM b WHERE n > 0; TRUNCATE a;"),
        format!("{a} INSERT INTO a2 SELECT * FROM all_of_b; DROP TABLE a; RENAME TABLE a2 TO a; TRUNCATE b;"),
        format!("BEGIN; {a} INSERT INTO a2 SELECT * FROM b FOR UPDATE; TRUNCATE a; DELETE FROM b; COMMIT;"),
        "BEGIN; ALTER TABLE a ADD m INT, MODIFY n BIGINT; ALTER TABLE a DROP m; DELETE FROM b; COMMIT;".into(),
    ] {
        let project = Project::new(dialect);
        project.given("CREATE TABLE a (n INT); CREATE TABLE b (n INT); CREATE VIEW all_of_b AS SELECT * FROM b;");
        let (gate, mut keeper) = (project.db.name(), project.db.session());
        keeper.sql(&format!("DO GET_LOCK('{gate}', 0);"));
        project.file("0001_a.sql", format!("-- no-transaction\nSET @gate = GET_LOCK('{gate}', 60); {file}"));
        let running = project.cli("up").spawn();
        wait_until("the file waits", || waiting_for(&project, "User lock") == "1");
        thread::scope(|scope| {
            let db = &project.db;
            let writers = ["a", "b"].map(|table| {
                (table, scope.spawn(move || db.try_sql(&format!("INSERT INTO {table} VALUES (1);")).is_ok()))
            });
            wait_until("the writers wait", || waiting_for(&project, "Waiting for table metadata lock") == "2");
            drop(keeper);
            running.wait().ends(0, "applied");
            for (table, writer) in writers {
                let acknowledged = u8::from(writer.join().unwrap()).to_string();
                assert_eq!(db.value(&format!("SELECT COUNT(*) FROM {table};")), acknowledged, "{table} after {file}");
            }
        });
    }
}

/// The file waits for the transaction, which waits for a table that another of the run's connections holds.
fn a_file_gets_past_a_transaction_that_waits_for_it(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE a (n INT); CREATE TABLE b (n INT);");
    let mut application = project.db.session();
    application.sql("BEGIN; SELECT * FROM a;");
    project.file(
        "0001_a.sql",
        "CREATE TABLE c (n INT); DROP TABLE a; DELETE FROM b WHERE n = 0;",
    );
    let running = project.cli("up").spawn();
    wait_until("the file waits", || {
        waiting_for(&project, "Waiting for table metadata lock") == "1"
    });
    application.sql("INSERT INTO b VALUES (1); COMMIT;");
    running.wait().ends(0, "applied");
    assert_eq!(project.db.sql("SELECT n FROM b;"), ["1"]);
}

/// Letting the transaction through now would leave its row behind in the table that is dropped.
fn a_file_that_has_copied_rows_rather_times_out(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE a (n INT); CREATE TABLE b (n INT);");
    let mut application = project.db.session();
    application.sql("BEGIN; SELECT * FROM a;");
    let file =
        "SET lock_wait_timeout = 5; CREATE TABLE c SELECT * FROM b;\nDROP TABLE a;\nDROP TABLE b;";
    let running = project.file("0001_a.sql", file).cli("up").spawn();
    wait_until("the file waits", || {
        waiting_for(&project, "Waiting for table metadata lock") == "1"
    });
    application.sql("INSERT INTO b VALUES (1); COMMIT;");
    let run = running
        .wait()
        .ends(1, "rolled-back")
        .failed_at("0001_a.sql:2");
    assert_eq!(run.report["failed"]["kind"], "lock-timeout");
    assert_eq!(project.db.sql("SELECT n FROM b;"), ["1"]);
}

fn a_function_may_write_to_a_held_table(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (n INT); CREATE TABLE log (n INT); INSERT INTO t VALUES (1);
        DELIMITER //
        CREATE FUNCTION noted(n INT) RETURNS INT DETERMINISTIC BEGIN INSERT INTO log VALUES (n); RETURN n; END //
        DELIMITER ;",
    );
    let file =
        "CREATE TABLE u SELECT * FROM t; INSERT INTO u SELECT noted(n) FROM t; DROP TABLE t;";
    project.file("0001_a.sql", file).check(Expect::Applied);
    assert_eq!(
        project.db.sql("SELECT * FROM u; SELECT * FROM log;"),
        ["1", "1", "1"]
    );
}

fn a_files_own_transaction_is_not_committed_by_the_hold(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (n INT, m INT); INSERT INTO t VALUES (1, 1);");
    let taken_back = "BEGIN; DELETE FROM t; INSERT INTO t (n) VALUES (2); ROLLBACK;";
    let file = format!(
        "-- no-transaction\n{taken_back} ALTER TABLE t DROP m; {taken_back} UPDATE t SET n = n + 2;"
    );
    project.file("0001_a.sql", file).check(Expect::Applied);
    assert_eq!(project.db.sql("SELECT * FROM t;"), ["3"]);
}

/// How many connections to the project's database are in this state.
fn waiting_for(project: &Project, state: &str) -> String {
    let sql = format!(
        "SELECT COUNT(*) FROM information_schema.processlist WHERE db = DATABASE() AND state = '{state}';"
    );
    project.db.value(&sql)
}

fn writers_wait_for_a_lossy_transaction(dialect: Dialect) {
    writers_wait(dialect, "UPDATE t SET n = 2 WHERE id = 1; DO $wait;");
}

fn a_writer_never_finds_a_reloaded_table_missing_or_bare(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT, marked INT); INSERT INTO t VALUES (1, 1, 1);
        create trigger marks before insert on t for each row set NEW.marked = 1;",
    );
    project
        .file("0001_a.sql", "UPDATE t SET n = 2;")
        .file("0002_b.sql", FAILURE);
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let (mut session, mut last_id) = (project.db.session(), 0);
            while !done.load(Ordering::Relaxed) {
                let row = session
                    .sql("INSERT INTO t (n) VALUES (1) RETURNING id, marked;")
                    .remove(0);
                let id: u64 = row
                    .strip_suffix("|1")
                    .expect("the trigger fires")
                    .parse()
                    .unwrap();
                assert!(
                    std::mem::replace(&mut last_id, id) < id,
                    "id {id} was given twice"
                );
            }
        });
        let runs: Vec<_> = (0..3).map(|_| project.cli("up").run()).collect();
        done.store(true, Ordering::Relaxed);
        writer.join().unwrap();
        runs.into_iter()
            .for_each(|run| drop(run.ends(1, "rolled-back")));
    });
}

fn a_parent_may_be_dropped_before_its_child(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE shelf (id INT PRIMARY KEY);
        CREATE TABLE book (shelf INT, FOREIGN KEY (shelf) REFERENCES shelf (id));
        INSERT INTO shelf VALUES (1); INSERT INTO book VALUES (1);",
    );
    super::undone(
        &project,
        &["SET foreign_key_checks = 0; DROP TABLE shelf; DROP TABLE book;"],
    );
}

fn linked_tables_may_be_dropped_together(dialect: Dialect) {
    let link = "ALTER TABLE book ADD FOREIGN KEY (shelf) REFERENCES shelf (id);";
    for (before, in_file) in [(link, ""), ("", link)] {
        let project = Project::new(dialect);
        project.given(&format!(
            "CREATE TABLE shelf (id INT PRIMARY KEY); CREATE TABLE book (shelf INT);
            INSERT INTO shelf VALUES (1); INSERT INTO book VALUES (1); {before}"
        ));
        // MariaDB drops them one by one, and would refuse the parent.
        let file = format!("{in_file} /*M! SET foreign_key_checks = 0 */; DROP TABLE shelf, book;");
        super::undone(&project, &[&file]);
    }
}

fn the_binary_log_may_be_turned_off_and_on(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (n INT); INSERT INTO t VALUES (1);");
    super::undone(
        &project,
        &["SET sql_log_bin = 0; DELETE FROM t; SET sql_log_bin = 1;"],
    );
}
