//! Names and passwords that mean something to SQL, a path, a URL or JSON, and must stay text all
//! the same.

use std::path::Path;

use migrate_tests::{Database, Dialect, Expect, Project, test_on, tool};

use super::crashes::{boundaries, crash, last_statement};
use crate::scenes::{FAIL, committed};

test_on!(all: of_tables_and_columns, of_databases, of_files_and_folders, of_the_history_table);
test_on!([postgres, mysql]: that_differ_only_in_letter_case, passwords_connect_and_are_never_shown);

const AWKWARD: [&str; 12] = [
    "it's",
    "a\"b`c]",
    "x; DROP TABLE plain; --",
    "../../up",
    "back\\slash",
    "public.plain",
    "Ærø 雪",
    "select",
    "100% _?$1",
    "/* $$",
    " leading",
    "manifest.json",
];

/// Tables of these names, each with a column, an index and a view named after it, go through a
/// committed loss, a rename and a drop, then undo, a crash, and backup and restore.
fn check(dialect: Dialect, names: &[&str]) {
    let script = |template: &str| {
        let one = |(number, name): (usize, &&str)| {
            let named = |suffix| dialect.quote(&format!("{name}{suffix}"));
            let values = [
                ("@T", named("")),
                ("@I", named(" i")),
                ("@V", named(" v")),
                ("@R", named(" r")),
            ];
            let sql = values
                .iter()
                .fold(template.to_owned(), |sql, (mark, name)| {
                    sql.replace(mark, name)
                });
            sql.replace("@N", &number.to_string()) + "\n"
        };
        names.iter().enumerate().map(one).collect::<String>()
    };
    let set_up = || {
        let project = Project::new(dialect);
        project.given("CREATE TABLE plain (id INT PRIMARY KEY); INSERT INTO plain VALUES (1);").given(&script(
            "CREATE TABLE @T (id INT, @T INT, CONSTRAINT key@N FOREIGN KEY (id) REFERENCES plain (id) ON DELETE CASCADE);
             CREATE INDEX @I ON @T (@T); CREATE VIEW @V AS SELECT @T FROM @T; INSERT INTO @T VALUES (1, @N);",
        ));
        project.file(
            "1_lose.sql",
            committed(&script("UPDATE @T SET @T = -1; DROP VIEW @V;")),
        );
        project.file(
            "2_rename.sql",
            committed(&script(
                "ALTER TABLE @T RENAME TO @R; ALTER TABLE @R ADD @V INT;",
            )),
        );
        project.file(
            "3_drop.sql",
            committed(&format!("DELETE FROM plain; {}", script("DROP TABLE @R;"))),
        );
        project.file("4_fail.sql", FAIL);
        project
    };
    let project = set_up();
    let before = project.db.dump();
    project.check(Expect::RoundTrip);
    project.check(Expect::Undone).failed_at("4_fail.sql:1");
    crash(&project, &last_statement(boundaries(&set_up())));
    project
        .cli("up")
        .run()
        .ends(1, "rolled-back")
        .failed_at("4_fail.sql:1");
    before.assert_undone_in(&project.db.dump());
    assert_eq!(
        std::fs::read_dir(project.scratch()).unwrap().count(),
        2,
        "only the migrations and the backups"
    );
}

fn of_tables_and_columns(dialect: Dialect) {
    check(dialect, &AWKWARD);
}

fn that_differ_only_in_letter_case(dialect: Dialect) {
    check(dialect, &["stock", "Stock", "STOCK"]);
}

fn lose_fail_and_mend(project: &Project, [lose, fail]: [&str; 2]) {
    project.given("CREATE TABLE t (n INT); INSERT INTO t VALUES (1);");
    project
        .file(lose, committed("UPDATE t SET n = 2;"))
        .file(fail, FAIL);
    let run = project
        .check(Expect::Undone)
        .failed_at(&format!("{fail}:1"));
    assert_eq!(run.each("undone", "migration"), [fail, lose]);
    assert_eq!(
        run.backup().parent().unwrap(),
        project.backup_dir.canonicalize().unwrap()
    );
    project
        .file(fail, "UPDATE t SET n = n * 10;")
        .check(Expect::Applied);
    project.check(Expect::UpToDate);
    assert_eq!(project.db.history(), [lose, fail]);
    assert_eq!(project.db.value("SELECT n FROM t;"), "20");
    project.check(Expect::RoundTrip);
}

fn of_databases(dialect: Dialect) {
    let path_like = dialect.pick("..a.b", "../a.b/c", "a/b");
    for name in ["it's \"a`b\"; --", "Ærø 雪", "50% ?a=b#c&d", path_like] {
        lose_fail_and_mend(
            &Project::on(Database::named(dialect, name)),
            ["1_a.sql", "2_b.sql"],
        );
    }
}

fn of_files_and_folders(dialect: Dialect) {
    let mut project = Project::new(dialect);
    project.backup_dir = project.scratch().join("it's \"here\"; 50% ?雪\\");
    lose_fail_and_mend(
        &project,
        [
            "1_it's \"a\\b\"; DROP TABLE t; --.sql",
            "2_Ærø.v2 雪🐘 $1 %s ?.sql",
        ],
    );
}

fn of_the_history_table(dialect: Dialect) {
    let project = Project::new(dialect);
    // The prefix keeps it out of the dumps.
    let table = dialect.quote("schema_migrations it's; Mine");
    project
        .given("CREATE TABLE t (n INT); INSERT INTO t VALUES (1);")
        .folder
        .settings(&format!("table = '''{table}'''"));
    project
        .file("1_a.sql", committed("DELETE FROM t;"))
        .file("2_b.sql", FAIL)
        .check(Expect::Undone);
    project.file("2_b.sql", "SELECT 1;").check(Expect::Applied);
    assert_eq!(
        project.db.value(&format!("SELECT count(*) FROM {table};")),
        "2"
    );
}

fn passwords_connect_and_are_never_shown(dialect: Dialect) {
    // The word survives any encoding of the password.
    let (word, password) = ("swordfish", "swordfish@a/b%41:#?' é");
    let mut project = Project::new(dialect);
    let account = project.db.account(password);
    let url = project.db.url();
    let address = format!(
        "{}:{}",
        url.host_str().unwrap(),
        url.port().unwrap_or(dialect.pick(0, 5432, 3306))
    );
    let mut dsns = vec![account.dsn.clone()];
    if dialect == Dialect::MySql {
        dsns.push(format!(
            "{}:{password}@tcp({address})/{}?parseTime=true",
            account.name,
            project.db.name()
        ));
    }

    let mut said = String::new();
    project.dsn = account.dsn.clone();
    project
        .file(
            "0_a.sql",
            "CREATE TABLE t (n INT); INSERT INTO t VALUES (1);",
        )
        .check(Expect::Applied);
    for (number, dsn) in dsns.iter().enumerate() {
        project.dsn = dsn.clone();
        project
            .file(
                "1_b.sql",
                committed(&format!("UPDATE t SET n = {number} + 2;")),
            )
            .file("2_c.sql", FAIL);
        said += &project
            .check_with(Expect::Undone, &["--verbose"])
            .failed_at("2_c.sql:1")
            .to_string();
        for command in ["backup", "backups", "status", "plan"] {
            said += &project.cli(command).run().exits(0).to_string();
        }
        said += &project
            .cli("up")
            .arg("--help")
            .env("DATABASE_URL", dsn)
            .run()
            .exits(0)
            .to_string();
        let unencoded = format!(
            "{}://{}:{password}@{address}/{}",
            dialect.name(),
            account.name,
            project.db.name()
        );
        let wrong_password = dsn.replace(word, "swordfishy");
        for wrong in [
            wrong_password,
            dsn.replace(project.db.name(), "absent"),
            format!("x-{dsn}"),
            unencoded,
        ] {
            project.dsn = wrong;
            let run = project.cli("up").arg("--verbose").run();
            assert!(matches!(run.code, Some(1 | 2)), "{run}");
            said += &run.to_string();
        }
    }
    assert!(!said.contains(word), "{said}");
    assert!(!stored_text(&project.backup_dir).contains(word));
    assert!(
        !project
            .db
            .sql("SELECT * FROM schema_migrations_journal;")
            .concat()
            .contains(word)
    );
}

/// Every file below `folder`, unpacked where it is compressed.
fn stored_text(folder: &Path) -> String {
    let output = tool("zstd").arg("-dcfr").arg(folder).output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        text.contains("format_version") && text.contains("CREATE TABLE"),
        "{text}"
    );
    text
}
