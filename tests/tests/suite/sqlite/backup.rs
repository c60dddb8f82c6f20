use std::io::{Seek, SeekFrom, Write};

use migrate_tests::{Dialect, Expect, Project};

use super::project;

#[test]
fn it_holds_what_is_still_in_the_wal() {
    let project = project("PRAGMA journal_mode = WAL; CREATE TABLE t (n);");
    let mut writer = project.db.session();
    writer.sql(
        "PRAGMA wal_autocheckpoint = 0; INSERT INTO t (rowid, n) VALUES (40, 'only in the WAL');",
    );
    project.check(Expect::RoundTrip);
}

#[test]
fn another_connection_sees_the_restored_database() {
    for mode in ["wal", "delete"] {
        let project = project(&format!(
            "PRAGMA journal_mode = {mode}; CREATE TABLE t (n); INSERT INTO t VALUES (1);"
        ));
        let backup = project.cli("backup").run().exits(0).backup();
        let mut other = project.db.session();
        other.sql("INSERT INTO t VALUES (2); CREATE TABLE later (n);");

        let run = project
            .cli("restore")
            .arg(backup)
            .arg("--yes")
            .run()
            .exits(0);
        assert_eq!(
            other.sql("INSERT INTO t VALUES (3); SELECT n FROM t; PRAGMA journal_mode;"),
            ["1", "3", mode]
        );
        let saved = project.restore_elsewhere(run.each("rescue_copies", "path")[0].as_ref());
        assert_eq!(saved.sql("SELECT n FROM t"), ["1", "2"]);
    }
}

#[test]
fn another_page_size_and_encoding_restore() {
    let rows = "CREATE TABLE t (n); INSERT INTO t (rowid, n) VALUES (40, 'é');";
    project(&format!("PRAGMA page_size = 1024; {rows}")).check(Expect::RoundTrip);
    let wide = project(&format!("PRAGMA encoding = 'UTF-16le'; {rows}"));
    wide.check(Expect::RoundTrip);
    wide.file(
        "1_a.sql",
        "-- no-transaction\nUPDATE t SET n = 'x'; SELECT * FROM missing;",
    )
    .check(Expect::Undone);
    wide.file("1_a.sql", "SELECT 1;").check(Expect::Applied);
    wide.check(Expect::UpToDate);
}

#[test]
fn a_damaged_database_stops_the_run_and_can_be_restored() {
    let project = project("CREATE TABLE t (n); INSERT INTO t VALUES (zeroblob(100));");
    let (before, backup) = (
        project.db.dump(),
        project.cli("backup").run().exits(0).backup(),
    );
    let mut file = std::fs::OpenOptions::new()
        .write(true)
        .open(project.db.path())
        .unwrap();
    file.seek(SeekFrom::Start(4096))
        .and_then(|_| file.write_all(&[0xee; 64]))
        .unwrap();

    project
        .file("1_a.sql", "CREATE TABLE u (n);")
        .cli("up")
        .run()
        .ends(1, "refused")
        .mentions("integrity check");
    project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(0);
    before.assert_same(&project.db.dump());
}

#[test]
fn only_up_creates_a_database_and_that_in_wal_mode() {
    let project = Project::new(Dialect::Sqlite);
    std::fs::remove_file(project.db.path()).unwrap();
    project.file("1_a.sql", "CREATE TABLE t (n);");
    project.cli("status").run().exits(0).mentions("pending");
    project.cli("plan").run().exits(0);
    project
        .cli("backup")
        .run()
        .exits(1)
        .mentions("no SQLite database");
    assert!(!project.db.path().exists());

    project.check(Expect::Applied);
    assert_eq!(project.db.value("PRAGMA journal_mode"), "wal");
    assert!(project.backups().is_empty());
}
