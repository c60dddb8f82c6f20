use migrate_tests::{Expect, Project};

use super::project;

const REBUILD: &str = "CREATE TABLE new_shelf (id INTEGER PRIMARY KEY, tag TEXT);
    INSERT INTO new_shelf (id) SELECT id FROM shelf; DROP TABLE shelf; ALTER TABLE new_shelf RENAME TO shelf;";

/// Book 99 has been an orphan all along.
fn shelves() -> Project {
    project(
        "CREATE TABLE shelf (id INTEGER PRIMARY KEY); CREATE TABLE book (shelf INT REFERENCES shelf ON DELETE CASCADE);
         INSERT INTO shelf VALUES (7), (8); INSERT INTO book VALUES (7), (8), (99);",
    )
}

#[track_caller]
fn books_after(files: &[&str]) -> Vec<String> {
    let project = shelves();
    for (number, sql) in files.iter().enumerate() {
        project.file(&format!("{}_change.sql", number + 1), sql);
    }
    project.check(Expect::Applied);
    project.db.sql("SELECT shelf FROM book ORDER BY 1")
}

#[test]
fn no_way_of_rebuilding_cascades() {
    let (copy, swap) = REBUILD.split_at(REBUILD.find("ALTER").unwrap());
    for files in [
        &[REBUILD][..],
        &[copy, swap],
        &[&format!("-- no-transaction\n{REBUILD}")],
        &[&format!("COMMIT; PRAGMA foreign_keys=OFF; BEGIN; {REBUILD} PRAGMA foreign_key_check; COMMIT; BEGIN;")],
        &[&format!("PRAGMA defer_foreign_keys=ON; {REBUILD} PRAGMA defer_foreign_keys=OFF;")],
        &["CREATE TEMP TABLE kept AS SELECT * FROM shelf; DROP TABLE SHELF;
           CREATE TABLE shelf (id INTEGER PRIMARY KEY); INSERT INTO shelf SELECT * FROM kept;"],
        &["PRAGMA foreign_keys=OFF; PRAGMA legacy_alter_table=ON; ALTER TABLE shelf RENAME TO old;
           CREATE TABLE shelf (id INTEGER PRIMARY KEY); INSERT INTO shelf SELECT * FROM old; DROP TABLE old;"],
        &["CREATE TABLE b2 (shelf INT REFERENCES shelf, t); INSERT INTO b2 (shelf) SELECT shelf FROM book ORDER BY 1 DESC;
           DROP TABLE book; ALTER TABLE b2 RENAME TO book;"],
    ] {
        assert_eq!(books_after(files), ["7", "8", "99"], "{files:?}");
    }
}

#[test]
fn cascades_that_are_meant_still_fire() {
    assert_eq!(
        books_after(&[&format!("{REBUILD} DELETE FROM shelf WHERE id = 8;")]),
        ["7", "99"]
    );
    assert_eq!(
        books_after(&[
            "PRAGMA foreign_keys = OFF;",
            "DELETE FROM shelf WHERE id = 8;"
        ]),
        ["7", "99"]
    );
    assert_eq!(books_after(&["DROP TABLE shelf;"]), ["99"]);
}

#[test]
fn a_new_violation_fails_the_file() {
    for sql in [
        "PRAGMA foreign_keys = OFF; DELETE FROM shelf WHERE id = 8;",
        "PRAGMA foreign_keys = OFF; DELETE FROM book WHERE shelf = 99; DELETE FROM shelf WHERE id = 8;",
        "PRAGMA foreign_keys = OFF; INSERT INTO book VALUES (99);",
        "PRAGMA defer_foreign_keys = ON; INSERT INTO book VALUES (5); PRAGMA defer_foreign_keys = OFF;",
        // Renaming takes the children's keys along, so they end up pointing to the dropped table.
        "ALTER TABLE shelf RENAME TO old; CREATE TABLE shelf (id INTEGER PRIMARY KEY);
         INSERT INTO shelf SELECT * FROM old; DROP TABLE old;",
    ] {
        let run = shelves()
            .file("1_a.sql", sql)
            .file("2_b.sql", "SELECT 1;")
            .check(Expect::Undone)
            .mentions("`book`");
        assert_eq!(run.report["failed"]["migration"], "1_a.sql", "{sql}");
    }
}
