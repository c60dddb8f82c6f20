//! Keys and checks hold after an undo, and one conflict can bring others with it.

use migrate_tests::{Dialect, test_on};

use super::scene::{Scene, USUAL};

test_on!(all:
    unique_values_move_back_between_rows,
    a_unique_value_that_is_taken_holds_up_the_rows_behind_it,
    a_blocked_parent_blocks_its_children,
    a_kept_child_keeps_its_parent,
    a_link_to_a_parent_that_is_gone_is_not_put_back,
    a_check_over_two_cells_keeps_the_applications_state,
    a_cycle_comes_back_whole_or_not_at_all,
    a_conflict_in_a_later_stage_keeps_its_value_through_an_earlier_one,
);

/// Accounts 1, 2 and 3 each take the address of the next, and leave `a` free.
const SHIFT: &str = "
    UPDATE account SET email = 'z' WHERE id = 3;
    UPDATE account SET email = 'c' WHERE id = 2;
    UPDATE account SET email = 'b' WHERE id = 1;";

fn unique_values_move_back_between_rows(dialect: Dialect) {
    Scene {
        change: &format!("{SHIFT} UPDATE account SET email = 'a' WHERE id = 3;"),
        application: "UPDATE account SET balance = id; INSERT INTO entry VALUES (7, 2, 1);",
        ..USUAL
    }
    .play(dialect);
}

fn a_unique_value_that_is_taken_holds_up_the_rows_behind_it(dialect: Dialect) {
    let application = "INSERT INTO account (id, email) VALUES (5, 'a');";
    Scene {
        change: &format!("{SHIFT} UPDATE account SET email = 'y' WHERE id = 4;"),
        application,
        remains: Some(&format!("{SHIFT} {application}")),
        conflicts: &[("account", 3)],
        ..USUAL
    }
    .play(dialect);
}

fn a_blocked_parent_blocks_its_children(dialect: Dialect) {
    let application = "INSERT INTO account (id, email) VALUES (5, 'd');";
    Scene {
        change: "DELETE FROM account WHERE id > 2;",
        application,
        remains: Some(&format!("DELETE FROM account WHERE id = 4; {application}")),
        conflicts: &[("account", 1), ("entry", 1), ("remark", 1)],
        ..USUAL
    }
    .play(dialect);
}

fn a_kept_child_keeps_its_parent(dialect: Dialect) {
    Scene {
        change: "INSERT INTO account (id, email) VALUES (90, 'x'), (91, 'y');
                 INSERT INTO entry VALUES (90, 90, 0), (91, 91, 0);",
        application: "INSERT INTO remark VALUES (7, 90);",
        remains: Some(
            "INSERT INTO account (id, email) VALUES (90, 'x');
             INSERT INTO entry VALUES (90, 90, 0); INSERT INTO remark VALUES (7, 90);",
        ),
        conflicts: &[("account", 1), ("entry", 1)],
        ..USUAL
    }
    .play(dialect);
}

fn a_link_to_a_parent_that_is_gone_is_not_put_back(dialect: Dialect) {
    Scene {
        change: "UPDATE entry SET account = 1;",
        application: "DELETE FROM account WHERE id = 4;",
        remains: Some(
            "UPDATE entry SET account = 1 WHERE id = 4; DELETE FROM account WHERE id = 4;",
        ),
        conflicts: &[("entry", 1)],
        ..USUAL
    }
    .play(dialect);
}

fn a_check_over_two_cells_keeps_the_applications_state(dialect: Dialect) {
    let played = Scene {
        schema: "CREATE TABLE span (id INT PRIMARY KEY, low INT, high INT, CHECK (low <= high));
                 INSERT INTO span VALUES (1, 10, 20), (2, 10, 20);",
        change: "UPDATE span SET low = 1;",
        application: "UPDATE span SET high = 10 * id - 5;",
        remains: Some("UPDATE span SET low = 1 WHERE id = 1; UPDATE span SET high = 10 * id - 5;"),
        conflicts: &[("span", 1)],
    }
    .play(dialect);
    assert_eq!(
        played.saved("span", "id, low, high"),
        [["1|10|20"], ["1|1|20"], ["1|1|5"]]
    );
}

fn a_cycle_comes_back_whole_or_not_at_all(dialect: Dialect) {
    let application = "INSERT INTO person VALUES (5, 'c', NULL);";
    Scene {
        schema: "CREATE TABLE person (id INT PRIMARY KEY, name VARCHAR(9) UNIQUE, partner INT,
                     FOREIGN KEY (partner) REFERENCES person (id));
                 INSERT INTO person (id, name) VALUES (1, 'a'), (2, 'b'), (3, 'c'), (4, 'd');
                 UPDATE person SET partner = CASE WHEN id < 3 THEN 3 - id ELSE 7 - id END;",
        change: "UPDATE person SET partner = NULL; DELETE FROM person;",
        application,
        remains: Some(&format!(
            "UPDATE person SET partner = NULL WHERE id > 2; DELETE FROM person WHERE id > 2;
             {application}"
        )),
        conflicts: &[("person", 2)],
    }
    .play(dialect);
}

/// The row is one conflict, however many stages changed it.
fn a_conflict_in_a_later_stage_keeps_its_value_through_an_earlier_one(dialect: Dialect) {
    Scene {
        change: "-- no-transaction
                 UPDATE account SET balance = 1, tier = 'gold';
                 UPDATE account SET balance = 2;",
        conflicts: &[("account", 1)],
        ..USUAL
    }
    .play(dialect);
}
