use std::error::Error as _;
use std::time::Duration;

use clap::Parser;
use migrate_runtime::{ErrorKind, MigrateArgs, Outcome, classify, connect, connect_within};
use migrate_tests::{Dialect, Project, test_on};

use super::{block_on, migrations, runner};

test_on!(all: an_error_is_typed_and_keeps_its_source, health_follows_the_history, waiting_for_the_lock_is_bounded);

fn an_error_is_typed_and_keeps_its_source(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file(
        "1_a.sql",
        "CREATE TABLE t (n INT PRIMARY KEY);\nINSERT INTO t VALUES (1), (1);",
    );
    let error = block_on(async {
        let database = connect(&project.dsn).await.unwrap();
        tokio::spawn(runner(&project).run(database))
            .await
            .unwrap()
            .unwrap_err()
    });
    assert_eq!(
        (error.kind(), error.report().outcome, error.exit_code()),
        (ErrorKind::DuplicateKey, Outcome::RolledBack, 1)
    );
    assert_eq!(
        error
            .source()
            .and_then(|source| source.downcast_ref())
            .map(classify),
        Some(ErrorKind::DuplicateKey)
    );
    assert!(format!("{error:?}").starts_with("1_a.sql:2: "), "{error:?}");
}

fn health_follows_the_history(dialect: Dialect) {
    let project = Project::new(dialect);
    block_on(async {
        let database = connect(&project.dsn).await.unwrap();
        let health = async || {
            migrations(&project)
                .check_health(&database)
                .await
                .map_err(|error| error.kind())
        };
        project
            .file("1_a.sql", "CREATE TABLE a (n INT);")
            .file("2_b.sql", "CREATE TABLE b (n INT);");
        assert_eq!(health().await, Err(ErrorKind::Pending));
        runner(&project).run(&database).await.unwrap();
        assert_eq!(health().await, Ok(()));

        project.folder.remove("2_b.sql");
        assert_eq!(health().await, Ok(()));
        project.folder.settings("allow_newer_database = true");

        project
            .file("3_c.sql", "CREATE TABLE c (n INT);")
            .cli("up")
            .env("MIGRATE_FAULT", "after-statement")
            .run();
        assert_eq!(health().await, Err(ErrorKind::Interrupted));
        database.close().await;
        assert_eq!(health().await, Err(ErrorKind::Connection));
    });
}

fn waiting_for_the_lock_is_bounded(dialect: Dialect) {
    let project = Project::new(dialect);
    let endless =
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n;";
    project.file(
        "1_a.sql",
        dialect.pick(endless, "SELECT pg_sleep(60);", "SELECT SLEEP(60);"),
    );
    let mut holder = project.cli("up").spawn();
    migrate_tests::wait_until("the first run is under way", || {
        holder.stderr().contains("running 1_a.sql")
    });
    project
        .cli("up")
        .args(["--lock-timeout", "1"])
        .run()
        .ends(1, "refused")
        .mentions("lock-timeout");
    holder.signal("TERM");
    holder.wait().ends(1, "rolled-back");
}

#[tokio::test]
async fn connecting_waits_for_a_database_that_is_not_there_yet() {
    let project = Project::new(Dialect::Sqlite);
    let folder = project.scratch().join("volume");
    let dsn = format!("file:{}/app.db?cache=shared&mode=rwc", folder.display());
    assert_eq!(
        connect_within(&dsn, Duration::from_millis(100))
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::Connection
    );

    let mount = async {
        tokio::time::sleep(Duration::from_millis(300)).await;
        std::fs::create_dir(&folder).unwrap();
    };
    tokio::join!(connect_within(&dsn, Duration::from_secs(60)), mount)
        .0
        .unwrap();
    assert!(folder.join("app.db").exists());
}

#[tokio::test]
async fn the_flags_flatten_into_an_applications_own() {
    #[derive(Debug, Parser)]
    struct Arguments {
        #[arg(long)]
        port: u16,
        #[command(flatten)]
        migrate: MigrateArgs,
    }
    let with_dsn = Arguments::parse_from([
        "app",
        "--port=1",
        "--migrate-dsn",
        "mysql://u:secret@h/d",
        "--migrate-plan",
    ]);
    assert!(
        format!("{with_dsn:?}").contains("Plan") && !format!("{with_dsn:?}").contains("secret")
    );

    let plain = Arguments::parse_from(["app", "--port=80", "--verbose"]);
    plain
        .migrate
        .handle(&migrations(&Project::new(Dialect::Sqlite)))
        .await;
    assert_eq!(plain.port, 80);
}
