//! `redo` and the one-step `down`.

use migrate_tests::{Dialect, Expect, Project, test_on};
use serde_json::json;

use super::run;

test_on!(all:
    a_failing_redo_undoes_its_down_script_too,
    with_no_down_script_the_backup_of_the_run_is_restored,
);
test_on!([sqlite, postgres]: no_row_slips_in_between_a_snapshot_and_a_down_script);
test_on!([postgres]: latest_is_the_backup_from_before_a_reset);
test_on!([sqlite]:
    a_dsn_in_place_of_a_backup_is_not_repeated,
    nothing_is_taken_back_without_a_copy,
    a_file_that_was_locked_after_its_edit_stays,
    only_the_templates_own_text_is_refused,
    adopting_does_not_pass_a_changed_file,
);

const ROWS: &str =
    "CREATE TABLE t (id INT PRIMARY KEY, x INT, y INT); INSERT INTO t VALUES (1, 2, 3);";
const HISTORY: &str = "SELECT filename, checksum, applied_at FROM schema_migrations ORDER BY 1";
const FAIL: &str = "INSERT INTO t (id) VALUES (1);";

fn a_failing_redo_undoes_its_down_script_too(dialect: Dialect) {
    let project = Project::new(dialect);
    let create = "CREATE TABLE u (n INT PRIMARY KEY);";
    project.given(ROWS).file("1_u.up.sql", create);
    project.file("1_u.down.sql", "-- no-transaction\nDROP TABLE u;");
    project.check(Expect::Applied);
    project.given("INSERT INTO u VALUES (7);");
    let (before, history) = (project.db.dump(), project.db.sql(HISTORY));

    project.file("1_u.up.sql", format!("{create}\n{FAIL}"));
    run(&project, "redo")
        .ends(1, "rolled-back")
        .failed_at("1_u.up.sql:2");
    before.assert_undone_in(&project.db.dump());
    assert_eq!(project.db.sql(HISTORY), history);

    // The crash comes between the two scripts, and the next start takes the first one back.
    project.file("1_u.up.sql", "CREATE TABLE u (m INT);");
    project.cli("redo").stepped().reach("after-commit").kill();
    assert!(project.db.history().is_empty());
    project.file("2_later.sql", FAIL);
    let redone = run(&project, "redo").ends(0, "applied");
    assert_eq!(redone.report["applied"], json!(["1_u.up.sql"]));
    assert_eq!(project.db.value("SELECT count(m) FROM u"), "0");
    let saved = project.restore_elsewhere(&redone.backup());
    assert_eq!(saved.value("SELECT n FROM u"), "7");
    let status = run(&project, "status");
    assert_eq!(status.each("migrations", "state"), ["applied", "pending"]);
}

fn with_no_down_script_the_backup_of_the_run_is_restored(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .given(ROWS)
        .file("1_a.sql", "CREATE TABLE a (n INT);");
    project.file("2_b.sql", "ALTER TABLE t DROP COLUMN x;");
    project.check(Expect::Applied);
    project.given("INSERT INTO a VALUES (7);");
    let (before, history) = (project.db.dump(), project.db.sql(HISTORY));

    project.file("2_b.sql", FAIL);
    run(&project, "redo").ends(1, "refused").mentions("--yes");
    run(&project, "redo --yes")
        .ends(1, "rolled-back")
        .failed_at("2_b.sql:1");
    before.assert_undone_in(&project.db.dump());
    assert_eq!(project.db.sql(HISTORY), history);

    project.file("2_b.sql", "ALTER TABLE t DROP COLUMN y;");
    let redone = run(&project, "redo --yes").ends(0, "applied");
    assert_eq!(project.db.value("SELECT * FROM t"), "1|2");
    let saved = project.restore_elsewhere(redone.each("rescue_copies", "path")[0].as_ref());
    assert_eq!(saved.value("SELECT n FROM a"), "7");

    run(&project, "down --yes").ends(0, "applied");
    assert_eq!(project.db.value("SELECT * FROM t"), "1|2|3");
    assert_eq!(project.db.history(), ["1_a.sql"]);
}

fn nothing_is_taken_back_without_a_copy(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file("1_a.sql", ROWS);
    run(&project, "redo")
        .ends(1, "refused")
        .mentions("no migration is applied");
    project.check(Expect::Applied);
    project
        .file("2_b.sql", "UPDATE t SET x = 5;")
        .check(Expect::Applied);
    project.file("3_c.sql", "UPDATE t SET y = 5;");
    project.check_with(Expect::Applied, &["--no-backup"]);
    let before = project.db.dump();

    // Neither the earlier backup nor the empty database stands in for the missing one.
    run(&project, "redo --yes")
        .ends(1, "refused")
        .mentions("no full backup");
    project.file("3_c.down.sql", "DROP TABLE t;");
    for line in ["redo", "database reset --yes", "database drop --yes"] {
        run(&project, &format!("{line} --no-backup")).ends(2, "refused");
    }
    std::fs::remove_dir_all(&project.backup_dir).unwrap();
    std::fs::write(&project.backup_dir, "").unwrap();
    for line in ["redo", "database reset --yes", "database drop --yes"] {
        let refusal = run(&project, line).ends(1, "refused");
        assert!(!refusal.says(".migrate-partial"), "{refusal}");
    }
    before.assert_same(&project.db.dump());
}

fn a_file_that_was_locked_after_its_edit_stays(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .file("1_a.up.sql", ROWS)
        .file("1_a.down.sql", "DROP TABLE t;");
    project.check(Expect::Applied);
    project.file("1_a.up.sql", "CREATE TABLE t (n INT);");
    run(&project, "lock").exits(0);
    for line in ["up", "down", "down --to 0", "redo --yes"] {
        let refusal = run(&project, line).ends(1, "refused").mentions("git");
        assert!(!refusal.says("migrate redo"), "{refusal}");
    }
    project.folder.remove("migrate.lock");
    run(&project, "down --to 0").ends(0, "applied");
}

fn only_the_templates_own_text_is_refused(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file("1_a.sql", "-- +goose Up\n-- +goose Down\n");
    run(&project, "new b").exits(0);
    project
        .check(Expect::Refused)
        .mentions("2_b.sql is still the template");

    let template = std::fs::read_to_string(project.folder.path().join("2_b.sql")).unwrap();
    project.file("2_b.sql", format!("-- Empty on purpose.\n{template}"));
    project.check(Expect::Applied);
    run(&project, "down")
        .ends(1, "refused")
        .mentions("template");
    project.file(
        "2_b.sql",
        template.replace("Statements that", "Nothing is needed to"),
    );
    run(&project, "down --to 0").ends(0, "applied");
}

fn adopting_does_not_pass_a_changed_file(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file("1_a.sql", ROWS).check(Expect::Applied);
    run(&project, "adopt --through 1").ends(0, "up-to-date");
    project.file("1_a.sql", "SELECT 1;");
    run(&project, "adopt --through 1")
        .ends(1, "refused")
        .mentions("has changed");
}

fn no_row_slips_in_between_a_snapshot_and_a_down_script(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .file("1_t.up.sql", ROWS)
        .file("1_t.down.sql", "DROP TABLE t;");
    project.check(Expect::Applied);
    let waiting = project.cli("redo").stepped().reach("after-snapshot");
    let impatient = dialect.pick("PRAGMA busy_timeout = 0;", "SET lock_timeout = 50;", "");
    let insert = format!("{impatient} INSERT INTO t (id) VALUES (2);");
    let refusal = project.db.try_sql(&insert).unwrap_err();
    assert!(refusal.contains("lock"), "{refusal}");
    waiting.finish().ends(0, "applied");
    run(&project, "down").exits(0);
    let again = run(&project, "down").ends(0, "up-to-date");
    assert_eq!(again.report["reverted"], json!([]));
}

/// An extension of the administrator's outlives the reset, so the run after it takes a backup too.
fn latest_is_the_backup_from_before_a_reset(dialect: Dialect) {
    let mut project = Project::new(dialect);
    let account = project.db.account("secret");
    project.dsn = account.dsn;
    project
        .given("CREATE EXTENSION citext;")
        .file("1_t.sql", ROWS);
    project.check(Expect::Applied);
    project.given("INSERT INTO t (id) VALUES (2);");
    let backup = run(&project, "database reset --yes").exits(0).backup();
    let restored = run(&project, "restore latest --yes").exits(0);
    restored.mentions(backup.to_str().unwrap());
    assert_eq!(project.db.value("SELECT count(*) FROM t"), "2");
}

fn a_dsn_in_place_of_a_backup_is_not_repeated(dialect: Dialect) {
    let project = Project::new(dialect);
    let refusal = run(&project, "restore postgres://me:hunter2@h/d --yes").exits(1);
    assert!(!refusal.says("hunter2"), "{refusal}");
}
