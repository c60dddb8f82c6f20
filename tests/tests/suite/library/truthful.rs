//! A file keeps its meaning, and what is reported after a crash or a failed undo is true and can be
//! acted on.

use std::fs;

use migrate_tests::{Dialect, Expect, Project, test_on};

test_on!([postgres]:
    what_a_file_holds_lasts_past_a_validation_and_a_new_enum_value,
    a_file_that_uses_its_new_enum_values_is_applied_and_undone,
    a_file_stops_where_a_commit_has_ended_what_a_function_set_up,
    what_dblink_sent_is_said_to_stay,
    a_comment_that_is_no_utf8_is_named,
    a_role_made_in_a_block_is_said_to_stay,
);
test_on!(all:
    a_crashed_run_is_undone_from_backups_that_have_moved,
    a_crashed_run_is_undone_from_the_folder_it_used,
    a_backup_after_a_crash_says_that_it_holds_half_a_run,
    a_run_that_needs_an_operator_has_one_help,
    a_finished_run_leaves_a_journal_of_the_first_format,
);

fn what_a_file_holds_lasts_past_a_validation_and_a_new_enum_value(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TYPE state AS ENUM ('new');
         CREATE TABLE item (id int PRIMARY KEY, parent int REFERENCES item DEFERRABLE INITIALLY DEFERRED);
         INSERT INTO item VALUES (1);
         CREATE TABLE job AS SELECT 1 id;
         ALTER TABLE job ADD CONSTRAINT positive CHECK (id > 0) NOT VALID;
         CREATE SCHEMA tenant;
         CREATE TABLE tenant.job AS SELECT 2 id;
         CREATE FUNCTION enter() RETURNS text LANGUAGE sql AS $$ SELECT set_config('search_path', 'tenant', true) $$;",
    );
    project.file(
        "1_parked.sql",
        "CREATE TEMP TABLE parked (id int) ON COMMIT DELETE ROWS;
         INSERT INTO parked SELECT id FROM item;
         DELETE FROM item;
         ALTER TABLE job VALIDATE CONSTRAINT positive;
         INSERT INTO item SELECT id * 10 FROM parked;",
    );
    project.file(
        "2_deferred.sql",
        "INSERT INTO item VALUES (11, 12); ALTER TYPE state ADD VALUE 'busy'; INSERT INTO item VALUES (12);",
    );
    project.file(
        "3_hidden.sql",
        "SELECT enter(); ALTER TYPE public.state ADD VALUE 'done'; DELETE FROM job WHERE id::text <> 'done';",
    );
    project.file("4_use.sql", "SELECT 'done'::state;");
    project.check(Expect::Applied);
    assert_eq!(
        project.db.sql("SELECT id FROM item ORDER BY 1;"),
        ["10", "11", "12"]
    );
    assert_eq!(
        project.db.sql("TABLE public.job UNION TABLE tenant.job;"),
        ["1"]
    );
}

fn a_file_that_uses_its_new_enum_values_is_applied_and_undone(dialect: Dialect) {
    let start = "CREATE TYPE state AS ENUM ('new'); CREATE TABLE job (n int, state state); INSERT INTO job VALUES (1, 'new');";
    let file = "UPDATE job SET n = n + 1; ALTER TYPE state ADD VALUE 'busy'; UPDATE job SET state = 'busy';
         ALTER TYPE state ADD VALUE 'done'; INSERT INTO job VALUES (9, ('do' || 'ne')::state);";
    let old = Project::new(dialect);
    old.given(start)
        .file("2_use.sql", file)
        .file("3_fail.sql", "SELECT 1 / 0;");
    old.check(Expect::Undone).failed_at("3_fail.sql:1");
    old.folder.remove("3_fail.sql");
    let new = Project::new(dialect);
    new.file("1_start.sql", start).file("2_use.sql", file);
    for project in [old, new] {
        project.check(Expect::Applied);
        assert_eq!(
            project.db.sql("SELECT * FROM job ORDER BY 1;"),
            ["2|busy", "9|done"]
        );
    }
}

fn a_file_stops_where_a_commit_has_ended_what_a_function_set_up(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
  "CREATE TABLE job AS SELECT 1 id; CREATE SCHEMA tenant; CREATE TABLE tenant.job AS SELECT 2 id;
         CREATE FUNCTION enter() RETURNS text LANGUAGE sql
             AS $$ SELECT set_config('search_path', 'tenant', true) $$;
         CREATE FUNCTION park() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
             CREATE TEMP TABLE parked ON COMMIT DELETE ROWS AS TABLE job; END $$;",
 );
    for (function, lost) in [("enter", "`search_path`"), ("park", "`parked`")] {
        project.file(
            "1_a.sql",
            format!("SELECT {function}();\n-- batch: repeat\nDELETE FROM job;"),
        );
        project.check(Expect::Undone).mentions(lost);
    }
    project.file(
        "1_a.sql",
        "SET LOCAL search_path = tenant;\n-- batch: repeat\nDELETE FROM job;",
    );
    assert_eq!(
        project.check(Expect::Applied).report["warnings"]
            .to_string()
            .matches("middle")
            .count(),
        0
    );
    assert_eq!(
        project.db.sql("TABLE public.job UNION TABLE tenant.job;"),
        ["1"]
    );
}

fn what_dblink_sent_is_said_to_stay(dialect: Dialect) {
    let project = Project::new(dialect);
    let sql = format!(
        "SELECT dblink_exec('{}', 'SET a.b = 1'); SELECT 1 / 0;",
        project.dsn
    );
    project
        .given("CREATE EXTENSION dblink;")
        .file("1_a.sql", sql);
    project
        .check(Expect::Undone)
        .mentions("1_a.sql:1 works through another connection");
}

fn a_comment_that_is_no_utf8_is_named(dialect: Dialect) {
    let project = Project::new(dialect);
    let name = project.db.name();
    Project::new(dialect).given(&format!("DROP DATABASE {name}; CREATE DATABASE {name} TEMPLATE template0 ENCODING 'SQL_ASCII' LOCALE 'C';"));
    project.given(
        r"CREATE TABLE latin (n int); COMMENT ON TABLE latin IS E'caf\xe9';
         CREATE TABLE unicode (n int); COMMENT ON TABLE unicode IS E'caf\xc3\xa9';",
    );
    project.file("1_a.sql", "CREATE TABLE t (n int);");
    let run = project.check(Expect::Applied).mentions("`public.latin`");
    assert!(!run.says("unicode"), "{run}");
}

#[test]
fn a_bare_name_in_an_attached_file_is_not_called_undone() {
    for (change, outcome) in [
        ("DELETE FROM old;", "needs-operator"),
        (
            "CREATE TABLE new AS SELECT * FROM old; DELETE FROM new; DELETE FROM t;",
            "rolled-back",
        ),
    ] {
        let (project, other) = (Project::new(Dialect::Sqlite), Project::new(Dialect::Sqlite));
        other.given("CREATE TABLE old AS SELECT 1 n;");
        project.given("CREATE TABLE t AS SELECT 1 n;");
        project.file(
            "1_a.sql",
            format!("ATTACH '{}' AS o; {change}", other.db.path().display()),
        );
        let run = project
            .file("2_fail.sql", "SELECT * FROM missing;")
            .cli("up")
            .run();
        assert_eq!(run.outcome(), outcome, "{run}");
    }
}

fn a_role_made_in_a_block_is_said_to_stay(dialect: Dialect) {
    let project = Project::new(dialect);
    let role = format!("{}_reader", project.db.name());
    project.file(
        "1_role.sql",
        format!("DO $$ BEGIN CREATE ROLE {role}; END $$;"),
    );
    project.file("2_fail.sql", "-- no-transaction\nSELECT 1 / 0;");
    let run = project.check(Expect::Undone);
    project.given(&format!("DROP ROLE {role};"));
    run.mentions("1_role.sql:1 acts on the server");
}

/// A run that has deleted a row for good, and died.
fn crashed(dialect: Dialect) -> Project {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1);");
    project.file("1_lose.sql", "-- no-transaction\nDELETE FROM t;");
    project.file("2_more.sql", "CREATE TABLE u (n INT);");
    let run = project.cli("up").env("MIGRATE_FAULT", "after-commit").run();
    assert_eq!(run.code, None, "{run}");
    assert_eq!(project.db.value("SELECT COUNT(*) FROM t;"), "0");
    project
}

fn assert_recovers(project: &Project) {
    project.folder.remove("1_lose.sql");
    let run = project.check(Expect::Applied);
    assert!(
        run.each("recovered", "migration").contains(&"1_lose.sql"),
        "{run}"
    );
    assert_eq!(project.db.value("SELECT id FROM t;"), "1");
}

fn a_crashed_run_is_undone_from_backups_that_have_moved(dialect: Dialect) {
    let mut project = crashed(dialect);
    let moved = project.scratch().join("mounted-elsewhere");
    fs::rename(&project.backup_dir, &moved).unwrap();
    project.backup_dir = moved;
    assert_recovers(&project);
}

fn a_crashed_run_is_undone_from_the_folder_it_used(dialect: Dialect) {
    let mut project = crashed(dialect);
    project.backup_dir = project.scratch().join("another");
    assert_recovers(&project);
}

fn a_backup_after_a_crash_says_that_it_holds_half_a_run(dialect: Dialect) {
    let project = crashed(dialect);
    let backup = project
        .cli("backup")
        .run()
        .exits(0)
        .mentions("half of an unfinished run");
    assert_eq!(backup.report["unfinished_run"], true);
    let other = Project::new(dialect);
    other
        .cli("restore")
        .arg(backup.backup())
        .arg("--yes")
        .run()
        .exits(0)
        .mentions("half of an unfinished run");
    assert_recovers(&project);
    assert_eq!(
        project.cli("backup").run().exits(0).report["unfinished_run"],
        false
    );
}

fn a_run_that_needs_an_operator_has_one_help(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1);");
    project.file(
        "1_lose.sql",
        "-- no-transaction\n-- verify: Nothing holds | SELECT 1\nDELETE FROM t;",
    );
    let run = project
        .cli("up")
        .arg("--no-backup")
        .run()
        .ends(3, "needs-operator");
    assert_eq!(run.stderr.matches("help:").count(), 1, "{run}");
    assert!(
        !run.says("run again") && !run.says("restore the backup"),
        "{run}"
    );
    run.mentions("by hand");
}

/// The first release refuses a journal with any row of a later format.
fn a_finished_run_leaves_a_journal_of_the_first_format(dialect: Dialect) {
    let project = crashed(dialect);
    let newest = || {
        project
            .db
            .value("SELECT MAX(format_version) FROM schema_migrations_journal;")
    };
    assert_eq!(newest(), "2");
    project.file("3_fail.sql", "INSERT INTO no_such_table VALUES (1);");
    project.cli("up").run().ends(1, "rolled-back");
    assert_eq!(newest(), "1");
    project.folder.remove("3_fail.sql");
    project.check(Expect::Applied);
    assert_eq!(newest(), "1");
}
