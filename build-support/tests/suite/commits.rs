//! Where a file is cut into transactions, and the other facts that the plan carries for the runner.

use super::{LEGACY, check, rendered, script};

const NONE: [usize; 0] = [];
const ADD: &str = "ALTER TYPE mood ADD VALUE 'calm';";
const VALIDATE: &str = "ALTER TABLE t VALIDATE CONSTRAINT k;";
const NOT_VALID: &str = "ALTER TABLE t ADD CONSTRAINT k CHECK (n > 0) NOT VALID;";
const BATCH: &str = "\n-- batch: repeat\nUPDATE t SET n = 1 WHERE n IS NULL;";

/// Each holds something that a commit ends, and that cannot be made to outlast one.
const HOLDERS: [&str; 11] = [
    "LOCK TABLE t;",
    "SAVEPOINT s;",
    "SELECT * FROM t FOR UPDATE;",
    "SELECT pg_advisory_xact_lock(1);",
    "SELECT set_config('search_path', 'a', true);",
    "SET CONSTRAINTS ALL DEFERRED;",
    "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE;",
    "DECLARE c CURSOR FOR SELECT 1;",
    "CREATE TEMP TABLE p (n int) ON COMMIT DELETE ROWS;",
    "DO $$ BEGIN PERFORM set_config('a.b', 'c', true); END $$;",
    "DO $$ BEGIN EXECUTE format('SET LOCAL search_path = %I', 'a'); END $$;",
];

fn cuts(sql: &str) -> Vec<usize> {
    let statements = script("postgres", sql).statements;
    (0..statements.len())
        .filter(|&at| statements[at].commit_before)
        .collect()
}

fn is_refused(sql: &str) -> bool {
    rendered(&check("postgres", LEGACY, &[("1_a.sql", sql)])).contains("error[split-transaction]")
}

#[test]
fn a_validation_gets_its_own_transaction_only_among_plain_definitions() {
    assert_eq!(cuts(&format!("{NOT_VALID} {VALIDATE}")), [1]);
    for other in HOLDERS
        .iter()
        .chain(&["DELETE FROM t;", "SELECT f();", "SET LOCAL a.b = 1;"])
    {
        assert_eq!(
            cuts(&format!("{other} {NOT_VALID} {VALIDATE}")),
            NONE,
            "{other}"
        );
    }
    assert_eq!(
        cuts(&format!("{NOT_VALID} {VALIDATE} DELETE FROM t;")),
        NONE
    );
}

#[test]
fn a_validation_shows_the_locks_that_it_scans_under() {
    let blocks = |sql: String| script("postgres", &sql).statements[1].lock.unwrap().blocks;
    assert_eq!(
        blocks(format!("{NOT_VALID} {VALIDATE}")),
        migrate_plan::Blocks::Nothing
    );
    assert_eq!(
        blocks(format!("{NOT_VALID} {VALIDATE} DELETE FROM t;")),
        migrate_plan::Blocks::ReadsAndWrites
    );
}

#[test]
fn a_new_enum_value_is_committed_at_once_only_if_that_changes_nothing() {
    let marks = |sql: String| {
        let statements = script("postgres", &sql).statements;
        let marks =
            statements
                .iter()
                .map(|it| match (it.commit_before, it.commit_before_if_needed) {
                    (true, _) => '!',
                    (_, true) => '?',
                    _ => '-',
                });
        marks.collect::<String>()
    };
    assert_eq!(marks(format!("{ADD} {ADD} DELETE FROM t;")), "--!");
    assert_eq!(
        marks(format!("SELECT f(); {ADD} DELETE FROM u; DELETE FROM t;")),
        "--?-"
    );
    assert_eq!(
        marks(format!("{ADD} SELECT f(); {ADD} DELETE FROM u;")),
        "-?-?"
    );
    assert_eq!(
        marks(format!("SET LOCAL a.b = 1; {ADD} DELETE FROM u;")),
        "--?"
    );
    assert_eq!(
        marks(format!("{BATCH} SELECT f(); {ADD} DELETE FROM u;")),
        "---!"
    );
    for holder in HOLDERS {
        assert_eq!(
            marks(format!("{holder} {ADD} UPDATE t SET note = 'calm';")),
            "---",
            "{holder}"
        );
    }
    assert!(!is_refused(&format!(
        "LOCK t; CREATE TYPE mood AS ENUM (); {ADD} SELECT 'calm'::mood;"
    )));
}

#[test]
fn a_commit_that_cannot_be_avoided_is_refused_while_something_is_held() {
    for holder in HOLDERS {
        assert!(is_refused(&format!("{holder} {BATCH}")), "{holder}");
        assert!(
            is_refused(&format!("{holder} {ADD} SELECT 'calm'::mood;")),
            "{holder}"
        );
        assert!(!is_refused(&format!("{BATCH} {holder}")), "{holder}");
    }
    for ended in [
        "SAVEPOINT s; RELEASE s;",
        "DECLARE c CURSOR FOR SELECT 1; CLOSE c;",
        "LOCK t; COMMIT;",
        "SELECT set_config('a.b', 'c', false);",
    ] {
        assert!(!is_refused(&format!("{ended} {BATCH}")), "{ended}");
    }
}

#[test]
fn settings_and_tables_for_the_transaction_last_to_the_end_of_a_file_with_a_batch() {
    let setup = "SET /* local */ LOCAL a.b = 'local'; CREATE TEMP TABLE p ON  COMMIT\nDROP AS SELECT 'on commit drop';";
    let statements = script("postgres", &format!("{setup} {BATCH}")).statements;
    assert_eq!(statements[0].sql, "SET /* local */  a.b = 'local'");
    assert_eq!(
        statements[1].sql,
        "CREATE TEMP TABLE p  AS SELECT 'on commit drop'"
    );
    // The file's own COMMIT must still end them.
    assert!(is_refused(&format!(
        "{setup} {BATCH} COMMIT; DELETE FROM t;"
    )));
}

#[test]
fn statements_about_the_server_are_marked() {
    for (dialect, sql, expected) in [
        ("postgres", "CREATE /* a */ ROLE r", true),
        (
            "postgres",
            "DO $$ BEGIN IF true THEN CREATE ROLE r; END IF; END $$",
            true,
        ),
        (
            "postgres",
            "DO $$ BEGIN EXECUTE format('CREATE ROLE %I', 'r'); END $$",
            true,
        ),
        ("postgres", "GRANT admin TO app", true),
        ("postgres", "GRANT CONNECT ON DATABASE d TO app", true),
        ("postgres", "GRANT SELECT ON database TO app", false),
        ("postgres", "CREATE USER MAPPING FOR app SERVER s", false),
        ("postgres", "CREATE SCHEMA s", false),
        ("postgres", "COPY t TO stdout", false),
        ("mysql", "CREATE SCHEMA s", true),
        ("mysql", "SET @a = 1, @@global.max_connections = 9", true),
        ("mysql", "BEGIN NOT ATOMIC CREATE USER u; END", true),
        ("mysql", "RENAME TABLE a TO b", false),
    ] {
        assert_eq!(
            script(dialect, sql).statements[0].server_wide,
            expected,
            "{sql}"
        );
    }
}

#[test]
fn a_mysql_file_that_switches_the_binary_log_runs_in_no_transaction() {
    assert!(!script("mysql", "SET @@session.sql_log_bin = 0; DELETE FROM t;").transactional);
    assert!(script("mysql", "SET @a = @@sql_log_bin; DELETE FROM t;").transactional);
}

#[test]
fn mysql_has_dollar_quotes_only_around_an_external_body() {
    let count = |sql| script("mysql", sql).statements.len();
    assert_eq!(
        count(
            "CREATE FUNCTION f() RETURNS INT LANGUAGE JAVASCRIPT AS $$ let n = ';'; return n; $$; DO 1;"
        ),
        2
    );
    assert_eq!(
        count("DELIMITER $$\nCREATE LIBRARY l LANGUAGE JAVASCRIPT AS $js$ a; b $js$$$\nDO 1$$"),
        2
    );
    assert_eq!(count("SELECT 1 AS $a$; SELECT 2 AS $a$;"), 2);
}
