//! What stops a run before its first change, and says why.

use std::fs;
use std::net::TcpListener;

use migrate_tests::{Dialect, Expect, Project, test_on};

test_on!(all:
    an_edited_file,
    a_database_newer_than_the_files,
    a_late_file_with_a_low_number,
    one_invalid_file_among_valid_ones,
    a_folder_checked_for_another_dialect,
    a_backup_folder_inside_a_git_worktree,
    a_backup_folder_that_is_a_file,
    an_unreachable_database,
);
test_on!([sqlite]: a_malformed_dsn, a_file_that_is_no_database);

fn create(table: &str) -> String {
    format!("CREATE TABLE {table} (n INT);")
}

/// A database with data, and a file that would destroy it.
fn at_risk(dialect: Dialect) -> Project {
    let project = Project::new(dialect);
    project
        .given("CREATE TABLE t (n INT); INSERT INTO t VALUES (1);")
        .file("1_drop.sql", "DROP TABLE t;");
    project
}

fn an_edited_file(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file("1_a.sql", create("a")).check(Expect::Applied);
    let recorded = project.db.value("SELECT checksum FROM schema_migrations;");
    project
        .file("1_a.sql", "DROP TABLE word;")
        .file("2_b.sql", create("b"));
    let run = project
        .check(Expect::Refused)
        .mentions("1_a.sql")
        .mentions("git");
    run.mentions(&recorded)
        .mentions(crate::files::DROP_CHECKSUM);
    assert!(project.backups().is_empty());
}

fn a_database_newer_than_the_files(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .file("1_a.sql", create("a"))
        .file("2_b.sql", create("b"))
        .check(Expect::Applied);
    project
        .folder
        .remove("2_b.sql")
        .settings("allow_out_of_order = true");
    project
        .check(Expect::Refused)
        .mentions("2_b.sql")
        .mentions("allow_newer_database");
    project.folder.settings("allow_newer_database = true");
    project.check(Expect::UpToDate);
}

fn a_late_file_with_a_low_number(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .file("1_a.sql", create("a"))
        .file("10_c.sql", create("c"))
        .check(Expect::Applied);
    project
        .file("2_b.sql", create("b"))
        .folder
        .settings("allow_newer_database = true");
    project
        .check(Expect::Refused)
        .mentions("2_b.sql")
        .mentions("allow_out_of_order");
    project.folder.settings("allow_out_of_order = true");
    assert_eq!(
        project.check(Expect::Applied).report["applied"],
        serde_json::json!(["2_b.sql"])
    );
}

fn one_invalid_file_among_valid_ones(dialect: Dialect) {
    at_risk(dialect)
        .file("2_b.sql", b"SELECT 'caf\xe9';")
        .check(Expect::Invalid)
        .mentions("2_b.sql");
}

fn a_folder_checked_for_another_dialect(dialect: Dialect) {
    let project = at_risk(dialect);
    let other = dialect.pick("postgres", "mysql", "sqlite");
    project.file(
        "migrate.toml",
        format!("dialects = ['{other}']\nlegacy_through = 1"),
    );
    let before = project.db.dump();
    let run = project
        .cli("up")
        .run()
        .mentions("dialects")
        .mentions(dialect.name());
    assert!(matches!(run.code, Some(1 | 2)), "{run}");
    before.assert_same(&project.db.dump());
}

fn a_backup_folder_inside_a_git_worktree(dialect: Dialect) {
    let mut project = at_risk(dialect);
    let [clone, linked, link] =
        ["clone", "linked", "link"].map(|name| project.scratch().join(name));
    fs::create_dir_all(clone.join(".git")).unwrap();
    fs::create_dir_all(linked.join("deep")).unwrap();
    fs::write(
        linked.join(".git"),
        "gitdir: ../clone/.git/worktrees/linked",
    )
    .unwrap();
    std::os::unix::fs::symlink(linked.join("deep"), &link).unwrap();
    for folder in [
        clone.join("not/yet/there"),
        linked.join("backups"),
        link.join("backups"),
    ] {
        project.backup_dir = folder;
        project
            .check(Expect::Refused)
            .mentions("git")
            .mentions("--backup-dir");
        assert!(!project.backup_dir.exists());
    }
    project.check_with(Expect::Applied, &["--no-backup"]);
}

fn a_backup_folder_that_is_a_file(dialect: Dialect) {
    let project = at_risk(dialect);
    fs::write(&project.backup_dir, "precious").unwrap();
    project
        .check(Expect::Refused)
        .mentions(project.backup_dir.to_str().unwrap());
    assert_eq!(fs::read_to_string(&project.backup_dir).unwrap(), "precious");
}

fn an_unreachable_database(dialect: Dialect) {
    let mut project = at_risk(dialect);
    // A port of our own, on which every connection is closed at once.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || listener.incoming().for_each(drop));
    let places = match dialect {
        Dialect::Sqlite => vec![format!(
            "sqlite://{}/no/such/folder/app.db",
            project.scratch().display()
        )],
        _ => vec![
            format!("{}://app@{address}/shop", dialect.name()),
            format!("{}_missing", project.dsn),
        ],
    };
    for dsn in places {
        project.dsn = dsn;
        project.check(Expect::Refused);
    }
}

fn a_malformed_dsn(dialect: Dialect) {
    let mut project = at_risk(dialect);
    for dsn in [
        "",
        "oracle://app:hunter2@127.0.0.1/x",
        "postgres://app:hunter2@127.0.0.1:port/x",
        "app:hunter2@tcp(127.0.0.1",
    ] {
        project.dsn = dsn.into();
        let run = project.cli("up").run().exits(2);
        assert!(!run.says("hunter2"), "{run}");
    }
}

fn a_file_that_is_no_database(dialect: Dialect) {
    let project = at_risk(dialect);
    let letter = "Dear reader, this is no database. ".repeat(99);
    fs::write(project.db.path(), &letter).unwrap();
    project.cli("up").run().ends(1, "refused");
    assert_eq!(fs::read_to_string(project.db.path()).unwrap(), letter);
}
