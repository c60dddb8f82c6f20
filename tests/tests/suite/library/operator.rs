//! Where a run waits for an operator, and the ways on from there.

use migrate_tests::{Dialect, Expect, Project, test_on};

test_on!(all:
    a_fourth_attempt_needs_retry_even_after_a_restore,
    an_old_interruption_needs_retry_for_a_restore,
    without_its_snapshots_a_run_stops_with_the_recovery_text,
    without_a_backup_only_what_has_an_inverse_is_undone,
    a_newer_journal_is_refused,
    without_a_backup_the_runs_own_tables_need_no_copy,
    ever_new_rescue_copies_end_a_crash_loop,
    a_batch_that_never_ends_is_undone,
    a_history_of_unnormalised_checksums_is_continued,
    a_table_that_somebody_else_made_meanwhile_stays,
);

test_on!([postgres, mysql]: a_change_to_the_server_is_not_passed_off_as_undone, a_renamed_table_is_renamed_back);

test_on!([mysql]: a_key_that_needs_checks_off_suggests_the_setting);

test_on!([postgres]: a_new_database_is_undone_although_the_server_cut_a_stage);

test_on!([mysql]: a_partitioned_table_can_be_written_and_truncated);

const OVERWRITE: &str = "-- Tables affected: t
-- recovery.not-started: Nothing to do.
-- recovery.partial:     Set n back to 1.
-- recovery.completed:   Set n back to 1, and delete the history row.
-- no-transaction
UPDATE t SET n = 2;
SELECT 1;";

fn overwriting(dialect: Dialect) -> Project {
    let project = Project::new(dialect);
    project
        .given("CREATE TABLE t (n INT PRIMARY KEY); INSERT INTO t VALUES (1);")
        .file("1_overwrite.sql", OVERWRITE);
    project
}

fn interrupt(project: &Project) {
    project
        .cli("up")
        .env("MIGRATE_FAULT", "after-statement:2")
        .run();
    assert_eq!(project.db.value("SELECT n FROM t"), "2");
}

fn a_fourth_attempt_needs_retry_even_after_a_restore(dialect: Dialect) {
    let project = overwriting(dialect);
    project.file("2_fail.sql", "INSERT INTO t VALUES (2);");
    let first = project.check(Expect::Undone).backup();
    project.check(Expect::Undone);
    project.check(Expect::Undone);
    project.check(Expect::Refused).mentions("--migrate-retry");
    project
        .cli("restore")
        .arg(first)
        .arg("--yes")
        .run()
        .exits(0);
    project.check(Expect::Refused);
    project.check_with(Expect::Undone, &["--retry"]);
    project
        .file("2_fail.sql", "INSERT INTO t VALUES (3);")
        .check(Expect::Applied);
}

/// Only a table without a key goes back whole, which would take the application's rows with it.
fn an_old_interruption_needs_retry_for_a_restore(dialect: Dialect) {
    let interrupted_long_ago = |key: &str| {
        let project = Project::new(dialect);
        let table = format!("CREATE TABLE t (id INT {key}, n INT); INSERT INTO t VALUES (1, 1);");
        let counting = OVERWRITE.replace("n = 2", "n = n + 1");
        project.given(&table).file("1_overwrite.sql", counting);
        interrupt(&project);
        project.given(
            r#"UPDATE schema_migrations_journal SET entry = REPLACE(entry, '{"at":"20', '{"at":"19');
            INSERT INTO t VALUES (2, 10);"#,
        );
        project
    };
    let rows = |project: &Project| project.db.sql("SELECT id, n FROM t ORDER BY id");

    let keyed = interrupted_long_ago("PRIMARY KEY");
    let run = keyed.check(Expect::Applied);
    assert_eq!(run.each("recovered", "migration"), ["1_overwrite.sql"]);
    assert_eq!(rows(&keyed), ["1|2", "2|11"]);

    let keyless = interrupted_long_ago("");
    keyless
        .cli("up")
        .run()
        .ends(3, "needs-operator")
        .mentions("15 minutes")
        .mentions("--migrate-retry");
    assert_eq!(rows(&keyless), ["1|2", "2|10"]);
    let run = keyless.check_with(Expect::Applied, &["--retry"]);
    assert_eq!(run.each("recovered", "by"), ["snapshot"]);
    assert_eq!(rows(&keyless), ["1|2"]);
}

fn without_its_snapshots_a_run_stops_with_the_recovery_text(dialect: Dialect) {
    let project = overwriting(dialect);
    interrupt(&project);
    std::fs::remove_dir_all(&project.backup_dir).unwrap();
    // Until somebody has been told what is wrong, not even `--retry` goes on.
    for arguments in [&["--retry"][..], &[]] {
        let run = project
            .cli("up")
            .args(arguments)
            .run()
            .ends(3, "needs-operator");
        assert_eq!(run.each("recovery", "text"), ["Set n back to 1."]);
    }
    project
        .given("UPDATE t SET n = 1;")
        .check_with(Expect::Applied, &["--retry"]);
    project.check(Expect::UpToDate);
}

fn without_a_backup_only_what_has_an_inverse_is_undone(dialect: Dialect) {
    let project = overwriting(dialect);
    project
        .file("2_add.sql", "-- no-transaction\nALTER TABLE t ADD m INT;")
        .file("3_fail.sql", "INSERT INTO t (n) VALUES (2);");
    let run = project
        .cli("up")
        .arg("--no-backup")
        .run()
        .ends(3, "needs-operator")
        .mentions("delete the history row");
    assert_eq!(run.each("undone", "migration"), ["3_fail.sql", "2_add.sql"]);
    assert_eq!(
        (project.db.sql("SELECT * FROM t"), project.db.history()),
        (vec!["2".into()], vec!["1_overwrite.sql".into()])
    );
    assert!(project.backups().is_empty());
}

fn a_newer_journal_is_refused(dialect: Dialect) {
    let project = overwriting(dialect);
    project.check(Expect::Applied);
    project.given("UPDATE schema_migrations_journal SET format_version = 99;");
    project.check(Expect::Refused).mentions("format version 99");
}

fn a_table_that_somebody_else_made_meanwhile_stays(dialect: Dialect) {
    let project = overwriting(dialect);
    interrupt(&project);
    project.given("CREATE TABLE theirs (n INT); CREATE INDEX theirs_n ON theirs (n); INSERT INTO theirs VALUES (7);");
    project.check(Expect::Applied);
    assert_eq!(project.db.value("SELECT n FROM theirs"), "7");
}

fn ever_new_rescue_copies_end_a_crash_loop(dialect: Dialect) {
    let project = Project::new(dialect);
    let random = dialect.pick("random()", "random()", "RAND()");
    project.file(
        "1_a.sql",
        format!(
            "-- no-transaction\nCREATE TABLE t AS SELECT {random} AS r;\nSELECT * FROM missing;"
        ),
    );
    for _ in 0..10 {
        project.cli("up").run().ends(1, "rolled-back");
    }
    project.check(Expect::Refused).mentions("rescue copy");
    assert_eq!(project.backups().len(), 10);
}

/// The table has no key, so that its 2,000 rounds are not each copied and undone.
fn a_batch_that_never_ends_is_undone(dialect: Dialect) {
    Project::new(dialect)
        .given("CREATE TABLE t (n INT); INSERT INTO t VALUES (1);")
        .file(
            "1_overwrite.sql",
            "-- batch: repeat\nUPDATE t SET n = n + 1;",
        )
        .check(Expect::Undone)
        .mentions("endless-batch");
}

fn a_history_of_unnormalised_checksums_is_continued(dialect: Dialect) {
    use sha2::{Digest, Sha256};
    let (project, sql) = (
        Project::new(dialect),
        "CREATE TABLE t (n INT);\r\nSELECT 1;",
    );
    let checksum: String = Sha256::digest(sql)
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    project.file("1_a.sql", sql).check(Expect::Applied);
    project
        .given(&format!(
            "UPDATE schema_migrations SET checksum = '{checksum}';"
        ))
        .check(Expect::UpToDate);
    project.file("1_a.sql", "SELECT 2;").check(Expect::Refused);
}

fn a_change_to_the_server_is_not_passed_off_as_undone(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file(
        "1_a.sql",
        format!(
            "-- no-transaction\nDROP ROLE IF EXISTS {};\nSELECT * FROM missing;",
            project.db.name()
        ),
    );
    project
        .check(Expect::Undone)
        .mentions("1_a.sql:2 acts on the server");
}

fn a_renamed_table_is_renamed_back(dialect: Dialect) {
    let project = overwriting(dialect);
    project.file(
        "1_overwrite.sql",
        "-- no-transaction\nALTER TABLE t RENAME TO u;\nSELECT * FROM missing;",
    );
    assert_eq!(
        project.check(Expect::Undone).each("undone", "by"),
        ["inverse"]
    );
}

fn a_key_that_needs_checks_off_suggests_the_setting(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file(
        "1_a.sql",
        "CREATE TABLE child (n INT, FOREIGN KEY (n) REFERENCES made_later (n));",
    );
    project
        .check(Expect::Undone)
        .mentions("SET foreign_key_checks = 0");
    project
        .folder
        .settings("session_sql = [\"SET foreign_key_checks = 0\"]");
    project.check(Expect::Applied);
}

fn without_a_backup_the_runs_own_tables_need_no_copy(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (n INT);").file(
        "1_a.sql",
        "CREATE TABLE extra (n INT); ALTER TABLE t ADD m INT;",
    );
    project
        .file(
            "2_b.sql",
            "-- no-transaction\nINSERT INTO extra VALUES (1);",
        )
        .file("3_fail.sql", "SELECT * FROM missing;");
    project.check_with(Expect::Undone, &["--no-backup"]);
}

fn a_new_database_is_undone_although_the_server_cut_a_stage(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file(
        "1_a.sql",
        "CREATE TABLE t (n INT); INSERT INTO t VALUES (1); SET CONSTRAINTS ALL DEFERRED;",
    );
    project.file(
        "2_b.sql",
        "ALTER TABLE t ALTER n TYPE text; SET CONSTRAINTS ALL DEFERRED;",
    );
    project
        .file("3_fail.sql", "SELECT * FROM missing;")
        .check(Expect::Undone);
}

fn a_partitioned_table_can_be_written_and_truncated(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .given("CREATE TABLE t (n INT PRIMARY KEY) PARTITION BY HASH (n) PARTITIONS 2; INSERT INTO t VALUES (1), (2);");
    project
        .file("1_a.sql", "DELETE FROM t WHERE n = 1; TRUNCATE TABLE t;")
        .check(Expect::Applied);
    assert_eq!(project.db.value("SELECT count(*) FROM t"), "0");
}
