//! Backups, judged by `pg_dump` and loaded by `psql`.

use std::fs;
use std::path::Path;

use migrate_tests::{Database, Dialect, Dump, Expect, Project, tool};

use super::{Menagerie, owned_project, project};

pub(super) fn load_with_psql(db: &Database, backup: &Path) {
    let mut files: Vec<_> = fs::read_dir(backup)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    files.retain(|file| file.extension().is_some_and(|extension| extension == "zst"));
    files.sort();
    db.load(&tool("zstd").arg("-dc").args(files).output().unwrap().stdout)
        .unwrap();
}

/// What the vendor's own round trip gives. It prints some expressions differently from the
/// original.
fn after_pg_dump(db: &Database) -> Dump {
    let copy = Database::new(Dialect::Postgres);
    copy.load(&db.dumper().output().unwrap().stdout).unwrap();
    // It leaves out the database's settings.
    let settings = "SELECT unnest(setconfig) \
        FROM pg_db_role_setting JOIN pg_database d ON d.oid = setdatabase \
                    WHERE datname = current_database();";
    for setting in db.sql(settings) {
        let (name, value) = setting.split_once('=').unwrap();
        copy.sql(&format!(
            "ALTER DATABASE {} SET {name} = '{value}';",
            copy.name()
        ));
    }
    copy.dump()
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn everything_survives_our_restore_and_psqls() {
    let menagerie = Menagerie::of_superuser();
    let project = &menagerie.project;
    let expected = after_pg_dump(&project.db);
    let backup = project.cli("backup").run().exits(0).backup();

    let restored = Project::new(Dialect::Postgres);
    let run = restored
        .cli("restore")
        .arg(&backup)
        .arg("--yes")
        .run()
        .exits(0);
    assert!(!run.says("not exactly"), "{run}");
    expected.assert_same(&restored.db.dump());

    let loaded = Database::new(Dialect::Postgres);
    load_with_psql(&loaded, &backup);
    expected.assert_same(&loaded.dump());
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_owner_who_is_no_superuser_restores_over_a_changed_database() {
    let menagerie = Menagerie::of_owner();
    let project = &menagerie.project;
    let before = project.db.dump();
    let backup = project.cli("backup").run().exits(0).backup();
    project.given(&format!(
        "SET ROLE {}; DROP TABLE animal, remark CASCADE; CREATE TABLE extra (n serial); \
         DELETE FROM purchase; \
         SELECT nextval('ticket'), lo_unlink(7001), lo_create(7009); \
         ALTER TABLE event RENAME label TO caption;",
        menagerie.owner
    ));
    project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(0);
    before.assert_same(&project.db.dump());
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_restore_that_fails_changes_nothing_not_even_a_counter() {
    let project = project(
        "CREATE TABLE t (id serial); CREATE TABLE gate (n int); INSERT INTO gate VALUES (1);
         CREATE MATERIALIZED VIEW m AS SELECT 1 / n AS n FROM gate; UPDATE gate SET n = 0;",
    );
    let backup = project.cli("backup").run().exits(0).backup();
    let before = project.given("INSERT INTO t DEFAULT VALUES;").db.dump();
    project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(1)
        .mentions("REFRESH");
    before.assert_same(&project.db.dump());
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_account_that_bypasses_policies_needs_no_lock_for_them() {
    let (project, owner) = owned_project(
        "CREATE TABLE t (n int); INSERT INTO t VALUES (1), (2); \
         CREATE POLICY one ON t USING (n = 1);
         ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;",
    );
    project.given(&format!("ALTER ROLE {owner} BYPASSRLS;"));
    let mut reader = project.db.session();
    reader.sql("BEGIN; SELECT FROM t;");
    let run = project.check(Expect::RoundTrip);
    assert!(!run.says("BYPASSRLS"), "{run}");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn what_cannot_be_captured_is_named_and_may_be_accepted() {
    let project = project(
        "CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w; \
         CREATE TABLE t (n int);
         CREATE USER MAPPING FOR PUBLIC SERVER s OPTIONS (password 'hunter2');
         CREATE CONVERSION latin FOR 'UTF8' TO 'LATIN1' FROM utf8_to_iso8859_1;",
    );
    project.file("1_a.sql", "INSERT INTO t VALUES (1);");
    project
        .check(Expect::Refused)
        .mentions("user mapping")
        .mentions("public.latin")
        .mentions("allow_incomplete_backup");
    project.folder.settings("allow_incomplete_backup = true");
    let backup = project
        .check(Expect::Applied)
        .mentions("leaves out")
        .backup();
    assert!(
        !fs::read_to_string(backup.join("catalog.json"))
            .unwrap()
            .contains("hunter2")
    );
    project.restore_elsewhere(&backup);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn the_databases_settings_do_not_change_the_values() {
    let project = project(
        "CREATE TABLE t (a interval, b float8, c bytea, d date, e text[], f regclass);
         INSERT INTO t VALUES ('-1 day 2 hours', 0.1::float8 + 0.2, '\\x5c00', '2001-02-03', \
             ARRAY[NULL, 'NULL'], \
             't');",
    );
    let settings = [
        "intervalstyle = sql_standard",
        "extra_float_digits = -5",
        "bytea_output = escape",
        "array_nulls = off",
        "standard_conforming_strings = off",
        "quote_all_identifiers = on",
        "default_transaction_isolation = serializable",
    ];
    for setting in settings {
        project.given(&format!(
            "ALTER DATABASE {} SET {setting};",
            project.db.name()
        ));
    }
    project.check(Expect::RoundTrip);
    super::undo(&project, &["ALTER TABLE t DROP a;"]);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn functions_that_rely_on_the_search_path_still_load() {
    let project = project(
        "CREATE FUNCTION inner_one(t text) RETURNS bool LANGUAGE sql IMMUTABLE \
         AS 'SELECT t <> ''''';
         CREATE FUNCTION outer_one(t text) RETURNS bool LANGUAGE sql IMMUTABLE \
             AS 'SELECT inner_one(t)';
         CREATE TABLE t (s text CHECK (outer_one(s))); INSERT INTO t VALUES ('x');",
    );
    let backup = project.check(Expect::RoundTrip).backup();
    load_with_psql(&Database::new(Dialect::Postgres), &backup);
}
