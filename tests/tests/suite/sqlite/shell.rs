//! A file means what it means under the `sqlite3` shell.

use migrate_tests::Expect;

use super::project;

/// Runs the files with the product and with the shell, and compares what `query` gives.
#[track_caller]
fn check(given: &str, files: &[&str], query: &str) {
    let (ours, theirs) = (project(given), project(given));
    for (number, file) in files.iter().enumerate() {
        ours.file(&format!("{}_file.sql", number + 1), file);
        theirs.given(file);
    }
    ours.check(Expect::Applied);
    let expected = theirs.db.sql(query);
    assert!(!expected.is_empty());
    assert_eq!(ours.db.sql(query), expected);
}

#[test]
fn math_functions_give_the_same_values() {
    let unary = "ceil ceiling floor trunc ln log2 exp sqrt radians degrees sin cos tan asin acos atan sinh cosh tanh \
        asinh acosh atanh";
    let mut calls: Vec<_> = unary.split(' ').map(|name| format!("{name}(x)")).collect();
    calls.extend(["pow", "power", "mod", "atan2", "log"].map(|name| format!("{name}(3, x)")));
    // Older shells round the common logarithm differently.
    calls.extend(["round(log(x), 9)", "round(log10(x), 9)", "pi()"].map(String::from));
    check(
        "CREATE TABLE input (x); INSERT INTO input VALUES (2.5), (-2.5), (0.3), (0), (7), ('4'), ('a'), (NULL);",
        &[&format!(
            "CREATE TABLE t AS SELECT {} FROM input; CREATE INDEX whole ON input (floor(x));",
            calls.join(", ")
        )],
        "SELECT * FROM t; PRAGMA integrity_check;",
    );
}

#[test]
fn generate_series_and_regexp_work() {
    check(
        "",
        &["CREATE TABLE t AS SELECT a.value * 100 + b.value AS n
           FROM generate_series(1, 9, 4) a, generate_series(a.value, 6) b WHERE b.value REGEXP '^[1-5]$';
           INSERT INTO t SELECT value FROM generate_series(1, NULL);
           INSERT INTO t SELECT value FROM generate_series(7) LIMIT 2;"],
        "SELECT n FROM t ORDER BY n",
    );
}

#[test]
fn an_attachment_ends_with_its_file() {
    check(
        "CREATE TABLE memo (n); INSERT INTO memo VALUES (0);",
        &[
            "ATTACH ':memory:' AS old; CREATE TABLE old.t (n); UPDATE memo SET n = 1;",
            "ATTACH ':memory:' AS old; INSERT INTO memo SELECT count(*) FROM old.sqlite_schema;",
        ],
        "SELECT n FROM memo",
    );
}

#[test]
fn a_run_is_undone_across_the_commit_that_an_attachment_takes() {
    let side = project("CREATE TABLE t (n); INSERT INTO t VALUES (5);");
    let project = project("CREATE TABLE memo (n); INSERT INTO memo VALUES (0);");
    let path = side.db.path().display();
    project
        .file(
            "1_a.sql",
            format!("ATTACH '{path}' AS old; UPDATE memo SET n = (SELECT n FROM old.t);"),
        )
        .file("2_b.sql", "DROP TABLE IF EXISTS t; SELECT * FROM missing;");
    project.check(Expect::Undone);
    assert_eq!(side.db.value("SELECT n FROM t"), "5");
}

#[test]
fn writes_to_an_attachment_in_memory_leave_nothing_to_undo() {
    for file in [":memory:", ""] {
        let project = project("CREATE TABLE t (n); INSERT INTO t VALUES (1);");
        project.file(
            "1_a.sql",
            format!(
                "-- no-transaction
                 ATTACH '{file}' AS work; CREATE TABLE work.old AS SELECT * FROM t;
                 UPDATE work.old SET n = n + 5; DELETE FROM t; INSERT INTO t SELECT n FROM work.old;
                 DETACH work; SELECT * FROM missing;"
            ),
        );
        project.check(Expect::Undone).mentions("missing");
        assert_eq!(project.db.value("SELECT n FROM t"), "1");
    }
}

#[test]
fn the_journal_does_not_show_in_last_insert_rowid_or_changes() {
    check(
        "CREATE TABLE a (id INTEGER PRIMARY KEY); CREATE TABLE b (id, n); INSERT INTO a VALUES (1);",
        &["-- no-transaction
           INSERT INTO a VALUES (700), (701), (702);
           INSERT INTO b VALUES (last_insert_rowid(), changes());"],
        "SELECT * FROM b",
    );
}

#[test]
fn a_setting_of_the_file_that_is_not_undone_is_reported() {
    let project = project("CREATE TABLE t (n);");
    project.file(
        "1_a.sql",
        "-- no-transaction\nPRAGMA journal_mode = WAL; SELECT * FROM missing;",
    );
    project
        .check(Expect::Undone)
        .mentions("`PRAGMA journal_mode` was delete");
}
