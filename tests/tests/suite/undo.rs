//! A failed run leaves the database as it found it.

use migrate_tests::{Dialect, Expect, Project, test_on};

use crate::scenes::{FAIL, committed};

test_on!(all:
    the_fixture_survives_backup_and_restore,
    a_restore_brings_back_data_and_history_and_saves_what_it_overwrites,
    files_are_undone_last_first,
    a_verify_query_that_finds_a_row_fails_the_run,
    a_verify_query_that_breaks_fails_the_run,
    earlier_runs_stay,
    a_first_run_leaves_nothing_behind,
    committed_losses_come_back,
    a_down_script_is_not_used_for_undo,
    cascades_and_triggers_are_followed,
    renames_views_and_triggers_go_back,
    what_existed_already_is_not_dropped,
    a_table_replaced_under_its_own_name_comes_back,
    counters_never_fall,
    without_a_backup_an_addition_is_still_undone,
    without_a_backup_a_committed_loss_needs_an_operator,
);
test_on!([postgres, mysql]: dynamic_sql_is_undone, an_unknown_write_is_never_called_undone_falsely);

/// Commits each file on the fixture, fails after the last, and demands the fixture back.
#[track_caller]
fn check(dialect: Dialect, files: &[&str]) {
    let project = Project::with_fixture(dialect);
    for (number, file) in files.iter().enumerate() {
        project.file(&format!("{}_step.sql", number + 1), committed(file));
    }
    project
        .file("9_fail.sql", FAIL)
        .check(Expect::Undone)
        .failed_at("9_fail.sql:1");
}

fn the_fixture_survives_backup_and_restore(dialect: Dialect) {
    Project::with_fixture(dialect).check(Expect::RoundTrip);
}

fn a_restore_brings_back_data_and_history_and_saves_what_it_overwrites(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    project
        .file("1_a.sql", "CREATE TABLE first (n INT);")
        .check(Expect::Applied);
    let before = project.db.dump();
    project.file(
        "2_b.sql",
        "DELETE FROM customer; DROP TABLE rate; CREATE TABLE second (n INT);",
    );
    let backup = project.check(Expect::Applied).backup();
    let after = project.given("INSERT INTO second VALUES (2);").db.dump();

    let unconfirmed = project.cli("restore").arg(&backup).run().mentions("--yes");
    assert_ne!(unconfirmed.code, Some(0));
    after.assert_same(&project.db.dump());

    let run = project
        .cli("restore")
        .arg(&backup)
        .arg("--yes")
        .run()
        .exits(0);
    before.assert_undone_in(&project.db.dump());
    let [rescue] = run.each("rescue_copies", "path")[..] else {
        panic!("expected one rescue copy, but got {run}")
    };
    after.assert_same(&project.restore_elsewhere(rescue.as_ref()).dump());
}

fn files_are_undone_last_first(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    project.file(
        "1_add.sql",
        "CREATE TABLE coupon (code INT PRIMARY KEY); ALTER TABLE customer ADD phone TEXT;",
    );
    project.file(
        "2_change.sql",
        "UPDATE invoice SET memo = 'lost' WHERE total > 10;",
    );
    project.file(
        "3_fail.sql",
        "INSERT INTO coupon VALUES (5);\nINSERT INTO coupon VALUES (5);",
    );
    project.file("4_never.sql", "DROP TABLE rate;");
    let run = project.check(Expect::Undone).failed_at("3_fail.sql:2");
    assert_eq!(
        run.each("undone", "migration"),
        ["3_fail.sql", "2_change.sql", "1_add.sql"]
    );
    assert_eq!(run.report["applied"], serde_json::json!([]));
    assert_eq!(run.report["failed"]["kind"], "duplicate-key");
    assert!(run.backup().join("manifest.json").is_file());
}

fn a_verify_query_that_finds_a_row_fails_the_run(dialect: Dialect) {
    let file = "-- Tables affected: invoice\n\
                -- verify: Totals are known | SELECT id FROM invoice WHERE total IS NULL\n\
                -- verify: Rush orders are kept | SELECT 1 FROM customer WHERE 3 NOT IN (SELECT id FROM invoice)\n\
                DELETE FROM invoice WHERE total > 20;";
    let run = Project::with_fixture(dialect)
        .file("1_a.sql", file)
        .check(Expect::Undone)
        .failed_at("1_a.sql:3");
    assert!(
        run.says("Rush orders are kept") && !run.report["failed"].to_string().contains("Totals"),
        "{run}"
    );
}

fn a_verify_query_that_breaks_fails_the_run(dialect: Dialect) {
    let file = "-- Tables affected: trail\n-- verify: Misspelt | SELECT evnet FROM trail\nDELETE FROM trail;";
    Project::with_fixture(dialect)
        .file("1_a.sql", file)
        .check(Expect::Undone)
        .mentions("evnet");
}

fn earlier_runs_stay(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .file(
            "1_a.sql",
            "CREATE TABLE t (n INT); INSERT INTO t VALUES (1);",
        )
        .check(Expect::Applied);
    let run = project
        .file("2_b.sql", committed("DROP TABLE t;"))
        .file("3_c.sql", FAIL)
        .check(Expect::Undone);
    assert_eq!(run.each("undone", "migration"), ["3_c.sql", "2_b.sql"]);
    assert_eq!(project.db.history(), ["1_a.sql"]);
}

fn a_first_run_leaves_nothing_behind(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file(
        "1_a.sql",
        committed("CREATE TABLE t (n INT); INSERT INTO t VALUES (1);"),
    );
    project.file(
        "2_b.sql",
        committed("UPDATE t SET n = 2; CREATE VIEW v AS SELECT n FROM t;"),
    );
    project
        .file("3_c.sql", FAIL)
        .check(Expect::Undone)
        .failed_at("3_c.sql:1");
}

fn committed_losses_come_back(dialect: Dialect) {
    let of_the_vendor = if dialect.is_oracle() {
        "DROP LIBRARY postage; DROP TABLE parcel;"
    } else {
        "DROP SEQUENCE receipt;"
    };
    let mysql = format!(
        "DROP FUNCTION with_tax; DROP EVENT yearly; {of_the_vendor}
         ALTER TABLE `odd ``name``; --` CONVERT TO CHARACTER SET utf8mb4;"
    );
    let particular = dialect.pick(
        "PRAGMA user_version = 42; DELETE FROM leaflet; VACUUM;",
        "DROP TABLE rate_nordic; DROP INDEX CONCURRENTLY takings_by_customer; DROP TYPE address CASCADE; TRUNCATE vehicle;",
        &mysql,
    );
    check(
        dialect,
        &[
            "ALTER TABLE customer DROP COLUMN name; DELETE FROM trail;",
            particular,
            "DROP TABLE rate;",
        ],
    );
}

fn a_down_script_is_not_used_for_undo(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    project.file(
        "1_a.up.sql",
        committed("ALTER TABLE customer DROP COLUMN name;"),
    );
    project
        .file("1_a.down.sql", "ALTER TABLE customer ADD name TEXT;")
        .file("2_b.up.sql", FAIL);
    project.check(Expect::Undone).failed_at("2_b.up.sql:1");
}

fn cascades_and_triggers_are_followed(dialect: Dialect) {
    check(dialect, &["DELETE FROM customer WHERE id = 2;"]);
    check(dialect, &["UPDATE customer SET id = 50 WHERE id = 2;"]);
    check(
        dialect,
        &["INSERT INTO invoice (customer_id, total) VALUES (1, 1);"],
    );
}

fn renames_views_and_triggers_go_back(dialect: Dialect) {
    let on = dialect.pick("", "ON invoice", "");
    let cascade = dialect.pick("", "CASCADE", "");
    let views = format!(
        "DROP VIEW invoice_summary {cascade}; CREATE VIEW invoice_summary AS SELECT 1 AS total;"
    );
    let renames =
        "ALTER TABLE customer RENAME TO client; ALTER TABLE client RENAME COLUMN name TO title;";
    check(
        dialect,
        &[
            &format!("DROP TRIGGER invoice_edited {on};"),
            &views,
            renames,
        ],
    );
}

fn what_existed_already_is_not_dropped(dialect: Dialect) {
    if dialect.is_oracle() {
        // It has no `IF NOT EXISTS` for columns and indexes.
        let file = "CREATE TABLE IF NOT EXISTS trail (n INT); CREATE PROCEDURE IF NOT EXISTS forget_trail() DO 1;";
        check(dialect, &[file]);
        return;
    }
    let column = if dialect == Dialect::Sqlite {
        ""
    } else {
        "ALTER TABLE invoice ADD COLUMN IF NOT EXISTS memo INT;"
    };
    let rest = "CREATE TABLE IF NOT EXISTS trail (n INT); CREATE INDEX IF NOT EXISTS invoice_by_total ON invoice (id);";
    check(dialect, &[&format!("{column}{rest}")]);
}

fn a_table_replaced_under_its_own_name_comes_back(dialect: Dialect) {
    let create = "CREATE TABLE t (a INT, b INT);";
    for file in [
        format!("DROP TABLE t; {create}"),
        format!("ALTER TABLE t RENAME TO old; {create}"),
        "ALTER TABLE t DROP COLUMN b; ALTER TABLE t ADD COLUMN b INT;".into(),
        "ALTER TABLE t RENAME TO x; ALTER TABLE u RENAME TO t; ALTER TABLE x RENAME TO u;".into(),
        "ALTER TABLE t RENAME COLUMN a TO x; ALTER TABLE t RENAME COLUMN b TO a; ALTER TABLE t RENAME COLUMN x TO b;"
            .into(),
    ] {
        let project = Project::new(dialect);
        project
            .given(create)
            .given("CREATE TABLE u (a INT, b INT); INSERT INTO t VALUES (1, 2); INSERT INTO u VALUES (3, 4);");
        project.file("1_a.sql", committed(&file)).file("2_b.sql", FAIL).check(Expect::Undone).failed_at("2_b.sql:1");
    }
}

fn counters_never_fall(dialect: Dialect) {
    let lower = dialect.pick(
        "UPDATE sqlite_sequence SET seq = 3 WHERE name = 'customer';",
        "SELECT setval('invoice_id_seq', 1); ALTER SEQUENCE receipt RESTART;",
        if dialect.is_oracle() {
            "ALTER TABLE customer AUTO_INCREMENT = 1;"
        } else {
            "ALTER TABLE customer AUTO_INCREMENT = 1; ALTER SEQUENCE receipt RESTART;"
        },
    );
    check(dialect, &[lower]);
    let project = Project::with_fixture(dialect);
    project
        .file("1_a.sql", format!("{lower}\n{FAIL}"))
        .check(Expect::Undone)
        .failed_at("1_a.sql:2");
}

fn without_a_backup_an_addition_is_still_undone(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    project
        .file(
            "1_a.sql",
            committed("CREATE TABLE t (n INT); ALTER TABLE invoice ADD due DATE;"),
        )
        .file("2_b.sql", FAIL);
    let run = project.check_with(Expect::Undone, &["--no-backup"]);
    assert!(
        run.report["backup"].is_null() && run.each("snapshots", "path").is_empty(),
        "{run}"
    );
}

fn without_a_backup_a_committed_loss_needs_an_operator(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    let header = "-- Tables affected: rate\n-- recovery.not-started: Nothing.\n\
                  -- recovery.partial: Ask the bank.\n-- recovery.completed: Ask the bank.";
    project
        .file(
            "1_a.sql",
            committed(&format!("{header}\nDELETE FROM rate;")),
        )
        .file("2_b.sql", FAIL);
    project
        .cli("up")
        .arg("--no-backup")
        .run()
        .ends(3, "needs-operator")
        .mentions("rate")
        .mentions("Ask the bank.");
}

fn dynamic(dialect: Dialect, head: &str, tail: &str) -> String {
    match dialect {
        Dialect::MySql => {
            format!("SET @q = CONCAT('{head}', '{tail}'); PREPARE q FROM @q; EXECUTE q;")
        }
        _ => format!("DO $$ BEGIN EXECUTE '{head}' || '{tail}'; END $$;"),
    }
}

fn dynamic_sql_is_undone(dialect: Dialect) {
    check(dialect, &[&dynamic(dialect, "DROP TABLE ra", "te")]);
    check(
        dialect,
        &[&format!(
            "-- Tables affected: trail\n{}",
            dynamic(dialect, "DELETE FROM tr", "ail")
        )],
    );
}

fn an_unknown_write_is_never_called_undone_falsely(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    let before = project.db.dump();
    project
        .file(
            "1_a.sql",
            committed(&dynamic(dialect, "DELETE FROM tr", "ail")),
        )
        .file("2_b.sql", FAIL);
    let run = project.cli("up").run();
    if before.not_undone_in(&project.db.dump()).is_some() {
        let backup = run.ends(3, "needs-operator").mentions("trail").backup();
        project
            .cli("restore")
            .arg(backup)
            .arg("--yes")
            .run()
            .exits(0);
        before.assert_undone_in(&project.db.dump());
    } else {
        run.ends(1, "rolled-back");
    }
}
