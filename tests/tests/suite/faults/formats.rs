//! What each version of the formats stored, which every later release must still open. Never record
//! these fixtures anew.
//!
//! Each folder in `tests/fixtures/format-v*` is a run that was killed in its last file: the
//! migrations, the vendor's dump of the database with its history and open journal, and the run's
//! backup with the copies inside it.

use std::fs;
use std::path::Path;

use migrate_tests::{Database, Dialect, Expect, Project, Server, test_on, tool};

// The fixture for MySQL was recorded on MariaDB, and holds definitions as that server words them.
test_on!([sqlite, postgres, mariadb]:
    a_journal_a_history_and_a_backup_still_open,
    copies_of_changed_rows_still_open,
);
test_on!([sqlite]: encrypted_copies_still_open);
test_on!(all: the_notice_of_a_restore_is_still_heeded);

fn copy_into(from: &Path, to: &Path) {
    assert!(
        tool("cp")
            .arg("-R")
            .arg(from.join("."))
            .arg(to)
            .status()
            .unwrap()
            .success()
    );
}

/// The project as the killed run left it, and the server that it needs.
fn crashed(dialect: Dialect, version: u8) -> (Option<Server>, Project) {
    // The fixtures name their owner, `root`, which only a server of our own is sure to have.
    let server = (dialect != Dialect::Sqlite).then(|| Server::start(dialect));
    let database = server.as_ref().map_or_else(
        || Database::new(dialect),
        |it| Database::on_server(dialect, it.url()),
    );
    let project = Project::on(database);
    let fixture = format!("fixtures/format-v{version}/{}", dialect.name());
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join(fixture);
    copy_into(&fixture.join("backups"), &project.backup_dir);
    copy_into(&fixture.with_file_name("migrations"), project.folder.path());
    let dump = fs::read_to_string(fixture.join("crashed.sql")).unwrap();
    project.given(&dump.replace("@BACKUPS@", project.backup_dir.to_str().unwrap()));
    (server, project)
}

fn a_journal_a_history_and_a_backup_still_open(dialect: Dialect) {
    let (_server, project) = crashed(dialect, 1);
    let [backup] = &project.backups()[..] else {
        panic!("expected one backup")
    };
    let notes = || project.db.sql("SELECT * FROM note ORDER BY id;");
    assert_eq!(notes(), ["1|11"]);

    // Undoing the dead run takes its journal and its snapshots; going on from there takes its
    // history.
    let run = project.cli("up").arg("--retry").run().ends(0, "applied");
    assert_eq!(
        run.each("recovered", "migration"),
        ["3_finish.sql", "2_lose.sql"]
    );
    assert_eq!(
        run.report["applied"],
        serde_json::json!(["2_lose.sql", "3_finish.sql"])
    );
    assert_eq!(notes(), ["1|111"]);

    project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(0);
    assert_eq!(notes(), ["1|1|it's Ω", "2|2|second"]);
    assert_eq!(
        project.db.sql("SELECT * FROM tag ORDER BY note;"),
        ["1|kept", "2|cascaded"]
    );
    assert_eq!(project.db.value("SELECT * FROM total;"), "3");
    assert_eq!(project.db.history(), ["1_start.sql"]);
}

fn copies_of_changed_rows_still_open(dialect: Dialect) {
    let (_server, project) = crashed(dialect, 2);
    undo_by_rows_and_restore(&project);
}

/// The fixture's key was made for it, and guards nothing.
fn encrypted_copies_still_open(dialect: Dialect) {
    let (_server, mut project) = crashed(dialect, 3);
    let key = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/fixtures/format-v3/test-key.txt"
    );
    project.variables.push(("MIGRATE_BACKUP_KEY", key.into()));
    undo_by_rows_and_restore(&project);
}

fn undo_by_rows_and_restore(project: &Project) {
    let [backup] = &project.backups()[..] else {
        panic!("expected one backup")
    };
    let notes = || project.db.sql("SELECT * FROM note ORDER BY id;");
    let tags = || project.db.sql("SELECT * FROM tag ORDER BY id;");
    assert_eq!(notes(), ["1|11", "3|13", "4|4"]);
    project.given(
        "UPDATE note SET stars = 99 WHERE id = 3;
         INSERT INTO note VALUES (5, 5); INSERT INTO tag VALUES (3, 5);",
    );

    project.folder.remove("2_change.sql").remove("3_fail.sql");
    let run = project.cli("up").run().ends(0, "up-to-date");
    assert_eq!(run.each("conflicts", "table"), ["note"], "{run}");
    assert_eq!(run.report["conflicts"][0]["rows"], 1);
    let merged = ["1|1|it's Ω", "2|2|second", "3|99|third", "5|5|none"];
    assert_eq!(notes(), merged);
    assert_eq!(tags(), ["1|1", "2|2", "3|5"]);

    let restore = project.cli("restore").arg(backup).arg("--yes");
    restore.run().exits(0);
    assert_eq!(notes(), ["1|1|it's Ω", "2|2|second", "3|3|third"]);
    assert_eq!(project.db.history(), ["1_start.sql"]);
}

fn the_notice_of_a_restore_is_still_heeded(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .file("1_a.sql", "CREATE TABLE t (n INT);")
        .check(Expect::Applied);
    let notice = r#"{"started_at":"2026-01-02T03:04:05.678Z","backup":"/backups/shop"}"#;
    project.given(&format!(
        "INSERT INTO schema_migrations_journal VALUES (-1, 1, '{notice}');"
    ));
    project
        .cli("up")
        .run()
        .ends(3, "needs-operator")
        .mentions("the restore of /backups/shop");
}
