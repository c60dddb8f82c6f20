//! The application's own pools, and what is on their connections.

use migrate_runtime::{ErrorKind, Outcome};
use migrate_tests::{Dialect, Project};
use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};

use super::project;
use crate::library::runner;

async fn value(pool: &SqlitePool, sql: &'static str) -> String {
    sqlx::query_scalar(sql).fetch_one(pool).await.unwrap()
}

#[tokio::test]
async fn a_database_in_memory_is_backed_up_and_undone() {
    for (dsn, connections) in [
        ("sqlite::memory:", 5),
        ("sqlite::memory:", 1),
        ("sqlite::memory:?cache=private", 1),
    ] {
        let project = Project::new(Dialect::Sqlite);
        let pool = SqlitePoolOptions::new()
            .max_connections(connections)
            .connect(dsn)
            .await
            .unwrap();
        project.file(
            "1_a.sql",
            "CREATE TABLE t (s TEXT); INSERT INTO t VALUES ('kept');",
        );
        runner(&project).run(&pool).await.unwrap();

        project.file(
            "2_b.sql",
            "-- no-transaction\nDELETE FROM t; SELECT * FROM missing;",
        );
        let error = runner(&project).run(&pool).await.unwrap_err();
        assert_eq!(error.report().outcome, Outcome::RolledBack, "{error}");
        assert_eq!(value(&pool, "SELECT s FROM t").await, "kept");
        let backup = error.report().backup.clone().unwrap();
        assert_eq!(
            project.restore_elsewhere(&backup).value("SELECT s FROM t"),
            "kept"
        );

        sqlx::raw_sql("DROP TABLE t").execute(&pool).await.unwrap();
        runner(&project).restore(&pool, backup).await.unwrap();
        assert_eq!(value(&pool, "SELECT s FROM t").await, "kept");
    }
}

#[tokio::test]
async fn what_the_application_registered_works_in_files_backups_and_undo() {
    let project = project("");
    let options = SqliteConnectOptions::new()
        .filename(project.db.path())
        .collation("backwards", |a, b| b.cmp(a));
    let pool = SqlitePoolOptions::new()
        .max_connections(1)
        .connect_with(options.with_regexp())
        .await
        .unwrap();
    project.file(
        "1_a.sql",
        "CREATE TABLE t (s TEXT COLLATE backwards PRIMARY KEY CHECK (s REGEXP '^[a-z]$'), v AS (s REGEXP 'a')) WITHOUT ROWID;
         CREATE INDEX t_vowel ON t (s REGEXP '[aeiou]'); INSERT INTO t VALUES ('a'), ('b');",
    );
    runner(&project).run(&pool).await.unwrap();

    project.file(
        "2_b.sql",
        "-- no-transaction\nDELETE FROM t WHERE s REGEXP 'a'; INSERT INTO t VALUES ('too long');",
    );
    let error = runner(&project).run(&pool).await.unwrap_err();
    assert_eq!(
        (error.kind(), error.report().outcome),
        (ErrorKind::CheckViolation, Outcome::RolledBack),
        "{error}"
    );
    assert_eq!(
        value(&pool, "SELECT group_concat(s, '' ORDER BY s) FROM t").await,
        "ba"
    );
}

#[tokio::test]
async fn the_connection_returns_to_the_pool_as_it_was() {
    const STATE: &str = "SELECT concat_ws(' ', timeout, foreign_keys, recursive_triggers, 'a' LIKE 'A',
        (SELECT group_concat(name) FROM temp.sqlite_schema), (SELECT count(*) FROM pragma_database_list WHERE name = 'side'))
        FROM pragma_busy_timeout, pragma_foreign_keys, pragma_recursive_triggers";
    let project = project("CREATE TABLE t (n);");
    let pool = SqlitePoolOptions::new()
        .max_connections(1)
        .connect(&project.dsn)
        .await
        .unwrap();
    sqlx::raw_sql("CREATE TEMP TABLE mine (n)")
        .execute(&pool)
        .await
        .unwrap();
    let before = value(&pool, STATE).await;

    let changes = "PRAGMA foreign_keys = OFF; PRAGMA recursive_triggers = ON; PRAGMA case_sensitive_like = ON;
        CREATE TEMP TABLE work (n); ATTACH ':memory:' AS side; CREATE TABLE side.s (n);";
    for (ending, succeeds) in [("SELECT * FROM missing;", false), ("", true)] {
        project.file("1_a.sql", format!("{changes} {ending}"));
        assert_eq!(runner(&project).run(&pool).await.is_ok(), succeeds);
        assert_eq!(value(&pool, STATE).await, before);
    }
}

#[tokio::test]
async fn a_writer_is_waited_for_whatever_the_pools_own_timeout() {
    let project = project("CREATE TABLE t (n);");
    let options = SqliteConnectOptions::new()
        .filename(project.db.path())
        .busy_timeout(std::time::Duration::ZERO);
    let pool = SqlitePool::connect_with(options).await.unwrap();
    let mut writer = project.db.session();
    writer.sql("BEGIN IMMEDIATE; INSERT INTO t VALUES (1);");

    let runner = runner(project.file("1_a.sql", "UPDATE t SET n = n + 1;"));
    let run = tokio::spawn(async move { runner.run(&pool).await });
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    writer.sql("COMMIT;");
    run.await.unwrap().unwrap();
    assert_eq!(project.db.value("SELECT n FROM t"), "2");
}

#[tokio::test]
async fn a_rollback_works_although_the_pool_or_a_file_has_switched_the_journal_off() {
    for (of_the_pool, of_a_file) in [
        ("off", "SELECT 1;"),
        ("delete", "PRAGMA journal_mode = 'OFF';"),
    ] {
        let project = project(
            "CREATE TABLE t AS SELECT value AS n, zeroblob(900) AS fill FROM generate_series(1, 999);",
        );
        // With a small cache, changes reach the file before the commit.
        let options = SqliteConnectOptions::new()
            .filename(project.db.path())
            .pragma("cache_size", "5");
        let pool = SqlitePoolOptions::new()
            .max_connections(1)
            .connect_with(options.pragma("journal_mode", of_the_pool));
        let (pool, before) = (pool.await.unwrap(), project.db.dump());
        project
            .file("1_a.sql", of_a_file)
            .file("2_b.sql", "UPDATE t SET n = -n; SELECT * FROM missing;");
        let error = runner(&project).run(&pool).await.unwrap_err();
        assert_eq!(error.report().outcome, Outcome::RolledBack, "{error}");
        before.assert_undone_in(&project.db.dump());
        assert_eq!(value(&pool, "PRAGMA journal_mode").await, of_the_pool);
    }
}

#[tokio::test]
async fn a_connection_comes_back_from_an_undo_by_rows_as_it_was() {
    let own_trigger = "CREATE TEMP TABLE fired (n);
        CREATE TEMP TRIGGER noted AFTER UPDATE ON t BEGIN INSERT INTO fired VALUES (new.n); END;";
    let state = "SELECT (SELECT count(*) FROM pragma_database_list WHERE seq > 1)
        || ' ' || (SELECT count(*) FROM temp.sqlite_schema) || ' ' || (SELECT group_concat(n) FROM t)";
    for in_memory in [false, true] {
        for (setup, objects) in [("PRAGMA temp_store = MEMORY", 0), (own_trigger, 2)] {
            let project = project("PRAGMA journal_mode = WAL;");
            let dsn = if in_memory {
                "sqlite::memory:"
            } else {
                &project.dsn
            };
            let pool = SqlitePoolOptions::new()
                .max_connections(1)
                .connect(dsn)
                .await
                .unwrap();
            let table = "CREATE TABLE t (id INTEGER PRIMARY KEY, n); INSERT INTO t VALUES (1, 1), (2, 2);
                CREATE TRIGGER doubled AFTER INSERT ON t BEGIN UPDATE t SET n = 2 * n WHERE id = new.id; END;";
            for sql in [table, setup] {
                sqlx::raw_sql(sql).execute(&pool).await.unwrap();
            }
            project.file("1_a.sql", "UPDATE t SET n = 9 WHERE id = 1;");
            project.file("2_b.sql", "-- no-transaction\nSELECT * FROM missing;");
            let error = runner(&project).run(&pool).await.unwrap_err();
            assert_eq!(error.report().outcome, Outcome::RolledBack, "{error}");

            sqlx::raw_sql("INSERT INTO t VALUES (3, 3)")
                .execute(&pool)
                .await
                .unwrap();
            assert_eq!(value(&pool, state).await, format!("0 {objects} 1,2,6"));
            if objects > 0 {
                assert_eq!(
                    value(&pool, "SELECT group_concat(n) FROM fired").await,
                    "9,6"
                );
            }
        }
    }
}
