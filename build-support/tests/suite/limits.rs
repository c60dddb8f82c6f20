use std::fs::File;

use crate::{ALL, LEGACY, check, check_after, errors, folder, rendered};

#[test]
fn a_huge_file_is_refused_unread() {
    let folder = folder("sqlite", LEGACY, &[("1.sql", "")]);
    File::create(folder.path().join("1.sql"))
        .unwrap()
        .set_len(65 << 20)
        .unwrap();
    assert_eq!(errors(&build_support::check(folder.path())), ["limit"]);
}

#[test]
fn nesting_is_read_up_to_the_limit_and_refused_beyond() {
    let nested = |depth| format!("SELECT {}1{}", "(".repeat(depth), ")".repeat(depth));
    for dialect in ALL {
        assert_eq!(rendered(&check_after(dialect, "", "", &nested(500))), "");
        assert_eq!(
            errors(&check_after(dialect, "", "", &nested(100_000))),
            ["limit"]
        );
    }
}

#[test]
fn a_long_chain_does_not_overflow_a_parsers_stack() {
    for dialect in ALL {
        for length in [1_990, 100_000] {
            assert!(
                check_after(dialect, "", "", &format!("SELECT {}1", "- ".repeat(length)))
                    .plan()
                    .is_some()
            );
        }
    }
}

#[test]
fn an_error_on_a_long_line_shows_only_its_surroundings() {
    let text = rendered(&check(
        "sqlite",
        "",
        &[("1.sql", format!("SELECT {}'", "é, ".repeat(10_000)))],
    ));
    assert!(
        text.contains("1.sql:1:30008") && text.len() < 3_000,
        "{text}"
    );
}

#[test]
fn every_row_of_a_long_legacy_file_reaches_the_plan_with_its_effect() {
    let row = "INSERT INTO t (a) VALUES ('some text')";
    let statements = crate::script("sqlite", &format!("{row};\n").repeat(3_000)).statements;
    assert_eq!(statements.len(), 3_000);
    assert!(
        statements
            .iter()
            .all(|statement| statement.sql == row && statement.effects == statements[0].effects)
    );
}
