use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{ALL, check, script};

/// Pieces that open, close or confuse something.
const PIECES: &[&str] = &[
    ";",
    "'",
    "\"",
    "`",
    "[",
    "]",
    "(",
    ")",
    ",",
    ".",
    "\\",
    "$$",
    "$a$",
    "E'",
    "/*",
    "/*!",
    "*/",
    "--",
    "#",
    "\n",
    "\r",
    "@",
    ":",
    "=",
    "é",
    "\u{feff}",
    "BEGIN",
    "END",
    "ATOMIC",
    "CASE",
    "IF",
    "THEN",
    "CREATE",
    "ALTER",
    "DROP",
    "TABLE",
    "TRIGGER",
    "PROCEDURE",
    "INDEX",
    "ADD",
    "RENAME",
    "TO",
    "ON",
    "DO",
    "EXECUTE",
    "WITH",
    "AS",
    "SELECT",
    "UPDATE",
    "SET",
    "FROM",
    "t",
    "1",
    "DELIMITER",
    "COPY t FROM stdin;\n",
    "\\.",
    "\n-- +goose Down\n",
    "\n-- verify: a |",
    "\n--   ",
    "\n-- Tables affected:",
    "\n-- allow:",
];

fn config() -> ProptestConfig {
    ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// A statement whose strings, names and comments hold any text.
fn statement(dialect: &'static str) -> impl Strategy<Value = String> {
    let text = prop::collection::vec(prop::sample::select(PIECES), 0..6)
        .prop_map(|pieces| pieces.concat().replace('\r', ""));
    let part = (0..5, text).prop_map(move |(sort, text)| match (sort, dialect) {
        (0, "mysql") => format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'")),
        (0, "postgres") => format!("$q${text}$q$"),
        (1, "mysql") => format!("`{}`", text.replace('`', "``")),
        (1, _) => format!("\"{}\"", text.replace('"', "\"\"")),
        (2, _) => format!("/* {} */", text.replace('*', "")),
        (3, _) => format!("-- x {}\n", text.replace('\n', "")),
        _ => format!("'{}'", text.replace('\\', "").replace('\'', "''")),
    });
    prop::collection::vec(part, 0..5).prop_map(|parts| format!("SELECT {} 1", parts.join(" , ")))
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn no_input_panics(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..30), gap in " ?") {
        let checked = check(&ALL.join(" "), "", &[("1.sql", pieces.join(&gap))]);
        prop_assert!(checked.plan().is_none(), "a file without a header was accepted");
        for diagnostic in checked.diagnostics() {
            prop_assert!(diagnostic.render(false).contains("1.sql"));
        }
    }

    #[test]
    fn no_byte_of_a_statement_is_lost(
        (dialect, statements) in prop::sample::select(&ALL[..]).prop_flat_map(|dialect| (Just(dialect), prop::collection::vec(statement(dialect), 1..5))),
        gap in prop::sample::select(&[";", ";\n", " ; ;\n-- it's\n", "; /* ; */ "][..]),
    ) {
        let found: Vec<_> = script(dialect, &statements.join(gap)).statements.into_iter().map(|statement| statement.sql).collect();
        prop_assert_eq!(found, statements);
    }
}
