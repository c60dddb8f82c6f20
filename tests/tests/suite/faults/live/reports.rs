//! What `plan` and the report say about the application's writes, and which copies are made.

use std::path::Path;

use migrate_tests::{Cli, Dialect, Expect, test_on};

use super::scene::{BANK, Scene, USUAL};

test_on!(all:
    the_text_report_names_the_conflicts,
    a_table_with_no_key_goes_back_whole,
    no_rescue_copy_is_made_when_nobody_else_wrote,
    the_applications_rows_in_a_new_table_are_rescued,
    a_copy_of_conflicts_needs_nothing_of_its_database,
);

fn the_text_report_names_the_conflicts(dialect: Dialect) {
    let change = "UPDATE account SET balance = 0;";
    let project = Scene { change, ..USUAL }.project(dialect);
    let up = Cli::new(["up", "--dsn", &project.dsn, "--source"]).arg(project.folder.path());
    let up = up.arg("--backup-dir").arg(&project.backup_dir);
    let waiting = up.stepped().reach("before-undo");
    project.given("UPDATE account SET balance = 7 WHERE id < 3;");
    let run = waiting.finish().exits(1).mentions("2 rows of account");
    assert!(!run.says("as it was before"), "{run}");
}

const VISITS: &str = "CREATE TABLE visit (page VARCHAR(9)); INSERT INTO visit VALUES ('a'), ('a');";

fn a_table_with_no_key_goes_back_whole(dialect: Dialect) {
    let scene = Scene {
        schema: &format!("{BANK} {VISITS}"),
        change: "UPDATE visit SET page = 'b'; UPDATE account SET tier = 'gold';",
        application: "INSERT INTO visit VALUES ('new'); UPDATE account SET balance = 1;",
        remains: Some("UPDATE account SET balance = 1;"),
        conflicts: &[],
    };
    let plan = scene.project(dialect).cli("plan").run().exits(0);
    let whole = &plan.report["stages"][0]["restored_whole"];
    assert_eq!(*whole, serde_json::json!(["visit"]), "{plan}");

    let played = scene.play(dialect);
    assert!(played.run.says("`visit` went back whole"), "{}", played.run);
    let copies = &played.run.report["rescue_copies"];
    assert_eq!(
        copies[0]["tables"],
        serde_json::json!(["visit"]),
        "{}",
        played.run
    );
    assert_eq!(
        played.run.each("rescue_copies", "application_writes"),
        ["yes"]
    );
    let copy = played
        .project
        .restore_elsewhere(Path::new(copies[0]["path"].as_str().unwrap()));
    assert_eq!(
        copy.sql("SELECT page FROM visit ORDER BY page;"),
        ["b", "b", "new"]
    );
}

fn no_rescue_copy_is_made_when_nobody_else_wrote(dialect: Dialect) {
    let schema = &format!("{BANK} {VISITS}");
    let project = Scene { schema, ..USUAL }.project(dialect);
    for change in [
        "UPDATE account SET tier = 'gold'; DELETE FROM account WHERE id = 4;",
        "ALTER TABLE account ADD COLUMN slug VARCHAR(20); UPDATE account SET slug = email;",
        "ALTER TABLE account DROP COLUMN tier;",
        "CREATE TABLE archive (id INT PRIMARY KEY); INSERT INTO archive SELECT id FROM account;",
        "UPDATE visit SET page = 'b';",
    ] {
        let run = project.file("1_change.sql", change).check(Expect::Undone);
        let run = run.failed_at("2_fail.sql:2");
        assert_eq!(
            run.each("rescue_copies", "path"),
            [""; 0],
            "{change}: {run}"
        );
        assert_eq!(run.each("conflicts", "path"), [""; 0], "{change}: {run}");
    }
}

fn the_applications_rows_in_a_new_table_are_rescued(dialect: Dialect) {
    let played = Scene {
        change: "CREATE TABLE archive (id INT PRIMARY KEY); INSERT INTO archive VALUES (1);",
        application: "INSERT INTO archive VALUES (2);",
        remains: Some(""),
        ..USUAL
    }
    .play(dialect);
    let holds = played.run.each("rescue_copies", "application_writes");
    assert!(matches!(holds[..], ["yes" | "maybe"]), "{}", played.run);
    let path = played.run.each("rescue_copies", "path")[0];
    let copy = played.project.restore_elsewhere(Path::new(path));
    assert_eq!(copy.sql("SELECT id FROM archive ORDER BY id;"), ["1", "2"]);
}

/// The table has an enum, a generated column and a parent, and the empty database has none.
fn a_copy_of_conflicts_needs_nothing_of_its_database(dialect: Dialect) {
    let prelude = dialect.pick(
        "",
        "CREATE TYPE mood AS ENUM ('calm', 'cross', 'glad');",
        "",
    );
    let mood = dialect.pick("TEXT", "mood", "ENUM('calm', 'cross', 'glad')");
    let played = Scene {
        schema: &format!(
            "{BANK} {prelude}
             CREATE TABLE survey (id INT PRIMARY KEY, account INT, answer {mood},
                 twice INT GENERATED ALWAYS AS (id * 2) STORED,
                 FOREIGN KEY (account) REFERENCES account (id));
             INSERT INTO survey (id, account, answer) VALUES (1, 1, 'calm');"
        ),
        change: "UPDATE survey SET answer = 'cross';",
        application: "UPDATE survey SET answer = 'glad';",
        remains: None,
        conflicts: &[("survey", 1)],
    }
    .play(dialect);
    assert_eq!(
        played.saved("survey", "answer"),
        [["calm"], ["cross"], ["glad"]]
    );
}
