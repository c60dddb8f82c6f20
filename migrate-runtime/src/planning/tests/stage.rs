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

#[test]
fn mysql_has_a_transaction_only_for_a_file_that_changes_no_schema() {
    check(
        MySql,
        true,
        &[
            (&[UPDATE, UPDATE], "[a] [b]"),
            (&[CREATE, UPDATE], "a [b]"),
            (&["DELETE FROM t; ALTER TABLE t ADD m INT;"], "aa"),
            (&["TRUNCATE TABLE t;"], "a"),
            (&["-- batch: repeat\nDELETE FROM t LIMIT 5;"], "a"),
        ],
    );
}

#[test]
fn postgres_isolates_destructive_statements_of_a_file_without_a_transaction() {
    let file = |sql: &str| format!("-- no-transaction\n{sql}");
    let mixed = file("SELECT 1; INSERT INTO t VALUES (1); DELETE FROM t; DROP TABLE u; VACUUM;");
    check(
        Postgres,
        true,
        &[
            (&[&mixed], "aa [a] [a] a"),
            (&[UPDATE, &file(UPDATE), UPDATE], "[a] [b] [c]"),
            (
                &[&file(&UPDATE.repeat(8))],
                "[a] [a] [a] [a] [a] [a] [a] [a]",
            ),
            (&[&file(&UPDATE.repeat(9))], "aaaaaaaaa"),
            // These commit by themselves, or may.
            (&[&file("BEGIN; DELETE FROM t; COMMIT;")], "aaa"),
            (&[&file("DO $$ BEGIN DELETE FROM t; END $$;")], "a"),
        ],
    );
    check(Postgres, false, &[(&[&mixed], "aaaaa")]);
    check(Sqlite, true, &[(&[&mixed], "aaaaa")]);
}
