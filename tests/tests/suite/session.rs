//! Each file behaves as if it ran alone, whatever shares its transaction or its connection.

use migrate_tests::{Dialect, Expect, Project, test_on};

test_on!(all:
    temporary_tables_end_with_their_file,
    settings_end_with_their_file,
    session_sql_runs_before_each_file,
    a_files_own_commits_are_undone_too,
    a_files_own_rollback_takes_back_only_its_own_work,
    foreign_keys_are_checked_again_in_the_next_file,
    a_batch_repeats_until_nothing_matches,
    a_finished_batch_is_undone,
    a_verify_query_cannot_write,
);
test_on!([sqlite, postgres]: deferred_constraints_are_checked_when_their_file_ends);
test_on!([postgres]: an_enum_value_is_usable_in_the_next_file, concurrent_indexes_are_all_or_nothing);
test_on!([sqlite]: a_rebuild_keeps_child_rows, a_rebuild_may_not_orphan_rows);

const FAMILY: &str = "
    CREATE TABLE parent (id INT PRIMARY KEY);
    CREATE TABLE child (parent INT, FOREIGN KEY (parent) REFERENCES parent (id) ON DELETE CASCADE);
    INSERT INTO parent VALUES (1), (2);
    INSERT INTO child VALUES (1), (2);";

fn temporary_tables_end_with_their_file(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (n INT);");
    project.file(
        "1_a.sql",
        "CREATE TEMPORARY TABLE t (n INT); INSERT INTO t VALUES (1);",
    );
    project.file(
        "2_b.sql",
        "INSERT INTO t VALUES (2); CREATE TEMPORARY TABLE t (other INT);",
    );
    project.check(Expect::Applied);
    assert_eq!(project.db.sql("SELECT n FROM t;"), ["2"]);
}

/// A statement that changes a setting, an expression that reads it, and its value before and after.
fn a_setting(dialect: Dialect) -> [&'static str; 4] {
    dialect.pick(
        [
            "PRAGMA recursive_triggers = ON",
            "(SELECT * FROM pragma_recursive_triggers)",
            "0",
            "1",
        ],
        [
            "SET array_nulls = off",
            "current_setting('array_nulls')",
            "on",
            "off",
        ],
        [
            "SET div_precision_increment = 9",
            "@@div_precision_increment",
            "4",
            "9",
        ],
    )
}

fn settings_end_with_their_file(dialect: Dialect) {
    let [set, read, default, changed] = a_setting(dialect);
    let project = Project::new(dialect);
    project.given("CREATE TABLE seen (file INT, value TEXT);");
    project.file(
        "1_a.sql",
        format!("{set}; INSERT INTO seen VALUES (1, {read});"),
    );
    project
        .file("2_b.sql", format!("INSERT INTO seen VALUES (2, {read});"))
        .check(Expect::Applied);
    assert_eq!(
        project.db.sql("SELECT value FROM seen ORDER BY file;"),
        [changed, default]
    );
}

fn session_sql_runs_before_each_file(dialect: Dialect) {
    let [set, read, _, changed] = a_setting(dialect);
    let project = Project::new(dialect);
    project
        .given("CREATE TABLE seen (value TEXT);")
        .folder
        .settings(&format!("session_sql = ['{set}']"));
    let record = format!("INSERT INTO seen VALUES ({read});");
    project
        .file("1_a.sql", &record)
        .file("2_b.sql", &record)
        .check(Expect::Applied);
    assert_eq!(
        project.db.sql("SELECT value FROM seen;"),
        [changed, changed]
    );
}

fn a_files_own_commits_are_undone_too(dialect: Dialect) {
    for file in [
        "BEGIN; DELETE FROM parent WHERE id = 1; COMMIT;",
        "DELETE FROM parent WHERE id = 1; COMMIT; BEGIN; UPDATE parent SET id = id;",
        "BEGIN; UPDATE child SET parent = 1 WHERE parent = 1; COMMIT; BEGIN; DELETE FROM parent WHERE id = 1; COMMIT;",
    ] {
        let project = Project::new(dialect);
        project
            .given(FAMILY)
            .file("1_a.sql", file)
            .file("2_b.sql", "INSERT INTO parent VALUES (2);");
        project.check(Expect::Undone).failed_at("2_b.sql:1");
        project.folder.remove("2_b.sql");
        project.check(Expect::Applied);
        assert_eq!(project.db.sql("SELECT parent FROM child;"), ["2"], "{file}");
    }
}

fn a_files_own_rollback_takes_back_only_its_own_work(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .given(FAMILY)
        .file("1_a.sql", "INSERT INTO parent VALUES (3);");
    project.file("2_b.sql", "BEGIN; INSERT INTO parent VALUES (4); ROLLBACK;");
    project.file(
        "3_c.sql",
        "BEGIN; SAVEPOINT s; DELETE FROM parent; ROLLBACK TO SAVEPOINT s; COMMIT;",
    );
    project.check(Expect::Applied);
    assert_eq!(
        project.db.sql("SELECT id FROM parent ORDER BY id;"),
        ["1", "2", "3"]
    );
    assert_eq!(project.db.history().len(), 3);
}

fn foreign_keys_are_checked_again_in_the_next_file(dialect: Dialect) {
    let off = dialect.pick(
        "PRAGMA foreign_keys = 0",
        "SET session_replication_role = replica",
        "SET foreign_key_checks = 0",
    );
    let project = Project::new(dialect);
    project.given(FAMILY).file(
        "1_a.sql",
        format!("{off}; INSERT INTO child VALUES (3); INSERT INTO parent VALUES (3);"),
    );
    let run = project
        .file("2_b.sql", "INSERT INTO child VALUES (4);")
        .check(Expect::Undone)
        .failed_at("2_b.sql:1");
    assert_eq!(run.report["failed"]["kind"], "foreign-key");
    assert_eq!(
        run.report["failed"]["code"],
        dialect.pick("787", "23503", "1452")
    );
}

fn backfill(dialect: Dialect) -> Project {
    let project = Project::new(dialect);
    let rows: Vec<String> = (1..=11).map(|id| format!("({id})")).collect();
    project.given(&format!(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t (id) VALUES {};",
        rows.join(",")
    ));
    let some = match dialect {
        Dialect::MySql => "n IS NULL LIMIT 3",
        _ => "id IN (SELECT id FROM t WHERE n IS NULL LIMIT 3)",
    };
    project.file(
        "1_fill.sql",
        format!("-- Tables affected: t\n-- batch: repeat\nUPDATE t SET n = id WHERE {some};"),
    );
    project
}

fn a_batch_repeats_until_nothing_matches(dialect: Dialect) {
    let project = backfill(dialect);
    project.check(Expect::Applied);
    assert_eq!(project.db.value("SELECT sum(n) FROM t;"), "66");
}

fn a_finished_batch_is_undone(dialect: Dialect) {
    backfill(dialect)
        .file("2_b.sql", "INSERT INTO t VALUES (1, 1);")
        .check(Expect::Undone)
        .failed_at("2_b.sql:1");
}

fn a_verify_query_cannot_write(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(FAMILY).given(dialect.pick(
        "",
        "CREATE FUNCTION wipe() RETURNS int LANGUAGE sql AS 'DELETE FROM child; SELECT 0';",
        "DELIMITER //\nCREATE FUNCTION wipe() RETURNS INT DETERMINISTIC BEGIN DELETE FROM child; RETURN 0; END//",
    ));
    let query = if dialect == Dialect::Sqlite {
        "DELETE FROM child"
    } else {
        "SELECT 1 FROM parent WHERE wipe() = 1"
    };
    project.file(
        "1_a.sql",
        format!("-- verify: Looks harmless | {query}\nCREATE TABLE t (n INT);"),
    );
    let before = project.db.dump();
    let run = project.cli("up").run();
    assert!(matches!(run.code, Some(1 | 2)), "{run}");
    before.assert_undone_in(&project.db.dump());
}

fn deferred_constraints_are_checked_when_their_file_ends(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE parent (id INT PRIMARY KEY);
         CREATE TABLE child (parent INT REFERENCES parent DEFERRABLE INITIALLY DEFERRED);",
    );
    project
        .file("1_a.sql", "INSERT INTO child VALUES (1);")
        .file("2_b.sql", "INSERT INTO parent VALUES (1);");
    assert_eq!(
        project.check(Expect::Undone).report["failed"]["migration"],
        "1_a.sql"
    );

    let both =
        |id| format!("INSERT INTO child (parent) VALUES ({id}); INSERT INTO parent VALUES ({id});");
    project
        .file("1_a.sql", both(1))
        .file("2_b.sql", "ALTER TABLE child ADD age INT;")
        .file("3_c.sql", both(2));
    project.check(Expect::Applied);
    assert_eq!(project.db.value("SELECT count(*) FROM child;"), "2");
}

fn an_enum_value_is_usable_in_the_next_file(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    project.file(
        "1_a.sql",
        "ALTER TYPE tier ADD VALUE 'silver' BEFORE 'gold';",
    );
    project.file(
        "2_b.sql",
        "DO $$ BEGIN ALTER TYPE tier ADD VALUE 'tin'; END $$; UPDATE customer SET tier = 'silver';",
    );
    project.file("3_c.sql", "UPDATE customer SET tier = 'tin' WHERE id = 2;");
    project
        .file("4_d.sql", "SELECT 1 / 0;")
        .check(Expect::Undone)
        .failed_at("4_d.sql:1");
    project.folder.remove("4_d.sql");
    project.check(Expect::Applied);
    assert_eq!(
        project.db.sql("SELECT tier FROM customer ORDER BY id;"),
        ["silver", "tin", "silver"]
    );
}

fn concurrent_indexes_are_all_or_nothing(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    let file = "CREATE INDEX CONCURRENTLY IF NOT EXISTS by_memo ON invoice (memo);
                CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS one_each ON invoice (customer_id);";
    project
        .file("1_a_notx.sql", file)
        .check(Expect::Undone)
        .failed_at("1_a_notx.sql:2");
    project
        .given("DELETE FROM invoice WHERE id = 3;")
        .check(Expect::Applied);
    let valid = "SELECT indisvalid FROM pg_index WHERE indexrelid IN ('by_memo'::regclass, 'one_each'::regclass);";
    assert_eq!(project.db.sql(valid), ["t", "t"]);
}

fn rebuild(rows: &str) -> String {
    format!(
        "CREATE TABLE next (id INT PRIMARY KEY, name TEXT); INSERT INTO next (id) SELECT id FROM parent WHERE {rows};
         DROP TABLE parent; ALTER TABLE next RENAME TO parent;"
    )
}

fn a_rebuild_keeps_child_rows(dialect: Dialect) {
    for pragma in ["", "PRAGMA foreign_keys = OFF;"] {
        let project = Project::new(dialect);
        project
            .given(FAMILY)
            .file("1_a.sql", format!("{pragma}{}", rebuild("true")));
        project
            .file("2_cascade.sql", "DELETE FROM parent WHERE id = 1;")
            .check(Expect::Applied);
        assert_eq!(
            project.db.sql("SELECT parent FROM child;"),
            ["2"],
            "{pragma}"
        );
    }
}

fn a_rebuild_may_not_orphan_rows(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .given(FAMILY)
        .given("INSERT INTO child VALUES (77);");
    project
        .file("1_a.sql", rebuild("id = 1"))
        .check(Expect::Undone)
        .mentions("child");
    // The row that was an orphan before is not the run's fault.
    project
        .file("1_a.sql", rebuild("true"))
        .check(Expect::Applied);
}
