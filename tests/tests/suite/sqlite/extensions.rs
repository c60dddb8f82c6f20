//! Virtual tables of other modules than SQLite's own, and functions of the application that write.

use std::sync::atomic::Ordering::SeqCst;

use migrate_runtime::{Error, ErrorKind, Outcome};
use migrate_tests::{Expect, Project};
use sqlx::SqlitePool;
use sqlx::sqlite::SqlitePoolOptions;

use super::registered::{ROWS_OUTSIDE, SETTING, register};
use crate::library::runner;

const VECTORS: &str = "CREATE VIRTUAL TABLE doc USING vec0(embedding float[2], topic text, +note text);
    INSERT INTO doc (rowid, embedding, topic, note) VALUES (1, '[1,2]', 'a rather long topic', 'x'), (2, '[3,4]', 'b', 'y');
    CREATE TABLE doc_visits (n); CREATE TABLE inbox (n);
    CREATE TRIGGER forget AFTER INSERT ON inbox BEGIN DELETE FROM doc WHERE rowid = new.n; END;";

async fn application(given: &'static str) -> (Project, SqlitePool) {
    let project = super::project("PRAGMA user_version = 1;");
    let pool = SqlitePoolOptions::new()
        .after_connect(|connection, _| Box::pin(register(connection)))
        .connect(&project.dsn)
        .await
        .unwrap();
    sqlx::raw_sql(given).execute(&pool).await.unwrap();
    (project, pool)
}

/// Runs `sql` outside a transaction, and then fails.
async fn fail_after(project: &Project, pool: &SqlitePool, sql: &str) -> Error {
    project.file(
        "1_a.sql",
        format!("-- no-transaction\n{sql}; SELECT * FROM missing;"),
    );
    let error = runner(project).retry(true).run(pool).await.unwrap_err();
    assert!(
        error.to_string().contains("no such table: missing"),
        "{sql}: {error}"
    );
    error
}

#[tokio::test]
async fn a_table_of_sqlite_vec_comes_back() {
    let (project, pool) = application(VECTORS).await;
    let before = project.db.dump();
    for sql in [
        "DELETE FROM doc",
        "DROP TABLE doc",
        "UPDATE doc SET embedding = '[9,9]', topic = 'another long topic' WHERE rowid = 2",
        "INSERT INTO inbox VALUES (2)",
        "CREATE VIRTUAL TABLE other USING vec0(v float[2]); INSERT INTO other (v) VALUES ('[1,1]')",
    ] {
        let error = fail_after(&project, &pool, sql).await;
        assert_eq!(
            error.report().outcome,
            Outcome::RolledBack,
            "{sql}: {error}"
        );
        before.assert_undone_in(&project.db.dump());
        let nearest =
            "SELECT topic || note || distance FROM doc WHERE embedding MATCH '[3,4]' AND k = 1";
        let nearest: String = sqlx::query_scalar(nearest).fetch_one(&pool).await.unwrap();
        assert_eq!(nearest, "by0.0", "{sql}");
    }
}

#[tokio::test]
async fn a_table_that_is_only_named_like_a_shadow_is_left_to_the_application() {
    let (project, pool) = application(VECTORS).await;
    let error = fail_after(&project, &pool, "DELETE FROM doc").await;
    let snapshots = &error.report().snapshots;
    let is_copied = |name| snapshots.iter().any(|snapshot| snapshot.table == name);
    assert!(
        is_copied("doc_vector_chunks00") && !is_copied("doc_visits"),
        "{snapshots:?}"
    );
}

#[tokio::test]
async fn a_program_without_the_module_backs_up_and_undoes() {
    let (project, _pool) = application(VECTORS).await;
    project.check(Expect::RoundTrip);
    project.file(
        "1_a.sql",
        "-- no-transaction\nDELETE FROM doc_rowids; DELETE FROM doc;",
    );
    project.check(Expect::Undone).mentions("no such module");
}

#[tokio::test]
async fn rows_outside_the_database_are_never_called_undone() {
    let (project, pool) =
        application("CREATE VIRTUAL TABLE far USING outside; INSERT INTO far VALUES (0), (1);")
            .await;
    let knowingly = || runner(&project).allow_incomplete_backup(true);
    project.file("1_a.sql", "DELETE FROM far; SELECT * FROM missing;");
    let error = runner(&project).run(&pool).await.unwrap_err();
    assert_eq!(
        (error.kind(), ROWS_OUTSIDE.load(SeqCst)),
        (ErrorKind::Unsupported, 2),
        "{error}"
    );

    project.file(
        "1_a.sql",
        "DELETE FROM far WHERE n > 5; SELECT * FROM missing;",
    );
    let error = knowingly().run(&pool).await.unwrap_err();
    assert_eq!(error.report().outcome, Outcome::RolledBack, "{error}");

    project.file("1_a.sql", "DELETE FROM far; SELECT * FROM missing;");
    let error = knowingly().run(&pool).await.unwrap_err();
    assert_eq!(error.report().outcome, Outcome::NeedsOperator, "{error}");
    assert!(
        error.report().differences.join("").contains("`far`"),
        "{error}"
    );
}

#[tokio::test]
async fn a_function_that_writes_is_not_taken_for_harmless() {
    for sql in [
        "SELECT run('DELETE FROM ' || 'led' || 'ger')",
        "INSERT INTO by_trigger VALUES (1)",
        "INSERT INTO by_default DEFAULT VALUES",
        "SELECT * FROM by_view",
    ] {
        let (project, pool) = application(
            "CREATE TABLE ledger (n); INSERT INTO ledger VALUES (1); CREATE TABLE by_trigger (n);
             CREATE TRIGGER clear AFTER INSERT ON by_trigger BEGIN SELECT run('DELETE FROM led' || 'ger'); END;
             CREATE TABLE by_default (n DEFAULT (run('DELETE FROM led' || 'ger')));
             CREATE VIEW first AS SELECT run('DELETE FROM led' || 'ger'); CREATE VIEW by_view AS SELECT * FROM first;",
        )
        .await;
        let error = fail_after(&project, &pool, sql).await;
        assert_eq!(
            error.report().outcome,
            Outcome::NeedsOperator,
            "{sql}: {error}"
        );
        assert!(
            error.report().differences.join("").contains("`ledger`"),
            "{sql}: {error}"
        );
    }
}

#[tokio::test]
async fn a_stored_column_that_comes_out_differently_is_reported() {
    let (project, pool) = application(
        "CREATE TABLE t (n, total AS (n * setting()) STORED); INSERT INTO t VALUES (5);",
    )
    .await;
    SETTING.store(2, SeqCst);
    let error = fail_after(&project, &pool, "ALTER TABLE t ADD COLUMN extra").await;
    assert!(error.to_string().contains("`t`"), "{error}");

    SETTING.store(3, SeqCst);
    let error = fail_after(&project, &pool, "DELETE FROM t").await;
    assert_eq!(error.report().outcome, Outcome::NeedsOperator, "{error}");
}
