//! Databases that SQLCipher encrypts: every copy is keyed as its database is.
#![cfg(test)]

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use migrate_runtime::{Database, ErrorKind, Migrations, Outcome, Runner};
use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions};
use tempfile::TempDir;

const SECRET: &str = "a patient's name";
const KEY: &str = "open-sesame";

/// Where an application gives its key.
#[derive(Clone, Copy)]
enum Keyed {
    InOptions,
    AfterConnect,
    InDsn,
}

struct Project(TempDir);

impl Project {
    fn new() -> Self {
        let project = Self(TempDir::new().unwrap());
        std::fs::create_dir(project.path("migrations")).unwrap();
        let settings = "dialects = [\"sqlite\"]\nlegacy_through = \"9\"";
        std::fs::write(project.path("migrations/migrate.toml"), settings).unwrap();
        project
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    async fn open(&self, name: &str, keyed: Keyed) -> SqlitePool {
        let options = SqliteConnectOptions::new()
            .filename(self.path(name))
            .create_if_missing(true);
        match keyed {
            Keyed::InOptions => {
                let options = options
                    .pragma("key", format!("'{KEY}'"))
                    .pragma("kdf_iter", "1000")
                    .pragma("cipher_page_size", "8192")
                    .journal_mode(SqliteJournalMode::Wal);
                SqlitePool::connect_with(options).await.unwrap()
            }
            Keyed::AfterConnect => SqlitePoolOptions::new()
                .after_connect(|connection, _| {
                    let sql = sqlx::raw_sql("PRAGMA key = 'open-sesame'; PRAGMA kdf_iter = 1000");
                    Box::pin(
                        async move { sqlx::Executor::execute(connection, sql).await.map(drop) },
                    )
                })
                .connect_with(options)
                .await
                .unwrap(),
            Keyed::InDsn => {
                self.connect(name, &format!("key={KEY}&kdf_iter=1000"))
                    .await
            }
        }
    }

    async fn connect(&self, name: &str, query: &str) -> SqlitePool {
        let dsn = format!("file:{}?{query}", self.path(name).display());
        match migrate_runtime::connect(&dsn).await.unwrap() {
            Database::Sqlite(pool) => pool,
            _ => unreachable!(),
        }
    }

    fn runner(&self, sql: &str) -> Runner {
        std::fs::write(self.path("migrations/1_a.sql"), sql).unwrap();
        let plan = build_support::check(&self.path("migrations"))
            .into_plan()
            .unwrap();
        Migrations::__from_plan(plan)
            .runner()
            .backup_dir(self.path("backups"))
    }

    /// Returns how many database files are among the backups.
    fn assert_nothing_is_readable(&self) -> usize {
        let mut databases = 0;
        for path in files_under(&self.path("backups")) {
            let mut bytes = std::fs::read(&path).unwrap();
            if path.extension().is_some_and(|extension| extension == "zst") {
                bytes = zstd::decode_all(bytes.as_slice()).unwrap();
                databases += 1;
            }
            let text = String::from_utf8_lossy(&bytes).to_lowercase();
            let hex: String = SECRET.bytes().map(|byte| format!("{byte:02x}")).collect();
            for readable in [SECRET, &hex, KEY, "sqlite format"] {
                assert!(
                    !text.contains(readable),
                    "{} holds {readable}",
                    path.display()
                );
            }
        }
        databases
    }
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(files_under(&path));
        } else {
            files.push(path);
        }
    }
    files
}

async fn fill(pool: &SqlitePool) {
    let sql = "CREATE TABLE t (s TEXT UNIQUE); INSERT INTO t VALUES ('a patient''s name'); ANALYZE";
    sqlx::raw_sql(sql).execute(pool).await.unwrap();
}

async fn rows(pool: &SqlitePool) -> Vec<String> {
    sqlx::query_scalar("SELECT s FROM t")
        .fetch_all(pool)
        .await
        .unwrap()
}

#[tokio::test]
async fn backup_undo_and_restore_work_and_leave_nothing_readable() {
    for keyed in [Keyed::InOptions, Keyed::AfterConnect, Keyed::InDsn] {
        let project = Project::new();
        let pool = project.open("app.db", keyed).await;
        fill(&pool).await;

        let failing =
            "-- no-transaction\nUPDATE t SET s = s || '!'; ANALYZE; SELECT * FROM missing;";
        let error = project.runner(failing).run(&pool).await.unwrap_err();
        assert_eq!(error.report().outcome, Outcome::RolledBack, "{error}");
        assert_eq!(rows(&pool).await, [SECRET]);

        let runner = project.runner("UPDATE t SET s = s || '?';");
        let backup = runner.clone().run(&pool).await.unwrap().backup.unwrap();
        let restored = runner.clone().restore(&pool, &backup).await.unwrap();
        assert_eq!(rows(&pool).await, [SECRET]);
        assert!(
            !restored.warnings.join("").contains("exactly"),
            "{restored}"
        );

        // A new database has the same passphrase, but another salt.
        let elsewhere = project.open("new.db", keyed).await;
        runner.restore(&elsewhere, &backup).await.unwrap();
        elsewhere.close().await;
        assert_eq!(rows(&project.open("new.db", keyed).await).await, [SECRET]);
        assert_eq!(project.assert_nothing_is_readable(), 6);
    }
}

#[tokio::test]
async fn an_undo_by_rows_keeps_its_scratch_file_encrypted() {
    for keyed in [Keyed::InOptions, Keyed::AfterConnect, Keyed::InDsn] {
        let project = Project::new();
        let pool = project.open("app.db", keyed).await;
        let table = "CREATE TABLE t (id INTEGER PRIMARY KEY, s TEXT);
            INSERT INTO t VALUES (1, 'a patient''s name')";
        sqlx::raw_sql(table).execute(&pool).await.unwrap();

        // A file that is open can still be read once it is removed.
        let path = project.path("app.db-migrate-scratch");
        let (running, ended) = mpsc::channel::<()>();
        let watcher = std::thread::spawn(move || {
            let mut opened = HashMap::new();
            while ended.recv_timeout(Duration::from_millis(1)) == Err(RecvTimeoutError::Timeout) {
                if let Ok(file) = File::open(&path) {
                    opened.entry(file.metadata().unwrap().ino()).or_insert(file);
                }
            }
            opened
        });
        let failing = "-- no-transaction\nUPDATE t SET s = s || '!'; SELECT * FROM missing;";
        let error = project.runner(failing).run(&pool).await.unwrap_err();
        drop(running);
        assert_eq!(error.report().outcome, Outcome::RolledBack, "{error}");
        assert_eq!(rows(&pool).await, [SECRET]);

        let mut bytes = Vec::new();
        for mut file in watcher.join().unwrap().into_values() {
            file.read_to_end(&mut bytes).unwrap();
        }
        assert!(!bytes.is_empty());
        assert!(!String::from_utf8_lossy(&bytes).contains(SECRET));
        // The backup, the snapshot, and the changed row's two versions.
        assert_eq!(project.assert_nothing_is_readable(), 4);
    }
}

#[tokio::test]
async fn a_rescue_copy_is_keyed_in_a_run_with_no_backup() {
    let project = Project::new();
    let pool = project.open("app.db", Keyed::InOptions).await;
    fill(&pool).await;
    let runner = project
        .runner("-- no-transaction\nCREATE TABLE u AS SELECT s FROM t; SELECT * FROM missing;");
    let error = runner.clone().no_backup(true).run(&pool).await.unwrap_err();
    assert_eq!(error.report().outcome, Outcome::RolledBack, "{error}");
    assert_eq!(project.assert_nothing_is_readable(), 1);

    runner
        .restore(&pool, &error.report().rescue_copies[0].path)
        .await
        .unwrap();
    let rescued: String = sqlx::query_scalar("SELECT s FROM u")
        .fetch_one(&pool)
        .await
        .unwrap();
    assert_eq!(rescued, SECRET);
}

#[tokio::test]
async fn a_backup_is_refused_by_a_database_with_another_key_or_none() {
    let project = Project::new();
    let pool = project.open("app.db", Keyed::InDsn).await;
    fill(&pool).await;
    let backup = project
        .runner("SELECT 1;")
        .run(&pool)
        .await
        .unwrap()
        .backup
        .unwrap();
    for (name, query) in [("other.db", "key=other&kdf_iter=1000"), ("plain.db", "")] {
        let other = project.connect(name, query).await;
        let error = project
            .runner("SELECT 1;")
            .restore(&other, &backup)
            .await
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::BadBackup, "{error}");
        assert!(error.to_string().contains("the same key"), "{error}");
    }
}

#[tokio::test]
async fn a_key_that_the_pool_does_not_know_is_refused_before_any_change() {
    let project = Project::new();
    let options = SqliteConnectOptions::new()
        .filename(project.path("app.db"))
        .create_if_missing(true);
    let pool = SqlitePoolOptions::new()
        .max_connections(1)
        .connect_with(options)
        .await
        .unwrap();
    sqlx::raw_sql("PRAGMA key = 'by hand'; PRAGMA kdf_iter = 1000")
        .execute(&pool)
        .await
        .unwrap();
    fill(&pool).await;
    let error = project
        .runner("DELETE FROM t;")
        .no_backup(true)
        .run(&pool)
        .await
        .unwrap_err();
    assert_eq!(error.report().outcome, Outcome::Refused, "{error}");
    assert!(error.to_string().contains("after_connect"), "{error}");
    assert_eq!(rows(&pool).await, [SECRET]);
}
