use crate::{ALL, check_after, errors, rendered};

const BEFORE: &str = "CREATE TABLE t (a INT, b TEXT)";

#[test]
fn common_slips_fail_on_their_line_in_every_dialect() {
    for dialect in ALL {
        for sql in [
            "CREATE TABLE n (a INT,\nb INT,)",
            "CREATE\nTABEL n (a INT)",
            "CREATE TABLE n (a INT\nNOT NUL)",
            "CREATE TABLE n (a INT)\nCREATE TABLE m (a INT)",
            "CREATE TABLE n\n(a INT",
            "\nUPDTE t SET a = 1",
            "UPDATE t SET a = 1\nWHRE a = 2",
            "UPDATE t SET a = 1 WHERE a = 2\nUPDATE t SET a = 3",
            "INSERT INTO t\nVALEUS (1, 'a')",
            "INSERT INTO t VALUES (1, 'a')\n(2, 'b')",
            "SELECT 1;\n<<<<<<< HEAD\nSELECT 2",
            "\nDELETE FORM t",
            "\n-- verify: none | SELECT * FORM t\nSELECT 1",
            "---- create above / drop below ----\nDROP TABEL t",
        ] {
            let checked = check_after(dialect, "", BEFORE, sql);
            assert_eq!(
                errors(&checked),
                ["syntax"],
                "{dialect}: {sql}\n{}",
                rendered(&checked)
            );
            assert!(
                rendered(&checked).contains("2_b.sql:6:"),
                "{dialect}: {sql}\n{}",
                rendered(&checked)
            );
        }
    }
}

#[test]
fn a_pasted_space_or_quote_is_named() {
    for (sql, cause) in [
        ("SELECT\u{a0}1", "U+00A0"),
        ("SELECT ‘a’", "typographic"),
        ("-- verify: a |\u{a0}SELECT 1", "U+00A0"),
    ] {
        assert!(
            rendered(&check_after("mysql", "", BEFORE, sql)).contains(cause),
            "{sql}"
        );
    }
}

#[test]
fn mysql_slips_in_columns_fail() {
    for sql in [
        "CREATE TABLE n (a VARCHR(9))",
        "CREATE TABLE n (a INT, PRIMRY KEY (a))",
        "CREATE TABLE n (a INT b INT)",
        "ALTER TABLE t ADD COLUM c INT",
        "ALTER TABLE t MODIFI a INT",
        "CREATE TABLE n (a INT AUTO_INCREMNT)",
    ] {
        assert_eq!(
            errors(&check_after("mysql", "", BEFORE, sql)),
            ["syntax"],
            "{sql}"
        );
    }
}

#[test]
fn mariadbs_own_syntax_passes() {
    let sql = "
        CREATE OR REPLACE TABLE n (id UUID, ip INET6, s TEXT COMPRESSED, c INT DEFAULT CASE WHEN id THEN 1 END, u TIMESTAMP ON UPDATE now()) WITH SYSTEM VERSIONING;
        CREATE SEQUENCE q; ALTER TABLE t ADD COLUMN IF NOT EXISTS c INT INVISIBLE AFTER a, DROP INDEX IF EXISTS i;
        INSERT INTO t (a) VALUES (NEXT VALUE FOR q) ON DUPLICATE KEY UPDATE a = VALUE(a) RETURNING a;
        SELECT a sets, b FROM t wher ORDER BY a FOR UPDATE SKIP LOCKED;
        GRANT CREATE, UPDATE ON t TO app";
    let checked = check_after("mysql", "", BEFORE, sql);
    assert!(checked.plan().is_some(), "{}", rendered(&checked));
}

#[test]
fn allow_is_the_way_out() {
    for dialect in ALL {
        let checked = check_after(
            dialect,
            "",
            BEFORE,
            "-- allow: syntax | a newer server\nFROBNICATE t; SELECT c FROM made",
        );
        assert_eq!(rendered(&checked), "");
    }
}

#[test]
fn gaps_fail_in_every_dialect() {
    for dialect in ALL {
        for sql in [
            "UPDATE t SET a = 1 WHERE",
            "UPDATE t SET a = WHERE b = ''",
            "UPDATE t SET a = 1 b = ''",
            "UPDATE t SET a 1",
            "UPDATE t SET a = CASE WHEN b = '' THEN 1",
            "UPDATE t SET a = 1 SELECT 1",
            "DELETE FROM t WHERE a IN (SELCT a FROM t)",
            "SELECT a FROM t ORDER a",
            "INSERT INTO t VALUES (1 2)",
            "CREATE TABLE n (, a INT)",
            "CREATE TABLE n (order INT)",
            "CREATE TABLE n (a INT PRIMARY KEY (a))",
            "CREATE TABLE n (a INT, FOREIGN KEY (a) REFERENCES t (a) ON DELETE CASCDE)",
        ] {
            assert_eq!(
                errors(&check_after(dialect, "", BEFORE, sql)),
                ["syntax"],
                "{dialect}: {sql}"
            );
        }
    }
}

#[test]
fn another_dialects_syntax_fails() {
    for (dialect, sql, help) in [
        ("mysql", "CREATE INDEX CONCURRENTLY i ON t (a)", "LOCK=NONE"),
        (
            "mysql",
            "CREATE INDEX i ON t (a) WHERE a > 0",
            "generated column",
        ),
        ("mysql", "DROP INDEX i", "add `ON`"),
        (
            "mysql",
            "ALTER TABLE t ALTER COLUMN a SET NOT NULL",
            "MODIFY",
        ),
        (
            "mysql",
            "INSERT INTO t (a) VALUES (1) ON CONFLICT (a) DO NOTHING",
            "ON DUPLICATE KEY",
        ),
        ("mysql", "CREATE TABLE n (a VARCHAR)", "VARCHAR(255)"),
        ("mysql", "CREATE TABLE n (key VARCHAR(9))", "backticks"),
        (
            "sqlite",
            "ALTER TABLE t ADD c INT UNIQUE",
            "CREATE UNIQUE INDEX",
        ),
    ] {
        let text = rendered(&check_after(dialect, "", BEFORE, sql));
        assert!(
            text.starts_with("error[syntax]") && text.contains(help),
            "{sql}\n{text}"
        );
    }
}

#[test]
fn the_statements_in_a_body_are_judged() {
    for (dialect, frame) in [
        (
            "mysql",
            "CREATE PROCEDURE p() BEGIN DECLARE n INT; SELECT a INTO n FROM t; IF n THEN\n@; END IF; END",
        ),
        (
            "mysql",
            "CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW\n@",
        ),
        (
            "postgres",
            "DO $$ DECLARE update int; BEGIN DELETE FROM t RETURNING a INTO update; IF true THEN\n@; END IF; END $$",
        ),
        (
            "postgres",
            "CREATE FUNCTION f() RETURNS void AS $f$ BEGIN\n@; END $f$ LANGUAGE plpgsql",
        ),
    ] {
        let check = |word| {
            check_after(
                dialect,
                "",
                BEFORE,
                &frame.replace('@', &format!("UPDATE t SET a = 1 {word} a = 2")),
            )
        };
        assert!(
            check("WHERE").plan().is_some(),
            "{}",
            rendered(&check("WHERE"))
        );
        let text = rendered(&check("WHRE"));
        assert!(
            text.contains("2_b.sql:6:20") && text.contains("did you mean `WHERE`?"),
            "{text}"
        );
    }
}
