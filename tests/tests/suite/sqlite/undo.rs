//! Undoing what has been committed. Within one transaction SQLite undoes everything by itself.

use migrate_tests::{Expect, Project, Run};

use super::live::failed_after;
use super::project;

const SCHEMA: &str = "
    CREATE TABLE shelf (id INTEGER PRIMARY KEY AUTOINCREMENT, tag TEXT UNIQUE /* kept */, size INT AS (length(tag)));
    CREATE TABLE book (shelf INT REFERENCES shelf ON DELETE CASCADE, title TEXT, rowid TEXT);
    CREATE TABLE code (a TEXT, b INT, PRIMARY KEY (a, b)) WITHOUT ROWID;
    CREATE TABLE log (what);
    CREATE INDEX book_title ON book (title DESC) WHERE title IS NOT NULL;
    CREATE TRIGGER z_first AFTER DELETE ON book BEGIN INSERT INTO log VALUES ('first'); END;
    CREATE TRIGGER a_second AFTER DELETE ON book BEGIN INSERT INTO log VALUES ('second'); END;
    CREATE VIEW titles AS SELECT title FROM book JOIN shelf ON shelf.id = book.shelf;
    CREATE TRIGGER add_title INSTEAD OF INSERT ON titles BEGIN INSERT INTO book (title) VALUES ('added'); END;
    CREATE VIRTUAL TABLE words USING fts5(body);
    INSERT INTO shelf (id, tag) VALUES (1, 'a'), (2, 'b'), (90, 'gone');
    DELETE FROM shelf WHERE id = 90;
    INSERT INTO book (_rowid_, shelf, title, rowid) VALUES (4, 1, 'x', 'r'), (9, 2, CAST(x'ff00' AS TEXT), NULL);
    INSERT INTO code VALUES ('k', 1);
    INSERT INTO log (rowid, what) VALUES (7, 1.0), (30, x'');
    INSERT INTO words VALUES ('findable');
    ANALYZE;";

/// `sql` is committed, and the next file fails.
#[track_caller]
fn undo(sql: &str, by: &str) -> (Project, Run) {
    let project = project(SCHEMA);
    project
        .file("1_change.sql", format!("-- no-transaction\n{sql}"))
        .file("2_fail.sql", "SELECT abs(-9223372036854775808);");
    let run = project.check(Expect::Undone).failed_at("2_fail.sql:1");
    assert_eq!(run.each("undone", "by"), ["transaction", by], "{sql}");
    assert_eq!(
        project
            .db
            .sql("PRAGMA integrity_check; SELECT count(*) FROM words('findable');"),
        ["ok", "1"],
        "{sql}"
    );
    (project, run)
}

#[test]
fn additive_and_renaming_changes_go_back_in_place() {
    for sql in [
        "ALTER TABLE book ADD COLUMN year INT DEFAULT 1;",
        "ALTER TABLE Shelf RENAME TO rack; ALTER TABLE rack RENAME TO stand; ALTER TABLE stand RENAME tag TO label;",
        "ALTER TABLE book RENAME COLUMN title TO name; ALTER TABLE code RENAME a TO c;",
        "ALTER TABLE words RENAME TO text_index;",
        "CREATE TABLE extra (n); INSERT INTO extra VALUES (1); CREATE VIRTUAL TABLE more USING fts5(x);",
        "CREATE TABLE IF NOT EXISTS log (other); DROP INDEX book_title; CREATE INDEX log_what ON log (what);",
        "DROP VIEW titles; DROP TRIGGER z_first; PRAGMA user_version = 3;",
        "DROP TABLE sqlite_stat1; ANALYZE shelf;",
    ] {
        undo(sql, "inverse");
    }
}

#[test]
fn lossy_changes_come_back_from_the_snapshot() {
    for sql in [
        "DELETE FROM shelf WHERE id = 2;",
        "INSERT INTO titles VALUES ('through a view');",
        "REPLACE INTO shelf (id, tag) VALUES (5, 'a');",
        "DROP TABLE shelf;",
        "DROP TABLE words;",
        "DELETE FROM words;",
        "ALTER TABLE shelf DROP COLUMN size; UPDATE code SET b = 2;",
        "ALTER TABLE log RENAME TO old_log; CREATE TABLE log (what);",
        "ALTER TABLE code RENAME a TO t; ALTER TABLE code RENAME b TO a; ALTER TABLE code RENAME t TO b;",
        "CREATE TABLE t (n); CREATE TRIGGER wipe AFTER INSERT ON t BEGIN DELETE FROM code; END; INSERT INTO t VALUES (1);",
        "VACUUM;",
    ] {
        undo(sql, "snapshot");
    }
}

#[test]
fn triggers_fire_in_their_old_order() {
    let fired = |project: &Project| {
        project
            .db
            .sql("DELETE FROM log; DELETE FROM book WHERE shelf = 1; SELECT what FROM log;")
    };
    assert_eq!(
        fired(&undo("DROP TRIGGER z_first;", "inverse").0),
        fired(&project(SCHEMA))
    );
}

#[test]
fn a_rescue_copy_can_be_restored_by_itself() {
    let project = project(SCHEMA);
    let run = failed_after(&project, "DELETE FROM log;");
    project.given("INSERT INTO log VALUES ('live');");
    let run = run.finish().ends(1, "rolled-back");
    assert_eq!(project.db.value("SELECT count(*) FROM log"), "2");
    project.given("INSERT INTO code VALUES ('later', 2);");
    project
        .cli("restore")
        .args([run.each("rescue_copies", "path")[0], "--yes"])
        .run()
        .exits(0);
    assert_eq!(
        project
            .db
            .sql("SELECT a FROM code ORDER BY 1; SELECT what FROM log;"),
        ["k", "later", "live"]
    );
}

#[test]
fn a_files_own_rollback_takes_only_its_own_statements() {
    let project = project("CREATE TABLE t (n);");
    project.file("1_a.sql", "INSERT INTO t VALUES (1);");
    project.file(
        "2_b.sql",
        "BEGIN; INSERT INTO t VALUES (2); ROLLBACK; COMMIT; BEGIN; INSERT INTO t VALUES (3);",
    );
    project.check(Expect::Applied);
    assert_eq!(project.db.sql("SELECT n FROM t"), ["1", "3"]);
}

#[test]
fn undoing_a_vacuum_leaves_tables_that_it_did_not_renumber() {
    let project = project("CREATE TABLE t (n); INSERT INTO t VALUES (1);");
    project
        .file("1_a.sql", "-- no-transaction\nVACUUM;")
        .cli("up")
        .env("MIGRATE_FAULT", "after-statement")
        .run();
    project
        .given("INSERT INTO t VALUES (2);")
        .check(Expect::Applied);
    assert_eq!(project.db.sql("SELECT n FROM t"), ["1", "2"]);
}

#[test]
fn writers_wait_for_a_file_with_its_own_rollback() {
    let project =
        project("PRAGMA journal_mode = WAL; CREATE TABLE t (n); INSERT INTO t VALUES (1);");
    project.file(
        "1_a.sql",
        "PRAGMA legacy_alter_table = ON; BEGIN; UPDATE t SET n = 3; COMMIT;
         SAVEPOINT a; DELETE FROM t; RELEASE a; BEGIN; INSERT INTO t VALUES (4); ROLLBACK; INSERT INTO t VALUES (5);",
    );
    let mut run = project.cli("up").stepped().reach("after-snapshot");
    while run.step().unwrap() != "after-capture:1" {
        let refusal = project
            .db
            .try_sql("PRAGMA busy_timeout = 0; INSERT INTO t VALUES (2);")
            .unwrap_err();
        assert!(refusal.contains("locked"), "{refusal}");
    }
    run.finish().ends(0, "applied");
    assert_eq!(project.db.sql("SELECT n FROM t"), ["5"]);
}

#[test]
fn a_held_file_meets_deferred_keys_where_it_would_alone() {
    let project = project(
        "CREATE TABLE parent (id INTEGER PRIMARY KEY); INSERT INTO parent VALUES (1);
         CREATE TABLE child (id REFERENCES parent DEFERRABLE INITIALLY DEFERRED); INSERT INTO child VALUES (1);",
    );
    let both = "DELETE FROM parent;\nDELETE FROM child;";
    project
        .file("1_a.sql", format!("-- no-transaction\n{both}"))
        .check(Expect::Undone)
        .failed_at("1_a.sql:2");
    project
        .file(
            "1_a.sql",
            format!("-- no-transaction\nBEGIN; {both} COMMIT; VACUUM;"),
        )
        .check(Expect::Applied);
    assert_eq!(project.db.value("SELECT count(*) FROM child"), "0");
    project
        .file(
            "2_b.sql",
            "BEGIN; ROLLBACK; SAVEPOINT a; INSERT INTO child VALUES (7);\nRELEASE a;\nDELETE FROM child;",
        )
        .check(Expect::Undone)
        .failed_at("2_b.sql:2");
}

#[test]
fn each_stage_sees_what_the_one_before_did_to_other_tables() {
    let project = project(
        "CREATE TABLE child (id REFERENCES Parent ON DELETE CASCADE); INSERT INTO child VALUES (1);
         CREATE TABLE words_data (n); CREATE TABLE other (id INTEGER PRIMARY KEY); INSERT INTO other VALUES (1);",
    );
    let stages = [
        "ALTER TABLE other RENAME TO parent; DROP TABLE words_data;",
        "CREATE VIRTUAL TABLE words USING fts5(body); CREATE INDEX by_id ON CHILD (id); DELETE FROM parent WHERE 0;",
        "INSERT INTO words VALUES ('a'); DELETE FROM parent;",
        "DROP TABLE words; VACUUM;",
    ];
    for (number, sql) in stages.iter().enumerate() {
        project.file(
            &format!("{number}_step.sql"),
            format!("-- no-transaction\n{sql}"),
        );
    }
    project
        .file("9_fail.sql", "SELECT * FROM missing;")
        .check(Expect::Undone)
        .failed_at("9_fail.sql:1");
}

#[test]
fn a_statement_that_rolls_back_takes_no_earlier_file_for_undone() {
    let project = project(
        "CREATE TABLE t (n UNIQUE); CREATE TABLE u (n); INSERT INTO t VALUES (1); INSERT INTO u VALUES (1);",
    );
    project.file("1_a.sql", "SELECT 1; SELECT 2; DELETE FROM u;");
    project
        .file(
            "2_b.sql",
            "-- no-transaction\nINSERT OR ROLLBACK INTO t VALUES (1);",
        )
        .check(Expect::Undone);
}

#[test]
fn text_in_utf16_comes_back_byte_for_byte() {
    // A lone surrogate before a letter, both byte order marks, and an empty text.
    for (encoding, surrogate) in [("UTF-16le", "00d84100"), ("UTF-16be", "d8000041")] {
        let project = project(&format!(
            "PRAGMA encoding = '{encoding}'; CREATE TABLE t (s TEXT);
             INSERT INTO t VALUES (CAST(x'{surrogate}' AS TEXT)), (CAST(x'fffe4141' AS TEXT)),
                 (CAST(x'feff4141' AS TEXT)), (''), ('plain');"
        ));
        let query = "SELECT typeof(s), hex(s) FROM t ORDER BY rowid";
        let before = project.db.sql(query);
        project.file(
            "1_a.sql",
            "-- no-transaction\nDELETE FROM t; SELECT * FROM missing;",
        );
        project.check(Expect::Undone);
        assert_eq!(project.db.sql(query), before, "{encoding}");
    }
}
