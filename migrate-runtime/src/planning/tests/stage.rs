use migrate_plan::Dialect::{self, MySql, Postgres, Sqlite};

use super::fixtures::{plan, stages};

const UPDATE: &str = "UPDATE t SET n = 1;";
const CREATE: &str = "CREATE TABLE u (n INT);";

/// Each statement is the letter of its file. Brackets are a transaction, and a space parts stages.
#[track_caller]
fn check(dialect: Dialect, takes_snapshots: bool, cases: &[(&[&str], &str)]) {
    for (files, expected) in cases {
        let plan = plan(dialect, files);
        let mut pictures = Vec::new();
        for stage in stages(&plan, takes_snapshots) {
            let mut letters = String::new();
            for part in &stage.parts {
                letters += &["a", "b", "c"][part.number].repeat(part.statements().len());
            }
            pictures.push(if stage.atomic {
                format!("[{letters}]")
            } else {
                letters
            });
        }
        assert_eq!(pictures.join(" "), *expected, "{dialect}: {files:?}");
    }
}

#[test]
fn files_share_a_transaction_unless_one_cannot() {
    let batch = "DELETE FROM u;\n-- batch: repeat\nDELETE FROM t WHERE n = 1;\nDELETE FROM u;";
    let cases: &[(&[&str], &str)] = &[
        (&[CREATE, UPDATE, UPDATE], "[abc]"),
        (&[CREATE, "-- Nothing to do.\n", UPDATE], "[ac]"),
        (
            &[CREATE, "-- no-transaction\nSELECT 1; SELECT 2;", UPDATE],
            "[a] bb [c]",
        ),
        (&[CREATE, "VACUUM;", UPDATE], "[a] b [c]"),
        (
            &[CREATE, "BEGIN; DELETE FROM t; ROLLBACK;", UPDATE],
            "[a] bbb [c]",
        ),
        (&[CREATE, batch, UPDATE], "[ab] b [bc]"),
    ];
    check(Sqlite, true, cases);
    check(Postgres, true, cases);
}

#[test]
fn a_commit_ends_a_stage_only_where_later_statements_can_tell() {
    let files = ["BEGIN; DELETE FROM t; COMMIT; DELETE FROM u;", UPDATE];
    check(Sqlite, true, &[(&files, "[aaaab]")]);
    check(Postgres, true, &[(&files, "[aaa] [ab]")]);
}

#[test]
fn postgres_commits_around_what_needs_it() {
    check(
        Postgres,
        true,
        &[
            (
                &[CREATE, "ALTER TYPE mood ADD VALUE 'glad';", UPDATE],
                "[ab] [c]",
            ),
            (
                &[CREATE, "ALTER TABLE t VALIDATE CONSTRAINT k;", UPDATE],
                "[a] [bc]",
            ),
            (
                &[CREATE, "SET CONSTRAINTS ALL DEFERRED;", UPDATE],
                "[ab] [c]",
            ),
        ],
    );
}

/// Each of `cases` is one file.
#[track_caller]
fn check_mysql(cases: &[(&str, &str)]) {
    for (file, expected) in cases {
        check(MySql, true, &[(&[file], expected)]);
    }
}

#[test]
fn mysql_gives_row_statements_transactions_of_their_own() {
    let mixed =
        "ALTER TABLE t ADD m INT; SET @n = 1; UPDATE t SET m = @n; DELETE FROM u; DROP VIEW v;";
    check(MySql, false, &[(&[mixed], "aaaaa")]);
    check(
        MySql,
        true,
        &[(&[UPDATE, UPDATE], "[a] [b]"), (&[CREATE, UPDATE], "a [b]")],
    );
    check_mysql(&[
        (mixed, "aa [aa] a"),
        (
            "-- no-transaction\nDELETE FROM t; DELETE FROM u;",
            "[a] [a]",
        ),
        ("DELETE FROM t; CALL p(); DELETE FROM u;", "[a] [a] [a]"),
        ("DO 1;\n-- batch: repeat\nDELETE FROM t LIMIT 5;", "a a"),
        ("SET sql_log_bin = 0; DELETE FROM t;", "a a"),
    ]);
}

#[test]
fn mysql_holds_from_the_copy_of_rows_to_their_destruction() {
    let copy = "CREATE TABLE u LIKE t; INSERT INTO u SELECT * FROM t;";
    let swap = "RENAME TABLE t TO old, u TO t;";
    check_mysql(&[
        (
            &format!("{copy} {swap} DROP TABLE old; {UPDATE}"),
            "a aaa [a]",
        ),
        (
            &format!("{copy} DROP TABLE t; RENAME TABLE u TO t;"),
            "a aaa",
        ),
        (
            &format!("{copy} {swap} {UPDATE} DROP TABLE old;"),
            "a aa [a] a",
        ),
        (
            "ALTER TABLE t ADD m INT; UPDATE t SET m = n; ALTER TABLE t DROP n;",
            "a aa",
        ),
        (
            "TRUNCATE t; INSERT INTO t VALUES (1); DELETE FROM u;",
            "aa [a]",
        ),
        // The lock forbids creating a table, and using one name twice.
        (
            &format!("{UPDATE} {CREATE} ALTER TABLE t DROP n;"),
            "[a] a a",
        ),
        (
            "INSERT INTO t SELECT * FROM t; ALTER TABLE t DROP n;",
            "[a] a",
        ),
    ]);
}

#[test]
fn mysql_cuts_no_file_where_that_would_change_its_meaning() {
    check_mysql(&[
        ("BEGIN; DELETE FROM t; ROLLBACK; DELETE FROM u;", "aaa [a]"),
        (
            "BEGIN; DELETE FROM t; CREATE TABLE u (n INT); COMMIT;",
            "[aa] aa",
        ),
        (
            "SET autocommit = 0; DELETE FROM t; DELETE FROM u; ROLLBACK;",
            "a aaa",
        ),
        (
            "LOCK TABLES t WRITE; DELETE FROM t; UNLOCK TABLES; DELETE FROM u;",
            "aaa [a]",
        ),
        ("DELETE FROM t; CREATE TABLE u SELECT ROW_COUNT();", "aa"),
    ]);
}

#[test]
fn row_changes_in_a_file_without_a_transaction_are_isolated() {
    let file = |sql: &str| format!("-- no-transaction\n{sql}");
    let mixed = file("SELECT 1; INSERT INTO t VALUES (1); DELETE FROM t; DROP TABLE u; VACUUM;");
    let cases: &[(&[&str], &str)] = &[
        (&[&mixed], "a [a] [a] [a] a"),
        (&[UPDATE, &file(UPDATE), UPDATE], "[a] [b] [c]"),
        (&[&file(&UPDATE.repeat(64))], &["[a]"; 64].join(" ")),
        (
            &[&file(&UPDATE.repeat(65))],
            &format!("[{}]", "a".repeat(65)),
        ),
        (&[&file("BEGIN; DELETE FROM t; COMMIT;")], "[aaa]"),
    ];
    check(Postgres, true, cases);
    check(Sqlite, true, cases);
    check(Postgres, false, &[(&[&mixed], "aaaaa")]);
    let block = file("DO $$ BEGIN DELETE FROM t; END $$;");
    check(Postgres, true, &[(&[&block], "[a]")]);
}
