//! Telling the rows that a stage changed from those that the application changed meanwhile.

use super::project;
use super::scene::{Account, Scene, reach_failure, rows_scanned, start};

const SHOP: &str = "CREATE TABLE t (id int PRIMARY KEY, n int);
    CREATE TABLE c (id int PRIMARY KEY, t int REFERENCES t ON DELETE CASCADE);
    INSERT INTO t SELECT n, n FROM generate_series(1, 9) n; INSERT INTO c VALUES (1, 1), (2, 2);";

const BATCH: &str = "-- batch: repeat
    UPDATE t SET n = -n WHERE id IN (SELECT id FROM t WHERE n > 0 AND id < 7 LIMIT 2);";

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn writers_go_on_and_their_rows_are_not_taken_for_the_stages() {
    Scene {
        given: SHOP,
        change: "UPDATE t SET n = 0 WHERE id = 2; DELETE FROM t WHERE id = 1;
            INSERT INTO t VALUES (20, 0);",
        during: "UPDATE t SET n = 0 WHERE id = 3; DELETE FROM t WHERE id = 4;
            INSERT INTO t VALUES (21, 0);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn locks_and_subtransactions_are_told_from_changes() {
    Scene {
        given: SHOP,
        change: "SELECT FROM t WHERE id = 3 FOR UPDATE; SELECT FROM t WHERE id = 4 FOR KEY SHARE;
            SAVEPOINT a; DELETE FROM t WHERE id = 5; ROLLBACK TO a;
            UPDATE t SET n = 0 WHERE id IN (6, 7); RELEASE a; UPDATE t SET n = 1 WHERE id = 6;
            INSERT INTO t VALUES (20, 0); DELETE FROM t WHERE id = 20;",
        during: "UPDATE t SET n = 0 WHERE id = 4; DELETE FROM t WHERE id = 5;
            INSERT INTO c VALUES (7, 7);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn what_a_deferred_trigger_writes_at_a_commit_in_a_file_is_captured() {
    Scene {
        given: "CREATE TABLE t (id int PRIMARY KEY); CREATE TABLE log (id int PRIMARY KEY);
            CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql
            AS $$ BEGIN INSERT INTO log VALUES (NEW.id); RETURN NULL; END $$;
            CREATE CONSTRAINT TRIGGER d AFTER INSERT ON t INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION f();",
        change: "INSERT INTO t VALUES (1); COMMIT;
            ALTER TABLE log ADD n int; INSERT INTO t VALUES (2); COMMIT; SELECT 1;",
        after: "INSERT INTO t VALUES (3);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_table_that_only_the_server_shows_as_written_is_merged() {
    Scene {
        given: SHOP,
        change: "DO $$ BEGIN EXECUTE 'UPDATE ' || chr(116) || ' SET n = 0 WHERE id = 1'; END $$;",
        during: "UPDATE t SET n = 0 WHERE id = 2;",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_function_that_empties_a_table_in_the_middle_of_a_file_is_not_refused() {
    Scene {
        given: "CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1);
            CREATE FUNCTION f() RETURNS void LANGUAGE sql AS 'TRUNCATE t';",
        change: "SELECT 1; COMMIT; INSERT INTO t VALUES (2); SELECT f();",
        after: "INSERT INTO t VALUES (3);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_account_with_one_connection_holds_writers_instead() {
    Scene {
        setup: "ALTER ROLE OWNER CONNECTION LIMIT 1;",
        given: SHOP,
        change: "DELETE FROM t WHERE id = 1;",
        after: "UPDATE t SET n = 0 WHERE id = 2;",
        ..Scene::default()
    }
    .check_as(Account::Owner);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_server_that_counts_no_writes_still_gives_the_rows() {
    Scene {
        setup: "ALTER DATABASE THIS_DATABASE SET track_counts = off;",
        given: SHOP,
        change: BATCH,
        during: "DELETE FROM t WHERE id = 8;",
        ..Scene::default()
    }
    .check_as(Account::Owner);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_batch_with_one_view_for_each_round_is_tracked() {
    Scene {
        setup: "ALTER DATABASE THIS_DATABASE SET default_transaction_isolation = 'serializable';",
        given: SHOP,
        change: BATCH,
        during: "INSERT INTO t VALUES (30, 0); INSERT INTO c VALUES (3, 30);
            DELETE FROM t WHERE id = 8;",
        ..Scene::default()
    }
    .check_as(Account::Owner);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_batch_that_changes_its_own_keys_is_tracked() {
    Scene {
        given: SHOP,
        change: "-- batch: repeat
            UPDATE t x SET id = -id WHERE id = (SELECT max(id) FROM t WHERE id BETWEEN 3 AND 6);",
        during: "UPDATE t SET n = 0 WHERE id = 8;",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_open_transaction_of_the_application_is_no_part_of_the_stage() {
    let project = project(SHOP);
    let mut application = project.db.session();
    application.sql("BEGIN; INSERT INTO c VALUES (3, 3); SAVEPOINT a; DELETE FROM t WHERE id = 4;");
    let run = start(&project, "UPDATE t SET n = 0 WHERE id = 3;");
    let run = reach_failure(run, &project);
    application.sql("COMMIT;");
    run.finish().ends(1, "rolled-back");
    assert_eq!(
        project.db.sql("SELECT * FROM t WHERE id IN (3, 4);"),
        ["3|3"]
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn the_rounds_of_a_batch_scan_no_table() {
    let project = project(
        "CREATE TABLE t (id text PRIMARY KEY, n int); CREATE INDEX ON t (n);
         CREATE TABLE c (id int PRIMARY KEY, t text REFERENCES t ON DELETE CASCADE);
         INSERT INTO t SELECT md5(n::text), n FROM generate_series(1, 20000) n;
         INSERT INTO c SELECT n, id FROM t; CREATE INDEX ON c (t); ANALYZE;",
    );
    let scanned = rows_scanned(&project.db);
    let batch = "-- batch: repeat
        DELETE FROM t WHERE id IN (SELECT id FROM t WHERE n <= 100 ORDER BY n LIMIT 5);";
    reach_failure(start(&project, batch), &project).kill();
    // The backup, the snapshot and the check of the foreign key each read both tables.
    let scanned = rows_scanned(&project.db) - scanned;
    assert!(scanned < 7 * 20_000, "{scanned} rows were scanned");
    project
        .cli("up")
        .arg("--retry")
        .run()
        .ends(1, "rolled-back");
    assert_eq!(project.db.value("SELECT count(*) FROM c;"), "20000");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn more_old_rows_than_are_read_at_once_all_come_back() {
    Scene {
        given: "CREATE TABLE t (id int PRIMARY KEY, n int);
            INSERT INTO t SELECT n, n FROM generate_series(1, 45000) n;",
        change: "UPDATE t SET n = 0 WHERE id > 1;",
        during: "UPDATE t SET n = -1 WHERE id = 1;",
        ..Scene::default()
    }
    .check_as(Account::Owner);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn values_that_a_hidden_change_of_type_lost_are_not_taken_for_unchanged() {
    Scene {
        given: "CREATE TYPE pair AS (a int, b int); CREATE TABLE t (id int PRIMARY KEY, p pair);
            INSERT INTO t VALUES (1, (2, 3));",
        change: "DO $$ BEGIN EXECUTE 'ALTER TYPE pa' || 'ir DROP ATTRIBUTE b'; END $$;",
        ..Scene::default()
    }
    .check_as(Account::Owner);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_batch_is_tracked_through_a_trigger_with_dynamic_sql() {
    Scene {
        given: &format!(
            "{SHOP} CREATE TABLE log (id int PRIMARY KEY);
            CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                EXECUTE 'INSERT INTO log VALUES ($1)' USING NEW.id; RETURN NULL; END $$;
            CREATE TRIGGER audit AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION f();"
        ),
        change: BATCH,
        during: "UPDATE t SET n = 0 WHERE id = 8;",
        ..Scene::default()
    }
    .check_as(Account::Owner);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_stage_that_holds_writers_does_not_wait_for_a_lock_on_another_table() {
    let project = project(&format!(
        "{SHOP} CREATE TABLE other (id serial PRIMARY KEY CHECK (id > 0),
            twice int GENERATED ALWAYS AS (2 * id) STORED); CREATE VIEW v AS TABLE other;"
    ));
    let run = start(&project, "ALTER TABLE t DROP n;").reach("before-capture");
    let mut somebody = project.db.session();
    somebody.sql("BEGIN; LOCK other;");
    let run = run.reach("after-commit");
    somebody.sql("COMMIT; INSERT INTO t VALUES (20);");
    run.finish().ends(1, "rolled-back");
    assert_eq!(project.db.value("SELECT count(*), sum(n) FROM t;"), "10|45");
}
