use crate::{RECOVERY, check, check_after, errors, rendered, rules};

const BEFORE: &str = "
    CREATE TABLE firm (id INT PRIMARY KEY, name VARCHAR(9), code VARCHAR(9) NOT NULL DEFAULT 'a');
    CREATE TABLE depot (id INT, firm INT);";
const POSTGRES: &str = "CREATE TYPE mood AS ENUM ('glad'); ALTER TABLE depot ADD mood mood;";
const MYSQL: &str = "ALTER TABLE depot ADD size ENUM('s', 'm');";

/// The rule, the dialects, SQL that raises it, and a near miss that does not.
#[rustfmt::skip]
const CASES: &[(&str, &str, &str, &str)] = &[
    ("add-required-column", "sqlite", "ALTER TABLE firm ADD n INT NOT NULL", "ALTER TABLE firm ADD n INT NOT NULL DEFAULT 0"),
    ("change-column-type", "postgres", "ALTER TABLE firm ALTER name TYPE varchar(8)", "ALTER TABLE firm ALTER name TYPE character varying(10)"),
    ("rename-column", "mysql", "ALTER TABLE firm CHANGE name title VARCHAR(9)", "ALTER TABLE firm CHANGE name name VARCHAR(20)"),
    ("split-transaction", "postgres", "LOCK TABLE firm;\n-- batch: repeat\nUPDATE firm SET name = 'x' WHERE name IS NULL", "SET LOCAL lock_timeout = 5;\n-- batch: repeat\nUPDATE firm SET name = 'x' WHERE name IS NULL"),
    ("new-enum-value", "postgres", "ALTER TYPE mood ADD VALUE 'calm';\nUPDATE depot SET mood = 'calm' WHERE id = 1", "ALTER TYPE mood ADD VALUE 'calm'; UPDATE firm SET name = 'calm' WHERE id = 1"),
    ("blocking-index", "postgres", "CREATE INDEX i ON firm (name)", "CREATE TABLE n (a int); CREATE INDEX i ON n (a)"),
    ("validating-constraint", "postgres", "ALTER TABLE firm ADD CHECK (id > 0)", "ALTER TABLE firm ADD CHECK (id > 0) NOT VALID"),
    ("blocking-unique", "postgres", "ALTER TABLE firm ADD UNIQUE (name)", "ALTER TABLE firm ADD CONSTRAINT k UNIQUE USING INDEX i"),
    ("set-not-null", "postgres", "ALTER TABLE firm ALTER name SET NOT NULL", "ALTER TABLE firm ADD CONSTRAINT k CHECK (name IS NOT NULL) NOT VALID; ALTER TABLE firm VALIDATE CONSTRAINT k; ALTER TABLE firm ALTER name SET NOT NULL"),
    ("table-rewrite", "postgres", "ALTER TABLE firm ADD u uuid DEFAULT gen_random_uuid()", "ALTER TABLE firm ADD at timestamptz DEFAULT now()"),
    ("rename-table", "sqlite", "ALTER TABLE depot RENAME TO store", "ALTER TABLE depot RENAME TO store; CREATE VIEW depot AS SELECT * FROM store"),
    ("drop-table", "sqlite", "DROP TABLE depot", "CREATE TABLE n (id INT); INSERT INTO n SELECT id FROM depot; DROP TABLE depot; ALTER TABLE n RENAME TO depot"),
    ("drop-column", "postgres", "ALTER TABLE firm DROP name", "ALTER TABLE firm ADD n int; ALTER TABLE firm DROP n"),
    ("drop-schema", "postgres", "DROP SCHEMA old CASCADE", "DROP VIEW IF EXISTS old"),
    ("truncate", "mysql", "TRUNCATE depot", "CREATE TABLE n (a INT); TRUNCATE n"),
    ("hard-delete", "sqlite", "DELETE FROM depot WHERE id = 1", "CREATE TEMP TABLE n (a); DELETE FROM n"),
    ("unbounded-update", "sqlite", "UPDATE firm SET name = (SELECT 'a' WHERE 1)", "UPDATE firm SET name = 'a' WHERE id = 1"),
    ("nullable-concat", "postgres", "UPDATE firm SET code = code || name WHERE id = 1", "UPDATE firm SET code = code || coalesce(name, '') WHERE id = 1"),
    ("unchecked-cast", "postgres", "UPDATE firm SET id = code::int WHERE id = 1", "UPDATE firm SET id = code::int WHERE code ~ '^[0-9]+$'"),
    ("unchecked-foreign-key", "mysql", "ALTER TABLE depot ADD FOREIGN KEY (firm) REFERENCES firm (id)", "-- verify: none | SELECT 1 FROM depot WHERE firm NOT IN (SELECT id FROM firm)\nALTER TABLE depot ADD FOREIGN KEY (firm) REFERENCES firm (id)"),
    ("null-anti-join", "sqlite", "-- verify: none | SELECT 1 FROM depot d LEFT JOIN firm f ON f.id = d.firm WHERE f.id IS NULL", "-- verify: none | SELECT 1 FROM depot d LEFT JOIN firm f ON f.id = d.firm WHERE f.id IS NULL AND d.firm IS NOT NULL"),
    ("plain-personal-data", "sqlite", "CREATE TABLE n (cardNumber TEXT)", "CREATE TABLE n (ssn_hash TEXT, classname TEXT, passport BLOB)"),
    ("long-identifier", "postgres", "ALTER TABLE firm ADD a234567890123456789012345678901234567890123456789012345678901234 int", "ALTER TABLE firm ADD a23456789012345678901234567890123456789012345678901234567890123 int"),
    ("algorithm-copy", "mysql", "ALTER TABLE firm ADD n INT, ALGORITHM=COPY", "ALTER TABLE firm ADD n INT, ALGORITHM=INSTANT"),
    ("blocking-lock", "mysql", "CREATE INDEX i ON firm (name) LOCK=SHARED", "CREATE INDEX i ON firm (name) LOCK=NONE"),
    ("enum-members-changed", "mysql", "ALTER TABLE depot MODIFY size ENUM('m', 'l')", "ALTER TABLE depot MODIFY size ENUM('s', 'm', 'l')"),
    ("inline-references", "mysql", "CREATE TABLE n (a INT REFERENCES firm (id))", "CREATE TABLE n (a INT, FOREIGN KEY (a) REFERENCES firm (id))"),
    ("modify-drops-attribute", "mysql", "ALTER TABLE firm MODIFY code VARCHAR(20)", "ALTER TABLE firm MODIFY code VARCHAR(20) NOT NULL DEFAULT 'a'"),
    ("mixed-ddl-backfill", "mysql", "ALTER TABLE firm ADD n INT;\nUPDATE firm SET n = 1 WHERE id = 1", "CREATE TABLE n (a INT); INSERT INTO n SELECT id FROM firm"),
    ("unportable-type", "sqlite postgres", "CREATE TABLE n (id UUID)", "CREATE TABLE n (id TEXT)"),
    ("empty-migration", "sqlite", "-- to do", "-- verify: none | SELECT 1 FROM depot"),
    ("table-name-case", "mysql", "INSERT INTO Firm (id) VALUES (1)", "INSERT INTO firm (ID) VALUES (1)"),
    ("inexact-down", "sqlite", "CREATE INDEX i ON firm (name);\n-- +goose Down\nSELECT 1", "CREATE INDEX i ON firm (name);\n-- +goose Down\nDROP INDEX i"),
    ("incomplete-down", "sqlite", "CREATE TABLE n (a); CREATE TABLE m (a);\n-- +goose Down\nDROP TABLE n", "CREATE TABLE n (a);\n-- +goose Down\nDROP TABLE n"),
    ("unused-allow", "sqlite", "-- allow: drop-table | unused\nSELECT 1", "-- allow: drop-table | archived\nDROP TABLE depot"),
];

#[test]
fn each_lint_has_a_hit_and_a_near_miss() {
    for (rule, dialects, hit, near_miss) in CASES {
        let extra = [("postgres", POSTGRES), ("mysql", MYSQL)]
            .into_iter()
            .find(|(dialect, _)| dialect == dialects);
        let before = format!("{BEFORE}{}", extra.map_or("", |(_, sql)| sql));
        assert_eq!(
            rendered(&check_after(dialects, "", &before, near_miss)),
            "",
            "{rule}"
        );
        let checked = check_after(dialects, "", &before, hit);
        assert_eq!(rules(&checked), [*rule]);
        insta::assert_snapshot!(*rule, rendered(&checked));
    }
}

#[test]
fn lints_about_the_folder_have_a_hit_and_a_near_miss() {
    let text = format!("-- Tables affected: n\n{RECOVERY}CREATE TABLE n (a);");
    let untouched = text.replace(": n", ": n, m");
    let with_down = "-- +goose Up\nSELECT 1;\n-- +goose Down\nSELECT 1;";
    let emptied = format!("{text}\n-- +goose Down\n");
    let undone = format!("{emptied}DROP TABLE n;");
    for (rule, hit, near_miss) in [
        (
            "version-gap",
            [("1.sql", ""), ("3.sql", &text)],
            [("10.sql", ""), ("20.sql", &text)],
        ),
        (
            "untouched-table",
            [("1.sql", ""), ("2.sql", &untouched)],
            [("10.sql", ""), ("11.sql", &text)],
        ),
        (
            "missing-down",
            [("1.sql", with_down), ("2.sql", &emptied)],
            [("10.sql", with_down), ("11.sql", &undone)],
        ),
    ] {
        assert_eq!(
            rendered(&check("sqlite", "legacy_through = 10", &near_miss)),
            ""
        );
        let checked = check("sqlite", "legacy_through = 1", &hit);
        assert_eq!(rules(&checked), [rule]);
        insta::assert_snapshot!(rule, rendered(&checked));
    }
}

#[test]
fn an_allow_covers_one_statement() {
    let sql = "-- allow: rename-column | unused so far\nALTER TABLE firm RENAME name TO a;\nALTER TABLE firm RENAME code TO b;";
    let checked = check_after("postgres", "", BEFORE, sql);
    assert_eq!(
        (errors(&checked), checked.diagnostics()[0].line),
        (vec!["rename-column"], Some(7))
    );
}

#[test]
fn settings_change_a_lints_level() {
    let text = format!(
        "-- Tables affected: firm\n{RECOVERY}ALTER TABLE firm RENAME name TO a; DELETE FROM firm; UPDATE firm SET a = '';"
    );
    let settings = "legacy_through = 1\n[lints]\nrename-column = \"warn\"\nhard-delete = \"deny\"\nunbounded-update = \"allow\"";
    let checked = check("sqlite", settings, &[("1.sql", BEFORE), ("2.sql", &text)]);
    assert_eq!(
        (rules(&checked), errors(&checked)),
        (vec!["rename-column", "hard-delete"], vec!["hard-delete"])
    );
}

#[test]
fn a_condition_that_always_holds_bounds_nothing() {
    for condition in ["1 = 1", "TRUE"] {
        let checked = check_after(
            "postgres",
            "",
            BEFORE,
            &format!("UPDATE firm SET name = 'a' WHERE {condition}"),
        );
        assert_eq!(rules(&checked), ["unbounded-update"]);
    }
}
