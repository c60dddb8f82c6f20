//! Waiting for other sessions, and making them wait.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use migrate_tests::{Dialect, Expect, Project, test_on, wait_until};

use super::FAILURE;

test_on!([mysql]: a_wait_for_a_table_ends, writers_wait_for_a_lossy_alter, writers_wait_for_a_transaction_on_a_table_without_a_key,
    writers_wait_while_another_table_is_used,
    writers_wait_while_rows_move_to_a_new_table, a_copy_that_writers_can_overtake_is_warned_of,
    a_files_own_transaction_is_not_committed_by_the_hold, writers_wait_through_a_files_own_transactions_and_locks,
    a_function_may_write_to_a_held_table, a_transaction_may_mix_engines_and_roll_back,
    no_row_slips_into_a_table_that_is_being_replaced, a_file_gets_past_a_transaction_that_it_waits_for,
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

/// Stops `file` at its `$wait`, and demands that a writer is turned away meanwhile.
fn writers_wait(dialect: Dialect, table: &str, file: &str) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT, KEY (n)); CREATE TABLE u (n INT); INSERT INTO t VALUES (1, 1);
        CREATE TABLE keyless (id INT);",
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

    let write = &format!(
        "SET lock_wait_timeout = 1, innodb_lock_wait_timeout = 1; INSERT INTO {table} (id) VALUES (2);"
    );
    assert!(project.db.try_sql(write).unwrap_err().contains("1205"));
    drop(keeper);
    running.wait().ends(0, "applied");
    project.given(write);
}

fn writers_wait_for_a_lossy_alter(dialect: Dialect) {
    let file = "UPDATE t a LEFT JOIN u b ON 0 SET a.id = $wait; ALTER TABLE t DROP n;";
    writers_wait(dialect, "t", file);
}

fn writers_wait_while_another_table_is_used(dialect: Dialect) {
    let file = "UPDATE t SET n = 2; CREATE INDEX by_n ON u (n); INSERT INTO u VALUES (1);
        UPDATE t a, u AS b SET a.n = $wait; ALTER TABLE t DROP n;";
    writers_wait(dialect, "t", file);
}

fn writers_wait_while_rows_move_to_a_new_table(dialect: Dialect) {
    let file = "CREATE TABLE v LIKE t; INSERT INTO v SELECT id, $wait FROM t; DROP TABLE t; RENAME TABLE v TO t;";
    writers_wait(dialect, "t", file);
}

fn writers_wait_through_a_files_own_transactions_and_locks(dialect: Dialect) {
    for start in [
        "BEGIN; DELETE FROM t; ROLLBACK AND CHAIN; COMMIT;",
        "LOCK TABLES t WRITE; DELETE FROM t; UNLOCK TABLES;",
        "PREPARE s FROM 'DELETE FROM t'; EXECUTE s;",
    ] {
        let file = format!("UPDATE t SET n = 2; {start} DO $wait; ALTER TABLE t DROP n;");
        writers_wait(dialect, "t", &file);
    }
}

fn a_copy_that_writers_can_overtake_is_warned_of(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (id INT PRIMARY KEY);").file(
        "0001_a.sql",
        "CREATE TABLE v SELECT * FROM t;\nDROP TABLE t;\nRENAME TABLE v TO t;",
    );
    project
        .check(Expect::Applied)
        .mentions("written to `t` after line 1 has copied it");
}

/// Two writers wait from the snapshot on, so any gap in the hold lets their rows in before the file destroys them.
fn no_row_slips_into_a_table_that_is_being_replaced(dialect: Dialect) {
    let copy = "CREATE TABLE a2 LIKE a; CREATE TABLE b2 LIKE b;
        INSERT INTO a2 SELECT * FROM a; INSERT INTO b2 SELECT * FROM b;";
    // The writers must never find a table missing where one statement replaces it.
    for (rest, is_seamless) in [
        (
            "DROP TABLE a; RENAME TABLE a2 TO a; DROP TABLE b; RENAME TABLE b2 TO b;",
            false,
        ),
        (
            "RENAME TABLE a TO a1, a2 TO a, b TO b1, b2 TO b; DROP TABLE a1, b1;",
            true,
        ),
        (
            "RENAME TABLE a TO x, b TO y, b2 TO b, a2 TO a, x TO a2; DROP TABLE y, a2;",
            true,
        ),
        (
            "DELETE FROM a WHERE n > 0; ALTER TABLE b RENAME TO b1; RENAME TABLE b2 TO b; DROP TABLE b1;",
            false,
        ),
        ("DELETE FROM b WHERE n > 0; TRUNCATE a;", true),
        (
            "INSERT INTO a2 SELECT * FROM all_of_b; TRUNCATE b; DROP TABLE a; RENAME TABLE a2 TO a;",
            false,
        ),
        (
            "BEGIN; INSERT INTO a2 SELECT * FROM b FOR UPDATE; DELETE FROM b; TRUNCATE a; COMMIT;",
            true,
        ),
        (
            "ALTER TABLE a ADD m INT, MODIFY n BIGINT; DELETE FROM b; ALTER TABLE a DROP m;",
            true,
        ),
    ] {
        let project = Project::new(dialect);
        project
            .given("CREATE TABLE a (n INT); CREATE TABLE b (n INT); CREATE VIEW all_of_b AS SELECT * FROM b;")
            .file("0001_a.sql", format!("-- no-transaction\n{copy} {rest}"));
        let running = project.cli("up").stepped().reach("before-statement:3");
        thread::scope(|scope| {
            let db = &project.db;
            let writers = ["a", "b"].map(|table| {
                (
                    table,
                    scope.spawn(move || {
                        db.try_sql(&format!("INSERT INTO {table} VALUES (1);"))
                            .is_ok()
                    }),
                )
            });
            wait_until("the writers wait", || {
                waiting_for(&project, "Waiting for table metadata lock") == "2"
            });
            let run = running.finish().ends(0, "applied");
            // MariaDB has unlocked `a2` by the time it is dropped, and anybody may know that name.
            let drops_unlocked_name = rest.ends_with("y, a2;") && !dialect.is_oracle();
            assert_eq!(run.says("held off"), drops_unlocked_name, "{rest}: {run}");
            for (table, writer) in writers {
                let is_acknowledged = writer.join().unwrap();
                assert!(
                    is_acknowledged || !is_seamless,
                    "{table} was missing during {rest}"
                );
                let rows = db.value(&format!("SELECT COUNT(*) FROM {table};"));
                assert_eq!(
                    rows,
                    u8::from(is_acknowledged).to_string(),
                    "{table} after {rest}"
                );
            }
        });
    }
}

/// The run holds no table while it waits for the first, so the transaction can go on to the second.
fn a_file_gets_past_a_transaction_that_it_waits_for(dialect: Dialect) {
    for file in [
        "CREATE TABLE c (n INT); DROP TABLE a; DELETE FROM b WHERE n = 0;",
        "CREATE TABLE c LIKE b; INSERT INTO c SELECT * FROM b; DROP TABLE a; DROP TABLE b; RENAME TABLE c TO b;",
    ] {
        let project = Project::new(dialect);
        project.given("CREATE TABLE a (n INT); CREATE TABLE b (n INT);");
        let mut application = project.db.session();
        application.sql("BEGIN; SELECT * FROM a;");
        let running = project.file("0001_a.sql", file).cli("up").spawn();
        wait_until("the file waits", || {
            waiting_for(&project, "Waiting for table metadata lock") == "1"
        });
        application.sql("INSERT INTO b VALUES (1); COMMIT;");
        running.wait().ends(0, "applied");
        assert_eq!(project.db.sql("SELECT n FROM b;"), ["1"]);
    }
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

/// With GTIDs enforced, one lock cannot have both tables.
fn a_transaction_may_mix_engines_and_roll_back(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .given("CREATE TABLE t (n INT); CREATE TABLE plain (n INT) ENGINE = MyISAM;")
        .file(
            "0001_a.sql",
            "BEGIN; INSERT INTO plain VALUES (1); INSERT INTO t VALUES (2); ROLLBACK;",
        )
        .check(Expect::Applied);
    assert_eq!(
        project.db.sql("SELECT * FROM plain; SELECT * FROM t;"),
        ["1"]
    );
}

/// How many connections to the project's database are in this state.
fn waiting_for(project: &Project, state: &str) -> String {
    let sql = format!(
        "SELECT COUNT(*) FROM information_schema.processlist WHERE db = DATABASE() AND state = '{state}';"
    );
    // MySQL refuses the query while any session of the server runs a statement with an emoji.
    project.db.try_sql(&sql).unwrap_or_default().concat()
}

fn writers_wait_for_a_transaction_on_a_table_without_a_key(dialect: Dialect) {
    writers_wait(
        dialect,
        "keyless",
        "DELETE FROM keyless WHERE id = 1; DO $wait;",
    );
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
    let cycle = &format!(
        "{link} ALTER TABLE book ADD UNIQUE (shelf);
        ALTER TABLE shelf ADD FOREIGN KEY (id) REFERENCES book (shelf);"
    );
    for (before, in_file) in [(link, ""), ("", link), (cycle, "")] {
        let project = Project::new(dialect);
        project.given(&format!(
            "CREATE TABLE shelf (id INT PRIMARY KEY); CREATE TABLE book (shelf INT);
            INSERT INTO shelf VALUES (1); INSERT INTO book VALUES (1); {before}"
        ));
        // MariaDB drops them one by one, and would refuse the parent.
        let file = format!("{in_file} /*M! SET foreign_key_checks = 0 */; DROP TABLE shelf, book;");
        let run = super::undone(&project, &[&file]);
        assert!(!run.says("not held off"), "{run}");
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
