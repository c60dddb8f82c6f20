//! Columns that were added, dropped or retyped, and tables that were rebuilt.

use std::path::Path;

use migrate_tests::{Dialect, test_on};

use super::scene::{BANK, BUSINESS, Scene, USUAL};

test_on!(all:
    a_column_that_was_added_and_filled_is_dropped,
    what_the_application_wrote_to_a_new_column_is_rescued,
    a_row_that_a_later_stage_filled_is_still_the_runs_own,
    a_dropped_column_comes_back_by_key,
    a_new_row_that_lacks_a_required_value_is_saved_with_its_children,
    a_narrowed_column_gets_its_old_values,
    a_new_value_is_cast_back_or_saved,
    a_rebuilt_table_keeps_the_applications_writes,
);

const BACKFILL: &str =
    "ALTER TABLE account ADD COLUMN slug VARCHAR(20); UPDATE account SET slug = email;";

fn a_column_that_was_added_and_filled_is_dropped(dialect: Dialect) {
    let change = BACKFILL;
    Scene { change, ..USUAL }.play(dialect);
}

fn what_the_application_wrote_to_a_new_column_is_rescued(dialect: Dialect) {
    let played = Scene {
        change: BACKFILL,
        application: "UPDATE account SET slug = 'chosen', balance = 1 WHERE id = 1;",
        remains: Some("UPDATE account SET balance = 1 WHERE id = 1;"),
        ..USUAL
    }
    .play(dialect);
    let [path] = played.run.each("rescue_copies", "path")[..] else {
        panic!("expected one rescue copy: {}", played.run);
    };
    let copy = played.project.restore_elsewhere(Path::new(path));
    assert!(copy.dump().lines.iter().any(|line| line.contains("chosen")));
}

fn a_row_that_a_later_stage_filled_is_still_the_runs_own(dialect: Dialect) {
    let change = "-- no-transaction
        ALTER TABLE account ADD COLUMN slug VARCHAR(20);
        INSERT INTO account (id, email) VALUES (90, 'x');
        UPDATE account SET slug = email;";
    Scene { change, ..USUAL }.play(dialect);
}

fn a_dropped_column_comes_back_by_key(dialect: Dialect) {
    let change = "ALTER TABLE account DROP COLUMN tier;";
    Scene { change, ..USUAL }.play(dialect);
}

/// No value fits the new account, so it cannot stay, and nor can what refers to it.
fn a_new_row_that_lacks_a_required_value_is_saved_with_its_children(dialect: Dialect) {
    let played = Scene {
        schema: &BANK.replace("balance INT NOT NULL DEFAULT 0", "balance INT NOT NULL"),
        change: "ALTER TABLE account DROP COLUMN balance;",
        application: "INSERT INTO account (id, email) VALUES (5, 'e');
                      INSERT INTO entry VALUES (5, 1, -30), (6, 5, 5);
                      INSERT INTO remark VALUES (5, 5), (6, 6);",
        remains: Some("INSERT INTO entry VALUES (5, 1, -30); INSERT INTO remark VALUES (5, 5);"),
        conflicts: &[("account", 1), ("entry", 1), ("remark", 1)],
    }
    .play(dialect);
    assert_eq!(played.saved("account", "id, email")[2], ["5|e"]);
    assert_eq!(played.saved("entry", "id, account, amount")[2], ["6|5|5"]);
    assert_eq!(played.saved("remark", "id, entry")[2], ["6|6"]);
}

/// A new `account` whose tier has this definition and this value.
fn sqlite_rebuild(tier: &str, value: &str) -> String {
    format!(
        "CREATE TABLE fresh (id INT PRIMARY KEY, email TEXT NOT NULL, balance INT DEFAULT 0, {tier});
         INSERT INTO fresh SELECT id, email, balance, {value} FROM account;
         DROP TABLE account; ALTER TABLE fresh RENAME TO account;"
    )
}

fn a_narrowed_column_gets_its_old_values(dialect: Dialect) {
    Scene {
        change: dialect.pick(
            &sqlite_rebuild("tier VARCHAR(1)", "substr(tier, 1, 1)"),
            "ALTER TABLE account ALTER tier TYPE VARCHAR(1) USING left(tier, 1);",
            "SET sql_mode = ''; ALTER TABLE account MODIFY tier VARCHAR(1);",
        ),
        application: &BUSINESS.replace("email) VALUES (5, 'e'", "email, tier) VALUES (5, 'e', 'n'"),
        ..USUAL
    }
    .play(dialect);
}

fn a_new_value_is_cast_back_or_saved(dialect: Dialect) {
    let strict = dialect.pick(" STRICT", "", "");
    let fitting =
        "INSERT INTO stock VALUES (3, '30'); UPDATE stock SET amount = '11' WHERE id = 1;";
    let played = Scene {
        schema: &format!(
            "CREATE TABLE stock (id INT PRIMARY KEY, amount INT NOT NULL){strict};
             INSERT INTO stock VALUES (1, 10), (2, 20);"
        ),
        change: dialect.pick(
            "CREATE TABLE fresh (id INT PRIMARY KEY, amount TEXT NOT NULL);
             INSERT INTO fresh SELECT * FROM stock;
             DROP TABLE stock; ALTER TABLE fresh RENAME TO stock;",
            "ALTER TABLE stock ALTER amount TYPE VARCHAR(9);",
            "ALTER TABLE stock MODIFY amount VARCHAR(9) NOT NULL;",
        ),
        application: &format!("{fitting} INSERT INTO stock VALUES (4, 'plenty');"),
        remains: Some(fitting),
        conflicts: &[("stock", 1)],
    }
    .play(dialect);
    assert_eq!(played.saved("stock", "id, amount")[2], ["4|plenty"]);
}

fn a_rebuilt_table_keeps_the_applications_writes(dialect: Dialect) {
    let swap = dialect.pick(
        "DROP TABLE remark; ALTER TABLE fresh RENAME TO remark;",
        "DROP TABLE remark; ALTER TABLE fresh RENAME TO remark;",
        "RENAME TABLE remark TO stale, fresh TO remark; DROP TABLE stale;",
    );
    Scene {
        change: &format!(
            "CREATE TABLE fresh (id INT PRIMARY KEY, entry INT NOT NULL, words TEXT);
             INSERT INTO fresh (id, entry) SELECT id, entry FROM remark WHERE id < 4; {swap}"
        ),
        application:
            "INSERT INTO remark (id, entry) VALUES (5, 1); DELETE FROM remark WHERE id = 2;
                      UPDATE remark SET entry = 1 WHERE id = 3;",
        ..USUAL
    }
    .play(dialect);
}
