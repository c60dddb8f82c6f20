//! Writes that no statement of the file spells out, in stages that the server does not observe.

use migrate_tests::{Dialect, Expect, Project, test_on};

test_on!([postgres]: a_routine_that_no_sql_calls_is_undone);
test_on!([mysql]: a_write_to_another_database_needs_an_operator, what_a_new_event_deletes_comes_back);

const ROWS: &str = "CREATE TABLE t (id INT PRIMARY KEY, v TEXT); INSERT INTO t VALUES (1, 'a');";
const FAIL: &str = "INSERT INTO missing VALUES (1);";

fn a_routine_that_no_sql_calls_is_undone(dialect: Dialect) {
    let writer = "CREATE FUNCTION w() RETURNS text LANGUAGE sql AS 'DELETE FROM t RETURNING v';";
    for (given, sql) in [
        (
            "CREATE DOMAIN d AS text DEFAULT w(); CREATE TABLE u (i int, x d);",
            "INSERT INTO u (i) VALUES (1);",
        ),
        (
            "CREATE DOMAIN d AS text CHECK (w() <> 'q'); CREATE TABLE u (x d);",
            "INSERT INTO u VALUES ('a');",
        ),
        (
            "CREATE FUNCTION step(int, int) RETURNS int LANGUAGE sql AS 'SELECT length(w())';
             CREATE AGGREGATE total(int) (SFUNC = step, STYPE = int);",
            "SELECT total(1);",
        ),
        (
            "CREATE FUNCTION c(x text DEFAULT w()) RETURNS text LANGUAGE sql AS 'SELECT x';",
            "SELECT c();",
        ),
        (
            "CREATE TYPE k AS (x text);
             CREATE FUNCTION to_k(int) RETURNS k LANGUAGE sql AS 'SELECT ROW(w())::k';
             CREATE CAST (int AS k) WITH FUNCTION to_k(int);",
            "SELECT 1::k;",
        ),
        (
            "CREATE TABLE u (i int); INSERT INTO u VALUES (1);
             ALTER TABLE u ADD CONSTRAINT c CHECK (w() <> 'z') NOT VALID;",
            "ALTER TABLE u VALIDATE CONSTRAINT c;",
        ),
    ] {
        Project::new(dialect)
            .given(&format!("{ROWS} {writer} {given}"))
            .file("1_a.sql", format!("-- no-transaction\n{sql}"))
            .file("2_fail.sql", FAIL)
            .check(Expect::Undone)
            .failed_at("2_fail.sql:1");
    }
}

fn a_write_to_another_database_needs_an_operator(dialect: Dialect) {
    for (given, sql) in [
        ("CREATE VIEW v AS SELECT * FROM OTHER.t;", "DELETE FROM v;"),
        ("CREATE PROCEDURE p() DELETE FROM OTHER.t;", "CALL p();"),
        (
            "CREATE TRIGGER g AFTER DELETE ON t FOR EACH ROW DELETE FROM OTHER.t;",
            "DELETE FROM t;",
        ),
    ] {
        let other = Project::new(dialect);
        let name = other.given(ROWS).db.value("SELECT DATABASE();");
        Project::new(dialect)
            .given(ROWS)
            .given(&given.replace("OTHER", &format!("`{name}`")))
            .file("1_a.sql", sql)
            .file("2_fail.sql", FAIL)
            .cli("up")
            .run()
            .ends(3, "needs-operator")
            .mentions(&name);
    }
}

/// The event fires only where the scheduler is on, as it is by default on MySQL.
fn what_a_new_event_deletes_comes_back(dialect: Dialect) {
    let event = "CREATE EVENT tidy ON SCHEDULE EVERY 1 DAY DO DELETE FROM t; DO SLEEP(1);";
    let run = Project::new(dialect)
        .given(ROWS)
        .file("1_a.sql", event)
        .file("2_fail.sql", FAIL)
        .check(Expect::Undone);
    assert_eq!(run.each("snapshots", "table"), ["t"]);
}
