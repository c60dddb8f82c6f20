//! `status`, `plan`, `up --to`, `down` and `rehearse`.

use migrate_tests::{Dialect, Expect, Project, test_on};

test_on!(all:
    up_to_and_down_to,
    a_failing_down_is_undone,
    down_refuses_without_every_script,
    status_shows_each_state,
    plan_writes_nothing,
    a_rehearsal_runs_up_and_down,
);

fn three_pairs(dialect: Dialect) -> Project {
    let project = Project::new(dialect);
    project
        .file(
            "1_a.up.sql",
            "CREATE TABLE a (n INT PRIMARY KEY); INSERT INTO a VALUES (1);",
        )
        .file("1_a.down.sql", "DROP TABLE a;");
    project
        .file("2_b.up.sql", "ALTER TABLE a ADD m INT; UPDATE a SET m = 5;")
        .file("2_b.down.sql", "ALTER TABLE a DROP COLUMN m;");
    project
        .file(
            "3_c.up.sql",
            "CREATE TABLE c (n INT); INSERT INTO c VALUES (3);",
        )
        .file("3_c.down.sql", "DROP TABLE c;");
    project
}

fn up_to_and_down_to(dialect: Dialect) {
    let project = three_pairs(dialect);
    project
        .cli("up")
        .args(["--to", "7"])
        .run()
        .exits(2)
        .mentions("no migration has the version");
    project.check_with(Expect::Applied, &["--to", "001"]);
    project.check_with(Expect::UpToDate, &["--to", "1"]);
    let after_first = project.db.dump();

    project.check(Expect::Applied);
    let down = project
        .cli("down")
        .args(["--to", "1"])
        .run()
        .ends(0, "applied");
    assert_eq!(
        down.report["reverted"],
        serde_json::json!(["3_c.up.sql", "2_b.up.sql"])
    );
    after_first.assert_undone_in(&project.db.dump());
    assert_eq!(
        project
            .restore_elsewhere(&down.backup())
            .value("SELECT n FROM c"),
        "3"
    );

    project
        .cli("down")
        .args(["--to", "0"])
        .run()
        .ends(0, "applied");
    assert!(project.db.history().is_empty());
}

fn a_failing_down_is_undone(dialect: Dialect) {
    let project = three_pairs(dialect);
    project.check(Expect::Applied);
    project
        .file(
            "2_b.down.sql",
            "-- no-transaction\nALTER TABLE a DROP COLUMN m;",
        )
        .file("1_a.down.sql", "INSERT INTO a VALUES (1);");
    let (before, history) = (
        project.db.dump(),
        "SELECT filename, checksum, applied_at FROM schema_migrations ORDER BY 1",
    );
    let rows = project.db.sql(history);
    project
        .cli("down")
        .args(["--to", "0"])
        .run()
        .ends(1, "rolled-back")
        .failed_at("1_a.down.sql:1");
    before.assert_undone_in(&project.db.dump());
    assert_eq!(project.db.sql(history), rows);
}

fn down_refuses_without_every_script(dialect: Dialect) {
    let project = three_pairs(dialect);
    project.folder.remove("2_b.down.sql");
    project.check(Expect::Applied);
    let before = project.db.dump();
    project
        .cli("down")
        .args(["--to", "0"])
        .run()
        .ends(1, "refused")
        .mentions("2_b.up.sql");
    before.assert_same(&project.db.dump());
}

fn status_shows_each_state(dialect: Dialect) {
    let project = three_pairs(dialect);
    project.check(Expect::Applied);
    project
        .file("4_d.up.sql", "CREATE TABLE d (n INT);")
        .file("5_e.up.sql", "SELECT 1;");
    project
        .cli("up")
        .env("MIGRATE_FAULT", "after-statement")
        .run();
    project
        .file("2_b.up.sql", "SELECT 2;")
        .folder
        .remove("3_c.up.sql")
        .remove("3_c.down.sql");
    let status = project.cli("status").run().exits(0);
    assert_eq!(
        status.each("migrations", "state"),
        ["applied", "changed", "interrupted", "pending", "unknown"]
    );
}

fn plan_writes_nothing(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (n INT); INSERT INTO t VALUES (1);");
    project
        .file("1_a.sql", "-- no-transaction\nDELETE FROM t;")
        .file("2_b.sql", "INSERT INTO t VALUES (2);");
    let plan = project.cli("plan").run().exits(0).mentions("DELETE FROM t");
    assert_eq!(plan.each("stages", "undo"), ["snapshot", "transaction"]);
    let snapshot = &plan.report["stages"][0]["snapshots"][0];
    assert!(
        snapshot["table"] == "t" && snapshot["bytes"].as_u64() > Some(0),
        "{snapshot}"
    );
    assert!(
        project
            .db
            .try_sql("SELECT * FROM schema_migrations;")
            .is_err()
    );
    assert!(project.db.value("SELECT n FROM t") == "1" && !project.backup_dir.exists());
}

fn a_rehearsal_runs_up_and_down(dialect: Dialect) {
    let mut project = three_pairs(dialect);
    project.check_with(Expect::Applied, &["--to", "1"]);
    let (production, backup) = (
        project.db.dump(),
        project.cli("backup").run().exits(0).backup(),
    );
    project
        .cli("rehearse")
        .arg("--from")
        .arg(&backup)
        .run()
        .exits(1)
        .mentions("not empty");

    let mut rehearse = |file: &str, sql: &str| {
        let scratch = migrate_tests::Database::new(dialect);
        project.dsn = scratch.dsn();
        project
            .file(file, sql)
            .cli("rehearse")
            .arg("--from")
            .arg(&backup)
            .run()
    };
    let run = rehearse("3_c.down.sql", "DROP TABLE c;").exits(0);
    assert_eq!(
        run.each("applied", "migration"),
        ["2_b.up.sql", "3_c.up.sql"]
    );
    assert_eq!(run.report["schema_came_back"], true);
    assert_eq!(
        rehearse("3_c.down.sql", "SELECT 1;")
            .exits(0)
            .mentions("c` was not there before")
            .report["schema_came_back"],
        false
    );
    rehearse("3_c.up.sql", "INSERT INTO a (n) VALUES (1);")
        .exits(1)
        .failed_at("3_c.up.sql:1");
    production.assert_same(&project.db.dump());
    assert_eq!(project.backups(), [backup]);
}
