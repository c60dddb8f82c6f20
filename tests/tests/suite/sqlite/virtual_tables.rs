//! Full-text and R-tree tables beside an application that writes to them.

use migrate_tests::{Expect, Project, Run};

use super::live::{FAILURE, failed_after, wal_project};

const NOTES: &str = "
    CREATE TABLE note (id INTEGER PRIMARY KEY, title TEXT, body TEXT);
    INSERT INTO note VALUES (1, 'apple', 'red'), (2, 'banana', 'yellow'), (3, 'cherry', 'dark');";

const FTS5_INDEX: &str = "
    CREATE VIRTUAL TABLE words USING fts5(title, body, content = 'note', content_rowid = id);
    INSERT INTO words (words) VALUES ('rebuild');
    CREATE TRIGGER added AFTER INSERT ON note BEGIN
        INSERT INTO words (rowid, title, body) VALUES (new.id, new.title, new.body); END;
    CREATE TRIGGER removed AFTER DELETE ON note BEGIN
        INSERT INTO words (words, rowid, title, body) VALUES ('delete', old.id, old.title, old.body); END;
    CREATE TRIGGER edited AFTER UPDATE ON note BEGIN
        INSERT INTO words (words, rowid, title, body) VALUES ('delete', old.id, old.title, old.body);
        INSERT INTO words (rowid, title, body) VALUES (new.id, new.title, new.body); END;";

const FTS4_INDEX: &str = "
    CREATE VIRTUAL TABLE words USING fts4(content=\"note\", title, body);
    INSERT INTO words (words) VALUES ('rebuild');
    CREATE TRIGGER added AFTER INSERT ON note BEGIN
        INSERT INTO words (docid, title, body) VALUES (new.id, new.title, new.body); END;
    CREATE TRIGGER removed BEFORE DELETE ON note BEGIN DELETE FROM words WHERE docid = old.id; END;
    CREATE TRIGGER editing BEFORE UPDATE ON note BEGIN DELETE FROM words WHERE docid = old.id; END;
    CREATE TRIGGER edited AFTER UPDATE ON note BEGIN
        INSERT INTO words (docid, title, body) VALUES (new.id, new.title, new.body); END;";

fn mirror(module: &str) -> String {
    format!(
        "CREATE VIRTUAL TABLE words USING {module}(title, body);
         INSERT INTO words (rowid, title, body) SELECT * FROM note;
         CREATE TRIGGER added AFTER INSERT ON note BEGIN
             INSERT INTO words (rowid, title, body) VALUES (new.id, new.title, new.body); END;
         CREATE TRIGGER removed AFTER DELETE ON note BEGIN DELETE FROM words WHERE rowid = old.id; END;
         CREATE TRIGGER edited AFTER UPDATE ON note BEGIN
             UPDATE words SET title = new.title, body = new.body WHERE rowid = old.id; END;"
    )
}

const CHANGE: &str =
    "UPDATE note SET title = 'changed' WHERE id = 1; DELETE FROM note WHERE id = 2;";
const WRITER: &str = "UPDATE note SET body = 'green' WHERE id = 1; DELETE FROM note WHERE id = 3;
    INSERT INTO note VALUES (4, 'date', 'brown');";

#[track_caller]
fn undo(schema: &str, change: &str, application: &str) -> (Project, Run) {
    let project = wal_project(schema);
    let run = failed_after(&project, change);
    project.given(application);
    (project, run.finish().ends(1, "rolled-back"))
}

/// Each word that the index finds, with its row.
fn found(project: &Project) -> Vec<String> {
    let words = "apple red green banana cherry date changed".split(' ');
    let search = |word| format!("SELECT '{word} ' || rowid FROM words WHERE words MATCH '{word}';");
    project.db.sql(&words.map(search).collect::<String>())
}

#[test]
fn a_full_text_index_agrees_with_the_merged_table() {
    for index in [
        FTS5_INDEX.into(),
        FTS4_INDEX.into(),
        mirror("fts5"),
        mirror("fts4"),
    ] {
        let (project, run) = undo(&format!("{NOTES} {index}"), CHANGE, WRITER);
        assert_eq!(
            found(&project),
            ["apple 1", "green 1", "banana 2", "date 4"],
            "{index}"
        );
        project.given("INSERT INTO words (words) VALUES ('integrity-check');");
        assert_eq!(run.each("rescue_copies", "path"), [""; 0], "{run}");
    }
}

#[test]
fn an_index_that_the_run_dropped_or_cut_off_gets_the_later_rows() {
    let cut_off = "DROP TRIGGER added; DROP TRIGGER removed; DROP TRIGGER edited;";
    for change in [cut_off.into(), format!("{cut_off} DROP TABLE words;")] {
        let (project, _) = undo(&format!("{NOTES} {FTS5_INDEX}"), &change, WRITER);
        assert_eq!(
            found(&project),
            ["apple 1", "green 1", "banana 2", "date 4"],
            "{change}"
        );
        project.given("INSERT INTO words (words, rank) VALUES ('integrity-check', 1);");
    }
}

#[test]
fn with_no_writer_an_index_comes_back_byte_for_byte() {
    for index in [FTS5_INDEX.into(), mirror("fts5")] {
        wal_project(&format!("{NOTES} {index}"))
            .file("1_change.sql", CHANGE)
            .file("2_fail.sql", FAILURE)
            .check(Expect::Undone);
    }
}

#[test]
fn an_index_of_only_some_rows_is_not_rebuilt_but_named() {
    let index = FTS5_INDEX.replace("INSERT ON note", "INSERT ON note WHEN new.body <> 'brown'");
    let (project, run) = undo(&format!("{NOTES} {index}"), CHANGE, WRITER);
    run.mentions("the full-text index `words` may lack");
    assert!(!found(&project).contains(&"date 4".into()));
}

#[test]
fn an_r_tree_keeps_the_applications_boxes() {
    let (project, run) = undo(
        "CREATE VIRTUAL TABLE area USING rtree(id, x0, x1, y0, y1, +name);
         INSERT INTO area VALUES (1, 0, 1, 0, 1, 'a'), (2, 5, 6, 5, 6, 'b'), (3, 7, 8, 7, 8, 'c'), (4, 8, 9, 8, 9, 'd');",
        "UPDATE area SET x0 = x0 - 4, x1 = x1 - 4 WHERE id < 3; DELETE FROM area WHERE id = 3;",
        "UPDATE area SET y1 = 2 WHERE id = 1; UPDATE area SET x1 = 3 WHERE id = 2;
         DELETE FROM area WHERE id = 4; INSERT INTO area VALUES (5, 0, 0, 0, 0, 'e');",
    );
    run.mentions("over the run's changes in 1 row of `area`");
    assert_eq!(
        project.db.sql(
            "SELECT format('%d %g %g %g %s', id, x0, x1, y1, name) FROM area ORDER BY id; SELECT rtreecheck('area');"
        ),
        ["1 0 1 2 a", "2 1 3 6 b", "3 7 8 8 c", "5 0 0 0 e", "ok"]
    );
}

#[test]
fn an_index_without_content_goes_back_whole_and_is_saved() {
    let (project, run) = undo(
        "CREATE VIRTUAL TABLE words USING fts5(body, content = ''); INSERT INTO words (rowid, body) VALUES (1, 'apple');",
        "INSERT INTO words (rowid, body) VALUES (2, 'changed');",
        "INSERT INTO words (rowid, body) VALUES (4, 'date');",
    );
    assert_eq!(found(&project), ["apple 1"]);
    assert_eq!(
        run.each("rescue_copies", "application_writes"),
        ["yes"],
        "{run}"
    );
}
