//! An old release beside a newer one's migrations.

use std::time::Duration;

use migrate_runtime::{ErrorKind, Migrations, Outcome, connect};
use migrate_tests::{Dialect, Expect, Project, test_on};

use super::{block_on, migrations, runner};

test_on!(all:
    an_old_replica_is_healthy_at_every_step_of_a_newer_run,
    a_dead_newer_run_is_unhealthy_once_it_needs_an_operator,
    an_old_release_can_be_let_start,
    an_old_release_undoes_a_dead_newer_run,
);

const VARIABLE: &str = "MIGRATE_ALLOW_NEWER_DATABASE";

/// The project of the new release, whose files are pending, and the old release's migrations.
fn two_releases(dialect: Dialect) -> (Project, Migrations) {
    let project = Project::new(dialect);
    let first = "CREATE TABLE a (id INT PRIMARY KEY, n INT); INSERT INTO a VALUES (1, 1);";
    project.file("1_a.sql", first).check(Expect::Applied);
    let old = migrations(&project);
    project
        .file("2_b.sql", "CREATE TABLE b (n INT); UPDATE a SET n = 2;")
        .file("3_c.sql", "-- no-transaction\nALTER TABLE a ADD m INT;");
    (project, old)
}

fn health(project: &Project, release: &Migrations) -> Result<(), ErrorKind> {
    block_on(async {
        let database = connect(&project.dsn).await.unwrap();
        let checking =
            tokio::time::timeout(Duration::from_secs(20), release.check_health(&database));
        let checked = checking.await.expect("the health check waits for the run");
        database.close().await;
        checked.map_err(|error| error.kind())
    })
}

fn an_old_replica_is_healthy_at_every_step_of_a_newer_run(dialect: Dialect) {
    let (project, old) = two_releases(dialect);
    for (last, code, outcome) in [("missing", 1, "rolled-back"), ("a", 0, "applied")] {
        project.file("4_d.sql", format!("SELECT * FROM {last};"));
        let mut run = project.cli("up").stepped();
        while let Some(point) = run.step() {
            // MySQL's undo locks the history too while it writes rows, so the check waits.
            let writes_rows = point.starts_with("after-merge") || point.starts_with("revert-");
            if !(dialect == Dialect::MySql && writes_rows) {
                assert_eq!(health(&project, &old), Ok(()), "at {point}");
            }
        }
        run.finish().ends(code, outcome);
        assert_eq!(health(&project, &old), Ok(()));
    }
    project.given("UPDATE schema_migrations_journal SET format_version = 99;");
    assert_eq!(health(&project, &old), Ok(()));
    project.given("UPDATE schema_migrations SET checksum = '0' WHERE filename = '1_a.sql';");
    assert_eq!(health(&project, &old), Err(ErrorKind::ChecksumMismatch));
}

fn a_dead_newer_run_is_unhealthy_once_it_needs_an_operator(dialect: Dialect) {
    let (project, old) = two_releases(dialect);
    project
        .cli("up")
        .stepped()
        .reach("after-statement:3")
        .kill();
    assert_eq!(project.db.history(), ["1_a.sql", "2_b.sql"]);
    assert_eq!(health(&project, &old), Ok(()));
    assert_eq!(
        health(&project, &migrations(&project)),
        Err(ErrorKind::Interrupted)
    );

    std::fs::remove_dir_all(&project.backup_dir).unwrap();
    project.cli("up").run().ends(3, "needs-operator");
    assert_eq!(health(&project, &old), Err(ErrorKind::Interrupted));
    project.check_with(Expect::Applied, &["--keep-committed"]);
    assert_eq!(health(&project, &old), Ok(()));
}

fn an_old_release_undoes_a_dead_newer_run(dialect: Dialect) {
    let (project, _) = two_releases(dialect);
    let before = project.db.dump();
    let run = project.cli("up").stepped();
    run.reach("after-statement:3").kill();
    project.folder.remove("2_b.sql").remove("3_c.sql");
    project.cli("up").env(VARIABLE, "1").run().exits(0);
    before.assert_undone_in(&project.db.dump());
}

fn an_old_release_can_be_let_start(dialect: Dialect) {
    let (project, _) = two_releases(dialect);
    project.check(Expect::Applied);
    project.folder.remove("3_c.sql");
    let before = project.db.dump();
    let with = |command, value| project.cli(command).env(VARIABLE, value).run();
    let start = |allow| {
        block_on(async {
            let database = connect(&project.dsn).await.unwrap();
            let ended = runner(&project)
                .allow_newer_database(allow)
                .run(&database)
                .await;
            database.close().await;
            ended
                .map(|report| report.outcome)
                .map_err(|error| error.kind())
        })
    };

    with("up", "").ends(1, "refused").mentions(VARIABLE);
    with("up", "1").ends(0, "up-to-date");
    with("plan", "true").exits(0);
    with("up", "perhaps").exits(2).mentions(VARIABLE);
    let down = project.cli("down").args(["--to", "1"]).env(VARIABLE, "1");
    down.run().ends(1, "refused").mentions("3_c.sql");
    assert_eq!(start(false), Err(ErrorKind::NewerDatabase));
    assert_eq!(start(true), Ok(Outcome::UpToDate));

    project.folder.settings("allow_newer_database = true");
    with("up", "0").ends(1, "refused");
    assert_eq!(start(false), Err(ErrorKind::NewerDatabase));
    before.assert_same(&project.db.dump());

    // It excuses no edit, and still applies a file that is pending.
    project
        .folder
        .settings("")
        .file("4_d.sql", "CREATE TABLE d (n INT);");
    assert_eq!(start(true), Ok(Outcome::Applied));
    project.file("2_b.sql", "SELECT 1;");
    with("up", "1").ends(1, "refused").mentions("checksum");
}
