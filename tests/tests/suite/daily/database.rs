//! `database create`, `drop` and `reset`, and finding the backups that they leave.

use migrate_tests::{Dialect, Expect, Project, test_on, wait_until};

use super::run;

test_on!(all: a_database_is_reset_and_dropped_and_comes_back);
test_on!([postgres, mysql]: a_reset_needs_no_right_beyond_the_database);
test_on!([postgres]: a_database_in_use_is_dropped_only_by_force, a_wait_for_a_table_is_mentioned);
test_on!([sqlite]: backups_are_told_apart_by_their_database, a_reset_keeps_the_files_encoding);

const CREATE: &str = "CREATE TABLE t (n INT PRIMARY KEY); INSERT INTO t VALUES (1);";

fn a_database_is_reset_and_dropped_and_comes_back(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    let before = project.db.dump();
    project.file("1_a.sql", format!("{CREATE} INSERT INTO t VALUES (1);"));
    run(&project, "database reset --yes").ends(1, "rolled-back");
    before.assert_undone_in(&project.db.dump());

    project.file("1_a.sql", CREATE);
    let reset = run(&project, "database reset --yes").ends(0, "applied");
    let fresh = Project::new(dialect);
    fresh.file("1_a.sql", CREATE).check(Expect::Applied);
    assert_eq!(fresh.db.dump().content_difference(&project.db.dump()), None);
    let saved = project.restore_elsewhere(&reset.backup());
    assert_eq!(before.content_difference(&saved.dump()), None);

    project.given("INSERT INTO t VALUES (2);");
    run(&project, "database drop")
        .ends(1, "refused")
        .mentions("--yes");
    run(&project, "database drop --yes").ends(0, "dropped");
    run(&project, "database drop --yes").ends(0, "missing");
    let advice = dialect.pick("no SQLite database", "database create", "database create");
    run(&project, "status --check").exits(1).mentions(advice);
    run(&project, "database create").ends(0, "created");
    run(&project, "database create").ends(0, "exists");
    run(&project, "restore latest --yes").exits(0);
    assert_eq!(project.db.sql("SELECT n FROM t ORDER BY 1"), ["1", "2"]);
}

fn a_reset_needs_no_right_beyond_the_database(dialect: Dialect) {
    let mut project = Project::new(dialect);
    project.dsn = project.db.account("secret").dsn;
    project.file("1_a.sql", CREATE).check(Expect::Applied);
    project.given("INSERT INTO t VALUES (2);");
    run(&project, "database reset --yes").ends(0, "applied");
    assert_eq!(project.db.value("SELECT n FROM t"), "1");
}

fn a_database_in_use_is_dropped_only_by_force(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(CREATE);
    let mut session = project.db.session();
    session.sql("SELECT 1;");
    run(&project, "database drop --yes")
        .ends(1, "refused")
        .mentions("--force");
    assert_eq!(project.db.value("SELECT n FROM t"), "1");
    run(&project, "database drop --yes --force").ends(0, "dropped");
    run(&project, "database setup").exits(0);
}

fn a_wait_for_a_table_is_mentioned(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .given(CREATE)
        .file("1_a.sql", "ALTER TABLE t ADD m INT;");
    let mut session = project.db.session();
    session.sql("BEGIN; SELECT * FROM t;");
    let up = project.cli("up").spawn();
    wait_until("the run says so", || {
        up.stderr().contains("waiting for a lock")
    });
    session.sql("COMMIT;");
    up.wait().ends(0, "applied");
}

fn backups_are_told_apart_by_their_database(dialect: Dialect) {
    let (project, mut other) = (Project::new(dialect), Project::new(dialect));
    other.backup_dir.clone_from(&project.backup_dir);
    project.given(CREATE).file("1_a.sql", "DELETE FROM t;");
    let backup = project.check(Expect::Applied).backup();
    run(&other, "restore latest --yes")
        .exits(1)
        .mentions("no full backup of");
    run(other.given(CREATE), "backup").exits(0);

    assert_eq!(
        run(&project, "backups").each("backups", "precedes"),
        ["1_a.sql"]
    );
    assert_eq!(
        run(&project, "backups --all").each("backups", "kind").len(),
        2
    );
    let own = run(&project, "restore latest").exits(2);
    let own = own.mentions(backup.to_str().unwrap());
    assert!(!own.says("another database"), "{own}");
    let foreign = other.cli("restore").arg(&backup).run().exits(2);
    foreign
        .mentions(other.db.name())
        .mentions("another database");

    let scratch = Project::new(dialect);
    scratch.file("1_a.sql", "DELETE FROM t;");
    let rehearsal = scratch
        .cli("rehearse")
        .arg("--from")
        .arg(&backup)
        .run()
        .exits(0);
    assert!(!rehearsal.says(".migrate-partial"), "{rehearsal}");
}

fn a_reset_keeps_the_files_encoding(dialect: Dialect) {
    let project = Project::new(dialect);
    let settings =
        "PRAGMA encoding = 'UTF-16le'; PRAGMA page_size = 1024; PRAGMA user_version = 7;";
    project
        .given(&format!("{settings} {CREATE}"))
        .file("1_a.sql", CREATE);
    run(&project, "database reset --yes").ends(0, "applied");
    let now = project
        .db
        .sql("PRAGMA encoding; PRAGMA page_size; PRAGMA user_version;");
    assert_eq!(now, ["UTF-16le", "1024", "0"]);
}
