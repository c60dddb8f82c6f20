//! Code that cannot be read, and the tables of extensions. Only the extensions that come with the
//! server are used.

use migrate_tests::{Expect, Project, Run, wait_until};

use super::{COMMIT, FAIL, project, undo};

/// `sweep` belongs to an extension, and empties a table that no statement names.
const SWEEP: &str = "CREATE EXTENSION citext; CREATE TABLE parcel AS SELECT 1 AS n; \
    CREATE TABLE log (n int);
    CREATE FUNCTION sweep() RETURNS int LANGUAGE sql AS 'DELETE FROM parcel RETURNING 1';
    CREATE FUNCTION sweep(int, int) RETURNS int LANGUAGE sql AS 'DELETE FROM parcel RETURNING 1';
    CREATE FUNCTION fire() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN DELETE FROM parcel; \
    RETURN NEW; END';
    CREATE FUNCTION watch() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN DELETE FROM parcel; \
    END';
    ALTER EXTENSION citext ADD FUNCTION sweep(); \
    ALTER EXTENSION citext ADD FUNCTION sweep(int, int);
    ALTER EXTENSION citext ADD FUNCTION fire(); ALTER EXTENSION citext ADD FUNCTION watch();";

/// Runs `file`, lets the application run `meanwhile`, and then fails.
pub(super) fn fail_after_the_application(project: &Project, file: &str, meanwhile: &str) -> Run {
    let wait = "SET lock_timeout = 0; SELECT pg_advisory_xact_lock(5);";
    project
        .file("1_a.sql", file)
        .file("2_b.sql", COMMIT)
        .file("3_c.sql", format!("{wait} {FAIL}"));
    let mut application = project.db.session();
    application.sql("SELECT pg_advisory_lock(5);");
    let running = project.cli("up").spawn();
    wait_until("the last file runs", || {
        running.stderr().contains("3_c.sql")
    });
    application.sql(&format!("{meanwhile} SELECT pg_advisory_unlock(5);"));
    running.wait()
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_extensions_function_is_of_unknown_effect_however_it_is_reached() {
    for (given, statement) in [
        ("", "SELECT sweep();"),
        ("CREATE VIEW v AS SELECT sweep();", "SELECT * FROM v;"),
        (
            "ALTER TABLE log ALTER n SET DEFAULT sweep();",
            "INSERT INTO log DEFAULT VALUES;",
        ),
        (
            "CREATE TRIGGER t BEFORE INSERT ON log FOR EACH ROW EXECUTE FUNCTION fire();",
            "INSERT INTO log VALUES (1);",
        ),
        (
            "CREATE OPERATOR ### (LEFTARG = int, RIGHTARG = int, FUNCTION = sweep);",
            "SELECT 1 ### 2;",
        ),
        (
            "CREATE FUNCTION mine() RETURNS int LANGUAGE sql AS 'SELECT sweep()';",
            "SELECT mine();",
        ),
        (
            "CREATE EVENT TRIGGER e ON ddl_command_end WHEN TAG IN ('CREATE SEQUENCE') \
             EXECUTE FUNCTION watch();",
            "CREATE SEQUENCE s;",
        ),
    ] {
        let project = project(&format!("{SWEEP} {given}"));
        // A call or a write gets a transaction, in which the server shows what it wrote.
        if statement.ends_with("();") || statement.starts_with("INSERT") {
            project.file("1_a.sql", format!("-- no-transaction\n{statement}\n{FAIL}"));
            project.check(Expect::Undone);
        }
        // A file with its own `ROLLBACK` gets none.
        project.file("1_a.sql", format!("BEGIN; ROLLBACK;\n{statement}\n{FAIL}"));
        project
            .cli("up")
            .arg("--retry")
            .run()
            .ends(3, "needs-operator")
            .mentions("public.parcel");
    }
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn what_an_extensions_function_wrote_in_a_transaction_is_undone() {
    undo(&project(SWEEP), &["SELECT sweep();"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn harmless_functions_of_extensions_need_no_operator() {
    let project = project(
        "CREATE EXTENSION pgcrypto; CREATE EXTENSION \"uuid-ossp\"; CREATE EXTENSION moddatetime;
         CREATE TABLE account (id uuid DEFAULT uuid_generate_v4(), hash text, at timestamptz); \
         CREATE TABLE busy (n int);
         CREATE TRIGGER t BEFORE UPDATE ON account FOR EACH ROW EXECUTE FUNCTION moddatetime(at);",
    );
    let file =
        "-- no-transaction\nINSERT INTO account (hash) VALUES (crypt('a', gen_salt('md5')));";
    fail_after_the_application(&project, file, "INSERT INTO busy VALUES (1);")
        .ends(1, "rolled-back");
    assert_eq!(
        project
            .db
            .value("SELECT (SELECT count(*) FROM account), count(*) FROM busy;"),
        "0|1"
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_column_added_beside_an_unknown_call_costs_no_row() {
    let project = project(SWEEP);
    let file = "ALTER TABLE log ADD m int, ALTER n SET DEFAULT 1; ALTER TABLE log RENAME n TO k; \
        SELECT sweep();";
    fail_after_the_application(&project, file, "INSERT INTO log VALUES (7);")
        .ends(1, "rolled-back");
    assert_eq!(project.db.sql("TABLE log; TABLE parcel;"), ["7", "1"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn the_rows_of_an_extensions_table_come_back() {
    let project = project(
        "CREATE EXTENSION citext; CREATE TABLE unit AS SELECT 1 AS n; \
         ALTER EXTENSION citext ADD TABLE unit;",
    );
    for change in [
        "DELETE FROM unit;",
        "-- no-transaction\nINSERT INTO unit VALUES (2);",
    ] {
        undo(&project, &[change]);
        assert_eq!(project.db.sql("TABLE unit;"), ["1"]);
    }
    let backup = project.cli("backup").run().exits(0).backup();
    project
        .given("UPDATE unit SET n = 5;")
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(0);
    assert_eq!(project.db.sql("TABLE unit;"), ["1"]);
}
