//! Waiting for locks without holding the application up, and the server's lock table.

use migrate_tests::{Database, Expect, wait_until};

use super::{COMMIT, FAIL, project};

pub(super) fn await_waiter(db: &Database, mode: &str) {
    let waiting = format!(
        "SELECT count(*) FROM pg_locks WHERE NOT granted AND mode = '{mode}' \
         AND relation = 't'::regclass \
                           AND database = (SELECT oid FROM pg_database \
                               WHERE datname = current_database());"
    );
    wait_until("somebody waits for the table", || db.value(&waiting) != "0");
}

/// While a long query reads `t`, the application must get through, and `file` must succeed once it
/// ends.
fn check_gives_way(file: &str) {
    let project = project("CREATE TABLE t (n int); CREATE TYPE e AS ENUM ('a');");
    let mut reader = project.db.session();
    reader.sql("BEGIN; SELECT FROM t;");
    let running = project.file("1_a.sql", file).cli("up").spawn();
    await_waiter(&project.db, "AccessExclusiveLock");
    project.db.sql("INSERT INTO t VALUES (1);");
    reader.sql("COMMIT;");
    running.wait().ends(0, "applied");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_stage_gives_way_to_the_application() {
    check_gives_way("ALTER TABLE t ADD m int;");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_statement_outside_a_transaction_gives_way() {
    check_gives_way("-- no-transaction\nALTER TABLE t ADD m int;");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn the_second_half_of_a_file_gives_way() {
    check_gives_way("ALTER TYPE e ADD VALUE 'b'; ALTER TABLE t ADD m int;");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_lock_that_never_comes_ends_the_run() {
    let project = project("CREATE TABLE t (n int);");
    let mut reader = project.db.session();
    reader.sql("BEGIN; SELECT FROM t;");
    project.file(
        "1_a.sql",
        "SET lock_timeout = '10ms'; ALTER TABLE t ADD m int;",
    );
    project.check(Expect::Undone).mentions("55P03");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn readers_go_on_while_writers_are_held_and_one_who_does_both_cannot_stop_the_run() {
    let project = project("CREATE TABLE t (n int, m int); INSERT INTO t VALUES (1, 1);");
    project.file(
        "1_a.sql",
        "SET lock_timeout = 0; SELECT pg_advisory_xact_lock(5); ALTER TABLE t DROP m;",
    );
    project.file("2_b.sql", COMMIT).file("3_c.sql", FAIL);
    let (mut gate, mut application) = (project.db.session(), project.db.session());
    gate.sql("SELECT pg_advisory_lock(5);");
    let running = project.cli("up").spawn();
    wait_until("the stage runs", || running.stderr().contains("1_a.sql"));
    assert_eq!(application.sql("BEGIN; TABLE t;"), ["1|1"]);
    std::thread::scope(|scope| {
        scope.spawn(|| application.sql("INSERT INTO t VALUES (2, 2); COMMIT;"));
        await_waiter(&project.db, "RowExclusiveLock");
        drop(gate);
    });
    running.wait().ends(1, "rolled-back").failed_at("3_c.sql:1");
    assert_eq!(
        project.db.sql("SELECT * FROM t ORDER BY n;"),
        ["1|1", "2|2"]
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_run_commits_before_the_lock_table_fills() {
    let project = project("");
    let room = "SELECT current_setting('max_locks_per_transaction')::int * \
        current_setting('max_connections')::int;";
    // Advisory locks fill the same table as those of new tables, in a fraction of the time.
    let share = project.db.value(room).parse::<usize>().unwrap() / 20;
    for number in 1..=100 {
        let lock = format!(
            "SELECT count(pg_advisory_xact_lock({number}, n)) FROM generate_series(1, {share}) n"
        );
        project.file(
            &format!("{number}_a.sql"),
            format!("DO $$ BEGIN EXECUTE '{lock}' || ''; END $$;"),
        );
    }
    project.check(Expect::Applied);
}
