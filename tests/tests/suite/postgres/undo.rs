//! Undo across commits, of every sort of change, judged by `pg_dump`.

use std::panic::{AssertUnwindSafe, catch_unwind};

use migrate_tests::{Expect, wait_until};

use super::scene::{reach_failure, start};
use super::{COMMIT, FAIL, Menagerie, owned_project, project, require_version, undo};

/// Undoes each case of `cases` on one database, and reports all that fail.
fn check_cases(cases: &str, make: fn() -> Menagerie, may_restore: bool) {
    let mut menagerie = make();
    let mut failed = Vec::new();

    for case in cases.split("\n\n").skip(1) {
        let checked = catch_unwind(AssertUnwindSafe(|| {
            let project = &menagerie.project;
            let run = undo(
                project,
                &menagerie.adapted(case).split("\n--\n").collect::<Vec<_>>(),
            );
            let restored = run
                .each("undone", "by")
                .iter()
                .any(|by| ["snapshot", "backup"].contains(by));
            assert!(may_restore || !restored, "tables were restored: {run}");
            assert_eq!(project.db.value("SELECT * FROM grand;"), "0.50");
        }));
        if checked.is_err() {
            failed.push(case.lines().next().unwrap());
            menagerie = make();
        }
    }
    assert!(failed.is_empty(), "not undone:\n{}", failed.join("\n"));
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn additions_and_renames_need_no_restore() {
    check_cases(
        include_str!("sql/additions.sql"),
        Menagerie::of_owner,
        false,
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn losses_come_back() {
    check_cases(include_str!("sql/losses.sql"), Menagerie::of_owner, true);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_superusers_changes_go_back() {
    check_cases(
        include_str!("sql/superuser_changes.sql"),
        Menagerie::of_superuser,
        true,
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_first_run_of_everything_leaves_nothing() {
    let menagerie = Menagerie::of_owner();
    let project = project("");
    undo(
        &project,
        &[&menagerie.adapted(include_str!("sql/menagerie.sql"))],
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn expressions_come_back_to_the_letter() {
    let project = project(include_str!("sql/expressions.sql"));
    undo(
        &project,
        &["DROP TABLE w CASCADE; DROP DOMAIN code; DROP MATERIALIZED VIEW recursive;"],
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn default_privileges_do_not_reach_what_comes_back() {
    let project = project(
        "CREATE EXTENSION citext; CREATE TABLE t (id serial, s citext);
         ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
         ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC;",
    );
    undo(&project, &["DROP TABLE t; DROP EXTENSION citext;"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn the_schema_public_comes_back() {
    let project =
        project("CREATE SCHEMA books; CREATE TABLE t (n serial); INSERT INTO t DEFAULT VALUES;");
    project
        .folder
        .settings("table = \"books.schema_migrations\"");
    undo(
        &project,
        &["DROP SCHEMA public CASCADE; CREATE SCHEMA public;"],
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn no_sequence_ends_behind_its_table() {
    let project = project(
        "CREATE TABLE t (id serial PRIMARY KEY); INSERT INTO t SELECT FROM generate_series(1, 3);",
    );
    undo(
        &project,
        &[
            "INSERT INTO t SELECT FROM generate_series(1, 3);",
            "DROP TABLE t;",
        ],
    );
    assert_eq!(
        project
            .db
            .value("INSERT INTO t DEFAULT VALUES RETURNING id > 3;"),
        "t"
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_sequence_that_was_set_aside_or_set_back_catches_up_with_its_table() {
    let project =
        project("CREATE TABLE t (id serial PRIMARY KEY); CREATE TABLE u (id serial PRIMARY KEY);");
    project.file(
        "1_a.sql",
        "CREATE SEQUENCE other; ALTER TABLE t ALTER id SET DEFAULT nextval('other');",
    );
    project.file("2_b.sql", COMMIT);
    let fail = "SELECT setval('u_id_seq', 1); SELECT 1 / 0;";
    project.file(
        "3_c.sql",
        format!("SET lock_timeout = 0; SELECT pg_advisory_xact_lock(5); {fail}"),
    );
    let mut application = project.db.session();
    application.sql("SELECT pg_advisory_lock(5);");
    let running = project.cli("up").spawn();
    wait_until("the last file runs", || {
        running.stderr().contains("3_c.sql")
    });
    let insert = "INSERT INTO t SELECT FROM generate_series(1, 3); \
        INSERT INTO u SELECT FROM generate_series(1, 3);";
    application.sql(&format!("{insert} SELECT pg_advisory_unlock(5);"));
    running.wait().ends(1, "rolled-back");
    assert_eq!(
        project.db.sql(&format!(
            "{insert} SELECT count(*) FROM t UNION ALL SELECT count(*) FROM u;"
        )),
        ["6", "6"]
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn names_may_hold_line_breaks() {
    let table = "\"a;\n\\.\nb\"";
    let project = project(&format!(
        "CREATE TABLE {table} (id serial, {table} text); INSERT INTO {table} VALUES (1, 'x');"
    ));
    project
        .file("1_a.sql", format!("DROP TABLE {table};"))
        .file("2_b.sql", COMMIT)
        .file("3_c.sql", FAIL);
    let backup = project.cli("up").run().ends(1, "rolled-back").backup();
    let rows = format!("SELECT {table} FROM {table};");
    assert_eq!(project.db.value(&rows), "x");
    assert_eq!(project.restore_elsewhere(&backup).value(&rows), "x");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_event_trigger_does_not_log_the_undo() {
    let project = project(
        "CREATE TABLE t (n int); CREATE TABLE log (tag text);
         CREATE FUNCTION log() RETURNS event_trigger LANGUAGE plpgsql \
             AS 'BEGIN INSERT INTO log VALUES (tg_tag); END';
         CREATE EVENT TRIGGER log ON ddl_command_end WHEN TAG IN ('ALTER TABLE') \
             EXECUTE FUNCTION log();",
    );
    undo(&project, &["ALTER TABLE t DROP n;"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_rescue_copy_sees_through_forced_row_security() {
    let (project, _) = owned_project("CREATE TABLE t (n int); INSERT INTO t VALUES (1);");
    let change = "ALTER TABLE t ADD m int, ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;";
    let run = reach_failure(start(&project, change), &project);
    project.given("UPDATE t SET m = 5;");
    let run = run.finish().ends(1, "rolled-back");
    let copy = super::project("");
    super::backup::load_with_psql(&copy.db, run.each("rescue_copies", "path")[0].as_ref());
    assert_eq!(copy.db.sql("SELECT * FROM t;"), ["1|5"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn another_owners_table_is_refused_before_anything_changes() {
    let (project, owner) = owned_project("");
    project.given(&format!(
        "CREATE TABLE t (n int); INSERT INTO t VALUES (1); GRANT ALL ON t TO {owner};"
    ));
    project
        .file("1_a.sql", "DELETE FROM t;")
        .file("2_b.sql", COMMIT)
        .file("3_c.sql", FAIL);
    project
        .check(Expect::Refused)
        .mentions("public.t")
        .mentions("belongs to");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_invalid_index_is_not_taken_for_the_real_one() {
    let project = project("CREATE TABLE t (n int); INSERT INTO t VALUES (1), (1);");
    project
        .db
        .try_sql("CREATE UNIQUE INDEX CONCURRENTLY t_n ON t (n);")
        .unwrap_err();
    project.given("DELETE FROM t;");
    project
        .file(
            "1_a_notx.sql",
            "CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS t_n ON t (n);",
        )
        .file("2_b.sql", FAIL);
    project.cli("up").run().ends(1, "rolled-back");
    assert_eq!(project.db.value("SELECT to_regclass('t_n') IS NULL;"), "t");

    project.given("INSERT INTO t VALUES (1), (1);");
    project
        .db
        .try_sql("CREATE UNIQUE INDEX CONCURRENTLY t_n ON t (n);")
        .unwrap_err();
    project
        .given("DELETE FROM t;")
        .file("2_b.sql", "SELECT 1;")
        .check(Expect::Applied);
    assert_eq!(
        project
            .db
            .value("SELECT indisvalid FROM pg_index WHERE indexrelid = 't_n'::regclass;"),
        "t"
    );
}

/// `pg_dump` does not show these triggers.
#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_foreign_key_that_was_switched_off_checks_again_and_one_that_was_off_stays_off() {
    const OFF: &str =
        "SELECT tgrelid::regclass, count(*) FROM pg_trigger WHERE tgenabled = 'D' GROUP BY 1;";
    let project = project(
        "CREATE TABLE p (id int PRIMARY KEY); \
         CREATE TABLE c (p int REFERENCES p, n int UNIQUE DEFERRABLE);
         CREATE TABLE split (p int REFERENCES p) PARTITION BY LIST (p); \
         CREATE TABLE part PARTITION OF split DEFAULT;
         INSERT INTO p VALUES (1); INSERT INTO c VALUES (1, 1);",
    );
    let switch_off = ["p", "c", "part"]
        .map(|table| format!("ALTER TABLE {table} DISABLE TRIGGER ALL;"))
        .concat();
    undo(&project, &[&switch_off]);
    assert_eq!(project.db.sql(OFF), [""; 0]);

    project.given("ALTER TABLE c DISABLE TRIGGER ALL;");
    undo(
        &project,
        &["ALTER TABLE c ENABLE TRIGGER ALL;", "DROP TABLE c;"],
    );
    assert_eq!(project.db.sql(OFF), ["c|3"]);
}

/// `pg_dump` shows such a partition as attached, but its parent no longer has its rows.
#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_partition_that_is_half_detached_comes_back_since_14() {
    let project = project(
        "CREATE TABLE t (n int PRIMARY KEY) PARTITION BY LIST (n); \
         CREATE TABLE part PARTITION OF t FOR VALUES IN (1);
         INSERT INTO t VALUES (1);",
    );
    require_version(&project.db, 14);
    let (before, mut reader) = (project.db.dump(), project.db.session());
    reader.sql("BEGIN; SELECT FROM t;");
    let detach = "-- no-transaction\nSET lock_timeout = '200ms';\nALTER TABLE t DETACH PARTITION \
        part CONCURRENTLY;";
    let running = project.file("1_a.sql", detach).cli("up").spawn();
    wait_until("the undo begins", || running.stderr().contains("undoing"));
    reader.sql("COMMIT;");
    running.wait().ends(1, "rolled-back").failed_at("1_a.sql:3");
    assert_eq!(project.db.sql("TABLE t;"), ["1"]);
    before.assert_undone_in(&project.db.dump());
}
