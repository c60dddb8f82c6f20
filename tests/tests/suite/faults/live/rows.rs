//! Each thing that a stage can do to a row, against each that the application can do after it.

use migrate_tests::{Dialect, test_on};

use super::scene::{BANK, Scene, USUAL};

test_on!(all:
    rows_that_the_stage_left_alone_are_left_alone,
    a_cell_goes_back_beside_the_applications_cells,
    a_cell_that_both_changed_keeps_the_applications_value,
    a_row_that_the_application_deleted_stays_deleted,
    an_inserted_row_is_deleted,
    an_inserted_row_that_the_application_changed_is_kept,
    an_inserted_row_that_the_application_refers_to_is_kept,
    a_deleted_row_comes_back_with_its_children,
    a_deleted_row_whose_key_is_taken_stays_out,
    a_deleted_row_whose_parent_is_gone_stays_out,
    a_change_of_letter_case_is_a_change,
    undo_fires_no_trigger,
);

fn rows_that_the_stage_left_alone_are_left_alone(dialect: Dialect) {
    let change = "UPDATE account SET balance = 0 WHERE id = 4;";
    Scene { change, ..USUAL }.play(dialect);
}

fn a_cell_goes_back_beside_the_applications_cells(dialect: Dialect) {
    let change = "UPDATE account SET tier = 'gold';";
    Scene { change, ..USUAL }.play(dialect);
}

fn a_cell_that_both_changed_keeps_the_applications_value(dialect: Dialect) {
    let scene = Scene {
        change: "UPDATE account SET balance = 0, tier = 'gold';",
        conflicts: &[("account", 1)],
        ..USUAL
    };
    for played in [scene.play(dialect), scene.play_with_a_crash(dialect)] {
        let states = played.saved("account", "id, balance, tier");
        assert_eq!(states, [["1|100|low"], ["1|0|gold"], ["1|70|gold"]]);
    }
}

fn a_row_that_the_application_deleted_stays_deleted(dialect: Dialect) {
    Scene {
        change: "UPDATE account SET balance = 0; INSERT INTO account (id, email) VALUES (90, 'x');",
        application: "DELETE FROM account WHERE id IN (2, 90);",
        ..USUAL
    }
    .play(dialect);
}

const NEW_ACCOUNTS: &str = "INSERT INTO account (id, email) VALUES (90, 'x'), (91, 'y');";

fn an_inserted_row_is_deleted(dialect: Dialect) {
    let change = NEW_ACCOUNTS;
    Scene { change, ..USUAL }.play(dialect);
}

fn an_inserted_row_that_the_application_changed_is_kept(dialect: Dialect) {
    let played = Scene {
        change: NEW_ACCOUNTS,
        application: "UPDATE account SET balance = 5 WHERE id = 90;",
        remains: Some("INSERT INTO account (id, email, balance) VALUES (90, 'x', 5);"),
        conflicts: &[("account", 1)],
        ..USUAL
    }
    .play(dialect);
    let states = played.saved("account", "id, balance");
    assert_eq!(states, [vec![], vec!["90|0"], vec!["90|5"]]);
}

fn an_inserted_row_that_the_application_refers_to_is_kept(dialect: Dialect) {
    Scene {
        change: NEW_ACCOUNTS,
        application: "INSERT INTO entry VALUES (7, 90, 1);",
        remains: Some(
            "INSERT INTO account (id, email) VALUES (90, 'x');
             INSERT INTO entry VALUES (7, 90, 1);",
        ),
        conflicts: &[("account", 1)],
        ..USUAL
    }
    .play(dialect);
}

fn a_deleted_row_comes_back_with_its_children(dialect: Dialect) {
    let change = "DELETE FROM account WHERE id > 2;";
    Scene { change, ..USUAL }.play(dialect);
}

/// Its children must not come back either, as they would belong to somebody else's account.
fn a_deleted_row_whose_key_is_taken_stays_out(dialect: Dialect) {
    let played = Scene {
        change: "DELETE FROM account WHERE id > 2;",
        application: "INSERT INTO account (id, email) VALUES (4, 'new');",
        remains: Some(
            "DELETE FROM account WHERE id = 4; INSERT INTO account (id, email) VALUES (4, 'new');",
        ),
        conflicts: &[("account", 1), ("entry", 1), ("remark", 1)],
        ..USUAL
    }
    .play(dialect);
    let states = played.saved("account", "id, email");
    assert_eq!(states, [vec!["4|d"], vec![], vec!["4|new"]]);
}

fn a_deleted_row_whose_parent_is_gone_stays_out(dialect: Dialect) {
    let played = Scene {
        change: "DELETE FROM entry WHERE id > 2;",
        application: "DELETE FROM account WHERE id = 4;",
        conflicts: &[("entry", 1), ("remark", 1)],
        ..USUAL
    }
    .play(dialect);
    assert_eq!(
        played.saved("entry", "id, account, amount"),
        [vec!["4|4|100"], vec![], vec![]]
    );
}

/// MySQL's usual collations call these values equal.
fn a_change_of_letter_case_is_a_change(dialect: Dialect) {
    Scene {
        change: "UPDATE account SET email = upper(email), tier = 'gold';",
        application: "UPDATE account SET tier = 'GOLD' WHERE id = 1;",
        conflicts: &[("account", 1)],
        ..USUAL
    }
    .play(dialect);
}

/// A trigger would have to write to `fired`, which no trigger does for the run or the application.
fn undo_fires_no_trigger(dialect: Dialect) {
    let mut schema = format!("{BANK} CREATE TABLE fired (id INT PRIMARY KEY);");
    for (number, event, condition) in [
        (1, "INSERT", "NEW.id = 4"),
        (2, "UPDATE", "NEW.tier = 'low' AND OLD.tier = 'gold'"),
        (3, "DELETE", "OLD.id = 90"),
    ] {
        let from = dialect.pick("", "", " FROM DUAL");
        let body = format!("INSERT INTO fired SELECT {number}{from} WHERE {condition};");
        let head = format!("CREATE TRIGGER t{number} AFTER {event} ON account FOR EACH ROW");
        schema += &dialect.pick(
            format!("{head} BEGIN {body} END;"),
            format!(
                "CREATE FUNCTION f{number}() RETURNS trigger LANGUAGE plpgsql
                 AS $$ BEGIN {body} RETURN NULL; END $$;
                 {head} EXECUTE FUNCTION f{number}();"
            ),
            format!("{head} {body}"),
        );
    }
    let change = format!(
        "UPDATE account SET tier = 'gold'; DELETE FROM account WHERE id = 4; {NEW_ACCOUNTS}"
    );
    let played = Scene {
        schema: &schema,
        change: &change,
        ..USUAL
    }
    .play(dialect);
    assert_eq!(played.project.db.value("SELECT count(*) FROM fired;"), "0");
    played
        .project
        .given("UPDATE account SET tier = 'gold'; UPDATE account SET tier = 'low' WHERE id = 1;");
    assert_eq!(played.project.db.sql("SELECT id FROM fired;"), ["2"]);
}
