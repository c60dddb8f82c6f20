use migrate_plan::{Migration, Name};

use crate::{LEGACY, RECOVERY, check, check_after, errors, plan, rendered, rules, script};

const CLEAN: &str = "\
-- Tables affected: t
-- recovery.not-started: Nothing.
-- recovery.partial: Drop it,
--     then retry.
-- recovery.completed: Nothing.
-- verify: None empty | SELECT a FROM t
--     WHERE a || 'é' = '';
CREATE TABLE t (a TEXT DEFAULT 'x
y');
";

#[track_caller]
fn migration(bytes: impl AsRef<[u8]>) -> Migration {
    Migration {
        source: String::new(),
        ..plan("sqlite", "", &[("1_a.sql", bytes)])
            .migrations
            .remove(0)
    }
}

#[test]
fn the_header_reaches_the_plan() {
    let migration = migration(CLEAN);
    let up = &migration.scripts[0].up;
    assert_eq!(migration.recovery.unwrap().partial, "Drop it,\nthen retry.");
    assert_eq!(up.declared_tables, [Name::bare("t")]);
    let query = up.checks[0]
        .sql
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    assert_eq!(
        (
            up.checks[0].description.as_str(),
            query.as_str(),
            up.checks[0].line
        ),
        ("None empty", "SELECT a FROM t WHERE a || 'é' = ''", 6)
    );
}

#[test]
fn the_checksum_is_sha256_of_the_trimmed_text() {
    let migration = plan("sqlite", LEGACY, &[("1.sql", "\u{feff}\r\n abc\r\n")])
        .migrations
        .remove(0);
    assert_eq!(
        migration.checksum,
        "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    );
    assert_eq!(migration.source, "\u{feff}\r\n abc\r\n");
}

#[test]
fn encodings_and_line_endings_give_the_same_plan() {
    let marked = format!("\u{feff}{CLEAN}");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        marked
            .replace('\n', "\r\n")
            .encode_utf16()
            .flat_map(bytes)
            .collect::<Vec<_>>()
    };
    let endings = ["\r\n", "\r", "\r\r\n"].map(|ending| CLEAN.replace('\n', ending).into_bytes());
    for bytes in [
        marked.clone().into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ]
    .into_iter()
    .chain(endings)
    {
        assert_eq!(migration(bytes), migration(CLEAN));
    }
}

#[test]
fn a_carriage_return_in_a_string_is_data() {
    for sql in ["SELECT 'a\rb'", "SELECT\n'a\rb'"] {
        assert_eq!(script("sqlite", sql).statements[0].sql, sql);
    }
}

#[test]
fn what_cannot_be_decoded_names_its_cause() {
    let unmarked: Vec<_> = CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mixed = CLEAN.replace("'';\n", "'';\n-- a\r");
    for (bytes, cause) in [
        (&b"SELECT\n'caf\xe9'"[..], "not UTF-8"),
        (&unmarked, "UTF-16 without"),
        (b"\xff\xfea\0b", "middle of a character"),
        (mixed.as_bytes(), "carriage return"),
    ] {
        let checked = check("sqlite", "", &[("1.sql", bytes)]);
        assert!(
            checked.plan().is_none() && rendered(&checked).contains(cause),
            "{}",
            rendered(&checked)
        );
    }
}

#[test]
fn headers_may_be_typed_loosely() {
    let loose = CLEAN
        .replace("-- Tables affected:", "--TABLES  AFFECTED :")
        .replace("recovery.not-started", "Recovery. Not_Started")
        .replace("-- verify:", "--\u{a0}Verify :");
    for opening in [
        "\n\n",
        "/* Licence: MIT\n * All rights; it's so. */\n",
        "-- Copyright: us\n--\n-- +goose Up\n",
    ] {
        let migration = migration(format!("{opening}{loose}"));
        assert_eq!(
            (
                migration.recovery.unwrap().not_started.as_str(),
                migration.scripts[0].up.checks.len()
            ),
            ("Nothing.", 1)
        );
    }
}

#[test]
fn a_legacy_files_comments_are_only_comments() {
    let text = "-- verify that it works\n-- Verify: by hand | later\n-- recovery: none\n-- allow: admins | all\n-- batch: 7\n-- verfiy: a | SELECT 1\nSELECT 1;";
    assert_eq!(rules(&check("sqlite", LEGACY, &[("1.sql", text)])), [""; 0]);
    assert!(script("sqlite", text).checks.is_empty());
    assert_eq!(
        errors(&check(
            "sqlite",
            LEGACY,
            &[("1.sql", "-- verify: a | DELETE FROM t")]
        )),
        ["verify"]
    );
    assert_eq!(
        script("sqlite", "-- verify: a | SELECT 1\nSELECT 1;")
            .checks
            .len(),
        1
    );
}

#[test]
fn a_directive_that_would_be_skipped_is_an_error() {
    for (sql, rule) in [
        ("-- verify no rows | SELECT 1\nSELECT 1;", "header"),
        ("SELECT 1;\n-- verify: a | SELECT 1", "header"),
        ("-- recovery.partial: again\nSELECT 1;", "header"),
        ("-- allow: rename-colum | why\nSELECT 1;", "header"),
        ("-- batch: repeat\nSELECT 1;", "header"),
        ("SELECT 1;\n-- batch: repeat", "header"),
        ("-- verify: a | SELECT 1; SELECT 2\nSELECT 1;", "verify"),
        (
            "-- verify: a | WITH d AS (DELETE FROM t RETURNING 1) SELECT 1\nSELECT 1;",
            "verify",
        ),
        ("-- verify: a | SELECT 1 INTO u\nSELECT 1;", "verify"),
        ("SELECT 1;\n-- +goose Up\n", "marker"),
    ] {
        assert_eq!(
            errors(&check_after("postgres", "", "", sql)),
            [rule],
            "{sql}"
        );
    }
    assert_eq!(
        rules(&check_after(
            "postgres",
            "",
            "",
            "-- Note: a\n-- Allow: anyone to log in\n-- Match: x\nSELECT 1;"
        )),
        [""; 0]
    );
}

#[test]
fn tables_affected_names_what_the_file_changes() {
    let outcome = |tables: &str, sql: &str| {
        let text = format!("{tables}\n{RECOVERY}{sql}");
        errors(&check(
            "postgres",
            "legacy_through = 1",
            &[
                ("1.sql", "CREATE TABLE t (a int); CREATE TABLE \"a-b\" ()"),
                ("2.sql", &text),
            ],
        ))
    };
    let rebuild =
        "CREATE TABLE n (a int); INSERT INTO n TABLE t; DROP TABLE t; ALTER TABLE n RENAME TO t";
    for (tables, sql) in [
        ("-- Tables affected: T (rebuilt)", rebuild),
        (
            "-- Tables affected: public.t, \"a-b\"",
            "DELETE FROM t; DROP TABLE \"a-b\"",
        ),
        ("", "CREATE VIEW v AS SELECT 1"),
        (
            "-- Tables affected: none",
            "CREATE TEMP TABLE w (); DELETE FROM w",
        ),
    ] {
        assert_eq!(outcome(tables, sql), [""; 0], "{sql}");
    }
    for (tables, sql) in [
        ("", "CREATE TABLE n ()"),
        ("-- Tables affected:", "CREATE INDEX ON t (a)"),
        ("-- Tables affected: s.t", "DELETE FROM public.t"),
    ] {
        assert_eq!(outcome(tables, sql), ["tables-affected"], "{sql}");
    }
}

#[test]
fn a_new_file_may_only_be_wrapped_whole_in_a_transaction() {
    let outcome = |sql| errors(&check_after("sqlite", "", "", sql));
    for sql in [
        "PRAGMA foreign_keys = OFF; BEGIN; SELECT 1; COMMIT; PRAGMA foreign_keys = ON",
        "SAVEPOINT a; RELEASE a",
        "-- no-transaction\nVACUUM; BEGIN; COMMIT",
    ] {
        assert_eq!(outcome(sql), [""; 0], "{sql}");
    }
    for sql in [
        "BEGIN; SELECT 1",
        "SELECT 1; BEGIN; COMMIT",
        "BEGIN; ROLLBACK",
        "PRAGMA journal_mode = WAL",
    ] {
        assert_eq!(outcome(sql), ["transaction"], "{sql}");
    }
}

#[test]
fn unpaired_markers_and_transactions_left_open_fail_only_in_new_files() {
    for (dialect, sql, rule) in [
        ("sqlite", "-- +goose Down\nSELECT 2", "marker"),
        (
            "sqlite",
            "-- +goose Up\n-- +goose StatementBegin\nSELECT 1",
            "marker",
        ),
        (
            "sqlite",
            "-- +goose Up\nSELECT 1;\n-- +goose StatementEnd",
            "marker",
        ),
        (
            "postgres",
            "BEGIN; SELECT 1; COMMIT AND CHAIN",
            "transaction",
        ),
        ("postgres", "PREPARE TRANSACTION 'a'", "transaction"),
        ("mysql", "XA START 'a'", "transaction"),
    ] {
        assert_eq!(errors(&check_after(dialect, "", "", sql)), [rule], "{sql}");
        assert_eq!(rendered(&check(dialect, LEGACY, &[("1_a.sql", sql)])), "");
    }
}
