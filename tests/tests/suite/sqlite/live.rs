//! Undo beside an application that writes between the stage's commit and the failure.

use migrate_tests::{Project, Run, Stepped};

use super::project;

pub(super) const FAILURE: &str = "-- no-transaction\nSELECT * FROM missing;";

pub(super) fn wal_project(schema: &str) -> Project {
    project(&format!("PRAGMA journal_mode = WAL; {schema}"))
}

/// A run that has committed `change`, and has just failed in its next file.
pub(super) fn failed_after(project: &Project, change: &str) -> Stepped {
    project
        .file("1_change.sql", change)
        .file("2_fail.sql", FAILURE);
    project.cli("up").stepped().reach("before-undo")
}

/// Undoes `change` after the `application` has written, and compares the database with a twin that
/// saw only the application.
#[track_caller]
pub(super) fn beside(schema: &str, change: &str, application: &str) -> (Project, Run) {
    let (project, twin) = (wal_project(schema), wal_project(schema));
    let run = failed_after(&project, change);
    for database in [&project, &twin] {
        database.given(&format!("PRAGMA foreign_keys = ON; {application}"));
    }
    let run = run
        .finish()
        .ends(1, "rolled-back")
        .failed_at("2_fail.sql:2");
    let (wanted, found) = (
        twin.db.dump_without_rowids(),
        project.db.dump_without_rowids(),
    );
    if let Some(difference) = wanted.content_difference(&found) {
        panic!("{change}\n{difference}\nafter {run}");
    }
    (project, run)
}

fn conflicts(run: &Run) -> u64 {
    let entries = run.report["conflicts"].as_array().into_iter().flatten();
    entries.map(|entry| entry["rows"].as_u64().unwrap()).sum()
}

/// Whether the application could write at the end of each of the run's snapshots.
fn is_tracked(schema: &str, change: &str) -> bool {
    let project = wal_project(schema);
    project
        .file("1_change.sql", change)
        .file("2_fail.sql", FAILURE);
    let mut run = project.cli("up").stepped();
    let mut refusals = Vec::new();
    while let Some(point) = run.step() {
        if point.starts_with("after-snapshot") {
            let write = "PRAGMA busy_timeout = 0; UPDATE item SET price = 41 WHERE id = 4;";
            refusals.push(project.db.try_sql(write).err());
        }
    }
    run.finish()
        .ends(1, "rolled-back")
        .failed_at("2_fail.sql:2");
    assert!(!refusals.is_empty(), "{change}");
    for refusal in refusals.iter().flatten() {
        assert!(refusal.contains("locked"), "{refusal}");
    }
    refusals.iter().all(Option::is_none)
}

const SHOP: &str = "
    CREATE TABLE item (id INTEGER PRIMARY KEY, code TEXT UNIQUE, price REAL, note);
    CREATE TABLE part (item INT REFERENCES item ON DELETE CASCADE ON UPDATE CASCADE, name TEXT COLLATE NOCASE,
        size, PRIMARY KEY (item, name)) WITHOUT ROWID;
    CREATE TABLE tag (name TEXT PRIMARY KEY, uses INT NOT NULL DEFAULT 0, twice AS (uses * 2) STORED);
    CREATE UNIQUE INDEX one_cheap ON item (note COLLATE NOCASE) WHERE price < 2;
    CREATE TRIGGER counted AFTER DELETE ON part BEGIN UPDATE tag SET uses = uses + 1 WHERE name = 'gone'; END;
    INSERT INTO item VALUES (1, 'a', 1, 'x'), (2, 'b', 2.5, 1.0), (3, 'c', 3, x'00'), (4, 'd', 4, '1');
    INSERT INTO part VALUES (1, 'bolt', 1), (1, 'Nut', 1.0), (2, 'bolt', '1'), (4, 'pin', NULL);
    INSERT INTO tag (name) VALUES ('gone'), ('new'), ('old');";

const SHOPPER: &str = "
    UPDATE item SET price = 40 WHERE id = 4; INSERT INTO item (id, code, price) VALUES (50, 'z', 9);
    INSERT INTO part VALUES (50, 'cog', 2); UPDATE part SET size = 7 WHERE item = 4;
    INSERT INTO tag (name) VALUES ('later'); DELETE FROM tag WHERE name = 'old';";

#[test]
fn tracking_sees_every_way_in_which_a_row_changes() {
    for change in [
        "UPDATE item SET note = 5 WHERE id > 1; UPDATE item SET note = 6 WHERE id > 1;",
        "DELETE FROM item WHERE id < 3;",
        "UPDATE item SET id = id + 10 WHERE id = 1; UPDATE item SET rowid = 1 WHERE id = 2;",
        "UPDATE part SET name = upper(name) WHERE item = 1; UPDATE part SET name = 'x' WHERE item = 2;",
        "INSERT INTO item (code) VALUES ('e'); UPDATE item SET price = 7 WHERE code = 'e';",
        "INSERT INTO item VALUES (7, 'e', 3, 0); DELETE FROM item WHERE id IN (3, 7);",
        "REPLACE INTO item VALUES (2, 'c', 1, 'X');",
        "UPDATE OR REPLACE item SET code = 'a', id = 2 WHERE id = 3;",
        "INSERT OR REPLACE INTO part VALUES (1, 'NUT', 9);",
        "UPDATE OR IGNORE item SET id = id + 1 WHERE id < 4; INSERT OR IGNORE INTO item (id) VALUES (1), (9);",
        "INSERT INTO item VALUES (8, 'a', 8, 8) ON CONFLICT (code) DO UPDATE SET price = 8 RETURNING id;",
        "UPDATE item SET code = NULL WHERE id = 1; UPDATE item SET code = 'a' WHERE id = 2; UPDATE item SET code = 'b' WHERE id = 1;",
        "SAVEPOINT s; DELETE FROM item; ROLLBACK TO s; UPDATE item SET price = 0.5 WHERE id = 2; RELEASE s;",
        "UPDATE tag SET uses = 3, rowid = 77 WHERE name = 'new';",
        "CREATE TABLE a (n); ALTER TABLE a RENAME TO b; UPDATE item SET price = 5 WHERE id = 3;",
        "CREATE TEMP TABLE ids AS SELECT 3 AS id; DELETE FROM item WHERE id IN ids;",
        "-- batch: repeat\nUPDATE item SET code = upper(code) WHERE id = (SELECT min(id) FROM item WHERE code <> upper(code));",
        "-- no-transaction\nPRAGMA synchronous = OFF; PRAGMA temp_store = MEMORY; DELETE FROM item WHERE id = 1;",
    ] {
        let (_, run) = beside(SHOP, change, SHOPPER);
        assert_eq!(conflicts(&run), 0, "{change}: {run}");
        assert!(is_tracked(SHOP, change), "{change}");
    }
}

#[test]
fn what_triggers_would_miss_is_held_and_undone_by_rows_all_the_same() {
    for change in [
        "ALTER TABLE item ADD COLUMN slug; UPDATE item SET slug = code, note = 2 WHERE id = 3;",
        "ALTER TABLE tag DROP COLUMN twice; UPDATE tag SET uses = 4 WHERE name = 'new';",
        "UPDATE item SET note = total_changes() WHERE id = 3;",
        "CREATE TEMP TRIGGER t AFTER INSERT ON item BEGIN UPDATE item SET price = 6 WHERE id = new.id; END;
         INSERT INTO item (id) VALUES (9);",
        "CREATE UNIQUE INDEX by_price ON item (price); REPLACE INTO item VALUES (9, 'e', 3, 0);",
        "BEGIN; DELETE FROM item; ROLLBACK; BEGIN; DELETE FROM item WHERE id = 1; COMMIT;",
        "-- no-transaction\nSAVEPOINT a; DELETE FROM item WHERE id = 2; RELEASE a; DELETE FROM item WHERE id = 3;",
        "CREATE TABLE fresh (id INTEGER PRIMARY KEY, code VARCHAR(9), price TEXT, note);
         INSERT INTO fresh SELECT id, 'same', price, note FROM item; DROP TABLE item; ALTER TABLE fresh RENAME TO item;",
    ] {
        let (_, run) = beside(SHOP, change, SHOPPER);
        assert_eq!(conflicts(&run), 0, "{change}: {run}");
        assert!(!is_tracked(SHOP, change), "{change}");
    }
}

#[test]
fn the_applications_triggers_neither_hide_a_change_nor_fire_for_the_undo() {
    let schema = "
        CREATE TABLE t (id INTEGER PRIMARY KEY, n INT, edits INT DEFAULT 0);
        CREATE TRIGGER spare BEFORE DELETE ON t WHEN old.id = 1 BEGIN SELECT RAISE(IGNORE); END;
        CREATE TRIGGER stamp AFTER INSERT ON t BEGIN UPDATE t SET n = n + 1 WHERE id = new.id; SELECT RAISE(IGNORE); END;
        CREATE TRIGGER edited AFTER UPDATE OF n ON t BEGIN UPDATE t SET edits = edits + 1 WHERE id = new.id; END;
        INSERT INTO t (id, n) VALUES (1, 0), (2, 0), (3, 0), (4, 0);";
    let change = "DELETE FROM t WHERE id < 3; INSERT INTO t (id, n) VALUES (9, 0); UPDATE t SET n = 5 WHERE id = 3;";
    beside(schema, change, "UPDATE t SET n = 8 WHERE id = 4;");
}

#[test]
fn values_come_back_in_their_storage_class() {
    for (encoding, table) in [
        (
            "UTF-8",
            "(id INTEGER PRIMARY KEY, v, s TEXT COLLATE NOCASE, r REAL, n INT)",
        ),
        (
            "UTF-16be",
            "(id INT PRIMARY KEY, v ANY, s TEXT COLLATE RTRIM, r REAL, n INT) STRICT",
        ),
    ] {
        let schema = format!(
            "CREATE TABLE t {table};
             INSERT INTO t VALUES (1, 1, 'a', 1, 0), (2, 1.0, 'b ', 2, 0), (3, '1', 'é', 0.1, 0), (4, x'31', '', 1e300, 0);"
        );
        let project = project(&format!("PRAGMA encoding = '{encoding}'; {schema}"));
        let query = "SELECT quote(v), hex(s), quote(r) FROM t ORDER BY id";
        let before = project.db.sql(query);
        let change = "UPDATE t SET v = iif(id = 1, 1.0, 1), s = upper(rtrim(s)), r = r * 2;";
        let run = failed_after(&project, change);
        project.given("UPDATE t SET n = 1;");
        assert_eq!(conflicts(&run.finish().ends(1, "rolled-back")), 0);
        assert_eq!(project.db.sql(query), before, "{table}");
        assert_eq!(project.db.value("SELECT sum(n) FROM t"), "4");
    }
}

#[test]
fn each_kind_of_constraint_makes_a_conflict_and_never_replaces_a_row() {
    for (table, index, application) in [
        (
            "s TEXT UNIQUE ON CONFLICT REPLACE, n",
            "",
            "INSERT INTO t VALUES (2, 'a', 0);",
        ),
        (
            "s TEXT, n, CONSTRAINT u UNIQUE (s COLLATE NOCASE DESC) CHECK (1)",
            "",
            "INSERT INTO t VALUES (2, 'A', 0);",
        ),
        (
            "s, n",
            "CREATE UNIQUE INDEX u ON t (upper(s) /* , */) WHERE t.n < .5;",
            "INSERT INTO t VALUES (2, 'A', 0);",
        ),
        (
            "s, n, [end] AS (upper(s)) UNIQUE",
            "",
            "INSERT INTO t VALUES (2, 'A', 0);",
        ),
        (
            "s, n DEFAULT -1.e-5 CHECK (t.n < .5 OR s <> 'a' -- why\n)",
            "",
            "UPDATE t SET n = 1;",
        ),
    ] {
        let project = wal_project(&format!(
            "CREATE TABLE t (id INTEGER PRIMARY KEY, {table}); {index} INSERT INTO t VALUES (1, 'a', 0);"
        ));
        let run = failed_after(&project, "UPDATE t SET s = 'b';");
        let wanted = project.given(application).db.sql("SELECT * FROM t");
        let run = run.finish().ends(1, "rolled-back");
        assert_eq!(conflicts(&run), 1, "{table}: {run}");
        assert_eq!(project.db.sql("SELECT * FROM t"), wanted, "{table}");
        assert_eq!(project.db.value("PRAGMA integrity_check"), "ok");

        let saved = project.restore_elsewhere(run.each("conflicts", "path")[0].as_ref());
        assert_eq!(saved.value("SELECT s FROM t_before"), "a");
    }
}

#[test]
fn odd_definitions_are_read_as_sqlite_reads_them() {
    for table in [
        "(k INTEGER PRIMARY KEY DESC, n, rowid TEXT DEFAULT \"r\", end DEFAULT word, 'x y' DEFAULT x'00')",
        "(k TEXT, n DECIMAL(9, 2), PRIMARY KEY (k COLLATE NOCASE DESC)) WITHOUT ROWID",
        "(k TEXT NOT NULL UNIQUE COLLATE NOCASE, n, g INT GENERATED ALWAYS AS (n ->> '$') VIRTUAL, \"a\"\"b\" DEFAULT +1.)",
        "(k INTEGER, n CHECK (n IS NOT \"text\" AND rowid > 0), m REFERENCES t ON DELETE SET DEFAULT, CONSTRAINT [primary] PRIMARY KEY (k AUTOINCREMENT))",
    ] {
        let schema = format!(
            "CREATE TABLE t {table}; INSERT INTO t (k, n) VALUES (1, 1), (2, 2), (3, 3), (4, 4);"
        );
        let change = "UPDATE t SET n = 4 WHERE k = 1; DELETE FROM t WHERE k = 2; INSERT INTO t (k) VALUES (7);";
        for change in [
            change.into(),
            format!("{change} ALTER TABLE t DROP COLUMN spare;"),
        ] {
            let schema = schema.replacen(", n", ", spare DEFAULT - .5, n", 1);
            let (_, run) = beside(
                &schema,
                &change,
                "DELETE FROM t WHERE k = 3; INSERT INTO t (k, n) VALUES (9, 4);",
            );
            assert_eq!(conflicts(&run), 0, "{table}: {run}");
        }
    }
}

#[test]
fn a_rebuild_outside_a_transaction_keeps_the_applications_rows() {
    let change = "-- no-transaction
        CREATE TABLE fresh (name TEXT PRIMARY KEY, uses INT DEFAULT 0);
        INSERT INTO fresh SELECT name, uses FROM tag; DROP TABLE tag;
        PRAGMA legacy_alter_table = ON; ALTER TABLE fresh RENAME TO tag;";
    beside(SHOP, change, SHOPPER);
}

#[test]
fn a_deleted_row_gets_another_rowid_if_its_own_is_taken() {
    let schema =
        "CREATE TABLE t (name TEXT PRIMARY KEY); INSERT INTO t VALUES ('a'), ('b'), ('c');";
    let (project, run) = beside(
        schema,
        "DELETE FROM t WHERE name > 'a';",
        "INSERT INTO t VALUES ('d');",
    );
    assert_eq!(conflicts(&run), 0);
    let kept = project
        .db
        .sql("SELECT rowid || name FROM t WHERE name <> 'b' ORDER BY rowid");
    assert_eq!(kept, ["1a", "2d", "3c"]);
}

#[test]
fn tracking_does_not_show_in_what_the_file_reads() {
    let project = wal_project(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, n); INSERT INTO t VALUES (1, 0), (2, 0);",
    );
    project.file(
        "1_a.sql",
        "INSERT INTO t VALUES (7, 0); UPDATE t SET n = 1; INSERT INTO t VALUES (20, changes() || ' ' || last_insert_rowid());",
    );
    project.file("2_b.sql", "-- no-transaction\nVACUUM;");
    project.file(
        "3_c.sql",
        "INSERT INTO t SELECT 21, count(*) FROM sqlite_temp_schema; INSERT INTO t SELECT 22, count(*) FROM pragma_database_list WHERE seq > 1;",
    );
    project.file("4_d.sql", "-- no-transaction\nSELECT 1;");
    project.cli("up").run().ends(0, "applied");
    assert_eq!(
        project.db.sql("SELECT n FROM t WHERE id >= 20"),
        ["3 7", "0", "0"]
    );
}

#[test]
fn the_start_after_a_crash_merges_and_leaves_no_scratch_file() {
    for point in ["after-capture", "after-commit", "after-revert"] {
        let (project, twin) = (wal_project(SHOP), wal_project(SHOP));
        project
            .file("1_change.sql", "DELETE FROM item WHERE id < 3;")
            .file("2_fail.sql", FAILURE);
        project.cli("up").stepped().reach(point).kill();
        project
            .given(SHOPPER)
            .cli("up")
            .arg("--retry")
            .run()
            .ends(1, "rolled-back");
        let wanted = twin.given(SHOPPER).db.dump_without_rowids();
        assert_eq!(
            wanted.content_difference(&project.db.dump_without_rowids()),
            None,
            "{point}"
        );
        for entry in std::fs::read_dir(project.db.path().parent().unwrap()).unwrap() {
            let name = entry.unwrap().file_name();
            assert!(!name.to_string_lossy().contains("scratch"), "{name:?}");
        }
    }
}

#[test]
fn a_statement_that_rolls_back_under_the_lock_spoils_no_earlier_stage() {
    let project = wal_project(SHOP);
    project.file("1_a.sql", "DELETE FROM item WHERE id = 1;").file(
        "2_b.sql",
        "BEGIN; ROLLBACK; DELETE FROM item WHERE id = 2; INSERT OR ROLLBACK INTO item (id) VALUES (3);",
    );
    let run = project.cli("up").stepped().reach("before-undo");
    project.given(SHOPPER);
    run.finish().ends(1, "rolled-back");
    let twin = wal_project(SHOP);
    let wanted = twin.given(SHOPPER).db.dump_without_rowids();
    assert_eq!(
        wanted.content_difference(&project.db.dump_without_rowids()),
        None
    );
}

#[test]
fn a_statement_that_ends_the_lock_is_named() {
    let project = wal_project(SHOP);
    project.file(
        "1_a.sql",
        "-- no-transaction\nBEGIN; ROLLBACK;\nVACUUM;\nDELETE FROM item;",
    );
    let run = project.cli("up").run().ends(0, "applied");
    run.mentions("the statement on line 3 cannot run inside a transaction");
}

#[test]
fn an_application_that_does_not_enforce_a_foreign_key_may_go_on_breaking_it() {
    let schema = "CREATE TABLE shelf (id INTEGER PRIMARY KEY);
        CREATE TABLE book (id INTEGER PRIMARY KEY, shelf INT REFERENCES shelf, title TEXT);
        INSERT INTO book VALUES (1, 7, 'old');";
    let application = "PRAGMA foreign_keys = OFF; INSERT INTO book VALUES (2, 8, 'new');";
    beside(schema, "UPDATE book SET title = 'changed';", application);
}
