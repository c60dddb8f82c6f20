//! `.env`, sqlx's names, finding the folder, and what the commands print.

use std::fs;

use migrate_tests::{Cli, Dialect, Expect, Project, test_on};
use tempfile::TempDir;

use super::{cli_in, run, run_in, write};

test_on!([sqlite]: the_names_of_sqlx_work, a_second_set_gets_a_table, status_has_colour);

const SETTINGS: &str = "dialects = ['sqlite']\nlegacy_through = 9\n";

#[test]
fn a_dotenv_file_counts_from_its_own_folder_and_gives_way() {
    let home = TempDir::new().unwrap();
    let (root, below) = (home.path(), home.path().join("sql"));
    write(below.join("all/migrate.toml"), SETTINGS);
    write(below.join("all/1_a.sql"), "CREATE TABLE a (n);");
    let variables = "DATABASE_URL=sqlite:dev.db?mode=rwc\nMIGRATE_SOURCE=sql/all\n";
    write(root.join(".env"), variables);
    run_in(&below, "status")
        .exits(0)
        .mentions("no SQLite database");
    run_in(&below, "up").exits(0);
    assert!(root.join("dev.db").exists());
    cli_in(&below, "up")
        .env("DATABASE_URL", "set.db")
        .run()
        .exits(0);
    assert!(below.join("set.db").exists());
    run_in(&below, "up --no-dotenv --source all")
        .exits(2)
        .mentions("no database");

    write(
        root.join(".env"),
        format!("{variables}OTHER=two words\nAWS_REGION=eu\n"),
    );
    run_in(root, "status").exits(0).mentions(".env:3");
    write(
        root.join(".env"),
        "\nDATABASE_URL=postgres://me:hunter2 x@h/d\n",
    );
    let refusal = run_in(root, "status").exits(2).mentions(".env:2");
    assert!(!refusal.says("hunter2"), "{refusal}");
}

#[test]
fn the_folder_is_found_in_a_workspace() {
    let home = TempDir::new().unwrap();
    let root = home.path();
    let workspace =
        "[workspace.dependencies]\nmigrate-runtime = { path = \"lib/migrate-runtime\" }\n";
    write(root.join("Cargo.toml"), workspace);
    let member = "[package]\n\n[dependencies]\nmigrate-runtime.workspace = true\n";
    for package in ["shop", "billing"] {
        write(root.join(package).join("Cargo.toml"), member);
    }
    let read = |path: &str| fs::read_to_string(root.join(path)).unwrap();

    write(
        root.join("shop/db/migrations/1_a.sql"),
        "-- migrate:up\nSELECT 1;",
    );
    run_in(root, "init --dialect sqlite")
        .exits(0)
        .mentions("dbmate");
    assert!(read("Cargo.toml").contains("build-support = { path = \"lib/build-support\" }"));
    assert!(read("shop/Cargo.toml").contains("build-support = { workspace = true }"));
    for place in ["", "billing", "shop/db", "shop/db/migrations"] {
        run_in(&root.join(place), "check")
            .exits(0)
            .mentions("1 migration checked");
    }

    run_in(&root.join("billing"), "init --dialect sqlite").exits(0);
    assert!(read("billing/migrations/migrate.toml").contains("table = \"billing_migrations\""));
    run_in(&root.join("billing"), "check").mentions("0 migrations checked");
    run_in(root, "check")
        .exits(2)
        .mentions("billing/migrations, shop/db/migrations");
}

fn a_second_set_gets_a_table(dialect: Dialect) {
    let (first, mut second) = (Project::new(dialect), Project::new(dialect));
    first
        .file("1_a.sql", "CREATE TABLE a (n INT);")
        .check(Expect::Applied);
    second.dsn.clone_from(&first.dsn);
    second.file("1_b.sql", "CREATE TABLE b (n INT);");
    run(&second, "up")
        .ends(1, "refused")
        .mentions("init --table");
    run(&second, "init --table a;b").exits(2);
    run(&second, "init --table b_history").exits(0);
    run(&second, "up").ends(0, "applied");

    second
        .folder
        .remove("migrate.toml")
        .remove("migrate.lock")
        .remove("1_b.sql");
    second.file("1_c.sql", "CREATE TABLE c (n INT);");
    second
        .cli("init")
        .args(["--dsn", &first.dsn])
        .run()
        .exits(0);
    run(&second, "up").ends(0, "applied");
    assert_eq!(first.db.history(), ["1_a.sql"]);
}

fn the_names_of_sqlx_work(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .file("1_a.up.sql", "CREATE TABLE a (n INT);")
        .file("1_a.down.sql", "DROP TABLE a;");
    let run = |line: &str| {
        let cli = cli_in(project.folder.path(), line);
        cli.args(["-D", &project.dsn]).run()
    };
    run("add -r -t b")
        .exits(0)
        .mentions("Created ./20")
        .mentions("_b.down.sql");
    run("migrate run --target-version 1").exits(0);
    run("info").exits(0).mentions("1 applied, 1 pending");
    run("revert").exits(0);
    assert!(project.db.history().is_empty());
    run("db drop -y").exits(0);
    assert!(!project.db.path().exists());
    run("prepare").exits(2).mentions("cargo sqlx prepare");
    run("run --connect-timeout 5")
        .exits(2)
        .mentions("connect_timeout=");
    let status = cli_in(project.folder.path(), "--database-url").args([&project.dsn, "status"]);
    status.run().exits(0).mentions("2 pending");
}

#[test]
fn each_help_has_only_its_own_options() {
    for (command, own, foreign) in [
        ("new", "--source", "--dsn"),
        ("status", "--dsn", "--backup-dir"),
        ("up", "--no-backup", "--target-version"),
        ("database drop", "--backup-dir", "--no-backup"),
    ] {
        let help = Cli::new(command.split(' ')).arg("--help").run().exits(0);
        let help = help.mentions(own);
        assert!(!help.says(foreign), "{help}");
    }
    let project = Project::new(Dialect::Sqlite);
    run(&project, "check --no-backup --retry --dsn x").exits(0);
}

fn status_has_colour(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file("1_a.sql", "SELECT 1;");
    let status = || {
        let cli = cli_in(project.folder.path(), "status").args(["--dsn", &project.dsn]);
        cli.env("CLICOLOR_FORCE", "1")
    };
    status()
        .env("NO_COLOR", "")
        .run()
        .mentions("\x1b[33mpending");
    assert!(!status().run().says("\x1b"));
}
