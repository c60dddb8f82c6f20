//! `backup_scope` and `keep_backups`: how much a run copies, and how much of that stays.

use std::fs;
use std::path::PathBuf;

use migrate_tests::{Cli, Dialect, Expect, Project, test_on};

use crate::scenes::{FAIL, committed};

test_on!(all:
    adding_a_column_copies_nothing,
    every_kind_of_change_is_undone_without_a_full_backup,
    a_crash_is_recovered_without_a_full_backup,
);
test_on!([postgres, mysql]: an_unknown_effect_takes_the_full_backup);
test_on!([sqlite, postgres]: a_table_whose_rows_are_in_its_parts_comes_back);
test_on!([sqlite]:
    latest_does_not_pass_over_a_damaged_backup,
    a_plan_starts_from_the_undo_of_an_unfinished_run,
    the_flag_overrules_the_setting,
    only_so_many_backups_of_each_scope_are_kept,
    a_wrong_scope_or_count_is_refused,
);

fn project(dialect: Dialect, settings: &str) -> Project {
    let project = Project::new(dialect);
    let settings = format!(
        "dialects = [\"{}\"]\nlegacy_through = 99\n{settings}",
        dialect.name()
    );
    project.file("migrate.toml", settings).given(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT, m INT); INSERT INTO t VALUES (1, 1, 1), (2, 2, 2);
         CREATE TABLE keyless (n INT); INSERT INTO keyless VALUES (1);
         CREATE TABLE bystander (n INT); INSERT INTO bystander VALUES (1);",
    );
    project
}

fn affected(dialect: Dialect) -> Project {
    project(dialect, "backup_scope = \"affected\"")
}

/// Every manifest in the backup folder, snapshots' included.
fn manifests(folder: PathBuf) -> Vec<String> {
    let mut found = Vec::from_iter(fs::read_to_string(folder.join("manifest.json")));
    for entry in fs::read_dir(folder).into_iter().flatten() {
        found.extend(manifests(entry.unwrap().path()));
    }
    found
}

fn adding_a_column_copies_nothing(dialect: Dialect) {
    let project = affected(dialect);
    project.file("1_a.sql", "ALTER TABLE t ADD COLUMN slug INT;");
    let plan = project.cli("plan").run().exits(0);
    assert_eq!(plan.report["only_affected"], true, "{plan}");
    assert!(plan.report["backup_bytes"].is_null(), "{plan}");
    let run = project.check(Expect::Applied);
    assert!(run.report["backup"].is_null(), "{run}");
    assert_eq!(project.backups(), Vec::<PathBuf>::new());
}

fn every_kind_of_change_is_undone_without_a_full_backup(dialect: Dialect) {
    let project = affected(dialect);
    let changes = [
        "ALTER TABLE t ADD COLUMN slug INT; CREATE TABLE fresh (id INT PRIMARY KEY, n INT);",
        "UPDATE t SET n = 0;",
        "ALTER TABLE t DROP COLUMN m; ALTER TABLE fresh DROP COLUMN n;",
        "DELETE FROM keyless;",
        "DROP TABLE t;",
    ];
    for (number, change) in (1..).zip(changes) {
        project.file(&format!("{number}_a.sql"), committed(change));
    }
    let run = project.file("9_b.sql", FAIL).check(Expect::Undone);
    assert!(run.report["backup"].is_null(), "{run}");
    let manifests = manifests(project.backup_dir.clone());
    assert!(manifests.iter().any(|text| text.contains("keyless")));
    assert!(!manifests.iter().any(|text| text.contains("bystander")));

    let restore = project.cli("restore").arg(&project.backups()[0]);
    restore.arg("--yes").run().exits(1).mentions("backup_scope");
}

fn a_crash_is_recovered_without_a_full_backup(dialect: Dialect) {
    let project = affected(dialect);
    project
        .file("1_a.sql", committed("DELETE FROM t WHERE id = 1;"))
        .file("2_b.sql", FAIL);
    project.cli("up").stepped().reach("before-undo").kill();
    project.given("INSERT INTO t VALUES (3, 3, 3);");
    project.cli("up").run().ends(1, "rolled-back");
    let ids = project.db.sql("SELECT id FROM t ORDER BY id;");
    assert_eq!(ids, ["1", "2", "3"]);
}

fn an_unknown_effect_takes_the_full_backup(dialect: Dialect) {
    let project = affected(dialect);
    let dynamic = dialect.pick(
        "",
        "DO $$ BEGIN EXECUTE 'DELETE FROM ' || 't'; END $$;",
        "SET @sql = CONCAT('DELETE FROM ', 't'); PREPARE s FROM @sql; EXECUTE s;",
    );
    let run = project.file("1_a.sql", dynamic).check(Expect::Applied);
    let backup = project.restore_elsewhere(&run.mentions("effect is unknown").backup());
    assert_eq!(backup.value("SELECT count(*) FROM t;"), "2");
}

fn the_flag_overrules_the_setting(dialect: Dialect) {
    let project = affected(dialect);
    project.file("1_a.sql", "DELETE FROM t;");
    let run = project.check_with(Expect::Applied, &["--backup-scope", "full"]);
    let backup = project.restore_elsewhere(&run.backup());
    assert_eq!(backup.value("SELECT count(*) FROM t;"), "2");
}

fn only_so_many_backups_of_each_scope_are_kept(dialect: Dialect) {
    let project = project(dialect, "keep_backups = 1");
    let mut full = PathBuf::new();
    for (number, scope) in (1..).zip(["full", "full", "affected", "affected"]) {
        project.file(&format!("{number}_a.sql"), "UPDATE t SET n = n + 1;");
        let run = project.check_with(Expect::Applied, &["--backup-scope", scope]);
        if scope == "full" {
            full = run.backup();
        }
    }
    let backups = project.backups();
    assert_eq!((backups.len(), &backups[0]), (2, &full));
}

fn a_wrong_scope_or_count_is_refused(dialect: Dialect) {
    for setting in [
        "backup_scope = \"some\"",
        "keep_backups = 0",
        "keep_backups = -1",
    ] {
        project(dialect, setting)
            .check(Expect::Invalid)
            .mentions("cannot have this value");
    }
    let run = Cli::new(["up", "--backup-scope", "some"]).run();
    run.exits(2).mentions("`full` or `affected`");
}

fn a_table_whose_rows_are_in_its_parts_comes_back(dialect: Dialect) {
    let project = affected(dialect);
    project.given(dialect.pick(
        "CREATE VIRTUAL TABLE whole USING fts5(id, n);",
        "CREATE TABLE whole (id INT PRIMARY KEY, n INT) PARTITION BY RANGE (id);
         CREATE TABLE part PARTITION OF whole DEFAULT;",
        "",
    ));
    project.given("INSERT INTO whole VALUES (1, 1);");
    project
        .file("1_a.sql", committed("DROP TABLE whole;"))
        .file("2_b.sql", FAIL);
    project.check(Expect::Undone).failed_at("2_b.sql:1");
}

fn latest_does_not_pass_over_a_damaged_backup(dialect: Dialect) {
    let project = project(dialect, "");
    let [older, newer] = [(); 2].map(|()| project.cli("backup").run().exits(0).backup());
    fs::remove_file(newer.join("SHA256SUMS")).unwrap();
    project.cli("backups").run().exits(0).mentions("not listed");
    let restore = project.cli("restore").args(["latest", "--yes"]).run();
    restore.exits(1).mentions(older.to_str().unwrap());
}

fn a_plan_starts_from_the_undo_of_an_unfinished_run(dialect: Dialect) {
    let project = affected(dialect);
    project
        .file("1_a.sql", committed("DELETE FROM t;"))
        .file("2_b.sql", FAIL);
    project.cli("up").stepped().reach("before-undo").kill();
    let plan = project.cli("plan").run().exits(0);
    assert_eq!(plan.report["stages"][0]["migrations"][0], "1_a.sql");
}
