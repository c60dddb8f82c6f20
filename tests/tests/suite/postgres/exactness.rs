//! Values and states that are hard to bring back exactly.

use migrate_tests::{Database, Dialect, Expect, Project};

use super::opaque::fail_after_the_application;
use super::{COMMIT, FAIL, owned_project, project, undo};

const SALES: &str = "SET timezone = 'America/New_York';
    CREATE FUNCTION day_of(timestamptz) RETURNS date IMMUTABLE LANGUAGE plpgsql \
        AS 'BEGIN RETURN $1::date; END';
    CREATE TABLE sale (at timestamptz CHECK (extract(hour FROM at) = 22), note text,
        day date GENERATED ALWAYS AS (day_of(at)) STORED);
    INSERT INTO sale VALUES ('2025-03-01 22:00', 'n');
    CREATE MATERIALIZED VIEW daily AS SELECT at::date AS day FROM sale;";

const ORPHAN: &str = "CREATE TABLE shelf (id int PRIMARY KEY); \
    CREATE TABLE book (shelf int REFERENCES shelf, note text);
    SET session_replication_role = replica; INSERT INTO book VALUES (4); \
    RESET session_replication_role;";

const EXPIRED: &str = "CREATE DOMAIN future AS timestamptz CHECK (VALUE > now());
    CREATE TABLE offer (ends timestamptz CONSTRAINT open CHECK (ends > now()), due future, \
        note text);
    INSERT INTO offer VALUES (now() + '0.1 s', now() + '0.1 s'); SELECT pg_sleep(0.1);";

fn project_in(encoding: &str) -> Project {
    let project = Project::new(Dialect::Postgres);
    let name = project.db.name();
    project.given(&format!(
        "\\connect template1\nDROP DATABASE {name};
         CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}' LOCALE 'C';"
    ));
    project
}

fn expect_refusal_of(project: &Project, change: &str, words: &str) {
    project
        .file("1_a.sql", change)
        .file("2_b.sql", COMMIT)
        .file("3_c.sql", FAIL);
    project
        .check(Expect::Refused)
        .mentions(words)
        .mentions("allow_incomplete_backup");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn values_are_computed_in_the_databases_time_zone() {
    const DAYS: &str = "SELECT day FROM sale UNION ALL SELECT day FROM daily;";
    let project = project(SALES);
    project.given(&format!(
        "ALTER DATABASE {} SET timezone = 'America/New_York';",
        project.db.name()
    ));
    undo(&project, &["ALTER TABLE sale DROP note;"]).mentions("computed again");
    assert_eq!(project.db.sql(DAYS), ["2025-03-01"; 2]);

    let backup = project.cli("backup").run().exits(0).backup();
    assert_eq!(
        project.restore_elsewhere(&backup).sql(DAYS),
        ["2025-03-01"; 2]
    );
    let loaded = Database::new(Dialect::Postgres);
    super::backup::load_with_psql(&loaded, &backup);
    assert_eq!(loaded.sql(DAYS), ["2025-03-01"; 2]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_generated_value_that_cannot_be_computed_again_is_refused_or_reported() {
    let project = project(
        "CREATE FUNCTION f(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1';
         CREATE TABLE t (n int, g int GENERATED ALWAYS AS (f(n)) STORED); INSERT INTO t VALUES (1);
         CREATE OR REPLACE FUNCTION f(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1 + 1';",
    );
    expect_refusal_of(&project, "DELETE FROM t;", "generated column `g`");
    project.folder.settings("allow_incomplete_backup = true");
    project
        .cli("up")
        .run()
        .ends(3, "needs-operator")
        .mentions("not those of its copy");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn rows_keep_their_bytes_in_any_encoding() {
    // One changes on its way through UTF-8, one has no character there, and one is no UTF-8.
    for (encoding, bytes) in [("EUC_JP", "adf0"), ("WIN1252", "81"), ("SQL_ASCII", "ff")] {
        let project = project_in(encoding);
        project.given(&format!(
            "CREATE TABLE item AS SELECT convert_from('\\x{bytes}', '{encoding}') AS t, 1 AS n;"
        ));
        project
            .file("1_a.sql", "UPDATE item SET n = 2;")
            .file("2_b.sql", COMMIT)
            .file("3_c.sql", FAIL);
        project
            .cli("up")
            .run()
            .ends(1, "rolled-back")
            .failed_at("3_c.sql:1");
        let stored = format!("SELECT encode(convert_to(t, '{encoding}'), 'hex'), n FROM item;");
        assert_eq!(project.db.value(&stored), format!("{bytes}|1"));
    }
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_old_orphan_comes_back_under_its_validated_key() {
    let project = project(ORPHAN);
    for change in [
        "DELETE FROM book;",
        "INSERT INTO shelf VALUES (4);",
        "ALTER TABLE book DROP CONSTRAINT book_shelf_fkey;",
        "DROP TABLE book, shelf;",
    ] {
        undo(&project, &[change]);
    }
    project.check(Expect::RoundTrip);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_old_orphan_is_no_excuse_for_a_new_one() {
    let project = project(ORPHAN);
    fail_after_the_application(
        &project,
        "INSERT INTO shelf VALUES (5);",
        "INSERT INTO book VALUES (5);",
    )
    .ends(3, "needs-operator");
    assert_eq!(
        project
            .db
            .value("SELECT count(*) FROM book JOIN shelf ON id = book.shelf;"),
        "1"
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn rows_that_a_check_no_longer_accepts_come_back() {
    let project = project(EXPIRED);
    for change in [
        "DELETE FROM offer;",
        "ALTER TABLE offer DROP note;",
        "ALTER TABLE offer DROP CONSTRAINT open;",
    ] {
        undo(&project, &[change]);
    }
    project.check(Expect::RoundTrip);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_broken_constraint_is_refused_where_the_account_could_not_put_it_back() {
    let (project, _) = owned_project(EXPIRED);
    expect_refusal_of(&project, "DELETE FROM offer;", "only a superuser");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_whole_row_trigger_that_is_older_than_a_generated_column_comes_back() {
    let (project, _) = owned_project(
        "CREATE TABLE box (id serial PRIMARY KEY, s text, note text); \
         INSERT INTO box VALUES (1, 'a', 'n');
         CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
         CREATE TRIGGER touch BEFORE UPDATE ON box FOR EACH ROW WHEN (OLD IS DISTINCT FROM NEW) \
             EXECUTE FUNCTION touch();
         ALTER TABLE box ADD len int GENERATED ALWAYS AS (length(s)) STORED, ADD last int;",
    );
    for change in [
        "ALTER TABLE box DROP note;",
        "DELETE FROM box;",
        "DROP TRIGGER touch ON box;",
    ] {
        undo(&project, &[change]);
    }
    project.check(Expect::RoundTrip);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_definition_that_would_change_in_utf8_is_refused() {
    let project = project_in("EUC_JP");
    project.given(
        "DO $$ BEGIN EXECUTE format('CREATE TABLE t (s text DEFAULT %L)', convert_from('\\xadf0', \
         'EUC_JP')); END $$;",
    );
    project
        .file("1_a.sql", "DROP TABLE t;")
        .file("2_b.sql", COMMIT);
    project
        .cli("up")
        .run()
        .ends(1, "refused")
        .mentions("default of s");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn the_command_line_reads_dates_as_the_database_does() {
    let mut project = project("CREATE TABLE t (at timestamptz, day date);");
    let name = project.db.name().to_owned();
    project.given(&format!(
        "ALTER DATABASE {name} SET timezone = 'Asia/Kolkata';
         ALTER DATABASE {name} SET datestyle = 'SQL, DMY';"
    ));
    let insert = "INSERT INTO t VALUES ('2020-01-01 06:00', '01/02/2020');";
    project.file("1_a.sql", insert).check(Expect::Applied);
    project.dsn.push_str("?timezone=UTC");
    project.file("2_b.sql", insert).check(Expect::Applied);
    let stored = "SELECT to_char(at AT TIME ZONE 'UTC', 'HH24:MI'), to_char(day, 'MM-DD')
        FROM t ORDER BY at;";
    assert_eq!(project.db.sql(stored), ["00:30|02-01", "06:00|02-01"]);
}
