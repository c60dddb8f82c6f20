//! The real binary on each database: as a server, and with the `--migrate-*` flags.

use std::io::{Read, Write};
use std::net::TcpStream;

use migrate_tests::{Cli, Dialect, Project, test_on, wait_until};
use serde_json::{Value, json};

test_on!(all: it_migrates_and_then_serves, the_operators_flags, the_flags_take_the_dsn_from_the_environment);
test_on!([mysql]: go_style_flags_and_dsn);
test_on!([sqlite]: a_mistyped_flag_does_nothing, a_flag_that_asks_to_look_never_migrates, the_environment_never_replaces_a_database_that_was_named);

const FILES: [&str; 2] = ["0001_create_supplier.sql", "0002_archive_supplier.sql"];

fn service(project: &Project, args: &[&str]) -> Cli {
    Cli::of(env!("CARGO_BIN_EXE_service"), args).env("MIGRATE_BACKUP_DIR", &project.backup_dir)
}

fn request(address: &str, line: &str, body: Value) -> (u16, Value) {
    let (mut stream, body) = (TcpStream::connect(address).unwrap(), body.to_string());
    let headers = format!(
        "Host: x\r\nConnection: close\r\nContent-Type: application/json\r\nContent-Length: {}",
        body.len()
    );
    stream
        .write_all(format!("{line} HTTP/1.1\r\n{headers}\r\n\r\n{body}").as_bytes())
        .unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    (
        answer[9..12].parse().unwrap(),
        serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap_or_default(),
    )
}

fn it_migrates_and_then_serves(dialect: Dialect) {
    let project = Project::new(dialect);
    let server = service(&project, &[])
        .env("DATABASE_URL", &project.dsn)
        .env("LISTEN", "127.0.0.1:0")
        .spawn();
    let address = || {
        Some(
            server
                .stderr()
                .split_once("listening on ")?
                .1
                .split_once('\n')?
                .0
                .to_owned(),
        )
    };
    wait_until("the service listens", || address().is_some());
    let address = address().unwrap();
    let call = |line: &str| request(&address, line, Value::Null);
    let create = |id: &str, name: &str| {
        request(
            &address,
            "POST /suppliers",
            json!({ "id": id, "name": name, "details": { "n": 1 } }),
        )
        .0
    };

    assert_eq!(project.db.history(), FILES);
    assert_eq!(call("GET /health").0, 200);
    assert_eq!(
        [
            create("a", "Ash"),
            create("b", "Birch"),
            create("c", "Cedar")
        ],
        [201; 3]
    );
    assert_eq!(
        [
            create("d", "Ash"),
            create("e", ""),
            call("GET /suppliers/d").0
        ],
        [409, 400, 404]
    );
    assert_eq!(call("GET /suppliers/a").1["details"], json!({ "n": 1 }));
    assert_eq!(call("GET /suppliers?limit=2").1["next"], "b");
    let last_page = call("GET /suppliers?limit=2&after=b").1;
    assert_eq!(
        (&last_page["suppliers"][0]["id"], &last_page["next"]),
        (&json!("c"), &Value::Null)
    );
    assert_eq!(
        [
            call("DELETE /suppliers/b").0,
            call("DELETE /suppliers/b").0,
            call("GET /suppliers/b").0
        ],
        [204, 404, 404]
    );
    assert_eq!(
        project
            .db
            .sql("SELECT count(*), count(archived_at) FROM supplier"),
        ["3|1"]
    );

    // When the second write of a transaction fails, the first is gone too.
    project.given("INSERT INTO supplier_event VALUES ('c', 'archived');");
    assert_eq!(
        [call("DELETE /suppliers/c").0, call("GET /suppliers/c").0],
        [409, 200]
    );

    // The next release migrates while this one serves, and then this one is started again.
    project
        .given("INSERT INTO schema_migrations (filename, checksum) VALUES ('0003_next.sql', '0');");
    assert_eq!(call("GET /health").0, 200);
    let restart = || {
        service(&project, &[])
            .env("DATABASE_URL", &project.dsn)
            .env("LISTEN", "127.0.0.1:0")
    };
    restart()
        .run()
        .exits(1)
        .mentions("MIGRATE_ALLOW_NEWER_DATABASE=1");
    let restarted = restart().env("MIGRATE_ALLOW_NEWER_DATABASE", "1").spawn();
    wait_until("it listens again", || {
        restarted.stderr().contains("listening on")
    });
    restarted.kill();

    project.given("DELETE FROM schema_migrations WHERE filename LIKE '0002%';");
    assert_eq!(call("GET /health"), (503, json!({ "status": "pending" })));
    server.kill();
}

fn the_operators_flags(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE note (n INT); INSERT INTO note VALUES (1);");
    let run = |args: &[&str]| {
        service(
            &project,
            &["--migrate-dsn", &project.dsn, "--migrate-format=json"],
        )
        .args(args)
        .run()
    };
    let before = project.db.dump();

    assert_eq!(
        run(&["--migrate-status"])
            .exits(0)
            .each("migrations", "state"),
        ["pending"; 2]
    );
    run(&["--migrate-plan"])
        .exits(0)
        .mentions("CREATE TABLE supplier");
    before.assert_same(&project.db.dump());

    let backup = run(&[]).ends(0, "applied").backup();
    run(&[]).ends(0, "up-to-date");
    run(&["--migrate-down-to", "1"])
        .ends(1, "refused")
        .mentions("no down script");
    run(&["--migrate-restore", backup.to_str().unwrap()])
        .exits(2)
        .mentions("--yes");
    assert_eq!(project.db.history(), FILES);
    run(&["--migrate-restore", backup.to_str().unwrap(), "--yes"])
        .exits(0)
        .mentions("-rescue");
    assert_eq!(before.content_difference(&project.db.dump()), None);
}

fn the_flags_take_the_dsn_from_the_environment(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE note (n INT); INSERT INTO note VALUES (1);");
    let run = |args: &[&str]| {
        let cli = service(&project, args).arg("--migrate-format=json");
        cli.env("DATABASE_URL", &project.dsn).run()
    };
    let before = project.db.dump();

    let status = run(&["--migrate-status"]).exits(0);
    assert_eq!(status.each("migrations", "state"), ["pending"; 2]);
    run(&["--migrate-up", "--dry-run"])
        .exits(0)
        .mentions(FILES[0]);
    run(&[]).exits(2).mentions("such as --migrate-up");
    before.assert_same(&project.db.dump());

    let backup = run(&["--migrate-up"]).ends(0, "applied").backup();
    let backup = backup.to_str().unwrap();
    assert_eq!(project.db.history(), FILES);
    for flag in [
        "--migrate-retry",
        "--migrate-keep-committed",
        "--migrate-adopt",
    ] {
        run(&[flag]).ends(0, "up-to-date");
    }

    // The list needs no database.
    let list = service(&project, &["--migrate-backups", "--migrate-format=json"]);
    assert_eq!(list.run().exits(0).each("backups", "backup"), [backup]);
    run(&["--migrate-restore", "mistyped", "--yes"])
        .exits(1)
        .mentions("--migrate-backups");
    run(&["--migrate-restore", backup, "--yes"]).exits(0);
    assert_eq!(before.content_difference(&project.db.dump()), None);
}

fn the_environment_never_replaces_a_database_that_was_named(dialect: Dialect) {
    let (project, other) = (Project::new(dialect), Project::new(dialect));
    let run = |args: &[&str]| {
        service(&project, args)
            .env("DATABASE_URL", &other.dsn)
            .run()
    };

    for args in [
        &["--migrate-up", &project.dsn][..],
        &["--migrate-up", "--dsn", &project.dsn],
        &["--migrate-status", "--database-url", &project.dsn],
        &["--migrate-up", "--migrate-dsn"],
        &["--migrate-dsn", ""],
    ] {
        run(args).exits(2);
    }
    assert!(project.db.history().is_empty());
    run(&["--migrate-dsn", &project.dsn]).exits(0);
    assert_eq!(project.db.history(), FILES);
    assert!(other.db.history().is_empty());

    let unset = service(&project, &["--migrate-up"]).env("DATABASE_URL", "");
    unset.run().exits(2).mentions("set DATABASE_URL");
}

fn go_style_flags_and_dsn(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE note (n INT);");
    let account = project.db.account("pw");
    let (url, user) = (
        project.db.url(),
        account.dsn.split(['/', ':']).nth(3).unwrap(),
    );
    let place = format!(
        "tcp({}:{})/{}",
        url.host_str().unwrap(),
        url.port().unwrap_or(3306),
        project.db.name()
    );
    let dsn = format!("{user}:pw@{place}?parseTime=true&charset=utf8mb4&multiStatements=true");

    let run = service(&project, &["-migrate-dsn", &dsn, "-no-backup", "-verbose"])
        .run()
        .exits(0);
    assert!(
        !run.mentions("ALTER TABLE supplier ADD COLUMN archived_at")
            .says(":pw@")
    );
    assert_eq!(project.db.history(), FILES);
    assert!(project.backups().is_empty());
}

fn a_mistyped_flag_does_nothing(dialect: Dialect) {
    let project = Project::new(dialect);
    service(
        &project,
        &["--migrate-dsn", &project.dsn, "--migrate-staus"],
    )
    .run()
    .exits(2)
    .mentions("--migrate-staus");
    assert!(project.db.history().is_empty());
}

fn a_flag_that_asks_to_look_never_migrates(dialect: Dialect) {
    let project = Project::new(dialect);
    for (flag, code, words) in [
        ("--help", 0, "--migrate-status"),
        ("-h", 0, "--migrate-status"),
        ("--version", 0, "migrate-runtime"),
        ("--dry-run", 0, FILES[0]),
        ("--status", 2, "`--status`"),
    ] {
        let cli = service(&project, &["--migrate-dsn", &project.dsn, flag]);
        cli.run().exits(code).mentions(words);
        assert!(project.db.history().is_empty(), "{flag}");
    }
}
